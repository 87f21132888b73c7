"""Telling what separates the cells of a line of text."""

import csv
import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from d2dcache.io.table.header import is_value
from d2dcache.io.table.titles import Vocabulary, match

SPACE = " "  # Any run of spaces and tabs.
NOTHING = "\x1f"  # No text holds it, so each line is one cell.
_MARKS = {"\t": "tabs", ";": "semicolons", ",": "commas", "|": "bars"}
_NUMBERS = re.compile(r"[-+]?[\d.,]+(?:\s+[-+]?[\d.,]+)+")


def in_words(separator: str) -> str:
    """Return what a separator is called."""
    return (_MARKS | {SPACE: "white space", NOTHING: "lines"}).get(separator, repr(separator))


def split_line(text: str, separator: str) -> list[str]:
    """Return a line's cells, trimmed. The separator is one character."""
    if separator == SPACE:
        text = re.sub(r"[ \t]+", " ", text).strip(" ")
    if '"' not in text:
        return [cell.strip() for cell in text.split(separator)]
    try:
        cells = next(csv.reader([text], delimiter=separator, skipinitialspace=True))
    except (csv.Error, ValueError):
        return [text]
    return [cell.strip() for cell in cells]


class _SeparatorScore(NamedTuple):
    """The first lines of a file, as one separator would split them.

    Attributes:
        share: Of the lines that it splits at all.
        regular: How many lines have the commonest number of cells.
        titles: The most titles that we know in any one line.
        run_on: How many lines have several numbers in one cell.
    """

    mark: str
    rows: list[list[str]]
    share: float
    regular: int
    titles: int
    run_on: int

    @property
    def is_headed(self) -> bool:
        return self.titles > 1

    @property
    def is_even(self) -> bool:
        return self.regular == len(self.rows)


def _try(mark: str, lines: Sequence[str], vocabulary: Vocabulary) -> _SeparatorScore:
    rows = [split_line(line, mark) for line in lines]
    worded = [cells for cells in rows[:30] if not any(map(is_value, cells))]
    return _SeparatorScore(
        mark,
        rows,
        share=sum(len(cells) > 1 for cells in rows) / len(rows),
        regular=max(Counter(map(len, rows)).values()),
        titles=max((len(match(cells, vocabulary)) for cells in worded), default=0),
        run_on=sum(any(map(_NUMBERS.fullmatch, cells)) for cells in rows),
    )


def find_separator(lines: Sequence[str], vocabulary: Vocabulary) -> str:
    """Return the separator that splits most lines, unless white space explains them better."""
    if not lines:
        return SPACE
    text = "".join(lines)
    present = [mark for mark in _MARKS if mark in text] or [","]
    splits = [_try(mark, lines, vocabulary) for mark in present]
    best = max(splits, key=lambda split: (split.is_headed, split.share))
    bars_make_more_cells = min(line.count("|") for line in lines) >= len(best.rows[0])
    if bars_make_more_cells and not best.is_headed:  # They seldom turn up within cells.
        best = splits[present.index("|")]
    spaced = _try(SPACE, lines, vocabulary)
    if _has_double_colons(lines, max(map(len, best.rows))):
        return "::"
    if best.is_headed or best.share >= 0.5:
        return SPACE if _spaces_explain_more(best, spaced) else best.mark
    first = spaced.rows[0]
    return NOTHING if len(first) == 1 and match(first, vocabulary) else SPACE


def _spaces_explain_more(marked: _SeparatorScore, spaced: _SeparatorScore) -> bool:
    no_spaces = all(" " not in cell for cells in marked.rows for cell in cells)
    if marked.mark == "\t" and spaced.regular > marked.regular and (no_spaces or marked.run_on):
        # Runs of tabs are padding, unless they mark empty cells under a full header.
        full_header = marked.is_headed and all(marked.rows[0][1:]) and not marked.run_on
        return spaced.is_even or not full_header
    if not marked.is_headed and marked.run_on > len(marked.rows) / 2:
        return True
    if marked.is_even and not spaced.is_even:
        return False  # Titles of several words can hold more known words than there are columns.
    return spaced.titles > max(marked.titles, 1)


def _has_double_colons(lines: Sequence[str], otherwise: int) -> bool:
    """Return whether :: makes more cells than there would `otherwise` be, as IPv6 does not."""
    if not all(re.match(r"[^\s,;|:]+::", line) for line in lines):
        return False
    fewest = min(line.count("::") for line in lines) + 1
    has_one_word_last = all(re.search(r"::[^\s:]*\s*$", line) for line in lines)
    return fewest > otherwise and has_one_word_last

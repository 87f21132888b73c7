"""Finding where a table's header and data begin, past titles, comments and export details."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise, zip_longest
from typing import NamedTuple

from d2dcache.io.table.titles import UNITS, Vocabulary, match

_VALUE = re.compile(
    r"\s*[-+−]?(\d[\d.,:/\-+TZ\s]*|[.,]\d+)([eE][-+]?\d+)?\s*([KMGTk]i?B|[AP]M)?\s*"
)
_ROWS_ABOVE_HEADER = 30


def is_value(cell: str) -> bool:
    """Return whether a cell looks like a number, a size or a date, and so not like a title."""
    return len(cell) < 64 and bool(_VALUE.fullmatch(cell))


class Row(NamedTuple):
    """One of a table's first rows that is not blank."""

    line: int
    cells: list[str]
    comment: bool = False

    @property
    def width(self) -> int:
        """The number of cells up to the last that holds anything."""
        return max((place + 1 for place, cell in enumerate(self.cells) if cell), default=0)


class TableStart(NamedTuple):
    """A table's titles, if it has any, the line on which its data begin, and their width."""

    titles: list[str] | None
    line: int
    width: int


def find_start(
    rows: Sequence[Row], vocabulary: Vocabulary, numbered_header: bool = True
) -> TableStart:
    """Return the header, which may itself be a comment, and where the data begin.

    Args:
        numbered_header: Whether 0, 1, 2, … is a header, as pandas writes for unnamed columns.
    """
    plain = [row for row in rows if not row.comment]
    width = _usual_width(plain)
    first = next((row for row in plain if _is_data(row, width)), None)
    above = [row for row in rows if first is None or row.line < first.line]

    header = _known_header(rows, above, width, vocabulary)
    if header is None and first is not None:
        if numbered_header and len(plain) > 1 and _numbers_columns(first, width):
            return TableStart(first.cells[:width], first.line + 1, width)
        header = _unknown_header(above, width, len(first.cells))
    if header is None:
        return TableStart(None, (first or (plain or rows)[0]).line, width)
    return _below(header, [row for row in plain if row.line > header.line], width)


def _usual_width(rows: Sequence[Row]) -> int:
    widths = Counter(row.width for row in reversed(rows))
    return widths.most_common(1)[0][0] if rows else 0


def _is_data(row: Row, width: int) -> bool:
    if is_value(row.cells[0]):
        return True
    values = sum(map(is_value, row.cells))
    is_prose = row.width != width and 2 * values < row.width
    return values > 0 and row.width >= width and not is_prose


def _known_header(
    rows: Sequence[Row], above: Sequence[Row], width: int, vocabulary: Vocabulary
) -> Row | None:
    """Return the row with the most titles that we know, if any has one."""

    def known(row: Row) -> int:
        if any(map(is_value, row.cells)) or (row.comment and not _fits_next_row(row, rows, width)):
            return 0
        return len(match(row.cells, vocabulary))

    # Export details above a header can look like data, so a clear header may come after them.
    clear = [row for row in rows[:_ROWS_ABOVE_HEADER] if known(row) >= max(2, row.width / 2)]
    best = max([*reversed(above), *clear[:1]], key=known, default=None)
    if best is None or not known(best):
        return None
    # In files that were joined, a later header may fit most rows better than the first.
    first = next((row for row in rows if known(row) and is_another_header(row, best.cells)), best)
    between = [row for row in rows if first.line < row.line < best.line and not row.comment]
    return first if any(row.width >= first.width - 1 for row in between) else best


def _fits_next_row(comment: Row, rows: Sequence[Row], width: int) -> bool:
    """Return whether a comment is as wide as most rows, or as the row right below it."""
    below = [row.width for row in rows if row.line == comment.line + 1 and not row.comment]
    return comment.width in (width, *below)


def is_another_header(row: Row, titles: Sequence[str]) -> bool:
    """Return whether a row has no values, and shares most of its titles with a header."""
    own = {cell.lower() for cell in row.cells if cell}
    known = {title.lower() for title in titles if title}
    enough = max(2, min(len(own), len(known)) / 2)
    return len(own & known) >= enough and not any(map(is_value, row.cells))


def _unknown_header(above: Sequence[Row], width: int, cells: int) -> Row | None:
    """Return the last row of words that is as wide as the data, or lacks a title for an index.

    Args:
        cells: How many a row of data has, with any empty ones at its end.
    """
    fitting = [row for row in above if not row.comment and width - 1 <= row.width <= cells]
    if not fitting or fitting[-1].width < width < 4:
        return None
    return fitting[-1]


def _numbers_columns(row: Row, width: int) -> bool:
    numbers = [str(place) for place in range(width)]
    return width > 2 and row.cells[:width] in (numbers, ["", *numbers[:-1]])


def _below(header: Row, below: Sequence[Row], width: int) -> TableStart:
    """Return the start of the data under a header, and under any row of units."""
    titles = header.cells[: max(header.width, width)]  # The last column may have no title.
    last_line = header.line
    if len(below) > 1 and _is_units(below[0]) and _is_data(below[1], width):
        units = below[0].cells[: len(titles)]
        titles = [_with_unit(*pair) for pair in zip_longest(titles, units, fillvalue="")]
        last_line = below[0].line
        below = below[1:]
    if width == len(titles) + 1 and _has_row_names(below):
        titles = ["", *titles]  # R writes no title over its row names.
    return TableStart(titles, last_line + 1, len(titles))


def _with_unit(title: str, unit: str) -> str:
    unit = unit.strip("()[]")
    return title if unit in ("", "-") else f"{title} ({unit})"


def _has_row_names(rows: Sequence[Row]) -> bool:
    names = [row.cells[0] for row in rows]
    if len(names) < 2 or not all(re.fullmatch(r"[0-9]{1,9}", name) for name in names):
        return False
    return all(low < high for low, high in pairwise(map(int, names)))


def _is_units(row: Row) -> bool:
    cells = [cell.lower() for cell in row.cells if cell]
    if any(map(is_value, cells)):
        return False
    if all(cell[0] in "([" and cell[-1] in ")]" for cell in cells):
        return True
    all_known = set(cells) <= UNITS | {"-", "id", "1/s"}
    return (all_known and row.width > 1) or ("-" in cells and row.width > 2)

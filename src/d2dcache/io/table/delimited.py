"""Splitting text into cells, whatever separates them."""

import csv
import io
import re
from itertools import islice, pairwise
from typing import NamedTuple

import numpy as np
import polars as pl

from d2dcache.io.doubts import warn, warn_unused
from d2dcache.io.table.grid import MAX_COLUMNS, Grid, check_columns, stacked
from d2dcache.io.table.header import Row, TableStart, find_start, is_another_header, is_value
from d2dcache.io.table.separators import NOTHING, SPACE, find_separator, in_words, split_line
from d2dcache.io.table.titles import Vocabulary
from d2dcache.support.errors import InputError
from d2dcache.support.limits import check_memory
from d2dcache.support.text import plural

_HEAD = 200
_CELL = 16  # Bytes, even if it is empty.
_LONGEST_CELL = 100  # Lines. A quotation that runs on for longer was never meant as one.
_CASES = (str.strip, str.lower, str.upper, str.title)
_SEPARATOR_NAMES = {"tab": "\t", "\\t": "\t", "space": SPACE, "none": NOTHING}
_SUBSTITUTE = "\x1e"  # For a separator of several bytes, which the parsers cannot take.
# A spreadsheet's error code, such as #REF!, is a bad cell and not a comment.
_OPENER = r"(?!#[A-Z/0]+[!?]|#N/A)(?:#|%|//|```)"
_COMMENT = re.compile(rf"\s*(?:{_OPENER})+(?:\s*(?i:fields|columns)[:\t])?")
_DECLARATION = re.compile(r' *"?sep=(.)"? *', re.IGNORECASE)
_BRACKETED = re.compile(r"\([^()]*\)|\[[^\[\]]*\]")
_DATE_AND_TIME = re.compile(
    rb"(\d[-/.]\d+[-/.]\d+) +(\d\d?:[\d:.]+)(?: ?([AP]M|[+-]\d\d:?\d\d)\b)?"
)


class Line(NamedTuple):
    """A line of text and its number, from 1."""

    number: int
    text: str

    @property
    def is_comment(self) -> bool:
        """Whether it opens with #, % or //."""
        return bool(_COMMENT.match(self.text))


def first_lines(data: bytes) -> list[Line]:
    """Return the first lines that are not blank: enough of them past any comments."""
    head: list[Line] = []
    plain = 0
    for number, raw in enumerate(islice(io.BytesIO(data), 100_000), start=1):
        line = Line(number, raw.decode().rstrip("\n"))
        if line.text.strip():
            head.append(line)
            plain += 0 if line.is_comment else 1
        if plain == _HEAD:
            break
    return head


def split_text(data: bytes, name: str, vocabulary: Vocabulary, given: str | None = None) -> Grid:
    """Return the cells of UTF-8 text whose lines end in \\n. Raises InputError.

    Args:
        given: The separator, if the user has said.
    """
    head = first_lines(data)
    if not head:
        raise InputError(f"{name} is empty.")
    separator = _stated_separator(head, name, given)
    if separator is None:
        separator = find_separator([line.text for line in head if not line.is_comment], vocabulary)
    form = f"text split at {in_words(separator)}"
    if len(separator.encode()) > 1:
        data = data.replace(separator.encode(), _SUBSTITUTE.encode())
        separator = _SUBSTITUTE
    elif separator == SPACE:
        data = _single_spaced(data, head)

    grid = _section(data, name, vocabulary, separator, form)
    changes = _changes_of_header(data, grid, separator)
    if not changes:
        return grid
    sections = []
    lines_above = 0
    for begin, end in pairwise([0, *changes, len(data)]):
        section = _section(data[begin:end], name, vocabulary, separator, form)
        cells = section.cells.with_columns(pl.col("line") + lines_above)
        sections.append(section._replace(cells=cells))
        lines_above += data.count(b"\n", begin, end)
    return stacked(sections, name)


def _section(data: bytes, name: str, vocabulary: Vocabulary, separator: str, form: str) -> Grid:
    """Return the cells of text that has at most one header."""
    lines = [line for line in first_lines(data) if not _DECLARATION.fullmatch(line.text)]
    rows = [_row(line, separator) for line in lines]
    rows = [row for row in rows if row.width]
    if not rows:
        raise InputError(f"{name} has no rows.")
    start = find_start(rows, vocabulary, numbered_header=separator == ",")
    check_columns(start.width, name)
    _warn_of_skipped_lines(rows, start, name)
    # The ONE mixes events of different widths, so there is room for the widest seen.
    widest = max((row.width for row in rows if not row.comment), default=0)
    room = min(max(start.width + 1, widest), MAX_COLUMNS + 1)
    check_memory(2 * _CELL * room * data.count(b"\n"), f"Reading {name}", "Split it.")
    cells = _body(data, name, separator, start.line, room)
    return Grid(cells, start.titles, start.width, form, separator)


def _changes_of_header(data: bytes, grid: Grid, separator: str) -> list[int]:
    """Return the offset of each header within the rows that differs from the one before it."""
    titles = grid.titles or []
    if grid.cells.is_empty():
        return []
    first_row = _offset_of_line(data, grid.cells["line"][0])
    changes = []
    previous = titles
    for offset in _lines_with_titles(data, titles, first_row):
        end = data.find(b"\n", offset)
        line = Line(0, data[offset : end if end >= 0 else None].decode())
        row = _row(line, separator)
        cells = row.cells[: row.width]
        is_remark = line.is_comment and not _declares_columns(line, row, titles)
        if is_another_header(row, titles) and cells != previous and not is_remark:
            changes.append(offset)
            previous = cells
    return changes


def _lines_with_titles(data: bytes, titles: list[str], start: int) -> list[int]:
    """Return the offsets of the lines from `start` on that hold one of the two longest titles."""
    longest = sorted(filter(None, titles), key=len)[-2:]
    words = {case(title).encode() for title in longest for case in _CASES}
    offsets = set()
    for word in words:
        # The quickest search comes first: for each byte, then the word, then the pattern.
        has_letters = all(data.find(letter, start) >= 0 for letter in word)
        first = data.find(word, start) if has_letters else -1
        whole_word = re.compile(rb"%b(?![\w.-])" % re.escape(word))
        for found in whole_word.finditer(data, first) if first >= 0 else ():
            offsets.add(data.rfind(b"\n", 0, found.start()) + 1)
    return sorted(offsets)


def _declares_columns(comment: Line, row: Row, titles: list[str]) -> bool:
    """Return whether a comment says that it lists the columns, or has little but their titles."""
    has_just_the_titles = set(row.cells) >= set(titles) and row.width <= len(titles) + 2
    return has_just_the_titles or bool(re.match(r"(?i)\W*(?:fields|columns):", comment.text))


def _offset_of_line(data: bytes, line: int) -> int:
    offset = 0
    for _ in range(line - 1):
        offset = data.find(b"\n", offset) + 1 or len(data)
    return offset


def _stated_separator(head: list[Line], name: str, given: str | None) -> str | None:
    """Return the separator that the user gives, or that a first line "sep=;" does."""
    if given is not None:
        separator = _SEPARATOR_NAMES.get(given.lower(), given)
        if separator in (SPACE, NOTHING) or any(separator in line.text for line in head):
            return separator
        warn_unused("separator", name, f"its first lines have no {in_words(separator)}")
    declared = _DECLARATION.fullmatch(head[0].text)
    return declared[1] if declared else None


def _row(line: Line, separator: str) -> Row:
    comment = _COMMENT.match(line.text)
    text = line.text[comment.end() :].strip() if comment else line.text
    cells = split_line(text, separator)
    if separator != SPACE and not any(map(is_value, cells)):
        # In a title such as "op [put, get]", the comma separates nothing.
        masked = _BRACKETED.sub(lambda note: note[0].replace(separator, " "), text)
        cells = split_line(masked, separator)
    return Row(line.number, cells, bool(comment))


def _warn_of_skipped_lines(rows: list[Row], start: TableStart, name: str) -> None:
    """Count the lines above the data, unless they are a header or words above one."""
    above = [row for row in rows if row.line < start.line and not row.comment]
    if start.titles is not None and start.titles[:1] != ["0"]:
        above = [row for row in above if any(map(is_value, row.cells))]
    if above:
        count = plural(len(above), "line")
        warn(f"{name}, line {above[0].line}: it is taken as a title, not as data ({count} in all).")


def _single_spaced(data: bytes, head: list[Line]) -> bytes:
    """Join each date to its time, make each run of blanks one space, and unindent each line."""
    if _has_dates_with_spaces(head):
        data = _DATE_AND_TIME.sub(rb"\1T\2\3", data)
    data = data.replace(b"\t", b" ")
    if b"  " not in data and b"\n " not in data:
        return data.lstrip(b" ")
    if b'"' in data:
        return data  # Spaces within quotes must stay. The slow reader copes.
    text = np.frombuffer(data, dtype=np.uint8)
    kept = text != ord(" ")
    kept[1:] |= kept[:-1] & (text[:-1] != ord("\n"))
    return bytes(text[kept].tobytes())


def _has_dates_with_spaces(head: list[Line]) -> bool:
    """Return whether a date and its time make one cell: they do unless each has a title."""
    dated = [line for line in head if _DATE_AND_TIME.search(line.text.encode())]
    if not dated:
        return False
    width = _row(dated[-1], SPACE).width
    worded = [line for line in head if "date" in line.text.lower() and line not in dated]
    return all(_row(line, SPACE).width != width for line in worded)


def _body(data: bytes, name: str, separator: str, first: int, room: int) -> pl.DataFrame:
    """Return the cells from the line `first` on."""
    offset = _offset_of_line(data, first)
    skipped = first - 1
    if any(data.find(mark, offset) >= 0 for mark in (b"#", b"%", b"//", b"`")):
        data = _without_comments(data[offset:], name, separator, first)
        offset = skipped = 0
    quoted = data.find(b'"', offset) >= 0
    if quoted and not _has_tidy_quotes(data[offset:], separator):
        return _slowly(data[offset:], name, separator, first, room)

    def read(columns: int, truncate: bool) -> pl.DataFrame:
        return pl.read_csv(
            data,
            has_header=False,
            separator=separator,
            quote_char='"' if quoted else None,
            skip_lines=skipped,
            schema={str(column): pl.String for column in range(columns)},
            truncate_ragged_lines=truncate,
            missing_columns="insert",
            extra_columns="ignore" if truncate else "raise",
            raise_if_empty=False,
        ).with_row_index("line", first)

    try:  # The last column is only for rows that are too long, and even empty it takes memory.
        return read(max(room - 1, 1), truncate=False)
    except pl.exceptions.PolarsError:
        return read(room, truncate=True)


def _has_tidy_quotes(data: bytes, separator: str) -> bool:
    """Polars is trusted with quotes only where each pair of them wraps one whole, plain cell."""
    mark = re.escape(separator.encode())
    whole_cell = rb'(?:^|(?<=%b))"[^"\n]*"(?=%b|$)' % (mark, mark)
    return separator != SPACE and b'"' not in re.sub(whole_cell, b"", data, flags=re.MULTILINE)


def _without_comments(data: bytes, name: str, separator: str, first: int) -> bytes:
    """Empty the lines that are comments, and tell of those that could be rows of data."""
    like_data = rb"\n(?:[#%%]|//)[^\s#%%][^\n]*%b[^\n]*\d" % re.escape(separator.encode())
    doubtful = re.search(like_data, b"\n" + data)
    if doubtful:
        line = first + data.count(b"\n", 0, doubtful.start())
        warn(
            f"{name}, line {line}: this row, and any like it, is taken as a comment. "
            "If it is data, put its label in quotes."
        )
    return re.sub(rb"\n[ \t]*%b[^\n]*" % _OPENER.encode(), b"\n", b"\n" + data)[1:]


def _slowly(data: bytes, name: str, separator: str, first: int, room: int) -> pl.DataFrame:
    """Read cells that hold quotes or line ends, as a spreadsheet would."""
    reader = csv.reader(io.StringIO(data.decode()), delimiter=separator, skipinitialspace=True)
    rows = []
    line = first
    try:
        for cells in reader:
            following = first + reader.line_num
            if following - line > _LONGEST_CELL:
                raise csv.Error
            padding = [None] * (room - len(cells))
            rows.append([line, *cells[:room], *padding])
            line = following
    except csv.Error:
        raise InputError(f"{name}, line {line}: a quotation mark opens and never closes.") from None
    schema = {"line": pl.UInt32} | {str(column): pl.String for column in range(room)}
    return pl.DataFrame(rows, schema, orient="row")

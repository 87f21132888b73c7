"""Splitting text into cells, whatever separates them."""

import csv
import io
import re
import warnings
from collections import Counter
from itertools import islice
from typing import NamedTuple

import numpy as np
import polars as pl

from d2dcache.io.table.headers import Row, Vocabulary, find_start, is_value, match
from d2dcache.support.errors import DataWarning, InputError

MAX_COLUMNS = 1000
_HEAD = 200
_SPACE, _NONE = " ", "\x1f"
_SEPARATORS = {"\t": "tabs", ";": "semicolons", ",": "commas", "|": "bars"}
# A spreadsheet's error code, such as #REF!, is a bad cell and not a comment.
_OPENER = r"(?!#[A-Z/0]+[!?]|#N/A)(?:#|%|//|```)"
_COMMENT = re.compile(rf"\s*(?:{_OPENER})+")
_NUMBERS = re.compile(r"[-+]?[\d.,]+(?:\s+[-+]?[\d.,]+)+")
_DATE_AND_TIME = re.compile(
    rb"(\d[-/.]\d+[-/.]\d+) +(\d\d?:[\d:.]+)(?: ?([AP]M|[+-]\d\d:?\d\d)\b)?"
)


class Grid(NamedTuple):
    """A table's data before any of it is understood.

    Attributes:
        cells: A column "line" of line numbers, then the cells in columns "0", "1", …
        titles: Its header, if it has one.
        width: The columns that belong to it. One more may follow, for rows that are too long.
        separator: What separated the cells, or "" if the file was not text.
        form: How it was read, in words.
        konect: Whether it opens with the comment by which KONECT marks its edge lists.
    """

    cells: pl.DataFrame
    titles: list[str] | None
    width: int
    separator: str
    form: str
    konect: bool = False


def split_text(data: bytes, name: str, vocabulary: Vocabulary) -> Grid:
    """Return the cells of UTF-8 text whose lines end in \\n. Raises InputError."""
    head = _head(data)
    if not head:
        raise InputError(f"{name} is empty.")
    if declared := re.fullmatch(r'"?sep=(.)"?', head[0][1].strip(" "), re.IGNORECASE):
        separator, head = declared[1], head[1:] or head
    else:
        separator = _separator([text for _, text in head if not _COMMENT.match(text)], vocabulary)
    if separator == _SPACE:
        if any(_DATE_AND_TIME.search(text.encode()) for _, text in head):
            data = _DATE_AND_TIME.sub(rb"\1T\2\3", data)
            head = _head(data)[bool(declared) :]
        data = _squeeze(data)
    rows = [row for line, text in head if (row := _row(line, text, separator)).width]
    if not rows or not separator.isascii():
        raise InputError(f"{name} has no rows.")
    start = find_start(rows, vocabulary, numbered_header=separator == ",")
    if start.width > MAX_COLUMNS:
        raise InputError(f"{name} has more than the limit of {MAX_COLUMNS:,} columns.")
    # The ONE mixes events of different widths, so there is room for the widest seen.
    width = min(
        max(start.width + 1, *(row.width for row in rows if not row.comment), 1), MAX_COLUMNS + 1
    )
    cells = _body(data, name, separator, start.line, width)
    words = _SEPARATORS.get(separator, "white space" if separator == _SPACE else "lines")
    konect = bool(re.match(r"%\s*(sym|asym|bip)\b", head[0][1]))
    above = [row for row in rows if row.line < start.line and not row.comment]
    if above and (start.titles is None or start.titles[:1] == ["0"]):
        warnings.warn(
            f"{name}, line {above[-1].line}: it is taken as a title, not as data.", DataWarning, 2
        )
    return Grid(cells, start.titles, start.width, separator, f"text split at {words}", konect)


def _head(data: bytes) -> list[tuple[int, str]]:
    """Return the first lines that are not blank: enough of them past any comments."""
    head, plain = [], 0
    for number, line in enumerate(islice(io.BytesIO(data), 100_000), start=1):
        if (text := line.decode().rstrip("\n")).strip():
            head.append((number, text))
            plain += not _COMMENT.match(text)
            if plain == _HEAD:
                break
    return head


def _split(text: str, separator: str) -> list[str]:
    if separator == _SPACE:
        text = re.sub(r"[ \t]+", " ", text).strip(" ")
    if '"' not in text:
        return [cell.strip() for cell in text.split(separator)]
    try:
        return [
            cell.strip()
            for cell in next(csv.reader([text], delimiter=separator, skipinitialspace=True))
        ]
    except (csv.Error, ValueError):
        return [text]


def _row(line: int, text: str, separator: str) -> Row:
    if not (comment := _COMMENT.match(text)):
        return Row(line, _split(text, separator))
    return Row(line, _split(text[comment.end() :].strip(), separator), True)


def _separator(lines: list[str], vocabulary: Vocabulary) -> str:
    """Return the separator that splits most lines, unless white space explains them better."""
    splits = {mark: [_split(line, mark) for line in lines] for mark in [*_SEPARATORS, _SPACE]}

    def share(mark: str) -> float:
        return sum(len(cells) > 1 for cells in splits[mark]) / max(len(lines), 1)

    def regularity(mark: str) -> int:
        return max(Counter(map(len, splits[mark])).values())

    def titles(mark: str) -> int:
        return max(
            (len(match(c, vocabulary)) for c in splits[mark][:30] if not any(map(is_value, c))),
            default=0,
        )

    mark = max(_SEPARATORS, key=lambda mark: (titles(mark) > 1, share(mark)))
    if titles(mark) <= 1 and share(mark) < 0.5:
        lone_title = any(len(c) == 1 and match(c, vocabulary) for c in splits[_SPACE][:1])
        return _NONE if lone_title else _SPACE
    # Numbers that run on within a cell show that the true separator is white space.
    run_on = sum(any(_NUMBERS.fullmatch(cell) for cell in cells) for cells in splits[mark])
    unspaced = all(" " not in cell for cells in splits[mark] for cell in cells)
    if mark == "\t" and regularity(_SPACE) > regularity(mark) and (unspaced or run_on):
        # Runs of tabs are padding, unless they mark empty cells under a full header.
        headed = titles(mark) > 1 and all(splits[mark][0][1:]) and not run_on
        return mark if headed and regularity(_SPACE) < len(lines) else _SPACE
    if titles(_SPACE) > max(titles(mark), 1) or (titles(mark) <= 1 and run_on > len(lines) / 2):
        return _SPACE
    return mark


def _squeeze(data: bytes) -> bytes:
    """Make each run of spaces and tabs one space, and drop those that open a line."""
    data = data.replace(b"\t", b" ")
    if b"  " not in data and b"\n " not in data:
        return data.lstrip(b" ")
    if b'"' in data:
        return data  # Spaces within quotes must stay. The slow reader copes.
    text = np.frombuffer(data, dtype=np.uint8)
    kept = text != 32
    kept[1:] |= kept[:-1] & (text[:-1] != 10)
    return bytes(text[kept].tobytes())


def _body(data: bytes, name: str, separator: str, first: int, width: int) -> pl.DataFrame:
    offset = 0
    for _ in range(first - 1):
        offset = data.find(b"\n", offset) + 1 or len(data)
    skipped = first - 1
    if any(data.find(mark, offset) >= 0 for mark in (b"#", b"%", b"//", b"`")):
        data, offset, skipped = _without_comments(data[offset:], name, separator, first), 0, 0
    quoted = data.find(b'"', offset) >= 0
    # Polars is trusted with quotes only where each pair of them wraps one whole, plain cell.
    mark = re.escape(separator.encode())
    tidy = rb'(?:^|(?<=%b))"[^"\n]*"(?=%b|$)' % (mark, mark)
    if quoted and (
        separator == _SPACE or b'"' in re.sub(tidy, b"", data[offset:], flags=re.MULTILINE)
    ):
        return _slowly(data[offset:], name, separator, first, width)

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
        return read(max(width - 1, 1), truncate=False)
    except pl.exceptions.PolarsError:
        return read(width, truncate=True)


def _without_comments(data: bytes, name: str, separator: str, first: int) -> bytes:
    """Empty the lines that are comments, and tell of those that could be rows of data."""
    comment = rb"\n[ \t]*%b[^\n]*" % _OPENER.encode()
    if doubtful := re.search(
        rb"\n(?:[#%%]|//)[^\s#%%][^\n]*%b[^\n]*\d" % re.escape(separator.encode()), b"\n" + data
    ):
        line = first + data.count(b"\n", 0, doubtful.start())
        message = f"{name}, line {line}: this row, and any like it, is taken as a comment."
        warnings.warn(f"{message} If it is data, put its label in quotes.", DataWarning, 2)
    return re.sub(comment, b"\n", b"\n" + data)[1:]


def _slowly(data: bytes, name: str, separator: str, first: int, width: int) -> pl.DataFrame:
    """Read cells that hold quotes or line ends, as a spreadsheet would."""
    reader = csv.reader(io.StringIO(data.decode()), delimiter=separator, skipinitialspace=True)
    rows, line = [], first
    try:
        for cells in reader:
            if reader.line_num + first - line > 100:
                raise csv.Error
            rows.append([line, *cells[:width], *[None] * (width - len(cells))])
            line = first + reader.line_num
    except csv.Error:
        raise InputError(f"{name}, line {line}: a quotation mark opens and never closes.") from None
    schema = {"line": pl.UInt32} | {str(column): pl.String for column in range(width)}
    return pl.DataFrame(rows, schema, orient="row")

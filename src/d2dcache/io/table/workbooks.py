"""The sheets of a workbook."""

import io
import re
import zipfile
from typing import Any

import polars as pl

from d2dcache.io.doubts import warn
from d2dcache.io.table.grid import MAX_COLUMNS, Grid, grid_of
from d2dcache.io.table.header import Row, find_start
from d2dcache.io.table.titles import Vocabulary, match
from d2dcache.support.errors import InputError
from d2dcache.support.text import listing

# A time of day, or a time elapsed, comes as a date just after the workbook's day 0.
_NEAR_DAY_ZERO = r"^(?<day>(?:1899|1900|1904)-\d\d-\d\d) (?<hour>\d\d)(?<rest>:.*)$"
_SHEET = re.compile(r"sheets/[^/]+\.xml$|^content\.xml$")
_HIDDEN_ROW = re.compile(rb'<row [^>]*hidden="(?:1|true)"')
_FAR_ADDRESS = re.compile(rb" r=.(?:[A-Za-z]{2}|[A-Za-z]\d{6})")
_FILLED_CELL = re.compile(rb"c [^>]*?\br=.([A-Za-z]{1,9})(\d{1,18})[^>]*(?<!/)>")
_FEW_CELLS = 20_000_000
_AXES = (b"rows", b"columns")


def from_workbook(data: bytes, name: str, vocabulary: Vocabulary, sheet: str | None) -> Grid:
    """Return the cells of the named sheet, or else of the visible one most like the table."""
    import fastexcel

    _check_sheets(data, name)
    try:
        book = fastexcel.read_excel(data)
        titles = [title for title in book.sheet_names if sheet in (None, title)]
        hidden = [it for it in titles if _is_hidden(book, it)]
        if sheet is None and hidden:
            warn(
                f"{name}: skipped its hidden sheets: {listing(hidden)}. To read one, give --sheet."
            )
            titles = [title for title in titles if title not in hidden]
        grids = {title: _sheet(book, title, vocabulary) for title in titles}
    except (fastexcel.FastExcelError, pl.exceptions.PanicException) as error:
        cause = str(error).splitlines()[0]
        raise InputError(f"Cannot read {name}: it is damaged or cut short ({cause}).") from None
    if not grids:
        raise InputError(f"{name} has no sheet {sheet!r}, only {listing(book.sheet_names)}.")
    return likeliest({title: grid for title, grid in grids.items() if grid}, name, vocabulary)


def _is_hidden(book: Any, title: str) -> bool:
    """A workbook's only sheet is always shown, and to ask would load it."""
    return len(book.sheet_names) > 1 and book.load_sheet(title, n_rows=0).visible != "visible"


def _check_sheets(data: bytes, name: str) -> None:
    """A sheet is loaded as one rectangle up to its furthest cell, hidden rows included."""
    if not zipfile.is_zipfile(io.BytesIO(data)):
        return  # The old binary format has no room for a large one.
    with zipfile.ZipFile(io.BytesIO(data)) as book:
        for part in filter(_SHEET.search, book.namelist()):
            markup = book.read(part)
            if _cells_spanned(markup) > max(len(markup), _FEW_CELLS):
                raise InputError(
                    f"{name} has a cell far from its table, which would take too much memory. "
                    "Delete it, or copy the table to a new workbook."
                )
            if _HIDDEN_ROW.search(markup):
                warn(f"{name} has hidden or filtered rows. They are read like the others.")


def _cells_spanned(markup: bytes) -> int:
    """OpenDocument says how often a row or a cell repeats. Excel gives each cell's address."""
    last_value = max(markup.rfind(mark) for mark in (b"value-type=", b"v>", b"is>"))
    in_use = markup[: last_value + 1]  # Empty cells may pad a sheet.
    if b"-repeated=" in in_use:
        down, across = (re.findall(rb"%b-repeated=.(\d{1,18})" % it, in_use) for it in _AXES)
        return sum(map(int, down)) * max(map(int, across), default=1)
    if not _FAR_ADDRESS.search(in_use):
        return 0
    letters, rows = zip(*_FILLED_CELL.findall(in_use) or [(b"A", b"0")], strict=True)
    furthest = max(set(letters), key=lambda column: (len(column), column.upper())).upper()
    width = sum((letter - ord("@")) * 26**place for place, letter in enumerate(furthest[::-1]))
    return width * max(map(int, rows))


def likeliest(grids: dict[str, Grid], name: str, vocabulary: Vocabulary) -> Grid:
    """Return that of a file's tables which has the most known titles. Raises InputError."""
    if not grids:
        raise InputError(f"{name} is empty.")
    fits = {
        title: (len(match(grid.titles or [], vocabulary)), grid.width > 2)
        for title, grid in grids.items()
    }
    best = [title for title in grids if fits[title] == max(fits.values())]
    if len(best) > 1:
        raise InputError(f"{name} has the tables {listing(best)}. Choose one with --sheet.")
    return grids[best[0]]


def _sheet(book: Any, title: str, vocabulary: Vocabulary) -> Grid | None:
    def load(kind: str) -> list[pl.Series]:
        sheet = book.load_sheet(title, header_row=None, skip_rows=0, dtypes=kind)
        return list(sheet.to_polars().get_columns()[:MAX_COLUMNS])

    columns = [_cells(*pair) for pair in zip(load("string"), load("float"), strict=True)]
    cells = grid_of(columns, None, "").cells
    rows = []
    for line, *values in cells.head(200).rows():
        texts = [(value or "").strip() for value in values]
        if any(texts):
            rows.append(Row(line, texts, comment=texts[0].startswith(("# ", "% "))))
    if not rows:
        return None
    start = find_start(rows, vocabulary)
    is_comment = pl.col("0").str.contains("^[#%] ").fill_null(False)
    body = cells.slice(start.line - 1).filter(~is_comment)
    return Grid(body, start.titles, start.width, f"sheet {title!r}")


def _cells(text: pl.Series, numbers: pl.Series) -> pl.Series:
    """As text, a number is cut to nine decimals. As a number, the text 007 would become 7."""
    was_cut = (text.cast(pl.Float64, strict=False) != numbers).fill_null(False)
    return numbers.cast(pl.String).zip_with(was_cut, _as_hours(text))


def _as_hours(text: pl.Series) -> pl.Series:
    """Rewrite the dates near day 0 as hours, which may pass 24."""
    day = pl.col("day").str.to_date("%Y-%m-%d", strict=False)
    # The 1900 calendar counts a 29 February that never was.
    day_zero = (
        pl.when(day.dt.year() == 1904)
        .then(pl.date(1904, 1, 1))
        .when(day >= pl.date(1900, 3, 1))
        .then(pl.date(1899, 12, 30))
        .otherwise(pl.date(1899, 12, 31))
    )
    hours = 24 * (day - day_zero).dt.total_days() + pl.col("hour").cast(pl.Int64)
    parts = text.str.extract_groups(_NEAR_DAY_ZERO).struct.unnest()
    return parts.select(hours.cast(pl.String) + pl.col("rest")).to_series().fill_null(text)

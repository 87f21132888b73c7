"""The sheets of a workbook."""

import io
import re
import zipfile
from contextlib import suppress

import polars as pl

from d2dcache.io.doubts import warn
from d2dcache.io.source import DAMAGE
from d2dcache.io.table.grid import MAX_COLUMNS, Grid, grid_of
from d2dcache.io.table.header import Row, find_start
from d2dcache.io.table.sheets import load_sheets
from d2dcache.io.table.titles import Vocabulary, match
from d2dcache.support.errors import InputError
from d2dcache.support.text import listing

# A time of day, or a time elapsed, comes as a date just after the workbook's day 0.
_NEAR_DAY_ZERO = r"^(?<day>(?:1899|1900|1904)-\d\d-\d\d) (?<hour>\d\d)(?<rest>:.*)$"
_HIDDEN_ROW = re.compile(rb'<row [^>]*hidden="(?:1|true)"')
# Loading may take this much memory, and so many times the unpacked size besides.
_ALLOWANCE = 1_000_000_000
_PER_BYTE = 30


def from_workbook(data: bytes, name: str, vocabulary: Vocabulary, sheet: str | None) -> Grid:
    """Return the cells of the named sheet, or else of the visible one most like the table."""
    unpacked_size, has_hidden_rows = _survey(data)
    if has_hidden_rows:
        warn(f"{name} has hidden or filtered rows. They are read like the others.")
    sheets = load_sheets(data, sheet, _ALLOWANCE + _PER_BYTE * unpacked_size)
    if isinstance(sheets, str):
        raise InputError(f"Cannot read {name}: {sheets}.")
    if sheet is not None and sheet not in sheets:
        raise InputError(f"{name} has no sheet {sheet!r}, only {listing(list(sheets))}.")
    hidden = [title for title, cells in sheets.items() if cells is None and sheet is None]
    if hidden:
        warn(f"{name}: skipped its hidden sheets: {listing(hidden)}. To read one, give --sheet.")
    grids = {title: _grid(*cells, title, vocabulary) for title, cells in sheets.items() if cells}
    return likeliest({title: grid for title, grid in grids.items() if grid}, name, vocabulary)


def _survey(data: bytes) -> tuple[int, bool]:
    """Return what the library does not tell: the unpacked size, and whether a row is hidden."""
    with suppress(*DAMAGE), zipfile.ZipFile(io.BytesIO(data)) as book:
        sheets = (book.read(part) for part in book.namelist() if "sheet" in part)
        return sum(part.file_size for part in book.infolist()), any(map(_HIDDEN_ROW.search, sheets))
    return len(data), False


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


def _grid(
    text: pl.DataFrame, numbers: pl.DataFrame, title: str, vocabulary: Vocabulary
) -> Grid | None:
    columns = [
        _cells(*pair) for pair in zip(text.get_columns()[:MAX_COLUMNS], numbers, strict=False)
    ]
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

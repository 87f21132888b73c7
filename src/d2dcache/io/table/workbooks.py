"""The sheets of a workbook."""

from typing import Any

import polars as pl

from d2dcache.io.table.grid import MAX_COLUMNS, Grid, grid_of
from d2dcache.io.table.header import Row, find_start
from d2dcache.io.table.titles import Vocabulary, match
from d2dcache.support.errors import InputError
from d2dcache.support.text import listing

# A time of day, or a time elapsed, comes as a date just after the workbook's day 0.
_NEAR_DAY_ZERO = r"^(?<day>(?:1899|1900|1904)-\d\d-\d\d) (?<hour>\d\d)(?<rest>:.*)$"


def from_workbook(data: bytes, name: str, vocabulary: Vocabulary, sheet: str | None) -> Grid:
    """Return the cells of the named sheet, or else of the one that looks most like the table."""
    import fastexcel

    try:
        book = fastexcel.read_excel(data)
        titles = book.sheet_names if sheet is None else {sheet} & set(book.sheet_names)
        grids = {title: _sheet(book, title, vocabulary) for title in titles}
    except (fastexcel.FastExcelError, pl.exceptions.PanicException) as error:
        cause = str(error).splitlines()[0]
        raise InputError(f"Cannot read {name}: it is damaged or cut short ({cause}).") from None
    if not grids:
        raise InputError(f"{name} has no sheet {sheet!r}, only {listing(book.sheet_names)}.")
    return likeliest({title: grid for title, grid in grids.items() if grid}, name, vocabulary)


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

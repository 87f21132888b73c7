"""Tables that come with their cells apart: data frames, Parquet files and workbooks."""

import io
from typing import Any

import polars as pl

from d2dcache.io.source import check_rows
from d2dcache.io.table.delimited import MAX_COLUMNS, Grid
from d2dcache.io.table.headers import Row, Vocabulary, find_start, match
from d2dcache.support.errors import InputError
from d2dcache.support.text import listing


def from_frame(frame: Any, name: str, form: str = "a data frame") -> Grid:
    """Return the cells of a Polars or pandas frame, or of a mapping from titles to columns."""
    if isinstance(frame, pl.LazyFrame):
        frame = frame.collect()
    try:
        if isinstance(frame, pl.DataFrame):
            titles, columns = frame.columns, frame.get_columns()
        else:
            if any(getattr(getattr(frame, "index", None), "names", ())):
                frame = frame.reset_index()
            titles, columns = (
                [str(title) for title in frame],
                [_series(v) for _, v in frame.items()],
            )
        cells = pl.DataFrame({str(k): _plain(column) for k, column in enumerate(columns)})
    except (AttributeError, TypeError, ValueError, pl.exceptions.PolarsError) as error:
        raise InputError(f"{name} is neither a file nor a table of columns ({error}).") from None
    unnamed = all(title.removeprefix("column_").isdigit() for title in titles)
    return Grid(cells.with_row_index("line", 1), None if unnamed else titles, len(titles), "", form)


def _series(column: Any) -> pl.Series:
    """Convert a column without Arrow, which pandas does not always have."""
    if not hasattr(column, "isna"):
        return pl.Series(column, strict=False)
    if column.to_numpy().dtype.kind in "iufMm":
        return pl.Series(column.to_numpy(), nan_to_null=True)
    values = zip(column.tolist(), column.isna().tolist(), strict=True)
    return pl.Series(
        [None if missing else str(value) for value, missing in values], dtype=pl.String
    )


def _plain(column: pl.Series) -> pl.Series:
    """Return a column as numbers or text."""
    if isinstance(column.dtype, pl.Duration):
        return column.dt.total_microseconds().cast(pl.String) + "us"
    if column.dtype.is_nested() or column.dtype in (pl.Object, pl.Binary):
        return pl.Series([None] * len(column), dtype=pl.String)
    return (
        column if column.dtype.is_integer() or column.dtype.is_float() else column.cast(pl.String)
    )


def from_parquet(data: bytes, name: str) -> Grid:
    """Return the cells of a Parquet file."""
    try:
        check_rows(pl.scan_parquet(io.BytesIO(data)).select(pl.len()).collect().item(), name)
        return from_frame(pl.read_parquet(io.BytesIO(data)), name, "Parquet")
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
        raise InputError(f"Cannot read {name}: it is damaged or cut short ({error}).") from None


def from_workbook(data: bytes, name: str, vocabulary: Vocabulary, sheet: str | None) -> Grid:
    """Return the cells of the named sheet, or else of the one that looks most like the table."""
    import fastexcel

    try:
        book = fastexcel.read_excel(data)
        if sheet is not None and sheet not in book.sheet_names:
            raise InputError(f"{name} has no sheet {sheet!r}, only {listing(book.sheet_names)}.")
        titles = book.sheet_names if sheet is None else [sheet]
        grids = {title: grid for title in titles if (grid := _sheet(book, title, vocabulary))}
    except (fastexcel.FastExcelError, pl.exceptions.PanicException) as error:
        cause = str(error).splitlines()[0]
        raise InputError(f"Cannot read {name}: it is damaged or cut short ({cause}).") from None
    fit = {t: (len(match(g.titles or [], vocabulary)), g.width > 2) for t, g in grids.items()}
    best = [title for title in grids if fit[title] == max(fit.values())]
    if len(best) != 1:
        remedy = f"has the sheets {listing(best)}. Choose one with --sheet"
        raise InputError(f"{name} {remedy if best else 'is empty'}.")
    return grids[best[0]]


def _sheet(book: Any, title: str, vocabulary: Vocabulary) -> Grid | None:
    text, numbers = (
        book.load_sheet(title, header_row=None, skip_rows=0, dtypes=kind).to_polars()[
            :, :MAX_COLUMNS
        ]
        for kind in ("string", "float")
    )
    # As text, a number is cut to nine decimals. As a number, the text 007 would become 7.
    cells = pl.DataFrame(
        {
            str(k): number.cast(pl.String).zip_with(
                (cell.cast(pl.Float64, strict=False) != number).fill_null(False),
                cell.str.strip_prefix("1899-12-31 "),
            )
            for k, (cell, number) in enumerate(zip(text, numbers, strict=True))
        }
    )
    rows = [
        Row(line, cells_of_row, cells_of_row[0].startswith(("# ", "% ")))
        for line, row in enumerate(cells.head(200).rows(), start=1)
        if any(cells_of_row := [(cell or "").strip() for cell in row])
    ]
    if not rows:
        return None
    start = find_start(rows, vocabulary)
    cells = cells.with_row_index("line", 1).slice(start.line - 1)
    cells = cells.filter(~pl.col("0").str.contains("^[#%] ").fill_null(False))
    return Grid(cells, start.titles, start.width, "", f"sheet {title!r}")

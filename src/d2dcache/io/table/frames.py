"""Tables whose columns have types: data frames and Parquet files."""

import io
from typing import Any

import polars as pl

from d2dcache.io.source import check_rows, check_size
from d2dcache.io.table.grid import Grid, check_columns, grid_of
from d2dcache.support.errors import InputError


def from_frame(frame: Any, name: str, form: str = "a data frame") -> Grid:
    """Return the cells of a Polars or pandas frame, or of a mapping from titles to columns."""
    try:
        columns = _columns(frame)
        unnamed = all(column.name.removeprefix("column_").isdigit() for column in columns)
        titles = None if unnamed else [column.name for column in columns]
        grid = grid_of([_plain(column) for column in columns], titles, form)
    except (AttributeError, TypeError, ValueError, pl.exceptions.PolarsError) as error:
        raise InputError(f"{name} is neither a file nor a table of columns ({error}).") from None
    check_columns(grid.width, name)
    return grid


def from_parquet(data: bytes, name: str) -> Grid:
    """Return the cells of a Parquet file."""
    try:
        table = pl.scan_parquet(io.BytesIO(data))
        rows = table.select(pl.len()).collect().item()
        check_rows(rows, name)
        check_size(8 * rows * len(table.collect_schema()), name, packed=len(data))
        return from_frame(table.collect(), name, "Parquet")
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
        raise InputError(f"Cannot read {name}: it is damaged or cut short ({error}).") from None


def _columns(frame: Any) -> list[pl.Series]:
    if isinstance(frame, pl.DataFrame | pl.LazyFrame):
        return frame.lazy().collect().get_columns()
    index = getattr(frame, "index", None)
    if any(getattr(index, "names", ())):
        frame = frame.reset_index()
    return [_series(column).alias(str(title)) for title, column in frame.items()]


def _series(column: Any) -> pl.Series:
    """Convert a column without Arrow, which pandas does not always have."""
    is_pandas = hasattr(column, "isna")
    values = column.to_numpy() if is_pandas else column
    kind = getattr(getattr(values, "dtype", None), "kind", "O")
    if kind in "Mm":  # Polars takes only some of NumPy's units of time.
        return pl.Series(values.astype(f"{kind}8[us]"))
    if not is_pandas:
        return pl.Series(values, strict=False)
    if kind in "iuf":
        return pl.Series(values, nan_to_null=True)
    cells = zip(column.tolist(), column.isna().tolist(), strict=True)
    return pl.Series([None if missing else _text(cell) for cell, missing in cells], dtype=pl.String)


def _text(cell: Any) -> str:
    return cell.decode(errors="backslashreplace") if isinstance(cell, bytes) else str(cell)


def _plain(column: pl.Series) -> pl.Series:
    """Return a column as numbers or text."""
    kind = column.dtype
    if kind.is_integer() or kind.is_float():
        return column
    if kind == pl.Duration:
        return column.dt.total_microseconds().cast(pl.String) + "us"
    if kind == pl.Time:
        return column.dt.to_string("%H:%M:%S%.f")
    if kind.is_nested() or kind == pl.Object:
        return pl.repeat(None, len(column), dtype=pl.String, eager=True)
    try:
        return column.cast(pl.String)
    except pl.exceptions.ComputeError:  # Bytes that are not text, such as a hash.
        return column.bin.encode("hex")

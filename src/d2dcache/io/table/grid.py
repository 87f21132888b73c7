"""A table's cells before they are parsed. Every file format is first read into a `Grid`."""

from collections.abc import Sequence
from typing import NamedTuple

import polars as pl

from d2dcache.support.errors import InputError

MAX_COLUMNS = 1000


class Grid(NamedTuple):
    """Rows of cells, each text or a number.

    Attributes:
        cells: A column "line" of line numbers, then the cells in columns "0", "1", …
        titles: Its header, if it has one.
        width: The columns that belong to it. One more may follow, for rows that are too long.
        form: How it was read, in words.
        separator: What separated the cells, or "" if the file was not text.
    """

    cells: pl.DataFrame
    titles: list[str] | None
    width: int
    form: str
    separator: str = ""


def grid_of(
    columns: Sequence[pl.Series],
    titles: list[str] | None,
    form: str,
    lines: pl.Series | None = None,
) -> Grid:
    """Return the grid of these columns. Without `lines` of text, rows are numbered from 1."""
    cells = pl.DataFrame({str(place): column for place, column in enumerate(columns)})
    if lines is None:
        return Grid(cells.with_row_index("line", 1), titles, len(columns), form)
    return Grid(cells.insert_column(0, lines.alias("line")), titles, len(columns), form, " ")


def on_all_cores(cells: pl.Series, expression: pl.Expr) -> pl.DataFrame:
    """Evaluate an expression in which `pl.first()` is the cells. Series methods use one core."""
    return cells.to_frame().lazy().select(expression).collect(engine="streaming")


def is_empty_row(cells: pl.DataFrame) -> pl.Series:
    """Mark the rows that have only nulls."""
    return cells.select(pl.all_horizontal(pl.all().is_null())).to_series()


def stacked(sections: Sequence[Grid], name: str) -> Grid:
    """Return the rows of grids with different headers, each cell under its own title."""
    place_of: dict[tuple[str, int], int] = {}
    title_at: dict[int, str] = {}
    parts = []
    for section in sections:
        titles = section.titles or [""] * section.width
        words = [title.lower() for title in titles]
        keys = [(word, words[:place].count(word)) for place, word in enumerate(words)]
        places = [place_of.setdefault(key, len(place_of)) for key in keys]
        title_at = dict(zip(places, titles, strict=True)) | title_at
        renaming = {str(old): str(new) for old, new in enumerate(places)}
        renaming[str(len(titles))] = "excess"
        kept = [column for column in section.cells.columns if column in {"line", *renaming}]
        parts.append(section.cells.select(kept).rename(renaming, strict=False))
    width = len(place_of)
    check_columns(width, name)
    untyped = dict.fromkeys(map(str, range(width)), pl.Null)
    empty = pl.DataFrame(schema={"line": pl.UInt32} | untyped)
    cells = pl.concat([empty, *parts], how="diagonal_relaxed")
    cells = cells.cast({pl.Null: pl.String}).rename({"excess": str(width)}, strict=False)
    titles = [title_at[place] for place in range(width)]
    return sections[0]._replace(cells=cells, titles=titles, width=width)


def check_columns(count: int, name: str) -> None:
    """Raise InputError if a table has too many columns."""
    if count > MAX_COLUMNS:
        raise InputError(f"{name} has more than the limit of {MAX_COLUMNS:,} columns.")

"""Making a grid into rows of data: filler goes, and values split over two cells are joined."""

import polars as pl

from d2dcache.io.table.delimited import Grid
from d2dcache.io.table.headers import DURATION, Name

_SAMPLE = 200
_TIME_OF_DAY = r"^\d\d?:\d\d(:[\d.,]+)?\s*([AaPp][Mm])?\s*(Z|[+-][\d:]+)?$"
_DAY = r"^\w{1,4}[-/. ]\w{1,9}[-/. ]\d{1,4}( 00:00:00)?$"
_SIZE_UNIT = r"^([kKMGT]i?B|[Bb]ytes)$"


def _text(column: int) -> pl.Expr:
    return pl.col(str(column)).cast(pl.String).str.strip_chars().fill_null("")


def without_filler(grid: Grid) -> pl.DataFrame:
    """Return the rows less blank ones, and less repeats of the header in files that were joined."""
    cells = grid.cells
    if cells.width < 2:
        return cells.clear()
    titles = (grid.titles or [])[: cells.width - 1] if grid.separator else []
    opening = (
        pl.col("0")
        .cast(pl.String)
        .str.contains(rf"^\s*(?:{pl.escape_regex(''.join(titles[:1]))})?\s*$")
    )
    suspects = cells.filter(opening.fill_null(True))
    blank = pl.all_horizontal(_text(column) == "" for column in range(cells.width - 1))
    repeat = pl.all_horizontal(
        pl.lit(len(titles) > 1), *(_text(c) == t for c, t in enumerate(titles))
    )
    filler = suspects.filter(blank | repeat)["line"]
    return cells.filter(~pl.col("line").is_in(filler.implode())) if len(filler) else cells


def ends_in_totals(cells: pl.DataFrame) -> bool:
    """Return whether the last row is a spreadsheet's sum."""
    first = next((str(cell).strip() for cell in cells.row(-1)[1:] if cell is not None), "")
    once = len(cells) > 1 and first not in map(str, cells.row(-2))
    return once and first.lower().rstrip(":") in ("total", "totals", "sum", "grand total")


def rejoined(cells: pl.DataFrame, titles: list[str] | None) -> pl.DataFrame:
    """Join each time of day to its date, and each size to a unit in the next cell."""
    sample, count = cells.head(_SAMPLE), cells.width - 1

    def mostly(pattern: str) -> list[int]:
        shares = sample.select(_text(c).str.contains(pattern).mean() for c in range(count)).row(0)
        return [column for column, share in enumerate(shares) if share > 0.5]

    words = dict(enumerate(Name.of(title).word for title in titles or ()))
    days = sorted({*mostly(_DAY), *(c for c, word in words.items() if word == "day" and c < count)})
    joined: dict[str, pl.Expr] = {}
    for clock in mostly(_TIME_OF_DAY):
        earlier = [day for day in days if day < clock]
        if not (days and (titles or earlier)) or words.get(clock) in DURATION:
            continue
        day = earlier[-1] if earlier else days[0]
        counted = (
            _text(day).cast(pl.Int16, strict=False).cast(pl.Int32).cast(pl.Date).cast(pl.String)
        )
        joined[str(clock)] = (
            counted.fill_null(_text(day).str.strip_suffix(" 00:00:00")) + " " + _text(clock)
        )
        if titles is None:
            joined[str(day)] = pl.lit(None, pl.String)
    for unit in set(mostly(_SIZE_UNIT)) & {c + 1 for c in mostly(r"^[\d.,]+$")}:
        joined[str(unit - 1)], joined[str(unit)] = (
            _text(unit - 1) + _text(unit),
            pl.lit(None, pl.String),
        )
    return cells.with_columns(**joined)

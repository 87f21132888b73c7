"""Cleaning a grid: rows without data are dropped, and each value gets exactly one cell."""

import polars as pl

from d2dcache.io.table.grid import Grid, on_all_cores
from d2dcache.io.table.titles import DURATION, match, read_title

_SAMPLE = 200
_TIME_OF_DAY = r"^\d\d?:\d\d(:[\d.,]+)?\s*([AaPp][Mm])?\s*(Z|[+-][\d:]+)?$"
_DAY = r"^\w{1,4}[-/. ]\w{1,9}[-/. ]\d{1,4}( 00:00:00)?$"
_SIZE_UNIT = r"^([kKMGT]i?B|[Bb]ytes)$"
_POINT = r"(?i)^(?:SRID=\d+;)?POINT ?Z? ?\(\s*([^\s,]+)[\s,]+([^\s)]+)"
_LENGTHS = (*DURATION, "sessiontime", "elapsed")
_EMPTY = pl.lit(None, pl.String)


def _text(column: int) -> pl.Expr:
    return pl.col(str(column)).cast(pl.String).str.strip_chars().fill_null("")


def without_filler(grid: Grid) -> pl.DataFrame:
    """Return the rows less blank ones, and less repeats of the header in files that were joined."""
    cells = grid.cells
    count = cells.width - 1
    if not count:
        return cells.clear()
    titles = (grid.titles or [])[:count] if grid.separator else []
    # One look at the first column spares a look at all the others.
    first_title = pl.escape_regex("".join(titles[:1]))
    opens_like_filler = pl.first().cast(pl.String).str.contains(rf"^\s*(?:{first_title})?\s*$")
    suspects = cells.filter(on_all_cores(cells["0"], opens_like_filler.fill_null(True)).to_series())
    is_filler = pl.all_horizontal(_text(column) == "" for column in range(count))
    if len(titles) > 1:
        is_filler |= pl.all_horizontal(_text(place) == title for place, title in enumerate(titles))
    filler = suspects.filter(is_filler)["line"]
    return cells.filter(~pl.col("line").is_in(filler.implode())) if len(filler) else cells


def ends_in_totals(cells: pl.DataFrame) -> bool:
    """Return whether the last row is a spreadsheet's sum."""
    first = next((str(cell).strip() for cell in cells.row(-1)[1:] if cell is not None), "")
    once = len(cells) > 1 and first not in map(str, cells.row(-2))
    return once and first.lower().rstrip(":") in ("total", "totals", "sum", "grand total")


def rejoined(cells: pl.DataFrame, titles: list[str] | None) -> pl.DataFrame:
    """Join each time of day to its date, and each size to a unit in the next cell."""
    sample = cells.head(_SAMPLE)
    return cells.with_columns(**_dated_times(sample, titles) | _sizes_with_units(sample))


def with_points_split(grid: Grid) -> Grid:
    """Make two columns of one that holds POINT(x y). The second goes into the next free one."""
    sample = grid.cells.head(_SAMPLE)
    points = _mostly(sample, _POINT) if len(sample) and sample.width > 1 else []
    if not points:
        return grid
    x = points[0]
    titles = grid.titles and [*grid.titles, ""]
    is_next_free = x + 1 < grid.width and sample.select((_text(x + 1) == "").all()).item()
    y = x + 1 if is_next_free else grid.width
    if titles and not is_next_free:
        if match(titles, {"coordinate": ("x", "lat", "latitude")}):
            return grid
        titles[x], titles[y] = "x", "y"
    first, second = (_text(x).str.extract(_POINT, group) for group in (1, 2))
    cells = grid.cells.with_columns(**{str(x): first.fill_null(_text(x)), str(y): second})
    width = max(grid.width, y + 1)
    return grid._replace(cells=cells, titles=titles and titles[:width], width=width)


def _mostly(sample: pl.DataFrame, pattern: str) -> list[int]:
    """Return the columns in which most cells match."""
    columns = range(sample.width - 1)
    shares = sample.select(_text(column).str.contains(pattern).mean() for column in columns)
    return [column for column, share in enumerate(shares.row(0)) if share > 0.5]


def _dated_times(sample: pl.DataFrame, titles: list[str] | None) -> dict[str, pl.Expr]:
    words = [read_title(title).word for title in titles or ()][: sample.width - 1]
    counted = [column for column, word in enumerate(words) if word == "day"]
    lengths = [column for column, word in enumerate(words) if word.endswith(_LENGTHS)]
    days = sorted({*_mostly(sample, _DAY), *counted})
    joined: dict[str, pl.Expr] = {}
    for clock in _mostly(sample, _TIME_OF_DAY) if days else ():
        earlier = [day for day in days if day < clock]
        if clock in lengths or not (titles or earlier):
            continue
        day = earlier[-1] if earlier else days[0]
        joined[str(clock)] = _as_date(day) + " " + _text(clock)
        if titles is None:
            joined[str(day)] = _EMPTY
    return joined


def _as_date(column: int) -> pl.Expr:
    """Day 3 is three days after 1970-01-01."""
    number = _text(column).cast(pl.Int16, strict=False)
    counted = number.cast(pl.Int32).cast(pl.Date).cast(pl.String)
    return counted.fill_null(_text(column).str.strip_suffix(" 00:00:00"))


def _sizes_with_units(sample: pl.DataFrame) -> dict[str, pl.Expr]:
    numbers = _mostly(sample, r"^[\d.,]+$")
    joined: dict[str, pl.Expr] = {}
    for unit in _mostly(sample, _SIZE_UNIT):
        if unit - 1 in numbers:
            joined[str(unit - 1)] = _text(unit - 1) + _text(unit)
            joined[str(unit)] = _EMPTY
    return joined

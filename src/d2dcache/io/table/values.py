"""Numbers and dates as people write them. A cell that cannot be parsed becomes NaN."""

import re
import unicodedata
import warnings
from collections.abc import Mapping
from datetime import timedelta
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl

from d2dcache.mobility.clock import Clock
from d2dcache.support.arrays import Floats
from d2dcache.support.errors import DataWarning

_MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec".split()
_CLOCK = (
    r"(?<hour>\d{1,5}):(?<minute>[0-5]\d)(?::(?<second>[0-6]\d(?:[.,]\d+)?))?\s*(?<half>[ap]m)?"
)
_DATE = (
    r"^(?:(?<first>\d{1,4}|[a-z]{3,9})(?<mark>[-/. ])"
    r"(?<middle>\d{1,2}|[a-z]{3,9})[-/., ]+(?<last>\d{1,4}))?"
    rf"(?:(?:^|[t_ ,:]+){_CLOCK})?"
    r"\s*(?<zone>z|utc|gmt)?(?:(?<sign>[+-])(?<hours>\d\d):?(?<minutes>\d\d)?)?$"
)
_RESPELLINGS = {
    r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? (.+ .+ .+)": "$1",
    r"^([a-z]{3}) +(\d+) ([\d:]+) (\d{4})$": "$1 $2 $4 $3",
    r"^((?:19|20)\d\d)([01]\d)([0-3]\d)t?([0-2]\d)([0-5]\d)([0-5]\d)(z?)$": "$1-$2-$3 $4:$5:$6$7",
    r"^((?:19|20)\d\d)([01]\d)([0-3]\d)([0-2]\d)([0-5]\d)$": "$1-$2-$3 $4:$5",
    r"^0 days ": "",
}
_GROUPED = r"^[-+]?[1-9]\d{0,2}(?:%s\d{3})+(?:%s\d*)?$"


class AmbiguousError(Exception):
    """A cell can be read in two ways. The arguments are its row and the remedy."""


def parse_numbers(
    cells: pl.Series, decimal: str | None, separator: str, units: Mapping[str, float]
) -> Floats:
    """Return the cells as numbers.

    Args:
        decimal: The decimal mark, if the user has said.
        separator: That of the file, which hints at the decimal mark.
        units: What may follow a number, and what it then means. The key "" scales bare numbers.
    """
    plain = cells.cast(pl.Float64, strict=False)
    if cells.dtype == pl.String and separator == ";" and decimal is None:
        _check_points(cells.head(10_000))
    if cells.dtype != pl.String or (plain.null_count() == cells.null_count() and decimal != ","):
        return np.asarray(plain.to_numpy() * units[""])
    text = cells.str.strip_chars().str.strip_chars("$€£¥% ")
    if (odd := text.filter(text.str.contains(r"[^ -~]")).unique()).len():
        text = text.replace(odd, [unicodedata.normalize("NFKC", c).replace("−", "-") for c in odd])
    parts = text.str.extract_groups(r"^([-+]?[\d.,' ]*\d[.,]?(?:[eE][-+]?\d+)?)\s*([A-Za-zμ]*)$")
    digits, unit = parts.struct.field("1"), parts.struct.field("2").str.to_lowercase()
    spaced = digits.str.contains(_GROUPED % ("[ ']", "[.,]"))
    digits = digits.str.replace_all("[ ']", "").zip_with(spaced, digits)

    mark = decimal or _decimal_mark(digits, separator)
    other = "," if mark == "." else "."
    grouped = digits.str.contains(_GROUPED % (re.escape(other), re.escape(mark)))
    digits = digits.str.replace_all(other, "", literal=True).zip_with(grouped, digits)
    if mark == ",":
        digits = digits.str.replace(",", ".", literal=True)
    scale = unit.replace_strict(dict(units), default=None, return_dtype=pl.Float64)
    return (digits.cast(pl.Float64, strict=False) * scale).to_numpy(writable=True)


def _check_points(cells: pl.Series) -> None:
    """Files with semicolons often come from where 1.500 is fifteen hundred."""
    grouped = cells.str.contains(r"^\s*[1-9]\d{0,2}\.\d{3}\s*$")
    if grouped.any() and (grouped | cells.str.contains(r"^\s*\d{0,3}\s*$")).all():
        remedy = 'could have a decimal or a thousands point. Give --decimal "." or --decimal ","'
        raise AmbiguousError(grouped.arg_max(), remedy)


def _decimal_mark(digits: pl.Series, separator: str) -> str:
    commas = digits.str.contains(",").fill_null(False)
    thousands = digits.str.contains(_GROUPED % (",", r"\.")).fill_null(False)
    if (commas & ~thousands).any():
        return ","
    if not commas.any() or separator == "," or digits.str.contains(r"\.|,.*,").any():
        return "."
    if separator == ";":
        return ","
    remedy = 'could have a decimal or a thousands comma. Give --decimal "," or --decimal "."'
    raise AmbiguousError(commas.arg_max(), remedy)


def _respelled(cells: pl.Series) -> pl.Series:
    """Return dates in lower case, with the compact and the C library's forms rewritten."""
    text = cells.cast(pl.String).str.strip_chars().str.to_lowercase()
    for pattern, plain in _RESPELLINGS.items():
        if text.head(200).str.contains(pattern).any():
            text = text.str.replace(pattern, plain)
    return text


def looks_like_dates(cells: pl.Series) -> bool:
    """Return whether most of the first cells are dates or times of day."""
    sample = _respelled(cells.head(200).drop_nulls())
    dated = sample.str.contains(_DATE) & sample.str.contains(r"\d")
    return bool(2 * (dated & sample.cast(pl.Float64, strict=False).is_null()).sum() > len(sample))


def parse_dates(cells: pl.Series, order: str | None, clock: Clock) -> Floats:
    """Return dates as seconds on the clock. A time of day alone is seconds past midnight."""
    parts = _respelled(cells).str.extract_groups(_DATE).struct.unnest()
    col = pl.col

    def whole(name: str) -> pl.Expr:
        months = col(name).str.slice(0, 3).replace(_MONTHS, [str(k + 1) for k in range(12)])
        return col(name).cast(pl.Int64, strict=False).fill_null(months.cast(pl.Int64, strict=False))

    year_first = col("first").str.contains(r"^\d{4}$")
    month_first = col("first").str.contains("^[a-z]")
    open_order = ~year_first & ~month_first & ~col("middle").str.contains("^[a-z]")
    undecided = parts.select(open_order.fill_null(False)).to_series()
    if undecided.any() and (order := order or _date_order(parts, undecided)) == "mdy":
        month_first |= open_order
    elif order == "ymd":
        year_first |= open_order
    year = pl.when(year_first).then(whole("first")).otherwise(whole("last"))
    year = year + pl.when(year < 69).then(2000).when(year < 100).then(1900).otherwise(0)
    month = pl.when(month_first).then(whole("first")).otherwise(whole("middle"))
    day = (
        pl.when(year_first)
        .then(whole("last"))
        .when(month_first)
        .then(whole("middle"))
        .otherwise(whole("first"))
    )
    date = pl.format("{}-{}-{}", year, month, day).str.to_date("%Y-%m-%d", strict=False)
    hour = col("hour").cast(pl.Int64)
    hour = (
        pl.when(col("half").is_null()).then(hour).otherwise(hour % 12 + 12 * (col("half") == "pm"))
    )
    second = col("second").str.replace(",", ".").cast(pl.Float64).fill_null(0)
    of_day = 3600 * hour + 60 * col("minute").cast(pl.Int64) + second
    shift = 3600 * col("hours").cast(pl.Int64) + 60 * col("minutes").cast(pl.Int64).fill_null(0)
    times = parts.select(
        wall=86400 * date.cast(pl.Int64)
        + pl.when(col("hour").is_null()).then(0).when(hour <= 24).then(of_day),
        offset=pl.when(col("sign") == "-")
        .then(-shift)
        .otherwise(shift)
        .fill_null(pl.when(col("zone").is_not_null()).then(0)),
        bare=pl.when(col("first").is_null()).then(of_day),
    )
    if times["wall"].null_count() == len(times):
        return times["bare"].to_numpy(writable=True)
    offset = times["offset"].cast(pl.Float64)
    if offset.null_count():
        offset = offset.fill_null(_local_offsets(times["wall"], clock))
    return np.asarray((times["wall"] - offset).to_numpy() - clock.origin.timestamp())


def _date_order(parts: pl.DataFrame, undecided: pl.Series) -> str:
    dates = parts.filter(undecided)
    first, middle = dates["first"].cast(pl.Int64), dates["middle"].cast(pl.Int64)
    if ((dates["mark"] == "-") & (dates["last"].str.len_chars() < 4)).all():
        raise AmbiguousError(
            undecided.arg_max(), "could have the year first. Give --date-order ymd, dmy or mdy"
        )
    if (first > 12).any() or (dates["mark"] == ".").all() or (first == middle).all():
        return "dmy"
    if (middle > 12).any():
        return "mdy"
    remedy = "could have the day or the month first. Give --date-order dmy or --date-order mdy"
    raise AmbiguousError(undecided.arg_max(), remedy)


def _local_offsets(wall: pl.Series, clock: Clock) -> pl.Series:
    """Return the zone's offset at each wall-clock time: null for one that the clocks skipped."""
    if not isinstance(clock.zone, ZoneInfo):
        return wall * 0 + (clock.zone.utcoffset(None) or timedelta()).total_seconds()
    naive = (wall.floor() * 1000).cast(pl.Int64).cast(pl.Datetime("ms"))
    early = naive.dt.replace_time_zone(clock.zone.key, ambiguous="earliest", non_existent="null")
    late = naive.dt.replace_time_zone(clock.zone.key, ambiguous="latest", non_existent="null")
    if twice := (early != late).sum():
        message = (
            f"{twice:,} times fall in the hour that {clock.zone.key} repeats. The first is taken."
        )
        warnings.warn(message, DataWarning, stacklevel=2)
    return (naive.cast(pl.Int64) - early.cast(pl.Int64)) / 1000

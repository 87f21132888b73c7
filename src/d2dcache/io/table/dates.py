"""Dates and times of day as people write them. A cell that cannot be parsed becomes NaN."""

import re
from typing import NamedTuple

import numpy as np
import polars as pl

from d2dcache.io.doubts import each, warn
from d2dcache.io.table.grid import on_all_cores
from d2dcache.io.table.numbers import AmbiguousError
from d2dcache.mobility.clock import Clock
from d2dcache.support.arrays import Floats
from d2dcache.support.units import DAY, HOUR

_MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec".split()
# Hours ahead of UTC, for the abbreviations that have only one common meaning.
_ZONES = {
    name: hours
    for hours, names in {
        -8: "pst", -7: "pdt mst", -6: "mdt", -5: "est cdt", -4: "edt", 0: "z utc gmt wet",
        1: "cet west bst", 2: "cest eet", 3: "eest msk", 8: "hkt sgt awst", 9: "jst kst",
        10: "aest", 11: "aedt", 12: "nzst", 13: "nzdt",
    }.items()
    for name in names.split()
}  # fmt: skip
_DAY = (
    r"(?<first>[0-9]{1,4}|[a-z]{3,9})(?<mark>[-/. ])"
    r"(?<middle>[0-9]{1,2}|[a-z]{3,9})[-/., ]+(?<last>[0-9]{1,4})"
)
_TIME = (
    r"(?<hour>[0-9]{1,5}):(?<minute>[0-5][0-9])(?::(?<second>[0-6][0-9](?:[.,][0-9]+)?))?"
    r"\s*(?<half>[ap]m)?"
)
_ZONE = (
    r"(?<zone>z|utc|msk|[a-z]{2,3}t)?\s*"
    r"(?:(?<sign>[+-])(?<hours>[0-9]{2}):?(?<minutes>[0-9]{2})?)?"
)
_DATE = rf"^(?:{_DAY})?(?:(?:^|[t_ ,:]+){_TIME})?\s*{_ZONE}$"
_RESPELLINGS = {
    r"^\[(.*)\]$": "$1",
    r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? (.+ .+ .+)": "$1",
    r"^([a-z]{3}) +(\d+) ([\d:.]+(?: [a-z]{3,4}| [+-]\d{4})?) (\d{4})$": "$1 $2 $4 $3",
    r"^((?:19|20)\d\d)([01]\d)([0-3]\d)t?([0-2]\d)([0-5]\d)([0-5]\d)(z?)$": "$1-$2-$3 $4:$5:$6$7",
    r"^((?:19|20)\d\d)([01]\d)([0-3]\d)([0-2]\d)([0-5]\d)$": "$1-$2-$3 $4:$5",
    r"^0 days ": "",
}
_COULD_BE_DATE = re.compile(r"\d:\d|\w[-/. ]\w+[-/., ]+\d|(?:19|20)\d{6}[tT]?\d{4}")
# These forms are parsed many times quicker than by the general pattern.
_IN_SERVER_LOGS = (
    "%d/%b/%Y:%H:%M:%S%.f %z",
    "%d/%b/%Y:%H:%M:%S%.f",
    "%Y-%m-%dT%H:%M:%S%.f%#z",
    "%Y-%m-%d %H:%M:%S%.f",
)


class Timestamps(NamedTuple):
    """Local times, converted to seconds on the trace's clock.

    Attributes:
        set_back: Seconds by which daylight saving moved the clocks back at each time. It is above
            0 for a time that occurred twice, and below 0 for one that was skipped.
    """

    seconds: Floats
    set_back: Floats


def in_utc(cells: pl.Series) -> pl.Series:
    """Return the dates of a format that keeps UTC, with a Z after each that states no zone."""
    return cells.str.replace(r"(?i)([ t]\d\d?:\d\d(?::[\d.,]+)?)\s*$", "${1}Z")


def looks_like_dates(cells: pl.Series) -> bool:
    """Return whether most of the first cells are dates or times of day."""
    sample = cells.head(200).drop_nulls().cast(pl.String)
    if not any(map(_COULD_BE_DATE.search, sample)):  # _DATE alone takes host-01 for a time zone.
        return False
    sample = _respelled(sample)
    dated = sample.str.contains(_DATE) & sample.str.contains(r"\d")
    dated &= sample.cast(pl.Float64, strict=False).is_null()
    return bool(2 * dated.sum() > len(sample))


def parse_dates(cells: pl.Series, order: str | None, clock: Clock, zone_given: bool) -> Timestamps:
    """Return dates as seconds on the clock. A time of day alone is seconds past midnight.

    Args:
        order: Of day, month and year, if the user has said.
        zone_given: Whether the user gave the clock's zone, which is otherwise the default.
    """
    for form in _IN_SERVER_LOGS:
        seconds = _in_one_form(cells, form)
        if seconds is not None:
            return on_clock(seconds, clock, np.zeros(len(cells)) if form.endswith("z") else None)

    parts = _respelled(cells).str.extract_groups(_DATE).struct.unnest()
    of_day = _seconds_of_day()
    has_time = pl.col("hour").is_not_null()
    past_midnight = pl.when(~has_time).then(0).when(of_day < DAY + HOUR).then(of_day)
    times = parts.select(
        wall=DAY * _day_number(parts, order) + past_midnight,
        offset=_stated_offset(),
        bare=pl.when(pl.col("first").is_null()).then(of_day),
    )
    if times["wall"].null_count() == len(times):
        return Timestamps(times["bare"].to_numpy(writable=True), np.zeros(len(cells)))
    unknown_zone = parts["zone"].is_not_null() & times["offset"].is_null()
    if unknown_zone.any() and not zone_given:
        cause = "has a zone whose name is not unique. Give --timezone, as in Asia/Kolkata"
        raise AmbiguousError(unknown_zone, cause, [])
    return on_clock(times["wall"].to_numpy(), clock, times["offset"].to_numpy())


def on_clock(wall: Floats, clock: Clock, offset: Floats | None = None) -> Timestamps:
    """Return what wall clocks showed, in seconds from 1970-01-01 00:00, as times of the trace.

    Args:
        offset: Each one's seconds ahead of UTC. Where it is NaN, the clock's zone holds.
    """
    offset = np.full(len(wall), np.nan) if offset is None else offset.copy()
    local = np.isnan(offset) & np.isfinite(wall)
    before, after = clock.offsets(wall[local])
    offset[local] = before
    set_back = np.zeros(len(wall))
    set_back[local] = before - after
    repeated = np.count_nonzero(before > after)
    if repeated:
        warn(
            f"{repeated:,} times fall in the hour that {clock.zone} repeats. The first is taken, "
            "unless a row would then end before it starts."
        )
    return Timestamps(wall - offset - clock.origin.timestamp(), set_back)


def _in_one_form(cells: pl.Series, form: str) -> Floats | None:
    """Return the seconds from 1970 if all cells have this form, or else None."""
    for part in (cells.drop_nulls().head(1), cells):
        parsed = pl.first().str.to_datetime(form, strict=False, time_unit="us")
        moments = on_all_cores(part, parsed).to_series()
        if part.is_empty() or moments.null_count() > part.null_count():
            return None
    if (moments.dt.year() < 1000).any():  # Of 24-03-01, it is not known which is the year.
        return None
    whole, fraction = np.divmod(moments.dt.epoch("us").fill_null(0).to_numpy(), 1_000_000)
    return np.where(moments.is_null().to_numpy(), np.nan, whole + fraction / 1e6)


def _respelled(cells: pl.Series) -> pl.Series:
    """Return dates in lower case, with the compact and the C library's forms rewritten."""
    text = cells.cast(pl.String).str.strip_chars().str.to_lowercase()
    for pattern, plain in _RESPELLINGS.items():
        if text.head(200).str.contains(pattern).any():
            text = text.str.replace(pattern, plain)
    return text


def _whole(part: str) -> pl.Expr:
    """Return a part of a date as a number, be it in digits or a month's name."""
    numbers = {month: number for number, month in enumerate(_MONTHS, start=1)}
    by_name = pl.col(part).str.slice(0, 3).replace_strict(numbers, default=None)
    return pl.col(part).cast(pl.Int64, strict=False).fill_null(by_name)


def _day_number(parts: pl.DataFrame, order: str | None) -> pl.Expr:
    """Return the days since 1970-01-01."""
    year_first = pl.col("first").str.contains(r"^\d{4}$")
    month_first = pl.col("first").str.contains("^[a-z]")
    in_any_order = ~year_first & ~month_first & ~pl.col("middle").str.contains("^[a-z]")
    undecided = parts.select(in_any_order.fill_null(False)).to_series()
    if order is None and undecided.any():
        order = _date_order(parts.filter(undecided), undecided)
    if order == "mdy":
        month_first |= in_any_order
    elif order == "ymd":
        year_first |= in_any_order

    first, middle, last = _whole("first"), _whole("middle"), _whole("last")
    year = pl.when(year_first).then(first).otherwise(last)
    century = pl.when(year < 69).then(2000).when(year < 100).then(1900).otherwise(0)
    month = pl.when(month_first).then(first).otherwise(middle)
    day = pl.when(year_first).then(last).when(month_first).then(middle).otherwise(first)
    text = pl.format("{}-{}-{}", century + year, month, day)
    return text.str.to_date("%Y-%m-%d", strict=False).cast(pl.Int64)


def _date_order(dates: pl.DataFrame, undecided: pl.Series) -> str:
    first, middle = dates["first"].cast(pl.Int64), dates["middle"].cast(pl.Int64)
    if ((dates["mark"] == "-") & (dates["last"].str.len_chars() < 4)).all():
        orders = each("date_order", "ymd", "dmy", "mdy")
        raise AmbiguousError(undecided, "could have the year first", orders)
    if (first > 12).any() or (dates["mark"] == ".").all() or (first == middle).all():
        return "dmy"
    if (middle > 12).any():
        return "mdy"
    orders = each("date_order", "dmy", "mdy")
    raise AmbiguousError(undecided, "could have the day or the month first", orders)


def _seconds_of_day() -> pl.Expr:
    hour = pl.col("hour").cast(pl.Int64)
    of_twelve = hour % 12 + pl.when(pl.col("half") == "pm").then(12).otherwise(0)
    hour = pl.when(pl.col("half").is_null()).then(hour).otherwise(of_twelve)
    second = pl.col("second").str.replace(",", ".").cast(pl.Float64).fill_null(0)
    return HOUR * hour + 60 * pl.col("minute").cast(pl.Int64) + second


def _stated_offset() -> pl.Expr:
    """Return the seconds ahead of UTC, or null where a date does not say."""
    minutes = pl.col("minutes").cast(pl.Int64).fill_null(0)
    shift = HOUR * pl.col("hours").cast(pl.Int64) + 60 * minutes
    signed = pl.when(pl.col("sign") == "-").then(-shift).otherwise(shift)
    by_name = pl.col("zone").replace_strict(_ZONES, default=None, return_dtype=pl.Float64)
    return signed.fill_null(HOUR * by_name)

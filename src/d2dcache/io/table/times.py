"""Columns of times and durations, in whatever unit: relative, Unix time, dates or words."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import polars as pl

from d2dcache.io.doubts import DoubtWarning, UnclearError, each, warn
from d2dcache.io.table.dates import Timestamps, looks_like_dates, on_clock, parse_dates
from d2dcache.io.table.numbers import AmbiguousError
from d2dcache.io.table.typed import Table
from d2dcache.mobility.clock import Clock
from d2dcache.records.visits import SLACK
from d2dcache.support.arrays import Floats
from d2dcache.support.errors import InputError
from d2dcache.support.text import plural
from d2dcache.support.units import DAY, DURATION_UNITS, HOUR, format_duration

UNIX_TIME = 3e8  # Larger numbers of seconds are taken as Unix time. This one is in 1979.
_UNITS = DURATION_UNITS | {"us": 1e-6, "μs": 1e-6, "ns": 1e-9}
_LEAST_UNIX_TIME = {"ns": 1e17, "us": 1e14, "ms": 1e11}
_EXCEL_EPOCH = 25569  # The spreadsheet's day number of 1970-01-01.
_LATEST = 1e12
_AMOUNT = r"(\d+(?:\.\d+)?) ?([a-zμ]+)[ ,]*(?:and )?"
_WITH_UNIT = r"\d\s*[a-zμ]+$"
_WORDED = re.compile(rf"(?P<amounts>(?:{_AMOUNT})*)(?P<clock>\d+:\d\d(?::\d\d(?:\.\d+)?)?)?")


class Times(NamedTuple):
    """Columns in seconds, and the unit that they were written in."""

    columns: list[Floats]
    unit: str


def read_times(table: Table, columns: Sequence[int]) -> Times:
    """Return columns of times, which share one unit. Raises InputError if that is in doubt."""
    if looks_like_dates(table.column(columns[0])):
        times = Times(_dates(table, columns), "dates")
    elif table.settings.time_unit is None and _carries_units(table, columns[0]):
        times = Times([_durations(table, column, "s") for column in columns], "their own units")
    else:
        times = _numeric_times(table, columns)
    for column, seconds in zip(columns, times.columns, strict=True):
        table.reject(np.abs(seconds) > _LATEST, column, "is too large for a time")
    table.how.append("dates" if times.unit == "dates" else f"times in {times.unit}")
    return times


def read_times_in_force(table: Table, column: int) -> Floats:
    """Return from when each row holds. With an empty cell, it has always held.

    Such a column is often written by hand, as in 0, 0, 2d. If any cell has a unit, all are read as
    durations.
    """
    is_empty = table.words(column) == ""
    if is_empty.all():
        return np.full(len(table), -np.inf)
    cells = table.column(column).clone()
    table.rewrite(column, cells.scatter(is_empty.arg_true(), cells.filter(~is_empty)[0]))
    has_units = table.words(column).str.contains(_WITH_UNIT).any()
    if has_units and not looks_like_dates(table.column(column)):
        seconds = _durations(table, column, table.settings.time_unit or "s")
    else:
        seconds = read_times(table, [column]).columns[0]
    return np.where(is_empty.to_numpy(), -np.inf, seconds)


def read_durations(table: Table, column: int, unit: str) -> Floats:
    """Return a column of durations. Bare numbers are in its title's unit, or else in `unit`."""
    seconds = _durations(table, column, unit)
    table.reject(np.abs(seconds) > _LATEST, column, "is too large for a duration")
    if unit in _LEAST_UNIX_TIME and not table.names[column].unit:
        _check_not_too_short(table, column, seconds[table.kept], unit)
    return seconds


def agreed_ends(table: Table, column: int, times: Times) -> Floats:
    """Return the ends of `times`, corrected where a column of durations contradicts them.

    A lost session may be closed days later, while its duration stays as last reported.
    """
    start, end = times.columns
    try:
        stated = parse_durations(table, column, times.unit)
    except InputError:  # The ends will do without them.
        return end
    is_known = table.kept & (stated >= 0) & np.isfinite(end)
    # The durations may be in a unit of their own.
    in_each_unit = (stated * scale for scale in (1, 60, HOUR, 1e-3, 1e3))
    lasted = max(in_each_unit, key=lambda it: np.isclose(it, end - start, rtol=0.2).sum())
    error = np.where(is_known, np.abs(end - start - lasted), 0.0)
    differs = is_known & (error > lasted / 10 + SLACK)
    if not differs.any():
        return end
    are_durations = differs.sum() <= 0.75 * is_known.sum()
    worst = error.argmax()
    warn(
        f"{table.name}: in {plural(int(differs.sum()), 'row')}, the end contradicts the duration "
        f"in {table.title_of(column)}, as {format_duration(max(end[worst] - start[worst], 0))} "
        f"does {format_duration(lasted[worst])}. Lost sessions may have been closed late. "
        + ("The duration counts." if are_durations else "To go by it, leave out the end's column.")
    )
    return np.where(differs & are_durations, start + lasted, end)


def _check_not_too_short(table: Table, column: int, seconds: Floats, unit: str) -> None:
    """Beside times in milliseconds, durations are often in seconds all the same."""
    lasting = seconds[seconds > 0]
    if len(lasting) and np.median(lasting) < 5000 * _UNITS[unit] and (lasting % 1 > 0).any():
        warn(
            f"{table.name}: {table.title_of(column)} is read in {unit}, as the times are, so half "
            f"of the rows last at most {format_duration(float(np.median(lasting)))}. If it is in "
            f"seconds, name it duration_s in --columns; if not, duration_{unit}.",
            DoubtWarning,
        )


def _clock(table: Table) -> Clock:
    return Clock.parse(table.settings.origin, table.settings.timezone)


def _dates(table: Table, columns: Sequence[int]) -> list[Floats]:
    """Return dates as seconds: starts, and any ends. They share one order of day and month."""
    cells = pl.concat([table.text(column) for column in columns])
    zone_given = table.settings.timezone is not None
    try:
        moments = parse_dates(cells, table.settings.date_order, _clock(table), zone_given)
    except AmbiguousError as doubt:
        place, row = divmod(doubt.row, len(table))
        table.fail(row, columns[place], doubt.cause, doubt.remedies)
    seconds = moments.seconds.reshape(len(columns), -1)
    set_back = moments.set_back.reshape(len(columns), -1)
    # An end before its start, in an hour that came twice, is in the second of the two.
    seconds += np.where(seconds < seconds[0], set_back.clip(min=0), 0)
    return [
        _real_times(table, column, Timestamps(seconds[place], set_back[place]))
        for place, column in enumerate(columns)
    ]


def _real_times(table: Table, column: int, moments: Timestamps) -> Floats:
    """Reject the rows whose time is invalid or was skipped, and return the seconds."""
    cause = f"does not exist in {_clock(table).zone}, whose clocks skipped that hour on that day"
    table.reject(moments.set_back < 0, column, cause, "Check --timezone")
    table.reject(np.isnan(moments.seconds), column, "is not a date and time")
    return moments.seconds


def _carries_units(table: Table, column: int) -> bool:
    cells = table.words(column, 200)
    return bool(cells.str.contains(_WITH_UNIT).sum() > len(cells) / 2)


def _durations(table: Table, column: int, unit: str) -> Floats:
    is_dated = looks_like_dates(table.column(column))
    if is_dated and not table.words(column, 200).str.contains("day").any():
        return _dates(table, [column])[0]
    seconds = parse_durations(table, column, unit)
    table.reject(~np.isfinite(seconds), column, "is not a duration")
    return seconds


def parse_durations(table: Table, column: int, unit: str) -> Floats:
    """Return a column's durations in numbers or in words, and NaN where there is none."""
    seconds = table.parse(column, _UNITS | {"": _UNITS.get(unit, 1.0)})
    unread = np.isnan(seconds)
    if unread.any():
        cells = table.words(column).filter(unread)
        meanings = {cell: _worded(cell) for cell in cells.unique()}
        seconds[unread] = cells.replace_strict(meanings, return_dtype=pl.Float64).to_numpy()
    return seconds


def _worded(cell: str) -> float:
    """Return the seconds in "1 hrs 5 min", "2 days 01:00:00" or "pt1h5m", or else NaN."""
    if re.fullmatch(r"p(\d+d)?(t\w+)?", cell):
        cell = cell[1:].replace("t", "")
    parts = _WORDED.fullmatch(cell) if 0 < len(cell) < 100 else None
    if parts is None:
        return np.nan
    amounts = re.findall(_AMOUNT, parts["amounts"])
    seconds = sum(float(amount) * _UNITS.get(unit, np.nan) for amount, unit in amounts)
    on_clock_face = zip((parts["clock"] or "0").split(":"), (HOUR, 60, 1), strict=False)
    return seconds + sum(float(amount) * unit for amount, unit in on_clock_face)


def _numeric_times(table: Table, columns: Sequence[int]) -> Times:
    given = table.settings.time_unit
    table.used_settings.add("time_unit")
    stated = [given or _stated_unit(table, column) for column in columns]
    written = [table.as_written(column) for column in columns]
    common = next(filter(None, stated), None) or _infer_unit(table, columns[0], written[0])
    seconds = [
        _in_seconds(table, column, values, unit or common)
        for column, values, unit in zip(columns, written, stated, strict=True)
    ]
    return Times(seconds, common)


def _stated_unit(table: Table, column: int) -> str:
    unit = table.names[column].unit
    if unit in _UNITS or unit == "excel":
        return unit
    if not re.search("unix|epoch|posix|utc|gmt", unit):
        cause = f"is in {unit!r}, which is not a unit of time"
        table.fail(0, column, cause, each("time_unit", "s", "ms"))
    return ""


def _in_seconds(table: Table, column: int, values: Floats, unit: str) -> Floats:
    if unit == "excel":
        wall = np.round((values.clip(-_LATEST, _LATEST) - _EXCEL_EPOCH) * DAY, 3)
        return _real_times(table, column, on_clock(wall, _clock(table)))
    factor = _UNITS[unit]
    if factor == 1:
        return values
    # Dividing by 1000 gives the same float as writing the seconds would. Multiplying does not.
    return values.clip(-1e200, 1e200) * factor if factor > 1 else values / round(1 / factor)


def _infer_unit(table: Table, column: int, values: Floats) -> str:
    step = len(values) // 100_000 + 1
    sample = values[::step][table.kept[::step]]
    if not len(sample):
        return "s"
    low, middle, high = np.quantile(sample, [0.01, 0.5, 0.99], method="nearest")
    unit = next((unit for unit, least in _LEAST_UNIX_TIME.items() if middle >= least), "s")
    if middle * _UNITS[unit] > UNIX_TIME:
        seconds = values * _UNITS[unit]
        in_finer_unit = seconds > _LEAST_UNIX_TIME["ms"]
        in_coarser_unit = (seconds > 3e5) & (seconds < 4e6) & (unit != "s")
        cause = f"is not Unix time in {unit}, as the other rows are"
        table.reject(in_finer_unit | in_coarser_unit, column, cause)
    if unit == "s" and (middle > 5e9 or (low < UNIX_TIME and high - low > 365 * DAY)):
        raise UnclearError(
            f"{table.name}: its times would span {format_duration(high - low)} as seconds, or "
            f"{format_duration((high - low) / 1000)} as milliseconds.",
            each("time_unit", "s", "ms"),
        )
    if 30_000 < low <= high < min(60_000, low + 400) and _has_fine_fractions(sample):
        raise UnclearError(
            f"{table.name}: its times, such as {middle:.10g}, could be seconds or a spreadsheet's "
            "dates.",
            each("time_unit", "s", "excel"),
        )
    return unit


def _has_fine_fractions(values: Floats) -> bool:
    hundredths = 100 * (values % 1)
    return bool((np.abs(hundredths - np.round(hundredths)) > 1e-4).any())

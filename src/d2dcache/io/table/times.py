"""Columns of times, in whatever unit: relative, Unix seconds or milliseconds, or dates."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from d2dcache.io.table.typed import Table
from d2dcache.mobility.clock import Clock
from d2dcache.support.arrays import Floats
from d2dcache.support.errors import InputError
from d2dcache.support.units import DAY, DURATION_UNITS, format_duration

_UNITS = DURATION_UNITS | {"us": 1e-6, "μs": 1e-6, "ns": 1e-9}
_UNIX = {"ns": 1e17, "us": 1e14, "ms": 1e11}
_EXCEL_EPOCH = 25569  # The spreadsheet's day number of 1970-01-01.


class Times(NamedTuple):
    """Columns in seconds, and the unit that they were written in."""

    columns: list[Floats]
    unit: str


def read_times(table: Table, columns: Sequence[int], unit: str | None) -> Times:
    """Return columns of times, which share one unit. Raises InputError if that is in doubt."""
    if table.has_dates(columns[0]):
        return Times(table.dates(*columns), "dates")
    if (
        unit is None
        and table.words(columns[0], 200).str.contains(r"\d\s*[a-zμ]+$").sum()
        > min(len(table), 200) / 2
    ):
        return Times([read_durations(table, column, "s") for column in columns], "their own units")
    stated = [table.name_of(column).unit for column in columns]
    for column, word in zip(columns, stated, strict=True):
        if unit is None and word not in _UNITS and not re.search("unix|epoch|posix|utc|gmt", word):
            table.fail(0, column, f"is in {word!r}, which is not a unit of time. Give --time-unit")
    written = [table.as_written(column) for column in columns]
    common = unit or next((word for word in stated if word and word in _UNITS), None)
    common = common or _infer_unit(table, columns[0], written[0])
    if common == "excel":
        clock = Clock.parse(table.dialect.origin, table.dialect.timezone)
        return Times([_from_serial(days, clock) for days in written], common)
    units = [own if own and own in _UNITS and unit is None else common for own in stated]
    return Times([_scale(v, _UNITS[u]) for v, u in zip(written, units, strict=True)], common)


def read_durations(table: Table, column: int, unit: str) -> Floats:
    """Return a column of durations. Bare numbers are in its title's unit, or else in `unit`."""
    if table.has_dates(column):
        return table.dates(column)[0]
    return table.numbers(column, _UNITS | {"": _UNITS.get(unit, 1.0)}, sign="any")


def _scale(values: Floats, factor: float) -> Floats:
    # Dividing by 1000 gives the same float as writing the seconds would. Multiplying does not.
    return values if factor == 1 else values * factor if factor > 1 else values / round(1 / factor)


def _from_serial(days: Floats, clock: Clock) -> Floats:
    wall = np.round((days - _EXCEL_EPOCH) * DAY, 3)
    hours, hour = np.unique(np.nan_to_num(wall) // 3600, return_inverse=True)
    starts = [clock.seconds(Clock().moment(3600 * h).replace(tzinfo=None)) for h in hours.tolist()]
    return np.asarray(np.array(starts)[hour] + wall % 3600)


def _infer_unit(table: Table, column: int, values: Floats) -> str:
    sample = values[:: len(values) // 100_000 + 1][table.kept[:: len(values) // 100_000 + 1]]
    if not len(sample):
        return "s"
    low, middle, high = np.quantile(sample, [0.01, 0.5, 0.99], method="nearest")
    unit = next((word for word, least in _UNIX.items() if middle >= least), "s")
    seconds = values * _UNITS[unit]
    if middle * _UNITS[unit] > 3e8:
        stray = (seconds > 1e11) | ((seconds > 3e5) & (seconds < 4e6) & (unit != "s"))
        table.reject(stray, column, f"is not Unix time in {unit}, as the other rows are")
    if unit == "s" and (middle > 5e9 or (low < 3e8 and high - low > 365 * DAY)):
        raise InputError(
            f"{table.name}: its times would span {format_duration(high - low)} as seconds, or "
            f"{format_duration((high - low) / 1000)} as milliseconds. "
            "Give --time-unit s or --time-unit ms."
        )
    fine = (np.abs(sample * 100 - np.round(sample * 100)) > 1e-4).any()
    if fine and low > 30_000 and high < 60_000 and high - low < 400:
        raise InputError(
            f"{table.name}: its times, such as {middle:.10g}, could be seconds or a spreadsheet's "
            "dates. Give --time-unit s or --time-unit excel."
        )
    return unit

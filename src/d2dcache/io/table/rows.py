"""What several tables do with their rows: drop repeats, keep the labels in use, sort by time."""

from collections.abc import Sequence

import numpy as np

from d2dcache.io.doubts import warn
from d2dcache.io.table.profile import Profile
from d2dcache.io.table.times import read_times, read_times_in_force
from d2dcache.io.table.titles import IN_FORCE_FROM, spellings
from d2dcache.io.table.typed import Table
from d2dcache.support.arrays import Floats, Ints
from d2dcache.support.labels import labels_in_use
from d2dcache.support.units import DURATION_UNITS

_LIKE_TIMES = {*IN_FORCE_FROM, *spellings("day hour week period start")}


def deadlines_in(table: Table, roles: dict[str, int]) -> Floats | None:
    """Return each row's seconds to wait, or NaN for an empty cell, if a column gives any."""
    if "deadline" not in roles:
        return None
    column = roles["deadline"]
    if Profile.of(table, column).is_calendar:
        title = table.title_of(column)
        warn(f"{table.name}: {title} is ignored, as it holds dates and not how long to wait.")
        return None
    seconds = table.numbers(column, DURATION_UNITS, default=np.nan)
    return None if np.isnan(seconds).all() else seconds


def keep_once(
    table: Table, key: Ints, values: Sequence[Floats | Ints], column: int, what: str = "is"
) -> None:
    """Drop rows that repeat an earlier one's key, and stop at one that contradicts it."""
    keys = key[table.kept]
    keys.sort()
    repeated = keys[1:][keys[1:] == keys[:-1]]
    if not len(repeated):
        return
    rows = np.flatnonzero(table.kept)
    rows = rows[np.isin(key[rows], repeated)]
    _, first, group = np.unique(key[rows], return_index=True, return_inverse=True)
    earlier = rows[first][group]
    for value in values:
        here, there = value[rows], value[earlier]
        differs = (here != there) & ~(np.isnan(here) & np.isnan(there))
        if differs.any():
            cause = f"{what} listed twice with different values"
            table.fail(rows[differs][0], column, cause, by_hand="Keep one row")
    table.drop(rows[rows != earlier], "duplicate")


def in_use(table: Table, labels: Sequence[str], codes: Ints) -> tuple[tuple[str, ...], Ints]:
    """Return the labels of the rows that are kept, and each such row's place among them."""
    return labels_in_use(labels, codes[table.kept])


def devices_of(table: Table, roles: dict[str, int]) -> tuple[list[str], Ints]:
    """Return the devices and each row's place among them. A table with none has one, unnamed."""
    if "device" not in roles:
        return [""], np.zeros(len(table), dtype=np.int32)
    ids, (device,) = table.labels(roles["device"])
    return ids, device


def times_of(table: Table, roles: dict[str, int]) -> Floats | None:
    """Return each row's time, if the table has times."""
    return read_times(table, [roles["time"]]).columns[0] if "time" in roles else None


def times_in_force(table: Table, roles: dict[str, int]) -> Floats | None:
    """Return from when each row holds, if the table says."""
    if "time" not in roles:
        warn_of_ignored_times(table, roles, "If each row holds from then on, name it time.")
        return None
    return read_times_in_force(table, roles["time"])


def warn_of_ignored_times(table: Table, roles: dict[str, int], remedy: str) -> None:
    """Tell of a column that has no role, and whose title suggests that the rows change in time."""
    tested = table.settings.where or ""
    for place, name in enumerate(table.names):
        is_used = place in roles.values() or name.word in tested.lower()
        if name.word in _LIKE_TIMES and not is_used:
            warn(f"{table.name}: {table.title_of(place)} is ignored. {remedy}")


def dated_keys(key: Ints, time: Floats | None) -> Ints:
    """Return keys that are the same only for rows with the same key and time."""
    if time is None:
        return key
    moments, moment = np.unique(time, return_inverse=True)
    return np.asarray(np.unique(key, return_inverse=True)[1] * len(moments) + moment)


def time_order(table: Table, time: Floats | None) -> Ints:
    """Return the order that sorts the kept rows by time."""
    if time is None:
        return np.arange(np.count_nonzero(table.kept))
    return np.argsort(time[table.kept], kind="stable")

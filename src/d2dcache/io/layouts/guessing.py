"""Telling a contact table's columns from their content, where the header does not.

Convention puts the two devices side by side, before or after their times. A guess by convention
stands only if it agrees with the header and with common sense, and if no other column could matter.
"""

from itertools import combinations

import numpy as np

from d2dcache.io.doubts import DoubtWarning, UnclearError, warn
from d2dcache.io.layouts.events import state_role
from d2dcache.io.layouts.plausibility import could_be_pair, doubt_about
from d2dcache.io.layouts.suggestions import suggest_columns
from d2dcache.io.table.profile import Profile, profiles
from d2dcache.io.table.titles import spellings
from d2dcache.io.table.typed import Table
from d2dcache.records.plausibility import MANY_ROWS
from d2dcache.support.arrays import Ints
from d2dcache.support.text import listing

_NEITHER_DEVICE_NOR_TIME = spellings("rssi signal distance weight count rate x y z lat lon")
_DAYS = spellings("day weekday week")


class _NoGuessError(Exception):
    """The argument is a sentence that says why."""


def guess_roles(table: Table, named: dict[str, int], timing: dict[str, int]) -> dict[str, int]:
    """Return the roles that the content suggests. Raises InputError if it leaves any doubt.

    Args:
        named: The roles that the header gives.
        timing: Those of them that say when, if they are enough for that.
    """
    columns = _candidates(table)
    try:
        roles = _guess(table, columns, named, timing)
        _check_against_header(table, roles, named)
        doubt = doubt_about(table, roles)
        if doubt:
            raise _NoGuessError(doubt)
        if "b" not in named or "a" not in named:
            _check_no_better_pair(table, columns, roles)
            _check_of_one_kind(table, roles)
        if not timing:
            _check_nothing_is_left_over(table, columns, roles)
        if not timing and table.settings.scan is None:
            _check_clock(table, roles)
    except _NoGuessError as reason:
        remedies = suggest_columns(table, named)
        by_hand = (
            "Add a header such as a,b,start,end or, for an association log, device,ap,start,end"
        )
        raise UnclearError(f"{table.name}: {reason}", remedies, by_hand) from None
    return roles


def _candidates(table: Table) -> list[Profile]:
    """Return the columns that could be devices or times."""
    columns = profiles(table)

    def is_something_else(column: Profile) -> bool:
        word = table.names[column.place].word
        if word in _DAYS:
            return any(_is_day_of(column, time) for time in columns if time is not column)
        return word in _NEITHER_DEVICE_NOR_TIME

    return [column for column in columns if not is_something_else(column)]


def _is_day_of(day: Profile, time: Profile) -> bool:
    """Return whether the days add nothing to the times, which run on from one to the next."""
    if not (time.is_numeric and day.is_numeric):
        return False
    return bool((np.diff(day.values[np.argsort(time.values)]) >= 0).all())


def _guess(
    table: Table, columns: list[Profile], named: dict[str, int], timing: dict[str, int]
) -> dict[str, int]:
    devices = [Profile.of(table, named[role]) for role in ("a", "b") if role in named]
    taken = {*timing.values(), *(device.place for device in devices)}
    free = [column for column in columns if column.place not in taken]
    if len(devices) + len(free) < (2 if timing else 3):
        raise _NoGuessError("It lacks the columns for two devices and a time.")
    if len(devices) == 1:
        devices.append(_partner(devices[0], free))
        free.remove(devices[1])
    if timing:
        a, b = devices or free[:2]
        return {"a": a.place, "b": b.place} | timing
    if devices:
        return _with_times_after(table, devices[0], devices[1], free)
    return _by_convention(table, free)


def _partner(device: Profile, others: list[Profile]) -> Profile:
    alike = [column for column in others if device.overlap(column) > 0.5]
    if len(alike) != 1:
        raise _NoGuessError("Its header names only one device, and a contact has two.")
    return alike[0]


def _by_convention(table: Table, columns: list[Profile]) -> dict[str, int]:
    first, second, third, *rest = columns
    has_one_to_spare = len(rest) == 2 and rest[1].could_be_time and not table.has_names
    if has_one_to_spare and table.counts_rows(first.place):
        raise _NoGuessError("Its first column could be an index.")
    devices_first = third.could_be_time and not (first.is_dated or second.is_dated)
    time_first = first.could_be_time and not (second.is_dated or third.is_dated)
    if devices_first and time_first:
        devices_first = _devices_come_first(first, second, third, rest)
    if devices_first:
        return _with_times_after(table, first, second, [third, *rest])
    two_times = first.share_up_to(second) > 0.8 or (first.could_be_time and second.is_dated)
    if rest and two_times and (second.is_dated or not third.is_numeric):
        return {"start": first.place, "end": second.place, "a": third.place, "b": rest[0].place}
    if not time_first:
        raise _NoGuessError("No column looks like a time.")
    return {"time": first.place, "a": second.place, "b": third.place} | state_role(table, rest)


def _devices_come_first(
    first: Profile, second: Profile, third: Profile, rest: list[Profile]
) -> bool:
    """Tell `a b time` from `time a b`: a device has the second column's labels and magnitude."""
    if first.is_fractional != third.is_fractional:
        return third.is_fractional
    for partner, time in ((first, third), (third, first)):
        shares_more = second.overlap(partner) - second.overlap(time)
        nearer = abs(time.magnitude - second.magnitude) - abs(partner.magnitude - second.magnitude)
        shares_far_more = shares_more > second.overlap(time) + 0.1
        if (shares_far_more and nearer > -1) or (nearer > 1 and shares_more >= 0):
            return partner is first
    if rest and third.share_up_to(rest[0]) == 1:
        return True
    raise _NoGuessError("Its columns could be read in two ways.")


def _with_times_after(table: Table, a: Profile, b: Profile, rest: list[Profile]) -> dict[str, int]:
    """Return the roles of two devices and the other columns."""
    pair = {"a": a.place, "b": b.place}
    times = [column for column in rest if column.could_be_time]
    if not times:
        raise _NoGuessError("No column looks like a time.")
    state = state_role(table, rest)
    if state or len(times) == 1:
        return pair | {"time": times[0].place} | state
    third, fourth = times[:2]
    interval = {"start": third.place, "end": fourth.place}
    if fourth.is_dated:
        return pair | (interval if third.is_dated else {"time": fourth.place})
    in_order = third.share_up_to(fourth)
    if in_order <= 0.8 and (len(table) >= 10 or in_order < 0.5):
        return pair | {"time": third.place}
    if _is_weight(third, fourth):
        return pair | {"time": fourth.place}
    if _could_be_weight(third, fourth):
        raise _NoGuessError(f"Its {table.title_of(third.place)} could be a weight.")
    return pair | interval


def _is_weight(column: Profile, time: Profile) -> bool:
    """Network Repository writes a, b, weight, time."""
    is_small = column.is_numeric and column.numbers.max() < 1e6
    return (is_small and time.is_calendar) or (column.labels == {"1"} and len(column.cells) > 2)


def _could_be_weight(column: Profile, time: Profile) -> bool:
    few = len(column.labels) <= min(10, len(time.labels) / 3)
    return few and len(column.cells) >= 9 and column.numbers.max() <= 100 and column.labels != {"0"}


def _check_against_header(table: Table, roles: dict[str, int], named: dict[str, int]) -> None:
    for role, place in named.items():
        could_be = ("time", "start", "end") if role == "time" else (role,)
        if role != "state" and place not in [roles.get(other) for other in could_be]:
            titles = listing(table.titles, 8)
            raise _NoGuessError(f"Its header ({titles}) does not name two devices and their times.")


def _check_no_better_pair(table: Table, columns: list[Profile], roles: dict[str, int]) -> None:
    a, b = (Profile.of(table, roles[role]) for role in ("a", "b"))
    times = {place for role, place in roles.items() if role not in ("a", "b")}
    if len(table) < MANY_ROWS and a.overlap(b) > 0:
        return
    most_labels = max(len(a.labels), len(b.labels))
    # Starts and ends share values too, but have more of them than the devices do.
    others = [c for c in columns if c.place not in times or len(c.labels) < most_labels / 2]
    for one, other in combinations(others, 2):
        if could_be_pair(one, other) and one.overlap(other) > max(0.5, a.overlap(b) + 0.25):
            both = f"{table.title_of(one.place)} and {table.title_of(other.place)}"
            raise _NoGuessError(f"Its devices could be in {both}.")


def _check_of_one_kind(table: Table, roles: dict[str, int]) -> None:
    """Doubt two columns with no label in common: they may be scanners, but also places."""
    a, b = (Profile.of(table, roles[role]) for role in ("a", "b"))
    both = f"{table.title_of(a.place)} and {table.title_of(b.place)}"
    if a.overlap(b) > 0 or a.distinct_share == b.distinct_share == 1:
        return
    for word, other in ((a, b), (b, a)):
        if len(word.labels) == 1 and other.is_numeric and not word.is_numeric:
            raise _NoGuessError(f"Its {table.title_of(word.place)} looks like a keyword.")
    if len(table) >= MANY_ROWS and 1 < len(b.labels) <= 5 < len(a.labels):
        raise _NoGuessError(f"Its {both} share no label, so the second could be places.")
    if min(len(a.labels), len(b.labels)) > 1:
        warn(f"{table.name}: {both} are taken as devices, but share no label.", DoubtWarning)


def _check_nothing_is_left_over(
    table: Table, columns: list[Profile], roles: dict[str, int]
) -> None:
    a, b = (Profile.of(table, roles[role]) for role in ("a", "b"))
    clock = Profile.of(table, roles.get("time", roles.get("start", 0)))
    unused = [column for column in columns if column.place not in roles.values()]
    are_sightings = "time" in roles and "state" not in roles
    end = Profile.of(table, roles["end"]) if "end" in roles else clock
    is_loose = len(table) >= MANY_ROWS and end is not clock and not clock.keeps_pace_with(end)
    if is_loose and clock.is_fractional != end.is_fractional:
        raise _NoGuessError(f"Its {table.title_of(end.place)} is unlike the starts.")
    for column in unused:
        if not column.could_be_time or _describes(column, a) or _describes(column, b):
            continue
        if are_sightings:
            is_next = column is unused[0] and column.place > clock.place
            is_sampled = len(clock.cells) < len(table)  # A sample has no runs to find.
            has_runs = table.settings.scan is not None or is_sampled or _come_in_runs(a, b, clock)
            matters = _could_time_sightings(column, clock, is_next or not has_runs)
        else:
            is_larger = column.magnitude > clock.magnitude + 1
            matters = _is_better_clock(column, clock) or (is_larger and is_loose)
        if matters:
            raise _NoGuessError(f"Its {table.title_of(column.place)} could matter.")


def _check_clock(table: Table, roles: dict[str, int]) -> None:
    a, b = (Profile.of(table, roles[role]) for role in ("a", "b"))
    clock = Profile.of(table, roles.get("time", roles.get("start", 0)))
    title = table.title_of(clock.place)
    is_coarse = len(clock.labels) <= 5 and clock.labels != {"0"} and not clock.is_clock
    if is_coarse and len(table) >= MANY_ROWS:
        raise _NoGuessError(f"Its {title} has too few values for times.")
    are_sightings = "time" in roles and "state" not in roles
    if are_sightings and len(clock.cells) == len(table) and _is_edge_list(a, b, clock):
        raise _NoGuessError(f"Each pair has one row, so its {title} could be weights.")


def _describes(column: Profile, device: Profile) -> bool:
    """Return whether a column is an attribute of the device, such as its class."""
    return device.distinct_share <= 0.5 and device.determines(column)


def _is_better_clock(column: Profile, clock: Profile) -> bool:
    if clock.is_calendar or len(column.cells) < MANY_ROWS:
        return column.is_calendar and not clock.is_calendar
    is_finer = len(column.labels) > 2 * len(clock.labels) > 2
    return column.is_calendar or (is_finer and column.magnitude > clock.magnitude)


def _could_time_sightings(column: Profile, clock: Profile, may_be_length: bool) -> bool:
    """Return whether a column could be an end, a length or the true time."""
    if column.is_dated or _is_better_clock(column, clock) or column.keeps_pace_with(clock):
        return True
    is_signal_strength = np.median(column.numbers) < 0
    return may_be_length and not is_signal_strength and column.labels != {"1"}


def _pair_codes(a: Profile, b: Profile) -> Ints:
    return np.asarray(a.codes * (len(a.cells) + 1) + b.codes)


def _come_in_runs(a: Profile, b: Profile, clock: Profile) -> bool:
    """Return whether pairs are often seen at two scans in a row, as starts would never be."""
    if not clock.is_numeric or len(clock.cells) < MANY_ROWS:
        return True
    pair = _pair_codes(a, b)
    order = np.lexsort((clock.values, pair))
    steps = np.diff(clock.values[order])[np.diff(pair[order]) == 0]
    counts = np.unique(steps[steps > 0], return_counts=True)[1]
    return bool(counts.max(initial=0) > len(steps) / 10 + 3)


def _is_edge_list(a: Profile, b: Profile, third: Profile) -> bool:
    if len(a.cells) < 5 or third.is_clock or third.place < b.place:
        return False
    return len(np.unique(_pair_codes(a, b))) == len(a.cells)

"""The --columns to suggest for a table of contacts whose columns cannot be guessed."""

from itertools import combinations, permutations

import numpy as np

from d2dcache.io.doubts import Remedy
from d2dcache.io.layouts.events import state_role
from d2dcache.io.layouts.plausibility import could_be_pair
from d2dcache.io.table.naming import spell
from d2dcache.io.table.profile import Profile, profiles
from d2dcache.io.table.times import UNIX_TIME
from d2dcache.io.table.typed import Table
from d2dcache.support.addresses import MAC


def suggest_columns(table: Table, named: dict[str, int]) -> list[Remedy]:
    """Return the --columns worth trying, the likeliest first."""
    columns = profiles(table)
    could_have_index = len(columns) > 4 and table.counts_rows(columns[0].place)
    past_index = _suggestions(table, columns[1:], named)[:1] if could_have_index else []
    stays = _stays(columns)
    if stays:  # What follows a session's times counts its seconds and bytes.
        last_time = max(column.place for column in columns if column.is_calendar)
        columns = [it for it in columns if it.place <= last_time or not it.is_numeric]
    others = [it for it in _suggestions(table, columns, named) if it not in past_index]
    return stays + others if stays else past_index + others


def _stays(columns: list[Profile]) -> list[Remedy]:
    """Return the readings as an association log: two times, and many devices at fewer places."""
    clocks = [column for column in columns if column.is_calendar]
    names = [it for it in columns if not it.could_be_time and it.distinct_share < 0.8]
    addresses = [column for column in names if column.share_matching(f"^{MAC}") > 0.8]
    names = addresses if len(addresses) > 1 else names
    names = sorted(names, key=lambda column: -len(column.labels))
    if len(clocks) != 2:
        return []
    timing = {"start": clocks[0].place, "end": clocks[1].place}
    return [
        {"columns": spell({"device": device.place, "ap": place.place} | timing)}
        for device, place in combinations(names, 2)
        if len(place.labels) > 1 and not device.overlap(place)
    ]


def _suggestions(table: Table, columns: list[Profile], named: dict[str, int]) -> list[Remedy]:
    state = state_role(table, columns)
    remedies: list[Remedy] = []
    for a, b in _likely_pairs(table, columns, named):
        times = [c for c in columns if c.could_be_time and c.place not in (a.place, b.place)]
        for timing in _likely_timings(times):
            if "time" in timing or not state:
                remedies.append({"columns": spell({"a": a.place, "b": b.place} | timing | state)})
    return remedies


def _likely_pairs(
    table: Table, columns: list[Profile], named: dict[str, int]
) -> list[tuple[Profile, Profile]]:
    if "a" in named and "b" in named:
        return [(Profile.of(table, named["a"]), Profile.of(table, named["b"]))]
    times = {place for role, place in named.items() if role not in ("a", "b")}
    free = [column for column in columns if column.place not in times and not column.is_fractional]
    if any(column.is_numeric for column in free):  # A word in every row is then a keyword.
        free = [it for it in free if it.is_numeric or len(it.labels) > 1 or len(table) == 1]
    pairs = [(a, b) for a, b in combinations(free, 2) if could_be_pair(a, b) or len(table) < 3]
    if any(table.titles):
        pairs = [(a, b) for a, b in pairs if a.overlap(b)]
    best = max((a.overlap(b) for a, b in pairs), default=0.0)
    good = [(a, b) for a, b in pairs if a.overlap(b) > best - 0.25]
    adjacent = [(a, b) for a, b in good if b.place == a.place + 1]
    if best == 0 and len(table) >= 5:
        return adjacent[:1]
    return sorted(adjacent or good, key=lambda pair: -pair[0].overlap(pair[1]))[:3]


def _likely_timings(times: list[Profile]) -> list[dict[str, int]]:
    clocks = [column for column in times if column.is_calendar]
    clocks = clocks or sorted(times, key=lambda column: -round(column.magnitude))[:2]
    intervals = [
        {"start": start.place, "end": end.place}
        for start, end in permutations(clocks[:3], 2)
        if start.share_up_to(end) > 0.8 or (start.is_dated and start.place < end.place)
    ]
    durations = [
        {"start": start.place, _duration_beside(start, length): length.place}
        for start in clocks[:1]
        for length in times[:4]
        if length is not start and length.is_numeric and np.median(length.numbers) >= 0
    ]
    sightings = [{"time": clock.place} for clock in clocks[:1]]
    are_surely_intervals = any(a.keeps_pace_with(b) for a, b in combinations(clocks, 2))
    return intervals if intervals and are_surely_intervals else intervals + durations + sightings


def _duration_beside(start: Profile, length: Profile) -> str:
    """Beside Unix times in milliseconds, a few hundred are far more likely seconds."""
    in_milliseconds = start.is_numeric and np.median(start.numbers) > 1000 * UNIX_TIME
    return "duration_s" if in_milliseconds and np.median(length.numbers) < 1000 else "duration"

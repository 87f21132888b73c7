"""Signs that the columns of a contact table have been given the wrong roles."""

import numpy as np

from d2dcache.io.layouts.events import is_events
from d2dcache.io.table.profile import Profile, numbers_rows
from d2dcache.io.table.typed import Table
from d2dcache.records.plausibility import MANY_ROWS


def doubt_about(table: Table, roles: dict[str, int]) -> str:
    """Return a sentence on what makes this reading unlikely, or "" if nothing does."""
    columns = {role: Profile.of(table, place) for role, place in roles.items()}
    a, b = columns["a"], columns["b"]
    clock = columns.get("time") or columns["start"]
    for device, partner in ((a, b), (b, a)):
        if _looks_like_times(device, partner, clock):
            return f"The labels in {table.title_of(device.place)} look like times."
        if is_events(table, device.place, in_words=True):
            return f"The labels in {table.title_of(device.place)} look like ups and downs."
        if _is_new_in_every_row(table, device, partner):
            return f"Every row has another device in {table.title_of(device.place)}."
    if numbers_rows(table, clock):
        return f"The times in {table.title_of(clock.place)} look like row numbers."
    if "end" in columns and not _share_a_clock(clock, columns["end"]):
        return f"The ends in {table.title_of(roles['end'])} have little to do with the starts."
    if "duration" in columns and _looks_like_ends(columns["duration"], clock):
        return f"The durations in {table.title_of(roles['duration'])} look like times."
    return _doubt_about_many_rows(table, a, b, clock) if len(table) >= MANY_ROWS else ""


def _doubt_about_many_rows(table: Table, a: Profile, b: Profile, clock: Profile) -> str:
    both = f"{table.title_of(a.place)} and {table.title_of(b.place)}"
    if (a.cells == b.cells).sum() > len(a.cells) / 20:
        return f"Its {both} are too often the same for two devices."
    if a.distinct_share == b.distinct_share == 1:
        return f"Every row has other devices in {both}."
    if clock.is_numeric and clock.numbers.max() < 0:
        return f"Its {table.title_of(clock.place)} is all negative, as signal strengths are."
    return ""


def could_be_pair(one: Profile, other: Profile) -> bool:
    """Return whether two columns are seldom the same, unlike two devices' classes or rooms."""
    return (
        len(one.labels | other.labels) > 2
        and (one.cells == other.cells).sum() <= len(one.cells) / 10
    )


def _looks_like_times(device: Profile, partner: Profile, clock: Profile) -> bool:
    if device.is_dated:
        return True
    if device.is_calendar and partner.is_calendar and not clock.is_calendar:
        return device.keeps_pace_with(partner) and device.distinct_share > 0.5
    if len(device.cells) < 8 or device.distinct_share < 0.5:
        return device.is_calendar and not partner.is_calendar and device.keeps_pace_with(clock)
    if device.is_fractional or (device.keeps_pace_with(clock) and device.overlap(partner) < 0.2):
        return True
    is_interval = device.keeps_pace_with(partner) and device.share_up_to(partner) == 1
    return is_interval and 2 * len(clock.labels) < len(device.labels)


def _is_new_in_every_row(table: Table, device: Profile, partner: Profile) -> bool:
    if len(table) < MANY_ROWS:
        return False
    is_unique = device.distinct_share == 1 and 1 < len(partner.labels) < len(device.labels) / 2
    return is_unique or numbers_rows(table, device)


def _share_a_clock(start: Profile, end: Profile) -> bool:
    """Return whether starts and ends span similar ranges, as lengths or weights would not."""
    if len(start.cells) < MANY_ROWS or not (start.is_numeric and end.is_numeric):
        return True
    spreads = sorted(float(np.ptp(column.numbers)) for column in (start, end))
    in_other_units = start.is_calendar and end.is_calendar
    return in_other_units or spreads[0] == 0 or spreads[0] > spreads[1] / 10


def _looks_like_ends(duration: Profile, start: Profile) -> bool:
    if duration.is_numeric and duration.is_calendar and start.is_calendar:
        return duration.keeps_pace_with(start)
    if len(start.cells) < MANY_ROWS or not (start.is_numeric and duration.is_numeric):
        return False
    outlasts_trace = np.median(duration.numbers) > 10 * np.ptp(start.numbers) > 0
    return duration.keeps_pace_with(start) or bool(outlasts_trace)

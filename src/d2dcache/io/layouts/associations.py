"""Association logs, such as RADIUS accounting: devices at the same access point are in contact."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from d2dcache.io.doubts import DoubtWarning, warn
from d2dcache.io.layouts.layout import Holds, Layout, Match, always_possible
from d2dcache.io.layouts.pairs import names_two_devices
from d2dcache.io.layouts.positions import has_coordinates
from d2dcache.io.opened import Opened
from d2dcache.io.table.profile import MANY_ROWS, Profile, profiles
from d2dcache.io.table.roles import best_candidate, find_roles
from d2dcache.io.table.selection import chosen_devices, keep_where
from d2dcache.io.table.times import read_durations, read_times
from d2dcache.io.table.titles import DEVICE, DURATION, END, START, TIME, Vocabulary, spellings
from d2dcache.io.table.typed import Table
from d2dcache.mobility.proximity import at_same_place
from d2dcache.mobility.stays import Stays
from d2dcache.mobility.trace import Trace, among_rows, assemble
from d2dcache.support.arrays import Bools, Floats, Ints
from d2dcache.support.errors import InputError
from d2dcache.support.text import listing, plural

VOCABULARY: Vocabulary = {
    "device": ["callingstationid", *DEVICE],
    "ap": spellings(
        "calledstationid ap accesspoint apid apname bssid cell cellid tower location place room",
        "building site accesspointname apmac apmacaddress nasidentifier",
    ),
    "start": [
        *(word for word in START if word != "firstseen"),
        *spellings("from acctstarttime associationtime assoctime sessionstart sessionstarttime"),
        "firstseen",  # A controller may have first seen a device long before this stay.
        *TIME,
    ],
    "end": [
        *END,
        *spellings("to acctstoptime disassociationtime disassoctime sessionend sessionendtime"),
    ],
    "duration": [*DURATION, *spellings("acctsessiontime sessionduration sessiontime")],
    "event": spellings("acctstatustype event eventtype action state status type"),
}
_STILL_OPEN = r"^(?:|null|\\n|none|nan|nat|n/?a|-+|active|ongoing|0000-00-00.*)$"
_LEAVES = r"^(?:stop|end|down|leave|left|log ?o(?:ut|ff)|off)$|dis(?:assoc|connect)|deauth"
_MAC_AND_NETWORK = r"^\s*((?:[0-9A-Fa-f]{2}[-:]?){5}[0-9A-Fa-f]{2}):.*$"


def fit(opened: Opened) -> Match:
    """The header names a device and an access point, and no second device."""
    table = opened.table
    roles = table.match(VOCABULARY)
    if "device" not in roles or names_two_devices(table):
        return Match.NONE
    has_ends = bool(roles.keys() & {"end", "duration"})
    if "ap" not in roles:  # Reading it will then ask which column that is.
        are_sessions = has_ends and "start" in roles and not has_coordinates(table)
        return Match.LIKELY if are_sessions and _is_alone(table, roles["device"]) else Match.NONE
    if not has_ends:
        return Match.NONE if has_coordinates(table) else Match.LIKELY
    return Match.TITLED if opened.settings.range is None else Match.LIKELY


def _is_alone(table: Table, column: int) -> bool:
    """Return whether no other column has these devices in it."""
    device = Profile.of(table, column)
    return not any(device.overlap(other) for other in profiles(table) if other is not device)


def read(opened: Opened) -> Trace:
    """Return when two devices were at the same access point."""
    table = opened.table
    required = ["device", "ap", "start"]
    orders = ["device ap start end"]
    roles = find_roles(table, VOCABULARY, required, orders, of_events=True, correct=_consistent)
    if table.names[roles["ap"]].word == "calledstationid":  # One access point has several SSIDs.
        table.rewrite(roles["ap"], table.text(roles["ap"]).str.replace(_MAC_AND_NETWORK, "$1"))
    ids, (device,) = table.labels(roles["device"])
    leaves = _leaves(table, roles)
    if leaves.any():  # Such a row need not say where.
        table.rewrite(roles["ap"], _replaced(table.text(roles["ap"]), leaves, pl.lit("-")))
    places, (place,) = table.labels(roles["ap"])
    start, end = _times(opened, roles, device, leaves, "To limit that, give --max-gap 2h.")
    if len(ids) == len(table) >= MANY_ROWS:
        warn(f"{table.name}: every row has another device. Are they sessions?", DoubtWarning)
    if len(places) == len(table) > 1:
        warn(f"{table.name}: every row has another access point, so nobody meets.", DoubtWarning)

    keep_where(table)
    chosen = chosen_devices(opened.settings.only, ids, table.name)
    table.kept &= chosen[device]
    kept = _finish(table, roles, start, end)
    device, place, start, end = device[kept], place[kept], start[kept], end[kept]
    trace = at_same_place(ids, device, place, start, end)
    if not opened.settings.keep_access_points:
        return among_rows(trace, np.flatnonzero(chosen))
    trace = _with_access_points(trace, places, device, place, start, end)
    is_access_point = np.ones(len(trace.ids) - len(ids), np.bool_)
    return among_rows(trace, np.flatnonzero(np.append(chosen, is_access_point)))


def read_wifi(opened: Opened) -> Stays:
    """Return when each device was at any access point."""
    table = opened.table
    orders = ["device start end", "device ap start end"]
    is_titled = "start" in table.match(VOCABULARY, of_events=True)
    required = ["device", "start"] if is_titled else ["device", "start", "end"]
    roles = find_roles(table, VOCABULARY, required, orders, of_events=True, correct=_consistent)
    ids, (device,) = table.labels(roles["device"])
    start, end = _times(opened, roles, device, _leaves(table, roles), "Give each stay its end.")
    kept = _finish(table, roles, start, end)
    return Stays.of(ids, device[kept], start[kept], end[kept])


def _times(
    opened: Opened, roles: dict[str, int], device: Ints, leaves: Bools, remedy: str
) -> tuple[Floats, Floats]:
    """Return each row's start and end, and set the rows of departures aside.

    Args:
        remedy: For stays that nothing ends.
    """
    table = opened.table
    start, end = _stays(table, roles, has_departures=bool(leaves.any()))
    end = _closed(opened, device, start, end, leaves, remedy)
    table.kept &= ~leaves
    return start, end


def _finish(table: Table, roles: dict[str, int], start: Floats, end: Floats) -> Bools:
    """Return which rows are stays."""
    table.drop_backward(end < start, roles.get("end", roles.get("duration", 0)), "stay")
    table.finish()
    return table.kept


def _consistent(table: Table, roles: dict[str, int]) -> dict[str, int]:
    """Of several columns with the title of a start, take one that fits the end and the duration."""
    if not roles.keys() >= {"end", "duration"}:
        return roles
    end, duration = (Profile.of(table, roles[role]).values for role in ("end", "duration"))

    def adds_up(table: Table, start: int) -> bool:
        error = np.abs(end - Profile.of(table, start).values - duration)
        return bool((error <= duration / 10).mean() > 0.5)

    return roles | {"start": best_candidate(table, VOCABULARY["start"], roles["start"], adds_up)}


def _with_access_points(
    trace: Trace, places: Sequence[str], device: Ints, place: Ints, start: Floats, end: Floats
) -> Trace:
    """Return the trace with each stay as a contact with its access point."""
    used, place = np.unique(place, return_inverse=True)
    names = [f"ap:{places[k]}" for k in used.tolist()]
    shared = sorted(set(names) & set(trace.ids))
    if shared:
        raise InputError(f"{listing(shared)} would name both a device and an access point.")
    return assemble(
        [*trace.ids, *names],
        np.append(trace.a, device),
        np.append(trace.b, len(trace.ids) + place),
        np.append(trace.start, start),
        np.append(trace.end, end),
    )


def _leaves(table: Table, roles: dict[str, int]) -> Bools:
    """Mark the rows of a log of events that tell of a departure."""
    is_moment = table.names[roles["start"]].word in TIME
    if "event" not in roles or "end" in roles or ("duration" in roles and not is_moment):
        return np.zeros(len(table), dtype=np.bool_)
    return table.words(roles["event"]).str.contains(_LEAVES).to_numpy()


def _replaced(cells: pl.Series, rows: Bools, others: pl.Series | pl.Expr) -> pl.Series:
    return pl.select(pl.when(pl.Series(rows)).then(others).otherwise(cells)).to_series()


def _stays(table: Table, roles: dict[str, int], has_departures: bool) -> tuple[Floats, Floats]:
    """Return each row's start and end. The end is NaN where the row does not say."""
    unsaid = np.ones(len(table), dtype=np.bool_)
    if "end" in roles:
        unsaid = _fill_blanks(table, roles["end"], table.text(roles["start"]))
    times = read_times(table, [roles[role] for role in ("start", "end") if role in roles])
    start = times.columns[0]
    end = np.where(unsaid, np.nan, times.columns[-1])
    if "duration" in roles and unsaid.any() and not has_departures:
        is_dated = table.has_dates(roles["duration"])
        blank = _fill_blanks(table, roles["duration"], pl.lit("0:00" if is_dated else "0"))
        lasted = start + read_durations(table, roles["duration"], times.unit)
        end = np.where(unsaid & ~blank, lasted, end)
    return start, end


def _fill_blanks(table: Table, column: int, stand_in: pl.Series | pl.Expr) -> Bools:
    """Put something that parses in the cells of open sessions, and return which those are."""
    blank = table.words(column).str.contains(_STILL_OPEN).to_numpy()
    if blank.any():
        table.rewrite(column, _replaced(table.text(column), blank, stand_in))
    return blank


def _closed(
    opened: Opened, device: Ints, start: Floats, end: Floats, leaves: Bools, remedy: str
) -> Floats:
    """End each open stay at its device's next row, or else with the log, and within --max-gap."""
    table = opened.table
    is_open = np.isnan(end) & table.kept & ~leaves
    if not is_open.any():
        return end
    rows = np.flatnonzero(table.kept)
    rows = rows[np.lexsort((~leaves[rows], start[rows], device[rows]))]
    has_next = device[rows[:-1]] == device[rows[1:]]
    following = np.full(len(table), np.fmax(start, end)[rows].max())
    following[rows[:-1][has_next]] = start[rows[1:][has_next]]

    opened.used_settings.add("max_gap")
    if opened.settings.max_gap is not None:
        following = np.minimum(following, start + opened.settings.max_gap)
    elif not leaves.any():
        warn(
            f"{table.name}: {plural(int(is_open.sum()), 'stay')} with no end. Each lasts until "
            f"its device's next association, or the log's end. {remedy}"
        )
    return np.where(is_open, following, end)


LAYOUT = Layout("associations", "an association log", Holds.STAYS, fit, read, VOCABULARY)
WIFI = Layout("wifi", "times on Wi-Fi", Holds.WIFI, always_possible, read_wifi, VOCABULARY)

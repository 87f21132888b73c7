"""Who was where and when, from rows that tell of arrivals, departures or whole stays.

A device visits an access point. In the same way, an address visits the device that leases it.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from d2dcache.mobility.proximity import at_same_place
from d2dcache.mobility.stays import Stays
from d2dcache.mobility.trace import Trace, assemble, sort_by_pair, sort_whole
from d2dcache.model.logs import Requests
from d2dcache.support.addresses import in_spelling_of
from d2dcache.support.arrays import Bools, Floats, Ints, positions, stated_or
from d2dcache.support.errors import InputError
from d2dcache.support.labels import joined_addresses, joined_labels
from d2dcache.support.text import listing

# What a row tells: that a stay begins, goes on or ends, or that all stays at its place end.
ARRIVAL, UPDATE, DEPARTURE, RESET = range(4)
SLACK = 600.0  # Seconds. A session's duration may leave out its idle timeout.


class Visits(NamedTuple):
    """`visitor` and `place` are each row's positions in `visitors` and `places`."""

    visitors: Sequence[str]
    places: Sequence[str]
    visitor: Ints
    place: Ints
    start: Floats
    end: Floats

    def among(self, chosen: Bools) -> "Visits":
        """Return the visits of the marked visitors."""
        kept = chosen[self.visitor]
        visitors = [self.visitors[k] for k in np.flatnonzero(chosen).tolist()]
        visitor = (np.cumsum(chosen) - 1)[self.visitor[kept]]
        return Visits(
            visitors, self.places, visitor, self.place[kept], self.start[kept], self.end[kept]
        )


def joined_visits(parts: Sequence[Visits]) -> Visits:
    """Return the visits of several logs, which may spell an address in different ways."""
    if len(parts) == 1:
        return parts[0]
    visitors, visitor = joined_addresses((part.visitors, part.visitor) for part in parts)
    places, place = joined_addresses((part.places, part.place) for part in parts)
    start = np.concatenate([part.start for part in parts])
    end = np.concatenate([part.end for part in parts])
    return Visits(visitors, places, visitor, place, start, end)


class SessionRows(NamedTuple):
    """A log's rows. A `place` or `session` is −1, and an `end` or `lasted` NaN, where one has none.

    Attributes:
        lasted: The seconds before an update or a departure for which its session had lasted.
    """

    kind: Ints
    visitor: Ints
    place: Ints
    session: Ints
    start: Floats
    end: Floats
    lasted: Floats

    def select(self, rows: Ints | Bools) -> "SessionRows":
        """Return some of them."""
        return SessionRows._make(column[rows] for column in self)


def spans_of(rows: SessionRows, until: float) -> tuple[Floats, Floats]:
    """Return the start and end of each row's stay. The end is NaN for a row that is no stay.

    A stay with no end of its own lasts until its visitor's next row, a reset of its place, or else
    `until`. An update or a departure that is the first of its session also tells when that began.
    """
    order = _in_turn(rows)
    own = rows.select(order)
    chain = _Sessions(own)
    leaves, reports = own.kind == DEPARTURE, own.kind != ARRIVAL
    begins = ~reports | (chain.opens & ~leaves)
    is_late = chain.is_over | _is_from_elsewhere(own, begins)
    looks_back = reports & chain.opens & ~np.isnan(own.lasted)
    is_stay = (looks_back | ~(leaves | is_late)) & (own.place >= 0)

    limits = _next_times(own, ~is_late, until), _next_resets(own, rows), chain.stated_ends()
    open_end = np.where(leaves | chain.is_instant, own.start, np.fmin.reduce(limits))
    start, end = rows.start.copy(), np.full(len(rows.start), np.nan)
    start[order] = np.where(looks_back, own.start - own.lasted, own.start)
    end[order[is_stay]] = stated_or(own.end, open_end)[is_stay]
    return start, end


class _Sessions:
    """How each row, in order of visitor and time, relates to the one before it in its session.

    Without ids, that is the visitor's last row, and surely of the same session only at one place.

    Attributes:
        is_over: Whether it is a repeated or delayed report of a session that has ended.
        opens: Whether it is the first row of its session.
        is_instant: Whether its session has no length, so that the departure sorts before it.
    """

    def __init__(self, rows: SessionRows) -> None:
        self._rows = rows
        self._before = _previous_with(rows.session, rows.visitor)
        self._earlier = earlier = rows.select(self._before)
        is_first, has_id = self._before < 0, rows.session >= 0
        is_same_session = ~is_first & (has_id | (earlier.place == rows.place))
        has_left = ~is_first & (earlier.kind == DEPARTURE)
        self._goes_on = is_same_session & ~has_left

        follows_own_end = is_same_session & has_left
        began_earlier = rows.start - rows.lasted < earlier.start - 1  # Clocks round to seconds.
        self.is_over = follows_own_end & (rows.kind != ARRIVAL) & (has_id | began_earlier)
        self.opens = (is_first | has_left) & ~self.is_over
        ended_nothing = self.opens[self._before] & ~(earlier.lasted > 0)
        self.is_instant = follows_own_end & ended_nothing & (earlier.start == rows.start)

    def stated_ends(self) -> Floats:
        """Return the end of each row's session by its duration, if the departure is long after."""
        rows, earlier = self._rows, self._earlier
        stated = earlier.start + (rows.lasted - np.nan_to_num(earlier.lasted)).clip(min=0)
        is_overdue = self._goes_on & (rows.kind == DEPARTURE) & (rows.start > stated + SLACK)
        ends = np.full(len(stated), np.nan)
        ends[self._before[is_overdue]] = stated[is_overdue]
        return ends


def _in_turn(rows: SessionRows) -> Ints:
    """Order all rows but resets by visitor, time, and then departures, open stays, closed ones."""
    visitor, order = sort_by_pair(rows.visitor + 1, rows.start)  # A reset's is −1.
    is_new_moment = (np.diff(visitor) != 0) | (np.diff(rows.start[order]) != 0)
    moment = np.append(0, np.cumsum(is_new_moment))
    turn = np.select([rows.kind == DEPARTURE, np.isnan(rows.end)], [0, 1], 2)
    by_moment_and_turn = sort_whole(3 * moment + turn[order])[1]  # A moment has three turns.
    order = order[by_moment_and_turn]
    return np.asarray(order[rows.kind[order] != RESET])


def _previous_with(key: Ints, visitor: Ints) -> Ints:
    """Return the last row before each with its key and visitor, or −1. Visitors are sorted."""
    keys, order = sort_whole(key + 1)  # It takes no −1.
    follows = (np.diff(keys) == 0) & (np.diff(visitor[order]) == 0)
    previous = np.full(len(key), -1)
    previous[order[1:][follows]] = order[:-1][follows]
    return previous


def _is_from_elsewhere(rows: SessionRows, begins: Bools) -> Bools:
    """Mark the reports from a session, and the departures from a place, that a visitor has left."""
    current = np.maximum.accumulate(np.where(begins, np.arange(len(begins)), 0))
    has_arrived = begins[current] & (rows.visitor[current] == rows.visitor)
    is_elsewhere = rows.session != rows.session[current]
    lacks_session = (rows.session < 0) | (rows.session[current] < 0)
    if lacks_session.any():
        # Some controllers log no roaming, so another place alone proves nothing.
        leaves = rows.kind == DEPARTURE
        before = _previous_with(rows.place, rows.visitor)
        was_there = leaves & (before >= 0) & ~leaves[before]
        has_moved = was_there & (rows.place != rows.place[current])
        is_elsewhere = np.where(lacks_session, has_moved, is_elsewhere)
    return np.asarray(has_arrived & is_elsewhere)


def _next_times(rows: SessionRows, counts: Bools, otherwise: float) -> Floats:
    """Return the time of each visitor's next row among those that count."""
    counted = np.flatnonzero(counts)
    following = np.append(counted, -1)[np.cumsum(counts)]
    has_next = (following >= 0) & (rows.visitor[following] == rows.visitor)
    return np.where(has_next, rows.start[following], otherwise)


def _next_resets(rows: SessionRows, every: SessionRows) -> Floats:
    """Return when each row's place is next reset, or NaN."""
    resets = every.select(every.kind == RESET)
    if not len(resets.kind):
        return np.full(len(rows.kind), np.nan)
    # Each reset closes a stretch that began with the place's last one.
    place, order = sort_by_pair(resets.place + 1, resets.start)
    closes = resets.start[order]
    is_places_first = np.diff(place, prepend=-1) != 0
    opens = np.where(is_places_first, -np.inf, np.roll(closes, 1))
    stretch = Stays((), place - 1, opens, closes).at(rows.place, rows.start)
    return np.where(stretch >= 0, closes[stretch], np.nan)


def meetings(visits: Visits, with_places: bool) -> Trace:
    """Return when two visitors were at the same place.

    Args:
        with_places: Whether to add each visit as a contact with a device named ap:PLACE.
    """
    trace = at_same_place(visits.visitors, visits.visitor, visits.place, visits.start, visits.end)
    if not with_places:
        return trace
    used, place = np.unique(visits.place, return_inverse=True)
    names = [f"ap:{visits.places[k]}" for k in used.tolist()]
    shared = sorted(set(names) & set(trace.ids))
    if shared:
        raise InputError(f"{listing(shared)} would name both a device and an access point.")
    return assemble(
        [*trace.ids, *names],
        np.append(trace.a, visits.visitor),
        np.append(trace.b, len(trace.ids) + place),
        np.append(trace.start, visits.start),
        np.append(trace.end, visits.end),
    )


def given_to_holders(log: Requests, leases: Visits) -> tuple[Requests, Bools]:
    """Return a timed log with each address's holder as the device, and which rows found one.

    A lease holds from its start until its end, or until the next lease of its address. A request
    that finds no holder keeps its address.
    """
    assert log.time is not None
    address, order = sort_by_pair(leases.visitor, leases.start)
    held = Stays(tuple(leases.visitors), address, leases.start[order], leases.end[order])
    asking = positions(in_spelling_of(log.devices, leases.visitors), leases.visitors)
    lease = held.at(asking[log.device], log.time)
    is_held = lease >= 0
    codes = np.where(is_held, len(log.devices) + leases.place[order][lease], log.device)
    devices, device = joined_labels([([*log.devices, *leases.places], codes)])
    return replace(log, devices=devices, device=device).compact_devices(), is_held

"""Who was where and when, from rows that tell of arrivals, departures or whole stays.

A device visits an access point. In the same way, an address visits the device that leases it.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import polars as pl

from d2dcache.mobility.proximity import at_same_place
from d2dcache.mobility.stays import Stays
from d2dcache.mobility.trace import Trace, assemble, sort_by_pair
from d2dcache.model.logs import Requests
from d2dcache.support.addresses import in_spelling_of
from d2dcache.support.arrays import Bools, Floats, Ints, positions
from d2dcache.support.errors import InputError
from d2dcache.support.labels import joined_addresses, joined_labels
from d2dcache.support.text import listing

# What a row tells: that a stay begins, goes on or ends, or that all stays at its place end.
ARRIVAL, UPDATE, DEPARTURE, RESET = range(4)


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


def stays_of_events(events: pl.DataFrame, until: float) -> pl.DataFrame:
    """Return the rows that are stays, each with its `start` and `end`.

    A stay with no end of its own lasts until its visitor's next row, a reset of its place, or else
    `until`. An update or departure that opens its session also tells of the time that it `lasted`.

    Args:
        events: `row`, `kind`, `visitor`, `place`, `session`, `start`, `end` and `lasted`. All but
            the first two and the start may be null.
    """
    kind, start = pl.col("kind"), pl.col("start")
    leaves = kind == DEPARTURE
    resets = events.filter(kind == RESET).select("place", reset="start").sort("reset")
    # Of two rows at one moment, the departure is from the stay before.
    events = events.filter(kind != RESET).sort(start, ~leaves, "row")
    events = events.join_asof(
        resets,
        left_on="start",
        right_on="reset",
        by="place",
        strategy="forward",
        allow_exact_matches=False,
        check_sortedness=False,
    )
    events = events.with_columns(ends_stay=~_is_late_departure(events))
    next_row = pl.when("ends_stay").then(start).backward_fill().shift(-1).over("visitor")
    ends_at_once = pl.col("session").is_not_null() & leaves.any().over("session", "start")
    open_end = pl.when(ends_at_once | leaves).then(start).otherwise(next_row)
    end = pl.col("end").fill_null(pl.min_horizontal(open_end, "reset", pl.lit(until)))

    opens_session = leaves.shift(fill_value=True).over("visitor", "session")
    looks_back = (kind != ARRIVAL) & opens_session & pl.col("lasted").is_not_null()
    began = pl.when(looks_back).then(start - pl.col("lasted")).otherwise(start)
    is_stay = (~leaves | looks_back) & pl.col("place").is_not_null()
    stays = events.select("row", "visitor", "place", start=began, end=end, is_stay=is_stay)
    return stays.filter("is_stay").sort("row")


def _is_late_departure(events: pl.DataFrame) -> pl.Series:
    """Mark the departures from a session or a place that the visitor has already left."""
    leaves = pl.col("kind") == DEPARTURE

    def is_elsewhere(key: str) -> pl.Expr:
        current = pl.when(~leaves).then(key).forward_fill().over("visitor")
        return pl.col(key) != current

    # Some controllers log no roaming, so another place alone proves nothing.
    was_there = (~leaves).shift(fill_value=False).over("visitor", "place")
    is_late = is_elsewhere("session").fill_null(is_elsewhere("place") & was_there)
    return events.select(leaves & is_late.fill_null(False)).to_series()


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

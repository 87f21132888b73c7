"""Contacts from other evidence: positions within a range, and stays at the same access point."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from d2dcache.mobility.trace import Trace, assemble, sort_by_pair
from d2dcache.support.arrays import Floats, Ints
from d2dcache.support.limits import check_memory
from d2dcache.support.units import HOUR

EARTH_RADIUS = 6_371_008.8
_BATCH = 20_000


class Fixes(NamedTuple):
    """Where devices were: `place` has a row of coordinates, in metres, for each fix."""

    ids: Sequence[str]
    device: Ints
    time: Floats
    place: Floats


class _Legs(NamedTuple):
    """Straight moves at a steady speed. A lone fix is a leg of no duration."""

    device: Ints
    start: Floats
    end: Floats
    origin: Floats
    velocity: Floats

    def at(self, legs: Ints, time: Floats) -> Floats:
        return self.origin[legs] + self.velocity[legs] * (time - self.start[legs])[:, None]


def on_earth(latitude: Floats, longitude: Floats) -> Floats:
    """Return points in space. At radio range, a chord of the Earth is as long as its arc."""
    north, east = np.radians(latitude), np.radians(longitude)
    around = EARTH_RADIUS * np.cos(north)
    return np.column_stack(
        [around * np.cos(east), around * np.sin(east), EARTH_RADIUS * np.sin(north)]
    )


def usual_gap(fixes: Fixes) -> float:
    """Return the longest gap to interpolate across by default: ten usual steps, an hour at most."""
    device, order = sort_by_pair(fixes.device, fixes.time)
    steps = np.diff(fixes.time[order])[np.diff(device) == 0]
    return min(10 * float(np.median(steps[steps > 0])), HOUR) if steps.any() else 0.0


def within_range(fixes: Fixes, distance: float, max_gap: float) -> Trace:
    """Return exactly when devices, moving straight from fix to fix, were at most `distance` apart.

    A device is nowhere during a gap of more than `max_gap` seconds between its fixes.
    """
    legs = _legs(fixes, max_gap)
    duration, speed = legs.end - legs.start, np.linalg.norm(legs.velocity, axis=1)
    # Legs are cut into pieces so short that two in range have their midpoints near each other.
    extent = np.sort(np.subtract(*np.quantile(fixes.place, [0.95, 0.05], axis=0)))[-2:]
    stride = max(
        distance, np.sqrt(extent.prod() / len(fixes.ids)) / 2, (speed * duration).mean() / 16, 1e-3
    )
    slab = min(
        duration.mean() or 1.0,
        stride * duration.sum() / (speed @ duration) if speed.any() else np.inf,
    )
    zero = legs.start.min() - slab / np.pi  # No slab then ends on a round time.
    first, last = ((times - zero) // slab for times in (legs.start, legs.end))
    check_memory(
        120 * (last - first + 1 + speed * duration / stride).sum(),
        "Following these tracks",
        "Split them.",
    )
    leg, step = _spread((last - first + 1).astype(np.int64))
    number = first[leg] + step
    start, end = (
        np.maximum(zero + number * slab, legs.start[leg]),
        np.minimum(zero + (number + 1) * slab, legs.end[leg]),
    )
    parts = np.ceil(speed[leg] * (end - start) / (1.5 * stride)).clip(1).astype(np.int64)
    piece, step = _spread(parts)
    middle = start[piece] + (end - start)[piece] * (step + 0.5) / parts[piece]
    order = np.argsort(number[piece], kind="stable")
    leg, number, middle = leg[piece][order], number[piece][order], middle[order]

    radius, found = (distance + 1.5 * stride) * (1 + 1e-9), []
    cuts = np.unique(np.searchsorted(number, [*number[::_BATCH], np.inf]))
    for batch in map(slice, cuts[:-1], cuts[1:]):
        apart = (
            2 * radius * (number[batch] - number[batch][0])
        )  # Keeps slabs out of each other's reach.
        tree = KDTree(
            np.column_stack([apart, legs.at(leg[batch], middle[batch])]), balanced_tree=False
        )
        one, other = leg[batch][tree.query_pairs(radius, output_type="ndarray").T]
        found.append(_encounters(legs, one, other, distance))
        check_memory(
            120 * sum(len(part[0]) for part in found),
            "This many contacts",
            "Use a smaller --range.",
        )
    a, b, opens, closes = (np.concatenate(column) for column in zip(*found, strict=True))
    return assemble(fixes.ids, a, b, opens.round(6), closes.round(6))


def _spread(counts: Ints) -> tuple[Ints, Ints]:
    """Return each index as often as its count says, and 0, 1, … beside its repeats."""
    index = np.repeat(np.arange(len(counts)), counts)
    return index, np.arange(len(index)) - (np.cumsum(counts) - counts)[index]


def _legs(fixes: Fixes, max_gap: float) -> _Legs:
    device, order = sort_by_pair(fixes.device, fixes.time)
    time, place = fixes.time[order], fixes.place[order]
    step = np.diff(time)
    joined = (np.diff(device) == 0) & (step > 0) & (step <= max_gap)
    first = np.flatnonzero(np.append(joined, False) | ~np.append(False, joined))
    last = first + np.append(joined, False)[first]
    velocity = (place[last] - place[first]) / np.where(last > first, time[last] - time[first], 1.0)[
        :, None
    ]
    return _Legs(device[first], time[first], time[last], place[first], velocity)


def _encounters(
    legs: _Legs, one: Ints, other: Ints, distance: float
) -> tuple[Ints, Ints, Floats, Floats]:
    """Return the devices and times of those pairs of legs that come within the distance."""
    start, end = (
        np.maximum(legs.start[one], legs.start[other]),
        np.minimum(legs.end[one], legs.end[other]),
    )
    both = (start <= end) & (legs.device[one] != legs.device[other])
    one, other, start, end = one[both], other[both], start[both], end[both]
    offset, drift = (
        legs.at(one, start) - legs.at(other, start),
        legs.velocity[one] - legs.velocity[other],
    )
    rate = (drift**2).sum(axis=1)
    closest = -(offset * drift).sum(axis=1) / np.where(rate > 0, rate, 1.0)
    slack = distance**2 - ((offset + drift * closest[:, None]) ** 2).sum(axis=1)
    half = np.sqrt(np.divide(slack.clip(0), rate, out=np.full(len(rate), np.inf), where=rate > 0))
    opens, closes = (
        np.maximum(start + closest - half, start),
        np.minimum(start + closest + half, end),
    )
    met = (slack >= 0) & (opens <= closes)
    return legs.device[one[met]], legs.device[other[met]], opens[met], closes[met]


def at_same_place(
    ids: Sequence[str], device: Ints, place: Ints, start: Floats, end: Floats
) -> Trace:
    """Return when two devices were at the same place, such as an access point."""
    place, order = sort_by_pair(place, start)
    device, start, end = device[order], start[order], end[order]
    # Complex numbers sort by place and then by time.
    later = (
        np.searchsorted(place + 1j * start, place + 1j * end, side="right")
        - np.arange(len(place))
        - 1
    )
    check_memory(
        150 * later.sum(),
        f"Pairing {later.sum():,} overlapping stays",
        "Use --only, or split the log.",
    )
    one, step = _spread(later)
    other = one + step + 1
    return assemble(ids, device[one], device[other], start[other], np.minimum(end[one], end[other]))

"""Contacts from other evidence: positions within a range, and stays at the same access point."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from d2dcache.mobility.trace import Trace, assemble, sort_by_pair
from d2dcache.support.arrays import Floats, Ints
from d2dcache.support.limits import check_memory
from d2dcache.support.units import HOUR

EARTH_RADIUS = 6_371_008.8
_BATCH = 20_000
_LONGEST_PIECE = 1.5  # In strides.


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

    @property
    def duration(self) -> Floats:
        return self.end - self.start

    @property
    def speed(self) -> Floats:
        return np.asarray(np.linalg.norm(self.velocity, axis=1))

    def at(self, legs: Ints, time: Floats) -> Floats:
        return self.origin[legs] + self.velocity[legs] * (time - self.start[legs])[:, None]


class _Pieces(NamedTuple):
    """Short parts of legs, in order of the slab of time that each lies in."""

    leg: Ints
    slab: Floats
    middle: Floats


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
    if not steps.any():
        return 0.0
    usual_step = float(np.median(steps[steps > 0]))
    return min(10 * usual_step, HOUR)


def within_range(fixes: Fixes, distance: float, max_gap: float) -> Trace:
    """Return exactly when devices, moving straight from fix to fix, were at most `distance` apart.

    A device is nowhere during a gap of more than `max_gap` seconds between its fixes.
    """
    from scipy.spatial import KDTree  # It is slow to import, and only positions need it.

    legs = _legs(fixes, max_gap)
    stride = _stride(fixes, legs, distance)
    pieces = _pieces(legs, stride)
    radius = (distance + _LONGEST_PIECE * stride) * (1 + 1e-9)
    cuts = np.unique(np.searchsorted(pieces.slab, [*pieces.slab[::_BATCH], np.inf]))
    found = []
    count = 0
    for batch in map(slice, cuts[:-1], cuts[1:]):
        leg, slab = pieces.leg[batch], pieces.slab[batch]
        apart = 2 * radius * (slab - slab[0])  # Keeps slabs out of each other's reach.
        points = np.column_stack([apart, legs.at(leg, pieces.middle[batch])])
        near = KDTree(points, balanced_tree=False).query_pairs(radius, output_type="ndarray")
        found.append(_encounters(legs, leg[near[:, 0]], leg[near[:, 1]], distance))
        count += len(found[-1][0])
        check_memory(120 * count, "This many contacts", "Use a smaller --range.")
    a, b, opens, closes = (np.concatenate(column) for column in zip(*found, strict=True))
    return assemble(fixes.ids, a, b, opens.round(6), closes.round(6))


def _stride(fixes: Fixes, legs: _Legs, distance: float) -> float:
    """Return a length for pieces: no finer than the range, or than the devices are spaced."""
    high, low = np.quantile(fixes.place, [0.95, 0.05], axis=0)
    area = np.sort(high - low)[-2:].prod()
    spacing = np.sqrt(area / len(fixes.ids))
    usual_leg = (legs.speed * legs.duration).mean()
    return float(max(distance, spacing / 2, usual_leg / 16, 1e-3))


def _pieces(legs: _Legs, stride: float) -> _Pieces:
    """Cut legs so short that two in range have their midpoints near each other, in one slab."""
    duration, speed = legs.duration, legs.speed
    time_for_a_stride = stride * duration.sum() / (speed @ duration) if speed.any() else np.inf
    thickness = min(duration.mean() or 1.0, time_for_a_stride)
    zero = legs.start.min() - thickness / np.pi  # No slab then ends on a round time.
    first = (legs.start - zero) // thickness
    slabs = (legs.end - zero) // thickness - first + 1
    needed = 120 * (slabs + speed * duration / stride).sum()
    check_memory(needed, "Following these tracks", "Split them.")

    leg, step = _spread(slabs.astype(np.int64))
    slab = first[leg] + step
    start = np.maximum(zero + slab * thickness, legs.start[leg])
    end = np.minimum(zero + (slab + 1) * thickness, legs.end[leg])
    travelled = speed[leg] * (end - start)
    parts = np.ceil(travelled / (_LONGEST_PIECE * stride)).clip(1).astype(np.int64)
    piece, step = _spread(parts)
    middle = start[piece] + (end - start)[piece] * (step + 0.5) / parts[piece]
    order = np.argsort(slab[piece], kind="stable")
    return _Pieces(leg[piece][order], slab[piece][order], middle[order])


def _spread(counts: Ints) -> tuple[Ints, Ints]:
    """Return each index as often as its count says, and 0, 1, … beside its repeats."""
    index = np.repeat(np.arange(len(counts)), counts)
    return index, np.arange(len(index)) - (np.cumsum(counts) - counts)[index]


def _legs(fixes: Fixes, max_gap: float) -> _Legs:
    device, order = sort_by_pair(fixes.device, fixes.time)
    time, place = fixes.time[order], fixes.place[order]
    step = np.diff(time)
    joined = (np.diff(device) == 0) & (step > 0) & (step <= max_gap)
    goes_on, is_reached = np.append(joined, False), np.append(False, joined)
    first = np.flatnonzero(goes_on | ~is_reached)
    last = first + goes_on[first]
    duration = np.where(last > first, time[last] - time[first], 1.0)
    velocity = (place[last] - place[first]) / duration[:, None]
    return _Legs(device[first], time[first], time[last], place[first], velocity)


def _encounters(
    legs: _Legs, one: Ints, other: Ints, distance: float
) -> tuple[Ints, Ints, Floats, Floats]:
    """Return the devices and times of those pairs of legs that come within the distance."""
    start = np.maximum(legs.start[one], legs.start[other])
    end = np.minimum(legs.end[one], legs.end[other])
    both = (start <= end) & (legs.device[one] != legs.device[other])
    one, other, start, end = one[both], other[both], start[both], end[both]
    offset = legs.at(one, start) - legs.at(other, start)
    drift = legs.velocity[one] - legs.velocity[other]
    rate = (drift**2).sum(axis=1)
    closest = -(offset * drift).sum(axis=1) / np.where(rate > 0, rate, 1.0)
    slack = distance**2 - ((offset + drift * closest[:, None]) ** 2).sum(axis=1)
    half = np.sqrt(np.divide(slack.clip(0), rate, out=np.full(len(rate), np.inf), where=rate > 0))
    opens = np.maximum(start + closest - half, start)
    closes = np.minimum(start + closest + half, end)
    met = (slack >= 0) & (opens <= closes)
    return legs.device[one[met]], legs.device[other[met]], opens[met], closes[met]


def at_same_place(
    ids: Sequence[str], device: Ints, place: Ints, start: Floats, end: Floats
) -> Trace:
    """Return when two devices were at the same place, such as an access point."""
    place, order = sort_by_pair(place, start)
    device, start, end = device[order], start[order], end[order]
    # Complex numbers sort by place and then by time.
    begun_by_its_end = np.searchsorted(place + 1j * start, place + 1j * end, side="right")
    later = begun_by_its_end - np.arange(len(place)) - 1
    check_memory(
        150 * later.sum(),
        f"Pairing {later.sum():,} overlapping stays",
        "Use --only, or split the log.",
    )
    one, step = _spread(later)
    other = one + step + 1
    return assemble(ids, device[one], device[other], start[other], np.minimum(end[one], end[other]))

"""For how much of a window a device would get a file in time, computed exactly.

Let U be the union of a device's contacts with the file's holders, and T the deadline. A request at
t is served if U meets [t, t + T], or, where the transfer needs some seconds, if it spends that long
in [t, t + T]. Either way the served t form a union of intervals, whose length is measured.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from d2dcache.mobility.trace import Trace, by_time, select
from d2dcache.mobility.window import Window
from d2dcache.support.arrays import Floats, Ints, Sparse
from d2dcache.support.compilation import kernel


class Encounters(NamedTuple):
    """Each device's contacts by their start: those of device i are first[i] to first[i + 1]."""

    first: Ints
    partner: Ints
    start: Floats
    end: Floats

    @classmethod
    def of(cls, trace: Trace, window: Window, deadline: float) -> "Encounters":
        """Return the contacts that could serve a request made in the window."""
        near = select(trace, window.overlaps(trace.start - deadline, trace.end))
        order = by_time(near.start)
        a, b = (side[order].astype(np.int32, copy=False) for side in (near.a, near.b))
        return cls(*_by_device(len(trace.ids), a, b, near.start[order], near.end[order]))


def coverage(
    encounters: Encounters, placement: Sparse, window: Window, deadline: float, needs: Floats
) -> Sparse:
    """Return, for each device and file, the share of the window in which a request is served.

    Args:
        placement: Devices × files. A device's own files are always served.
        needs: Per file, the seconds with holders that a transfer takes.
    """
    edges = window.edges
    passed = np.append(0.0, np.cumsum(np.diff(edges) * (np.arange(len(edges) - 1) % 2 == 0)))
    first, files, shares = _cover(
        encounters,
        placement.indptr.astype(np.int64),
        placement.indices.astype(np.int32),
        np.array(needs, dtype=np.float64),
        float(deadline),
        edges,
        passed / passed[-1],
    )
    met = sparse.csr_array((np.minimum(shares, 1.0), files, first), shape=placement.shape)
    met.sort_indices()
    return met.maximum(placement)


@kernel
def _by_device(
    devices: int, a: Ints, b: Ints, start: Floats, end: Floats
) -> tuple[Ints, Ints, Floats, Floats]:
    first = np.zeros(devices + 2, np.int64)
    for c in range(len(a)):
        first[a[c] + 2] += 1
        first[b[c] + 2] += 1
    for i in range(devices):
        first[i + 2] += first[i + 1]
    partner = np.empty(2 * len(a), np.int32)
    starts, ends = np.empty(2 * len(a)), np.empty(2 * len(a))
    for c in range(len(a)):
        for i, j in ((a[c], b[c]), (b[c], a[c])):
            place = first[i + 1]
            partner[place], starts[place], ends[place] = j, start[c], end[c]
            first[i + 1] += 1
    return first[:-1], partner, starts, ends


@kernel
def _cover(
    met: Encounters,
    held_first: Ints,
    held: Ints,
    needs: Floats,
    deadline: float,
    edges: Floats,
    passed: Floats,
) -> tuple[Ints, Ints, Floats]:
    devices = len(met.first) - 1
    longest = total = 0
    for i in range(devices):
        offered = 0
        for c in range(met.first[i], met.first[i + 1]):
            offered += held_first[met.partner[c] + 1] - held_first[met.partner[c]]
        longest, total = max(longest, offered), total + min(offered, len(needs))
    first = np.zeros(devices + 1, np.int64)
    files, shares = np.empty(total, np.int32), np.empty(total)
    # Each file's U lies in starts and ends, from low[f] to high[f].
    starts, ends = np.empty(longest), np.empty(longest)
    low, high = np.zeros(len(needs), np.int64), np.zeros(len(needs), np.int64)
    found = 0
    for i in range(devices):
        for c in range(met.first[i], met.first[i + 1]):
            for f in held[held_first[met.partner[c]] : held_first[met.partner[c] + 1]]:
                if high[f] == 0:
                    files[found] = f
                    found += 1
                high[f] += 1
        taken = 0
        for f in files[first[i] : found]:
            low[f], high[f], taken = taken, taken, taken + high[f]
        for c in range(met.first[i], met.first[i + 1]):
            for f in held[held_first[met.partner[c]] : held_first[met.partner[c] + 1]]:
                # Where any touch will do, it is the served times themselves that are joined.
                start = met.start[c] - (deadline if needs[f] == 0 else 0.0)
                if high[f] > low[f] and start <= ends[high[f] - 1]:
                    ends[high[f] - 1] = max(ends[high[f] - 1], met.end[c])
                else:
                    starts[high[f]], ends[high[f]] = start, met.end[c]
                    high[f] += 1
        for place in range(first[i], found):
            f = files[place]
            opens, closes = starts[low[f] : high[f]], ends[low[f] : high[f]]
            if needs[f] == 0:
                shares[place] = 0.0
                for k in range(len(opens)):
                    shares[place] += _share(opens[k], closes[k], edges, passed)
            else:
                shares[place] = _long_enough(opens, closes, needs[f], deadline, edges, passed)
            high[f] = 0
        first[i + 1] = found
    return first, files[:found], shares[:found]


@kernel
def _long_enough(
    opens: Floats, closes: Floats, need: float, deadline: float, edges: Floats, passed: Floats
) -> float:
    """Slide [t, t + deadline] over U. The time inside changes by −1, 0 or 1 a second."""
    points = 2 * len(opens)
    front = back = 0  # How many of U's starts and ends each side has passed: odd means inside.
    now, inside, share = opens[0] - deadline, 0.0, 0.0
    while back < points:
        leaves = closes[back // 2] if back % 2 else opens[back // 2]
        enters = np.inf
        if front < points:
            enters = (closes[front // 2] if front % 2 else opens[front // 2]) - deadline
        then, slope = min(enters, leaves), front % 2 - back % 2
        if slope > 0:
            share += _share(now + max(need - inside, 0.0), then, edges, passed)
        elif slope < 0:
            share += _share(now, min(then, now + inside - need), edges, passed)
        elif inside >= need - 1e-6:
            share += _share(now, then, edges, passed)
        now, inside = then, inside + slope * (then - now)
        if enters <= leaves:
            front += 1
        else:
            back += 1
    return share


@kernel
def _share(start: float, end: float, edges: Floats, passed: Floats) -> float:
    return max(_passed(end, edges, passed) - _passed(start, edges, passed), 0.0)


@kernel
def _passed(time: float, edges: Floats, passed: Floats) -> float:
    """The share of the window before `time`. This is np.interp, which Numba is slow to compile."""
    time = min(max(time, edges[0]), edges[-1])
    low, high = 0, len(edges) - 1
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if edges[middle] <= time else (low, middle)
    part = (time - edges[low]) / (edges[high] - edges[low])
    return float(passed[low] + part * (passed[high] - passed[low]))

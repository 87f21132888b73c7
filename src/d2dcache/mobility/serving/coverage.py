"""For how much of a window a device would get a file in time, computed exactly.

Let U be the union of a device's contacts with the file's holders, and T the deadline. A request at
t is served if U meets [t, t + T], or, where the transfer needs some seconds, if it spends that long
in [t, t + T]. Either way the served t form a union of intervals, whose length is measured.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from d2dcache.mobility.serving.sliding import before_contact, following, is_last
from d2dcache.mobility.trace import Trace, by_time, select
from d2dcache.mobility.window import Window
from d2dcache.runtime.compilation import inlined, kernel, loop
from d2dcache.runtime.rows import Rows
from d2dcache.support.arrays import Floats, Ints, Sparse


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
    encounters: Encounters,
    placement: Sparse,
    window: Window,
    deadline: float,
    transfer_times: Floats,
    devices: tuple[int, int],
) -> Sparse:
    """Return devices × files: the share of the window in which another device serves a request.

    Args:
        placement: Devices × files.
        transfer_times: Per file, the seconds with holders that a transfer takes.
        devices: The range of rows to compute.
    """
    timeline = Timeline.of(window)
    seconds = np.array(transfer_times, dtype=np.float64)
    first, files, shares = _cover(
        encounters, Rows.of(placement), devices, seconds, float(deadline), timeline
    )
    shape = devices[1] - devices[0], placement.shape[1]
    met = sparse.csr_array((np.minimum(shares, 1.0), files, first), shape=shape)
    met.sort_indices()
    return met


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


class Timeline(NamedTuple):
    """Times in a window, and the share of its requests that is made before each."""

    edges: Floats
    passed: Floats

    @classmethod
    def of(cls, window: Window) -> "Timeline":
        """Return a window's."""
        edges, passed = window.timeline()
        return cls(edges, passed / passed[-1])


class _Unions(NamedTuple):
    """Each file's U for one device: its starts and ends, from low[f] up to high[f]."""

    starts: Floats
    ends: Floats
    low: Ints
    high: Ints


@kernel
def _cover(
    met: Encounters,
    holdings: Rows,
    devices: tuple[int, int],
    transfer_times: Floats,
    deadline: float,
    timeline: Timeline,
) -> tuple[Ints, Ints, Floats]:
    """Return the coverage of a range of devices, as row starts, files and shares."""
    longest = total = 0
    for i in range(*devices):
        offered = 0
        for j in met.partner[met.first[i] : met.first[i + 1]]:
            offered += holdings.first[j + 1] - holdings.first[j]
        longest = max(longest, offered)
        total += min(offered, len(transfer_times))
    first = np.zeros(devices[1] - devices[0] + 1, np.int64)
    files, shares = np.empty(total, np.int32), np.empty(total)
    low, high = np.zeros(len(transfer_times), np.int64), np.zeros(len(transfer_times), np.int64)
    unions = _Unions(np.empty(longest), np.empty(longest), low, high)
    for row, i in enumerate(range(*devices)):
        first[row + 1] = first[row] + _make_space(met, holdings, i, unions, files[first[row] :])
        _join_contacts(met, holdings, i, unions, transfer_times, deadline)
        for place in range(first[row], first[row + 1]):
            f = files[place]
            opens, closes = unions.starts[low[f] : high[f]], unions.ends[low[f] : high[f]]
            if transfer_times[f] == 0:
                shares[place] = _total_share(opens, closes, timeline)
            else:
                shares[place] = _long_enough(opens, closes, transfer_times[f], deadline, timeline)
            high[f] = 0
    return first, files[: first[-1]], shares[: first[-1]]


@loop
def _make_space(met: Encounters, holdings: Rows, i: int, unions: _Unions, files: Ints) -> int:
    """List the files that device i comes across, each with space for its U. Return how many."""
    count = 0
    for j in met.partner[met.first[i] : met.first[i + 1]]:
        for f in holdings.column[holdings.first[j] : holdings.first[j + 1]]:
            if unions.high[f] == 0:
                files[count] = f
                count += 1
            unions.high[f] += 1
    taken = 0
    for f in files[:count]:
        contacts = unions.high[f]
        unions.low[f] = unions.high[f] = taken
        taken += contacts
    return count


@loop
def _join_contacts(
    met: Encounters,
    holdings: Rows,
    i: int,
    unions: _Unions,
    transfer_times: Floats,
    deadline: float,
) -> None:
    starts, ends, low, high = unions
    for c in range(met.first[i], met.first[i + 1]):
        j = met.partner[c]
        for f in holdings.column[holdings.first[j] : holdings.first[j + 1]]:
            # Where any touch will do, it is the served times themselves that are joined.
            start = met.start[c] - (deadline if transfer_times[f] == 0 else 0.0)
            if high[f] > low[f] and start <= ends[high[f] - 1]:
                ends[high[f] - 1] = max(ends[high[f] - 1], met.end[c])
            else:
                starts[high[f]], ends[high[f]] = start, met.end[c]
                high[f] += 1


@inlined
def _total_share(opens: Floats, closes: Floats, timeline: Timeline) -> float:
    share = 0.0
    for k in range(len(opens)):
        share += _share(opens[k], closes[k], timeline)
    return share


@loop
def _long_enough(
    opens: Floats, closes: Floats, transfer_time: float, deadline: float, timeline: Timeline
) -> float:
    """Return the share of the window whose requests spend the transfer's time within U."""
    stretch, share = before_contact(opens, deadline), 0.0
    while not is_last(stretch, opens):
        stretch = following(stretch, opens, closes, deadline)
        start, end, surplus = stretch.start, stretch.end, stretch.at_start - transfer_time
        if stretch.slope > 0:
            share += _share(start + max(-surplus, 0.0), end, timeline)
        elif stretch.slope < 0:
            share += _share(start, min(end, start + surplus), timeline)
        elif surplus >= -1e-6:
            share += _share(start, end, timeline)
    return share


@loop
def _share(start: float, end: float, timeline: Timeline) -> float:
    return max(_passed(end, timeline) - _passed(start, timeline), 0.0)


@loop
def _passed(time: float, timeline: Timeline) -> float:
    """The share of the window before `time`. This is np.interp, which Numba is slow to compile."""
    edges, passed = timeline
    time = min(max(time, edges[0]), edges[-1])
    low, high = 0, len(edges) - 1
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if edges[middle] <= time else (low, middle)
    part = (time - edges[low]) / (edges[high] - edges[low])
    return float(passed[low] + part * (passed[high] - passed[low]))

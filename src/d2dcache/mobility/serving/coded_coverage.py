"""The mean share of a coded file that a device would gather over a window, computed exactly.

A request at t can take from a partner as many segments as fit in their time together within
[t, t + deadline]. As t moves, that number goes up and down in steps. Between any two steps of a
device, the share that it gathers of each file stands still.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from d2dcache.mobility.serving.coverage import Encounters, Timeline
from d2dcache.mobility.serving.requests import SLACK
from d2dcache.mobility.serving.sliding import before_contact, following, is_last
from d2dcache.mobility.window import Window
from d2dcache.model.market import counts_of
from d2dcache.model.plan import Plan
from d2dcache.runtime.compilation import kernel
from d2dcache.runtime.rows import Rows
from d2dcache.support.arrays import Floats, Ints, Sparse

_BLOCK_CELLS = 4e6


class _Contacts(NamedTuple):
    """Those of a block of devices, which are numbered from 0, sorted by pair and then by time."""

    device: Ints
    partner: Ints
    start: Floats
    end: Floats


class _Steps(NamedTuple):
    """When, and by how many segments, what a device can take from a partner changes."""

    device: Ints
    partner: Ints
    time: Floats
    change: Ints


def coded_coverage(met: Encounters, plan: Plan, window: Window) -> Iterator[tuple[int, Sparse]]:
    """Yield devices × files, in blocks of rows, each with its first device."""
    market, timeline = plan.market, Timeline.of(window)
    devices, segments = len(market.devices), market.segments
    held = np.flatnonzero(plan.copies)
    seconds = market.transfer_time(market.catalog.sizes[held]) / segments
    counts = counts_of(plan.placement, segments)
    holdings = {each: counts[:, held[seconds == each]] for each in np.unique(seconds).tolist()}
    cells_per_device = max(len(held), segments * len(met.partner) / devices, 1)
    step = max(int(_BLOCK_CELLS / cells_per_device), 1)
    for first in range(0, devices, step):
        end = min(first + step, devices)
        contacts, shares = _by_pair(met, first, end), np.zeros((end - first, len(held)))
        for each, copies in holdings.items():
            has_any = np.diff(copies.indptr)[contacts.partner] > 0
            useful = _Contacts._make(column[has_any] for column in contacts)
            steps = _in_order(_steps(useful, each, segments, market.deadline), timeline)
            own = copies[first:end].toarray()
            shares[:, seconds == each] = _mean_shares(steps, Rows.of(copies), own, segments)
        block = sparse.csr_array(shares)
        shape = end - first, len(market.catalog)
        yield first, sparse.csr_array((block.data, held[block.indices], block.indptr), shape)


def _by_pair(met: Encounters, first: int, end: int) -> _Contacts:
    own = slice(met.first[first], met.first[end])
    device = np.repeat(np.arange(end - first), np.diff(met.first[first : end + 1]))
    order = np.lexsort((met.partner[own], device))
    return _Contacts._make([device[order], *(column[own][order] for column in met[1:])])


def _steps(contacts: _Contacts, seconds: float, segments: int, deadline: float) -> _Steps:
    """Return the steps, if a segment takes so many seconds."""
    if seconds > 2 * SLACK:
        contact, time, change = _slow_steps(contacts, seconds, segments, float(deadline))
    else:
        contact = np.tile(np.arange(len(contacts.start)), 2)
        time = np.append(contacts.start - deadline, contacts.end)
        change = np.repeat([segments, -segments], len(contacts.start))
    return _Steps(contacts.device[contact], contacts.partner[contact], time, change)


def _in_order(steps: _Steps, timeline: Timeline) -> _Steps:
    """Sort them by device and time, and give each time as the share of the window before it."""
    order = np.lexsort((steps.time, steps.device))
    ordered = _Steps._make(column[order] for column in steps)
    return ordered._replace(time=np.interp(ordered.time, *timeline))


@kernel
def _slow_steps(
    contacts: _Contacts, seconds: float, segments: int, deadline: float
) -> tuple[Ints, Floats, Ints]:
    """Return a contact of the pair, the time and the change, for each step on a slow link."""
    count, first, end = 0, 0, 0
    most = 4 * segments * len(contacts.start)
    pair, time, change = np.empty(most, np.int64), np.empty(most), np.empty(most, np.int64)
    while end < len(contacts.start):
        end += 1
        ends_device = end == len(contacts.start) or contacts.device[end] != contacts.device[first]
        if ends_device or contacts.partner[end] != contacts.partner[first]:
            opens, closes = contacts.start[first:end], contacts.end[first:end]
            made = _slide(opens, closes, seconds, segments, deadline, time[count:], change[count:])
            for step in range(count, count + made):
                pair[step] = first
            count, first = count + made, end
    return pair[:count], time[:count], change[:count]


@kernel
def _slide(
    opens: Floats,
    closes: Floats,
    seconds: float,
    segments: int,
    deadline: float,
    times: Floats,
    changes: Ints,
) -> int:
    """Slide [t, t + deadline] over one pair's contacts. Write its steps, and return how many."""
    stretch, level, count = before_contact(opens, deadline), 0, 0
    while not is_last(stretch, opens):
        stretch = following(stretch, opens, closes, deadline)
        level_at_end = min(int(max(stretch.at_end + SLACK, 0.0) / seconds), segments)
        while level != level_at_end:
            change = 1 if level_at_end > level else -1
            crossed = max(level, level + change) * seconds
            delay = max(change * (crossed - stretch.at_start), 0.0)
            times[count], changes[count] = min(stretch.start + delay, stretch.end), change
            level += change
            count += 1
    return count


@kernel
def _mean_shares(steps: _Steps, holdings: Rows, own: Floats, segments: int) -> Floats:
    """Return the mean shares. Each step changes a share for all that is left of the window."""
    shares, within_reach = own / segments, own.copy()
    can_take = np.zeros(len(holdings.first) - 1, np.int64)  # It is back at 0 after each device.
    for step in range(len(steps.time)):
        i, j = steps.device[step], steps.partner[step]
        before, after = can_take[j], can_take[j] + steps.change[step]
        can_take[j] = after
        for copy in range(holdings.first[j], holdings.first[j + 1]):
            f, held = holdings.column[copy], holdings.value[copy]
            had = min(within_reach[i, f], segments)
            within_reach[i, f] += min(held, after) - min(held, before)
            gained = min(within_reach[i, f], segments) - had
            shares[i, f] += gained / segments * (1 - steps.time[step])
    return shares

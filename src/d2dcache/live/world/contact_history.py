"""A trace as a timeline for each device and partner."""

from typing import NamedTuple

import numpy as np

from d2dcache.live.core.lists import Lists
from d2dcache.live.core.meetings import Meetings
from d2dcache.mobility.trace import Trace, same_pair_as_next
from d2dcache.runtime.compilation import inlined
from d2dcache.support.arrays import Floats, Ints


class ContactHistory(NamedTuple):
    """Device i has the pairs from first[i] up to first[i + 1], in the order of their `partner`.

    Attributes:
        begin, stop: Each pair's range of the trace's contacts.
        covered: For each contact, its pair's COVERED in `Meetings` as it begins.
    """

    first: Ints
    partner: Ints
    begin: Ints
    stop: Ints
    covered: Floats

    @classmethod
    def of(cls, trace: Trace, horizon: float) -> "ContactHistory":
        """Return that of a trace, for looking so many seconds ahead."""
        opens_pair = np.append(True, ~same_pair_as_next(trace))[: len(trace)]
        begin = np.flatnonzero(opens_pair)
        stop = np.append(begin[1:], len(trace))[: len(begin)]
        gap = np.minimum(trace.start - np.roll(trace.end, 1), horizon)
        total = np.cumsum(np.rint(np.where(opens_pair, 0.0, gap)))  # Whole numbers sum exactly.
        covered = total - np.repeat(total[begin], stop - begin) + horizon

        # The trace is sorted by a and then b, with a < b. So this keeps partners in rising order.
        owner = np.append(trace.b[begin], trace.a[begin])
        partner = np.append(trace.a[begin], trace.b[begin])
        by_owner = np.argsort(owner, kind="stable")
        return cls(
            first=np.searchsorted(owner[by_owner], np.arange(len(trace.ids) + 1)),
            partner=partner[by_owner].astype(np.int32),
            begin=np.tile(begin, 2)[by_owner],
            stop=np.tile(stop, 2)[by_owner],
            covered=covered,
        )


def meetings_in(trace: Trace, horizon: float) -> Meetings:
    """Return what a core would have noted of these contacts."""
    history = ContactHistory.of(trace, horizon)
    last = history.stop - 1
    values = np.column_stack([trace.end[last], history.covered[last]])
    alone_since = np.full(len(trace.ids), -np.inf)
    for side in (trace.a, trace.b):
        np.maximum.at(alone_since, side, trace.end)
    return Meetings(
        partners=Lists.of(np.diff(history.first), history.partner, values),
        alone_since=alone_since,
        origin=np.full(1, trace.start.min(initial=np.inf)),
        horizon=float(horizon),
    )


@inlined
def first_after(times: Floats, low: int, high: int, now: float) -> int:
    """Return the place of the first of these rising times that is after `now`, or else `high`."""
    while low < high:
        middle = (low + high) // 2
        if times[middle] <= now:
            low = middle + 1
        else:
            high = middle
    return low

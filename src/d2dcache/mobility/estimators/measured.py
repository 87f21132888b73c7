"""Reach as a replay would find it, pair by pair."""

import numpy as np
from scipy import sparse

from d2dcache.mobility.serving.coverage import Encounters, coverage
from d2dcache.mobility.trace import Trace, before, select
from d2dcache.mobility.window import Window
from d2dcache.model.reach import Reach
from d2dcache.support.arrays import Sparse

PERIODS = 16
_REQUESTERS = 100_000  # A large network gets fewer periods, so that devices × periods stays below.


def measured(trace: Trace, window: Window, deadline: float, transfer_time: float = 0.0) -> Reach:
    """Return the share of request times from which each pair meets in time, and for long enough.

    Unlike a rate, this knows that contacts last and that a burst of them is worth little more
    than one.
    """
    known, decided = before(trace, window.end), answered(window, deadline)
    return Reach(_shares(known, [decided], deadline, transfer_time)[0])


def answered(window: Window, deadline: float) -> Window:
    """Return the part of a window whose requests are decided before it ends, or most of it."""
    middle = window.at(np.array([0.5]))[0]
    return window.cut([(window.start, max(window.end - deadline, middle))]) or window


def by_period(
    trace: Trace, window: Window, deadline: float, transfer_time: float, most: int = PERIODS
) -> list[Sparse]:
    """Return the reach in each of several equal parts of the window, with 0 on the diagonal."""
    count = min(max(_REQUESTERS // len(trace.ids), 1), most)
    return _shares(trace, window.split(count), deadline, transfer_time)


def _shares(
    trace: Trace, parts: list[Window], deadline: float, transfer_time: float
) -> list[Sparse]:
    """Give each device a file of its own: then a file's coverage is a pair's reach."""
    devices = len(trace.ids)
    itself, seconds = sparse.eye_array(devices, format="csr"), np.full(devices, transfer_time)
    shares = []
    for part in parts:
        near = select(trace, (trace.start - deadline < part.end) & (trace.end >= part.start))
        met = Encounters.of(near, part, deadline)
        shares.append(coverage(met, itself, part, deadline, seconds, (0, devices)))
        shares[-1].eliminate_zeros()
    return shares

"""The chance that a plan serves a request which is made at a random time of a window.

This is the delivery of the paper's Section II-B and Figure 1, on real contacts. A request at t is
served by its own cache, or by D2D if a contact with a holder overlaps [t, t + T]. Otherwise it goes
over cellular.
"""

from collections.abc import Iterator

from d2dcache.mobility.serving.coded_coverage import coded_coverage
from d2dcache.mobility.serving.coverage import Encounters, coverage
from d2dcache.mobility.trace import Trace
from d2dcache.mobility.window import Window
from d2dcache.model.plan import Plan, parts_by_deadline
from d2dcache.support.arrays import Sparse

_BLOCK_CELLS = 4e6


def chances(plan: Plan, trace: Trace, window: Window) -> Iterator[tuple[int, Sparse]]:
    """Yield devices × files: the share of the window in which a request is served.

    It comes in blocks of rows, each with its first device, since the whole may be vast. Blocks
    add up: each class of deadline has its own.

    Args:
        trace: The time in which links carry data, among the plan's own devices.
    """
    for part in parts_by_deadline(plan):
        yield from _within_one_deadline(part, trace, window)


def _within_one_deadline(plan: Plan, trace: Trace, window: Window) -> Iterator[tuple[int, Sparse]]:
    market, devices = plan.market, len(trace.ids)
    met = Encounters.of(trace, window, market.deadline)
    seconds = market.transfer_time(market.catalog.sizes)
    if market.segments > 1:
        yield from coded_coverage(met, plan, window)
        return
    offered = len(met.partner) * plan.placement.nnz / devices**2
    step = max(int(_BLOCK_CELLS / max(min(offered, len(seconds)), 1)), 1)
    for first in range(0, devices, step):
        end = min(first + step, devices)
        by_others = coverage(met, plan.placement, window, market.deadline, seconds, (first, end))
        yield first, by_others.maximum(plan.placement[first:end])

"""The stretch of the past on which a policy's settings are tried."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from d2dcache.live.engine.workload import Period, Workload
from d2dcache.live.params import TUNING
from d2dcache.model.problem import Problem
from d2dcache.model.reach import Reach
from d2dcache.support.arrays import Ints, symmetric


@dataclass(frozen=True)
class TuningWindow:
    """The latest periods before one, at that one's prices.

    Attributes:
        is_long: Whether there was more of the past than it has time for.
    """

    workload: Workload
    periods: list[Period]
    is_long: bool

    @classmethod
    def of(cls, past: Workload, problem: Problem, earlier: Sequence[Period]) -> "TuningWindow":
        """Return it, for a workload that ends as the period with this problem opens."""
        latest = earlier[-TUNING.periods :]
        times = np.append(past.trace.start, past.time[past.device >= 0])
        events = np.cumsum([each.window.contains(times).sum() for each in reversed(latest)])
        if events[0] > TUNING.events and len(past.trace.ids) > TUNING.devices:
            rows = _community(past, TUNING.devices)
            past, problem = past.among(rows), _among(problem, rows)
        count = max(int(np.count_nonzero(events <= TUNING.events)), 1)
        periods = [each._replace(problem=problem) for each in latest[-count:]]
        return cls(past, periods, bool(events[-1] > TUNING.events))


def _community(workload: Workload, count: int) -> Ints:
    """Return devices that meet each other much: from one that asks, ever the most attached next."""
    trace = workload.trace
    contacts = symmetric(trace.a, trace.b, 1.0, len(trace.ids))
    attachment = np.zeros(len(trace.ids))
    attachment[workload.device[workload.device >= 0][-1:]] = 1.0
    for _ in range(count):
        newcomer = int(np.argmax(attachment))
        met = slice(contacts.indptr[newcomer], contacts.indptr[newcomer + 1])
        attachment[contacts.indices[met]] += contacts.data[met]
        attachment[newcomer] = -np.inf
    return np.flatnonzero(attachment == -np.inf)


def _among(problem: Problem, rows: Ints) -> Problem:
    """Return the problem of some devices alone, with their share of any budget."""
    market, reach = problem.market.take(rows), problem.reach
    situations = np.arange(len(reach.weights))[:, None] * len(problem.market.devices)
    matrix = reach.matrix[(situations + rows).ravel()][:, rows]
    return replace(
        problem,
        market=market,
        reach=Reach(matrix, reach.weights, reach.up_to, deadlines=reach.deadlines),
        budget=problem.budget and problem.budget * market.volume / problem.market.volume,
        previous=None,
    )

"""The stretch of the past on which a policy's settings are tried."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from d2dcache.live.core.periods import Period
from d2dcache.live.params import TuningParams
from d2dcache.live.world.recording import Recording
from d2dcache.live.world.workload import Workload
from d2dcache.model.problem import Problem
from d2dcache.model.reach import Reach
from d2dcache.support.arrays import Ints, symmetric


@dataclass(frozen=True)
class TuningWindow:
    """The latest periods before one, at that one's prices.

    Attributes:
        is_sample: Whether it has only some of the devices.
        is_long: Whether there was more of the past than it has time for.
    """

    recording: Recording
    is_sample: bool
    is_long: bool

    @classmethod
    def of(
        cls, past: Workload, problem: Problem, earlier: Sequence[Period], params: TuningParams
    ) -> "TuningWindow":
        """Return it, for a workload that ends as the period with this problem opens."""
        latest = earlier[-params.periods :]
        times = np.append(past.trace.start, past.time[past.device >= 0])
        events = np.cumsum([each.window.contains(times).sum() for each in reversed(latest)])
        is_sample = bool(events[0] > params.events) and len(past.trace.ids) > params.devices
        if is_sample:
            rows = _community(past, params.devices)
            past, problem = past.among(rows), _among(problem, rows)
        count = max(int(np.count_nonzero(events <= params.events)), 1)
        periods = [each._replace(problem=problem) for each in latest[-count:]]
        recording = Recording(past, periods, keeps_pasts=True)
        return cls(recording, is_sample, bool(events[-1] > params.events))


def has_requests(workload: Workload, period: Period) -> bool:
    """Return whether any of our devices asks for anything in a period."""
    rows = slice(*map(workload.count_before, (period.window.start, period.window.end)))
    ours = workload.time[rows][workload.device[rows] >= 0]
    return bool(period.window.contains(ours).any())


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

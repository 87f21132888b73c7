"""The stretch of the past on which a policy's settings are tried."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from d2dcache.live.engine.simulator import simulate
from d2dcache.live.engine.workload import Period, Workload
from d2dcache.live.policies.keeping import Keeping
from d2dcache.model.problem import Problem
from d2dcache.model.reach import Reach
from d2dcache.runtime.progress import RunControl
from d2dcache.support.arrays import Floats, Ints, symmetric

_MOST_PERIODS = 5
_MOST_EVENTS = 100_000  # Unless one period has more.
_MOST_DEVICES = 600  # Where even one period has too many events.


@dataclass(frozen=True)
class TuningWindow:
    """The latest periods before one, at that one's prices.

    Attributes:
        coming: That period, for the same devices as the rehearsal.
        is_long: Whether there was more of the past than it has time for.
    """

    workload: Workload
    periods: list[Period]
    coming: Period
    is_long: bool

    @classmethod
    def before(
        cls, workload: Workload, period: Period, earlier: Sequence[Period]
    ) -> "TuningWindow":
        """Return it. Its script ends as the period opens."""
        known, latest = workload.before(period.window.start), earlier[-_MOST_PERIODS:]
        times = np.append(known.trace.start, known.time[known.device >= 0])
        events = np.cumsum([each.window.contains(times).sum() for each in reversed(latest)])
        if events[0] > _MOST_EVENTS and len(known.trace.ids) > _MOST_DEVICES:
            rows = _community(known, _MOST_DEVICES)
            known, period = known.among(rows), period._replace(problem=_among(period.problem, rows))
        count = max(int((events <= _MOST_EVENTS).sum()), 1)
        periods = [each._replace(problem=period.problem) for each in latest[-count:]]
        return cls(known, periods, period, bool(events[-1] > _MOST_EVENTS))

    def cost_of_keeping(self, storage: Floats, by_frequency: bool = False) -> float:
        """Return all that LRU or LFU would have cost with this storage."""
        driver = Keeping(self.workload, [storage] * len(self.periods), by_frequency)
        return simulate(self.workload, self.periods, driver).total


def tuning_windows(
    workload: Workload,
    history: Sequence[Period],
    periods: Sequence[Period],
    control: RunControl,
    stage: str,
) -> Iterator[tuple[Period, TuningWindow | None]]:
    """Yield each period with its rehearsal. Long ones are held only before periods 1, 2, 4, 8…"""
    is_long = False
    for turn, period in enumerate(periods):
        control.report(stage, turn / len(periods))
        if is_long and (turn + 1) & turn:
            yield period, None
        else:
            tuning_window = TuningWindow.before(workload, period, [*history, *periods[:turn]])
            is_long = tuning_window.is_long
            yield period, tuning_window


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
        reach=Reach(matrix, reach.weights, reach.up_to),
        budget=problem.budget and problem.budget * market.volume / problem.market.volume,
        previous=None,
    )

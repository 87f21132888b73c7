"""What a policy may go by in a period, and what a policy is before its settings are chosen."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cache, cached_property, partial
from typing import NamedTuple

from d2dcache.learning.demand import LearntDemand, present, tuning_period
from d2dcache.learning.popularity import Trend, fit_trend
from d2dcache.live.engine.simulator import Driver
from d2dcache.live.engine.workload import Workload
from d2dcache.live.params import TUNING, WAITING, Axis
from d2dcache.live.value.worth import Audiences
from d2dcache.live.waiting.meetings import Meetings, horizon_of, learn_rates
from d2dcache.live.waiting.patience import Patience
from d2dcache.model.logs import Requests
from d2dcache.model.problem import Problem
from d2dcache.support.arrays import Floats
from d2dcache.support.units import GB, HOUR


class Learning:
    """What is learnt from all that came before a moment, each part when a policy first needs it.

    Attributes:
        deadline: That of the usual request.
    """

    def __init__(self, workload: Workload, now: float, deadline: float) -> None:
        self.past, self._now, self.deadline = workload.before(now), now, deadline
        self._trends: dict[float, Trend] = {}

    @cached_property
    def meeting_rates(self) -> Floats:
        """As `learn_rates` returns them."""
        return learn_rates(self.past, self._now, horizon_of(self.deadline))

    def trend(self, lookahead: float) -> Trend:
        """Return the model of files' shares in the next so many seconds. There must be requests."""
        if lookahead not in self._trends:
            past = self.past
            log = Requests((), past.files, 0 * past.file, past.file, past.time).compact()
            now = present(log, self._now)
            trend = fit_trend(log, now, tuning_period(log, now, lookahead))
            self._trends[lookahead] = trend._replace(samples=[])
        return self._trends[lookahead]


@dataclass(frozen=True, eq=False)
class Context:
    """A period's network and prices, and what was known as it opened.

    Attributes:
        meetings: Returns those of the workload.
        from_log: As in a `Period`.
    """

    workload: Workload
    problem: Problem
    from_log: LearntDemand | None
    learning: Learning
    meetings: Callable[[], Meetings] = field(repr=False)

    @cached_property
    def audiences(self) -> Callable[[float], Audiences]:
        """Returns whom each holder reaches, in so many tries."""
        return cache(partial(Audiences.of, self.problem))

    @property
    def is_sample(self) -> bool:
        """Whether the workload has only some of the network's devices."""
        return len(self.workload.trace.ids) < len(self.learning.past.trace.ids)

    @property
    def is_large(self) -> bool:
        """Whether the whole network, of which this may be a sample, calls for saving work."""
        return len(self.learning.past.trace.ids) > TUNING.devices

    @property
    def wait_price(self) -> float:
        """The price per hour that policies put on waiting, which is never quite 0."""
        market = self.problem.market
        download = market.cellular_price * market.typical_size / GB
        least = TUNING.least_wait_price * download * HOUR / max(self.learning.deadline, 1.0)
        return max(self.workload.wait_price, least)

    def patience(self, impatience: float) -> Patience:
        """Return the rule for giving up."""
        market = self.problem.market
        return Patience(
            meetings=self.meetings().for_one_thread(),
            rates=self.learning.meeting_rates,
            net_saving=max(1 - market.upload_price / market.cellular_price, 0.0),
            wait_cost=self.wait_price / HOUR / market.cellular_price * GB,
            impatience=float(impatience),
            interval=WAITING.interval,
            growth=WAITING.growth if self.is_large else 0.0,
        )


class Tunable(NamedTuple):
    """A built-in policy.

    Attributes:
        driver: Takes a `Context`, and a value for each axis by its name.
        axes: Takes a `Context`, and returns the settings to tune, in the order in which to do so.
        values_time: Whether it avoids waiting even where that has no price.
    """

    driver: Callable[..., Driver]
    axes: Callable[[Context], Mapping[str, Axis]]
    values_time: bool = False

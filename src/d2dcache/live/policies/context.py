"""What a policy may go by in a period, and what a policy is before its settings are chosen."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from d2dcache.learning.demand import LearntDemand, present, tuning_period
from d2dcache.learning.popularity import Trend, fit_trend
from d2dcache.live.params import Axis, PolicyParams, WaitingParams
from d2dcache.live.policies.storage import storage_levels
from d2dcache.live.policies.value.audiences import Audiences
from d2dcache.live.policies.waiting.patience import Patience
from d2dcache.live.policies.waiting.prices import PriceForecast, mean_prices
from d2dcache.live.policies.waiting.rates import learn_rates
from d2dcache.live.world.engine import Driver
from d2dcache.live.world.networks import Networks
from d2dcache.live.world.workload import Workload
from d2dcache.model.logs import Requests
from d2dcache.model.problem import Problem
from d2dcache.runtime.sharing import shared
from d2dcache.support.arrays import Floats, positions
from d2dcache.support.units import GB, HOUR


class Learning:
    """What is learnt from all that came before a moment, each part when a policy first needs it.

    Attributes:
        past: The workload, cut at that moment.
        deadline: That of the usual request.
        horizon: How many seconds ahead meetings are predicted.
    """

    def __init__(
        self, workload: Workload, now: float, deadline: float, params: WaitingParams
    ) -> None:
        self.past, self.deadline = workload.before(now), deadline
        self.horizon = max(params.horizon * deadline, 1.0)
        self._now, self._params = now, params
        self._trends: dict[float, Trend] = {}

    @cached_property
    def meeting_rates(self) -> Floats:
        """As `learn_rates` returns them."""
        events = replace(self.past, wait_price=0.0, upload_cap=np.inf, networks=Networks())
        return shared(learn_rates, events, self._now, self.horizon, self._params)

    @cached_property
    def forecast(self) -> PriceForecast:
        """What downloads will cost."""
        return PriceForecast.of(self.past, self._now)

    def mean_prices(self, ids: Sequence[str]) -> Floats:
        """Return the price at which these devices have asked, over the cellular price."""
        prices = self._mean_prices
        return np.append(prices, prices.mean())[positions(ids, self.past.trace.ids)]

    @cached_property
    def _mean_prices(self) -> Floats:
        return mean_prices(self.past, self._now)

    def trend(self, lookahead: float) -> Trend:
        """Return the model of files' shares in the next so many seconds. There must be requests."""
        if lookahead not in self._trends:
            past = self.past
            log = Requests((), past.files, 0 * past.file, past.file, past.time).compact()
            self._trends[lookahead] = shared(_trend, log, self._now, lookahead)
        return self._trends[lookahead]


def _trend(log: Requests, moment: float, lookahead: float) -> Trend:
    now = present(log, moment)
    return fit_trend(log, now, tuning_period(log, now, lookahead))._replace(samples=[])


@dataclass(frozen=True, eq=False)
class Context:
    """A period's users and prices, and what was learnt before it.

    Attributes:
        from_log: As in a `Period`.
        is_sample: Whether the problem has only some of the network's devices.
    """

    problem: Problem
    from_log: LearntDemand | None
    learning: Learning
    params: PolicyParams
    is_sample: bool = False
    _audiences: dict[float, Audiences] = field(default_factory=dict, init=False, repr=False)

    def audiences(self, tries: float) -> Audiences:
        """Return whom each holder reaches, in so many tries. With none, it reaches only itself."""
        if tries not in self._audiences:
            problem, links = self.problem, self.params.live.links
            audiences = Audiences.of(problem, tries, links) if tries else Audiences.own(problem)
            prices = self.learning.mean_prices(problem.market.devices.ids)
            self._audiences[tries] = audiences._replace(rates=audiences.rates * prices)
        return self._audiences[tries]

    @property
    def storage_axis(self) -> Axis:
        """The levels of storage to choose among."""
        return storage_levels(self.problem, self.params.tuning.storage)

    @property
    def is_large(self) -> bool:
        """Whether the whole network, of which this may be a sample, calls for saving work."""
        return len(self.learning.past.trace.ids) > self.params.tuning.devices

    @property
    def given_wait_price(self) -> float:
        """The price per hour that is paid for waiting."""
        return self.learning.past.wait_price

    @property
    def wait_price(self) -> float:
        """The price per hour that policies put on waiting, which is never quite 0."""
        market = self.problem.market
        download = market.cellular_price * market.typical_size / GB
        per_deadline = self.params.tuning.least_wait_price * download
        return max(self.given_wait_price, per_deadline * HOUR / max(self.learning.deadline, 1.0))

    def patience(self, impatience: float | None) -> Patience:
        """Return the rule for giving up. With None, it knows nothing of meetings."""
        market, params = self.problem.market, self.params.waiting
        wait_cost = self.wait_price / HOUR / market.cellular_price * GB
        for_networks = Patience(np.inf, wait_cost, self.learning.forecast)
        if impatience is None:
            return for_networks
        return replace(
            for_networks,
            rates=self.learning.meeting_rates,
            horizon=self.learning.horizon,
            net_saving=max(1 - market.upload_price / market.cellular_price, 0.0),
            impatience=float(impatience),
            interval=params.large_interval if self.is_large else params.interval,
            growth=params.growth if self.is_large else 0.0,
        )


class Tunable(NamedTuple):
    """A built-in policy.

    Attributes:
        driver: Takes a `Context`, and a value for each axis by its name.
        axes: Takes a `Context`, and returns the settings to tune, in the order in which to do so.
        values_time: Whether it avoids waiting even where that has no price.
        fallbacks: In a period before which one of these would have done better, it is that one.
    """

    driver: Callable[..., Driver]
    axes: Callable[[Context], Mapping[str, Axis]]
    values_time: bool = False
    fallbacks: tuple["Tunable", ...] = ()

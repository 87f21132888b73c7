"""Running caches by the worth of each copy, with settings that are fixed for each period."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from d2dcache.learning.habits import Habit
from d2dcache.learning.popularity import Trend
from d2dcache.live.engine.state import COPY, PUSH, State
from d2dcache.live.engine.workload import Period, Workload
from d2dcache.live.policies import choosing
from d2dcache.live.policies.buzz import OnlinePopularity, age_all
from d2dcache.live.policies.worth import Audiences, Beliefs, most_rows, tabulate
from d2dcache.support.arrays import Floats, Ints
from d2dcache.support.units import DAY

_UPDATES = 6  # Of all shares, within the time that is looked ahead.
_UPDATES_PER_TABLE = 6


class PolicyParams(NamedTuple):
    """How `live` goes about one period.

    Attributes:
        lookahead: The seconds for which shares are predicted.
        payback: The seconds in which a copy must earn its price. With 0, only what is free is had.
        trend: The rule for shares, or None if they are those of the period's market.
        looks: How many files are appraised on either side of a choice.
    """

    storage: Floats
    lookahead: float
    payback: float
    trend: Trend | None
    habit: Habit
    audiences: Audiences
    looks: int


class Valuing:
    """The driver of `live`."""

    def __init__(
        self, workload: Workload, periods: Sequence[Period], settings: Sequence[PolicyParams]
    ) -> None:
        self._workload, self._periods, self._params = workload, periods, settings

    def storage(self, turn: int) -> Floats:
        return self._params[turn].storage

    def open(self, state: State, turn: int) -> None:
        workload, params, now = self._workload, self._params[turn], float(state.clock["now"][0])
        problem = self._periods[turn].problem
        self._policy = policy = choosing.PolicyState(
            popularity=self._popularity(turn, now),
            beliefs=Beliefs.at(workload, now, params.audiences, params.habit),
            hurdles=_hurdles(self._periods[turn], params.payback),
            looks=params.looks,
            offered=np.zeros(len(workload.files) + 1, np.int64),
            worth=np.zeros(len(workload.files)),
        )
        self._step, self._opened, self._updates = params.lookahead / _UPDATES, now, 1
        ranked = self._tabulate(state)
        fit = params.storage.max() / problem.market.typical_size
        reach = policy.beliefs.influence.sum() / max(policy.beliefs.crowd_rates.sum(), 1e-9)
        most_wanted = ranked[: int(fit * (2 + min(reach, 6))) + 8].astype(np.int32)
        choosing.open_period(state, policy, most_wanted, turn == 0)

    def run(self, state: State) -> None:
        update = self._opened + self._updates * self._step
        state.clock["until"] = min(state.clock["until"][0], update)
        choosing.run(state, self._policy)
        if state.clock["now"] == update:
            self._updates += 1
            age_all(self._policy.popularity, update)
            is_full = self._policy.beliefs.row[-1] == most_rows(len(state.devices))
            if is_full and self._updates % _UPDATES_PER_TABLE == 0:
                self._tabulate(state)

    def _popularity(self, turn: int, now: float) -> OnlinePopularity:
        params, market = self._params[turn], self._periods[turn].problem.market
        if params.trend is not None:
            return OnlinePopularity.at(self._workload, now, params.trend, params.lookahead)
        shares = np.zeros(len(self._workload.files))
        asked = market.file_bytes / market.catalog.sizes / market.devices.requests_per_day.sum()
        shares[self._workload.numbers(market.catalog.names)] = asked
        return OnlinePopularity.steady(shares)

    def _tabulate(self, state: State) -> Ints:
        """Make the table for the most wanted files, with rows left for new ones. Rank them."""
        popularity = self._policy.popularity
        known = np.flatnonzero(popularity.born < np.inf)
        ranked = known[np.argsort(-popularity.shares[known], kind="stable")]
        tabulate(state, self._policy.beliefs, ranked[: most_rows(len(state.devices)) * 3 // 4])
        return ranked


def _hurdles(period: Period, payback: float) -> Floats:
    """Return, by action, the requests a day that earn a copy's price within the payback time."""
    market, hurdles = period.problem.market, np.zeros(3)
    for action, price in ((COPY, market.upload_price), (PUSH, period.problem.fill_price)):
        if price:
            hurdles[action] = price / market.cellular_price * DAY / payback if payback else np.inf
    return hurdles

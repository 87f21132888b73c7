"""The first step of every study: the past, from which a method must work."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from d2dcache.learning.demand import LearntDemand
from d2dcache.mobility.estimators import controls
from d2dcache.mobility.estimators.protocol import estimate
from d2dcache.mobility.trace import Trace, after_setup, without
from d2dcache.mobility.window import Window
from d2dcache.model.market import Market
from d2dcache.model.plan import Plan
from d2dcache.model.problem import Problem
from d2dcache.model.reach import Reach
from d2dcache.runtime.methods import Method
from d2dcache.scenario.markets import Users, market_of, rates_of, users_of
from d2dcache.scenario.scenario import Scenario
from d2dcache.scenario.settings import Settings
from d2dcache.scenario.windows import moment_of_decision, training_window
from d2dcache.support.arrays import Sparse
from d2dcache.support.units import DAY


@dataclass(frozen=True, eq=False)
class TrainingData:
    """All that a planner may use. Nothing in it is later than the moment of the decision.

    Attributes:
        scenario: Cut at that moment.
        window, trace: The request times to learn mobility from, and the time in which links carried
            data. Without a trace they are None, and there are `rates`.
        from_log: What the request log told, if there is one.
        previous, budget, fill_price, horizon: As in a `Problem`.
    """

    scenario: Scenario
    window: Window | None
    trace: Trace | None
    rates: Sparse | None
    users: Users
    market: Market
    from_log: LearntDemand | None
    notes: tuple[str, ...]
    previous: Plan | None
    budget: float | None
    fill_price: float
    horizon: float

    @classmethod
    def of(
        cls,
        scenario: Scenario,
        window: Window | None,
        now: float | None = None,
        period: float = DAY,
    ) -> "TrainingData":
        """Return what was known at `now`, by default the end of the training window.

        Args:
            period: How long the period is that will be planned for.
        """
        known = scenario if window is None else scenario.before(window.end if now is None else now)
        settings, users = known.settings, users_of(known)
        on_our_clock = known.shares_clock(known.requests)
        moment, hours = (known.now, window) if on_our_clock else (np.inf, None)
        market, from_log, notes = market_of(known, users, known.requests, moment, hours, period)
        return cls(
            scenario=known,
            window=window,
            trace=_usable(known),
            rates=rates_of(known) if window is None else None,
            users=users,
            market=market,
            from_log=from_log,
            notes=notes,
            previous=known.previous,
            budget=settings.budget,
            fill_price=settings.fill_price,
            horizon=settings.horizon,
        )

    @classmethod
    def to_plan_from(cls, scenario: Scenario) -> "TrainingData":
        """Return the past of a study that makes one plan, by the scenario's own windows."""
        window = training_window(scenario)
        now = None if window is None else moment_of_decision(scenario, window)
        return cls.of(scenario, window, now)

    @property
    def settings(self) -> Settings:
        """The scenario's settings."""
        return self.scenario.settings

    @property
    def hours(self) -> Window | None:
        """The window whose times of day the log's requests are counted in, if not all."""
        return self.window if self.scenario.shares_clock(self.scenario.requests) else None

    def with_demand_before(self, now: float, period: float = DAY) -> "TrainingData":
        """Return it with its demand learnt from the requests before an earlier moment alone."""
        assert self.scenario.requests is not None
        log = self.scenario.requests.during(-np.inf, now).compact()
        market, from_log, _ = market_of(self.scenario, self.users, log, now, self.hours, period)
        return replace(self, market=market, from_log=from_log)

    def holding_out(self, seen: Window, start: float, end: float) -> "TrainingData":
        """Return it with another window, and no contact known from `start` to `end`."""
        assert self.trace is not None
        return replace(self, window=seen, trace=without(self.trace, start, end))

    def with_whole_files(self) -> "TrainingData":
        """Return it with files that are not coded."""
        if self.market.segments == 1:
            return self
        scenario = replace(self.scenario, settings=self.settings.model_copy(update={"segments": 1}))
        vars(scenario)["ids"] = self.scenario.ids
        return replace(self, scenario=scenario, market=replace(self.market, segments=1))

    def problem(self, estimator: Method) -> Problem:
        """Return the problem of planning on what an estimator sees, with cells disregarded."""
        if estimator not in self._reaches:
            self._reaches[estimator] = self._estimate(estimator)
        return self.problem_on(self._reaches[estimator])

    def problem_on(self, reach: Reach) -> Problem:
        """Return the problem of planning on a reach."""
        return Problem(
            self.market, reach, self.budget, self.fill_price, self.horizon, self.previous
        )

    @cached_property
    def _reaches(self) -> dict[Method, Reach]:
        return {}

    def _estimate(self, estimator: Method) -> Reach:
        if self.trace is not None and self.window is not None:
            return estimate(estimator, self.trace, self.window, self.market)
        reach = Reach.from_rates(self.rates, self.market.deadline)
        is_blind = estimator == controls.BLIND
        return controls.blinded(reach, self.market.devices.helper) if is_blind else reach


def _usable(known: Scenario) -> Trace | None:
    """Gaps are merged only after the cut, or a later contact could lengthen an earlier one."""
    return (
        None
        if known.replayable is None
        else after_setup(known.replayable, known.settings.link_setup)
    )

"""What was known at the moment of a decision, and the training data that follow from it."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from d2dcache.learning.anomalies import anomalies
from d2dcache.learning.coverage import expected_times_of_day
from d2dcache.mobility.kinds import caution_of
from d2dcache.mobility.window import TimesOfDay, Window
from d2dcache.model.logs import Requests
from d2dcache.scenario.markets import (
    DemandCache,
    Users,
    cleaned,
    market_of,
    ours_or_nameless,
    rates_of,
    users_of,
)
from d2dcache.scenario.scenario import Scenario
from d2dcache.scenario.settings import Settings
from d2dcache.scenario.training import TrainingData
from d2dcache.scenario.windows import moment_of_decision, training_window
from d2dcache.support.arrays import positions
from d2dcache.support.errors import InputError
from d2dcache.support.notes import Detail
from d2dcache.support.text import listing
from d2dcache.support.units import DAY


@dataclass(frozen=True, eq=False)
class History:
    """A scenario cut at the moment of a decision. Folds are made from it. No planner sees it.

    Attributes:
        training: From all of it.
        notes: On what was learnt of users and demand.
        log: The scenario's requests, `cleaned`.
    """

    scenario: Scenario
    training: TrainingData
    notes: tuple[str, ...]
    users: Users
    learnt: DemandCache
    log: Requests | None

    @classmethod
    def at(
        cls,
        scenario: Scenario,
        window: Window | None,
        now: float | None = None,
        period: float = DAY,
        learnt: DemandCache | None = None,
    ) -> "History":
        """Return what was known at `now`, by default the end of the training window.

        Args:
            period: How long the period is that will be planned for.
            learnt: That of another history of the same scenario, so that no demand is learnt twice.
        """
        known = scenario if window is None else scenario.before(window.end if now is None else now)
        settings, users = known.settings, users_of(known)
        learnt = {} if learnt is None else learnt
        moment, hours = (known.now, window) if known.log_kind.is_on_clock else (np.inf, None)
        log = known.requests and cleaned(known.requests, known.ids)
        in_use = log.compact() if log and log is not known.requests else log
        market, from_log, notes = market_of(known, users, in_use, moment, hours, period, learnt)
        if settings.service_cost is not None and known.usual_volume is None:
            known = replace(known, usual_volume=market.volume)
        if settings.mobility is not None:
            notes = (Detail(caution_of(settings.mobility)), *notes)
        if known.requests:
            notes += anomalies(known.requests, known.clock, known.ids, moment).notes
        training = TrainingData(
            window=window,
            trace=known.usable_contacts,
            rates=rates_of(known) if window is None else None,
            market=market,
            from_log=from_log,
            cells=cells_of(known),
            previous=known.previous,
            budget=settings.budget,
            fill_price=settings.fill_price,
            horizon=settings.horizon,
            times_of_day=times_of_requests(known, window, log),
            chooses_tariff=known.chooses_tariff,
        )
        return cls(known, training, notes, users, learnt, log)

    @classmethod
    def of(cls, scenario: Scenario) -> "History":
        """Return that of a study that makes one plan, by the scenario's own windows."""
        window = training_window(scenario)
        now = None if window is None else moment_of_decision(scenario, window)
        return cls.at(scenario, window, now)

    @property
    def settings(self) -> Settings:
        """The scenario's settings."""
        return self.scenario.settings

    @property
    def hours(self) -> Window | None:
        """The window whose times of day the log's requests are counted in, if not all."""
        return self.training.window if self.scenario.log_kind.is_on_clock else None

    def with_training(self, **changes: Any) -> "History":
        """Return it with some fields of its training data changed, such as the plan in force."""
        return replace(self, training=replace(self.training, **changes))

    def at_tariff(self, price: float | None) -> "History":
        """Return it with a fixed tariff, or with personal offers for None. So are its folds."""
        pricing = "personal" if price is None else "tariff"
        settings = self.settings.model_copy(update={"pricing": pricing, "tariff": price})
        scenario = replace(self.scenario, settings=settings)
        return replace(self, scenario=scenario, training=self.training.at_tariff(price))

    def with_whole_files(self) -> "History":
        """Return it with files that are not coded."""
        market = self.training.market
        if market.segments == 1:
            return self
        return self.with_training(market=replace(market, segments=1))

    def before(self, now: float, period: float = DAY) -> "History":
        """Return it with demand learnt from the requests before an earlier time."""
        assert self.scenario.requests is not None
        log = cleaned(self.scenario.requests.during(-np.inf, now), self.scenario.ids).compact()
        market, from_log, _ = market_of(
            self.scenario, self.users, log, now, self.hours, period, self.learnt
        )
        if market.segments != self.training.market.segments:
            market = replace(market, segments=self.training.market.segments)
        times_of_day = times_of_requests(self.scenario, self.training.window, log)
        return self.with_training(market=market, from_log=from_log, times_of_day=times_of_day)


def times_of_requests(
    scenario: Scenario, window: Window | None, log: Requests | None
) -> TimesOfDay | None:
    """Return when people ask, if the log's times of day can be set against the trace's."""
    if window is None or log is None or log.time is None:
        return None
    if not scenario.log_kind.is_on_clock and not scenario.clock.is_dated(window.start):
        return None
    ours = ours_or_nameless(log, scenario.ids)
    return expected_times_of_day(ours) if len(ours) else None


def has_cells(scenario: Scenario) -> bool:
    """Return whether the devices table has a cell column."""
    return scenario.devices is not None and scenario.devices.cells is not None


def cells_of(scenario: Scenario) -> tuple[str, ...] | None:
    """Return each device's cell, if the devices table has them. Raises InputError if one lacks."""
    table = scenario.devices and scenario.devices.at(scenario.now)
    if table is None or table.cells is None:
        return None
    rows = positions(scenario.ids, table.ids)
    missing = [scenario.ids[k] for k in np.flatnonzero(rows < 0)]
    if missing:
        raise InputError(
            f"The devices table has a cell column, but lacks {listing(missing)}. Give each a cell."
        )
    return tuple(table.cells[row] for row in rows.tolist())

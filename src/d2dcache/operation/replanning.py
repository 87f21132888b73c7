"""What `roll` knows as each period opens, and the plans that its rows make of that."""

import copy
from collections.abc import Sequence
from dataclasses import replace

from d2dcache.model.plan import Plan, fitted
from d2dcache.model.result import Result
from d2dcache.planning.fit import Fit, fit
from d2dcache.planning.planner import Planner
from d2dcache.runtime.methods import Method
from d2dcache.runtime.progress import RunControl
from d2dcache.scenario.history import History
from d2dcache.scenario.markets import DemandCache
from d2dcache.scenario.scenario import Scenario
from d2dcache.scenario.windows import Schedule
from d2dcache.solvers.protocol import Work

PLANNED = {
    "roll": "re-plans from the last plan",
    "once": "keeps its first plan",
    "afresh": "ignores the last plan",
    "popular": "the same files for all",
}
_EFFORT = 0.2


class Replanning:
    """Each period's history. A plan is made only when a row asks for it, and only once.

    Args:
        length: Of a period, in seconds.
    """

    def __init__(
        self, scenario: Scenario, schedule: Schedule, length: float, control: RunControl
    ) -> None:
        self._scenario, self._control = scenario, control
        self._fits: list[Fit] = []
        self._kept_fits: list[Fit] = []
        self._rolled: list[Plan] = []
        self.histories: list[History] = []
        learnt: DemandCache = {}
        for turn in control.steps("Learning from the past", len(schedule.judged)):
            opening = schedule.judged[turn].start
            history = History.at(scenario, schedule.memory(turn), opening, length, learnt)
            left = (len(schedule.judged) - turn) * length
            self.histories.append(history.with_training(horizon=_horizon(history, left)))

    def at_tariffs(self, prices: Sequence[float], keeps_tuning: bool) -> "Replanning":
        """Return it with a tariff for each period, and no plan made yet."""
        other = copy.copy(self)
        other._fits, other._rolled = [], []
        other._kept_fits = self._fits if keeps_tuning else []
        other.histories = list(map(History.at_tariff, self.histories, prices))
        return other

    def plans(self, row: str | Method) -> list[Plan]:
        """Return a plan for each period: of a row of PLANNED, or by a strategy or an estimator."""
        turns = range(len(self.histories))
        if row == "roll":
            return [self._rolled_plan(turn) for turn in turns]
        plans: list[Plan] = []
        for turn in turns:
            self._control.report("Re-planning", turn / len(turns))
            plans.append(self._next_plan(row, turn, plans))
        return plans

    def last_result(self) -> Result:
        """Return the last plan of the row "roll", searched at full effort, with its forecast."""
        last = len(self.histories) - 1
        start, control = self._rolled_plan(last), RunControl(self._scenario.settings.time_limit)
        return self._fit(last).result(control, self._scenario.provenance, start)

    def _next_plan(self, row: str | Method, turn: int, earlier: list[Plan]) -> Plan:
        training = self.histories[turn].training
        in_force = earlier[-1] if earlier else training.previous
        if row == "once":
            return fitted(earlier[-1], training.market) if earlier else self._rolled_plan(0)
        if row == "afresh":
            return self._quick_plan(self._fit(turn).planner, turn, None)
        if isinstance(row, Method):
            planner = self._fit(turn).planner.using(**{row.kind: row})
        else:
            planner = Planner.of(self._scenario.settings).using(row)
        return self._quick_plan(planner, turn, in_force)

    def _fit(self, turn: int) -> Fit:
        """Return the fit of the row "roll", which builds on its own last plan."""
        if turn >= len(self._fits):
            history = self.histories[turn]
            if turn:
                history = history.with_training(previous=self._rolled_plan(turn - 1))
            if turn < len(self._kept_fits):
                self._fits.append(replace(self._kept_fits[turn], history=history))
            else:
                self._fits.append(fit(history, RunControl(history.settings.time_limit)))
        return self._fits[turn]

    def _rolled_plan(self, turn: int) -> Plan:
        while len(self._rolled) <= turn:
            made = len(self._rolled)
            self._control.report("Re-planning", made / len(self.histories))
            tuned = self._fit(made)
            in_force = tuned.history.training.previous
            self._rolled.append(self._quick_plan(tuned.planner, made, in_force))
        return self._rolled[turn]

    def _quick_plan(self, planner: Planner, turn: int, in_force: Plan | None) -> Plan:
        settings = self._scenario.settings
        work = Work(_EFFORT * settings.effort, RunControl(settings.time_limit), quick=True)
        return planner(replace(self.histories[turn].training, previous=in_force), work).plan


def _horizon(history: History, seconds_left: float) -> float:
    """Unless it is given, a push is weighed against the time left, as far as files last."""
    training = history.training
    if "horizon" in history.settings.model_fields_set:
        return training.horizon
    return seconds_left if training.from_log is None else training.from_log.lifetime(seconds_left)

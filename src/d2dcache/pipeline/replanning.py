"""The plans of `roll`: one for each period and row, each made from the past alone."""

from dataclasses import replace

from d2dcache.live.engine.workload import Period
from d2dcache.mobility.window import Window
from d2dcache.model.plan import Plan, fitted
from d2dcache.model.result import Result
from d2dcache.pipeline.planner import Planner
from d2dcache.runtime.methods import Method
from d2dcache.runtime.progress import RunControl
from d2dcache.scenario.scenario import Scenario
from d2dcache.scenario.training import TrainingData
from d2dcache.scenario.windows import Walk
from d2dcache.solvers.protocol import Work
from d2dcache.studies.plan import finish, tune
from d2dcache.support.units import DAY

_EFFORT = 0.2


class Replanning:
    """Walks through the periods, and plans for each.

    Attributes:
        periods: Each with the problem that was known as it opened.
        plans: For each row, a plan per period.
        result: The last plan of the row "roll", with its bound and forecast.
    """

    result: Result

    def __init__(
        self,
        scenario: Scenario,
        walk: Walk,
        length: float,
        rivals: dict[str, Method],
        control: RunControl,
    ) -> None:
        self._scenario, self._length, self._rivals = scenario, length, rivals
        self.periods: list[Period] = []
        self.plans: dict[str, list[Plan]] = {
            name: [] for name in ("roll", "once", "afresh", "popular", *rivals)
        }
        for turn in control.steps("Re-planning", len(walk.judged)):
            window = walk.judged[turn]
            training = TrainingData.of(scenario, walk.memory(turn), window.start, length)
            left = len(walk.judged) - turn
            self._plan(replace(training, horizon=self._horizon(training, left)), window, left == 1)

    def _horizon(self, training: TrainingData, left: int) -> float:
        """Unless it is given, a push is weighed against the periods left, as far as files last."""
        if "horizon" in training.settings.model_fields_set:
            return training.horizon
        seconds = left * self._length
        return seconds if training.from_log is None else training.from_log.lifetime(seconds)

    def _plan(self, training: TrainingData, window: Window, is_last: bool) -> None:
        settings, plans = training.settings, self.plans

        def building_on(row: str) -> TrainingData:
            return replace(training, previous=plans[row][-1]) if plans[row] else training

        def quickly(planner: Planner, training: TrainingData) -> Plan:
            work = Work(_EFFORT * settings.effort, RunControl(settings.time_limit), quick=True)
            return planner(training, work).plan

        control, ours = RunControl(settings.time_limit), building_on("roll")
        planner, validation = tune(Planner.of(self._scenario), ours, control)
        if is_last:  # This one is handed over, so it gets the full search and its bound.
            self.result = finish(planner, validation, control, self._scenario.provenance)
        plan = self.result.plan if is_last else quickly(planner, ours)
        made = {
            "roll": plan,
            "once": fitted(plans["once"][-1], training.market) if plans["once"] else plan,
            "afresh": quickly(planner, replace(training, previous=None)) if ours.previous else plan,
            "popular": quickly(planner.using("popular"), building_on("popular")),
        }
        for name, method in self._rivals.items():
            made[name] = quickly(planner.using(**{method.kind: method}), building_on(name))
        for name, plan in made.items():
            plans[name].append(plan)
        problem = replace(planner.problem(ours), previous=None)
        self.periods.append(Period(window, self._length / DAY, problem))

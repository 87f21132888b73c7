"""The plans that the rows of `roll` make, from what is known as each period opens."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, partial

from d2dcache.model.plan import Plan, fitted
from d2dcache.model.result import Result
from d2dcache.operation.openings import KnownAtOpening
from d2dcache.planning.fit import fit
from d2dcache.planning.planner import Planner
from d2dcache.runtime.methods import Method
from d2dcache.runtime.progress import RunControl
from d2dcache.scenario.history import History
from d2dcache.scenario.scenario import Scenario
from d2dcache.solvers.protocol import Work
from d2dcache.solvers.trimming import trimmed_until

PLANNED = {
    "roll": "re-plans from the last plan",
    "once": "keeps its first plan",
    "afresh": "ignores the last plan",
    "popular": "the same files for all",
}
_EFFORT = 0.2
_ROUNDING = 1e-11  # A plan that spends its whole budget must not be trimmed for the last digit.


class Replanning:
    """A plan is made only when a row asks for it, and only once.

    Args:
        tuned_planner: Returns the planner of a period, by its number. By default, each is tuned on
            its period's history.
    """

    def __init__(
        self,
        scenario: Scenario,
        openings: Sequence[KnownAtOpening],
        control: RunControl,
        tuned_planner: Callable[[int], Planner] | None = None,
    ) -> None:
        self._scenario, self._openings, self._control = scenario, openings, control
        self._planner = replace(Planner.of(scenario.settings), trims=True)
        self.tuned_planner = tuned_planner or cache(self._tune)
        self._plans: dict[str | Method, list[Plan]] = {}

    def plans(self, row: str | Method) -> list[Plan]:
        """Return a plan for each period: of a row of PLANNED, or by a strategy or an estimator."""
        return self._first_plans(row, len(self._openings))

    def last_result(self) -> Result:
        """Return the last plan of the row "roll", searched at full effort, with its forecast."""
        *earlier, last = self.plans("roll")
        history, limit = self._history(len(earlier), earlier), self._scenario.settings.time_limit
        tuned = fit(history, RunControl(limit), self._planner)
        return tuned.result(RunControl(limit), self._scenario.provenance, last)

    def _first_plans(self, row: str | Method, count: int) -> list[Plan]:
        plans = self._plans.setdefault(row, [])
        for turn in range(len(plans), count):
            self._control.report("Re-planning", turn / len(self._openings))
            has_news = self._openings[turn].has_news
            plans.append(self._next_plan(row, turn, plans) if has_news else plans[-1])
        return plans[:count]

    def _next_plan(self, row: str | Method, turn: int, earlier: list[Plan]) -> Plan:
        if row == "once":
            return self._kept(earlier[-1], turn) if earlier else self._first_plans("roll", 1)[0]
        history = self._history(turn, earlier)
        if row == "afresh":
            history = history.with_training(previous=None)
        settings = self._scenario.settings
        work = Work(_EFFORT * settings.effort, RunControl(settings.time_limit), quick=True)
        return self._planner_of(row, turn)(history.training, work).plan

    def _planner_of(self, row: str | Method, turn: int) -> Planner:
        if isinstance(row, Method):
            return self.tuned_planner(turn).using(**{row.kind: row})
        if row in ("roll", "afresh"):
            return self.tuned_planner(turn)
        return self._planner.using(row)

    def _tune(self, turn: int) -> Planner:
        history = self._openings[turn].history
        return fit(history, RunControl(history.settings.time_limit), self._planner).planner

    def _history(self, turn: int, earlier: list[Plan]) -> History:
        """Return a period's history, with the last of a row's earlier plans in force."""
        history = self._openings[turn].history
        return history.with_training(previous=earlier[-1]) if earlier else history

    def _kept(self, plan: Plan, turn: int) -> Plan:
        """Return as much of a plan as fits a later period's users and budget.

        Only storage counts here, since the simulator stops uploads when the budget is spent.
        """
        opening = self._openings[turn]
        training = opening.history.training
        kept, budget = fitted(plan, training.market), training.budget
        if budget is None or _pays_at_most(budget, kept):
            return kept
        problem = training.problem_on(opening.problem.reach)
        return trimmed_until(partial(_pays_at_most, budget), kept, problem)


def _pays_at_most(budget: float, plan: Plan) -> bool:
    return bool(plan.payment.sum() <= budget * (1 + _ROUNDING))

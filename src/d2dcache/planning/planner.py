"""An estimator and a strategy, applied to training data. Cells are handled here."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from d2dcache.mobility.estimators.blend import is_auto
from d2dcache.mobility.estimators.protocol import estimator_named
from d2dcache.model.cost import Outcome
from d2dcache.model.plan import Plan, fitted
from d2dcache.model.problem import Problem
from d2dcache.model.result import Result
from d2dcache.planning.cells import CellResult, Cells, total
from d2dcache.runtime.methods import Method
from d2dcache.runtime.progress import RunControl
from d2dcache.runtime.threads import cores
from d2dcache.runtime.workers import Failure, run_tasks
from d2dcache.scenario.settings import Settings
from d2dcache.scenario.training import TrainingData
from d2dcache.solvers.params import SolverParams
from d2dcache.solvers.protocol import Work
from d2dcache.solvers.solve import solve_by, strategy_named
from d2dcache.solvers.strategies import PAPERS_METHOD
from d2dcache.solvers.tariffs import plan_at_best_tariff
from d2dcache.support.errors import InputError

MANY_DEVICES = 5000  # From here on, work is worth other processes, and too long to repeat at will.
_FULL_EFFORT_DEVICES = 100_000


class Machines(NamedTuple):
    """Where cells are planned: in so many processes here, or on a Dask cluster."""

    jobs: int | None = None
    scheduler: str | None = None


HERE = Machines()


@dataclass(frozen=True)
class Planner:
    """An estimator and a strategy: together, a way from training data to a plan.

    Attributes:
        trims: Whether a strategy's plan that is over the budget is cut to it, and not refused.
    """

    strategy: Method
    estimator: Method
    seed: int
    machines: Machines = HERE
    trims: bool = False

    @classmethod
    def of(cls, settings: Settings, machines: Machines = HERE) -> "Planner":
        """Return the one that the settings name."""
        strategy, estimator = strategy_named(settings.strategy), estimator_named(settings.estimator)
        return cls(strategy, estimator, settings.seed, machines)

    def using(self, strategy: Any = None, estimator: Any = None) -> "Planner":
        """Return it with another strategy or estimator, each given as for the setting."""
        return replace(
            self,
            strategy=strategy_named(strategy or self.strategy),
            estimator=estimator_named(estimator or self.estimator),
        )

    @property
    def estimator_in_use(self) -> Method:
        """The paper's method is its search on its Poisson model, so that is its "auto"."""
        is_papers = self.strategy == strategy_named(PAPERS_METHOD) and is_auto(self.estimator)
        return estimator_named("poisson") if is_papers else self.estimator

    def __call__(self, training: TrainingData, work: Work) -> Result:
        """Return the priced plan, with the model's figures."""
        if training.chooses_tariff:
            return plan_at_best_tariff(
                lambda price, share: self(training.at_tariff(price), share),
                training.market,
                work,
                known=[plan for plan in (training.previous, work.start) if plan],
                is_exact=self.strategy == strategy_named("exact"),
            )
        if training.cells is None:
            problem = training.problem(self.estimator_in_use)
            return solve_by(self.strategy, problem, self.seed, work, self.trims)
        cells = Cells(training)
        parts: dict[int, CellResult] = {}
        for turn, answer in self._run(training, cells, work):
            if isinstance(answer, Failure):
                raise InputError(f"Cell {cells.names[turn]!r}: {answer.message}")
            parts[turn] = answer
            work.control.report("Planning cells", len(parts) / len(cells.names))
        return cells.merge([parts[turn] for turn in sorted(parts)], self.strategy.name, self.seed)

    def tariff(self, training: TrainingData, work: Work) -> float:
        """Return the price that it finds for training data that leave the tariff open."""
        price = self(training, work).plan.market.devices.tariff
        assert price is not None
        return price

    def problem(self, training: TrainingData) -> Problem:
        """Return the problem that it solves. No link of its reach crosses cells."""
        if training.cells is None:
            return training.problem(self.estimator_in_use)
        return training.problem_on(Cells(training).reach(self.estimator_in_use))

    def evaluate(self, training: TrainingData, plan: Plan) -> Outcome:
        """Return any plan's cost under the model that this planner plans on."""
        if training.chooses_tariff:
            training = training.at_tariff(plan.market.devices.tariff)
        if training.cells is None:
            return training.problem(self.estimator_in_use).evaluate(plan)
        parts = []
        for cell in Cells(training):
            own = fitted(plan, cell.market)
            outcome = cell.problem(self.estimator_in_use).evaluate(own)
            parts.append(CellResult(own.placement, outcome, cell.market.volume))
        return total(parts)

    def _run(self, training: TrainingData, cells: Cells, work: Work) -> Iterator[tuple[int, Any]]:
        jobs, scheduler = self.machines
        is_small = len(training.market.devices) <= MANY_DEVICES
        if is_small and (work.quick or self.machines == HERE):
            jobs, scheduler = 1, None
        lanes, count = jobs or cores(), len(cells.names)

        # Like one large network, many cells get less work for each device than a few do.
        share_of_effort = (_FULL_EFFORT_DEVICES / len(training.market.devices)) ** 0.5
        effort = work.effort * min(share_of_effort, 1.0)

        def task(turn: int, cell: TrainingData) -> _Task:
            seconds = work.control.seconds_left * lanes / (count - turn + lanes)
            start = work.start and fitted(work.start, cell.market)
            return _Task(self, cell, effort, seconds, start, work.quick, work.params)

        return run_tasks(_plan_cell, itertools.starmap(task, enumerate(cells)), jobs, scheduler)


class _Task(NamedTuple):
    planner: Planner
    cell: TrainingData
    effort: float
    seconds: float
    start: Plan | None
    quick: bool
    params: SolverParams


def _plan_cell(task: _Task) -> CellResult:
    work = Work(task.effort, RunControl(task.seconds), task.start, task.quick, task.params)
    return CellResult.of(task.planner(task.cell, work))

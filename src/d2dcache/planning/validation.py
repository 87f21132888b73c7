"""Planners tried on the folds of a history: this tunes the estimator, and feeds the forecast."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from d2dcache.evaluation.evaluator import Evaluation
from d2dcache.mobility.estimators.blend import auto, is_auto
from d2dcache.model.plan import Plan
from d2dcache.planning.folds import Folds, folds_of
from d2dcache.planning.planner import MANY_DEVICES, Planner
from d2dcache.runtime.progress import RunControl
from d2dcache.runtime.threads import in_threads
from d2dcache.scenario.history import History
from d2dcache.solvers.protocol import Work
from d2dcache.solvers.solve import strategy_named
from d2dcache.support.arrays import Floats

_EFFORT = 0.1


class Validation:
    """The folds of a history, and what comes of planners on them."""

    def __init__(self, history: History, control: RunControl) -> None:
        self.history, self._control = history, control
        self._is_small = len(history.training.market.devices) <= MANY_DEVICES
        self._plans: dict[tuple[Planner, bool, int], Plan] = {}

    @cached_property
    def folds(self) -> Folds:
        """The folds."""
        return folds_of(self.history)

    def tuned(self, planner: Planner) -> Planner:
        """Return the planner with the blend for "auto" that held-out time supports."""
        if not is_auto(planner.estimator) or self.history.training.window is None:
            return planner
        blends = ["USUAL"]
        if self._is_small and self.folds.each:
            blends += ["MORE_BLIND", "LESS_KEPT"]
        if self._is_small and self.folds.by_day:
            # Only other days can show that a day repeats itself. Within one, people stay put.
            blends.append("TRUSTING")
        costs = []
        for k in self._control.steps("Validating", len(blends) if len(blends) > 1 else 0):
            challenger = planner.using("best", auto(blends[k]))
            plans = self.plans(challenger, with_fill=False, first=self.folds.recent)
            evaluations = self.evaluations(plans, in_parts=True)
            costs.append(np.concatenate([evaluation.parts for evaluation in evaluations]))
        evidence = [_excess(cost - costs[0]) for cost in costs] or [0.0]
        return planner.using(estimator=auto(blends[int(np.argmin(evidence))]))

    def plans(self, planner: Planner, with_fill: bool = True, first: int = 0) -> list[Plan]:
        """Return a quick plan for each fold, from the `first` on.

        Args:
            with_fill: Whether pushes cost, and the plan in force counts. That plan may have seen
                the held-out time, so it must have no say in a choice.
        """
        with_fill = with_fill and self.history.training.fill_price > 0
        effort = _EFFORT * min(self.history.settings.effort, 1.0)
        if planner.strategy == strategy_named("exact"):
            planner = planner.using("best")

        def plan(k: int) -> Plan:
            training = self.folds.each[k].training
            if not with_fill:
                training = replace(training, previous=None, fill_price=0.0)
            return planner(training, Work(effort, self._control.silent(), quick=True)).plan

        wanted = range(first, len(self.folds.each))
        missing = [k for k in wanted if (planner, with_fill, k) not in self._plans]
        # A user's code may not expect to be run twice at once.
        together = self._is_small and planner.strategy.is_ours and planner.estimator.is_ours
        each = in_threads if together else map
        for k, made in zip(missing, each(plan, missing), strict=True):
            self._plans[planner, with_fill, k] = made
        return [self._plans[planner, with_fill, k] for k in wanted]

    def evaluations(self, plans: list[Plan], in_parts: bool = False) -> list[Evaluation]:
        """Return what the plans of the last folds cost on what those folds hold out."""
        folds = self.folds.each[-len(plans) :]

        def evaluation(k: int) -> Evaluation:
            return folds[k].evaluator.evaluation(plans[k], in_parts)

        each = in_threads if self._is_small else map
        return list(each(evaluation, range(len(plans))))


def _excess(differences: Floats) -> float:
    """Return a challenger's excess cost plus two standard errors: it must win clearly."""
    standard_error = differences.std() / np.sqrt(max(differences.size - 1, 1))
    return float(differences.mean() + 2 * standard_error)

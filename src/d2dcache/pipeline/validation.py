"""What trials are for: they tune the estimator, and they make the forecast."""

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import special

from d2dcache.mobility.estimators.blend import auto
from d2dcache.mobility.estimators.measured import answered
from d2dcache.model.plan import Plan
from d2dcache.model.result import Forecast
from d2dcache.pipeline.evaluate import Evaluation
from d2dcache.pipeline.folds import Fold, Folds, folds_of
from d2dcache.pipeline.planner import MANY_DEVICES, Planner
from d2dcache.runtime.progress import RunControl
from d2dcache.runtime.threads import in_threads
from d2dcache.scenario.training import TrainingData
from d2dcache.solvers.protocol import Work
from d2dcache.solvers.solve import strategy_named
from d2dcache.support.arrays import Floats, Ints
from d2dcache.support.text import plural
from d2dcache.support.units import format_duration

_EFFORT = 0.1
_EIGHTY_PERCENT = 1.28  # Standard deviations either side, under the normal law.
_NO_GAIN = 0.002


class Validation:
    """The trials of a past, and what comes of planners on them."""

    def __init__(self, training: TrainingData, control: RunControl) -> None:
        self.training, self._control = training, control
        self._is_small = len(training.market.devices) <= MANY_DEVICES
        self._plans: dict[tuple[Planner, bool], list[Plan]] = {}

    @cached_property
    def trials(self) -> Folds:
        """The trials."""
        return folds_of(self.training)

    def tuned(self, planner: Planner) -> Planner:
        """Return the planner with the blend for "auto" that held-out time supports."""
        is_auto = planner.estimator.is_ours and planner.estimator.name == "auto"
        if not is_auto or self.training.window is None:
            return planner
        blends = ["USUAL"]
        if self._is_small and self.trials.trials:
            blends += ["MORE_BLIND", "LESS_KEPT"]
        if self._is_small and self.trials.by_day:
            # Only other days can show that a day repeats itself. Within one, people stay put.
            blends.append("TRUSTING")
        costs = []
        for k in self._control.steps("Validating", len(blends) if len(blends) > 1 else 0):
            plans = self.plans(planner.using("best", auto(blends[k])), with_fill=False)
            costs.append(np.concatenate([v.parts for v in self._verdicts(plans, in_parts=True)]))
        evidence = [_excess(cost - costs[0]) for cost in costs] or [0.0]
        return planner.using(estimator=auto(blends[int(np.argmin(evidence))]))

    def plans(self, planner: Planner, with_fill: bool = True) -> list[Plan]:
        """Return a quick plan for each trial.

        Args:
            with_fill: Whether pushes cost, and the plan in force counts. That plan may have seen
                the held-out time, so it must have no say in a choice.
        """
        with_fill = with_fill and self.training.fill_price > 0
        if planner.strategy == strategy_named("exact"):
            planner = planner.using("best")

        def plan(trial: Fold) -> Plan:
            training = (
                trial.training
                if with_fill
                else replace(trial.training, previous=None, fill_price=0.0)
            )
            effort = _EFFORT * min(training.settings.effort, 1.0)
            return planner(training, Work(effort, self._control.silent(), quick=True)).plan

        if (planner, with_fill) not in self._plans:
            # A user's code may not expect to be run twice at once.
            together = self._is_small and planner.strategy.is_ours and planner.estimator.is_ours
            each = in_threads if together else map
            self._plans[planner, with_fill] = list(each(plan, self.trials.trials))
        return self._plans[planner, with_fill]

    def forecast(self, planner: Planner) -> tuple[Forecast, tuple[str, ...]]:
        """Return the relative cost to expect of the planner on an unseen period, and notes."""
        plans = self.plans(planner)
        verdicts = self._verdicts(plans)
        by_trial = [verdict.outcome.cost.relative for verdict in verdicts]
        costs = self._by_period(by_trial)
        if self.trials.are_real:
            standard_error = self._by_period([verdict.standard_error for verdict in verdicts])
            margin = float(
                np.hypot(_margin(costs, standard_error), self._margin_for_contacts(by_trial))
            )
        else:
            margin = self._margin_without_a_log(costs, plans)
        expected = float(costs.mean())
        forecast = Forecast(expected, max(expected - margin, 0.0), expected + margin, len(costs))
        notes = [*self._too_thin(), *self._no_gain(forecast, planner), *self.trials.notes]
        return forecast, tuple(notes)

    def _verdicts(self, plans: list[Plan], in_parts: bool = False) -> list[Evaluation]:
        def verdict(k: int) -> Evaluation:
            return self.trials.trials[k].evaluator.verdict(plans[k], in_parts)

        each = in_threads if self._is_small else map
        return list(each(verdict, range(len(plans))))

    def _by_period(self, values: list[float]) -> Floats:
        """Return the mean value of each held-out period's trials."""
        return np.asarray(np.bincount(self._period, values) / np.bincount(self._period))

    @cached_property
    def _period(self) -> Ints:
        """The number of each trial's period."""
        starts = [trial.period.start for trial in self.trials.trials]
        return np.unique(starts, return_inverse=True)[1]

    def _margin_for_contacts(self, costs: list[float]) -> float:
        """Return what the scatter between periods misses, where they share the same contacts.

        It shows in how the same requests fare on different folds of those contacts.
        """
        freedom = len(costs) - len(np.unique(self._period))
        if not freedom:
            return 0.0
        squares = (costs - self._by_period(costs)[self._period]) ** 2
        return _EIGHTY_PERCENT * float(np.sqrt(squares.sum() / freedom))

    def _margin_without_a_log(self, costs: Floats, plans: list[Plan]) -> float:
        """Combine how much held-out periods differ with how much plans lose on unseen time.

        A new day may differ from all of them by as much again.
        """
        seen = []
        for trial, plan in zip(self.trials.trials, plans, strict=True):
            assert trial.training.window is not None
            own_time = answered(trial.training.window, plan.market.deadline)
            seen.append(replace(trial.evaluator, window=own_time)(plan).cost.relative)
        scatter = costs.std(ddof=1) * np.sqrt(1 + 1 / len(costs)) if len(costs) > 1 else 0.0
        return float(np.hypot(_EIGHTY_PERCENT * scatter, costs.mean() - np.mean(seen)))

    def _too_thin(self) -> list[str]:
        trace, window, deadline = (
            self.training.trace,
            self.training.window,
            self.training.market.deadline,
        )
        if trace is None or window is None:
            return []
        contacts, causes = int(window.overlaps(trace.start, trace.end).sum()), []
        if contacts < max(3 * len(trace.ids), 30):
            causes.append(
                f"only {plural(contacts, 'contact')} for {plural(len(trace.ids), 'device')}"
            )
        if window.length < 6 * deadline:
            causes.append(
                f"only {format_duration(window.length)} "
                f"for a deadline of {format_duration(deadline)}"
            )
        judged = {trial.evaluator.window for trial in self.trials.trials}
        if len(judged) <= 2 and not all(
            w and w.overlaps(trace.start, trace.end).any() for w in judged
        ):
            causes.append("a long stretch with no contact (--daily leaves out nights)")
        opening = "The data are too thin to trust the forecast: the training window has"
        return [f"{opening} {' and '.join(causes)}."] if causes else []

    def _no_gain(self, forecast: Forecast, planner: Planner) -> list[str]:
        verdicts = self._verdicts(self.plans(planner.using("popular", "poisson")))
        popular = self._by_period([verdict.outcome.cost.relative for verdict in verdicts]).mean()
        gain = popular - forecast.relative
        is_sure = self.trials.are_real or forecast.high < popular  # Luck befalls both alike.
        if popular >= 1 or (gain > _NO_GAIN and is_sure):
            return []
        return [
            f"Judging by held-out training time, D2D {'may add' if gain > _NO_GAIN else 'adds'} "
            f"nothing over popular caching: giving everyone the same files costs {popular:.4f}, "
            f"against a forecast of {forecast.relative:.4f}."
        ]


def _excess(differences: Floats) -> float:
    """Return a challenger's excess cost plus two standard errors: it must win clearly."""
    return float(differences.mean() + 2 * differences.std() / np.sqrt(max(differences.size - 1, 1)))


def _margin(costs: Floats, standard_error: Floats) -> float:
    """Return half the width of an 80% prediction interval for one more period.

    The periods' scatter includes both their luck and their real differences, but a few periods can
    agree by chance. So the luck that their requests must have counts as one more observation, and
    the interval is never narrower than that luck alone would make it.
    """
    count = len(costs)
    by_luck = np.mean(standard_error**2)
    variance = (count * costs.var() + by_luck) / count
    margin = special.stdtrit(count, 0.9) * np.sqrt(variance * (1 + 1 / count))
    return float(max(margin, _EIGHTY_PERCENT * np.sqrt(by_luck)))

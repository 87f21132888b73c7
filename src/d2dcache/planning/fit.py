"""The one way from a history to a plan: tune on its folds, and then plan from all of it."""

from dataclasses import dataclass, replace
from typing import Any

from d2dcache.evaluation.radio_load import overload
from d2dcache.mobility.estimators.blend import Blend
from d2dcache.mobility.estimators.protocol import estimator_named
from d2dcache.model.plan import Plan
from d2dcache.model.result import Forecast, Result, with_changes
from d2dcache.planning.cells import Cells
from d2dcache.planning.forecast import forecast
from d2dcache.planning.payoff import outlook_of
from d2dcache.planning.planner import Planner
from d2dcache.planning.validation import Validation
from d2dcache.runtime.progress import RunControl
from d2dcache.scenario.history import History
from d2dcache.scenario.loading import unhonoured
from d2dcache.scenario.windows import overlaps_training
from d2dcache.solvers.bounded import check_size_for_exact
from d2dcache.solvers.instance import Instance
from d2dcache.solvers.params import SolverParams
from d2dcache.solvers.protocol import Work
from d2dcache.solvers.solve import check_segments, strategy_named
from d2dcache.support.units import format_duration

_VALIDATION_TIME = 0.4  # Of any time limit.


@dataclass(frozen=True)
class Fit:
    """A planner as the folds of a history have tuned it. Make one with `fit`.

    Attributes:
        history: What it was fitted to.
    """

    planner: Planner
    validation: Validation
    history: History

    def result(
        self, control: RunControl, provenance: dict[str, Any], start: Plan | None = None
    ) -> Result:
        """Plan at full effort, and add the forecast, the notes and what repeats the run.

        Args:
            start: A plan to improve on.
        """
        planner, history, training = self.planner, self.history, self.history.training
        expected: Forecast | None = None
        notes: tuple[str, ...] = ()
        if not planner.strategy.from_paper and self.validation.folds.each:
            expected, notes = forecast(self.validation, planner)
            notes = (*notes, *_cautions(history))
        result = planner(training, Work(history.settings.effort, control, start))
        if expected and not result.plan.placement.nnz:  # An empty plan's cost is certain.
            certain = result.cost.relative
            expected = Forecast(certain, certain, certain, expected.replays)
        if training.market.link_rate and training.trace and training.window:
            reach = planner.problem(training).reach.mean(training.market.typical_size)
            notes = (*overload(result.plan, reach, training.trace, training.window), *notes)
        if training.window is not None:
            provenance = provenance | {"train": str(training.window)}
        if expected and training.window and isinstance(planner.estimator.function, Blend):
            provenance = provenance | {"blend": planner.estimator.function._asdict()}
        result = replace(
            with_changes(result, training.previous),
            forecast=expected or result.forecast,
            notes=(*history.notes, *notes, *result.notes),
            provenance=provenance | dict(result.provenance),
        )
        if expected is None:
            return result
        return replace(result, outlook=outlook_of(result, planner, self.validation))


def fit(history: History, control: RunControl, planner: Planner | None = None) -> Fit:
    """Tune a planner, by default that of the settings. The paper's strategies stay as they are."""
    planner, training = planner or Planner.of(history.settings), history.training
    validation = Validation(history, control.part(_VALIDATION_TIME))
    check_segments(planner.strategy, training.market)
    if planner.strategy.from_paper:
        return Fit(planner, validation, history)
    params = SolverParams()
    if planner.strategy == strategy_named("exact") and training.window is not None:
        # A refusal should not wait for the validation.
        for part in [training] if training.cells is None else Cells(training):
            check_size_for_exact(Instance.of(part.problem(estimator_named("poisson")), params))
    if training.chooses_tariff and validation.folds.each:
        # All folds share one price, since a search in each would take ten times as long.
        share = control.part(_VALIDATION_TIME)
        effort = params.tariff.trial_effort * history.settings.effort
        work = Work(effort, share.part(0.5), quick=True, params=params)
        price = planner.using("best").tariff(training, work)
        validation = Validation(history.at_tariff(price), share)
    return Fit(validation.tuned(planner), validation, history)


def _cautions(history: History) -> list[str]:
    training, horizon = history.training, history.training.horizon
    notes = unhonoured(history.settings)
    if not training.fill_price:
        return notes
    if training.window and overlaps_training(history.scenario.previous_provenance, training.window):
        notes.append(
            "The previous plan has seen part of this training window, so the forecast is "
            "optimistic."
        )
    if training.from_log and training.from_log.lifetime(horizon) < 0.8 * horizon:
        notes.append(
            f"Fill is spread over {format_duration(horizon)}, but the forecast is for the "
            "first day, and the files will be less wanted on later ones."
        )
    return notes

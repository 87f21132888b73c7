"""`plan`: tune on the past, plan from all of it, and say what to expect."""

import contextlib
import time
import warnings
from dataclasses import replace
from typing import Any, Unpack

from d2dcache.mobility.estimators.blend import Blend
from d2dcache.mobility.estimators.protocol import estimator_named
from d2dcache.model.problem import Problem
from d2dcache.model.result import Forecast, Result, with_changes
from d2dcache.pipeline.cells import Cells, has_cells
from d2dcache.pipeline.outlook import outlook_of
from d2dcache.pipeline.planner import Machines, Planner
from d2dcache.pipeline.validation import Validation
from d2dcache.runtime.progress import Progress, RunControl
from d2dcache.scenario.keywords import SettingKeywords
from d2dcache.scenario.scenario import Scenario, load
from d2dcache.scenario.training import TrainingData
from d2dcache.scenario.windows import overlaps_training
from d2dcache.solvers.bounded import check_size_for_exact
from d2dcache.solvers.instance import Instance
from d2dcache.solvers.protocol import Work
from d2dcache.solvers.solve import check_segments, strategy_named
from d2dcache.support.errors import DataWarning, InputError
from d2dcache.support.units import format_duration

_VALIDATION_TIME = 0.4  # Of any time limit.
UNCAPPED = "Only roll can honour upload_cap. These figures assume that phones send without limit."


def plan(
    source: Any = None,
    *,
    progress: Progress | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    **settings: Unpack[SettingKeywords],
) -> Result:
    """Return a priced plan, with its bound and forecast. Ctrl-C returns the best one so far.

    Args:
        source, settings: As for `load`.
        progress: Called with the name of a stage and the share of it that is done.
        jobs, scheduler: For a network of cells: processes here, or a Dask scheduler's address.

    Raises:
        InputError: The input cannot be used.
    """
    began = time.monotonic()
    return plan_since(began, load(source, **settings), progress, Machines(jobs, scheduler))


def plan_since(
    began: float, scenario: Scenario, progress: Progress | None, machines: Machines
) -> Result:
    """Do as `plan`, with any time limit counted from a reading of `time.monotonic`."""
    _warn_if_capped(scenario)
    if machines.scheduler is not None and not has_cells(scenario):
        raise InputError("--scheduler shares out cells, but the devices table has no cell column.")
    control = RunControl(scenario.settings.time_limit, progress).since(began)
    return plan_on(scenario, control, machines)


def plan_on(scenario: Scenario, control: RunControl, machines: Machines) -> Result:
    """Do as `plan`, for a scenario that is loaded."""
    training = TrainingData.to_plan_from(scenario)
    # Ctrl-C cannot reach cells in other processes, so there it ends the run.
    with contextlib.nullcontext() if has_cells(scenario) else control.catching_interrupt():
        planner, validation = tune(Planner.of(scenario, machines), training, control)
        return finish(planner, validation, control, scenario.provenance)


def make_problem(source: Any = None, **settings: Unpack[SettingKeywords]) -> Problem:
    """Return the problem that `plan` would solve, for `solve`. The arguments are as for `load`."""
    scenario = load_uncapped(source, settings)
    training = TrainingData.to_plan_from(scenario)
    shares_something = training.budget is not None or not training.market.linear
    if has_cells(scenario) and shares_something and Cells(training).count > 1:
        message = "In one problem, cells share their budget and Q. plan gives each cell its own."
        warnings.warn(message, DataWarning, stacklevel=2)
    return tune(Planner.of(scenario), training, RunControl())[0].problem(training)


def load_uncapped(source: Any, settings: SettingKeywords) -> Scenario:
    """Do as `load`, for a study of plans that stand still."""
    scenario = load(source, **settings)
    _warn_if_capped(scenario)
    return scenario


def _warn_if_capped(scenario: Scenario) -> None:
    if scenario.settings.upload_cap is not None:
        warnings.warn(UNCAPPED, DataWarning, stacklevel=4)


def tune(
    planner: Planner, training: TrainingData, control: RunControl
) -> tuple[Planner, Validation]:
    """Return the planner as held-out time tunes it. The paper's strategies stay as they are."""
    validation = Validation(training, control.part(_VALIDATION_TIME))
    check_segments(planner.strategy, training.market)
    if planner.strategy.from_paper:
        return planner, validation
    if planner.strategy == strategy_named("exact") and training.window is not None:
        # A refusal should not wait for the validation.
        for part in Cells(training) if has_cells(training.scenario) else [training]:
            check_size_for_exact(Instance.of(part.problem(estimator_named("poisson"))))
    return validation.tuned(planner), validation


def finish(
    planner: Planner, validation: Validation, control: RunControl, provenance: dict[str, Any]
) -> Result:
    """Plan from the whole past, and add the forecast, the notes and what repeats the run."""
    training = validation.training
    forecast: Forecast | None = None
    notes: tuple[str, ...] = ()
    if not planner.strategy.from_paper and validation.trials.trials:
        forecast, notes = validation.forecast(planner)
        notes = (*notes, *_cautions(training))
    result = planner(training, Work(training.settings.effort, control))
    if forecast and not result.plan.placement.nnz:  # Whatever the trials' plans did, it is sure.
        certain = result.cost.relative
        forecast = Forecast(certain, certain, certain, forecast.replays)
    if training.window is not None:
        provenance = provenance | {"train": str(training.window)}
    if forecast and training.window and isinstance(planner.estimator.function, Blend):
        provenance = provenance | {"blend": planner.estimator.function._asdict()}
    result = replace(
        with_changes(result, training.previous),
        forecast=forecast or result.forecast,
        notes=(*notes, *result.notes, *training.notes),
        provenance=provenance | dict(result.provenance),
    )
    return replace(result, outlook=outlook_of(result, planner, validation)) if forecast else result


def _cautions(training: TrainingData) -> list[str]:
    notes = [] if training.settings.upload_cap is None else [UNCAPPED]
    earlier = training.scenario.previous_provenance
    if training.fill_price and training.window and overlaps_training(earlier, training.window):
        notes.append(
            "The previous plan has seen part of this training window, so the forecast is "
            "optimistic."
        )
    lifetime = (
        training.from_log.lifetime(training.horizon) if training.from_log else training.horizon
    )
    if training.fill_price and lifetime < 0.8 * training.horizon:
        notes.append(
            f"Fill is spread over {format_duration(training.horizon)}, but the forecast is for the "
            "first day, and the files will be less wanted on later ones."
        )
    return notes

"""From a scenario to a plan: estimate, validate, solve."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

from d2dcache.mobility.clock import Clock
from d2dcache.mobility.replay import window_on
from d2dcache.mobility.window import Window
from d2dcache.model.problem import Problem
from d2dcache.model.reach import Reach
from d2dcache.model.result import Result
from d2dcache.solvers.instance import Instance
from d2dcache.solvers.optimise import check_reach_of_exact
from d2dcache.solvers.solve import BOUNDED, solve_watched
from d2dcache.studies.forecast import Validation, estimate, validate
from d2dcache.studies.knowledge import Knowledge
from d2dcache.studies.scenario import Scenario
from d2dcache.support.progress import Watch


class Training(NamedTuple):
    """A problem as it is seen from a training window, which is None without a trace."""

    known: Knowledge
    window: Window | None
    problem: Problem
    validation: Validation | None = None


def training_window(scenario: Scenario) -> Window | None:
    """Return the window that the settings name, or the whole trace. Raises InputError."""
    settings = scenario.settings
    if scenario.contacts is None:
        return None
    return window_on(scenario.contacts, settings.train, scenario.clock, settings.daily)


def trained_on(provenance: Mapping[str, Any]) -> Window | None:
    """Return the training window that a result's provenance records, if any."""
    text = provenance.get("train")
    return Clock().window(text, (0, 0)) if isinstance(text, str) else None


def overlaps_training(provenance: Mapping[str, Any], window: Window) -> bool:
    """Return whether an earlier plan has seen any of this window."""
    seen = trained_on(provenance)
    return seen is not None and seen.cut(window.spans) is not None


def knowledge(scenario: Scenario, window: Window | None) -> Knowledge:
    """Return what is known at the end of a training window."""
    return Knowledge.at(scenario) if window is None else Knowledge.at(scenario, window.end)


def train(known: Knowledge, window: Window | None, watch: Watch) -> Training:
    """Return the problem to solve. It is validated unless the strategy is one of the paper's."""
    settings = known.scenario.settings
    if window is None:
        return Training(
            known, None, known.problem(Reach.from_rates(known.given_rates(), settings.deadline))
        )
    if settings.strategy not in BOUNDED:
        return Training(known, window, known.problem(estimate(known, window, settings.estimator)))
    if settings.strategy == "exact":  # A refusal should not wait for the validation.
        check_reach_of_exact(Instance.of(known.problem(estimate(known, window, "poisson"))))
    validation = validate(known, window, settings.estimator, watch.part(0.4))
    if settings.fill_price and overlaps_training(known.scenario.previous_provenance, window):
        note = (
            "The previous plan has seen part of this training window, so the "
            "forecast is optimistic."
        )
        validation = replace(validation, notes=(*validation.notes, note))
    reach = estimate(known, window, settings.estimator, validation.trust)
    return Training(known, window, known.problem(reach), validation)


def finish(training: Training, watch: Watch) -> Result:
    """Solve, and add the forecast, the notes and what repeats the run."""
    known, window, problem, validation = training
    settings, provenance = known.scenario.settings, known.scenario.provenance
    result = solve_watched(problem, settings.strategy, settings.seed, settings.effort, watch)
    if window is not None:
        provenance["train"] = str(window)
    if validation is not None and settings.estimator == "auto":
        provenance["blend"] = validation.trust._asdict()
    return replace(
        result,
        forecast=validation.forecast if validation else result.forecast,
        notes=(*(validation.notes if validation else ()), *result.notes, *known.notes),
        provenance=provenance,
    )

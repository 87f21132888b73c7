"""`plan`: tune on the past, plan from all of it, and say what to expect."""

import contextlib
import time
import warnings
from typing import Any, Unpack

from d2dcache.model.problem import Problem
from d2dcache.model.result import Result
from d2dcache.planning.cells import Cells
from d2dcache.planning.fit import fit
from d2dcache.planning.planner import Machines, Planner
from d2dcache.runtime.progress import Progress, RunControl
from d2dcache.scenario.history import History, has_cells
from d2dcache.scenario.keywords import SettingKeywords
from d2dcache.scenario.loading import load_static
from d2dcache.scenario.scenario import Scenario
from d2dcache.solvers.protocol import Work
from d2dcache.support.errors import DataWarning, InputError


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
    scenario = load_static(source, settings)
    control = RunControl(scenario.settings.time_limit, progress).since(began)
    return plan_scenario(scenario, control, Machines(jobs, scheduler))


def plan_scenario(scenario: Scenario, control: RunControl, machines: Machines) -> Result:
    """Do as `plan`, for a scenario that is loaded."""
    if machines.scheduler is not None and not has_cells(scenario):
        raise InputError("--scheduler shares out cells, but the devices table has no cell column.")
    history = History.of(scenario)
    # Ctrl-C cannot reach cells in other processes, so there it ends the run.
    with contextlib.nullcontext() if has_cells(scenario) else control.catching_interrupt():
        fitted = fit(history, control, Planner.of(scenario.settings, machines))
        return fitted.result(control, scenario.provenance)


def make_problem(source: Any = None, **settings: Unpack[SettingKeywords]) -> Problem:
    """Return the problem that `plan` would solve, for `solve`. The arguments are as for `load`."""
    history = History.of(load_static(source, settings))
    training = history.training
    shares_something = training.budget is not None or not training.market.linear
    if training.cells is not None and shares_something and Cells(training).count > 1:
        message = "In one problem, cells share their budget and Q. plan gives each cell its own."
        warnings.warn(message, DataWarning, stacklevel=2)
    planner = fit(history, RunControl()).planner
    if training.chooses_tariff:
        training = training.at_tariff(planner.tariff(training, Work(history.settings.effort)))
    return planner.problem(training)

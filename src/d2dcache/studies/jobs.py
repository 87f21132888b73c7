"""The single-step jobs, from files or frames and settings: inspect, learn, plan, replay a plan."""

import warnings
from dataclasses import replace
from typing import Any

from d2dcache.io.inputs import read_input
from d2dcache.io.settings import Dialect
from d2dcache.learning.users import Learnt, learn_users
from d2dcache.mobility.diagnostics import Inspection, diagnose
from d2dcache.mobility.replay import replay, window_on
from d2dcache.mobility.trace import join_gaps
from d2dcache.mobility.window import Window
from d2dcache.model.cost import Outcome
from d2dcache.model.devices import Devices
from d2dcache.model.plan import Plan, as_answered
from d2dcache.model.problem import Problem
from d2dcache.model.reach import Reach
from d2dcache.model.result import Result
from d2dcache.studies.cells import has_cells, plan_cells
from d2dcache.studies.knowledge import Knowledge
from d2dcache.studies.planning import finish, knowledge, overlaps_training, train, training_window
from d2dcache.studies.scenario import Scenario, load
from d2dcache.studies.settings import Economics
from d2dcache.support.arrays import positions
from d2dcache.support.errors import DataWarning, InputError
from d2dcache.support.progress import Progress, Watch
from d2dcache.support.text import listing


def plan(
    source: Any = None,
    *,
    progress: Progress | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    **settings: Any,
) -> Result:
    """Return a priced plan, with its bound and forecast. Ctrl-C returns the best one so far.

    Args:
        source, settings: As for `load`.
        progress: Called with the name of a stage and the share of it that is done.
        jobs, scheduler: For a network of cells: processes here, or a Dask scheduler's address.

    Raises:
        InputError: The input cannot be used.
    """
    scenario = load(source, **settings)
    if scheduler is not None and not has_cells(scenario):
        raise InputError("--scheduler shares out cells, but the devices table has no cell column.")
    watch = Watch(scenario.settings.time_limit, progress)
    return plan_on(scenario, training_window(scenario), watch, jobs, scheduler)


def plan_on(
    scenario: Scenario,
    window: Window | None,
    watch: Watch,
    jobs: int | None = 1,
    scheduler: str | None = None,
) -> Result:
    """Do as `plan`, from a given window."""
    known = knowledge(scenario, window)
    if has_cells(scenario):
        return plan_cells(known, window, watch, jobs, scheduler)
    with watch.catching_interrupt():
        return finish(train(known, window, watch), watch)


def make_problem(source: Any = None, **settings: Any) -> Problem:
    """Return the problem that `plan` would solve, for `solve`. The arguments are as for `load`."""
    scenario = load(source, **settings)
    window = training_window(scenario)
    return train(knowledge(scenario, window), window, Watch()).problem


def inspect(source: Any, **settings: Any) -> Inspection:
    """Describe a trace, or its `train` window, and how well the paper's model fits it.

    The arguments are as for `load`.
    """
    scenario = load(source, **settings)
    if scenario.trace is None or (window := training_window(scenario)) is None:
        raise InputError("There is no trace to inspect: this scenario gives rates.")
    chosen = scenario.settings
    trace = join_gaps(scenario.trace, chosen.merge_gap)
    return diagnose(trace, window, scenario.clock, chosen.daily, chosen.deadline)


def learn(offers: Any, **reading: Any) -> Learnt:
    """Fit each user's storage, storage value and caching cost to past offers.

    Args:
        offers: A file or data frame of device, unit_payment, shared and, optionally, time.
        reading: Any of the settings for reading a table.

    Raises:
        InputError: The table cannot be read, or nobody ever shared anything.
    """
    return learn_users(read_input("offers", offers, Dialect.parse(reading))[0])


def under_conditions(made: Plan, deadline: str | None, link_rate: str | None) -> Plan:
    """Return the plan in a market with another deadline or link rate, where one is given."""
    given = {
        name: value for name, value in (("deadline", deadline), ("link_rate", link_rate)) if value
    }
    parsed = Economics.parse(given)
    return replace(
        made, market=replace(made.market, **{name: getattr(parsed, name) for name in given})
    )


def replay_scenario(result: Result, scenario: Scenario, truth: Any = None) -> Outcome:
    """Return a plan's cost on a scenario's `test` window or, if it gives rates, under those.

    Args:
        truth: A devices table of the users as they really are.
    """
    settings, made, market = scenario.settings, result.plan, result.plan.market
    users = None if truth is None else _true_devices(made, truth, settings)
    if users is not None and (
        lost := made.placement.nnz - as_answered(made, users)[0].placement.nnz
    ):
        message = (
            f"The true users share too little for {lost:,} of the {made.placement.nnz:,} copies."
        )
        warnings.warn(message, DataWarning, stacklevel=2)
    if scenario.trace is None:
        known = Knowledge.at(scenario)
        reach = Reach.from_rates(known.given_rates(), market.deadline)
        return known.problem(reach).evaluate(made, users)
    trace = join_gaps(scenario.trace, settings.merge_gap)
    window = window_on(trace, settings.test, scenario.clock, settings.daily)
    _compare_with_training(result, scenario, window)
    present = set(trace.ids)
    if 0 < len(absent := [i for i in market.devices.ids if i not in present]) < len(market.devices):
        warnings.warn(
            f"The trace lacks the plan's devices {listing(absent)}. They meet nobody.",
            DataWarning,
            2,
        )
    return replay(made, trace, window, requests=scenario.requests, truth=users)


def _compare_with_training(result: Result, scenario: Scenario, window: Window) -> None:
    """Warn of what would make a replay unlike the forecast."""
    then = result.provenance.get("settings", {})
    for name in ("daily", "timezone", "origin", "merge_gap"):
        if then.get(name) and name not in scenario.settings.model_fields_set:
            flag = f"--{name.replace('_', '-')} {then[name]}"
            warnings.warn(f"The plan was made with {flag}, and this replay is not.", DataWarning, 3)
    same_trace = result.provenance.get("sha256", {}).get("trace") == scenario.checksums["trace"]
    if same_trace and overlaps_training(result.provenance, window):
        message = (
            f"The window {scenario.clock.describe(window)} overlaps the plan's "
            "training, which flatters it."
        )
        warnings.warn(f"{message} Give a later --test.", DataWarning, stacklevel=3)


def _true_devices(made: Plan, source: Any, dialect: Dialect) -> Devices:
    """Return the plan's devices, with whatever the table says of them in place of the plan's."""
    planned, table = made.market.devices, read_input("devices", source, dialect)[0]
    rows = positions(table.ids, planned.ids)
    if (rows < 0).all():
        raise InputError(f"None of the true devices ({listing(table.ids)}) is in the plan.")
    columns = {name: getattr(planned, name).copy() for name in table.values}
    for name, values in table.values.items():
        given = (rows >= 0) & (values >= 0)
        columns[name][rows[given]] = values[given]
    return Devices(**vars(planned) | columns)

"""`replay`: a saved plan, judged on a scenario's contacts in its own market."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from d2dcache.io.inputs import read_input
from d2dcache.io.settings import Dialect
from d2dcache.mobility.replay import window_on
from d2dcache.mobility.window import Window
from d2dcache.model.cost import Outcome
from d2dcache.model.devices import Devices, changed
from d2dcache.model.logs import Requests
from d2dcache.model.plan import Plan, as_answered
from d2dcache.model.result import Result
from d2dcache.pipeline.evaluate import Evaluator
from d2dcache.scenario.scenario import Scenario
from d2dcache.scenario.settings import Economics
from d2dcache.scenario.windows import overlaps_training
from d2dcache.studies.plan import UNCAPPED
from d2dcache.support.arrays import positions
from d2dcache.support.errors import DataWarning, InputError
from d2dcache.support.text import listing


def under_conditions(made: Plan, **conditions: Any) -> Plan:
    """Return the plan in a market with other settings, such as the deadline, if not None."""
    given = {name: value for name, value in conditions.items() if value is not None}
    parsed = Economics.parse(given)
    market = replace(made.market, **{name: getattr(parsed, name) for name in given})
    return replace(made, market=market)


def replay_scenario(result: Result, scenario: Scenario, truth: Any = None) -> Outcome:
    """Return a plan's cost on a scenario's `test` window or, if it gives rates, under those.

    Args:
        truth: A devices table of the users as they really are.

    Raises:
        InputError: The scenario has none of the plan's devices, or no request of theirs.
    """
    settings, made, ids = scenario.settings, result.plan, result.plan.market.devices.ids
    users = None if truth is None else _true_devices(made, truth, settings)
    _check_devices(ids, scenario)
    if settings.upload_cap is not None:
        _warn(UNCAPPED)
    if scenario.replayable is None:
        return Evaluator.of(scenario, None, ids)(made, users)
    window = window_on(scenario.replayable, settings.test, scenario.clock, settings.daily)
    _compare_with_training(result, scenario, window)
    evaluator = Evaluator.of(scenario.with_no_requests_by(_helpers_of(made)), window, ids)
    if scenario.requests is not None:
        _check_requests(scenario.requests, evaluator, made, window)
    return evaluator(made, users)


def _helpers_of(made: Plan) -> list[str]:
    devices = made.market.devices
    return [devices.ids[j] for j in np.flatnonzero(devices.helper)]


def _warn(message: str) -> None:
    warnings.warn(message, DataWarning, stacklevel=4)


def _check_devices(ids: tuple[str, ...], scenario: Scenario) -> None:
    absent = [ids[k] for k in np.flatnonzero(positions(ids, scenario.ids) < 0)]
    contacts = "rates" if scenario.trace is None else "trace"
    if len(absent) == len(ids):
        raise InputError(
            f"The plan is for the devices {listing(ids)}, but the {contacts} "
            f"{'have' if scenario.trace is None else 'has'} {listing(scenario.ids)}."
        )
    if absent:
        _warn(f"The plan's devices {listing(absent)} are not in the {contacts}. They meet nobody.")


def _check_requests(log: Requests, evaluator: Evaluator, made: Plan, window: Window) -> None:
    if log.time is None:
        _warn("The request log has no times, so the plan's own demand is replayed.")
    elif evaluator.log is None:
        raise InputError(
            f"The request log has no request by the plan's devices in the window {window}. "
            f"It spans {log.time[0]:.15g}..{log.time[-1]:.15g}."
        )
    elif not evaluator.in_time:
        _warn("The log names none of the plan's devices, so its requests are spread over them all.")
    if set(log.files).isdisjoint(made.market.catalog.names):
        _warn(f"The plan has none of the log's files, which are {listing(log.files)}.")


def _compare_with_training(result: Result, scenario: Scenario, window: Window) -> None:
    """Warn of what would make a replay unlike the forecast."""
    then = result.provenance.get("settings", {})
    for name in ("daily", "timezone", "origin", "merge_gap"):
        if then.get(name) and name not in scenario.settings.model_fields_set:
            flag = f"--{name.replace('_', '-')} {then[name]}"
            _warn(f"The plan was made with {flag}, and this replay is not.")
    same_trace = result.provenance.get("sha256", {}).get("trace") == scenario.checksums["trace"]
    if same_trace and overlaps_training(result.provenance, window):
        _warn(
            f"The window {scenario.clock.describe(window)} overlaps the plan's training, which "
            "flatters it. Give a later --test."
        )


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
    users, copies = changed(planned, **columns), made.placement.nnz
    if lost := copies - as_answered(made, users)[0].placement.nnz:
        _warn(f"The true users share too little for {lost:,} of the {copies:,} copies.")
    return users

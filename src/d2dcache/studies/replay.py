"""`replay`: what a plan would have cost on a trace, in its own market."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from d2dcache.evaluation.evaluator import Evaluator
from d2dcache.evaluation.radio_load import overload
from d2dcache.io.inputs import read_input
from d2dcache.io.settings import Dialect
from d2dcache.learning.coverage import covered
from d2dcache.mobility.estimators.measured import measured
from d2dcache.mobility.spans import WindowLike, window_on
from d2dcache.mobility.trace import Trace, among, between
from d2dcache.mobility.window import Window
from d2dcache.model.adoption import links_among
from d2dcache.model.cost import Outcome, over_budget
from d2dcache.model.devices import Devices
from d2dcache.model.logs import Requests
from d2dcache.model.market import with_one_deadline
from d2dcache.model.plan import Plan, as_answered
from d2dcache.model.result import Result
from d2dcache.scenario.changes import as_in
from d2dcache.scenario.loading import unhonoured
from d2dcache.scenario.scenario import Scenario
from d2dcache.scenario.settings import Economics, Settings
from d2dcache.scenario.windows import overlaps_training
from d2dcache.support.arrays import positions
from d2dcache.support.errors import DataWarning, InputError
from d2dcache.support.text import listing


def replay(
    plan: Plan,
    trace: Trace,
    window: WindowLike = None,
    *,
    requests: Requests | None = None,
    truth: Devices | None = None,
) -> Outcome:
    """Return a plan's exact expected cost for requests spread evenly over a window of a trace.

    Devices that the plan does not know are ignored. Paying more than its budget gives a warning.

    Args:
        window: "A..B", a pair of seconds or a Window. The default is the whole trace.
        requests: Serve the log's requests in the window, in place of the plan's demand. The
            baseline is then their own cost, per day.
        truth: The users as they really are, who answer the plan's offers in their own way.

    Raises:
        InputError: The window has no contacts or no request, or the trace has none of the plan's
            devices.
    """
    if not len(trace):  # Then nobody meets anybody, whatever they are called.
        trace = among(trace, plan.market.devices.ids)
    scenario = Scenario(Settings.parse({}), trace, requests=requests)
    _check_devices(plan, scenario)
    return _replay(plan, scenario, window_on(trace, window, scenario.clock), truth)


def under_conditions(made: Plan, **conditions: Any) -> Plan:
    """Return the plan in a market with other settings, such as the deadline, if not None."""
    given = {name: value for name, value in conditions.items() if value is not None}
    parsed = Economics.parse(given)
    market = with_one_deadline(made.market, parsed.deadline) if "deadline" in given else made.market
    market = replace(market, **{name: getattr(parsed, name) for name in given})
    return replace(made, market=market)


def replay_saved(result: Result, scenario: Scenario, truth: Any = None) -> Outcome:
    """Do as `replay` on a scenario's `test` window or, if it gives rates, under those.

    Args:
        truth: A devices table of the users as they really are.
    """
    settings, window = scenario.settings, None
    _check_devices(result.plan, scenario)
    for message in unhonoured(settings):
        _warn(message)
    if scenario.replayable is not None:
        window = window_on(scenario.replayable, settings.test, scenario.clock, settings.daily)
        _compare_with_training(result, scenario, window)
    opening = np.inf if window is None else window.start
    users = None if truth is None else _true_devices(result.plan, truth, settings, opening)
    currency = settings.currency or result._currency
    return replace(_replay(result.plan, scenario, window, users), currency=currency)


def _replay(
    made: Plan, scenario: Scenario, window: Window | None, truth: Devices | None
) -> Outcome:
    """The plan's own market says how links work, who is a helper, and who takes part."""
    own = {"link_setup": made.market.link_setup, "adoption": 1.0}
    settings = scenario.settings.model_copy(update=own)
    contacts_alone = replace(scenario, settings=settings, requests=None, in_advance=None)
    evaluator = Evaluator.of(contacts_alone, window, made.market.devices.ids)
    takes_part = made.market.devices.takes_part
    if evaluator.trace is not None:
        evaluator = replace(evaluator, trace=between(evaluator.trace, takes_part))
    if evaluator.rates is not None:
        evaluator = replace(evaluator, rates=links_among(evaluator.rates, takes_part))
    log = scenario.with_no_requests_by(_helpers_of(made)).requests
    if log is not None and window is not None:
        if scenario.log_kind.is_timed:
            evaluator = evaluator.following(log)
        _check_requests(scenario.requests or log, evaluator, made, window)
    outcome = evaluator(made, truth)
    if made.market.link_rate and evaluator.trace and window and not evaluator.in_time:
        market = made.market
        seconds = float(market.transfer_time(market.typical_size)) / market.segments
        reach = measured(evaluator.trace, window, market.deadline, seconds).matrix
        for note in overload(made, reach, evaluator.trace, window):
            _warn(note)
    for excess in over_budget([outcome.cost], made.budget, "In this replay"):
        _warn(excess)
    return outcome


def _helpers_of(made: Plan) -> list[str]:
    devices = made.market.devices
    return [devices.ids[j] for j in np.flatnonzero(devices.helper)]


def _warn(message: str) -> None:
    warnings.warn(message, DataWarning, stacklevel=4)


def _check_devices(made: Plan, scenario: Scenario) -> None:
    ids = made.market.devices.ids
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
    if evaluator.in_time and window.cut(covered(log).gaps):
        _warn("The request log has a gap in this window. It counts as time without requests.")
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
            f"The window ({scenario.clock.in_words(window)}) overlaps the plan's training, so "
            "the result is optimistic. Give a later --test."
        )


def _true_devices(made: Plan, source: Any, dialect: Dialect, moment: float) -> Devices:
    """Return the plan's devices, with whatever the table says of them at a moment."""
    planned, table = made.market.devices, read_input("devices", source, dialect)[0]
    if (positions(table.ids, planned.ids) < 0).all():
        raise InputError(f"None of the true devices ({listing(table.ids)}) is in the plan.")
    users, copies = as_in(table.at(moment), planned), made.placement.nnz
    if (users.requests_per_day != planned.requests_per_day).any():
        _warn("The true users only answer offers. Their requests_per_day is not replayed.")
    lost = copies - as_answered(made, users)[0].placement.nnz
    if lost:
        _warn(f"The true users share too little for {lost:,} of the {copies:,} copies.")
    return users

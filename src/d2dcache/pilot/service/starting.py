"""From the arguments of `pilot serve` to a configuration, and to the past that it starts from."""

import logging
import math
import warnings
from collections.abc import Mapping
from dataclasses import replace
from sqlite3 import Connection
from typing import Any

import numpy as np

from d2dcache.live.policies import POLICIES
from d2dcache.mobility.stays import Stays
from d2dcache.mobility.trace import Trace
from d2dcache.model.logs import Requests, with_files
from d2dcache.operation.added_methods import rivals_in
from d2dcache.operation.stage import check_can_operate
from d2dcache.pilot.protocol import MAX_DEADLINE
from d2dcache.pilot.service.config import ServiceConfig, helpers_of, without_events
from d2dcache.pilot.state import members, tables
from d2dcache.pilot.state.catalog import published
from d2dcache.pilot.state.database import set_fact, value_of
from d2dcache.runtime.methods import Method
from d2dcache.runtime.user_code import names_a_file
from d2dcache.scenario.file import is_scenario_file, read_scenario_file
from d2dcache.scenario.loading import load
from d2dcache.scenario.scenario import Scenario
from d2dcache.scenario.windows import MEMORY, midnight_before
from d2dcache.support.arrays import positions
from d2dcache.support.errors import DataWarning, InputError, nearest
from d2dcache.support.text import plural
from d2dcache.support.units import DAY, format_duration, parse_duration

_USUAL_LINK_RATE = "20MB/s"  # A real transfer takes time, so the core must expect some.
_USUAL_RETENTION = 35 * DAY
_SHORTEST_PERIOD = 1.0
_NOT_HONOURED = "daily", "adoption", "link_failure", "previous", "demand"
# The settings that `export` passes on to a forecast.
_EXPORTED = (
    "deadline storage storage_value caching_cost cellular_price currency link_rate upload_price "
    "upload_cap budget fill_price wait_price wifi_hours wifi_price busy_hours off_peak_price "
    "tariff first_tariff timezone"
).split()
_log = logging.getLogger(__name__)


def load_for_service(source: Any, settings: Mapping[str, Any]) -> Scenario:
    """Load a scenario with a pilot's defaults. No trace is needed, and Wi-Fi may be reported."""
    stated = dict(read_scenario_file(source) if is_scenario_file(source) else {}) | dict(settings)
    usual: dict[str, Any] = {"link_rate": _USUAL_LINK_RATE}
    if source is None or is_scenario_file(source):
        usual["trace"] = Trace.from_contacts([], [], [], [])
    if not stated.keys() & {"devices", "offers"}:
        usual["pricing"] = "tariff"
    usual = {name: value for name, value in usual.items() if name not in stated}
    if stated.keys() & {"tariff", "first_tariff"}:
        usual.pop("pricing", None)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", r".*have no effect: wifi_price\.")
        scenario = load(source, **usual | dict(settings))
    check_can_operate(scenario)
    ignored = [name for name in _NOT_HONOURED if name in stated]
    if ignored:
        message = f"A running pilot has no use for {', '.join(ignored)}."
        warnings.warn(message, DataWarning, stacklevel=2)
    own = scenario.settings
    if "fill_price" not in stated:  # A real push uses the device's metered uplink.
        own = own.model_copy(update={"fill_price": own.cellular_price})
    return replace(scenario, settings=own, wifi=scenario.wifi or Stays())


def configure(
    scenario: Scenario,
    policy: Any = "live",
    period: str | float | None = None,
    pay_cap: float | None = None,
    retention: str | None = None,
    observe: bool = False,
) -> ServiceConfig:
    """Check the arguments of `pilot serve`, and return its configuration. Raises InputError."""
    length = None if period is None else parse_duration(period)
    if length is not None and length < _SHORTEST_PERIOD:
        raise InputError(f"--period must be at least {_SHORTEST_PERIOD:g} s, not {period}.")
    if pay_cap is not None and not 0 <= pay_cap < 1e9:
        raise InputError(f"--pay-cap must be an amount of money from 0 up, not {pay_cap:g}.")
    if scenario.settings.deadline > MAX_DEADLINE:
        raise InputError(f"A pilot's --deadline is at most {format_duration(MAX_DEADLINE)}.")
    if scenario.settings.service_cost is not None:
        raise InputError(
            "A pilot prices each GB, so it takes --cellular-price, not --service-cost."
        )
    settings, helpers = without_events(scenario), helpers_of(scenario)
    kept_for = _retention(retention, length)
    return ServiceConfig(settings, _policy(policy), length, helpers, pay_cap, kept_for, observe)


def _retention(retention: str | None, length: float | None) -> float:
    """Return the seconds for which events are kept. Raises InputError if learning needs more."""
    needed = (MEMORY + 1) * (length or DAY)
    seconds = max(_USUAL_RETENTION, needed) if retention is None else parse_duration(retention)
    if seconds < needed:
        raise InputError(
            f"--retention {retention} is too short. Learning needs the current period and "
            f"{MEMORY} before it, which is {format_duration(needed)}."
        )
    return seconds


def prepare_state(database: Connection, scenario: Scenario, now: float) -> None:
    """Record a scenario's settings and listed devices and, in a state with no events, its past."""
    given = scenario.settings.model_fields_set
    settings = {name: getattr(scenario.settings, name) for name in _EXPORTED if name in given}
    if "utility" in scenario.code:
        settings["utility"] = scenario.code["utility"].origin
    set_fact(database, "settings", settings)
    assert scenario.trace is not None
    has_events = value_of(database, "SELECT 1 FROM contacts UNION ALL SELECT 1 FROM requests")
    if len(scenario.trace) and (has_events or members.count_forgotten(database)):
        _log.info("The state has a past of its own, so only the scenario's settings are used.")
    elif len(scenario.trace):
        _import_past(database, scenario, now)
    revoked = members.revoked(database)
    for name in scenario.devices.at(np.inf).ids if scenario.devices else ():
        if name not in revoked:
            members.join(database, name, now - DAY)


def _policy(given: Any) -> str | Method:
    if isinstance(given, str) and not names_a_file(given):
        name = given.strip().lower()
        if name not in POLICIES:
            raise InputError(
                f"Unknown policy {given!r}.{nearest(name, POLICIES)} Give one of "
                f"{', '.join(POLICIES)}, or your FILE.py:NAME."
            )
        return name
    (method,) = rivals_in([given], POLICIES).values()
    if method.kind != "policy":
        raise InputError(f"{method.name} is no live policy: it has no on_request or the like.")
    return method


def _import_past(database: Connection, scenario: Scenario, now: float) -> None:
    """Record a scenario's events, moved by whole days so that they end within yesterday."""
    trace, log = scenario.usable_contacts, _published_requests(database, scenario)
    assert trace is not None
    start, end = trace.span
    if log is not None and log.time is not None and len(log):
        end = max(end, float(log.time[-1]))
    to_unix = scenario.clock.origin.timestamp()
    today = midnight_before(scenario.clock, now - to_unix)
    shift = to_unix + DAY * math.floor((today - end) / DAY)

    for name in trace.ids:
        members.join(database, name, start + shift)
    tables.write_contacts(database, trace, shift)
    if scenario.wifi is not None:
        tables.write_wifi(database, scenario.wifi.among(trace.ids).during(-np.inf, end), shift)
    if log is not None:
        tables.write_requests(database, log, shift)
    requests = plural(0 if log is None else len(log), "request")
    _log.info(
        "The past has %s, and %s for published files.", plural(len(trace), "contact"), requests
    )


def _published_requests(database: Connection, scenario: Scenario) -> Requests | None:
    if scenario.requests is None or not scenario.log_kind.can_be_followed:
        return None
    log = with_files(scenario.requests, [name.lstrip("/") for name in scenario.requests.files])
    is_published = positions(log.files, [file.name for file in published(database)]) >= 0
    return log.select(is_published[log.file])

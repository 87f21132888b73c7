"""Loading a scenario: settings from a file, flags or arguments, and the tables that they name."""

import math
import warnings
from collections.abc import Mapping
from typing import Any, Unpack

import numpy as np

from d2dcache.io.doubts import flag_of
from d2dcache.io.source import fingerprint
from d2dcache.mobility.clock import Clock
from d2dcache.mobility.trace import Trace
from d2dcache.model.logs import Requests, with_devices
from d2dcache.runtime.user_code import names_a_file
from d2dcache.scenario.changes import check_dated_rows
from d2dcache.scenario.code import method_of
from d2dcache.scenario.file import is_scenario_file, read_scenario_file
from d2dcache.scenario.keywords import SettingKeywords
from d2dcache.scenario.made_up import DEPENDS_ON, trace_for
from d2dcache.scenario.networks import check_network_settings, check_wifi_matches
from d2dcache.scenario.scenario import Scenario
from d2dcache.scenario.settings import METHODS, SOURCES, Settings
from d2dcache.scenario.sources import READING, read_source
from d2dcache.support.addresses import in_spelling_of
from d2dcache.support.errors import DataWarning, InputError
from d2dcache.support.text import listing

_MOBILITY = ("trace", "rates", "users", "mobility")
_ONLY_IN_ROLL = {
    "upload_cap": "These figures assume that phones send without limit.",
    "wait_price": "These figures put no price on waiting.",
    "wifi": "These figures assume that nobody has Wi-Fi.",
    "wifi_hours": "These figures assume that nobody has Wi-Fi.",
    "busy_hours": "These figures assume that the cellular price holds all day.",
    "link_failure": "These figures assume that every contact connects.",
    "first_tariff": "These figures assume that the users are known.",
}


def load(source: Any = None, **settings: Unpack[SettingKeywords]) -> Scenario:
    """Read a scenario and its tables.

    Args:
        source: A scenario file (.toml), a trace (a file, a data frame or a Trace), or a Scenario.
        settings: Any setting, as in a scenario file. These win. Tables may be data frames.

    Raises:
        InputError: A setting is unknown or bad, or a table or a user's code cannot be read.
    """
    base = source if isinstance(source, Scenario) else None
    values = _inherited(source)
    given: dict[str, Any] = dict(settings)
    if values is None:
        if given.get("trace") is not None:
            message = "The setting trace replaces the trace that is given first. Give only one."
            warnings.warn(message, DataWarning, stacklevel=2)
        values, given = {}, {"trace": source} | given
    values = _less_replaced_contacts(values, given)
    parsed = Settings.parse({k: v for k, v in (values | given).items() if v is not None})
    if parsed.tariff or parsed.first_tariff:
        parsed = parsed.model_copy(update={"pricing": (values | given).get("pricing") or "tariff"})
    _check(parsed)

    tables, checksums = _read_tables(parsed, base, set(given))
    if parsed.mobility is not None:
        tables["trace"], checksums["trace"] = _made_up(parsed, tables, base, set(given))
    is_unchanged = base is not None and not given.keys() & SOURCES
    now = base.now if base is not None and is_unchanged else math.inf
    scenario = Scenario(_with_code(parsed), **tables, checksums=checksums, now=now)
    if parsed.helpers is not None or scenario.devices is not None:
        helpers = [scenario.ids[j] for j in np.flatnonzero(scenario.helper)]
        scenario = scenario.with_no_requests_by(helpers)
    if base is None or not is_unchanged:
        _check_names_match(scenario)
        check_wifi_matches(scenario)
        check_dated_rows(scenario)
    idle = sorted(idle_settings(scenario) & parsed.model_fields_set)
    if idle:
        message = f"With these inputs, these settings have no effect: {', '.join(idle)}."
        warnings.warn(message, DataWarning, stacklevel=2)
    return scenario


def _less_replaced_contacts(values: dict[str, Any], given: Mapping[str, Any]) -> dict[str, Any]:
    """A new source of contacts replaces an inherited one. `users` and `mobility` go together."""
    new = {name for name in _MOBILITY if given.get(name) is not None}
    if not new:
        return values
    is_made_up = new <= {"users", "mobility"} and (values | dict(given)).get("mobility")
    replaced = ("trace", "rates") if is_made_up else _MOBILITY
    return {name: value for name, value in values.items() if name not in replaced}


def _made_up(
    settings: Settings, tables: Mapping[str, Any], base: Scenario | None, changed: set[str]
) -> tuple[Trace, str]:
    if base is not None and base.trace is not None and not changed & {*DEPENDS_ON, *READING}:
        return base.trace, base.checksums["trace"]
    trace = trace_for(settings, tables)
    return trace, fingerprint(trace.ids, trace.a, trace.b, trace.start, trace.end)


def load_static(source: Any, settings: Mapping[str, Any]) -> Scenario:
    """Do as `load`, for a study of plans that stand still."""
    scenario = load(source, **settings)
    for message in (*unhonoured(scenario.settings), *notes_on_currency(scenario.settings)):
        warnings.warn(message, DataWarning, stacklevel=3)
    return scenario


def notes_on_currency(settings: Settings) -> list[str]:
    """Return a note if money has the user's label, but not the user's price."""
    if settings.currency is None or settings.model_fields_set & {"cellular_price", "service_cost"}:
        return []
    return [
        f"No cellular_price is given, so a GB costs the paper's {settings.cellular_price:g}, here "
        f"called {settings.currency}. Give your own."
    ]


def unhonoured(settings: Settings) -> list[str]:
    """Return a note for each setting that is given, but that plans which stand still ignore."""
    return [
        f"Only roll can honour {name}. {_ONLY_IN_ROLL[name]}" for name in only_in_roll(settings)
    ]


def only_in_roll(settings: Settings) -> list[str]:
    """Return the settings that are given, and that only live caching can honour."""
    return [name for name in _ONLY_IN_ROLL if getattr(settings, name) is not None]


def _check_names_match(scenario: Scenario) -> None:
    """Two logs of the same people may well name them in different ways."""
    log = scenario.requests
    if scenario.trace is None or log is None or not log.devices:
        return
    if not scenario.log_kind.names_our_devices:
        message = (
            f"The log's devices ({listing(log.devices, 2)}) share no name with the trace's "
            f"({listing(scenario.ids, 2)}), so the log gives popularity alone, and not how much "
            "anyone asks. If they are the same people, choose matching columns with --columns, or "
            "join addresses to devices with --leases."
        )
        warnings.warn(message, DataWarning, stacklevel=3)


def _read_tables(
    settings: Settings, base: Scenario | None, changed: set[str]
) -> tuple[dict[str, Any], dict[str, str]]:
    """Return the tables and their checksums. Those of a base stay, unless a change affects them."""
    tables, checksums = {}, {}
    for name in SOURCES:
        source = getattr(settings, name)
        if source is None or name == "leases":  # Those are read with the requests.
            continue
        attribute = "earlier" if name == "previous" else name
        depends_on = {name, *READING}
        if name == "requests":
            depends_on |= {"helpers", "devices"}
        if base is not None and not depends_on & changed:
            tables[attribute], checksums[name] = getattr(base, attribute), base.checksums[name]
            if name == "requests" and "leases" in base.checksums:
                checksums["leases"] = base.checksums["leases"]
        else:
            tables[attribute], found = read_source(name, source, settings)
            checksums |= found
    is_as_before = base is not None and not changed & {*SOURCES, *READING, "helpers"}
    return tables if is_as_before else _in_the_traces_spelling(tables), checksums


def _in_the_traces_spelling(tables: dict[str, Any]) -> dict[str, Any]:
    """A RADIUS server writes 0A-1B-… for the device that a DHCP server calls 0a:1b:…"""
    if "trace" not in tables:
        return tables
    ids, respelled = tables["trace"].ids, dict(tables)
    if "requests" in tables:
        log = tables["requests"]
        respelled["requests"] = with_devices(log, in_spelling_of(log.devices, ids))
    for name in tables.keys() & {"wifi", "devices"}:
        respelled[name] = tables[name]._replace(ids=tuple(in_spelling_of(tables[name].ids, ids)))
    return respelled


def _inherited(source: Any) -> dict[str, Any] | None:
    """Return the settings that a source brings with it, or None if it is a trace."""
    if source is None:
        return {}
    if isinstance(source, Scenario):
        made_up = {"trace"} if source.settings.mobility else set()
        given = source.settings.model_fields_set - made_up
        return {name: getattr(source.settings, name) for name in given}
    if not is_scenario_file(source):
        return None
    values = read_scenario_file(source)
    for name in METHODS:
        if names_a_file(values.get(name)):
            raise InputError(
                f"{source}: a scenario file never loads code, since people pass such files around. "
                f"Take out {name}, and if you trust the code, give {flag_of(name)} {values[name]}."
            )
    return values


def _with_code(settings: Settings) -> Settings:
    """Load the user's own methods, once."""
    own = {
        name: method_of(name, getattr(settings, name))
        for name, built_in in METHODS.items()
        if getattr(settings, name) not in [None, *built_in]
    }
    return settings.model_copy(update=own)


def _check(settings: Settings) -> None:
    Clock.parse(settings.origin, settings.timezone)
    check_network_settings(settings)
    given = [name for name in _MOBILITY if getattr(settings, name) is not None]
    if len(given) > 1 and given != ["users", "mobility"]:
        raise InputError(f"Give only one of {' and '.join(given)}: each says who meets whom.")
    if not given and settings.devices is None:
        raise InputError(
            "Nothing says who meets whom. Give a trace, or else --mobility, rates or users."
        )
    if settings.demand is not None and settings.requests is not None:
        raise InputError("Give only one of demand and requests: each says who asks for what.")
    if settings.confidence is not None and settings.offers is None:
        raise InputError(
            "confidence needs offers to learn from. Or give it to `d2dcache learn --out`."
        )


def idle_settings(scenario: Scenario) -> set[str]:
    """Return the settings that a table overrides, or that nothing uses."""
    settings = scenario.settings
    idle = _overridden(scenario)
    if scenario.trace is None:
        idle |= {"train", "test", "daily", "link_rate", "link_setup", "merge_gap"}
        if settings.estimator not in ("auto", "poisson"):
            idle.add("estimator")
        if scenario.rates is None:
            idle.add("only")
    if not scenario.checksums.keys() - {"previous"}:
        idle |= {"columns", "separator", "sheet", "where", "time_unit", "scan", "log_format"}
    if not scenario.checksums or isinstance(settings.requests, Requests):
        idle |= {"leases", "drop_query"}
    if settings.helper_storage is not None and not scenario.helper.any():
        idle.add("helper_storage")
    if settings.wifi is None and settings.wifi_hours is None:
        idle.add("wifi_price")
    if settings.pricing != "tariff":
        idle.add("tariff")
    if not scenario.chooses_tariff:
        idle.add("first_tariff")
    return idle


def _overridden(scenario: Scenario) -> set[str]:
    """Return the settings for which the tables or the user's code leave nothing to say."""
    log, devices = scenario.requests, scenario.listed
    overridden = set()
    if scenario.settings.service_cost is not None:
        overridden |= {"cellular_price", "cost_exponent"}
    if scenario.catalog is not None:
        overridden |= {"files", "file_size"}
    if log is not None and log.size is not None and (log.size > 0).all():
        overridden.add("file_size")
    if scenario.demand is not None or log is not None:
        overridden |= {"files", "zipf"}
    if devices is not None and devices.values and len(devices.ids) == len(scenario.ids):
        overridden |= {name for name, values in devices.values.items() if (values >= 0).all()}
    return overridden

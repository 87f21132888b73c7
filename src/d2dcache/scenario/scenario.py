"""A scenario: settings from a file, flags or arguments, and the tables that they name."""

import math
import os
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Unpack

import numpy as np

from d2dcache._version import __version__
from d2dcache.io.contents import DemandTable, DeviceTable, Rates
from d2dcache.io.source import fingerprint
from d2dcache.io.table.selection import chosen_devices
from d2dcache.mobility.clock import Clock
from d2dcache.mobility.trace import Trace, among, before, join_gaps
from d2dcache.model.demand import Catalog
from d2dcache.model.devices import Devices
from d2dcache.model.logs import Offers, Requests
from d2dcache.model.plan import Plan
from d2dcache.model.result import Result
from d2dcache.runtime.methods import Method
from d2dcache.runtime.user_code import UserCode, names_a_file
from d2dcache.scenario.file import is_scenario_file, read_scenario_file
from d2dcache.scenario.keywords import SettingKeywords
from d2dcache.scenario.settings import METHODS, SOURCES, Settings
from d2dcache.scenario.sources import READING, read_source
from d2dcache.support.arrays import Bools, positions
from d2dcache.support.errors import DataWarning, InputError
from d2dcache.support.text import listing, natural_order

_MOBILITY = ("trace", "rates", "users")


@dataclass(frozen=True, eq=False)
class Scenario:
    """Settings and parsed inputs, read once and usable for many plans. Make one with `load`.

    Attributes:
        now: The moment at which it was cut by `before`, or inf.
    """

    settings: Settings
    trace: Trace | None = None
    rates: Rates | None = None
    devices: DeviceTable | None = None
    catalog: Catalog | None = None
    demand: DemandTable | None = None
    requests: Requests | None = None
    offers: Offers | None = None
    earlier: Result | Plan | None = None
    checksums: Mapping[str, str] = field(default_factory=dict)
    now: float = math.inf

    def __repr__(self) -> str:
        return f"<Scenario: {len(self.ids):,} devices>"

    @cached_property
    def ids(self) -> tuple[str, ...]:
        """The population: every device of the trace, the rates and the devices table."""
        groups = [
            source.ids for source in (self.trace, self.rates, self.devices) if source is not None
        ]
        if self.settings.users:
            groups.append(Devices(self.settings.users).ids)
        known = set(groups[0]).union(*groups[1:])
        if not known:
            raise InputError("There are no devices. List them in a devices table.")
        is_ordered = self.trace is not None or self.rates is not None
        if is_ordered and len(known) == len(groups[0]):
            return groups[0]
        return tuple(natural_order(known))

    @cached_property
    def helper(self) -> Bools:
        """Which of the population are fixed helpers, by the setting or by their role."""
        helper = np.zeros(len(self.ids), np.bool_)
        if self.settings.helpers is not None:
            helper |= chosen_devices(self.settings.helpers, self.ids, "the network", "--helpers")
        if self.devices is not None and self.devices.helper is not None:
            helper[positions(self.devices.ids, self.ids)] |= self.devices.helper
        if helper.all():
            raise InputError("Every device is a helper, so nobody asks for anything.")
        return helper

    @cached_property
    def contacts(self) -> Trace | None:
        """The trace over the whole population, with no gaps merged yet."""
        return None if self.trace is None else among(self.trace, self.ids)

    @cached_property
    def replayable(self) -> Trace | None:
        """The whole trace with its gaps merged. Plans are replayed on it, never made from it."""
        return None if self.contacts is None else join_gaps(self.contacts, self.settings.merge_gap)

    @property
    def previous(self) -> Plan | None:
        """The plan in force."""
        return self.earlier.plan if isinstance(self.earlier, Result) else self.earlier

    @property
    def previous_provenance(self) -> Mapping[str, Any]:
        """How the plan in force was made, as far as that is known."""
        return self.earlier.provenance if isinstance(self.earlier, Result) else {}

    @property
    def clock(self) -> Clock:
        """The calendar of the trace's time."""
        return Clock.parse(self.settings.origin, self.settings.timezone)

    @property
    def code(self) -> dict[str, UserCode]:
        """The user's own strategy and estimator, by the name of the setting."""
        given = {name: getattr(self.settings, name) for name in METHODS}
        sources = {name: getattr(method, "source", None) for name, method in given.items()}
        return {name: code for name, code in sources.items() if isinstance(code, UserCode)}

    @property
    def provenance(self) -> dict[str, Any]:
        """The version, settings and checksums that repeat a run."""
        settings = {name: value for name, value in self.settings if value is not None}
        for name in settings.keys() & SOURCES:
            on_disk = isinstance(settings[name], str | os.PathLike)
            settings[name] = (
                Path(settings[name]).name if on_disk else f"({type(settings[name]).__name__})"
            )
        settings |= {name: code.origin for name, code in self.code.items()}
        checksums = dict(self.checksums) | {name: code.checksum for name, code in self.code.items()}
        return {"version": __version__, "settings": settings, "sha256": checksums}

    def shares_clock(self, log: Requests | Offers | None) -> bool:
        """Return whether a log's times are the trace's. One that begins after it has its own."""
        if log is None or log.time is None or self.trace is None:
            return False
        end = self.trace.span[1] if self.now == math.inf else self.now
        return not len(log.time) or bool(log.time[0] <= end)

    def with_no_requests_by(self, helpers: Sequence[str]) -> "Scenario":
        """Return it less any requests that its log has from these helpers, with a warning."""
        log = self.requests
        if log is None or not (named := positions(log.devices, helpers) >= 0).any():
            return self
        asking = [log.devices[k] for k in np.flatnonzero(named)]
        message = f"Helpers ask for nothing, so the requests of {listing(asking)} are left out."
        warnings.warn(message, DataWarning, stacklevel=3)
        return replace(self, requests=log.select(~named[log.device]).compact())

    def before(self, time: float) -> "Scenario":
        """Return what was known just before a time: no later contact, request or offer is in it.

        The devices count as known in advance. A log that is not on the trace's clock stays whole.
        """
        if self.trace is None or time >= self.now:
            return self
        tables: dict[str, Any] = {"trace": before(self.trace, time)}
        for name, log in (("requests", self.requests), ("offers", self.offers)):
            if log is not None and log.time is not None and self.shares_clock(log):
                tables[name] = log.select(log.time < time).compact()
        checksums = {name: fingerprint(self.checksums.get(name), time) for name in tables}
        past = replace(
            self,
            settings=self.settings.model_copy(update=tables),
            checksums={**self.checksums, **checksums},
            now=time,
            **tables,
        )
        vars(past)["ids"] = self.ids
        return past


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
        values, given = {}, {"trace": source} | given
    if any(given.get(name) is not None for name in _MOBILITY):
        values = {name: value for name, value in values.items() if name not in _MOBILITY}
    parsed = Settings.parse({k: v for k, v in (values | given).items() if v is not None})
    _check(parsed)

    tables, checksums = _read_tables(parsed, base, set(given))
    is_unchanged = base is not None and not given.keys() & SOURCES
    now = base.now if base is not None and is_unchanged else math.inf
    scenario = Scenario(_with_code(parsed), **tables, checksums=checksums, now=now)
    if parsed.helpers is not None or scenario.devices is not None:
        helpers = [scenario.ids[j] for j in np.flatnonzero(scenario.helper)]
        scenario = scenario.with_no_requests_by(helpers)
    if idle := _idle(scenario):
        message = f"With these inputs, these settings have no effect: {', '.join(idle)}."
        warnings.warn(message, DataWarning, stacklevel=2)
    return scenario


def _read_tables(
    settings: Settings, base: Scenario | None, changed: set[str]
) -> tuple[dict[str, Any], dict[str, str]]:
    """Return the tables and their checksums. Those of a base stay, unless a change affects them."""
    tables, checksums = {}, {}
    for name in SOURCES:
        source = getattr(settings, name)
        if source is None:
            continue
        attribute = "earlier" if name == "previous" else name
        depends_on = {name, *READING}
        if name == "requests":
            depends_on |= {"helpers", "devices"}
        if base is not None and not depends_on & changed:
            tables[attribute], checksums[name] = getattr(base, attribute), base.checksums[name]
        else:
            tables[attribute], checksums[name] = read_source(name, source, settings)
    return tables, checksums


def _inherited(source: Any) -> dict[str, Any] | None:
    """Return the settings that a source brings with it, or None if it is a trace."""
    if source is None:
        return {}
    if isinstance(source, Scenario):
        return {name: getattr(source.settings, name) for name in source.settings.model_fields_set}
    if not is_scenario_file(source):
        return None
    values = read_scenario_file(source)
    for name in METHODS:
        if names_a_file(values.get(name)):
            raise InputError(
                f"{source}: a scenario file never loads code, since people pass such files around. "
                f"Take out {name}, and if you trust the code, give --{name} {values[name]}."
            )
    return values


def _with_code(settings: Settings) -> Settings:
    """Load the user's own methods, once."""
    own = {
        name: Method.of(getattr(settings, name), name, built_in)
        for name, built_in in METHODS.items()
        if getattr(settings, name) not in list(built_in)
    }
    return settings.model_copy(update=own)


def _check(settings: Settings) -> None:
    Clock.parse(settings.origin, settings.timezone)
    given = [name for name in _MOBILITY if getattr(settings, name) is not None]
    if len(given) > 1:
        raise InputError(f"Give only one of {' and '.join(given)}: each says who meets whom.")
    if not given and settings.devices is None:
        raise InputError("Nothing says who meets whom. Give a trace, rates or users.")
    if settings.demand is not None and settings.requests is not None:
        raise InputError("Give only one of demand and requests: each says who asks for what.")
    if settings.confidence is not None and settings.offers is None:
        raise InputError(
            "confidence needs offers to learn from. Or give it to `d2dcache learn --out`."
        )


def _idle(scenario: Scenario) -> list[str]:
    """Return the settings that were given, but that a table overrides or nothing uses."""
    settings = scenario.settings
    idle = _overridden(scenario)
    if scenario.trace is None:
        idle |= {"train", "test", "daily", "link_rate", "link_setup", "merge_gap"}
        if settings.estimator not in ("auto", "poisson"):
            idle.add("estimator")
        if scenario.rates is None:
            idle.add("only")
    if not scenario.checksums.keys() - {"previous"}:
        idle |= {"columns", "separator", "sheet", "where", "time_unit", "scan"}
    if settings.helper_storage is not None and not scenario.helper.any():
        idle.add("helper_storage")
    return sorted(idle & settings.model_fields_set)


def _overridden(scenario: Scenario) -> set[str]:
    """Return the settings for which the tables leave nothing to say."""
    log, devices = scenario.requests, scenario.devices
    overridden = set()
    if scenario.catalog is not None:
        overridden |= {"files", "file_size"}
    if log is not None and log.size is not None and (log.size > 0).all():
        overridden.add("file_size")
    if scenario.demand is not None or log is not None:
        overridden |= {"files", "zipf"}
    if devices is not None and devices.values and len(devices.ids) == len(scenario.ids):
        overridden |= {name for name, values in devices.values.items() if (values >= 0).all()}
    return overridden

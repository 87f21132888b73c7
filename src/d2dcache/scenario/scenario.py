"""A scenario: the settings and the parsed inputs of a study."""

import math
import os
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from d2dcache._version import __version__
from d2dcache.io.contents import DemandTable, DeviceTable, Rates
from d2dcache.io.parts import is_in_parts
from d2dcache.io.source import fingerprint
from d2dcache.io.table.selection import chosen_devices
from d2dcache.learning.coverage import strays
from d2dcache.mobility.clock import Clock
from d2dcache.mobility.stays import Stays
from d2dcache.mobility.trace import Trace, after_setup, among, before, between, join_gaps, select
from d2dcache.model.adoption import draw_participants
from d2dcache.model.demand import Catalog
from d2dcache.model.devices import Devices
from d2dcache.model.logs import Offers, Requests
from d2dcache.model.plan import Plan
from d2dcache.model.result import Result
from d2dcache.model.utility import Utility
from d2dcache.runtime.user_code import UserCode
from d2dcache.scenario.code import utility_of
from d2dcache.scenario.settings import METHODS, SOURCES, Participation, Settings
from d2dcache.support.arrays import Bools, Floats, positions
from d2dcache.support.errors import DataWarning, InputError
from d2dcache.support.text import listing, natural_order


class LogKind(NamedTuple):
    """What kind of request log a scenario has. Without one, all is False.

    Attributes:
        is_on_clock: Whether its times are the trace's.
        names_our_devices: Whether it names any device of the population.
    """

    is_timed: bool = False
    is_on_clock: bool = False
    names_our_devices: bool = False

    @property
    def can_be_followed(self) -> bool:
        """Whether each request can be followed through the contacts, by time and by device."""
        return self.is_on_clock and self.names_our_devices


class KnownInAdvance(NamedTuple):
    """What a scenario that is cut keeps of the whole one."""

    ids: tuple[str, ...]
    log_kind: LogKind


class Population(NamedTuple):
    """Some devices, which of them are helpers, and which take part."""

    ids: tuple[str, ...]
    helper: Bools
    takes_part: Bools


@dataclass(frozen=True, eq=False)
class Scenario:
    """Settings and parsed inputs, read once and usable for many plans. Make one with `load`.

    Attributes:
        now: The moment at which it was cut by `before`, or inf.
        in_advance: What it then kept, which its own tables no longer show.
        population: The devices to go by, if not all of its tables'.
        usual_volume: The bytes a day for which its `service_cost` is stated: those that a study's
            first plan expects. Until that is known, it is None.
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
    in_advance: KnownInAdvance | None = None
    population: Population | None = None
    wifi: Stays | None = None
    usual_volume: float | None = None

    def __repr__(self) -> str:
        return f"<Scenario: {len(self.ids):,} devices>"

    @property
    def start(self) -> float:
        """The moment by which a dated row counts as known in advance: that of the first contact."""
        return self.trace.span[0] if self.trace is not None and len(self.trace) else math.inf

    @cached_property
    def listed(self) -> DeviceTable | None:
        """The rows of the devices table that are known in advance."""
        return None if self.devices is None else self.devices.at(self.start)

    @cached_property
    def changes(self) -> Floats:
        """The times after the start from which any row of devices or of demand holds."""
        tables = [table for table in (self.devices, self.demand) if table is not None]
        times = np.concatenate([[], *(table.time for table in tables if table.time is not None)])
        return np.unique(times[times > self.start])

    @cached_property
    def ids(self) -> tuple[str, ...]:
        """The population: every device of the trace, the rates and the devices table."""
        if self.population is not None:
            return self.population.ids
        if self.in_advance is not None:
            return self.in_advance.ids
        groups = [
            source.ids for source in (self.trace, self.rates, self.listed) if source is not None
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
        if self.population is not None:
            return self.population.helper
        helper = np.zeros(len(self.ids), np.bool_)
        if self.settings.helpers is not None:
            helper |= chosen_devices(self.settings.helpers, self.ids, "the network", "--helpers")
        if self.listed is not None and self.listed.helper is not None:
            named = [self.listed.ids[row] for row in np.flatnonzero(self.listed.helper)]
            helper |= positions(self.ids, named) >= 0
        if helper.all():
            raise InputError("Every device is a helper, so nobody asks for anything.")
        return helper

    @cached_property
    def takes_part(self) -> Bools:
        """Which of the population take part: all helpers, and a seeded share of the users."""
        if self.population is not None:
            return self.population.takes_part
        return draw_participants(self.helper, self.settings.adoption, self.settings.seed)

    @property
    def tariff(self) -> float | None:
        """The one price for all users, if it is fixed."""
        return self.settings.tariff if self.settings.pricing == "tariff" else None

    @property
    def utility(self) -> Utility:
        """What storage is worth to every user, up to their `storage_value`."""
        return utility_of(self.settings.utility)

    @property
    def chooses_tariff(self) -> bool:
        """Whether there is to be one price for all users, which is still to be found."""
        return self.settings.pricing == "tariff" and self.settings.tariff is None

    @cached_property
    def contacts(self) -> Trace | None:
        """The trace over the whole population, with no gaps merged yet."""
        return None if self.trace is None else among(self.trace, self.ids)

    @cached_property
    def replayable(self) -> Trace | None:
        """The whole trace with its gaps merged. Plans are replayed on it, never made from it."""
        return None if self.contacts is None else join_gaps(self.contacts, self.settings.merge_gap)

    @cached_property
    def usable_contacts(self) -> Trace | None:
        """The time in which links carry data: participants' contacts, less their set-up time."""
        if self.replayable is None:
            return None
        return after_setup(between(self.replayable, self.takes_part), self.settings.link_setup)

    @cached_property
    def log_kind(self) -> LogKind:
        """What the request log can be used for. It stays the same when the scenario is cut."""
        if self.in_advance is not None:
            return self.in_advance.log_kind
        log = self.requests
        if log is None:
            return LogKind()
        return LogKind(
            is_timed=log.time is not None,
            is_on_clock=self.shares_clock(log),
            names_our_devices=bool((positions(log.devices, self.ids) >= 0).any()),
        )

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
        """The user's own methods and functions, by the name of the setting."""
        given = {name: getattr(self.settings, name) for name in METHODS}
        sources = {name: getattr(method, "source", None) for name, method in given.items()}
        return {name: code for name, code in sources.items() if isinstance(code, UserCode)}

    @property
    def provenance(self) -> dict[str, Any]:
        """The version, settings and checksums that repeat a run."""
        settings = {name: value for name, value in self.settings if value is not None}
        for name, field_info in Participation.model_fields.items():
            if settings.get(name) == field_info.default:  # Plan files then stay as they were.
                settings.pop(name, None)
        for name in settings.keys() & SOURCES:
            settings[name] = _name_of_source(settings[name])
        settings |= {name: code.origin for name, code in self.code.items()}
        checksums = dict(self.checksums) | {name: code.checksum for name, code in self.code.items()}
        return {"version": __version__, "settings": settings, "sha256": checksums}

    def shares_clock(self, log: Requests | Offers | None) -> bool:
        """Return whether a log's times are the trace's. One that begins after it has its own."""
        if log is None or log.time is None or self.trace is None:
            return False
        end = self.trace.span[1] if self.now == math.inf else self.now
        times = log.time[~strays(log)] if isinstance(log, Requests) else log.time
        return not len(times) or bool(times[0] <= end)

    def with_no_requests_by(self, helpers: Sequence[str]) -> "Scenario":
        """Return it less any requests that its log has from these helpers, with a warning."""
        log = self.requests
        if log is None:
            return self
        named = positions(log.devices, helpers) >= 0
        if not named.any():
            return self
        asking = [log.devices[k] for k in np.flatnonzero(named)]
        message = f"Helpers ask for nothing, so the requests of {listing(asking)} are left out."
        warnings.warn(message, DataWarning, stacklevel=3)
        return replace(self, requests=log.select(~named[log.device]).compact())

    def before(self, time: float) -> "Scenario":
        """Return what was known just before a time: no later event of any table is in it.

        The devices count as known in advance. A log that is not on the trace's clock stays whole.
        Gaps are merged only after the cut, or a later contact could lengthen an earlier one. Dated
        tables of devices and of demand become the rows that are in force at that time.
        """
        if self.trace is None or time >= self.now:
            return self
        tables: dict[str, Any] = {"trace": before(self.trace, time)}
        if self.requests is not None and self.log_kind.is_on_clock:
            tables["requests"] = self.requests.during(-np.inf, time).compact()
        offers = self.offers
        if offers is not None and offers.time is not None and self.shares_clock(offers):
            tables["offers"] = offers.select(offers.time < time).compact()
        if self.wifi is not None:
            tables["wifi"] = self.wifi.during(-np.inf, time)
        for name, table in (("devices", self.devices), ("demand", self.demand)):
            if table is not None and table.time is not None:
                tables[name] = table.at(time)
        return replace(_cut(self, tables, time), now=time)


def _name_of_source(source: Any) -> str | list[Any]:
    if isinstance(source, list | tuple) and is_in_parts(source):
        return list(map(_name_of_source, source))
    on_disk = isinstance(source, str | os.PathLike)
    return Path(source).name if on_disk else f"({type(source).__name__})"


def forgetting(scenario: Scenario, since: float) -> Scenario:
    """Return a scenario less its contacts and requests before a time. All offers stay."""
    trace, log = scenario.trace, scenario.requests
    if trace is None or since == -np.inf:
        return scenario
    tables: dict[str, Any] = {"trace": select(trace, trace.end >= since)}
    if log is not None and scenario.log_kind.is_on_clock:
        tables["requests"] = log.during(since, np.inf).compact()
    return _cut(scenario, tables, since)


def _cut(scenario: Scenario, tables: dict[str, Any], time: float) -> Scenario:
    """Return the scenario with some of its tables as they were cut at a time."""
    checksums = {name: fingerprint(scenario.checksums.get(name), time) for name in tables}
    return replace(
        scenario,
        settings=scenario.settings.model_copy(update=tables),
        checksums={**scenario.checksums, **checksums},
        in_advance=KnownInAdvance(scenario.ids, scenario.log_kind),
        **tables,
    )

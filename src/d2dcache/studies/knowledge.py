"""What a planner knows of a scenario at a given moment: nothing that comes later."""

import warnings
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from d2dcache.io.contents import Rates
from d2dcache.learning.demand import learn_demand
from d2dcache.learning.users import learn_users
from d2dcache.mobility.generators import gamma_rates
from d2dcache.mobility.trace import Trace, among_rows, before, join_gaps
from d2dcache.model.demand import Catalog, Demand
from d2dcache.model.devices import Devices
from d2dcache.model.logs import Offers, Requests
from d2dcache.model.market import Market
from d2dcache.model.plan import Plan, trimmed
from d2dcache.model.problem import Problem
from d2dcache.model.reach import Reach
from d2dcache.studies.scenario import Scenario
from d2dcache.studies.settings import SOURCES
from d2dcache.support.arrays import Floats, Ints, Sparse, from_entries, positions, row_of
from d2dcache.support.errors import DataWarning, InputError
from d2dcache.support.text import listing, plural
from d2dcache.support.units import format_duration

_Log = TypeVar("_Log", Requests, Offers)


@dataclass(frozen=True, eq=False)
class Knowledge:
    """The market and the contacts as they were known, with notes on how they were learnt."""

    scenario: Scenario
    market: Market
    trace: Trace | None
    notes: tuple[str, ...]

    @classmethod
    def at(cls, scenario: Scenario, now: float = np.inf) -> "Knowledge":
        """Return what was known just before `now`. Raises InputError if the tables disagree."""
        settings = scenario.settings
        notes: list[str] = []
        columns = _device_columns(scenario, now, notes)
        catalog, demand = _demand(scenario, now, columns["requests_per_day"], notes)
        for name, column in columns.items():
            column[np.isnan(column)] = getattr(settings, name)
        market = Market(
            Devices(scenario.ids, **columns),
            catalog,
            demand,
            settings.deadline,
            settings.cellular_price,
            settings.cost_exponent,
            link_rate=settings.link_rate,
        )
        # Gaps are merged only now, or a later contact could lengthen an earlier one.
        whole = scenario.contacts
        trace = None if whole is None else join_gaps(before(whole, now), settings.merge_gap)
        return cls(scenario, market, trace, tuple(notes))

    @property
    def need(self) -> float:
        """The seconds with holders that a typical file takes."""
        return float(self.market.transfer_time(self.market.typical_size))

    def problem(self, reach: Reach) -> Problem:
        """Return the problem of planning this market on a reach."""
        settings = self.scenario.settings
        return Problem(
            self.market,
            reach,
            settings.budget,
            settings.fill_price,
            settings.horizon,
            self.scenario.previous,
        )

    def given_rates(self) -> Sparse:
        """Return the contacts per second of a scenario that has no trace."""
        scenario, count = self.scenario, len(self.scenario.ids)
        ids, rates = scenario.rates or ((), from_entries([], [], [], (0, 0)))
        if users := scenario.settings.users:
            ids, rates = Devices(users).ids, gamma_rates(users, scenario.settings.seed)
        if ids == scenario.ids:
            return rates
        place = positions(ids, scenario.ids)
        return from_entries(place[row_of(rates)], place[rates.indices], rates.data, (count, count))

    def part(
        self,
        rows: Ints,
        market: Market,
        rates: Sparse | None,
        previous: Sparse | None,
        limits: dict[str, Any],
    ) -> "Knowledge":
        """Return what concerns the devices at these rows alone, to be sent to another process."""
        ids = market.devices.ids
        trace = None if self.trace is None else among_rows(self.trace, rows)
        kept = (
            None
            if previous is None
            else Plan(market, trimmed(previous[rows], market, market.devices.room))
        )
        settings = self.scenario.settings.model_copy(
            update=limits | dict.fromkeys([*SOURCES, "users"])
        )
        scenario = Scenario(
            settings,
            trace,
            None if rates is None else Rates(ids, rates[rows][:, rows]),
            earlier=kept,
        )
        return Knowledge(scenario, market, trace, ())


def shares_clock(scenario: Scenario, log: Requests | Offers) -> bool:
    """Return whether a log's times are the trace's. One that lies wholly after it has its own."""
    return (
        log.time is not None
        and scenario.trace is not None
        and log.time[0] <= scenario.trace.span[1]
    )


def _past(scenario: Scenario, log: _Log, now: float) -> _Log:
    return (
        log.select(log.time < now) if log.time is not None and shares_clock(scenario, log) else log
    )


def _device_columns(scenario: Scenario, now: float, notes: list[str]) -> dict[str, Floats]:
    """Return each setting per device, NaN where no table gives it. Offers win over the table."""
    names = ("storage", "storage_value", "caching_cost", "requests_per_day")
    columns = {name: np.full(len(scenario.ids), np.nan) for name in names}
    if scenario.devices is not None:
        rows = positions(scenario.devices.ids, scenario.ids)
        for name, values in scenario.devices.values.items():
            columns[name][rows] = values
        others = scenario.trace if scenario.trace is not None else scenario.rates
        if others is not None and others.ids and len(rows) + len(others.ids) == len(scenario.ids):
            message = (
                f"The devices table ({listing(scenario.devices.ids, 3)}) shares no label with "
                f"the contacts ({listing(others.ids, 3)})."
            )
            warnings.warn(message, DataWarning, stacklevel=2)
    if scenario.offers is not None:
        offers = _past(scenario, scenario.offers, now)
        rows = positions(offers.devices, scenario.ids)
        if (rows < 0).all():
            raise InputError(
                f"The offers are to {listing(offers.devices)}, none of whom is among the devices."
            )
        if offers.shared.any() or offers is scenario.offers:
            learnt = learn_users(offers)
            users = learnt.with_margin(scenario.settings.confidence)
            known = (rows >= 0) & (learnt.offers > 0)
            for name in names[:3]:
                columns[name][rows[known]] = getattr(users, name)[known]
            notes.append(
                f"{plural(known.sum(), 'user')} learnt from {plural(len(offers.device), 'offer')}; "
                f"{(known & ~learnt.identified).sum():,} of them lean on the population."
            )
        else:
            notes.append("No offer had been taken up by the end of training, so none was used.")
    return columns


def _catalog(scenario: Scenario, asked: tuple[str, ...], table: str) -> Catalog:
    """Return the catalog, which must have the files that are asked for."""
    settings = scenario.settings
    if scenario.catalog is None and table:
        return Catalog(asked, settings.file_size)
    catalog = scenario.catalog or Catalog(settings.files, settings.file_size)
    if (
        missing := [asked[k] for k in np.flatnonzero(positions(asked, catalog.names) < 0)]
        if asked
        else []
    ):
        raise InputError(
            f"The {table} table names {plural(len(missing), 'file')} that the catalog lacks: "
            f"{listing(missing)}. Add them to the catalog, or take them out."
        )
    return catalog


def _demand(
    scenario: Scenario, now: float, rates: Floats, notes: list[str]
) -> tuple[Catalog, Demand]:
    """Return the files and the demand for them, and fill in the `rates` that a log reveals."""
    if scenario.requests is not None:
        return _logged_demand(scenario, scenario.requests, now, rates, notes)
    if (table := scenario.demand) is None:
        catalog = _catalog(scenario, (), "")
        return catalog, Demand.zipf(len(catalog), scenario.settings.zipf)
    catalog = _catalog(scenario, table.files, "demand")
    file = positions(table.files, catalog.names)[table.weights.indices]
    if not table.devices:
        return catalog, Demand(np.bincount(file, table.weights.data, len(catalog)))
    rows = positions(table.devices, scenario.ids)
    if strangers := [table.devices[k] for k in np.flatnonzero(rows < 0)]:
        if len(strangers) == len(rows):
            raise InputError(
                f"The demand is that of {listing(strangers)}, none of whom is among the devices."
            )
        warnings.warn(
            f"The demand of unknown devices is ignored: {listing(strangers)}.", DataWarning, 2
        )
    row = rows[row_of(table.weights)]
    weights = from_entries(
        row[row >= 0],
        file[row >= 0],
        table.weights.data[row >= 0],
        (len(scenario.ids), len(catalog)),
    )
    return catalog, Demand.from_weights(weights)


def _logged_demand(
    scenario: Scenario, whole: Requests, now: float, rates: Floats, notes: list[str]
) -> tuple[Catalog, Demand]:
    settings, log = scenario.settings, _past(scenario, whole, now).compact()
    if not len(log):
        raise InputError(f"The request log has no request before the training ends, at {now:.15g}.")
    catalog = _catalog(scenario, log.files if scenario.catalog is None else whole.files, "requests")
    learnt = learn_demand(log, scenario.ids, catalog.names)
    if (logged := learnt.requests_per_day) is not None:
        if log.time is None or "requests_per_day" in settings.model_fields_set:
            logged = logged * settings.requests_per_day / logged.mean()
        np.copyto(rates, logged, where=np.isnan(rates))

    note = (
        f"Demand is from {plural(len(log), 'request')} for {plural(len(log.files), 'file')}, "
        f"with a Zipf exponent of {learnt.zipf:.2f}"
    )
    if learnt.half_life < np.inf:
        note += f"; a request counts half after {format_duration(learnt.half_life)}"
    if learnt.matched:
        tastes = (
            "no tastes, which did not predict better" if learnt.demand.tastes is None else "tastes"
        )
        matching = (
            f"{learnt.matched:,} of the log's {plural(len(log.devices), 'device')} match the "
            f"{len(scenario.ids):,} planned for, and have their own request rates and {tastes}."
        )
    else:
        lack = (
            "None of the log's devices matches those planned for"
            if log.devices
            else "The log names no devices"
        )
        matching = f"{lack}, so it gives popularity alone."
    notes += [f"{note}.", matching]
    return catalog, learnt.demand

"""From a scenario's settings, tables and logs to its market."""

import warnings
from dataclasses import replace
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from d2dcache.io.contents import DemandTable
from d2dcache.learning.clients import capped, is_by, without_bursts, without_outside_polls
from d2dcache.learning.coverage import covered, without_strays
from d2dcache.learning.demand import (
    LearntDemand,
    learn_demand,
    present,
    request_rates,
    zipf_exponent,
)
from d2dcache.learning.users import learn_users
from d2dcache.mobility.generators import gamma_rates
from d2dcache.mobility.window import Window
from d2dcache.model.adoption import links_among
from d2dcache.model.deadlines import usual_deadlines
from d2dcache.model.demand import Catalog, Demand
from d2dcache.model.devices import Devices
from d2dcache.model.logs import Offers, Requests
from d2dcache.model.market import Market, with_service_cost
from d2dcache.runtime.sharing import shared
from d2dcache.scenario.code import service_cost_of
from d2dcache.scenario.scenario import Scenario
from d2dcache.support.arrays import Floats, Sparse, from_entries, positions, row_of
from d2dcache.support.errors import DataWarning, InputError
from d2dcache.support.notes import Detail
from d2dcache.support.text import listing, plural
from d2dcache.support.units import DAY

_PER_DEVICE = ("storage", "storage_value", "caching_cost", "requests_per_day")


class Users(NamedTuple):
    """Each setting per device, NaN where neither offers nor the table give it, and notes."""

    columns: dict[str, Floats]
    notes: tuple[str, ...]


# What a log tells, by the moment before which it was cut and the length of the period ahead.
DemandCache: TypeAlias = dict[tuple[float, float], LearntDemand]


class LearntMarket(NamedTuple):
    """A market, what a log told of its demand if there was one, and notes on both."""

    market: Market
    from_log: LearntDemand | None
    notes: tuple[str, ...]


def users_of(scenario: Scenario) -> Users:
    """Return what is known of each user. Offers win over the devices table."""
    columns = {name: np.full(len(scenario.ids), np.nan) for name in _PER_DEVICE}
    if scenario.devices is not None:
        table = scenario.devices.at(scenario.now)
        rows = positions(table.ids, scenario.ids)
        for name, values in table.values.items():
            columns[name][rows[rows >= 0]] = values[rows >= 0]
        others = scenario.trace if scenario.trace is not None else scenario.rates
        in_contacts = () if others is None else others.ids
        if in_contacts and table.ids and set(table.ids).isdisjoint(in_contacts):
            message = (
                f"The devices table ({listing(table.ids, 3)}) shares no label with "
                f"the contacts ({listing(in_contacts, 3)})."
            )
            warnings.warn(message, DataWarning, stacklevel=2)
    if scenario.offers is None:
        return Users(columns, ())
    return Users(columns, (_learn_from_offers(scenario, scenario.offers, columns),))


def _learn_from_offers(scenario: Scenario, offers: Offers, columns: dict[str, Floats]) -> str:
    """Fill in the columns of those who got offers, and return a note."""
    rows = positions(offers.devices, scenario.ids)
    if len(rows) and (rows < 0).all():
        raise InputError(
            f"The offers are to {listing(offers.devices)}, none of whom is among the devices."
        )
    if scenario.shares_clock(offers) and not offers.shared.any():
        return "No offer had been taken up by the end of training, so none was used."
    learnt = learn_users(offers, scenario.utility)
    users = learnt.with_margin(scenario.settings.confidence)
    known = (rows >= 0) & ~scenario.helper[rows]
    for name in ("storage", "storage_value", "caching_cost"):
        columns[name][rows[known]] = getattr(users, name)[known]
    return Detail(
        f"{plural(known.sum(), 'user')} learnt from {plural(len(offers.device), 'offer')}; "
        f"{(known & ~learnt.identified).sum():,} of them lean on the population."
    )


def market_of(
    scenario: Scenario,
    users: Users,
    log: Requests | None,
    now: float,
    hours: Window | None,
    period: float,
    learnt: DemandCache,
) -> LearntMarket:
    """Return the market for the period ahead. Raises InputError if the tables disagree.

    Args:
        log: The requests to learn from, all before `now` if they are on the trace's clock.
        hours: Only requests at this window's times of day count toward a day's.
        learnt: What has been learnt from this log already. It is added to.
    """
    settings, columns = scenario.settings, dict(users.columns)
    from_log, notes = None, []
    if log is None:
        catalog, demand = _given_demand(scenario)
    elif not len(log):
        raise InputError(f"The request log has no request before the training ends, at {now:.15g}.")
    else:
        catalog = _catalog(scenario, log.files, "requests", log.file_sizes(settings.file_size))
        if (now, period) not in learnt:
            learnt[now, period] = shared(
                learn_demand, log, scenario.ids, catalog.names, now, period
            )
        from_log = learnt[now, period]
        recorded = None if log.time is None else covered(log, present(log, now))
        logged = request_rates(at_hours(log, hours), scenario.ids, recorded)
        demand, given = from_log.demand, columns["requests_per_day"]
        if logged is not None:
            logged = _to_the_given_mean(logged, scenario)
            columns["requests_per_day"] = np.where(np.isnan(given), logged, given)
        notes = [_describe_log(log, from_log), *_describe_match(scenario, log, from_log)]

    if settings.helper_storage is not None:
        takes_it = scenario.helper & np.isnan(columns["storage"])
        columns["storage"] = np.where(takes_it, settings.helper_storage, columns["storage"])
    filled = {
        name: np.where(np.isnan(column), getattr(settings, name), column)
        for name, column in columns.items()
    }
    market = Market(
        Devices(
            scenario.ids,
            **filled,
            helper=scenario.helper,
            takes_part=scenario.takes_part,
            tariff=scenario.tariff,
            storage_utility=scenario.utility,
        ),
        catalog,
        demand,
        deadline=settings.deadline,
        cellular_price=settings.cellular_price,
        cost_exponent=settings.cost_exponent,
        link_rate=settings.link_rate,
        link_setup=settings.link_setup,
        upload_price=settings.upload_price,
        segments=settings.segments,
        usual_deadlines=None if log is None else usual_deadlines(log, catalog, settings.deadline),
    )
    service_cost = service_cost_of(settings.service_cost)
    if service_cost is not None:
        market = with_service_cost(market, service_cost, scenario.usual_volume or market.volume)
    return LearntMarket(market, from_log, (*users.notes, *notes))


def cleaned(log: Requests, ids: tuple[str, ...]) -> Requests:
    """Return a log less what misleads: stray rows, others' polling, and these devices' bursts."""
    return without_bursts(without_outside_polls(without_strays(log), ids), ids)


def ours_or_nameless(log: Requests, ids: tuple[str, ...]) -> Requests:
    """Return these devices' requests or, if the log names none of them, all without their names.

    Those then stand for our devices' requests as they count toward popularity.
    """
    ours = is_by(log, ids)
    if ours.any():
        return log.select(ours & (log.weight > 0))
    nameless = replace(capped(log), devices=(), device=np.zeros_like(log.device))
    return nameless.select(log.weight > 0)


def at_hours(log: Requests, hours: Window | None) -> Requests:
    """Return the requests, of any day, at the times of day of a window's last 24 hours, if any."""
    if hours is None or log.time is None:
        return log
    last_day = hours.end - DAY
    kept = hours.contains(last_day + (log.time - last_day) % DAY)
    return log.select(kept) if kept.any() else log


def rates_of(scenario: Scenario) -> Sparse:
    """Return the contacts per second of a scenario that has no trace."""
    ids, rates = scenario.rates or ((), from_entries([], [], [], (0, 0)))
    users = scenario.settings.users
    if users:
        ids, rates = Devices(users).ids, gamma_rates(users, scenario.settings.seed)
    return links_among(rates_among(rates, ids, scenario.ids), scenario.takes_part)


def rates_among(rates: Sparse, ids: tuple[str, ...], others: tuple[str, ...]) -> Sparse:
    """Return rates between the devices `ids` as rates between `others`, matched by label."""
    if ids == others:
        return rates
    place = positions(ids, others)
    a, b = place[row_of(rates)], place[rates.indices]
    kept = (a >= 0) & (b >= 0)
    return from_entries(a[kept], b[kept], rates.data[kept], (len(others), len(others)))


def _catalog(scenario: Scenario, asked: tuple[str, ...], table: str, sizes: Any) -> Catalog:
    """Return the catalog, which must have the files that a table asks for, or else just those."""
    if scenario.catalog is None:
        return Catalog(asked, sizes)
    missing = [asked[k] for k in np.flatnonzero(positions(asked, scenario.catalog.names) < 0)]
    if missing:
        raise InputError(
            f"The {table} table names {plural(len(missing), 'file')} that the catalog lacks: "
            f"{listing(missing)}. Add them to the catalog, or take them out."
        )
    return scenario.catalog


def _given_demand(scenario: Scenario) -> tuple[Catalog, Demand]:
    settings = scenario.settings
    if scenario.demand is None:
        catalog = scenario.catalog or Catalog(settings.files, settings.file_size)
        return catalog, Demand.zipf(len(catalog), settings.zipf)
    table = scenario.demand.at(scenario.now)
    if scenario.now < np.inf and not table.weight.any():
        raise InputError(
            f"The demand table has no weight above 0 in force at {scenario.now:.15g}, when a plan "
            "is made. Give a row by then, on the trace's clock."
        )
    catalog = catalog_for(scenario, table)
    return catalog, demand_in(table, scenario.ids, catalog)


def catalog_for(scenario: Scenario, table: DemandTable) -> Catalog:
    """Return the scenario's catalog, or else the table's files. Raises InputError if any lacks."""
    return _catalog(scenario, table.files, "demand", scenario.settings.file_size)


def demand_in(table: DemandTable, ids: tuple[str, ...], catalog: Catalog) -> Demand:
    """Return what a table without times says of these devices and files. Raises InputError."""
    file = positions(table.files, catalog.names)[table.file]
    if not table.devices:
        return Demand(np.bincount(file, table.weight, len(catalog)))
    rows = positions(table.devices, ids)
    strangers = [table.devices[k] for k in np.flatnonzero(rows < 0)]
    if len(strangers) == len(rows):
        raise InputError(
            f"The demand is that of {listing(strangers)}, none of whom is among the devices."
        )
    if strangers:
        message = f"The demand of unknown devices is ignored: {listing(strangers)}."
        warnings.warn(message, DataWarning, stacklevel=2)
    row = rows[table.device]
    ours, shape = row >= 0, (len(ids), len(catalog))
    weights = from_entries(row[ours], file[ours], table.weight[ours], shape)
    return Demand.from_weights(weights)


def _to_the_given_mean(logged: Floats, scenario: Scenario) -> Floats:
    """A given `requests_per_day` fixes the mean, and is the rate of those whom the log lacks."""
    settings = scenario.settings
    if "requests_per_day" not in settings.model_fields_set:
        return logged
    named = logged > 0
    return np.asarray(settings.requests_per_day * np.where(named, logged / logged[named].mean(), 1))


def _describe_log(log: Requests, learnt: LearntDemand) -> str:
    zipf = zipf_exponent(np.bincount(log.file, log.weight).astype(np.float64))
    note = (
        f"Demand is from {plural(round(log.weight.sum()), 'request')} for "
        f"{plural(len(log.files), 'file')}, with a Zipf exponent of {zipf:.2f}."
    )
    if log.time is None:
        return f"{note} The log has no times, so it cannot show whether files age."
    if learnt.new >= 0.005:
        note += f" Expect {learnt.new:.0%} of requests to be for new files."
    return Detail(note + (" Recent requests count for more." if learnt.files_age else ""))


def _describe_match(scenario: Scenario, log: Requests, learnt: LearntDemand) -> list[str]:
    named = positions(scenario.ids, log.devices) >= 0
    if not log.devices:
        return ["The log names no devices, so it gives popularity alone."]
    if not named.any():
        return [
            "None of the log's devices matches those planned for, so it gives popularity alone."
        ]
    habit = "Having had a file does not change their chance to ask for it."
    if learnt.habit.factor < 1:
        habit = "They ask less for what they have had."
    elif learnt.demand.tastes is not None:
        habit = "They come back to files that they have had."
    match = (
        f"The log gives the request rates of {named.sum():,} of the "
        f"{plural((~scenario.helper).sum(), 'device')} planned for, and names "
        f"{len(log.devices):,} in all. {habit}"
    )
    notes: list[str] = [Detail(match)]
    is_given = "requests_per_day" in scenario.settings.model_fields_set
    unnamed = [scenario.ids[k] for k in np.flatnonzero(~named & ~scenario.helper)]
    if unnamed:
        silent = listing(unnamed)
        fate = "get the given requests_per_day" if is_given else "are taken to ask for nothing"
        notes.append(
            f"The log never names {silent}. Unless the devices table has a rate, they {fate}."
        )
    if not is_given and log.time is not None and np.ptp(log.time) < DAY / 2:
        notes.append("The log spans under half a day. Its requests are taken for a whole day's.")
    if is_given and log.time is not None:
        notes.append("The plan is for the given requests_per_day, but is judged on the log's own.")
    return notes

"""Users who change: the dated rows of the tables of devices and of demand."""

import warnings

import numpy as np

from d2dcache.io.contents import DeviceTable
from d2dcache.model.demand import Catalog
from d2dcache.model.devices import Devices, changed
from d2dcache.model.market import Market, with_demand
from d2dcache.scenario.markets import catalog_for, demand_in
from d2dcache.scenario.scenario import Scenario
from d2dcache.support.arrays import positions, stated_or
from d2dcache.support.errors import DataWarning, InputError
from d2dcache.support.text import listing


def market_at(scenario: Scenario, market: Market, moment: float) -> Market:
    """Return a market with the dated rows that are in force at another moment. Its files stay."""
    if scenario.devices is not None and scenario.devices.time is not None:
        users = as_in(_less_learnt(scenario.devices.at(moment), scenario), market.devices)
        market = with_demand(market, devices=users)
    if scenario.demand is None or scenario.demand.time is None:
        return market
    table = scenario.demand.at(moment)
    if not table.weight.any():
        return market
    catalog = _joined(market.catalog, catalog_for(scenario, table))
    demand = demand_in(table, market.devices.ids, catalog)
    return with_demand(market, catalog=catalog, demand=demand, usual_deadlines=None)


def _less_learnt(table: DeviceTable, scenario: Scenario) -> DeviceTable:
    """Offers win over the table, in all that they tell."""
    is_learnt = positions(table.ids, scenario.offers.devices if scenario.offers else ()) >= 0
    told = table.values.keys() - {"requests_per_day"}
    blanked = {name: np.where(is_learnt, np.nan, table.values[name]) for name in told}
    return table._replace(values=table.values | blanked)


def as_in(table: DeviceTable, devices: Devices) -> Devices:
    """Return the devices, with whatever a table without times says of them."""
    rows = positions(table.ids, devices.ids)
    columns = {name: getattr(devices, name).copy() for name in table.values}
    for name, values in table.values.items():
        is_given = (rows >= 0) & ~np.isnan(values)
        columns[name][rows[is_given]] = values[is_given]
    return changed(devices, **columns)


def _joined(catalog: Catalog, other: Catalog) -> Catalog:
    """Return a catalog, followed by the files that only the other has."""
    new = np.flatnonzero(positions(other.names, catalog.names) < 0)
    if not len(new):
        return catalog
    old_deadlines, deadlines = (
        stated_or(each.deadlines, np.full(len(each), np.nan)) for each in (catalog, other)
    )
    return Catalog(
        [*catalog.names, *(other.names[file] for file in new.tolist())],
        np.append(catalog.sizes, other.sizes[new]),
        np.append(old_deadlines, deadlines[new]),
    )


def check_dated_rows(scenario: Scenario) -> None:
    """Warn of dated rows that can have no effect. Raises InputError if a device's role changes."""
    for name, table in (("devices", scenario.devices), ("demand", scenario.demand)):
        if table is not None and table.time is not None:
            _check_times(scenario, name, table.time[0], table.time[-1])
    table, listed = scenario.devices, scenario.listed
    if table is None or table.time is None or listed is None:
        return
    if scenario.offers is not None and not set(scenario.offers.devices).isdisjoint(table.ids):
        _warn("Users with offers are learnt from those, so their dated values of storage are idle.")
    strangers = sorted(set(table.ids) - set(scenario.ids))
    if strangers:
        _warn(f"The devices {listing(strangers)} come late and meet nobody, so they are left out.")
    if table.helper is not None and listed.helper is not None:
        helpers = [listed.ids[row] for row in np.flatnonzero(listed.helper)]
        differs = table.helper != (positions(table.ids, helpers) >= 0)
        if differs.any():
            label = table.ids[int(differs.argmax())]
            raise InputError(
                f"The role of device {label!r} changes. Give it from the start, and "
                "give a helper no storage while it is not there."
            )


def _check_times(scenario: Scenario, name: str, first: float, last: float) -> None:
    if scenario.trace is None or not len(scenario.trace):
        if scenario.trace is None and first < last:
            _warn(f"With no trace there is one plan, so the latest rows of {name} count.")
        return
    start, end = scenario.trace.span
    span = f"The trace spans {start:.15g}..{end:.15g}."
    if first > end:
        _warn(f"The {name} table begins after the trace ends, so none of its rows counts. {span}")
    elif first < last <= start:
        _warn(f"The {name} table ends before the trace begins, so its latest rows count. {span}")


def _warn(message: str) -> None:
    warnings.warn(message, DataWarning, stacklevel=5)

"""A table of devices, with any of their own settings."""

import numpy as np
import polars as pl

from d2dcache.io.contents import DeviceTable
from d2dcache.io.doubts import warn
from d2dcache.io.layouts.layout import Holds, Layout, always_possible
from d2dcache.io.layouts.rates import PER_SECOND
from d2dcache.io.opened import Opened
from d2dcache.io.table.roles import find_roles
from d2dcache.io.table.rows import dated_keys, keep_once, time_order, times_in_force
from d2dcache.io.table.selection import keep_where
from d2dcache.io.table.titles import DEVICE, IN_FORCE_FROM, Vocabulary, spellings
from d2dcache.io.table.typed import Table
from d2dcache.support.arrays import Floats, Ints
from d2dcache.support.text import listing
from d2dcache.support.units import DAY, SIZE_UNITS

VOCABULARY: Vocabulary = {
    "device": DEVICE,
    "storage": spellings(
        "storage storagebytes capacity freestorage freespace storagesize cachesize"
    ),
    "storage_value": ["storagevalue"],
    "caching_cost": spellings("cachingcost rho ρ"),
    "requests_per_day": spellings("requests requestsperday requestrate dailyrequests"),
    "cell": spellings("cell cellid"),
    "role": ["role"],
    "time": IN_FORCE_FROM,
}
_HELPERS = spellings("helper fixedhelper fixed ap accesspoint station kiosk")
_USERS = ["", *spellings("user phone person mobile device")]
_ORDERS = (
    "device",
    "device storage",
    "device storage storage_value caching_cost",
    "device storage storage_value caching_cost requests_per_day",
)
_PER_DAY = {unit: DAY * rate for unit, rate in PER_SECOND.items()} | {"": 1.0}


def read(opened: Opened) -> DeviceTable:
    """Return the devices, in order of time, and else in the table's order."""
    table = opened.table
    roles = find_roles(table, VOCABULARY, ["device"], _ORDERS)
    ids, (device,) = table.labels(roles["device"])
    values = {
        name: _setting(table, column, name)
        for name, column in roles.items()
        if name not in ("device", "cell", "role", "time")
    }
    if "role" in roles:
        values["role"] = _is_helper(table, roles["role"])
    cells, cell = table.labels(roles["cell"]) if "cell" in roles else ([], [])
    time = times_in_force(table, roles)
    keep_where(table)
    keep_once(table, dated_keys(device, time), [*values.values(), *cell], roles["device"])
    table.finish()

    rows = np.flatnonzero(table.kept)[time_order(table, time)]
    values = {name: _carried_forward(column[rows], device[rows]) for name, column in values.items()}
    helper = values.pop("role") > 0 if "role" in roles else None
    return DeviceTable(
        tuple(ids[code] for code in device[rows].tolist()),
        values,
        tuple(cells[code] for code in cell[0][rows].tolist()) if cell else None,
        helper,
        None if time is None else time[rows],
    )


def _carried_forward(values: Floats, device: Ints) -> Floats:
    """Fill each empty cell with what its device's earlier rows gave last."""
    if not np.isnan(values).any():
        return values
    rows = pl.DataFrame({"device": device, "value": values}, nan_to_null=True)
    return rows.select(pl.col("value").forward_fill().over("device"))["value"].to_numpy()


def _is_helper(table: Table, column: int) -> Floats:
    """Return 1 for a helper, 0 for a user and NaN for an empty cell. A job counts as a user."""
    words = table.words(column).str.replace_all(r"[\s_-]", "")
    others = words.filter(~words.is_in([*_HELPERS, *_USERS])).unique(maintain_order=True)
    if len(others):
        warn(
            f"{table.name}: a role is 'helper' or 'user'. Devices with the role "
            f"{listing(others.to_list())} count as users."
        )
    return np.where((words == "").to_numpy(), np.nan, words.is_in(_HELPERS).to_numpy())


def _setting(table: Table, column: int, name: str) -> Floats:
    if name == "storage":
        return table.numbers(column, SIZE_UNITS, default=np.nan).round()
    if name == "requests_per_day":
        return table.numbers(column, _PER_DAY, default=np.nan)
    if name == "storage_value":
        return table.numbers(column, sign="positive", default=np.nan)
    return table.numbers(column, default=np.nan)


LAYOUT = Layout("devices", "devices", Holds.DEVICES, always_possible, read, VOCABULARY)

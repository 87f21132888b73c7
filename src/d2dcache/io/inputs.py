"""The tables of a scenario: rates, devices, catalog, demand, requests and offers."""

from collections.abc import Sequence
from typing import Any, Unpack

import numpy as np

from d2dcache.io.contents import DemandTable, DeviceTable, Rates
from d2dcache.io.settings import Dialect, ReadingKeywords, TraceSettings
from d2dcache.io.table.headers import DEVICE, FILE, PAIR, TIME, Vocabulary, match
from d2dcache.io.table.times import read_times
from d2dcache.io.table.typed import NoRowsError, Table, read_table
from d2dcache.mobility.trace import pair_numbers
from d2dcache.model.demand import Catalog
from d2dcache.model.logs import Offers, Requests
from d2dcache.support.arrays import Floats, Ints, from_entries, symmetric
from d2dcache.support.limits import MAX_FILES
from d2dcache.support.units import DAY, DURATION_UNITS, SIZE_UNITS

_PER_TIME = {"": 1.0, "hz": 1.0} | {
    f"/{unit}": 1 / seconds for unit, seconds in DURATION_UNITS.items() if unit
}
_DEVICE_UNITS = {
    "storage": SIZE_UNITS,
    "requests_per_day": {unit: DAY * rate for unit, rate in _PER_TIME.items()} | {"": 1.0},
}
VOCABULARIES: dict[str, Vocabulary] = {
    "rates": {
        **PAIR,
        "rate": ["rate", "lambda", "λ", "contactrate", "ratepersecond", "intensity", "weight"],
    },
    "devices": {
        "device": DEVICE,
        "storage": [
            "storage",
            "storagebytes",
            *"capacity freestorage freespace storagesize cachesize".split(),
        ],
        "storage_value": ["storagevalue"],
        "caching_cost": ["cachingcost", "rho", "ρ"],
        "requests_per_day": ["requests", "requestsperday", "requestrate", "dailyrequests"],
        "cell": ["cell", "cellid"],
    },
    "catalog": {
        "file": [*FILE, "id", "name", "title"],
        "size": ["size", "filesize", "sizebytes", "bytes", "length"],
    },
    "demand": {
        "file": [*FILE, "name", "title", "id"],
        "weight": [
            "weight",
            "popularity",
            "probability",
            "share",
            "count",
            "views",
            "requests",
            "demand",
            "p",
        ],
        "device": DEVICE[:-2],
    },
    "requests": {
        "file": [*FILE, "title", "objid", "objectid"],
        "device": DEVICE[:-2],
        "time": TIME,
        "size": "size filesize objsize objectsize sizebytes bytes bytessent".split(),
        "count": "count requests requestcount numrequests plays playcount downloads views".split(),
    },
    "offers": {
        "device": DEVICE,
        "unit_payment": ["unitpayment", "price", "unitprice", "offer", "payment", "r"],
        "shared": ["shared", "sharedbytes", "sharedstorage", "share", "response", "storage", "v"],
        "time": TIME,
    },
}


def read_input(what: str, source: Any, dialect: Dialect) -> tuple[Any, str]:
    """Return the table named `what`, parsed, and the SHA-256 of its source."""
    try:
        table = read_table(source, what, VOCABULARIES[what], dialect)
    except NoRowsError as error:
        if what == "rates" and len(match(error.titles or [], VOCABULARIES[what])) == 3:
            return Rates((), from_entries([], [], [], (0, 0))), ""  # Nobody ever meets.
        raise
    parsed = _PARSERS[what](table)
    table.finish()
    return parsed, table.checksum


def read_requests(source: Any, **reading: Unpack[ReadingKeywords]) -> Requests:
    """Return a log of device, file and time, of which the first and last are optional."""
    requests: Requests = read_input("requests", source, TraceSettings.parse(reading))[0]
    return requests


def _once(table: Table, key: Ints, values: Sequence[Floats | Ints], column: int, what: str) -> None:
    """Drop rows that repeat an earlier one, and stop at one that contradicts it."""
    rows = np.flatnonzero(table.kept)
    ordered = np.sort(key[rows])
    rows = rows[np.isin(key[rows], ordered[1:][ordered[1:] == ordered[:-1]])]
    _, first, group = np.unique(key[rows], return_index=True, return_inverse=True)
    earlier = rows[first][group]
    for value in values:
        here, there = value[rows], value[earlier]
        for row in rows[(here != there) & ~(np.isnan(here) & np.isnan(there))][:1]:
            table.fail(row, column, f"{what} listed twice with different values. Keep one row")
    table.drop(rows[rows != earlier], "duplicate")


def _used(table: Table, labels: list[str], codes: Ints) -> tuple[tuple[str, ...], Ints]:
    """Return the labels of the rows that are kept, and each such row's place among them."""
    if not table.kept.any():
        table.finish()
    used, place = np.unique(codes[table.kept], return_inverse=True)
    return tuple(labels[code] for code in used.tolist()), place


def _rates(table: Table) -> Rates:
    roles = table.roles(VOCABULARIES["rates"], ["a", "b", "rate"], "a b rate")
    ids, (a, b) = table.labels(roles["a"], roles["b"])
    rate = table.numbers(roles["rate"], _PER_TIME)
    pair = pair_numbers(a, b, len(ids))
    _once(table, pair, [rate], roles["b"], "makes a pair that is")
    table.release()
    kept = table.kept & (a != b)
    if not kept.all() and kept.any():
        table.drop(np.flatnonzero(a == b), "self-contact")
    return Rates(tuple(ids), symmetric(a[kept], b[kept], rate[kept], len(ids)))


def _devices(table: Table) -> DeviceTable:
    roles = table.roles(
        VOCABULARIES["devices"],
        ["device"],
        "device",
        "device storage",
        "device storage storage_value caching_cost",
        "device storage storage_value caching_cost requests_per_day",
    )
    ids, (code,) = table.labels(roles["device"])
    values = {
        name: table.numbers(
            column,
            _DEVICE_UNITS.get(name, {"": 1.0}),
            sign="positive" if name == "storage_value" else "non-negative",
            default=np.nan,
        )
        for name, column in roles.items()
        if name not in ("device", "cell")
    }
    if "storage" in values:
        values["storage"] = values["storage"].round()
    names, cell = table.labels(roles["cell"]) if "cell" in roles else ([], [])
    _once(table, code, [*values.values(), *cell], roles["device"], "is")
    return DeviceTable(
        tuple(ids[k] for k in code[table.kept].tolist()),
        {name: column[table.kept] for name, column in values.items()},
        tuple(names[k] for k in cell[0][table.kept].tolist()) if cell else None,
    )


def _catalog(table: Table) -> Catalog:
    roles = table.roles(VOCABULARIES["catalog"], ["file", "size"], "file size")
    names, (code,) = table.labels(roles["file"], limit=MAX_FILES)
    sizes = table.numbers(roles["size"], SIZE_UNITS, sign="positive").round().clip(1)
    _once(table, code, [sizes], roles["file"], "is")
    table.finish()
    return Catalog([names[k] for k in code[table.kept].tolist()], sizes[table.kept])


def _demand(table: Table) -> DemandTable:
    roles = table.roles(
        VOCABULARIES["demand"], ["file", "weight"], "file weight", "device file weight"
    )
    names, (file,) = table.labels(roles["file"], limit=MAX_FILES)
    ids, (device,) = table.labels(roles["device"]) if "device" in roles else ([""], [0 * file])
    weight = table.as_written(roles["weight"], "non-negative")
    _once(table, device.astype(np.int64) * len(names) + file, [weight], roles["file"], "is")
    (devices, row), (files, column) = _used(table, ids, device), _used(table, names, file)
    weights = from_entries(row, column, weight[table.kept], (len(devices), len(files)))
    return DemandTable(devices if "device" in roles else (), files, weights)


def _in_time_order(table: Table, roles: dict[str, int]) -> tuple[Ints, Floats | None]:
    """Return the order of the kept rows by time, and their times in that order."""
    if "time" not in roles:
        return np.arange(np.count_nonzero(table.kept)), None
    time = read_times(table, [roles["time"]], None).columns[0][table.kept]
    order = np.argsort(time, kind="stable")
    return order, time[order]


def _requests(table: Table) -> Requests:
    roles = table.roles(VOCABULARIES["requests"], ["file"], "file", "device file time")
    names, (file,) = table.labels(roles["file"], limit=MAX_FILES)
    ids, (device,) = table.labels(roles["device"]) if "device" in roles else ([""], [0 * file])
    size = _sizes(table, roles["size"]) if "size" in roles else None
    count = _counts(table, roles["count"]) if "count" in roles else None
    order, time = _in_time_order(table, roles)
    (devices, row), (files, column) = _used(table, ids, device), _used(table, names, file)
    return Requests(
        devices if "device" in roles else (),
        files,
        row[order],
        column[order],
        time,
        size=None if size is None else size[table.kept][order],
        count=None if count is None else count[table.kept][order],
    )


def _sizes(table: Table, column: int) -> Floats:
    """Return each row's bytes, or NaN where it gives none."""
    sizes = table.parse(column, SIZE_UNITS).round()
    return np.where(np.isfinite(sizes) & (sizes > 0), sizes, np.nan)


def _counts(table: Table, column: int) -> Floats:
    """Return how many requests each row stands for, and drop the rows of none."""
    counts = table.numbers(column, default=1.0)
    table.drop(np.flatnonzero(counts == 0), "row with a count of 0")
    return counts


def _offers(table: Table) -> Offers:
    needed = "device unit_payment shared"
    roles = table.roles(VOCABULARIES["offers"], needed.split(), needed, f"{needed} time")
    ids, (device,) = table.labels(roles["device"])
    price, shared = table.numbers(roles["unit_payment"]), table.numbers(roles["shared"], SIZE_UNITS)
    order, time = _in_time_order(table, roles)
    devices, row = _used(table, ids, device)
    return Offers(devices, row[order], price[table.kept][order], shared[table.kept][order], time)


_PARSERS = {
    "rates": _rates,
    "devices": _devices,
    "catalog": _catalog,
    "demand": _demand,
    "requests": _requests,
    "offers": _offers,
}

"""The recorded events as a scenario's tables, and a scenario's tables as recorded events."""

from collections.abc import Sequence
from sqlite3 import Connection
from typing import Any

import numpy as np

from d2dcache.mobility.stays import Stays
from d2dcache.mobility.trace import Trace, assemble
from d2dcache.model.logs import Offers, Requests, rows_by_weight
from d2dcache.support.arrays import Floats, Ints, positions
from d2dcache.support.text import natural_order


def read_contacts(database: Connection, ids: Sequence[str], now: float) -> Trace:
    """Return the contacts of these devices, who must be all that have any. Open ones end now."""
    query = "SELECT a, b, start, coalesce(end, max(start, ?)) FROM contacts"
    a, b, start, end = _columns(database, query, now)
    return assemble(ids, positions(a, ids), positions(b, ids), _floats(start), _floats(end))


def read_wifi(database: Connection, now: float) -> Stays:
    """Return the stays on Wi-Fi. Open ones end now."""
    query = "SELECT device, start, coalesce(end, max(start, ?)) FROM wifi"
    device, start, end = _columns(database, query, now)
    return Stays.of(*_coded(device), _floats(start), _floats(end))


def read_requests(database: Connection) -> Requests:
    """Return the requests. They have deadlines only if any app gave one."""
    query = (
        "SELECT device, file, time, size, deadline FROM requests JOIN files ON file = name "
        "ORDER BY time, requests.rowid"
    )
    device, file, time, size, deadline = _columns(database, query)
    (devices, by), (files, of) = _coded(device), _coded(file)
    deadlines = _floats(deadline)
    stated = None if np.isnan(deadlines).all() else deadlines
    return Requests(devices, files, by, of, _floats(time), _floats(size), deadline=stated)


def read_offers(database: Connection, before: float) -> Offers | None:
    """Return what devices offered at the prices of the periods before one, if they did."""
    query = "SELECT device, price, offered FROM purchases WHERE period < ? ORDER BY time"
    device, price, offered = _columns(database, query, before)
    if not any(offered):
        return None
    return Offers(*_coded(device), _floats(price), _floats(offered), time=None)


def write_contacts(database: Connection, trace: Trace, shift: float = 0.0) -> None:
    """Record a trace's contacts, so many seconds later."""
    a, b = labels_of(trace.ids, trace.a), labels_of(trace.ids, trace.b)
    rows = zip(a, b, trace.start + shift, trace.end + shift, strict=True)
    database.executemany("INSERT INTO contacts VALUES (?, ?, ?, ?)", rows)


def write_wifi(database: Connection, stays: Stays, shift: float = 0.0) -> None:
    """Record stays on Wi-Fi, so many seconds later."""
    devices = labels_of(stays.ids, stays.device)
    rows = zip(devices, stays.start + shift, stays.end + shift, strict=True)
    database.executemany("INSERT INTO wifi VALUES (?, ?, ?)", rows)


def write_requests(database: Connection, log: Requests, shift: float = 0.0) -> None:
    """Record a timed log's requests for published files, so many seconds later."""
    assert log.time is not None
    log = log.select(rows_by_weight(log))
    devices, files = labels_of(log.devices, log.device), labels_of(log.files, log.file)
    deadlines = np.full(len(log), np.nan) if log.deadline is None else log.deadline
    rows = zip(devices, files, np.asarray(log.time) + shift, deadlines, strict=True)
    database.executemany("INSERT INTO requests VALUES (?, NULL, ?, ?, ?)", rows)  # NaN is NULL.


def _columns(database: Connection, query: str, *parameters: Any) -> list[Sequence[Any]]:
    cursor = database.execute(query, parameters)
    return list(zip(*cursor, strict=True)) or [()] * len(cursor.description)


def _floats(column: Sequence[float | None]) -> Floats:
    """NULL becomes NaN."""
    return np.array(column, dtype=np.float64)


def _coded(column: Sequence[str]) -> tuple[tuple[str, ...], Ints]:
    labels = tuple(natural_order(set(column)))
    return labels, positions(column, labels)


def labels_of(labels: Sequence[str], codes: Ints) -> list[str]:
    """Return the label of each code."""
    return [labels[code] for code in codes.tolist()]

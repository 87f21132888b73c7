"""Writing what has happened: contacts, stays on Wi-Fi and requests. An open one has no end."""

from sqlite3 import Connection
from typing import Literal

from d2dcache.pilot.state.database import fact, set_fact, value_of

_DELETIONS_AT_ONCE = 2000  # Of each table. More would keep syncs waiting.
_AGED_BY = {
    "contacts": "end",
    "wifi": "end",
    "requests": "time",
    "purchases": "time",
    "transfers": "time",
}


def begin_contact(database: Connection, a: str, b: str, time: float) -> int:
    """Record an open contact, and return the row by which to `end` it."""
    cursor = database.execute("INSERT INTO contacts VALUES (?, ?, ?, NULL)", (a, b, time))
    return cursor.lastrowid or 0


def begin_wifi(database: Connection, device: str, time: float) -> int:
    """Record an open stay on Wi-Fi, and return the row by which to `end` it."""
    return database.execute("INSERT INTO wifi VALUES (?, ?, NULL)", (device, time)).lastrowid or 0


def end(database: Connection, table: Literal["contacts", "wifi"], row: int, time: float) -> None:
    """Close a contact or a stay on Wi-Fi."""
    database.execute(f"UPDATE {table} SET end = max(start, ?) WHERE rowid = ?", (time, row))


def add_request(
    database: Connection,
    device: str,
    id: str | None,
    file: str,
    time: float,
    deadline: float | None,
) -> bool:
    """Record a request, unless the device has reported one with this id. Return whether it did."""
    row = device, id, file, time, deadline
    cursor = database.execute("INSERT OR IGNORE INTO requests VALUES (?, ?, ?, ?, ?)", row)
    return cursor.rowcount > 0


def note_alive(database: Connection, now: float) -> None:
    """Record that every open contact and stay was still open at this time."""
    set_fact(database, "last_alive", now)


def last_alive(database: Connection) -> float:
    """Return the last time that `note_alive` was given, or 0."""
    return float(fact(database, "last_alive") or 0.0)


def end_all(database: Connection) -> None:
    """Close what a service left open, at the time when it was last alive."""
    for table in ("contacts", "wifi"):
        query = f"UPDATE {table} SET end = max(start, ?) WHERE end IS NULL"
        database.execute(query, (last_alive(database),))


def first_times(database: Connection) -> tuple[float, float] | None:
    """Return when the first contact began and the first request was made, if there are both."""
    contact = value_of(database, "SELECT min(start) FROM contacts")
    request = value_of(database, "SELECT min(time) FROM requests")
    return None if contact is None or request is None else (contact, request)


def delete_some_before(database: Connection, time: float) -> None:
    """Delete a batch of the events, purchases and transfers from before a time. Balances stay."""
    for table, column in _AGED_BY.items():
        oldest = f"SELECT rowid FROM {table} WHERE {column} < ? LIMIT {_DELETIONS_AT_ONCE}"
        database.execute(f"DELETE FROM {table} WHERE rowid IN ({oldest})", (time,))

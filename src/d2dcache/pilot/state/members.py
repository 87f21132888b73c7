"""The devices of a pilot: their tokens, and the order in which they joined."""

import hashlib
import secrets
from sqlite3 import Connection
from typing import NamedTuple

from d2dcache.pilot.state.database import fact, set_fact, value_of
from d2dcache.support.errors import InputError, nearest
from d2dcache.support.limits import MAX_BYTES

_MAX_NAME = 64


class Member(NamedTuple):
    """A device that has joined, and the most bytes that it may be paid for, if that was given."""

    name: str
    joined: float
    storage: int | None


def digest_of(secret: str) -> bytes:
    """Return what is stored of a token or secret. They are random, so no salt is needed."""
    return hashlib.sha256(secret.encode()).digest()


def check_enrolment(name: str, storage: float | None) -> None:
    """Raise InputError if a device's name or size is unfit."""
    if not (0 < len(name) <= _MAX_NAME and name.isprintable() and name == name.strip()):
        raise InputError(
            f"{name!r} cannot name a device. Give 1 to {_MAX_NAME} printable characters, with no "
            "space at either end."
        )
    if storage is not None and not 0 <= storage <= MAX_BYTES:
        raise InputError(f"--storage must be from 0 to {MAX_BYTES:.0e} bytes, not {storage:g}.")


def enrol(database: Connection, name: str, now: float, storage: float | None = None) -> str:
    """Return a new token for a device, which keeps any balance. Raises InputError if it has one."""
    if value_of(database, "SELECT token_sha256 FROM devices WHERE name = ?", name):
        raise InputError(f"{name} is enrolled already. For a new token, revoke the old one first.")
    token = f"d2d_{secrets.token_hex(24)}"
    admit(database, name, now, None if storage is None else int(storage), token)
    return token


def admit(database: Connection, name: str, now: float, storage: int | None, token: str) -> None:
    """Enrol a device with this token, and no check."""
    database.execute("INSERT OR IGNORE INTO devices (name) VALUES (?)", (name,))
    database.execute(
        "UPDATE devices SET enrolled = ?, token_sha256 = ?, storage = ? WHERE name = ?",
        (now, digest_of(token), storage, name),
    )


def revoke(database: Connection, name: str) -> None:
    """End a device's token. Raises InputError if there is no such device."""
    names = [each for (each,) in database.execute("SELECT name FROM devices")]
    if name not in names:
        raise InputError(f"No device is called {name!r}.{nearest(name, names)}")
    database.execute("UPDATE devices SET token_sha256 = NULL WHERE name = ?", (name,))


def forget(database: Connection, name: str) -> None:
    """Delete all that is known of a revoked device, but for its name and balance."""
    for rows in (
        "contacts WHERE :name IN (a, b)",
        "wifi WHERE device = :name",
        "requests WHERE device = :name",
        "purchases WHERE device = :name",
        "transfers WHERE :name IN (sender, receiver)",
    ):
        database.execute(f"DELETE FROM {rows}", {"name": name})
    database.execute("UPDATE transfers SET requester = receiver WHERE requester = ?", (name,))
    database.execute("UPDATE devices SET joined = NULL, place = NULL WHERE name = ?", (name,))
    set_fact(database, "forgotten", count_forgotten(database) + 1)


def count_forgotten(database: Connection) -> int:
    """Return how often a device has been forgotten. Each time changes the others' numbers."""
    return int(fact(database, "forgotten") or 0)


def device_with(database: Connection, token: str) -> str | None:
    """Return the device that has this token, if any."""
    query = "SELECT name FROM devices WHERE token_sha256 = ?"
    name: str | None = value_of(database, query, digest_of(token))
    return name


def revoked(database: Connection) -> set[str]:
    """Return the devices that once had a token."""
    query = "SELECT name FROM devices WHERE enrolled IS NOT NULL AND token_sha256 IS NULL"
    return {name for (name,) in database.execute(query)}


def storage_limit(database: Connection, name: str, default: float) -> float:
    """Return the most bytes that a device may be paid for."""
    given = value_of(database, "SELECT storage FROM devices WHERE name = ?", name)
    return float(default if given is None else given)


def join(database: Connection, name: str, now: float) -> None:
    """Give a device the next place, unless it has one."""
    database.execute("INSERT OR IGNORE INTO devices (name) VALUES (?)", (name,))
    database.execute(
        "UPDATE devices SET joined = ?, place = (SELECT coalesce(max(place), 0) + 1 FROM devices) "
        "WHERE name = ? AND place IS NULL",
        (now, name),
    )


def members(database: Connection) -> list[Member]:
    """Return the devices that have joined, in the order in which the core numbers them."""
    query = "SELECT name, joined, storage FROM devices WHERE place IS NOT NULL ORDER BY place"
    return list(map(Member._make, database.execute(query)))

"""Opening a pilot's database, and its format.

A change to the schema needs a new FORMAT, a migration from the last, and a sample in the tests.
"""

import json
import secrets
import sqlite3
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from sqlite3 import Connection
from typing import Any

from d2dcache.io.output import make_folder
from d2dcache.support.errors import InputError

FORMAT = 1
FILE = "pilot.sqlite"
_APPLICATION_ID = int.from_bytes(b"d2dc")
_PATIENCE = 30.0  # The seconds that a writer waits for another.
_TRIES_TO_EMPTY = 40

# Times are Unix seconds, sizes are bytes, and what is paid is in whole `ledger.UNITS`.
_SCHEMA = """
CREATE TABLE facts (name TEXT PRIMARY KEY, json TEXT NOT NULL);
CREATE TABLE devices (
    name TEXT PRIMARY KEY,
    enrolled REAL,            -- NULL for one that only a scenario has named.
    token_sha256 BLOB UNIQUE, -- NULL once it is revoked.
    storage INTEGER,          -- The most that is paid for, if not the service's default.
    joined REAL,
    place INTEGER UNIQUE,     -- In the order of joining.
    paid_for_storage INTEGER NOT NULL DEFAULT 0,
    paid_for_uploads INTEGER NOT NULL DEFAULT 0,
    prepaid INTEGER NOT NULL DEFAULT 0, -- The last payment for storage, and the time it is for.
    prepaid_from REAL NOT NULL DEFAULT 0,
    prepaid_until REAL NOT NULL DEFAULT 0
);
CREATE TABLE files (
    number INTEGER PRIMARY KEY,
    name TEXT NOT NULL UNIQUE,
    size INTEGER NOT NULL,
    sha256 TEXT NOT NULL
);
CREATE TABLE contacts (a TEXT NOT NULL, b TEXT NOT NULL, start REAL NOT NULL, end REAL);
CREATE INDEX contacts_by_end ON contacts (end);
CREATE TABLE wifi (device TEXT NOT NULL, start REAL NOT NULL, end REAL);
CREATE INDEX wifi_by_end ON wifi (end);
CREATE TABLE requests (
    device TEXT NOT NULL,
    id TEXT,                  -- The device's own, which tells a repeat.
    file TEXT NOT NULL,
    time REAL NOT NULL,
    deadline REAL,            -- NULL for the service's.
    UNIQUE (device, id)
);
CREATE INDEX requests_by_time ON requests (time);
CREATE TABLE tariffs (period REAL PRIMARY KEY, price REAL NOT NULL);
CREATE TABLE purchases (
    device TEXT NOT NULL,
    period REAL NOT NULL,     -- Its start.
    time REAL NOT NULL,
    price REAL NOT NULL,      -- Per GB and day.
    wanted INTEGER NOT NULL,
    offered INTEGER NOT NULL,
    paid INTEGER NOT NULL,
    PRIMARY KEY (device, period)
);
CREATE INDEX purchases_by_time ON purchases (time);
CREATE TABLE transfers (
    secret_sha256 BLOB PRIMARY KEY,
    time REAL NOT NULL,
    sender TEXT NOT NULL,
    receiver TEXT NOT NULL,
    requester TEXT NOT NULL,  -- For whom a copy is made, if not for its receiver.
    size INTEGER NOT NULL,
    payment INTEGER NOT NULL,
    outcome TEXT              -- NULL until the receiver reports.
);
CREATE INDEX transfers_by_time ON transfers (time);
CREATE INDEX transfers_by_receiver ON transfers (receiver, time);
CREATE INDEX transfers_by_requester ON transfers (requester, time)
"""


def connect(folder: Path, may_create: bool = False) -> Connection:
    """Return a connection whose commits are on disk as they return.

    Raises:
        InputError: The folder has no pilot's state, or one that this version cannot read.
    """
    path = folder / FILE
    if not path.exists():
        if not may_create:
            raise InputError(f"{folder} has no pilot's state. Give the --state of `pilot serve`.")
        make_folder(folder)
    try:
        if not path.exists():
            path.touch(mode=0o600)  # It tells who meets whom.
        with ExitStack() as on_failure:
            database = on_failure.enter_context(closing(sqlite3.connect(path, timeout=_PATIENCE)))
            _check_format(database, path)
            database.execute("PRAGMA journal_mode = WAL")
            database.execute("PRAGMA synchronous = FULL")
            database.execute("PRAGMA secure_delete = ON")
            on_failure.pop_all()
    except (sqlite3.Error, OSError) as error:
        raise InputError(f"Cannot open {path}: {error}.") from None
    return database


@contextmanager
def transaction(folder: Path, may_create: bool = False) -> Iterator[Connection]:
    """Give a command the state, and commit all its changes or none. Raises InputError."""
    with closing(connect(folder, may_create)) as database:
        try:
            with database:
                database.execute("BEGIN IMMEDIATE")
                yield database
        except sqlite3.Error as error:
            raise InputError(f"Cannot change {folder / FILE}: {error}.") from None


@contextmanager
def snapshot(folder: Path) -> Iterator[Connection]:
    """Give a reader the state of one moment, while the service goes on. Raises InputError."""
    with closing(connect(folder)) as database:
        try:
            database.execute("BEGIN")
            yield database
        except sqlite3.Error as error:
            raise InputError(f"Cannot read {folder / FILE}: {error}.") from None


def empty_the_log(folder: Path) -> bool:
    """Remove SQLite's write-ahead log, where deleted rows last. Return False if readers need it.

    Each try is short, since the service cannot write during one.
    """
    with closing(connect(folder)) as database:
        database.execute("PRAGMA busy_timeout = 100")
        for _ in range(_TRIES_TO_EMPTY):
            is_busy = value_of(database, "PRAGMA wal_checkpoint(TRUNCATE)")
            if not is_busy:
                return True
            time.sleep(0.5)
    return False


def value_of(database: Connection, query: str, *parameters: Any) -> Any:
    """Return the first cell that a query gives, or None if it gives no row."""
    row = database.execute(query, parameters).fetchone()
    return None if row is None else row[0]


def fact(database: Connection, name: str) -> Any:
    """Return a named value, or None if it has not been set."""
    return json.loads(value_of(database, "SELECT json FROM facts WHERE name = ?", name) or "null")


def set_fact(database: Connection, name: str, value: Any) -> None:
    """Store a named value, which JSON must be able to hold."""
    database.execute("INSERT OR REPLACE INTO facts VALUES (?, ?)", (name, json.dumps(value)))


def _check_format(database: Connection, path: Path) -> None:
    if _is_empty(database):
        _create(database)
    if value_of(database, "PRAGMA application_id") != _APPLICATION_ID:
        raise InputError(f"{path} is not a pilot's state. Give another folder as --state.")
    version = value_of(database, "PRAGMA user_version")
    if version != FORMAT:
        raise InputError(
            f"{path} has format {version}, and this version reads {FORMAT}. Upgrade d2dcache."
        )


def _is_empty(database: Connection) -> bool:
    return not value_of(database, "SELECT count(*) FROM sqlite_master")


def _create(database: Connection) -> None:
    with database:
        database.execute("BEGIN IMMEDIATE")
        if not _is_empty(database):  # Another command was sooner.
            return
        for statement in _SCHEMA.split(";"):
            database.execute(statement)
        database.execute(f"PRAGMA application_id = {_APPLICATION_ID}")
        database.execute(f"PRAGMA user_version = {FORMAT}")
        set_fact(database, "catalog", secrets.token_hex(16))

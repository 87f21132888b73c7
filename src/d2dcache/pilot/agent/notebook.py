"""What an agent remembers across restarts: the catalog, its receipts, and what apps have ordered.

All of it is in memory too, so that a full disk stops nothing. What could not be written then is
written with the next change that can be.
"""

import sqlite3
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from d2dcache.pilot.protocol import PublishedFile
from d2dcache.support.errors import InputError

_SCHEMA = """
PRAGMA journal_mode = WAL;
PRAGMA user_version = 1;
CREATE TABLE IF NOT EXISTS files (catalog TEXT, name TEXT, size INTEGER, sha256 TEXT);
CREATE TABLE IF NOT EXISTS receipts (secret TEXT PRIMARY KEY);
CREATE TABLE IF NOT EXISTS promises (name TEXT PRIMARY KEY, due REAL);
"""


class Notebook:
    """Its attributes are for reading. Change them through its methods.

    Attributes:
        catalog, files: The catalog's id, and its entries by name.
        receipts: The secrets of verified transfers that the controller has not acknowledged.
        promises: The files that apps have ordered and not yet taken, with when each is due.

    Raises:
        InputError: It cannot be opened.
    """

    def __init__(self, path: Path) -> None:
        try:
            self._database = sqlite3.connect(path)
            # With this, SQLite needs no more files on a disk that may be full.
            self._database.execute("PRAGMA locking_mode = EXCLUSIVE")
            self._database.executescript(_SCHEMA)
            rows = self._database.execute("SELECT * FROM files ORDER BY rowid").fetchall()
            self.receipts = {each for (each,) in self._database.execute("SELECT * FROM receipts")}
            self.promises: dict[str, float] = dict(self._database.execute("SELECT * FROM promises"))
        except sqlite3.Error as error:
            raise InputError(f"Cannot use {path}: {error}. Make room, or delete it.") from None
        self.catalog: str | None = rows[0][0] if rows else None
        self.files = {
            name: PublishedFile(name=name, size=size, sha256=sha256)
            for _, name, size, sha256 in rows
        }
        self._unwritten: list[tuple[str, tuple[Any, ...]]] = []

    def begin_catalog(self, catalog: str) -> None:
        """Forget the files of any other."""
        self.catalog, self.files = catalog, {}
        self._write("DELETE FROM files", ())

    def add_files(self, files: Sequence[PublishedFile]) -> None:
        """Take the next entries of the catalog."""
        self.files |= {file.name: file for file in files}
        rows = [(self.catalog, file.name, file.size, file.sha256) for file in files]
        self._write("INSERT INTO files VALUES (?, ?, ?, ?)", *rows)

    def add_receipt(self, secret: str) -> None:
        """Remember that a sender is owed for a transfer."""
        self.receipts.add(secret)
        self._write("INSERT OR IGNORE INTO receipts VALUES (?)", (secret,))

    def remove_receipt(self, secret: str) -> None:
        """Forget a receipt, if it is there."""
        if secret in self.receipts:
            self.receipts.remove(secret)
            self._write("DELETE FROM receipts WHERE secret = ?", (secret,))

    def add_promise(self, name: str, due: float) -> None:
        """Remember that an app will come for a file from this Unix time on, if not sooner."""
        self.promises[name] = min(due, self.promises.get(name, due))
        self._write("INSERT OR REPLACE INTO promises VALUES (?, ?)", (name, self.promises[name]))

    def remove_promise(self, name: str) -> None:
        """Forget a promise, if it is there."""
        if self.promises.pop(name, None) is not None:
            self._write("DELETE FROM promises WHERE name = ?", (name,))

    def close(self) -> None:
        """Close the file."""
        self._database.close()

    def _write(self, statement: str, *rows: tuple[Any, ...]) -> None:
        self._unwritten += [(statement, row) for row in rows]
        try:
            with self._database:
                for unwritten in self._unwritten:
                    self._database.execute(*unwritten)
        except sqlite3.OperationalError:
            return
        self._unwritten.clear()

"""The published files, numbered in the order of publishing. None is ever changed or removed."""

import hashlib
import warnings
from collections.abc import Iterable, Iterator
from pathlib import Path
from sqlite3 import Connection

from d2dcache.pilot.protocol import PublishedFile, fault_of_name
from d2dcache.pilot.state.database import value_of
from d2dcache.support.errors import DataWarning, InputError
from d2dcache.support.text import listing


def survey(folder: Path, state: Path) -> list[PublishedFile]:
    """Return an entry for each file below a folder, but for hidden ones and the pilot's state.

    Raises:
        InputError: There is none, or one cannot be read or has an unfit name.
    """
    if not folder.is_dir():
        raise InputError(f"{folder} is not a folder. Give the one that the origin serves.")
    paths = {path.relative_to(folder).as_posix(): path for path in _visible_files(folder, state)}
    empty = [name for name, path in paths.items() if not path.stat().st_size]
    if empty:
        message = f"Empty files are not worth caching, and are left out: {listing(empty)}."
        warnings.warn(message, DataWarning, stacklevel=2)
    if len(empty) == len(paths):
        raise InputError(f"{folder} has no file to publish.")
    return [_entry(name, path) for name, path in paths.items() if path.stat().st_size]


def publish(database: Connection, files: Iterable[PublishedFile]) -> list[PublishedFile]:
    """Add files to the catalog, and return those that are new.

    Raises:
        InputError: A name is published with other bytes.
    """
    new, changed = [], []
    for file in files:
        digest = value_of(database, "SELECT sha256 FROM files WHERE name = ?", file.name)
        if digest is None:
            new.append(file)
        elif digest != file.sha256:
            changed.append(file.name)
    if changed:
        raise InputError(
            f"A published name never changes its bytes, but these have: {listing(changed)}. "
            "Restore them, and give each new version a name of its own. Nothing was published."
        )
    first = value_of(database, "SELECT count(*) FROM files")
    rows = [(number, file.name, file.size, file.sha256) for number, file in enumerate(new, first)]
    database.executemany("INSERT INTO files VALUES (?, ?, ?, ?)", rows)
    return new


def published(database: Connection, first: int = 0, most: int = -1) -> list[PublishedFile]:
    """Return the files from a number on: all of them, or at `most` so many."""
    query = "SELECT name, size, sha256 FROM files WHERE number >= ? ORDER BY number LIMIT ?"
    rows = database.execute(query, (first, most))
    return [PublishedFile(name=name, size=size, sha256=sha256) for name, size, sha256 in rows]


def _visible_files(folder: Path, state: Path) -> Iterator[Path]:
    for path in sorted(folder.iterdir()):
        if path.name.startswith(".") or path.resolve() == state.resolve():
            continue
        if path.is_dir() and not path.is_symlink():
            yield from _visible_files(path, state)
        elif path.is_file():
            yield path


def _entry(name: str, path: Path) -> PublishedFile:
    fault = fault_of_name(name)
    if fault:
        raise InputError(f"Cannot publish {name!r}: {fault}. Rename it.")
    try:
        with path.open("rb") as stream:
            digest = hashlib.file_digest(stream, "sha256").hexdigest()
            return PublishedFile(name=name, size=stream.tell(), sha256=digest)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None

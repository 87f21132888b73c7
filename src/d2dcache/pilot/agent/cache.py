"""The files on a device's disk. Each is whole, and has been checked against the catalog.

A file is stored under a hash, so no name can reach outside the folder. It stays while it is shared
or promised to an app, and otherwise for a minute after its last use: long enough for the core to
say whether to keep it, and for an app to read it in ranges.
"""

import asyncio
import hashlib
import re
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from d2dcache.pilot.agent.notebook import Notebook
from d2dcache.pilot.protocol import PublishedFile

_GRACE = 60.0
_IN_USE = 2.0  # The seconds after a use in which a file is safe even from a lack of room.
_OURS = re.compile(r"[0-9a-f]{64}(\.\w+\.part)?")

_Signature = tuple[int, int, int, int]


@dataclass
class _Stored:
    """`verified` is the file's signature when its digest was last right."""

    file: PublishedFile
    used: float
    verified: _Signature | None = None


class FileCache:
    """At the start, it takes over the whole files in its folder, and deletes partial ones.

    Args:
        capacity: The bytes beyond which files that are not shared must go, the oldest first.

    Attributes:
        limit: The most bytes that it shares.
        shared: The size of each file that the core counts on. Some may still be on their way.
    """

    def __init__(self, folder: Path, notebook: Notebook, capacity: float) -> None:
        self._folder, self._notebook, self._capacity = folder, notebook, capacity
        self.limit = capacity
        self._stored: dict[str, _Stored] = {}
        self.shared: dict[str, int] = {}
        self._shared_bytes = 0

        by_path = {self.path_of(file): file for file in notebook.files.values()}
        for path in folder.iterdir():
            if path in by_path:
                self._stored[by_path[path].name] = _Stored(by_path[path], time.monotonic())
                self.share(by_path[path])
            elif _OURS.fullmatch(path.name):
                _delete(path)

    def __contains__(self, name: str) -> bool:
        return name in self._stored

    def is_in_use(self, name: str) -> bool:
        """Return whether a file has arrived or been read within the last minute."""
        return name in self._stored and time.monotonic() - self._stored[name].used < _GRACE

    def path_of(self, file: PublishedFile) -> Path:
        """Return where a file is stored."""
        return self._folder / hashlib.sha256(f"{file.sha256} {file.name}".encode()).hexdigest()

    def share(self, file: PublishedFile) -> bool:
        """Count a file as shared, unless that would pass the limit. Return whether it is."""
        if file.name not in self.shared and self._shared_bytes + file.size <= self.limit:
            self.shared[file.name] = file.size
            self._shared_bytes += file.size
        return file.name in self.shared

    def unshare(self, name: str) -> None:
        """Let a file go, once nothing else needs it."""
        self._shared_bytes -= self.shared.pop(name, 0)

    def add(self, file: PublishedFile) -> None:
        """Take note of a verified file that has been put at its path."""
        self._stored[file.name] = _Stored(file, time.monotonic(), _signature(self.path_of(file)))
        self.sweep()

    def touch(self, name: str) -> None:
        """Count a file as used just now, if it is there."""
        if name in self._stored:
            self._stored[name].used = time.monotonic()

    async def verified(self, name: str) -> Path | None:
        """Return a file's path. One that has changed is hashed again, and deleted if wrong."""
        stored = self._stored.get(name)
        if stored is None:
            return None
        self.touch(name)
        path = self.path_of(stored.file)
        signature = _signature(path)
        if signature is not None and signature == stored.verified:
            return path
        is_right = await asyncio.to_thread(_has_digest, path, stored.file.sha256)
        if self._stored.get(name) is not stored:  # It was replaced or deleted meanwhile.
            return await self.verified(name)
        if is_right:
            stored.verified, stored.used = signature, time.monotonic()
            return path
        self.discard(name)
        return None

    def discard(self, name: str) -> None:
        """Delete a file. If it is shared, it still counts as shared."""
        if name in self._stored:
            _delete(self.path_of(self._stored.pop(name).file))

    def clear(self) -> None:
        """Delete all files."""
        for name in [*self._stored, *self.shared]:
            self.discard(name)
            self.unshare(name)

    def sweep(self) -> None:
        """Delete the files that nothing needs, and any more that the capacity calls for."""
        excess = sum(stored.file.size for stored in self._stored.values()) - self._capacity
        for stored in self._unshared_by_need():
            name, idle = stored.file.name, time.monotonic() - stored.used
            is_needless = idle > _GRACE and name not in self._notebook.promises
            if is_needless or (excess > 0 and idle > _IN_USE and not self._is_awaited(stored)):
                self.discard(name)
                self._notebook.remove_promise(name)
                excess -= stored.file.size

    def _unshared_by_need(self) -> list[_Stored]:
        unshared = [stored for name, stored in self._stored.items() if name not in self.shared]
        promises = self._notebook.promises
        return sorted(unshared, key=lambda stored: (stored.file.name in promises, stored.used))

    def _is_awaited(self, stored: _Stored) -> bool:
        """Return whether an app has ordered a file, and may still be about to take it."""
        return time.time() < self._notebook.promises.get(stored.file.name, 0.0) + _GRACE


def _signature(path: Path) -> _Signature | None:
    """Return a value that any write changes, even if the modification time is then reset."""
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns


def _has_digest(path: Path, sha256: str) -> bool:
    try:
        with path.open("rb") as stream:
            return hashlib.file_digest(stream, "sha256").hexdigest() == sha256
    except OSError:
        return False


def _delete(path: Path) -> None:
    with suppress(OSError):  # Windows cannot while the file is being served. A restart will.
        path.unlink()

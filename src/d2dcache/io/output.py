"""Writing files so that a failure leaves what was there before."""

import os
import shutil
import sqlite3
import sys
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import BinaryIO

from d2dcache.support.errors import InputError

_STANDARD_OUTPUT = ("-", "/dev/stdout")
# Each draft's target, or None until the draft is whole.
_drafts: ContextVar[dict[Path, Path | None] | None] = ContextVar("drafts", default=None)


def is_stream(path: str | os.PathLike[str]) -> bool:
    """Return whether a path is standard output, a pipe or a device, and so not a file to keep."""
    return os.fspath(path) in _STANDARD_OUTPUT or (Path(path).exists() and not Path(path).is_file())


def check_writable(path: str | os.PathLike[str]) -> None:
    """Raise InputError now if `path` could not be written later, after a long computation."""
    target = Path(path)
    if os.fspath(path) in _STANDARD_OUTPUT:
        return
    if target.is_dir():
        raise InputError(f"Cannot write {path}: it is a folder. Give a file name.")
    if not target.parent.is_dir():
        raise InputError(f"Cannot write {path}: the folder {target.parent} does not exist.")
    if not os.access(target if target.exists() else target.parent, os.W_OK):
        raise InputError(f"Cannot write {path}: permission denied.")


def check_folder(path: str | os.PathLike[str]) -> None:
    """Raise InputError now if a folder could not be made or written in later."""
    nearest = next(each for each in (Path(path), *Path(path).absolute().parents) if each.exists())
    if not nearest.is_dir():
        raise InputError(f"Cannot write in {path}: {nearest} is a file. Give a folder.")
    try:
        tempfile.TemporaryFile(dir=nearest).close()
    except OSError as error:
        raise InputError(f"Cannot write in {path}: {error.strerror}.") from None


@contextmanager
def together() -> Iterator[None]:
    """Let the files that `atomic` writes in the block take their places only once it ends well."""
    if _drafts.get() is not None:
        yield
        return
    drafts: dict[Path, Path | None] = {}
    token = _drafts.set(drafts)
    try:
        yield
        for draft, target in drafts.items():
            if target is not None:
                with _blamed(target):
                    draft.replace(target)
    finally:
        _drafts.reset(token)
        for draft in drafts:
            draft.unlink(missing_ok=True)


@contextmanager
def atomic(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """Open a file that takes the place of `path` only once the block has ended well.

    "-" is standard output.

    Raises:
        InputError: The file cannot be written.
    """
    if os.fspath(path) in _STANDARD_OUTPUT:
        sys.stdout.flush()
        yield sys.stdout.buffer
        sys.stdout.flush()
        return
    check_writable(path)
    if is_stream(path):  # A pipe or device must stay one.
        with _blamed(path), Path(path).open("wb") as stream:
            yield stream
        return
    target = Path(path).resolve()
    draft = target.with_name(f".{uuid.uuid4().hex}.part")
    with together(), _blamed(path):
        drafts = _drafts.get()
        assert drafts is not None
        drafts[draft] = None
        with draft.open("xb") as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        drafts[draft] = target


def remove_drafts(folder: Path) -> None:
    """Delete what a process that was killed in `atomic` has left in a folder."""
    for draft in folder.glob(f".{'[0-9a-f]' * 32}.part"):
        draft.unlink(missing_ok=True)


@contextmanager
def sole_user(folder: Path, who: str) -> Iterator[None]:
    """Hold a folder against other processes, until the block or this process ends.

    Raises:
        InputError: Another has it.
    """
    try:
        lock = sqlite3.connect(folder / ".lock", timeout=1.0)  # SQLite locks on every system.
        lock.execute("PRAGMA journal_mode = OFF")
        lock.execute("BEGIN EXCLUSIVE")
    except sqlite3.Error as error:
        if error.sqlite_errorname == "SQLITE_BUSY":
            raise InputError(f"Another {who} is using {folder}. Let it end first.") from None
        raise InputError(f"Cannot use {folder}: {error}.") from None
    try:
        yield
    finally:
        with suppress(OSError):  # Windows cannot delete a file that is open.
            (folder / ".lock").unlink()
        lock.close()


@contextmanager
def _blamed(path: str | os.PathLike[str]) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror or error}.") from None


def make_folder(path: str | os.PathLike[str]) -> None:
    """Make a folder if it is not there. Raises InputError if that cannot be done."""
    try:
        Path(path).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot make the folder {path}: {error.strerror}.") from None

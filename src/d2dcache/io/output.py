"""Writing files so that a failure leaves what was there before."""

import os
import shutil
import sys
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from d2dcache.support.errors import InputError

_STANDARD_OUTPUT = ("-", "/dev/stdout")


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
    target = Path(path).resolve()
    draft = target.with_name(f".{uuid.uuid4().hex}.part")
    try:
        if is_stream(path):  # A pipe or device must stay one.
            with Path(path).open("wb") as stream:
                yield stream
            return
        with draft.open("xb") as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror or error}.") from None
    finally:
        draft.unlink(missing_ok=True)


def make_folder(path: str | os.PathLike[str]) -> None:
    """Make a folder if it is not there. Raises InputError if that cannot be done."""
    try:
        Path(path).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot make the folder {path}: {error.strerror}.") from None

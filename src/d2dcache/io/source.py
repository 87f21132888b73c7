"""Getting at a file's bytes: from disk or standard input, packed or not, within limits."""

import bz2
import gzip
import hashlib
import lzma
import os
import sys
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, Any, NamedTuple, TypeAlias

from d2dcache.support.errors import InputError, nearest
from d2dcache.support.text import listing
from d2dcache.support.units import format_size

FilePath: TypeAlias = str | os.PathLike[str]

MAX_UNPACKED = 4_000_000_000
MAX_WORKBOOK = 1_000_000_000
MAX_ROWS = 100_000_000
MAX_LINE = 1_000_000
_BLOCK = 1 << 19  # Below any limit on a line, so that a long line always spans a block's end.
_UNPACKERS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
_DAMAGE = (EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, RuntimeError, ValueError)


class Content(NamedTuple):
    """A file's unpacked bytes. `kind` is "text", "parquet" or "workbook"."""

    data: bytes
    kind: str
    checksum: str


def name_of(path: FilePath) -> str:
    """Return how messages refer to a file."""
    return "standard input" if os.fspath(path) == "-" else os.fspath(path)


def read_content(path: FilePath, member: str | None = None, max_line: int = MAX_LINE) -> Content:
    """Return what a file holds, recognised by content. "-" is standard input.

    The file is measured in a first pass, so one that is past a limit takes no memory.

    Args:
        member: Which file to take from a zip that holds several.

    Raises:
        InputError: It is missing, empty, damaged, or past a limit.
    """
    name = name_of(path)
    try:
        with _seekable(path) as raw:
            with _unpacked(raw, name, member) as (stream, kind):
                _measure(stream, name, max_line if kind == "text" else None)
            with _unpacked(raw, name, member) as (stream, kind):
                data = stream.read()
    except FileNotFoundError:
        folder = Path(path).parent
        others = (entry.name for entry in folder.iterdir()) if folder.is_dir() else ()
        raise InputError(f"{name}: no such file.{nearest(Path(path).name, others)}") from None
    except InputError:
        raise
    except (OSError, *_DAMAGE) as error:
        cause = getattr(error, "strerror", None) or f"it is damaged or cut short ({error})"
        raise InputError(f"Cannot read {name}: {cause}.") from None
    if not data or data.isspace():
        raise InputError(f"{name} is empty.")
    return Content(data, kind, hashlib.sha256(data).hexdigest())


def fingerprint(*parts: Any) -> str:
    """Return a SHA-256 for data that came from no file: arrays, labels and None."""
    digest = hashlib.sha256()
    for part in parts:
        digest.update(part.tobytes() if hasattr(part, "tobytes") else ascii(part).encode())
    return digest.hexdigest()


@contextmanager
def _seekable(path: FilePath) -> Iterator[IO[bytes]]:
    with ExitStack() as stack:
        piped = os.fspath(path) == "-"
        stream = sys.stdin.buffer if piped else stack.enter_context(Path(path).open("rb"))
        if piped or not Path(path).is_file():
            copy = stack.enter_context(tempfile.TemporaryFile())
            while block := stream.read(_BLOCK):
                copy.write(block)
                _check_size(copy.tell(), MAX_UNPACKED, name_of(path))
            stream = copy
        yield stream


@contextmanager
def _unpacked(raw: IO[bytes], name: str, member: str | None) -> Iterator[tuple[IO[bytes], str]]:
    raw.seek(0)
    stream, kind = raw, "text"
    with ExitStack() as stack:
        for _ in range(3):
            magic = stream.read(512)
            stream.seek(0)
            unpack = next((v for k, v in _UNPACKERS.items() if magic.startswith(k)), None)
            if unpack:
                stream = stack.enter_context(unpack(stream))
            elif magic.startswith((b"PK\x03\x04", b"PK\x05\x06")):
                archive = stack.enter_context(zipfile.ZipFile(stream))
                if {"xl/workbook.xml", "xl/workbook.bin", "content.xml"} & set(archive.namelist()):
                    _check_size(sum(e.file_size for e in archive.infolist()), MAX_WORKBOOK, name)
                    kind = "workbook"
                    break
                stream = stack.enter_context(archive.open(_member(archive, name, member)))
            elif magic[257:262] == b"ustar":
                raise InputError(f"{name} is a tar archive. Unpack it, and name the file to read.")
            else:
                kinds = {b"PAR1": "parquet", b"\xd0\xcf\x11\xe0": "workbook"}
                kind = kinds.get(magic[:4], "text")
                break
        stream.seek(0)
        yield stream, kind


def _member(archive: zipfile.ZipFile, name: str, wanted: str | None) -> zipfile.ZipInfo:
    entries = [
        entry
        for entry in archive.infolist()
        if not entry.is_dir()
        and not entry.filename.startswith("__MACOSX")
        and not Path(entry.filename).name.lower().startswith((".", "readme", "licen", "metadata"))
    ]
    chosen = [e for e in entries if wanted in (e.filename, Path(e.filename).name)] or entries
    if len(chosen) != 1:
        held = listing([entry.filename for entry in entries])
        raise InputError(
            f"{name} holds {held}. Choose one with --sheet." if held else f"{name} is empty."
        )
    _check_size(chosen[0].file_size, MAX_UNPACKED, name)
    return chosen[0]


def _measure(stream: IO[bytes], name: str, max_line: int | None) -> None:
    size = rows = running = 0
    while block := stream.read(_BLOCK):
        size += len(block)
        _check_size(size, MAX_UNPACKED, name)
        if max_line is None:
            continue
        ending = b"\n" if b"\n" in block else b"\r"
        first = block.find(ending)
        if running + (len(block) if first < 0 else first) > max_line:
            raise InputError(
                f"{name}, line {rows + 1}: it is longer than the limit of {format_size(max_line)}. "
                "Is this a table?"
            )
        running = running + len(block) if first < 0 else len(block) - block.rfind(ending) - 1
        rows += block.count(ending)
        check_rows(rows, name)


def check_rows(rows: int, name: str) -> None:
    """Raise InputError if a table has too many rows."""
    if rows > MAX_ROWS:
        raise InputError(f"{name} has more than the limit of {MAX_ROWS:,} rows. Split it.")


def _check_size(size: int, limit: int, name: str) -> None:
    if size > limit:
        raise InputError(
            f"{name} unpacks to more than the limit of {format_size(limit)}. Split it."
        )

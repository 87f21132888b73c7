"""Getting at a file's bytes: from disk or standard input, packed or not, within limits."""

import bz2
import gzip
import hashlib
import lzma
import os
import re
import sys
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, Any, NamedTuple, TypeAlias

from d2dcache.support.errors import InputError, nearest
from d2dcache.support.limits import check_memory
from d2dcache.support.text import listing
from d2dcache.support.units import format_size

FilePath: TypeAlias = str | os.PathLike[str]

MAX_UNPACKED = 4_000_000_000
MAX_WORKBOOK = 1_000_000_000
MAX_ROWS = 100_000_000
MAX_LINE = 1_000_000
# Past the allowance, a file may unpack to this many times its size.
MAX_RATIO = 200
_ALLOWANCE = 50_000_000
TEXT_KINDS = ("text", "json", "xml")
_BLOCK = 1 << 19  # Below any limit on a line, so that a long line always spans a block's end.
_MOST_WRAPPINGS = 3
_ZIP = (b"PK\x03\x04", b"PK\x05\x06")
_UNPACKERS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
DAMAGE = (EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, RuntimeError, ValueError)
_KINDS = {b"PAR1": "parquet", b"\xd0\xcf\x11\xe0": "workbook"}
_WORKBOOK_PARTS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}
_MARKUP = {
    "json": re.compile(rb'\s*(?:\{\s*["}]|\[\s*[\[{\]]|\[[^\]\n]*,[^\]\n]*\]\s*\n\[)'),
    "xml": re.compile(rb"\s*<[?!A-Za-z]"),
}
_UNSUPPORTED = {
    rb"(?s).{257}ustar": "a tar archive. Unpack it, and name the file or folder to read",
    rb"7z\xbc\xaf|Rar!\x1a|\x28\xb5\x2f\xfd": "a 7z, RAR or Zstandard archive. Unpack it",
    rb"\xd4\xc3\xb2\xa1|\xa1\xb2\xc3\xd4|\n\r\r\n.{4}M<": "a packet capture. Export it as CSV",
    rb"SQLite format 3": "an SQLite database. Export the table as CSV",
    rb"\x89HDF|MATLAB \d": "an HDF5 or MATLAB file. Export the table as CSV or Parquet",
    rb"\x93NUMPY|ARROW1|\x80[\x02-\x05]": "a NumPy, Arrow or pickle file. Save it as Parquet",
    rb"%PDF-": "a PDF document. Give the data as CSV",
}


class EmptyError(InputError):
    """A file holds nothing."""


class Content(NamedTuple):
    """A file's unpacked bytes. `kind` is "text", "json", "xml", "parquet" or "workbook"."""

    data: bytes
    kind: str
    checksum: str
    zipped: bool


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
            packed = raw.seek(0, os.SEEK_END)
            with _unpacked(raw, name, member, packed) as (stream, kind):
                _measure(stream, name, kind, max_line, packed)
            with _unpacked(raw, name, member, packed) as (stream, kind):
                data = stream.read()
            zipped = zipfile.is_zipfile(raw)
    except FileNotFoundError:
        folder = Path(path).parent
        others = (entry.name for entry in folder.iterdir()) if folder.is_dir() else ()
        raise InputError(f"{name}: no such file.{nearest(Path(path).name, others)}") from None
    except InputError:
        raise
    except (OSError, *DAMAGE) as error:
        cause = getattr(error, "strerror", None) or f"it is damaged or cut short ({error})"
        raise InputError(f"Cannot read {name}: {cause}.") from None
    if not data or data.isspace():
        raise EmptyError(f"{name} is empty.")
    return Content(data, kind, hashlib.sha256(data).hexdigest(), zipped)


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
                check_size(copy.tell(), name_of(path))
            stream = copy
        yield stream


@contextmanager
def _unpacked(
    raw: IO[bytes], name: str, member: str | None, packed: int
) -> Iterator[tuple[IO[bytes], str]]:
    """Yield the stream inside any packing, and its kind."""
    raw.seek(0)
    stream = raw
    with ExitStack() as stack:
        for _ in range(_MOST_WRAPPINGS + 1):
            opening = stream.read(4096)
            stream.seek(0)
            unpackers = [opener for mark, opener in _UNPACKERS.items() if opening.startswith(mark)]
            if unpackers:
                stream = stack.enter_context(unpackers[0](stream))
                continue
            if not opening.startswith(_ZIP):
                yield stream, _kind(opening, name)
                return
            archive = stack.enter_context(zipfile.ZipFile(stream))
            if _WORKBOOK_PARTS & set(archive.namelist()):
                size = sum(part.file_size for part in archive.infolist())
                check_size(size, name, packed, MAX_WORKBOOK)
                stream.seek(0)
                yield stream, "workbook"
                return
            stream = stack.enter_context(archive.open(_member(archive, name, member)))
        raise InputError(f"{name} is packed more than {_MOST_WRAPPINGS} times over. Unpack it.")


def _kind(opening: bytes, name: str) -> str:
    if opening[:4] in _KINDS:
        return _KINDS[opening[:4]]
    for signature, what in _UNSUPPORTED.items():
        if re.match(signature, opening):
            raise InputError(f"{name} is in a format that is not supported: it is {what}.")
    # Without a byte-order mark and zero bytes, markup looks the same in any encoding.
    plain = opening.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xfe\xff")
    return next((kind for kind, start in _MARKUP.items() if start.match(plain)), "text")


def _member(archive: zipfile.ZipFile, name: str, wanted: str | None) -> zipfile.ZipInfo:
    entries = [entry for entry in archive.infolist() if _holds_data(entry)]
    named = [entry for entry in entries if wanted in (entry.filename, Path(entry.filename).name)]
    chosen = named or entries
    if not chosen:
        raise EmptyError(f"{name} is empty.")
    if len(chosen) > 1:
        held = listing([entry.filename for entry in entries])
        raise InputError(f"{name} holds {held}. Unpack it, or choose one with --sheet.")
    check_size(chosen[0].file_size, name)
    return chosen[0]


def _holds_data(entry: zipfile.ZipInfo) -> bool:
    if entry.is_dir() or entry.filename.startswith("__MACOSX"):
        return False
    return not Path(entry.filename).name.lower().startswith((".", "readme", "licen", "metadata"))


def _measure(stream: IO[bytes], name: str, kind: str, max_line: int, packed: int) -> None:
    size = rows = line_length = 0
    while block := stream.read(_BLOCK):
        size += len(block)
        check_size(size, name, packed)
        if kind not in TEXT_KINDS:
            continue
        ending = b"\n" if b"\n" in block else b"\r"
        first_end = block.find(ending)
        line_length += len(block) if first_end < 0 else first_end
        if kind == "text" and line_length > max_line:
            raise InputError(
                f"{name}, line {rows + 1}: it is longer than the limit of {format_size(max_line)}. "
                "Is this a table?"
            )
        if first_end >= 0:
            line_length = len(block) - block.rfind(ending) - 1
        rows += block.count(ending)
        check_rows(rows, name)


def check_rows(rows: int, name: str) -> None:
    """Raise InputError if a table has too many rows."""
    if rows > MAX_ROWS:
        raise InputError(f"{name} has more than the limit of {MAX_ROWS:,} rows. Split it.")


def check_size(size: int, name: str, packed: int | None = None, limit: int | None = None) -> None:
    """Raise InputError if a file of `packed` bytes unpacks to too many."""
    limit = limit or MAX_UNPACKED
    if size > limit:
        raise InputError(
            f"{name} unpacks to more than the limit of {format_size(limit)}. Split it."
        )
    if packed is not None and size > max(MAX_RATIO * packed, _ALLOWANCE):
        raise InputError(
            f"{name} unpacks to more than the limit of {MAX_RATIO} times its size. If you trust "
            "it, save it as plain text."
        )
    if size > _ALLOWANCE:
        check_memory(3 * size, f"Reading {name}", "Split it.")

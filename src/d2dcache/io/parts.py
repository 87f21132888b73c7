"""An input in many files: a list of them, or a folder such as one of rotated logs.

Files that are written alike are read as one, so a session may begin in one and end in the next.
"""

import hashlib
import os
import re
from collections.abc import Collection, Hashable, Iterator, Sequence
from dataclasses import replace
from itertools import accumulate
from pathlib import Path
from typing import Any

import polars as pl

from d2dcache.io.doubts import warn
from d2dcache.io.layouts.layout import Holds
from d2dcache.io.opened import Opened, open_input
from d2dcache.io.reading import ReadResult, choose, read
from d2dcache.io.settings import EvidenceSettings
from d2dcache.io.source import MAX_LINE, EmptyError, check_rows, check_size
from d2dcache.io.table.typed import NoRowsError
from d2dcache.support.errors import InputError
from d2dcache.support.text import listing, plural

MAX_DEPTH = 8
MAX_FILES = 1_000_000
_SKIPPED_NAMES = (".", "_", "~", "readme", "licen", "thumbs.db", "desktop.ini", "labels.txt")
_SKIPPED_KINDS = (".pdf", ".md", ".doc", ".docx", ".html", ".png", ".jpg", ".params")
_ERROR_LOG = re.compile(r"(?i)(?:^|[._-])errors?[._-]log")
_ROTATED = re.compile(r"(.*?)(?:\.(\d{1,3}))?(?:\.(?:gz|bz2|xz|zip))?")


def is_in_parts(source: Any) -> bool:
    """Return whether a source is a folder, or a list of files and folders."""
    if isinstance(source, list | tuple):
        return bool(source) and all(isinstance(each, str | os.PathLike) for each in source)
    return isinstance(source, str | os.PathLike) and Path(source).is_dir()


def files_of(source: Any) -> list[Path]:
    """Return the files of a source that is in parts, the oldest of rotated ones first."""
    files = []
    for path in map(Path, source if isinstance(source, list | tuple) else [source]):
        inside = list(_data_files(path, depth=0)) if path.is_dir() else [path]
        if not inside:
            raise InputError(f"The folder {path} has no files of data.")
        files += inside
    if len(files) > MAX_FILES:
        raise InputError(f"{files[0].parent} has more than the limit of {MAX_FILES:,} files.")
    return files


def _data_files(folder: Path, depth: int) -> Iterator[Path]:
    """Yield a folder's files or, if it has none, those of its folders."""
    if depth > MAX_DEPTH:
        raise InputError(f"{folder} is nested past the limit of {MAX_DEPTH} folders.")
    try:
        entries = [path for path in sorted(folder.iterdir(), key=_age) if not _is_skipped(path)]
    except OSError as error:
        raise InputError(f"Cannot read {folder}: {error.strerror}.") from None
    files = [path for path in entries if path.is_file()]
    folders = [path for path in entries if path.is_dir() and not _leads_back(path)]
    if files and folders:
        names = listing([path.name for path in folders])
        warn(f"{folder} has files of its own, so its folders are skipped: {names}.")
    _warn_of_skipped([str(path) for path in files if _ERROR_LOG.search(path.name)], "error log")
    yield from (path for path in files if not _ERROR_LOG.search(path.name))
    for inner in () if files else folders:
        yield from _data_files(inner, depth + 1)


def _age(path: Path) -> tuple[str, int, str]:
    """access.log.2.gz is older than access.log.1, and that than access.log."""
    rotated = _ROTATED.fullmatch(path.name)
    return (rotated[1], -int(rotated[2] or -1), path.name) if rotated else (path.name, 0, "")


def _is_skipped(path: Path) -> bool:
    name = path.name.lower()
    return name.startswith(_SKIPPED_NAMES) or name.endswith(_SKIPPED_KINDS)


def _leads_back(path: Path) -> bool:
    return path.is_symlink() and path.parent.resolve().is_relative_to(path.resolve())


def _warn_of_skipped(names: Sequence[str], noun: str) -> None:
    if names:
        warn(f"Skipped {plural(len(names), noun)} ({listing(names)}).")


def read_parts(
    source: Any,
    what: str,
    settings: EvidenceSettings,
    wanted: Collection[Holds],
    max_line: int = MAX_LINE,
) -> list[ReadResult]:
    """Read one file or data frame, or else each group of files that are written alike."""
    if not is_in_parts(source):
        return [read(open_input(source, what, settings, max_line), wanted)]
    groups: dict[Hashable, list[Opened]] = {}
    empty, copies, seen, size = [], [], set(), 0
    for path in files_of(source):
        try:
            opened = open_input(path, what, settings, max_line)
            if not isinstance(source, list | tuple):
                opened.path = Path(source)  # Advice is then about the whole folder.
            layout = choose(opened, wanted)
        except (EmptyError, NoRowsError):
            empty.append(str(path))
            continue
        if opened.checksum in seen:
            copies.append(str(path))
            continue
        seen.add(opened.checksum)
        size += len(opened.data)
        check_size(size, f"The input up to {path}")
        table = opened.last_table
        form = (layout.name, opened.form) if table is None else (table.how[0], *table.titles)
        groups.setdefault(form, []).append(opened)
    _warn_of_skipped(empty, "empty file")
    _warn_of_skipped(copies, "repeated file")
    if not groups:
        raise EmptyError(f"All the files are empty: {listing(empty)}.")
    return [read(_joined(groups.pop(form)), wanted) for form in list(groups)]


def _joined(parts: list[Opened]) -> Opened:
    """Return files that are written alike as one input, whose lines are numbered throughout."""
    first = parts[0]
    if len(parts) == 1:
        return first
    grids = [part.last_table.grid for part in parts if part.last_table is not None]
    texts = [] if grids else [part.data.removesuffix(b"\n") + b"\n" for part in parts]
    lengths = [grid.cells["line"][-1] for grid in grids] or [text.count(b"\n") for text in texts]
    before = [0, *accumulate(lengths)]
    name = name_of_parts(parts)
    check_rows(before.pop(), name)
    files = {count: part.name for count, part in zip(before, parts, strict=True)}
    whole = replace(first, name=name, checksum=checksum_of_parts(parts), files=files)
    if not grids:
        return replace(whole, data=b"".join(texts))
    numbered = [
        grid.cells.with_columns(pl.col("line") + count)
        for grid, count in zip(grids, before, strict=True)
    ]
    return replace(
        whole, frame=grids[0]._replace(cells=pl.concat(numbered, how="diagonal_relaxed"))
    )


def name_of_parts(parts: Sequence[Opened]) -> str:
    """Return how messages refer to these inputs together."""
    names = [name for part in parts for name in part.files.values() or [part.name]]
    return (
        " and ".join(names) if len(names) < 3 else f"{names[0]} and {len(names) - 1:,} more files"
    )


def checksum_of_parts(parts: Sequence[Opened]) -> str:
    """Return the SHA-256 of one input, or else that of all their checksums."""
    checksums = "".join(part.checksum for part in parts)
    return checksums if len(parts) == 1 else hashlib.sha256(checksums.encode()).hexdigest()

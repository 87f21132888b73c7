"""An input in many files: a list of them, or a folder such as one of rotated logs.

Files that are written alike are read as one, so a session may begin in one and end in the next.
"""

import hashlib
import os
import re
from collections.abc import Collection, Hashable, Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import accumulate
from pathlib import Path
from typing import Any

import polars as pl

from d2dcache.io.doubts import warn
from d2dcache.io.layouts.layout import Holds, Layout, Match
from d2dcache.io.opened import Opened, open_input
from d2dcache.io.reading import ReadResult, choose, read
from d2dcache.io.settings import EvidenceSettings
from d2dcache.io.source import MAX_LINE, EmptyError, check_rows, check_size
from d2dcache.io.table.grid import stacked
from d2dcache.io.table.typed import NoRowsError
from d2dcache.support.errors import InputError
from d2dcache.support.text import listing, plural

MAX_DEPTH = 8
MAX_FILES = 1_000_000
_SKIPPED_NAMES = tuple(". _ ~ readme license licence thumbs.db desktop.ini labels.txt".split())
_SKIPPED_KINDS = (".pdf", ".md", ".doc", ".docx", ".html", ".png", ".jpg", ".params")
_OF_SESSIONS = (Holds.STAYS, Holds.WIFI, Holds.LEASES)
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
    yield from files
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


def _warn_of_skipped(names: Sequence[str], noun: str, reason: str = "") -> None:
    if names:
        warn(f"Skipped {plural(len(names), noun)} ({listing(names)}){reason}.")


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
    inputs = _opened(files_of(source), what, settings, max_line)
    for opened, layout in _recognised(inputs, wanted, source):
        groups.setdefault(_form(opened, layout), []).append(opened)
    results = []
    for form in list(groups):
        try:
            results.append(read(_joined(groups.pop(form)), wanted))  # That frees its files' bytes.
        except NoRowsError as error:
            if not (results or groups):
                raise
            warn(str(error))
    if not results:
        raise EmptyError(f"No file of {source} holds any rows.")
    return results


def _opened(
    files: list[Path], what: str, settings: EvidenceSettings, max_line: int
) -> Iterator[Opened]:
    """Yield each file that is neither empty nor the same as an earlier one."""
    empty, copies, seen, size = [], [], set(), 0
    for path in files:
        try:
            opened = open_input(path, what, settings, max_line)
        except EmptyError:
            empty.append(str(path))
            continue
        size += len(opened.data)
        check_size(size, f"The input up to {path}")
        if opened.checksum in seen:
            copies.append(str(path))
        else:
            seen.add(opened.checksum)
            yield opened
    _warn_of_skipped(empty, "empty file")
    _warn_of_skipped(copies, "repeated file")


def _recognised(
    inputs: Iterable[Opened], wanted: Collection[Holds], source: Any
) -> list[tuple[Opened, Layout]]:
    """Return the files and their layouts. Beside a server's logs, a folder may hold anything."""
    given = source if isinstance(source, list | tuple) else []
    named = {os.fspath(Path(path)) for path in given}
    found, errors, empty = [], {}, []
    for opened in inputs:
        if not given:
            opened.path = Path(source)  # Advice is then about the whole folder.
        try:
            found.append((opened, choose(opened, wanted)))
        except NoRowsError:
            empty.append(opened.name)
        except InputError as error:
            errors[opened.name] = error
    _warn_of_skipped(empty, "empty table")
    fits = {opened.name: layout.fit(opened) for opened, layout in found}
    skipped = []
    if Match.DECLARED in fits.values():
        unknown = [*errors, *(name for name, fit in fits.items() if fit < Match.TITLED)]
        skipped = [name for name in unknown if name not in named]
    for name, failure in errors.items():
        if name not in skipped:
            raise failure
    _warn_of_skipped(skipped, "other file", ", in no known format of such a log")
    return [(opened, layout) for opened, layout in found if opened.name not in skipped]


def _form(opened: Opened, layout: Layout) -> Hashable:
    """Return what is the same for the files that can be read as one."""
    table = opened.last_table
    if table is None:
        return layout.name, opened.form
    roles = table.match(layout.vocabulary)
    if layout.holds in _OF_SESSIONS and any(table.titles) and roles.keys() >= {"device", "start"}:
        # Other columns come and go with the kinds of event that a file happens to have.
        main = roles.keys() & {"device", "ap", "address", "start"}
        return table.how[0], frozenset(table.titles[roles[role]] for role in main)
    return table.how[0], *table.titles


def _joined(parts: list[Opened]) -> Opened:
    """Return files that are written alike as one input, whose lines are numbered throughout."""
    first = parts[0]
    if len(parts) == 1:
        return first
    grids = [part.last_table.grid for part in parts if part.last_table is not None]
    texts = [] if grids else [part.data.removesuffix(b"\n") + b"\n" for part in parts]
    lengths = [grid.cells["line"][-1] for grid in grids] or [text.count(b"\n") for text in texts]
    *before, lines = accumulate(lengths, initial=0)
    name = name_of_parts(parts)
    check_rows(lines, name)
    files = {count: part.name for count, part in zip(before, parts, strict=True)}
    whole = replace(first, name=name, checksum=checksum_of_parts(parts), files=files)
    if not grids:
        return replace(whole, data=b"".join(texts))
    numbered = [
        grid._replace(cells=grid.cells.with_columns(pl.col("line") + count))
        for grid, count in zip(grids, before, strict=True)
    ]
    return replace(whole, frame=stacked(numbered, name))


def name_of_parts(parts: Sequence[Opened]) -> str:
    """Return how messages refer to these inputs together."""
    names = [name for part in parts for name in part.files.values() or [part.name]]
    if len(names) > 2:
        return f"{names[0]} and {len(names) - 1:,} more files"
    return " and ".join(names)


def checksum_of_parts(parts: Sequence[Opened]) -> str:
    """Return the SHA-256 of one input, or else that of all their checksums."""
    checksums = "".join(part.checksum for part in parts)
    return checksums if len(parts) == 1 else hashlib.sha256(checksums.encode()).hexdigest()

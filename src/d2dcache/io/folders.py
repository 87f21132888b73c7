"""Positions in a folder: a file for each device, or a folder of files for each."""

import os
import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import cast

import numpy as np

from d2dcache.io.doubts import Remedy, UnclearError, warn
from d2dcache.io.layouts.layout import Holds
from d2dcache.io.layouts.tracks import FOR_POSITIONS, MAX_WAYPOINT_LINE, checked
from d2dcache.io.opened import open_input
from d2dcache.io.reading import read, warn_of_unused_settings, working_remedies
from d2dcache.io.settings import EvidenceSettings
from d2dcache.io.source import EmptyError, check_rows
from d2dcache.io.table.typed import NoRowsError
from d2dcache.records.tracks import Tracks
from d2dcache.support.errors import InputError
from d2dcache.support.labels import joined_labels
from d2dcache.support.text import listing, plural


def read_tracks(files: Sequence[Path], folder: Path, settings: EvidenceSettings) -> Tracks:
    """Return the positions in these files, all of which are within a folder. Raises InputError."""
    parts: dict[Path, Tracks] = {}
    empty = []
    for path in files:
        try:
            parts[path] = _read_file(path, settings, is_first=not parts)
        except (EmptyError, NoRowsError):
            empty.append(os.path.relpath(path, folder))
    if not parts:
        raise InputError(f"The folder {folder} has no files of positions.")
    if empty:
        warn(f"{folder}: skipped {plural(len(empty), 'empty file')} ({listing(empty)}).")
    check_rows(sum(len(part.time) for part in parts.values()), str(folder))
    tracks = _joined(_owned(parts, folder), folder)

    def attempt(remedy: Remedy) -> Tracks:
        return checked(tracks, settings.model_copy(update=remedy))

    try:
        return attempt({})
    except UnclearError as unclear:
        raise UnclearError(
            unclear.cause, working_remedies(unclear, attempt), unclear.by_hand
        ) from None


def _read_file(path: Path, settings: EvidenceSettings, is_first: bool) -> Tracks:
    opened = open_input(path, "positions", settings, MAX_WAYPOINT_LINE)
    opened.in_folder = True
    found = read(opened, [Holds.POSITIONS])
    if is_first:
        warn_of_unused_settings(found, FOR_POSITIONS)
    return cast(Tracks, found.value)


def _owned(parts: dict[Path, Tracks], folder: Path) -> list[Tracks]:
    """Name the device of each file that names none."""
    unnamed = {path: part for path, part in parts.items() if not part.ids}
    owners = _owners(
        [_steps(Path(os.path.relpath(path, folder))) for path in unnamed], [*unnamed.values()]
    )
    named = [
        replace(part, ids=[owner], switched_off=[(owner, *off[1:]) for off in part.switched_off])
        for part, owner in zip(unnamed.values(), owners, strict=True)
    ]
    return named + [part for part in parts.values() if part.ids]


def _steps(path: Path) -> tuple[str, ...]:
    """Return the folders on a path, and then the file's name without its ending."""
    unpacked = re.sub(r"\.(?:gz|bz2|xz)$", "", path.name)
    unrotated = re.sub(r"(\.[A-Za-z]+)\.[0-9]{1,3}$", r"\1", unpacked)
    return (*path.parent.parts, Path(unrotated).stem)


def _owners(paths: Sequence[tuple[str, ...]], parts: Sequence[Tracks]) -> list[str]:
    """Return the step of each path that names its device.

    A device is in one place at a time. That tells ann/monday.csv from monday/ann.csv.
    """
    depth = max(map(len, paths), default=0)
    if depth == 1:
        return [path[0] for path in paths]
    for level in range(depth):
        owners = [path[min(level, len(path) - 1)] for path in paths]
        if len(set(owners)) > 1 and _mostly_in_turn(owners, parts):
            return owners
    return ["/".join(path) for path in paths]


def _mostly_in_turn(owners: Sequence[str], parts: Sequence[Tracks]) -> bool:
    spans = sorted(
        (owner, part.time.min(), part.time.max()) for owner, part in zip(owners, parts, strict=True)
    )
    overlaps = [
        start < end
        for (owner, _, end), (next_owner, start, _) in pairwise(spans)
        if owner == next_owner
    ]
    return sum(overlaps) <= len(overlaps) / 10


def _joined(parts: Sequence[Tracks], folder: Path) -> Tracks:
    if len({(part.unit, part.place.shape[1]) for part in parts}) > 1:
        raise InputError(f"The folder {folder} mixes latitudes and longitudes with x and y.")
    ids, device = joined_labels((part.ids, part.device) for part in parts)
    return replace(
        parts[0],
        name=str(folder),
        ids=ids,
        device=device,
        time=np.concatenate([part.time for part in parts]),
        place=np.vstack([part.place for part in parts]),
        switched_off=[span for part in parts for span in part.switched_off],
        other_devices=(),
        latitude_first=(),
    )

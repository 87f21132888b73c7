"""BonnMotion: for nodes 0, 1, …, a line of waypoints `t x y`, or `t x y z` after #3D."""

import re
from pathlib import Path

import numpy as np

from d2dcache.io.decoding import normalise
from d2dcache.io.layouts.layout import Holds, Layout, Match, declared_if
from d2dcache.io.layouts.tracks import number
from d2dcache.io.opened import Opened
from d2dcache.io.source import read_content
from d2dcache.records.tracks import Tracks, from_waypoints
from d2dcache.support.errors import InputError


def fit(opened: Opened) -> Match:
    """Every line is numbers in threes, whose times start alike and never fall."""
    if opened.is_described or not opened.head:
        return Match.NONE
    if _is_3d(opened):
        return Match.DECLARED
    lines = [line.text.split() for line in opened.head[:50] if not line.is_comment]
    if not lines or any(len(cells) % 3 for cells in lines):
        return Match.NONE
    try:
        clocks = [np.array(cells, dtype=np.float64)[::3] for cells in lines]
    except ValueError:
        return Match.NONE
    in_order = all(times[0] == clocks[0][0] and (times[1:] >= times[:-1]).all() for times in clocks)
    # Sightings have three columns too, and Haggle's contacts six, but no point in their numbers.
    least = 6 if "." in lines[0][0] else 9
    is_named = opened.path is not None and ".movements" in opened.path.suffixes
    return declared_if(in_order and (is_named or max(map(len, lines)) >= least))


def _is_3d(opened: Opened) -> bool:
    return opened.data[:100].lstrip().startswith(b"#3D")


def read(opened: Opened) -> Tracks:
    """Return the waypoints. The scenario lasts as long as the .params file beside it says."""
    width = 4 if _is_3d(opened) else 3
    paths = {}
    for node, (line, text) in enumerate(opened.lines().iter_rows()):
        values = np.array([number(cell, opened.name, line) for cell in text.split()])
        if not len(values) or len(values) % width or (np.diff(values[::width]) < 0).any():
            raise InputError(
                f"{opened.name}, line {line}: expected waypoints 't x y' in order of time."
            )
        paths[str(node)] = values.reshape(-1, width)
    tracks = from_waypoints(opened.name, paths, until=_duration(opened.path))
    if np.ptp(tracks.time) == 0:
        raise InputError(
            f"{opened.name}: no node moves, so nothing says how long the scenario lasts. "
            "Put its .params file beside it."
        )
    return tracks


def _duration(path: Path | None) -> float:
    """Return the seconds that the .params file beside `path` states, or −∞."""
    if path is None or ".movements" not in path.suffixes:
        return -np.inf
    params = path.with_name(path.name.rpartition(".movements")[0] + ".params")
    if not params.is_file():
        return -np.inf
    text = normalise(read_content(params).data, str(params)).decode()
    stated = re.search(r"(?m)^duration *= *(\S+)", text)
    if not stated:
        return -np.inf
    return number(stated[1], str(params), text.count("\n", 0, stated.start()) + 1)


LAYOUT = Layout("bonnmotion", "BonnMotion waypoints", Holds.POSITIONS, fit, read)

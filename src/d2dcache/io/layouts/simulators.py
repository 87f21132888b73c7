"""Simulators' movement files: those of SUMO, BonnMotion and The ONE."""

from array import array
from typing import NoReturn
from xml.parsers import expat

import numpy as np

from d2dcache.io.table.headers import is_value
from d2dcache.mobility.proximity import Fixes, on_earth
from d2dcache.support.arrays import Floats, positions
from d2dcache.support.errors import InputError
from d2dcache.support.limits import MAX_DEVICES, check_count
from d2dcache.support.text import natural_order


def recognise(text: bytes) -> str | None:
    """Return "sumo", "bonnmotion" or "one-movement" if the text is such a file."""
    if text[:4096].lstrip().startswith(b"<"):
        return "sumo"
    if text[:100].lstrip().startswith(b"#3D"):
        return "bonnmotion"
    lines = [
        cells
        for line in text[:1_000_000].split(b"\n", 50)[:50]
        if (cells := line.split()) and not line.startswith(b"#")
    ]
    if not lines or not all(is_value(cell.decode(errors="replace")) for cell in lines[0][:9]):
        return None
    if (
        len(lines[0]) in (6, 8)
        and len(lines) > 1
        and all(len(cells) in (4, 5) for cells in lines[1:-1] or lines[1:])
    ):
        return "one-movement"
    complete = lines[:-1] if len(text) > 1_000_000 and len(lines) > 1 else lines
    try:
        clocks = [np.array(cells[::3], dtype=np.float64) for cells in complete]
    except ValueError:
        return None
    # A Haggle trace has six columns too, but no point in its numbers.
    in_threes = all(len(cells) % 3 == 0 for cells in complete) and max(map(len, complete)) >= (
        6 if b"." in lines[0][0] else 9
    )
    return (
        "bonnmotion"
        if in_threes
        and all((np.diff(times) >= 0).all() and times[0] == clocks[0][0] for times in clocks)
        else None
    )


def without_bounds(text: bytes) -> bytes:
    """Return The ONE's movement file less its first line, which gives the bounds of the world."""
    start = len(text) - len(text.lstrip())
    while text.startswith(b"#", start):
        start = text.find(b"\n", start) + 1 or len(text)
    end = text.find(b"\n", start)
    return text[:start] + text[end:] if len(text[start:end].split()) in (6, 8) else text


def read_bonnmotion(text: bytes, name: str) -> Fixes:
    """Return the waypoints of nodes 0, 1, …: a line of `t x y` each, or `t x y z` after #3D."""
    width, tracks = 4 if text.lstrip().startswith(b"#3D") else 3, []
    for number, line in enumerate(text.split(b"\n"), start=1):
        if line.strip() and not line.lstrip().startswith(b"#"):
            values = np.array([_number(cell.decode(), name, number) for cell in line.split()])
            if len(values) % width or (np.diff(values[::width]) < 0).any():
                raise InputError(
                    f"{name}, line {number}: expected waypoints 't x y' in order of time."
                )
            tracks.append(values.reshape(-1, width))
    check_count(len(tracks), MAX_DEVICES, f"nodes in {name}")
    # A node stands still before its first waypoint and after its last.
    first, last = min(track[0, 0] for track in tracks), max(track[-1, 0] for track in tracks)
    tracks = [
        np.vstack([[first, *track[0, 1:]], track, [last, *track[-1, 1:]]]) for track in tracks
    ]
    points = np.vstack(tracks)
    device = np.repeat(np.arange(len(tracks)), [len(track) for track in tracks])
    return Fixes([str(node) for node in range(len(tracks))], device, points[:, 0], points[:, 1:])


def read_sumo(text: bytes, name: str) -> Fixes:
    """Return the fixes of all vehicles and persons. Entities are refused, never expanded."""
    parser, labels, values, now = expat.ParserCreate("utf-8"), [], array("d"), [0.0]

    kinds: dict[str, str] = {}

    def refuse(*_: object) -> NoReturn:
        raise InputError(
            f"{name}, line {parser.CurrentLineNumber}: XML entities are not accepted. Remove them."
        )

    def element(tag: str, attributes: dict[str, str]) -> None:
        if tag == "timestep":
            parts = [
                _number(part, name, parser.CurrentLineNumber)
                for part in attributes.get("time", "").split(":")
            ]
            now[0] = sum(
                part * unit
                for part, unit in zip(reversed(parts), (1, 60, 3600, 86400), strict=False)
            )
        elif tag in ("vehicle", "person", "container"):
            if not attributes.get("id"):
                raise InputError(f"{name}, line {parser.CurrentLineNumber}: a {tag} has no id.")
            # Vehicles and persons have ids of their own, which may coincide.
            label = attributes["id"]
            labels.append(label if kinds.setdefault(label, tag) == tag else f"{tag}:{label}")
            values.extend(
                [
                    now[0],
                    *(
                        _number(attributes.get(axis, ""), name, parser.CurrentLineNumber)
                        for axis in "xy"
                    ),
                ]
            )

    parser.EntityDeclHandler, parser.StartElementHandler = refuse, element
    try:
        parser.Parse(text.lstrip(), True)
    except expat.ExpatError as error:
        raise InputError(f"{name} is not well-formed XML: {error}.") from None
    if not labels:
        raise InputError(f"{name} has no vehicle or person. Write it with SUMO's --fcd-output.")
    table: Floats = np.array(values).reshape(-1, 3)
    ids = natural_order(set(labels))
    in_degrees = b'<fcd-output.geo value="true"' in text[:100_000]
    place = on_earth(table[:, 2], table[:, 1]) if in_degrees else table[:, 1:]
    return Fixes(ids, positions(labels, ids), table[:, 0], place)


def _number(cell: str, name: str, line: int) -> float:
    try:
        if abs(value := float(cell)) < 1e15:
            return value
    except ValueError:
        pass
    raise InputError(f"{name}, line {line}: {cell[:60]!r} is not a number.")

"""ns-2's movement scripts: where each node starts, where it heads, and when it is switched off."""

import math
import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from d2dcache.io.layouts.layout import Holds, Layout, Match, declared_if
from d2dcache.io.layouts.tracks import number
from d2dcache.io.opened import Opened
from d2dcache.records.tracks import Tracks, from_waypoints
from d2dcache.support.errors import InputError
from d2dcache.support.text import natural_order

_TIMED = re.compile(r"\s*\$ns_?\s+at\s+(?P<time>\S+)\s+(?P<script>.*)")
_COMMAND = re.compile(
    r'[\s"{\\]*\$node_?\((?P<node>[^)]+)\)\s+'
    r'(?P<verb>setdest|set\s+[XYZ]_|(?:switch\s+)?(?i:on|off))(?![^\s"}])(?P<values>[^"}]*)'
)
_MOVES = re.compile(r"setdest|set\s+[XY]_")
_COUNT_OF_VALUES = {"setdest": 3, "X": 1, "Y": 1, "Z": 1, "on": 0, "off": 0}
_BEFORE_THE_START = -math.inf


class _Command(NamedTuple):
    """`verb` is "setdest", "X", "Y", "Z", "on" or "off"."""

    time: float
    node: str
    verb: str
    values: list[float]


class _Node:
    """Follows one node's commands, which come in order of time."""

    def __init__(self, outset: float) -> None:
        self.waypoints = [(outset, 0.0, 0.0)]
        self.off: list[tuple[float, float]] = []
        self._was_switched = False

    def switch(self, time: float, is_on: bool) -> None:
        """Switch it on or off. If it is first switched on, it was off until then."""
        is_off = bool(self.off) and self.off[-1][1] == math.inf
        if is_on and is_off:
            self.off[-1] = (self.off[-1][0], time)
        elif is_on and not self._was_switched:
            self.off.append((-math.inf, time))
        elif not is_on and not is_off:
            self.off.append((time, math.inf))
        self._was_switched = True

    def place(self, time: float, axis: int, value: float) -> None:
        """Put it somewhere at once."""
        if time != _BEFORE_THE_START:
            self._stop(time)
            self.waypoints.append(self.waypoints[-1])
        now, x, y = self.waypoints[-1]
        self.waypoints[-1] = (now, value, y) if axis == 0 else (now, x, value)
        if len(self.waypoints) > 3 and self.waypoints[-4][0] == now:
            del self.waypoints[-3:-1]  # It never was halfway, with the new x and the old y.

    def head_for(self, time: float, x: float, y: float, speed: float) -> None:
        """Send it off in a straight line, from wherever it has got to."""
        self._stop(max(time, self.waypoints[0][0]))
        now, *here = self.waypoints[-1]
        if speed > 0:
            self.waypoints.append((now + min(math.dist(here, (x, y)) / speed, 1e12), x, y))

    def _stop(self, time: float) -> None:
        end, *there = self.waypoints[-1]
        if end > time and len(self.waypoints) > 1:
            self.waypoints.pop()
            start, *here = self.waypoints[-1]
            done = (time - start) / (end - start)
            there = [old + done * (new - old) for old, new in zip(here, there, strict=True)]
        self.waypoints.append((time, there[0], there[1]))


def fit(opened: Opened) -> Match:
    """Some line places or moves a node."""
    return declared_if(opened.share_matching(r"\$node_?\([^)]+\)\s+(?:setdest|set\s+[XY]_)\s"))


def read(opened: Opened) -> Tracks:
    """Return the waypoints, up to the last command's time. Other commands are counted."""
    commands, skipped = [], []
    until = _BEFORE_THE_START
    for line, text in opened.lines().iter_rows():
        time, parts = _timed_parts(text, opened.name, line)
        until = max(until, time)
        for part in parts:
            command = _command(part, time, opened.name, line)
            if command is None or (command.verb == "Z" and command.values != [0]):
                skipped.append(line)
            else:
                commands.append(command)
    opened.warn_of_skipped(skipped)

    outset = min([0.0, *(it.time for it in commands if it.time != _BEFORE_THE_START)])
    nodes: dict[str, _Node] = {}
    for time, label, verb, values in sorted(commands, key=lambda command: command.time):
        node = nodes.setdefault(label, _Node(outset))
        if verb == "setdest":
            node.head_for(time, *values)
        elif verb in ("X", "Y"):
            node.place(time, "XY".index(verb), values[0])
        elif verb != "Z":
            node.switch(time, verb == "on")
    if not nodes:
        raise InputError(f"{opened.name} places no node, as 'set X_ x' would.")
    paths = {label: np.array(nodes[label].waypoints) for label in natural_order(nodes)}
    off = [(label, *span) for label, node in nodes.items() for span in node.off]
    return replace(from_waypoints(opened.name, paths, until), switched_off=off)


def _timed_parts(text: str, name: str, line: int) -> tuple[float, list[str]]:
    """Return when a line takes effect, and its commands."""
    timed = _TIMED.match(text)
    time = number(timed["time"], name, line) if timed else _BEFORE_THE_START
    script = (timed["script"] if timed else text).partition("#")[0]
    return time, [part for part in script.split(";") if part.strip(' \t"}')]


def _command(text: str, time: float, name: str, line: int) -> _Command | None:
    """Return a command to a node, or None if it is of another kind."""
    found = _COMMAND.match(text)
    if found is None and not _MOVES.search(text):
        return None
    last_word = found["verb"].split()[-1] if found else ""
    verb = last_word[0] if last_word.endswith("_") else last_word.lower()
    cells = found["values"].split() if found else []
    if found is None or len(cells) != _COUNT_OF_VALUES[verb]:
        raise InputError(
            f"{name}, line {line}: expected 'setdest x y speed', 'set X_ x' or 'switch OFF'."
        )
    return _Command(time, found["node"], verb, [number(cell, name, line) for cell in cells])


LAYOUT = Layout("ns2", "ns-2 movement", Holds.POSITIONS, fit, read)

"""ns-2's movement scripts: where each node starts, and when it heads where at what speed."""

import math
import re

import numpy as np

from d2dcache.io.layouts.layout import Fit, Holds, Layout, declared_if
from d2dcache.io.layouts.tracks import Tracks, from_waypoints, number
from d2dcache.io.opened import Opened
from d2dcache.support.errors import InputError
from d2dcache.support.text import natural_order

_ORDER = re.compile(
    r'\s*(?:\$ns_?\s+at\s+(?P<time>\S+)\s+["{]\s*\\?)?\$node_?\((?P<node>[^)]+)\)\s+'
    r'(?P<verb>setdest|set\s+[XY]_)\s(?P<values>[^"};#]*)'
)
_MOVES = re.compile(r"setdest|set\s+[XY]_")
_BEFORE_THE_START = -math.inf


class _Node:
    """Follows one node's orders, which come in order of time."""

    def __init__(self) -> None:
        self.waypoints = [(0.0, 0.0, 0.0)]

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
        self._stop(max(time, 0.0))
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


def fit(opened: Opened) -> Fit:
    """Some line places or moves a node."""
    return declared_if(opened.share_matching(r"\$node_?\([^)]+\)\s+(?:setdest|set\s+[XY]_)\s"))


def read(opened: Opened) -> Tracks:
    """Return the waypoints. Other commands, such as those to $god_, are passed over."""
    orders = [
        _order(text, opened.name, line)
        for line, text in opened.lines().iter_rows()
        if _MOVES.search(text)
    ]
    nodes: dict[str, _Node] = {}
    for time, label, verb, values in sorted(orders, key=lambda order: order[0]):
        node = nodes.setdefault(label, _Node())
        if verb == "setdest":
            node.head_for(time, *values)
        else:
            node.place(time, "XY".index(verb[-2]), values[0])
    paths = {label: np.array(nodes[label].waypoints) for label in natural_order(nodes)}
    return from_waypoints(opened, paths)


def _order(text: str, name: str, line: int) -> tuple[float, str, str, list[float]]:
    """Return a line's time, node, verb and numbers."""
    order = _ORDER.match(text)
    cells = order["values"].split() if order else []
    if not order or len(cells) != (3 if order["verb"] == "setdest" else 1):
        raise InputError(f"{name}, line {line}: expected 'setdest x y speed' or 'set X_ x'.")
    time = _BEFORE_THE_START
    if order["time"] is not None:
        time = max(number(order["time"], name, line), 0.0)
    return time, order["node"], order["verb"], [number(cell, name, line) for cell in cells]


LAYOUT = Layout("ns2", "ns-2 movement", Holds.POSITIONS, fit, read)

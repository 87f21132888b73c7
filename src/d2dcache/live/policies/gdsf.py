"""`gdsf`: a file's priority is L + frequency / size, as of its last hit. Evict the lowest, which
may be the new file itself, and set the device's L to that value. Of equals, the least recent
goes first.

After Cherkasova's Greedy-Dual-Size-Frequency, 1998, with the hits that libCacheSim gives.

A slot's rank is its priority, `own` its frequency, and `turn` the order of its last use.
"""

from dataclasses import dataclass

import numpy as np

from d2dcache.live.engine.caches import find, has_room, holds, slots_of
from d2dcache.live.engine.moves import drop
from d2dcache.live.engine.notices import DELIVERY, STOP
from d2dcache.live.engine.state import State
from d2dcache.live.params import Axis
from d2dcache.live.policies.rival import Rival, admit, can_fit, next_step
from d2dcache.live.waiting.patience import Patience
from d2dcache.runtime.compilation import inlined, loop
from d2dcache.support.arrays import Floats

_MB = 1e6


@dataclass(frozen=True)
class _GdsfParams:
    """What is tuned, beside storage and giving up.

    Attributes:
        remote_hits: Whether serving a neighbour is a hit. That favours the crowd over the owner.
    """

    remote_hits: Axis = Axis((0.0, 1.0), 1.0)


class Gdsf(Rival):
    """The driver. It remembers each device's L."""

    def start(self, state: State) -> Floats:
        state.slots["turn"], state.slots["own"] = state.ranks, 1.0
        state.ranks[:] = _MB / state.sizes[state.files]
        return np.zeros(len(state.devices))

    def run(self, state: State) -> None:
        _run(state, self.patience, self.memory, bool(self.settings["remote_hits"]))


POLICY = Gdsf.tunable(remote_hits=_GdsfParams().remote_hits)


@loop
def _run(state: State, patience: Patience, inflation: Floats, remote_hits: bool) -> None:
    while True:
        kind, j, f, peer, _ = next_step(state, patience)
        if kind == STOP:
            return
        if kind != DELIVERY:
            continue
        if remote_hits and peer not in (-1, j):
            _count_hit(state, inflation, peer, f)
        if holds(state, j, f):
            _count_hit(state, inflation, j, f)
        elif can_fit(state, j, f):
            _keep(state, inflation, j, f)


@loop
def _count_hit(state: State, inflation: Floats, j: int, f: int) -> None:
    slot = find(state, j, f)
    if slot >= 0:
        state.clock[0].ticks += 1
        about = state.slots[slot]
        about.own += 1
        about.turn = state.clock[0].ticks
        state.ranks[slot] = inflation[j] + np.float64(about.own) * _MB / state.sizes[f]


@inlined
def _keep(state: State, inflation: Floats, j: int, f: int) -> None:
    priority = inflation[j] + _MB / state.sizes[f]
    while not has_room(state, j, f):
        lowest = _lowest(state, j)
        inflation[j] = min(state.ranks[lowest], priority)
        if state.ranks[lowest] > priority:
            return
        drop(state, j, state.files[lowest])
    slot = admit(state, j, f, -1)
    state.ranks[slot], state.slots[slot].own = priority, 1.0


@inlined
def _lowest(state: State, j: int) -> int:
    lowest = state.devices[j].first
    for slot in slots_of(state, j):
        is_older = state.slots[slot].turn < state.slots[lowest].turn
        is_equal = state.ranks[slot] == state.ranks[lowest]
        if state.ranks[slot] < state.ranks[lowest] or (is_equal and is_older):
            lowest = slot
    return int(lowest)

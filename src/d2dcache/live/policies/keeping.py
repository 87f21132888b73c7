"""Keeping downloads: each device evicts what it has used least recently, or least often."""

from collections.abc import Sequence

import numpy as np

from d2dcache.live.engine.caches import find, has_room, slots_of, touch
from d2dcache.live.engine.events import next_event
from d2dcache.live.engine.moves import drop, take
from d2dcache.live.engine.queues import DELIVERY, REQUEST, STOP
from d2dcache.live.engine.state import KEEP, State
from d2dcache.live.engine.workload import Pairs, Workload
from d2dcache.runtime.compilation import loop
from d2dcache.support.arrays import Floats, Ints

_PER_USE = 2.0**32  # In a rank, one more use outweighs any recency.


class Keeping:
    """LRU or, `by_frequency`, LFU, with a storage for each period."""

    def __init__(
        self, workload: Workload, storage: Sequence[Floats], by_frequency: bool = False
    ) -> None:
        self._workload, self._storage = workload, storage
        self._per_use = _PER_USE if by_frequency else 0.0

    def storage(self, turn: int) -> Floats:
        return self._storage[turn]

    def open(self, state: State, turn: int) -> None:
        pairs = self._workload.pairs
        earlier = self._workload.ours_before(state.clock["now"][0])
        self._uses = np.bincount(pairs.of_request[earlier], minlength=len(pairs.file))
        _shrink(state)
        if turn == 0:
            latest = np.zeros(len(pairs.file))
            latest[pairs.of_request[earlier]] = earlier
            state.clock["ticks"] = state.clock["first_request"]
            asked = np.flatnonzero(self._uses)
            ranks = self._per_use * self._uses[asked] + latest[asked]
            best_first = np.argsort(-ranks)
            _warm_up(
                state, pairs, asked[best_first], ranks[best_first], np.zeros(len(state.devices))
            )

    def run(self, state: State) -> None:
        _run(state, self._workload.pairs, self._uses, self._per_use)


@loop
def _warm_up(state: State, pairs: Pairs, asked: Ints, ranks: Floats, wanted: Floats) -> None:
    """Keep each device's best earlier files, down to the first that no longer fits."""
    for place, pair in enumerate(asked):
        j, f = pairs.device[pair], pairs.file[pair]
        if state.sizes[f] <= state.devices[j].bought:
            wanted[j] += state.sizes[f]
            if wanted[j] <= state.devices[j].bought:
                take(state, KEEP, j, f)
                state.ranks[find(state, j, f)] = ranks[place]


@loop
def _shrink(state: State) -> None:
    for j in range(len(state.devices)):
        while state.devices[j].used > state.devices[j].bought:
            drop(state, j, state.files[_lowest(state, j)])


@loop
def _run(state: State, pairs: Pairs, uses: Ints, per_use: float) -> None:
    while True:
        kind, j, f, peer, r = next_event(state)
        if kind == STOP:
            return
        if j < 0 or kind not in (REQUEST, DELIVERY):
            continue
        for_uses = 0.0
        if per_use:
            pair = pairs.of_request[state.clock[0].first_request + r]
            uses[pair] += kind == REQUEST
            for_uses = per_use * uses[pair]
        if kind == DELIVERY or peer == j:
            _use(state, j, f, for_uses)


@loop
def _use(state: State, j: int, f: int, for_uses: float) -> None:
    """Rank a file that its user has just had, and keep it unless all that is held outranks it."""
    slot = find(state, j, f)
    if slot < 0:
        if state.sizes[f] > state.devices[j].bought:
            return
        while not has_room(state, j, f):
            lowest = _lowest(state, j)
            if for_uses and state.ranks[lowest] > for_uses + state.clock[0].ticks:
                return
            drop(state, j, state.files[lowest])
        take(state, KEEP, j, f)
        slot = find(state, j, f)
    touch(state, slot)
    state.ranks[slot] += for_uses


@loop
def _lowest(state: State, j: int) -> int:
    lowest, rank = -1, np.inf
    for slot in slots_of(state, j):
        if state.ranks[slot] < rank:
            lowest, rank = slot, state.ranks[slot]
    return lowest

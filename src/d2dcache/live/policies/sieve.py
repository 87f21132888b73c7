"""`sieve`: a hit marks a file. To evict, a hand moves from old files to new and clears their marks.
It evicts the first file that has none, and stays there.

After Zhang et al., "SIEVE is Simpler than LRU", NSDI 2024, with the hits that libCacheSim gives.

A slot's rank is when its file came, and `is_counted` is its mark. Each device's hand is a rank.
"""

from dataclasses import dataclass

import numpy as np

from d2dcache.live.engine.caches import find, has_room, slots_of
from d2dcache.live.engine.moves import drop
from d2dcache.live.engine.notices import DELIVERY, STOP
from d2dcache.live.engine.state import State
from d2dcache.live.params import Axis
from d2dcache.live.policies.rival import Rival, admit, can_fit, next_step
from d2dcache.live.waiting.patience import Patience
from d2dcache.runtime.compilation import inlined, loop
from d2dcache.support.arrays import Floats


@dataclass(frozen=True)
class _SieveParams:
    """What is tuned, beside storage and giving up.

    Attributes:
        remote_hits: Whether serving a neighbour is a hit. That favours the crowd over the owner.
    """

    remote_hits: Axis = Axis((0.0, 1.0), 1.0)


class Sieve(Rival):
    """The driver. It remembers the hands."""

    def start(self, state: State) -> Floats:
        return np.zeros(len(state.devices))

    def run(self, state: State) -> None:
        _run(state, self.patience, self.memory, bool(self.settings["remote_hits"]))


POLICY = Sieve.tunable(remote_hits=_SieveParams().remote_hits)


@loop
def _run(state: State, patience: Patience, hands: Floats, remote_hits: bool) -> None:
    while True:
        kind, j, f, peer, _ = next_step(state, patience)
        if kind == STOP:
            return
        if kind != DELIVERY:
            continue
        if remote_hits and peer not in (-1, j):
            _mark(state, peer, f)
        if not _mark(state, j, f) and can_fit(state, j, f):
            while not has_room(state, j, f):
                _evict(state, hands, j)
            admit(state, j, f, -1)


@inlined
def _mark(state: State, j: int, f: int) -> bool:
    """Mark f if device j holds it, and return whether it does."""
    slot = find(state, j, f)
    if slot >= 0:
        state.slots[slot].is_counted = True
    return slot >= 0


@inlined
def _evict(state: State, hands: Floats, j: int) -> None:
    while True:
        slot = _oldest_from(state, j, hands[j])
        if slot < 0:
            slot = _oldest_from(state, j, 0.0)
        newer = _oldest_from(state, j, state.ranks[slot] + 1)
        hands[j] = state.ranks[newer] if newer >= 0 else 0.0
        if not state.slots[slot].is_counted:
            drop(state, j, state.files[slot])
            return
        state.slots[slot].is_counted = False


@loop
def _oldest_from(state: State, j: int, rank: float) -> int:
    """Return device j's slot with the lowest rank from this one up, or −1."""
    oldest, least = -1, np.inf
    for slot in slots_of(state, j):
        if rank <= state.ranks[slot] < least:
            oldest, least = slot, state.ranks[slot]
    return oldest

"""`sieve`: a hit marks a file. To evict, a hand moves from old files to new and clears their marks.
It evicts the first file that has none, and stays there.

After Zhang et al., "SIEVE is Simpler than LRU", NSDI 2024, with the hits that libCacheSim gives.

A slot's rank stays the time at which its file came. Each device's hand is a rank.
"""

from typing import Any

import numpy as np

from d2dcache.live.core.caches import can_fit, find, has_room, slots_of
from d2dcache.live.core.moves import drop
from d2dcache.live.core.notices import DELIVERY, STOP
from d2dcache.live.core.state import Core, policy_fields
from d2dcache.live.policies.rival import REMOTE_HITS, Rival, admit, next_step
from d2dcache.live.policies.waiting.patience import Patience
from d2dcache.live.world.feed import Feed
from d2dcache.runtime.compilation import inlined, loop
from d2dcache.support.arrays import Floats

_COPY_FIELDS = policy_fields("is_marked:?")


class Sieve(Rival):
    """The driver. Its number for each device is the hand."""

    def run(self, core: Core, feed: Feed) -> None:
        copies = core.slot_memory.view(_COPY_FIELDS)
        _run(core, feed, self.patience, copies, self.by_device, bool(self.settings["remote_hits"]))


POLICY = Sieve.tunable(remote_hits=REMOTE_HITS)


@loop
def _run(
    core: Core, feed: Feed, patience: Patience, copies: Any, hands: Floats, remote_hits: bool
) -> None:
    while True:
        kind, j, f, peer, _ = next_step(core, feed, patience)
        if kind == STOP:
            return
        if kind != DELIVERY:
            continue
        if remote_hits and peer not in (-1, j):
            _mark(core, copies, peer, f)
        if not _mark(core, copies, j, f) and can_fit(core, j, f):
            while not has_room(core, j, f):
                _evict(core, copies, hands, j)
            admit(core, j, f, -1)


@inlined
def _mark(core: Core, copies: Any, j: int, f: int) -> bool:
    """Mark f if device j holds it, and return whether it does."""
    slot = find(core, j, f)
    if slot >= 0:
        copies[slot].is_marked = True
    return slot >= 0


@inlined
def _evict(core: Core, copies: Any, hands: Floats, j: int) -> None:
    while True:
        slot = _oldest_from(core, j, hands[j])
        if slot < 0:
            slot = _oldest_from(core, j, 0.0)
        newer = _oldest_from(core, j, core.ranks[slot] + 1)
        hands[j] = core.ranks[newer] if newer >= 0 else 0.0
        if not copies[slot].is_marked:
            drop(core, j, core.files[slot])
            return
        copies[slot].is_marked = False


@loop
def _oldest_from(core: Core, j: int, rank: float) -> int:
    """Return device j's slot with the lowest rank from this one up, or −1."""
    oldest, least = -1, np.inf
    for slot in slots_of(core, j):
        if rank <= core.ranks[slot] < least:
            oldest, least = slot, core.ranks[slot]
    return oldest

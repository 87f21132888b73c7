"""`gdsf`: a file's priority is L + frequency / size, as of its last hit. Evict the lowest, which
may be the new file itself, and set the device's L to that value. Of equals, the least recent
goes first.

After Cherkasova's Greedy-Dual-Size-Frequency, 1998, with the hits that libCacheSim gives.

A slot's rank is its priority.
"""

from typing import Any

from d2dcache.live.core.caches import can_fit, find, has_room, holds, slots_of, used_slots
from d2dcache.live.core.moves import drop
from d2dcache.live.core.notices import DELIVERY, STOP
from d2dcache.live.core.state import Core, policy_fields
from d2dcache.live.policies.rival import REMOTE_HITS, Rival, admit, next_step
from d2dcache.live.policies.waiting.patience import Patience
from d2dcache.live.world.feed import Feed
from d2dcache.live.world.past import Past
from d2dcache.runtime.compilation import inlined, loop
from d2dcache.support.arrays import Floats

_MB = 1e6
# A copy's frequency is 1 more than its `hits`. `last_use` is in the core's ticks.
_COPY_FIELDS = policy_fields("hits:f8 last_use:f8")


class Gdsf(Rival):
    """The driver. Its number for each device is L."""

    def start(self, core: Core, past: Past) -> None:
        slots = used_slots(core)[1]
        core.slot_memory.view(_COPY_FIELDS)["last_use"][slots] = core.ranks[slots]
        core.ranks[slots] = _MB / core.sizes[core.files[slots]]

    def run(self, core: Core, feed: Feed) -> None:
        copies = core.slot_memory.view(_COPY_FIELDS)
        _run(core, feed, self.patience, copies, self.by_device, bool(self.settings["remote_hits"]))


POLICY = Gdsf.tunable(remote_hits=REMOTE_HITS)


@loop
def _run(
    core: Core, feed: Feed, patience: Patience, copies: Any, inflation: Floats, remote_hits: bool
) -> None:
    while True:
        kind, j, f, peer, _ = next_step(core, feed, patience)
        if kind == STOP:
            return
        if kind != DELIVERY:
            continue
        if remote_hits and peer not in (-1, j):
            _count_hit(core, copies, inflation, peer, f)
        if holds(core, j, f):
            _count_hit(core, copies, inflation, j, f)
        elif can_fit(core, j, f):
            _keep(core, copies, inflation, j, f)


@loop
def _count_hit(core: Core, copies: Any, inflation: Floats, j: int, f: int) -> None:
    slot = find(core, j, f)
    if slot >= 0:
        core.status[0].ticks += 1
        copies[slot].hits += 1
        copies[slot].last_use = core.status[0].ticks
        core.ranks[slot] = inflation[j] + (1 + copies[slot].hits) * _MB / core.sizes[f]


@inlined
def _keep(core: Core, copies: Any, inflation: Floats, j: int, f: int) -> None:
    priority = inflation[j] + _MB / core.sizes[f]
    while not has_room(core, j, f):
        lowest = _lowest(core, copies, j)
        inflation[j] = min(core.ranks[lowest], priority)
        if core.ranks[lowest] > priority:
            return
        drop(core, j, core.files[lowest])
    slot = admit(core, j, f, -1)
    core.ranks[slot], copies[slot].last_use = priority, core.status[0].ticks


@inlined
def _lowest(core: Core, copies: Any, j: int) -> int:
    lowest = core.devices[j].first
    for slot in slots_of(core, j):
        is_older = copies[slot].last_use < copies[lowest].last_use
        is_equal = core.ranks[slot] == core.ranks[lowest]
        if core.ranks[slot] < core.ranks[lowest] or (is_equal and is_older):
            lowest = slot
    return int(lowest)

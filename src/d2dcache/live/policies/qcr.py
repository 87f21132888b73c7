"""`qcr`: the more meetings a request needed, the more copies of its file are ordered. The requester
keeps the file, and holders fill the orders as they meet devices that lack it. Half of the orders
that are left go with each copy. The least recently used file makes room.

In the style of Query Counting Replication: Reich and Chaintreau, "The Age of Impatience", 2009.

A slot's `own` is the orders that it carries.
"""

from dataclasses import dataclass

import numpy as np

from d2dcache.live.engine.caches import find, holds, touch
from d2dcache.live.engine.notices import CONTACT, REQUEST, STOP
from d2dcache.live.engine.state import State
from d2dcache.live.params import Axis
from d2dcache.live.policies.rival import Rival, admit, can_copy, evict_lowest, next_step
from d2dcache.live.waiting.patience import Patience
from d2dcache.runtime.compilation import inlined, loop
from d2dcache.runtime.structs import Struct
from d2dcache.support.arrays import Ints


@dataclass(frozen=True)
class _QcrParams:
    """What is tuned, beside storage and giving up.

    Attributes:
        threshold: The meetings that order one copy. Fewer spread a file sooner, for more uploads.
        after_cellular: Whether a request that found no holder orders copies too. That spreads new
            files, but also those that nobody else wants.
    """

    threshold: Axis = Axis((0.03, 0.1, 0.25, 0.5, 1.0, 2.0, 4.0, 16.0, 64.0, float("inf")), 4.0)
    after_cellular: Axis = Axis((0.0, 1.0), 0.0)


@dataclass(frozen=True, eq=False)
class _Counters(Struct):
    """The meetings that each device has had, and those that were over as each request was made."""

    met: Ints
    met_before: Ints


class Qcr(Rival):
    """The driver. It remembers the counters."""

    def start(self, state: State) -> _Counters:
        devices, requests = len(state.devices), len(state.requests)
        return _Counters(np.zeros(devices, np.int64), np.zeros(requests, np.int64))

    def run(self, state: State) -> None:
        threshold, after_cellular = self.settings["threshold"], self.settings["after_cellular"]
        _run(state, self.patience, self.memory, float(threshold), bool(after_cellular))


POLICY = Qcr.tunable(threshold=_QcrParams().threshold, after_cellular=_QcrParams().after_cellular)


@loop
def _run(
    state: State, patience: Patience, counters: _Counters, threshold: float, after_cellular: bool
) -> None:
    while True:
        kind, j, f, peer, r = next_step(state, patience)
        if kind == STOP:
            return
        if kind == CONTACT:
            counters.met[j] += 1
            counters.met[peer] += 1
            _fill_orders(state, j, peer)
            _fill_orders(state, peer, j)
        elif kind == REQUEST:
            counters.met_before[r] = counters.met[j] - _contacts_of(state, j)
        elif peer == j or (peer < 0 and not after_cellular):
            _keep(state, j, f, 0.0)
        else:
            _keep(state, j, f, (counters.met[j] - counters.met_before[r]) / threshold)


@inlined
def _contacts_of(state: State, j: int) -> int:
    count, link = 0, state.devices[j].link
    while link >= 0:
        count, link = count + 1, state.links[link].next
    return count


@loop
def _keep(state: State, j: int, f: int, orders: float) -> None:
    if not holds(state, j, f):
        _insert(state, j, f, -1, 0.0)
    slot = find(state, j, f)
    if slot >= 0:
        touch(state, slot)
        state.slots[slot].own += orders


@loop
def _fill_orders(state: State, source: int, j: int) -> None:
    device, slot = state.devices[source], state.devices[source].first
    while slot < device.first + device.count:  # A copy to the source may be given up meanwhile.
        f, orders = state.files[slot], state.slots[slot].own
        if f >= 0 and orders >= 1 and can_copy(state, j, f, source):
            half = (orders - 1) // 2
            if _insert(state, j, f, source, half):
                state.slots[find(state, source, f)].own = orders - 1 - half
        slot += 1


@loop
def _insert(state: State, j: int, f: int, source: int, orders: float) -> bool:
    evict_lowest(state, j, f)
    slot = admit(state, j, f, source)
    if slot >= 0:
        state.slots[slot].own = orders
    return slot >= 0

"""`qcr`: the more meetings a request needed, the more copies of its file are ordered. The requester
keeps the file, and holders fill the orders as they meet devices that lack it. Half of the orders
that are left go with each copy. The least recently used file makes room.

In the style of Query Counting Replication: Reich and Chaintreau, "The Age of Impatience", 2009.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from d2dcache.live.core.caches import find, holds, touch
from d2dcache.live.core.links import degree
from d2dcache.live.core.notices import CONTACT, REQUEST, STOP
from d2dcache.live.core.state import Core, policy_fields
from d2dcache.live.params import Axis
from d2dcache.live.policies.rival import Rival, admit, can_copy, evict_lowest, next_step
from d2dcache.live.policies.waiting.patience import Patience
from d2dcache.live.world.feed import Feed
from d2dcache.live.world.past import Past
from d2dcache.runtime.compilation import loop
from d2dcache.runtime.records import padded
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


# The orders for more copies that a copy carries.
_COPY_FIELDS = policy_fields("orders:f4")
# The meetings of its device that were over as a request was made.
_REQUEST_FIELDS = policy_fields("met_before:i8")


@dataclass(frozen=True, eq=False)
class _Counters(Struct):
    """The meetings that each device has had, and records by slot and by request."""

    met: Ints
    copies: Any
    requests: Any


class Qcr(Rival[Ints]):
    """The driver. It remembers how many meetings each device has had."""

    def start(self, core: Core, past: Past) -> Ints:
        return np.array(core.links.spans["count"], np.int64)

    def fit(self, core: Core) -> None:
        self.memory = padded(self.memory, len(core.devices))

    def run(self, core: Core, feed: Feed) -> None:
        copies = core.slot_memory.view(_COPY_FIELDS)
        counters = _Counters(self.memory, copies, core.request_memory.view(_REQUEST_FIELDS))
        threshold, after_cellular = self.settings["threshold"], self.settings["after_cellular"]
        _run(core, feed, self.patience, counters, float(threshold), bool(after_cellular))


POLICY = Qcr.tunable(**vars(_QcrParams()))


@loop
def _run(
    core: Core,
    feed: Feed,
    patience: Patience,
    counters: _Counters,
    threshold: float,
    after_cellular: bool,
) -> None:
    while True:
        kind, j, f, peer, r = next_step(core, feed, patience)
        if kind == STOP:
            return
        if kind == CONTACT:
            counters.met[j] += 1
            counters.met[peer] += 1
            _fill_orders(core, counters.copies, j, peer)
            _fill_orders(core, counters.copies, peer, j)
        elif kind == REQUEST:
            counters.requests[r].met_before = counters.met[j] - degree(core, j)
        elif peer == j or (peer < 0 and not after_cellular):
            _keep(core, counters.copies, j, f, 0.0)
        else:
            needed = counters.met[j] - counters.requests[r].met_before
            _keep(core, counters.copies, j, f, needed / threshold)


@loop
def _keep(core: Core, copies: Any, j: int, f: int, orders: float) -> None:
    if not holds(core, j, f):
        _insert(core, copies, j, f, -1, 0.0)
    slot = find(core, j, f)
    if slot >= 0:
        touch(core, slot)
        copies[slot].orders += orders


@loop
def _fill_orders(core: Core, copies: Any, source: int, j: int) -> None:
    device, slot = core.devices[source], core.devices[source].first
    while slot < device.first + device.count:  # A copy to the source may be given up meanwhile.
        f, orders = core.files[slot], copies[slot].orders
        if f >= 0 and orders >= 1 and can_copy(core, j, f, source):
            half = (orders - 1) // 2
            if _insert(core, copies, j, f, source, half):
                copies[find(core, source, f)].orders = orders - 1 - half
        slot += 1


@loop
def _insert(core: Core, copies: Any, j: int, f: int, source: int, orders: float) -> bool:
    evict_lowest(core, j, f)
    slot = admit(core, j, f, source)
    if slot >= 0:
        copies[slot].orders = orders
    return slot >= 0

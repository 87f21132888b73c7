"""`qcr`: the more meetings a request needed, the more copies of its file are ordered. The requester
keeps the file, and holders fill the orders as they meet devices that lack it. Half of the orders
that are left go with each copy. The least recently used file makes room.

In the style of Query Counting Replication: Reich and Chaintreau, "The Age of Impatience", 2009.
"""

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
from d2dcache.support.arrays import Floats

# The orders for more copies that a copy carries.
_COPY_FIELDS = policy_fields("orders:f4")
# The meetings of its device that were over as a request was made.
_REQUEST_FIELDS = policy_fields("met_before:f8")


class Qcr(Rival):
    """The driver. Its number for each device is the meetings that it has had."""

    def start(self, core: Core, past: Past) -> None:
        self.by_device += core.links.spans["count"]

    def run(self, core: Core, feed: Feed) -> None:
        copies = core.slot_memory.view(_COPY_FIELDS)
        requests = core.request_memory.view(_REQUEST_FIELDS)
        threshold = float(self.settings["threshold"])
        after_cellular = bool(self.settings["after_cellular"])
        _run(core, feed, self.patience, self.by_device, copies, requests, threshold, after_cellular)


POLICY = Qcr.tunable(
    # The meetings that order one copy. Fewer spread a file sooner, for more uploads.
    threshold=Axis((0.03, 0.1, 0.25, 0.5, 1.0, 2.0, 4.0, 16.0, 64.0, np.inf), 4.0),
    # Whether a request that found no holder orders copies too. That spreads new files, but also
    # those that nobody else wants.
    after_cellular=Axis((0.0, 1.0), 0.0),
)


@loop
def _run(
    core: Core,
    feed: Feed,
    patience: Patience,
    met: Floats,
    copies: Any,
    requests: Any,
    threshold: float,
    after_cellular: bool,
) -> None:
    while True:
        kind, j, f, peer, r = next_step(core, feed, patience)
        if kind == STOP:
            return
        if kind == CONTACT:
            met[j] += 1
            met[peer] += 1
            _fill_orders(core, copies, j, peer)
            _fill_orders(core, copies, peer, j)
        elif kind == REQUEST:
            requests[r].met_before = met[j] - degree(core, j)
        elif peer == j or (peer < 0 and not after_cellular):
            _keep(core, copies, j, f, 0.0)
        else:
            needed = met[j] - requests[r].met_before
            _keep(core, copies, j, f, needed / threshold)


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

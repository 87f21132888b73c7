"""What follows when a file reaches a request or a cache."""

from d2dcache.live.core.caches import fill, find
from d2dcache.live.core.heap import cancel_timer
from d2dcache.live.core.lists import cells_of, remove
from d2dcache.live.core.networks import network_of
from d2dcache.live.core.notices import ARRIVAL, DELIVERY, enter, notify
from d2dcache.live.core.state import (
    CELLULAR,
    COPY,
    D2D,
    DELIVER,
    KEEP,
    ON_WIFI,
    OWN,
    PUSH,
    WIFI,
    Core,
)
from d2dcache.live.core.transfers import cancel, reuse_radios, seek_work
from d2dcache.runtime.compilation import inlined, loop


@loop
def deliver(core: Core, r: int, outcome: int, sender: int) -> None:
    """End a request's wait. Whoever was still sending it turns to other work.

    Its record can be read until the next request is made, which is after all notices.
    """
    request, status = core.requests[r], core.status[0]
    interrupted = request.sender
    if interrupted >= 0:
        cancel(core, interrupted)
    request.outcome = outcome
    cancel_timer(core.deadlines, r)
    cancel_timer(core.reviews, r)
    remove(core.waiting, request.device, r)
    core.free_places[status.free] = r
    status.free += 1

    _account(core, r)
    entry = enter(core, DELIVER, request.device, request.file, sender)
    entry.request, entry.outcome = request.number, outcome
    entry.since, entry.amount = request.time, request.lacking
    if outcome != OWN:
        notify(core, DELIVERY, request.device, request.file, sender, r)
    if interrupted >= 0:
        reuse_radios(core, interrupted)


@inlined
def download(core: Core, r: int) -> None:
    """Deliver a request over the network that its device is on."""
    is_on_wifi = network_of(core, core.requests[r].device) == ON_WIFI
    deliver(core, r, WIFI if is_on_wifi else CELLULAR, -1)


@inlined
def _account(core: Core, r: int) -> None:
    request, now = core.requests[r], core.status[0].now
    ledger = core.ledger[request.period]
    if request.outcome == OWN:
        ledger.own += request.size
    elif request.outcome == D2D:
        ledger.d2d += request.size
    else:
        ledger.downloaded[network_of(core, request.device)] += request.size
    ledger.asked[request.network] += request.size
    ledger.requests += 1
    ledger.waited += now - request.time
    if now == request.time:
        ledger.at_once += 1


@loop
def oldest_waiting(core: Core, i: int, f: int) -> int:
    """Return device i's oldest request that is waiting for f, or −1."""
    for cell in cells_of(core.waiting, i):
        r = core.waiting.keys[cell]
        if core.requests[r].file == f:
            return int(r)
    return -1


@loop
def arrive(core: Core, action: int, j: int, f: int, source: int) -> None:
    """Put f in the slot that it has on device j. It serves j's own requests, and then others'."""
    fill(core, j, find(core, j, ~f))
    enter(core, action, j, f, source)
    _count_arrival(core, action, j, core.sizes[f])
    if action == COPY:
        notify(core, ARRIVAL, j, f, source, -1)
    while True:
        r = oldest_waiting(core, j, f)
        if r < 0:
            break
        deliver(core, r, OWN, -1)
    seek_work(core, j)


@inlined
def _count_arrival(core: Core, action: int, j: int, size: float) -> None:
    ledger = core.ledger[core.status[0].period]
    if action == COPY:
        ledger.copied += size
    elif action == KEEP:
        ledger.kept += size
    elif action == PUSH:
        ledger.pushed += size
        core.burdens[j].pushed += size
    else:
        ledger.prefetched[network_of(core, j)] += size
        core.burdens[j].prefetched += size

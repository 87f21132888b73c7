"""What the world tells the core, and the core's own timers. Kernels check no bounds, so a report
that comes here must be one that can be true.

| Report          | Fields                   | Says                                         |
|-----------------|--------------------------|----------------------------------------------|
| NETWORK         | network                  | All with no Wi-Fi of their own are on it     |
| WIFI_UP, _DOWN  | device                   | It joins or leaves a Wi-Fi of its own        |
| TRANSFER_DONE   | device, transfer         | All that the device was sending has arrived  |
| TRANSFER_FAILED | device, transfer, size   | Only so many bytes have                      |
| JOINED          | device, size             | The next device is there, and offers so much |
| SHARES          | device, size             | So many bytes are really bought from it      |
| HOLDS, LACKS    | device, file, size       | What is really in a cache                    |
| CONTACT_UP      | device, peer, is_dead    | A contact begins                             |
| LISTED          | file, size               | Nothing but the file's size                  |
| REQUESTED       | device, file, size, due  | A request that is ours to serve              |
| OBSERVED        | device or −1, file, size | One that is only learnt from                 |
| CONTACT_DOWN    | device, peer             | A contact ends                               |

Each that has a file gives its size. In the others the file is −1.
Within one instant they apply in that order. Timeouts, switches of network and reviews come after
the ends of transfers, and deadlines after the contacts that begin. So a contact or a deadline
includes its last moment, and all that is downloaded at an instant has that instant's price.
"""

from typing import Any

import numpy as np

from d2dcache.live.core.caches import find, holds, holds_or_awaits, lowest_ranked
from d2dcache.live.core.deliveries import arrive, deliver, download
from d2dcache.live.core.heap import cancel_timer, first_time, set_timer
from d2dcache.live.core.links import DEAD, degree, in_contact
from d2dcache.live.core.lists import append, cell_of, cells_of, is_cramped
from d2dcache.live.core.meetings import are_meeting, meet, part
from d2dcache.live.core.moves import DONE, drop, take, wake_at
from d2dcache.live.core.networks import (
    is_on_cheap_network,
    network_of,
    set_common_network,
    set_wifi,
)
from d2dcache.live.core.notices import ARRIVAL, CONTACT, LOSS, REQUEST, SWITCH, WAKE, enter, notify
from d2dcache.live.core.state import (
    COPY,
    D2D,
    DROP,
    FAILED,
    FINISHED,
    KEEP,
    OWN,
    TIMED_OUT,
    WAITING,
    Core,
)
from d2dcache.live.core.transfers import (
    abandon_copy,
    can_serve_any,
    close_link,
    end_transfer,
    fail_link,
    reassign,
    seek_holder,
    seek_work,
)
from d2dcache.mobility.serving.requests import SLACK
from d2dcache.runtime.compilation import inlined, loop
from d2dcache.runtime.records import records

NETWORK, WIFI_UP, WIFI_DOWN, TRANSFER_DONE, TRANSFER_FAILED, JOINED, SHARES = range(7)
HOLDS, LACKS, CONTACT_UP, LISTED, REQUESTED, OBSERVED, CONTACT_DOWN, NOTHING = range(7, 15)
REPORT = records(
    "time:f8 size:f8 due:f8 transfer:i8 device:i4 peer:i4 file:i4 kind:i1 network:i1 is_dead:?"
)


@inlined
def next_timer(core: Core) -> float:
    """Return when the core next acts by itself, or inf."""
    of_devices = min(first_time(core.timeouts), first_time(core.switches))
    return min(of_devices, first_time(core.reviews), first_time(core.deadlines))


@inlined
def ring_timer(core: Core, kind: int) -> bool:
    """Ring one timer that is due before a report of this kind. Return whether there was one."""
    now = core.status[0].now
    if kind <= TRANSFER_FAILED:
        return False
    if first_time(core.timeouts) <= now:
        _fail_transfer(core, core.timeouts.timers[0].subject, TIMED_OUT, 0.0)
    elif first_time(core.switches) <= now:
        _switch(core, core.switches.timers[0].subject)
    elif first_time(core.reviews) <= now + SLACK:
        r = core.reviews.timers[0].subject
        cancel_timer(core.reviews, r)
        notify(core, WAKE, core.requests[r].device, core.requests[r].file, -1, r)
    elif kind > CONTACT_UP and first_time(core.deadlines) <= now:
        download(core, core.deadlines.timers[0].subject)
    else:
        return False
    return True


@inlined
def has_room_for(core: Core, report: Any) -> bool:
    """Return whether the core's arrays can take a report's device and file."""
    is_too_small = report.file >= 0 and report.size < core.status[0].smallest
    is_numbered = report.device < len(core.devices) and report.file < len(core.sizes)
    return bool(is_numbered and not is_too_small)


@inlined
def apply(core: Core, report: Any) -> None:
    """Act on a report, at the core's time. One that tells nothing new changes nothing."""
    kind, j, f = report.kind, report.device, report.file
    if f >= 0 and report.size != core.sizes[f]:
        _resize(core, f, report.size)
    if kind <= WIFI_DOWN:
        _change_network(core, report)
    elif kind <= TRANSFER_FAILED:
        _close_transfer(core, report)
    elif kind == JOINED:
        _join(core, j, report.size)
    elif kind <= LACKS:
        _correct_cache(core, report)
    elif kind == CONTACT_UP:
        _begin_contact(core, j, report.peer, report.is_dead)
    elif kind == CONTACT_DOWN:
        _end_contact(core, j, report.peer)
    elif kind != LISTED:
        _make_request(core, report)


@inlined
def _change_network(core: Core, report: Any) -> None:
    if report.kind == NETWORK:
        set_common_network(core, report.network)
    else:
        set_wifi(core, report.device, report.kind == WIFI_UP)


@loop
def _switch(core: Core, j: int) -> None:
    """On its new network, a device downloads what it is waiting for, or has that reviewed."""
    cancel_timer(core.switches, j)
    while is_on_cheap_network(core, j) and core.waiting.spans[j].count:
        download(core, core.waiting.keys[core.waiting.spans[j].first])
    for cell in cells_of(core.waiting, j):
        wake_at(core, core.waiting.keys[cell], core.status[0].now)
    notify(core, SWITCH, j, -1, -1, -1)


@inlined
def _close_transfer(core: Core, report: Any) -> None:
    j = report.device
    transfer = core.transfers[j]
    receiver = transfer.receiver
    if receiver < 0 or transfer.id != report.transfer:  # It has ended already.
        return
    if report.kind == TRANSFER_FAILED:
        _fail_transfer(core, j, FAILED, report.size)
        return
    end_transfer(core, j, FINISHED, transfer.amount)
    if transfer.request >= 0:
        deliver(core, transfer.request, D2D, j)
    else:
        arrive(core, COPY, receiver, transfer.file, j)
    if not core.rules.is_instant:
        seek_work(core, receiver)
    seek_work(core, j)


@loop
def _fail_transfer(core: Core, j: int, outcome: int, sent: float) -> None:
    end_transfer(core, j, outcome, sent)
    fail_link(core, j, core.transfers[j].peer)
    reassign(core, j)


@inlined
def _join(core: Core, j: int, room: float) -> None:
    """Buy the usual storage for the rest of the period, if the budget has that much left."""
    status, terms = core.status[0], core.terms[0]
    if j < status.devices:
        return
    status.devices = j + 1
    ledger, storage = core.ledger[status.period], min(terms.usual_storage, room)
    core.devices[j].room = storage
    share_left = max(terms.end - status.now, 0.0) / (terms.end - terms.start)
    payment = storage * terms.usual_price * share_left
    if ledger.payments + terms.upload_price * ledger.sent + payment > terms.budget:
        return
    core.devices[j].bought, core.burdens[j].paid = storage, payment
    ledger.payments += payment
    if terms.upload_price:
        terms.sendable -= payment / terms.upload_price


@inlined
def _correct_cache(core: Core, report: Any) -> None:
    if report.kind == SHARES:
        _set_storage(core, report.device, report.size)
    elif report.kind == HOLDS:
        _adopt(core, report.device, report.file)
    else:
        _lose(core, report.device, report.file)


@inlined
def _set_storage(core: Core, j: int, size: float) -> None:
    """Evict what no longer fits: first the files of lowest rank, then copies on their way."""
    device = core.devices[j]
    if size > device.room:
        device.room, core.status[0].lacks_room = size, True
    device.bought = size
    while device.used > size:
        slot = lowest_ranked(core, j)
        if slot >= 0:
            _lose(core, j, core.files[slot])
        else:
            abandon_copy(core, j, device.first)


@inlined
def _adopt(core: Core, j: int, f: int) -> None:
    """Count a copy that a device has, as the first to evict. One that does not fit must go."""
    if holds_or_awaits(core, j, f):
        return
    if take(core, KEEP, j, f) == DONE:
        core.ranks[find(core, j, f)] = 0.0
        notify(core, ARRIVAL, j, f, -1, -1)
    else:
        enter(core, DROP, j, f, -1)


@loop
def _lose(core: Core, j: int, f: int) -> None:
    if drop(core, j, f) == DONE:
        notify(core, LOSS, j, f, -1, -1)


@loop
def _resize(core: Core, f: int, size: float) -> None:
    """Give a file its size. If it had another, copies of that are of no use."""
    for j in range(core.status[0].devices if core.sizes[f] else 0):
        if core.devices[j].incoming and holds(core, j, ~f):
            abandon_copy(core, j, find(core, j, ~f))
        if core.holders[f]:
            _lose(core, j, f)
    core.sizes[f] = size


@inlined
def _begin_contact(core: Core, a: int, b: int, is_dead: bool) -> None:
    status, both_ways = core.status[0], _both_ways(a, b)
    if in_contact(core, a, b):
        return
    status.contacts += 1
    for j, partner in both_ways:
        append(core.links, j, partner)
        meet(core.meetings, j, partner, status.now)
    if is_dead:
        core.links.values[cell_of(core.links, min(a, b), max(a, b)), 0] = DEAD
    for j, partner in both_ways:
        if can_serve_any(core, j, partner):
            seek_work(core, j)
    notify(core, CONTACT, a, -1, b, -1)
    if is_cramped(core.links) or is_cramped(core.meetings.partners):
        status.lacks_room = True


@loop
def _end_contact(core: Core, a: int, b: int) -> None:
    if in_contact(core, a, b):
        close_link(core, a, b)
    elif not are_meeting(core.meetings, a, b):  # If they are, their link has failed.
        return
    for j, partner in _both_ways(a, b):
        part(core.meetings, j, partner, core.status[0].now, degree(core, j) == 0)


@inlined
def _both_ways(a: int, b: int) -> Any:
    """Kernels can loop only over pairs whose integers have one width."""
    first, second = np.int64(a), np.int64(b)
    return (first, second), (second, first)


@inlined
def _make_request(core: Core, report: Any) -> None:
    status, i, f = core.status[0], report.device, report.file
    number = status.requests
    status.requests += 1
    if report.kind == OBSERVED:
        notify(core, REQUEST, i, f, -1, -1)
        return
    status.free -= 1
    r = core.free_places[status.free]
    request, memory = core.requests[r], core.request_memory[r]
    request.number, request.period = number, status.period
    request.time, request.due = status.now, max(report.due, status.now)
    request.device, request.file = i, f
    request.size = request.lacking = report.size
    request.sender, request.outcome, request.network = -1, WAITING, network_of(core, i)
    memory.first = memory.second = memory.third = 0
    append(core.waiting, i, r)

    if holds(core, i, f):
        notify(core, REQUEST, i, f, i, r)
        deliver(core, r, OWN, -1)
    elif is_on_cheap_network(core, i):
        notify(core, REQUEST, i, f, -1, r)
        download(core, r)
    else:
        notify(core, REQUEST, i, f, -1, r)
        set_timer(core.deadlines, r, request.due, number)
        seek_holder(core, r)
    if not status.free or is_cramped(core.waiting):
        status.lacks_room = True

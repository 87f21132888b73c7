"""Who is told to send what. How a transfer ends is for the world to report.

A device sends one file at a time. It serves the oldest waiting request of those that it is in
contact with, and copies when there is none. A request keeps the bytes that it has got, and may go
on from another holder. One that is not expected to be complete by its deadline is not begun.

Bytes are charged to the sender's cap and to the budget as a transfer starts, so that neither can be
exceeded. What an unfinished transfer has not sent is given back.
"""

import numpy as np

from d2dcache.live.core.caches import find, holds, slots_of, vacate
from d2dcache.live.core.heap import cancel_timer, set_timer
from d2dcache.live.core.links import links_of
from d2dcache.live.core.lists import cells_of
from d2dcache.live.core.notices import enter
from d2dcache.live.core.state import CANCELLED, SEND, START, Core
from d2dcache.mobility.serving.requests import SLACK
from d2dcache.runtime.compilation import inlined, loop


@inlined
def may_send(core: Core, j: int, amount: float) -> bool:
    """Return whether device j's cap and the budget allow it to send so many bytes."""
    within_cap = core.devices[j].sent_today + amount <= core.rules.upload_cap
    return bool(within_cap and amount <= core.terms[0].sendable)


@inlined
def can_be_in_time(core: Core, r: int) -> bool:
    """Return whether a request would be complete by its deadline, if it were sent from now on."""
    request = core.requests[r]
    end = core.status[0].now + request.lacking * core.rules.seconds_per_byte
    return bool(end <= request.due + SLACK)


@loop
def charge(core: Core, j: int, amount: float) -> None:
    """Count so many bytes as sent by device j."""
    core.devices[j].sent_today += amount
    core.devices[j].sent += amount
    core.ledger[core.status[0].period].sent += amount
    core.terms[0].sendable -= amount


@loop
def seek_holder(core: Core, r: int) -> None:
    """Have a waiting request sent by the idle holder in contact that has sent least today."""
    request = core.requests[r]
    if not core.holders[request.file]:
        return
    holder, least = -1, np.inf
    for link in links_of(core, request.device):
        j = core.links.keys[link]
        is_idle = core.transfers[j].receiver < 0
        if is_idle and core.devices[j].sent_today < least and _can_serve(core, j, r):
            holder, least = j, core.devices[j].sent_today
    if holder >= 0:
        _start(core, holder, request.device, request.file, r, request.lacking)


@loop
def seek_work(core: Core, j: int) -> None:
    """If device j is idle, let it start on the oldest request that it can serve, or on a copy."""
    if core.transfers[j].receiver >= 0 or core.status[0].is_paused:
        return
    oldest, number, has_copies = -1, core.status[0].requests, False
    for link in links_of(core, j):
        partner = core.links.keys[link]
        has_copies |= core.devices[partner].incoming > 0
        for cell in cells_of(core.waiting, partner):
            r = core.waiting.keys[cell]
            request = core.requests[r]
            if request.number < number and request.sender < 0 and _can_serve(core, j, r):
                oldest, number = r, request.number
    if oldest >= 0:
        request = core.requests[oldest]
        _start(core, j, request.device, request.file, oldest, request.lacking)
    elif has_copies:
        _start_a_copy(core, j)


@inlined
def can_serve_any(core: Core, j: int, i: int) -> bool:
    """Return whether device j could serve any request that device i is waiting for."""
    for cell in cells_of(core.waiting, i):  # noqa: SIM110 (Kernels have no generators.)
        if _can_serve(core, j, core.waiting.keys[cell]):
            return True
    return False


@loop
def _can_serve(core: Core, j: int, r: int) -> bool:
    """Return whether device j holds a request's file, and may send the rest of it in time."""
    request = core.requests[r]
    if not holds(core, j, request.file):
        return False
    return may_send(core, j, request.lacking) and can_be_in_time(core, r)


@loop
def _start_a_copy(core: Core, source: int) -> None:
    """Start the first copy that a source still can and may send. Those before it are given up."""
    while True:
        j, slot = _first_copy(core, source)
        if slot < 0:
            return
        f, lacking = ~core.files[slot], core.incoming[slot].lacking
        if holds(core, source, f) and may_send(core, source, lacking):
            _start(core, source, j, f, -1, lacking)
            return
        vacate(core, j, slot)


@inlined
def _first_copy(core: Core, source: int) -> tuple[int, int]:
    """Return the device and slot of the first copy that a source has been asked for, or −1s."""
    receiver = first = -1
    for link in links_of(core, source):
        j = core.links.keys[link]
        if not core.devices[j].incoming:
            continue
        for slot in slots_of(core, j):
            is_asked = core.files[slot] < 0 and core.incoming[slot].source == source
            if is_asked and (first < 0 or core.incoming[slot].turn < core.incoming[first].turn):
                receiver, first = j, slot
    return receiver, first


@loop
def _start(core: Core, j: int, receiver: int, f: int, r: int, amount: float) -> None:
    transfer, status, rules = core.transfers[j], core.status[0], core.rules
    transfer.id, transfer.since, transfer.amount = status.transfers, status.now, amount
    transfer.receiver, transfer.file, transfer.request = receiver, f, r
    status.transfers += 1
    if r >= 0:
        core.requests[r].sender = j
    charge(core, j, amount)
    _enter_transfer(core, START, j, amount, -1)
    if rules.timeout < np.inf:
        expected_end = status.now + amount * rules.seconds_per_byte
        set_timer(core.timeouts, j, expected_end + rules.timeout, j)


@loop
def end_transfer(core: Core, j: int, outcome: int, sent: float) -> None:
    """End device j's transfer, and pay for so many bytes. Its request or copy lacks the rest."""
    transfer = core.transfers[j]
    charge(core, j, sent - transfer.amount)
    _enter_transfer(core, SEND, j, sent, outcome)
    if transfer.request >= 0:
        core.requests[transfer.request].lacking = transfer.amount - sent
        core.requests[transfer.request].sender = -1
    else:
        core.incoming[find(core, transfer.receiver, ~transfer.file)].lacking = (
            transfer.amount - sent
        )
    transfer.receiver = -1
    cancel_timer(core.timeouts, j)


@loop
def _enter_transfer(core: Core, action: int, j: int, amount: float, outcome: int) -> None:
    transfer = core.transfers[j]
    entry = enter(core, action, transfer.receiver, transfer.file, j)
    entry.transfer, entry.since = transfer.id, transfer.since
    entry.amount, entry.outcome = amount, outcome
    if transfer.request >= 0:
        entry.request = core.requests[transfer.request].number


@loop
def cancel(core: Core, j: int) -> None:
    """Call off device j's transfer."""
    transfer, sent = core.transfers[j], 0.0
    if core.rules.trusts_rate:
        elapsed = core.status[0].now - transfer.since
        sent = min(elapsed / core.rules.seconds_per_byte, transfer.amount)
    end_transfer(core, j, CANCELLED, sent)


@loop
def reassign(core: Core, j: int, r: int) -> None:
    """After an unfinished transfer, let its sender and any request look for another."""
    if r >= 0 and not core.status[0].is_paused:
        seek_holder(core, r)
    seek_work(core, j)


@loop
def abandon_copy(core: Core, j: int, slot: int) -> None:
    """Give up a copy that is on its way to device j."""
    source, f = core.incoming[slot].source, ~core.files[slot]
    transfer = core.transfers[source]
    is_being_sent = transfer.receiver == j and transfer.file == f and transfer.request < 0
    if is_being_sent:
        cancel(core, source)
    vacate(core, j, slot)
    if is_being_sent:
        seek_work(core, source)


@loop
def forget_copies(core: Core, j: int, source: int) -> None:
    """Free the slots of device j's copies from a source, or from any for −1. None is being sent."""
    device = core.devices[j]
    slot = device.first + device.count - 1
    while device.incoming and slot >= device.first:
        if core.files[slot] < 0 and (source < 0 or core.incoming[slot].source == source):
            vacate(core, j, slot)
        slot -= 1

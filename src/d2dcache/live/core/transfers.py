"""Who is told to send what. How a transfer ends is for the world to report.

A device takes part in one transfer at a time, as sender or receiver. Of those that it could begin,
the oldest waiting request comes first, and copies only if there is none. A request keeps the bytes
that it has got, and may go on from another holder. One that is not expected to be complete by its
deadline is not begun. Where transfers take no time, only their senders are busy.

Bytes are charged to the sender's cap and to the budget as a transfer starts, so that neither can be
exceeded. What an unfinished transfer has not sent is given back.
"""

import numpy as np

from d2dcache.live.core.caches import find, holds, slots_of, vacate
from d2dcache.live.core.heap import cancel_timer, set_timer
from d2dcache.live.core.links import count_failure, links_of, try_link, unlink
from d2dcache.live.core.lists import cells_of
from d2dcache.live.core.notices import enter
from d2dcache.live.core.state import CANCELLED, FAILED, SEND, START, Core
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
    core.burdens[j].sent += amount
    core.ledger[core.status[0].period].sent += amount
    core.terms[0].sendable -= amount


@inlined
def _can_receive(core: Core, i: int) -> bool:
    return bool(core.rules.is_instant or not core.devices[i].is_busy)


@loop
def seek_holder(core: Core, r: int) -> None:
    """Have a waiting request sent by the idle holder in contact that has sent least today."""
    request = core.requests[r]
    holder = _best_holder(core, r) if _can_receive(core, request.device) else -1
    if holder >= 0:
        _start(core, holder, request.device, request.file, r, request.lacking)


@loop
def _best_holder(core: Core, r: int) -> int:
    request, holder, least = core.requests[r], -1, np.inf
    if not core.holders[request.file]:
        return -1
    for link in links_of(core, request.device):
        j = core.links.keys[link]
        device = core.devices[j]
        if not device.is_busy and device.sent_today < least and _can_serve(core, j, r):
            holder, least = j, device.sent_today
    return holder


@loop
def seek_work(core: Core, j: int) -> None:
    """If device j is idle, let it begin a transfer. Copies that cannot be sent are given up."""
    if core.status[0].is_paused:
        return
    while not core.devices[j].is_busy and not _start_a_request(core, j):
        receiver, slot = (-1, -1) if core.rules.is_instant else _first_copy(core, j)
        if slot < 0:
            return
        f, copy = ~core.files[slot], core.incoming[slot]
        if _start_a_request(core, receiver if copy.source == j else copy.source):
            continue  # The other device had more urgent work.
        if holds(core, copy.source, f) and may_send(core, copy.source, copy.lacking):
            _start(core, copy.source, receiver, f, -1, copy.lacking)
        else:
            vacate(core, receiver, slot)


@loop
def _start_a_request(core: Core, j: int) -> bool:
    """Begin the oldest that idle device j can send or receive. Return whether there was one."""
    oldest, sender, number = -1, j, core.status[0].requests
    for link in links_of(core, j):
        partner = core.links.keys[link]
        for cell in cells_of(core.waiting, partner):
            r = core.waiting.keys[cell]
            request = core.requests[r]
            is_older = request.number < number and request.sender < 0
            if is_older and _can_receive(core, partner) and _can_serve(core, j, r):
                oldest, number = r, request.number
    for cell in range(0) if core.rules.is_instant else cells_of(core.waiting, j):
        r = core.waiting.keys[cell]
        holder = _best_holder(core, r) if core.requests[r].number < number else -1
        if holder >= 0:
            oldest, sender, number = r, holder, core.requests[r].number
    if oldest >= 0:
        request = core.requests[oldest]
        _start(core, sender, request.device, request.file, oldest, request.lacking)
    return oldest >= 0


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


@inlined
def _first_copy(core: Core, j: int) -> tuple[int, int]:
    """Return the receiver and slot of the first copy between j and an idle device, or −1s."""
    receiver, first = j, _first_slot(core, j, -1, -1)
    for link in links_of(core, j):
        partner = core.links.keys[link]
        slot = first if core.devices[partner].is_busy else _first_slot(core, partner, j, first)
        if slot != first:
            receiver, first = partner, slot
    return receiver, first


@loop
def _first_slot(core: Core, j: int, source: int, first: int) -> int:
    """Return the slot of device j's first copy from an idle source, or `first` if that is earlier.

    Args:
        source: The only one that counts, or −1 for any.
    """
    for slot in slots_of(core, j) if core.devices[j].incoming else range(0):
        copy = core.incoming[slot]
        if core.files[slot] >= 0 or core.devices[copy.source].is_busy:
            continue
        is_earlier = first < 0 or copy.turn < core.incoming[first].turn
        if is_earlier and (source < 0 or copy.source == source):
            first = slot
    return first


@loop
def _start(core: Core, j: int, receiver: int, f: int, r: int, amount: float) -> None:
    transfer, status, rules = core.transfers[j], core.status[0], core.rules
    transfer.id, transfer.since, transfer.amount = status.transfers, status.now, amount
    transfer.receiver = transfer.peer = receiver
    transfer.file, transfer.request = f, r
    transfer.is_in_vain = not try_link(core, j, receiver)
    status.transfers += 1
    _set_busy(core, j, True)
    if r >= 0:
        core.requests[r].sender = j
    charge(core, j, amount)
    _enter_transfer(core, START, j, amount, FAILED if transfer.is_in_vain else -1)
    if rules.timeout < np.inf:
        expected_end = status.now + amount * rules.seconds_per_byte
        set_timer(core.timeouts, j, expected_end + rules.timeout, j)


@inlined
def _set_busy(core: Core, j: int, is_busy: bool) -> None:
    core.devices[j].is_busy = is_busy
    if not core.rules.is_instant:
        core.devices[core.transfers[j].peer].is_busy = is_busy


@loop
def end_transfer(core: Core, j: int, outcome: int, sent: float) -> None:
    """End device j's transfer, and pay for so many bytes. Its request or copy lacks the rest."""
    transfer = core.transfers[j]
    lacking = transfer.amount - sent
    charge(core, j, -lacking)
    _enter_transfer(core, SEND, j, sent, outcome)
    if transfer.request >= 0:
        core.requests[transfer.request].lacking = lacking
        core.requests[transfer.request].sender = -1
    else:
        core.incoming[find(core, transfer.receiver, ~transfer.file)].lacking = lacking
    transfer.receiver = -1
    _set_busy(core, j, False)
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
    if core.rules.trusts_rate and not transfer.is_in_vain:
        elapsed = core.status[0].now - transfer.since
        sent = min(elapsed / core.rules.seconds_per_byte, transfer.amount)
    end_transfer(core, j, CANCELLED, sent)


@loop
def reuse_radios(core: Core, j: int) -> None:
    """Let both devices of j's last transfer look for work."""
    receiver = core.transfers[j].peer
    seek_work(core, j)
    if not core.rules.is_instant:
        seek_work(core, receiver)


@loop
def reassign(core: Core, j: int) -> None:
    """After device j's unfinished transfer, let any request look for another holder first."""
    r = core.transfers[j].request
    if r >= 0 and not core.status[0].is_paused:
        seek_holder(core, r)
    reuse_radios(core, j)


@loop
def close_link(core: Core, a: int, b: int) -> None:
    """Call off all that is to pass between two devices in contact, and order no more."""
    unlink(core, a, b)
    a_was_sending = _call_off(core, a, b)
    b_was_sending = _call_off(core, b, a)
    if a_was_sending:
        reassign(core, a)
    if b_was_sending:
        reassign(core, b)


@inlined
def _call_off(core: Core, j: int, receiver: int) -> bool:
    """Return whether device j was sending to the receiver."""
    was_sending = core.transfers[j].receiver == receiver
    if was_sending:
        cancel(core, j)
    forget_copies(core, receiver, j)
    return bool(was_sending)


@inlined
def fail_link(core: Core, a: int, b: int) -> None:
    """Use a contact no more, or it would be tried for ever. The two still count as meeting."""
    count_failure(core, a, b)
    close_link(core, a, b)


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
        reuse_radios(core, source)


@loop
def forget_copies(core: Core, j: int, source: int) -> None:
    """Free the slots of device j's copies from a source, or from any for −1. None is being sent."""
    device = core.devices[j]
    slot = device.first + device.count - 1
    while device.incoming and slot >= device.first:
        if core.files[slot] < 0 and (source < 0 or core.incoming[slot].source == source):
            vacate(core, j, slot)
        slot -= 1

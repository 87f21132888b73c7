"""Who sends what. A device sends one file at a time, at the link rate.

It serves the oldest waiting request of those that it is in contact with, and copies when there is
none. A request keeps the bytes that it has got, and may go on from another holder. One that could
not be complete by its deadline is not begun.

Bytes are charged to the sender's cap and to the budget as a transfer starts, so that neither can be
exceeded. What an interrupted transfer has not sent is given back.
"""

import numpy as np

from d2dcache.live.engine.caches import find, holds, slots_of, vacate
from d2dcache.live.engine.notices import enter
from d2dcache.live.engine.state import SEND, WAITING, State
from d2dcache.live.engine.timers import cancel_timer, set_timer
from d2dcache.mobility.serving.requests import SLACK
from d2dcache.runtime.compilation import inlined, loop


@inlined
def may_send(state: State, j: int, amount: float) -> bool:
    """Return whether device j's cap and the budget allow it to send so many bytes."""
    within_cap = state.devices[j].sent_today + amount <= state.upload_cap
    return bool(within_cap and amount <= state.clock[0].sendable)


@inlined
def can_be_in_time(state: State, r: int) -> bool:
    """Return whether a request would be complete by its deadline, if it were sent from now on."""
    request = state.requests[r]
    end = state.clock[0].now + request.lacking * state.seconds_per_byte
    return bool(end <= request.due + SLACK)


@loop
def charge(state: State, j: int, amount: float) -> None:
    """Count so many bytes as sent by device j."""
    clock = state.clock[0]
    state.devices[j].sent_today += amount
    state.devices[j].sent += amount
    state.ledger[clock.period].sent += amount
    clock.sendable -= amount


@loop
def seek_holder(state: State, r: int) -> None:
    """Have a waiting request sent by the idle holder in contact that has sent least today."""
    request = state.requests[r]
    holder, least = -1, np.inf
    link = state.devices[request.device].link if state.holders[request.file] else -1
    while link >= 0:
        j = state.links[link].partner
        is_idle = state.radios[j].receiver < 0
        if is_idle and state.devices[j].sent_today < least and _can_serve(state, j, r):
            holder, least = j, state.devices[j].sent_today
        link = state.links[link].next
    if holder >= 0:
        _start(state, holder, request.device, request.file, r, request.lacking)


@loop
def seek_work(state: State, j: int) -> None:
    """If device j is idle, let it start on the oldest request that it can serve, or on a copy."""
    if state.radios[j].receiver >= 0:
        return
    oldest, has_copies = len(state.requests), False
    link = state.devices[j].link
    while link >= 0:
        partner = state.devices[state.links[link].partner]
        has_copies |= partner.incoming > 0
        r = partner.oldest if partner.waiting else oldest
        while r < oldest and r < state.clock[0].next_request:
            request = state.requests[r]
            if request.outcome == WAITING and request.sender < 0 and _can_serve(state, j, r):
                oldest = r
            r = request.next
        link = state.links[link].next
    if oldest < len(state.requests):
        request = state.requests[oldest]
        _start(state, j, request.device, request.file, oldest, request.lacking)
    elif has_copies:
        _start_a_copy(state, j)


@loop
def _can_serve(state: State, j: int, r: int) -> bool:
    request = state.requests[r]
    is_allowed = may_send(state, j, request.lacking) and can_be_in_time(state, r)
    return is_allowed and holds(state, j, request.file)


@loop
def _start_a_copy(state: State, source: int) -> None:
    """Start the first copy that a source still can and may send. Those before it are given up."""
    while True:
        j, slot = _first_copy(state, source)
        if slot < 0:
            return
        f, lacking = ~state.files[slot], state.slots[slot].lacking
        if holds(state, source, f) and may_send(state, source, lacking):
            _start(state, source, j, f, -1, lacking)
            return
        vacate(state, j, slot)


@inlined
def _first_copy(state: State, source: int) -> tuple[int, int]:
    """Return the device and slot of the first copy that a source has been asked for, or −1s."""
    receiver = first = -1
    link = state.devices[source].link
    while link >= 0:
        j = state.links[link].partner
        for slot in slots_of(state, j):
            is_asked = state.files[slot] < 0 and state.slots[slot].source == source
            if is_asked and (first < 0 or state.slots[slot].turn < state.slots[first].turn):
                receiver, first = j, slot
        link = state.links[link].next
    return receiver, first


@loop
def _start(state: State, j: int, receiver: int, f: int, r: int, amount: float) -> None:
    radio, now = state.radios[j], state.clock[0].now
    radio.receiver, radio.file, radio.request = receiver, f, r
    radio.since, radio.amount = now, amount
    if r >= 0:
        state.requests[r].sender = j
    charge(state, j, amount)
    set_timer(state, j, now + amount * state.seconds_per_byte)


@loop
def stop(state: State, j: int, is_complete: bool) -> None:
    """End device j's transfer. Its request or copy then lacks what has not been sent."""
    radio = state.radios[j]
    sent = radio.amount if is_complete else 0.0
    if state.seconds_per_byte and not is_complete:
        sent = min((state.clock[0].now - radio.since) / state.seconds_per_byte, radio.amount)
    charge(state, j, sent - radio.amount)
    enter(state, SEND, radio.receiver, radio.file, j, radio.request, radio.since, sent)
    if radio.request >= 0:
        state.requests[radio.request].lacking = radio.amount - sent
        state.requests[radio.request].sender = -1
    else:
        state.slots[find(state, radio.receiver, ~radio.file)].lacking = radio.amount - sent
    radio.receiver = -1
    cancel_timer(state, j)


@loop
def interrupt(state: State, j: int) -> None:
    """End a transfer that device j can no longer make. Both sides look for another."""
    r = state.radios[j].request
    stop(state, j, False)
    if r >= 0:
        seek_holder(state, r)
    seek_work(state, j)


@loop
def abandon_copy(state: State, j: int, slot: int) -> None:
    """Give up a copy that is on its way to device j."""
    source, f = state.slots[slot].source, ~state.files[slot]
    radio = state.radios[source]
    is_being_sent = radio.receiver == j and radio.file == f and radio.request < 0
    if is_being_sent:
        stop(state, source, False)
    vacate(state, j, slot)
    if is_being_sent:
        seek_work(state, source)

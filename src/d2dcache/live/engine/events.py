"""The event loop. It runs until there is something that the policy must be told.

Within one instant, timers come first, and so transfers complete. Then contacts begin, deadlines
pass, requests are made and contacts end. So a contact or a deadline includes its last moment.
"""

import numpy as np

from d2dcache.live.engine.arrivals import complete_transfer, deliver
from d2dcache.live.engine.caches import holds, vacate
from d2dcache.live.engine.notices import CONTACT, REQUEST, STOP, WAKE, next_notice, notify
from d2dcache.live.engine.radios import interrupt, seek_holder, seek_work, stop
from d2dcache.live.engine.state import CELLULAR, ENTRIES_BETWEEN_PAUSES, OWN, WAITING, State
from d2dcache.live.engine.timers import cancel_timer
from d2dcache.mobility.serving.requests import SLACK
from d2dcache.runtime.compilation import inlined, loop


@loop
def next_event(state: State) -> tuple[int, int, int, int, int]:
    """Return the next event's kind, device, file, peer and request.

    The peer of a CONTACT is the other device. That of a REQUEST is the device itself if it holds
    the file, and that of a DELIVERY or ARRIVAL is the sender. Otherwise it is −1. STOP comes at the
    clock's `until`, and earlier if the journal must be emptied.
    """
    clock = state.clock[0]
    while clock.entries < ENTRIES_BETWEEN_PAUSES:
        if clock.notices_in:
            return next_notice(state)
        if not _step(state):
            clock.now = clock.until
            break
    return STOP, -1, -1, -1, -1


@inlined
def _step(state: State) -> bool:
    """Let the next thing happen, unless that is at or after the clock's `until`."""
    clock, contacts, requests = state.clock[0], state.contacts, state.requests
    timer = state.timers[0].time if clock.timers else np.inf
    start = contacts[clock.next_start].start if clock.next_start < len(contacts) else np.inf
    due = _next_deadline(state)
    request = requests[clock.next_request].time if clock.next_request < len(requests) else np.inf
    end = contacts[state.by_end[clock.next_end]].end if clock.next_end < len(contacts) else np.inf

    now = min(timer, start, due, request, end)
    if now >= clock.until:
        return False
    clock.now = now
    if timer <= now + SLACK:
        _ring_timer(state)
    elif start == now:
        _begin_contact(state)
    elif due == now:
        deliver(state, state.by_due[clock.next_due], CELLULAR, -1)
    elif request == now:
        _make_request(state)
    else:
        _end_contact(state)
    return True


@inlined
def _next_deadline(state: State) -> float:
    """If the first request by deadline is not made yet, nothing is due before it is."""
    clock = state.clock[0]
    while clock.next_due < len(state.by_due) and state.by_due[clock.next_due] < clock.next_request:
        request = state.requests[state.by_due[clock.next_due]]
        if request.outcome == WAITING:
            return float(request.due)
        clock.next_due += 1
    return np.inf


@inlined
def _ring_timer(state: State) -> None:
    subject = state.timers[0].subject
    if subject < len(state.devices):
        complete_transfer(state, subject)
        return
    cancel_timer(state, subject)
    r = subject - len(state.devices)
    notify(state, WAKE, state.requests[r].device, state.requests[r].file, -1, r)


@inlined
def _begin_contact(state: State) -> None:
    c = state.clock[0].next_start
    state.clock[0].next_start += 1
    for link in range(2 * c, 2 * c + 2):
        j = state.links[link ^ 1].partner
        state.links[link].next = state.devices[j].link
        state.devices[j].link = link
    for link in range(2 * c, 2 * c + 2):
        j, partner = state.links[link ^ 1].partner, state.links[link].partner
        if state.devices[partner].waiting:
            seek_work(state, j)
    notify(state, CONTACT, state.links[2 * c + 1].partner, -1, state.links[2 * c].partner, -1)


@inlined
def _end_contact(state: State) -> None:
    clock, links = state.clock[0], state.links
    c = state.by_end[clock.next_end]
    clock.next_end += 1
    for link in range(2 * c, 2 * c + 2):
        device = state.devices[links[link ^ 1].partner]
        before = device.link
        if before == link:
            device.link = links[link].next
            continue
        while links[before].next != link:
            before = links[before].next
        links[before].next = links[link].next
    for link in range(2 * c, 2 * c + 2):
        j, partner = links[link ^ 1].partner, links[link].partner
        if state.radios[j].receiver == partner:
            interrupt(state, j)
        _forget_copies(state, partner, j)


@inlined
def _make_request(state: State) -> None:
    r = state.clock[0].next_request
    state.clock[0].next_request += 1
    request = state.requests[r]
    i, f = request.device, request.file
    is_own = request.outcome == WAITING and holds(state, i, f)
    notify(state, REQUEST, i, f, i if is_own else -1, r)
    if request.outcome != WAITING:
        return
    state.devices[i].waiting += 1
    if is_own:
        deliver(state, r, OWN, -1)
    else:
        seek_holder(state, r)


@loop
def _forget_copies(state: State, j: int, source: int) -> None:
    """Free the slots of device j's copies from a source, or from any for −1. None is being sent."""
    device = state.devices[j]
    slot = device.first + device.count - 1
    while device.incoming and slot >= device.first:
        if state.files[slot] < 0 and (source < 0 or state.slots[slot].source == source):
            vacate(state, j, slot)
        slot -= 1


@loop
def pause_radios(state: State, forgets_copies: bool) -> None:
    """Stop all transfers, so that their bytes count toward the day and period that are ending."""
    for j in range(len(state.devices)):
        if state.radios[j].receiver >= 0:
            stop(state, j, False)
    for j in range(len(state.devices) if forgets_copies else 0):
        _forget_copies(state, j, -1)


@loop
def resume_radios(state: State) -> None:
    """Let every device look for work, after a change in the caps or the budget."""
    for j in range(len(state.devices)):
        seek_work(state, j)

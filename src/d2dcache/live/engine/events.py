"""The event loop. It runs until there is something that the policy must be told.

Within one instant, transfers complete first. Then contacts begin, deadlines pass, requests are made
and contacts end. So a contact and a deadline each include their last moment.
"""

import numpy as np

from d2dcache.live.engine.caches import find
from d2dcache.live.engine.queues import CONTACT, DELIVERY, REQUEST, STOP, next_notice, notify
from d2dcache.live.engine.state import CELLULAR, MOVES_BETWEEN_PAUSES, OWN, WAITING, State
from d2dcache.live.engine.transfers import ANY_FILE, abandon_copies, review, settle
from d2dcache.mobility.serving.requests import SLACK
from d2dcache.runtime.compilation import inlined, loop


@loop
def next_event(state: State) -> tuple[int, int, int, int, int]:
    """Return the next event's kind, device, file, peer and request.

    The peer of a CONTACT is the other device. That of a REQUEST is the device itself if it holds
    the file, and that of a DELIVERY or ARRIVAL is the sender. Otherwise it is −1. STOP comes at the
    clock's `until`, and earlier if the log of moves must be emptied.
    """
    clock = state.clock[0]
    while clock.moves < MOVES_BETWEEN_PAUSES:
        if clock.notices_in:
            return next_notice(state)
        if not _step(state):
            clock.now = clock.until
            break
        settle(state)
    return STOP, -1, -1, -1, -1


@loop
def _step(state: State) -> bool:
    """Let the next thing happen, unless that is at or after the clock's `until`."""
    clock, contacts, requests = state.clock[0], state.contacts, state.requests
    while clock.next_due < clock.next_request and requests[clock.next_due].source != WAITING:
        clock.next_due += 1
    timer = state.timers[0].time if clock.timers else np.inf
    start = contacts[clock.next_start].start if clock.next_start < len(contacts) else np.inf
    waits = clock.next_due < clock.next_request
    due = requests[clock.next_due].time + clock.deadline if waits else np.inf
    request = requests[clock.next_request].time if clock.next_request < len(requests) else np.inf
    end = (
        contacts[contacts[clock.next_end].ending].end if clock.next_end < len(contacts) else np.inf
    )

    now = min(timer, start, due, request, end)
    if now >= clock.until:
        return False
    clock.now = now
    if timer <= now + SLACK:
        return True
    if start == now:
        _begin_contact(state)
    elif due == now:
        _pass_deadline(state)
    elif request == now:
        _make_request(state)
    else:
        _end_contact(state)
    return True


@inlined
def _begin_contact(state: State) -> None:
    c = state.clock[0].next_start
    state.clock[0].next_start += 1
    for link in (2 * c, 2 * c + 1):
        device = state.devices[state.links[link ^ 1].partner]
        state.links[link].next = device.link
        device.link = link
    a, b = state.links[2 * c + 1].partner, state.links[2 * c].partner
    review(state, a, ANY_FILE)
    review(state, b, ANY_FILE)
    notify(state, CONTACT, a, -1, b, -1)


@inlined
def _end_contact(state: State) -> None:
    clock, links = state.clock[0], state.links
    c = state.contacts[clock.next_end].ending
    clock.next_end += 1
    for link in (2 * c, 2 * c + 1):
        j = links[link ^ 1].partner
        before = state.devices[j].link
        if before == link:
            state.devices[j].link = links[link].next
        else:
            while links[before].next != link:
                before = links[before].next
            links[before].next = links[link].next
        if clock.seconds_per_byte:
            abandon_copies(state, j, c)
            review(state, j, ANY_FILE)


@inlined
def _make_request(state: State) -> None:
    clock = state.clock[0]
    r = clock.next_request
    clock.next_request += 1
    request = state.requests[r]
    i, f = request.device, request.file
    is_own = request.source == WAITING and find(state, i, f) >= 0
    notify(state, REQUEST, i, f, i if is_own else -1, r)
    if is_own:
        request.source = OWN
        state.ledger[request.period].own += state.sizes[f]
    elif request.source == WAITING:
        request.lacking = state.sizes[f] * clock.seconds_per_byte
        review(state, i, f)


@inlined
def _pass_deadline(state: State) -> None:
    r = state.clock[0].next_due
    request = state.requests[r]
    request.source = CELLULAR
    state.ledger[request.period].cellular += state.sizes[request.file]
    notify(state, DELIVERY, request.device, request.file, -1, r)


@loop
def review_everyone(state: State) -> None:
    """Look again at every waiting request, after a change in the caps or the budget."""
    for i in range(len(state.devices)):
        review(state, i, ANY_FILE)
    settle(state)


@loop
def abandon_all_copies(state: State) -> None:
    """Give up every copy that is on its way, since the storage for it has run out."""
    for j in range(len(state.devices)):
        abandon_copies(state, j, -1)

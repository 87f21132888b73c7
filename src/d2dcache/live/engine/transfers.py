"""Files on their way between devices: requests that wait for a holder, and copies.

Each request is judged on its own. It gathers time with any holders that may still send, and is
charged to one that is there when it is complete. Copies on a contact go one after the other.
"""

import numpy as np

from d2dcache.live.engine.caches import find, slots_of, vacate
from d2dcache.live.engine.queues import ARRIVAL, DELIVERY, notify, pop_timer, set_timer
from d2dcache.live.engine.state import COPY, D2D, WAITING, State
from d2dcache.mobility.serving.requests import SLACK
from d2dcache.runtime.compilation import inlined, loop

ANY_FILE = -1


@inlined
def may_send(state: State, j: int, f: int) -> bool:
    """Return whether device j's cap and the budget allow it to send f."""
    clock, size = state.clock[0], state.sizes[f]
    return bool(state.devices[j].sent_today + size <= clock.upload_cap and size <= clock.sendable)


@inlined
def record(state: State, action: int, j: int, f: int, source: int) -> None:
    """Enter a move in the log."""
    clock = state.clock[0]
    move = state.moves[min(clock.moves, len(state.moves) - 1)]
    move.time, move.action, move.device, move.file, move.source = clock.now, action, j, f, source
    clock.moves += 1


@loop
def review(state: State, i: int, f: int) -> None:
    """Start or stop the transfers of device i's waiting requests: for f, or for ANY_FILE."""
    device, made = state.devices[i], state.clock[0].next_request
    while device.oldest < made and state.requests[device.oldest].source != WAITING:
        device.oldest = state.requests[device.oldest].next
    r = device.oldest
    while r < made:
        request = state.requests[r]
        if request.source == WAITING and f in (ANY_FILE, request.file):
            _advance(state, r, False)
        r = request.next


@loop
def review_partners(state: State, j: int, f: int) -> None:
    """Do so for all who are in contact with device j, after a change in what it can send."""
    link = state.devices[j].link
    while link >= 0:
        review(state, state.links[link].partner, f)
        link = state.links[link].next


@loop
def settle(state: State) -> None:
    """Complete all transfers that are through by now, the oldest request first."""
    clock = state.clock[0]
    while clock.timers and state.timers[0].time <= clock.now + SLACK:
        subject = pop_timer(state)
        if subject >= len(state.requests):
            _complete_copies(state, subject - len(state.requests))
            continue
        request = state.requests[subject]
        request.has_timer = False
        holder = _advance(state, subject, True) if request.source == WAITING else -1
        if holder >= 0:
            request.source = D2D
            state.ledger[request.period].d2d += state.sizes[request.file]
            notify(state, DELIVERY, request.device, request.file, holder, subject)
            _charge(state, holder, request.file)


@loop
def _advance(state: State, r: int, may_finish: bool) -> int:
    """Bring a request's transfer up to now. Return its sender if it finishes, or else −1.

    A transfer can only finish later than was thought, so one timer is enough.
    """
    request, now = state.requests[r], state.clock[0].now
    request.lacking -= max(now - request.since, 0.0)
    holder = _least_used_holder(state, request.device, request.file)
    request.since = now if holder >= 0 else np.inf
    if holder < 0 or request.has_timer:
        return -1
    finish = now + max(request.lacking, 0.0)
    if may_finish and finish <= now + SLACK:
        return holder
    request.has_timer = True
    set_timer(state, finish, r)
    return -1


@inlined
def _least_used_holder(state: State, i: int, f: int) -> int:
    holder, least = -1, np.inf
    link = state.devices[i].link
    while link >= 0:
        j = state.links[link].partner
        sent = state.devices[j].sent_today
        if (sent, j) < (least, holder) and may_send(state, j, f) and find(state, j, f) >= 0:
            holder, least = j, sent
        link = state.links[link].next
    return holder


@loop
def _charge(state: State, j: int, f: int) -> None:
    clock, size = state.clock[0], state.sizes[f]
    state.devices[j].sent_today += size
    state.devices[j].sent += size
    state.ledger[clock.period].sent += size
    clock.sendable -= size
    if clock.upload_cap < np.inf:
        review_partners(state, j, ANY_FILE)


@inlined
def queue_copy(state: State, slot: int, c: int) -> None:
    """Send the file of a slot over contact c, after those that are already on it."""
    clock, contact, f = state.clock[0], state.contacts[c], state.files[slot]
    start = max(contact.free_at, clock.now) if contact.has_timer else clock.now
    contact.free_at = start + state.sizes[f] * clock.seconds_per_byte
    state.files[slot] = ~f
    state.slots[slot].contact, state.slots[slot].due = c, contact.free_at
    if not contact.has_timer:
        contact.has_timer = True
        set_timer(state, contact.free_at, len(state.requests) + c)


@loop
def _complete_copies(state: State, c: int) -> None:
    """Let the copy that is due on a contact arrive, if it still can, and time the next."""
    j, slot, source = _first_copy(state, c)
    if slot >= 0 and state.slots[slot].due <= state.clock[0].now + SLACK:
        f = ~state.files[slot]
        if find(state, source, f) >= 0 and may_send(state, source, f):
            state.files[slot], state.slots[slot].contact = f, -1
            state.ledger[state.clock[0].period].copied += state.sizes[f]
            record(state, COPY, j, f, source)
            notify(state, ARRIVAL, j, f, source, -1)
            _charge(state, source, f)
            review_partners(state, j, f)
        else:
            vacate(state, j, slot)
        slot = _first_copy(state, c)[1]
    state.contacts[c].has_timer = slot >= 0
    if slot >= 0:
        set_timer(state, state.slots[slot].due, len(state.requests) + c)


@loop
def _first_copy(state: State, c: int) -> tuple[int, int, int]:
    """Return the device, slot and source of the first copy on a contact. Without one, −1s."""
    first, due = (-1, -1, -1), np.inf
    for link in (2 * c, 2 * c + 1):
        j, source = state.links[link].partner, state.links[link ^ 1].partner
        for slot in slots_of(state, j):
            if (
                state.files[slot] < 0
                and state.slots[slot].contact == c
                and state.slots[slot].due < due
            ):
                first, due = (j, slot, source), state.slots[slot].due
    return first


@loop
def abandon_copies(state: State, j: int, c: int) -> None:
    """Give up the copies that are on their way to device j: over contact c, or any if c is −1."""
    device = state.devices[j]
    for slot in range(device.first + device.count - 1, device.first - 1, -1):
        if state.files[slot] < 0 and (c < 0 or state.slots[slot].contact == c):
            vacate(state, j, slot)

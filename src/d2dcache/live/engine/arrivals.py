"""What follows when a file reaches a request or a cache."""

from d2dcache.live.engine.caches import fill, find
from d2dcache.live.engine.notices import ARRIVAL, DELIVERY, enter, notify
from d2dcache.live.engine.radios import seek_work, stop
from d2dcache.live.engine.state import COPY, D2D, DELIVER, KEEP, OWN, WAITING, State
from d2dcache.live.engine.timers import cancel_timer
from d2dcache.runtime.compilation import inlined, loop


@loop
def deliver(state: State, r: int, outcome: int, sender: int) -> None:
    """End a request's wait. Whoever was still sending it turns to other work."""
    request, now = state.requests[r], state.clock[0].now
    interrupted = request.sender
    if interrupted >= 0:
        stop(state, interrupted, False)
    request.outcome, request.sender, request.done = outcome, sender, now
    cancel_timer(state, len(state.devices) + r)
    _account(state, r)
    enter(state, DELIVER, request.device, request.file, sender, r, request.time, 0.0)
    if outcome != OWN:
        notify(state, DELIVERY, request.device, request.file, sender, r)

    device = state.devices[request.device]
    device.waiting -= 1
    while device.oldest < len(state.requests) and state.requests[device.oldest].outcome != WAITING:
        device.oldest = state.requests[device.oldest].next
    if interrupted >= 0:
        seek_work(state, interrupted)


@inlined
def _account(state: State, r: int) -> None:
    request = state.requests[r]
    ledger, size = state.ledger[request.period], state.sizes[request.file]
    if request.outcome == OWN:
        ledger.own += size
    elif request.outcome == D2D:
        ledger.d2d += size
    else:
        ledger.cellular += size
    ledger.requests += 1
    ledger.waited += request.done - request.time
    if request.done == request.time:
        ledger.at_once += 1


@loop
def oldest_waiting(state: State, i: int, f: int) -> int:
    """Return device i's oldest request that is waiting for f, or −1."""
    r = state.devices[i].oldest if state.devices[i].waiting else len(state.requests)
    while r < state.clock[0].next_request:
        request = state.requests[r]
        if request.outcome == WAITING and request.file == f:
            return int(r)
        r = request.next
    return -1


@loop
def arrive(state: State, action: int, j: int, f: int, source: int) -> None:
    """Put f in the slot that it has on device j. It serves j's own requests, and then others'."""
    fill(state, j, find(state, j, ~f))
    ledger = state.ledger[state.clock[0].period]
    enter(state, action, j, f, source, -1, 0.0, 0.0)
    if action == COPY:
        ledger.copied += state.sizes[f]
        notify(state, ARRIVAL, j, f, source, -1)
    elif action == KEEP:
        ledger.kept += state.sizes[f]
    else:
        ledger.pushed += state.sizes[f]
    while True:
        r = oldest_waiting(state, j, f)
        if r < 0:
            break
        deliver(state, r, OWN, -1)
    seek_work(state, j)


@inlined
def complete_transfer(state: State, j: int) -> None:
    """Let what device j is sending arrive."""
    radio = state.radios[j]
    receiver, f, r = radio.receiver, radio.file, radio.request
    stop(state, j, True)
    if r >= 0:
        deliver(state, r, D2D, j)
    else:
        arrive(state, COPY, receiver, f, j)
    seek_work(state, j)

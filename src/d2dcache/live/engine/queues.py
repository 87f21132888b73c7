"""The simulator's two queues: timers by their time, and notices in the order of their making."""

from d2dcache.live.engine.state import State
from d2dcache.runtime.compilation import inlined, loop

STOP, REQUEST, CONTACT, DELIVERY, ARRIVAL = range(5)


@inlined
def notify(state: State, kind: int, device: int, file: int, peer: int, request: int) -> None:
    """Queue something for the policy to be told."""
    clock = state.clock[0]
    notice = state.notices[clock.notices_in % len(state.notices)]
    notice.kind, notice.device, notice.file = kind, device, file
    notice.peer, notice.request = peer, request
    clock.notices_in += 1


@inlined
def next_notice(state: State) -> tuple[int, int, int, int, int]:
    """Return the oldest notice's kind, device, file, peer and request, and remove it."""
    clock = state.clock[0]
    notice = state.notices[clock.notices_out % len(state.notices)]
    clock.notices_out += 1
    if clock.notices_out == clock.notices_in:  # Starting over keeps to the memory that is in use.
        clock.notices_in = clock.notices_out = 0
    return notice.kind, notice.device, notice.file, notice.peer, notice.request


@loop
def set_timer(state: State, time: float, subject: int) -> None:
    """Add a timer. Of those with the same time, the lowest subject comes first."""
    clock, heap = state.clock[0], state.timers
    place = clock.timers
    clock.timers += 1
    while place:
        parent = heap[(place - 1) // 2]
        if (parent.time, parent.subject) <= (time, subject):
            break
        heap[place] = parent
        place = (place - 1) // 2
    heap[place].time, heap[place].subject = time, subject


@loop
def pop_timer(state: State) -> int:
    """Remove the first timer, and return its subject."""
    clock, heap = state.clock[0], state.timers
    subject = heap[0].subject
    clock.timers -= 1
    last, place = heap[clock.timers], 0
    while 2 * place + 1 < clock.timers:
        child = 2 * place + 1
        left, right = heap[child], heap[min(child + 1, clock.timers - 1)]
        if (right.time, right.subject) < (left.time, left.subject):
            child += 1
        if (last.time, last.subject) <= (heap[child].time, heap[child].subject):
            break
        heap[place] = heap[child]
        place = child
    heap[place] = last
    return int(subject)

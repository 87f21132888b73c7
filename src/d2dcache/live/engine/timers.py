"""A heap with at most one timer for each subject: a device's radio, or a request to look at again.

Device j is the subject j, and requests are numbered on from the last device. Of timers with the
same time, the lowest subject comes first.
"""

from d2dcache.live.engine.state import State
from d2dcache.runtime.compilation import inlined, loop


@loop
def set_timer(state: State, subject: int, time: float) -> None:
    """Set a subject's timer, in place of any that it has."""
    place = state.timer_place[subject]
    if place < 0:
        place = state.clock[0].timers
        state.clock[0].timers += 1
    _sift(state, place, subject, time)


@loop
def cancel_timer(state: State, subject: int) -> None:
    """Remove a subject's timer, if it has one."""
    clock, place = state.clock[0], state.timer_place[subject]
    if place < 0:
        return
    state.timer_place[subject] = -1
    clock.timers -= 1
    if place < clock.timers:
        last = state.timers[clock.timers]
        _sift(state, place, last.subject, last.time)


@loop
def _sift(state: State, place: int, subject: int, time: float) -> None:
    """Put a timer in the heap, by moving a free place up or down to where it belongs."""
    heap, count = state.timers, state.clock[0].timers
    while place and not _precedes(state, (place - 1) // 2, time, subject):
        parent = (place - 1) // 2
        _put(state, place, heap[parent].subject, heap[parent].time)
        place = parent
    while 2 * place + 1 < count:
        child = 2 * place + 1
        if child + 1 < count and _precedes(state, child + 1, heap[child].time, heap[child].subject):
            child += 1
        if not _precedes(state, child, time, subject):
            break
        _put(state, place, heap[child].subject, heap[child].time)
        place = child
    _put(state, place, subject, time)


@inlined
def _precedes(state: State, place: int, time: float, subject: int) -> bool:
    timer = state.timers[place]
    return bool(timer.time < time or (timer.time == time and timer.subject < subject))


@inlined
def _put(state: State, place: int, subject: int, time: float) -> None:
    state.timers[place].subject, state.timers[place].time = subject, time
    state.timer_place[subject] = place

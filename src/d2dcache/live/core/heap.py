"""A binary heap of timers, with at most one for each subject, such as a device or a request."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from d2dcache.runtime.compilation import inlined, loop
from d2dcache.runtime.records import padded, records
from d2dcache.runtime.structs import Struct
from d2dcache.support.arrays import Ints

# Of timers with the same time, the lowest `turn` comes first.
_TIMER = records("time:f8 turn:i8 subject:i8")


@dataclass(frozen=True, eq=False)
class Heap(Struct):
    """Timers, the earliest first.

    Attributes:
        place: Where each subject's timer is, or −1.
        count: One number: how many timers are set.
    """

    timers: Any
    place: Ints
    count: Ints

    @classmethod
    def empty(cls) -> "Heap":
        """Return one with room for no subject."""
        return cls(np.zeros(0, _TIMER), np.zeros(0, np.int32), np.zeros(1, np.int64))

    def with_room(self, subjects: int) -> "Heap":
        """Return it with room for so many subjects."""
        if subjects <= len(self.place):
            return self
        timers, place = padded(self.timers, subjects), padded(self.place, subjects, -1)
        return replace(self, timers=timers, place=place)


@inlined
def first_time(heap: Heap) -> float:
    """Return the time of the earliest timer, or inf."""
    return float(heap.timers[0].time) if heap.count[0] else np.inf


@loop
def set_timer(heap: Heap, subject: int, time: float, turn: int) -> None:
    """Set a subject's timer, in place of any that it has."""
    place = heap.place[subject]
    if place < 0:
        place = heap.count[0]
        heap.count[0] += 1
    _sift(heap, place, subject, time, turn)


@loop
def cancel_timer(heap: Heap, subject: int) -> None:
    """Remove a subject's timer, if it has one."""
    place = heap.place[subject]
    if place < 0:
        return
    heap.place[subject] = -1
    heap.count[0] -= 1
    if place < heap.count[0]:
        last = heap.timers[heap.count[0]]
        _sift(heap, place, last.subject, last.time, last.turn)


@loop
def _sift(heap: Heap, place: int, subject: int, time: float, turn: int) -> None:
    """Put a timer in the heap, by moving a free place up or down to where it belongs."""
    timers, count = heap.timers, heap.count[0]
    while place and not _precedes(timers[(place - 1) // 2], time, turn):
        place = _move(heap, (place - 1) // 2, place)
    while 2 * place + 1 < count:
        child = 2 * place + 1
        left = timers[child]
        if child + 1 < count and _precedes(timers[child + 1], left.time, left.turn):
            child += 1
        if not _precedes(timers[child], time, turn):
            break
        place = _move(heap, child, place)
    timer = timers[place]
    timer.subject, timer.time, timer.turn = subject, time, turn
    heap.place[subject] = place


@inlined
def _precedes(timer: Any, time: float, turn: int) -> bool:
    return bool(timer.time < time or (timer.time == time and timer.turn < turn))


@inlined
def _move(heap: Heap, taken: int, free: int) -> int:
    """Move a timer to a free place, and return the place that it leaves free."""
    heap.timers[free] = heap.timers[taken]
    heap.place[heap.timers[free].subject] = free
    return taken

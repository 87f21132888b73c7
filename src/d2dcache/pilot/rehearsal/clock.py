"""Virtual time."""

import heapq
import itertools
import math
from collections.abc import Callable
from enum import IntEnum, auto


class Phase(IntEnum):
    """The order of events within an instant, which is that of a simulation."""

    WIFI = auto()
    TIMETABLE = auto()
    TRANSFER_END = auto()
    JOINING = auto()
    CONTACT_UP = auto()
    REQUEST = auto()
    CONTACT_DOWN = auto()
    CORE_TIMERS = auto()
    LAST = auto()


class Agenda:
    """What is to happen, in order. Within a phase, the lowest `turn` is first, then the oldest."""

    def __init__(self, now: float) -> None:
        self.now = now
        self._events: list[tuple[float, Phase, int, int, Callable[[], None]]] = []
        self._numbers = itertools.count()

    @property
    def next_event(self) -> tuple[float, Phase]:
        """Its time, which may be inf, and its phase."""
        return self._events[0][:2] if self._events else (math.inf, Phase.LAST)

    def at(self, time: float, phase: Phase, event: Callable[[], None], turn: int = 0) -> None:
        """Schedule an event."""
        heapq.heappush(self._events, (time, phase, turn, next(self._numbers), event))

    def after(self, seconds: float, event: Callable[[], None]) -> None:
        """Schedule an event, for the end of its instant."""
        self.at(self.now + seconds, Phase.LAST, event)

    def step(self) -> None:
        """Let the next event happen."""
        self.now, *_, event = heapq.heappop(self._events)
        event()

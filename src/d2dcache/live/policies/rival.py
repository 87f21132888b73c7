"""What the field's rivals share: storage, a warm start and the rule for giving up, as `lru` has.

Some of their rules speak of R, the devices that a requester can reach by its deadline. That lies in
the future, so R is here those that it has met while it waited, or within a tuned time before now.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from d2dcache.live.context import Context, Tunable
from d2dcache.live.engine.caches import find, has_room, holds, holds_or_awaits, lowest_ranked
from d2dcache.live.engine.events import next_event
from d2dcache.live.engine.moves import copy, drop, take
from d2dcache.live.engine.notices import CONTACT, DELIVERY, REQUEST, STOP
from d2dcache.live.engine.radios import may_send
from d2dcache.live.engine.state import KEEP, UNJUDGED, State
from d2dcache.live.params import Axis
from d2dcache.live.policies.keeping import Keeping, plain_axes, review
from d2dcache.live.storage import common_storage
from d2dcache.live.waiting.meetings import Meetings, latest
from d2dcache.live.waiting.patience import Patience
from d2dcache.runtime.compilation import inlined, loop
from d2dcache.runtime.structs import Struct
from d2dcache.support.arrays import Ints

NOBODY, SEVERAL = -1, -2
# Each period has a driver of its own, so what a rule remembers is kept with the run's state.
_MEMORIES: WeakKeyDictionary[State, Any] = WeakKeyDictionary()


class Rival(ABC):
    """A driver whose caches start as those of `lru`, and shrink by dropping the lowest ranks.

    Attributes:
        settings: A value for each of the rule's own axes.
        memory: What `start` returned as the run began.
    """

    def __init__(
        self, context: Context, storage: float, impatience: float = 0.0, **settings: float
    ) -> None:
        self.context, self.settings = context, settings
        self.storage = common_storage(context.problem, storage)
        self.patience = context.patience(impatience) if impatience else Patience.fixed(0.0)

    @classmethod
    def tunable(cls, **axes: Axis) -> Tunable:
        """Return the policy, to be tuned along these axes and those of all plain policies."""
        return Tunable(cls, lambda context: axes | plain_axes(context))

    def open(self, state: State) -> None:
        Keeping(self.context.workload, self.storage, self.patience).open(state)
        if state not in _MEMORIES:
            _MEMORIES[state] = self.start(state)
        self.memory = _MEMORIES[state]

    @abstractmethod
    def start(self, state: State) -> Any:
        """Return the rule's memory. Each file's rank is still the number of its last request."""

    @abstractmethod
    def run(self, state: State) -> None:
        """Answer events until one is STOP."""


@loop
def next_step(state: State, patience: Patience) -> tuple[int, int, int, int, int]:
    """Return the next STOP, CONTACT, judged REQUEST or DELIVERY. Give up on the way, by the rule.

    A request for a file that is held comes as a DELIVERY whose peer is the device itself.
    """
    while True:
        kind, j, f, peer, r = next_event(state)
        review(state, patience, kind, r)
        if kind == REQUEST and state.requests[r].outcome != UNJUDGED:
            return DELIVERY if peer == j else REQUEST, j, f, peer, r
        if kind in (STOP, CONTACT, DELIVERY):
            return kind, j, f, peer, r


@inlined
def can_fit(state: State, j: int, f: int) -> bool:
    """Return whether f would fit on device j if nothing else were there."""
    return bool(state.sizes[f] <= state.devices[j].bought)


@inlined
def can_copy(state: State, j: int, f: int, source: int) -> bool:
    """Return whether device j lacks f and could fit it, and the source may send it."""
    is_allowed = can_fit(state, j, f) and may_send(state, source, state.sizes[f])
    return is_allowed and not holds_or_awaits(state, j, f)


@loop
def evict_lowest(state: State, j: int, f: int) -> None:
    """Drop the lowest ranks on device j until f fits, or only copies on their way are left."""
    while can_fit(state, j, f) and not has_room(state, j, f):
        lowest = lowest_ranked(state, j)
        if lowest < 0:
            return
        drop(state, j, state.files[lowest])


@loop
def admit(state: State, j: int, f: int, source: int) -> int:
    """Copy f from a source, or keep its delivery for −1. Return its slot, or −1 if that failed."""
    if source < 0:
        take(state, KEEP, j, f)
    else:
        copy(state, j, f, source)
    return max(find(state, j, f), find(state, j, ~f))


@dataclass(frozen=True, eq=False)
class Neighbourhood(Struct):
    """How R is found.

    Attributes:
        lookback: As a share of the request's deadline.
        members: Working space, which holds the last R.
    """

    meetings: Meetings
    lookback: float
    members: Ints

    @classmethod
    def of(cls, context: Context, lookback: float) -> "Neighbourhood":
        """Return that of a period."""
        members = np.zeros(len(context.workload.trace.ids), np.int64)
        return cls(context.meetings().for_one_thread(), float(lookback), members)


@inlined
def reach_of(state: State, near: Neighbourhood, r: int) -> int:
    """List R for a request, and return its size."""
    request = state.requests[r]
    recently = state.clock[0].now - near.lookback * (request.due - request.time)
    return met_since(state, near, request.device, min(request.time, recently))


@loop
def met_since(state: State, near: Neighbourhood, i: int, since: float) -> int:
    """List device i and those that it has been in contact with since a time. Return how many."""
    meetings, count = near.meetings, 1
    near.members[0] = i
    for pair in range(meetings.first[i], meetings.first[i + 1]):
        if latest(meetings, pair, state.clock[0].now).end >= since:
            near.members[count] = meetings.partner[pair]
            count += 1
    return count


@loop
def sole_holder(state: State, devices: Ints, f: int) -> int:
    """Return the only one of these devices that holds f, or else NOBODY or SEVERAL."""
    holder = NOBODY
    for j in devices:
        if holds(state, j, f):
            if holder != NOBODY:
                return SEVERAL
            holder = j
    return holder

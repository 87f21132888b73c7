"""What the field's rivals share: storage, a warm start and the rule for giving up, as `lru` has.

Some of their rules speak of R, the devices that a requester can reach by its deadline. That lies in
the future, so R is here those that it has met while it waited, or within a tuned time before now.
"""

from dataclasses import dataclass

import numpy as np

from d2dcache.live.core.caches import can_fit, find, has_room, holds, holds_or_awaits, lowest_ranked
from d2dcache.live.core.links import in_contact
from d2dcache.live.core.lists import cells_of
from d2dcache.live.core.meetings import PARTED
from d2dcache.live.core.moves import copy, drop, take
from d2dcache.live.core.notices import CONTACT, DELIVERY, REQUEST, STOP
from d2dcache.live.core.state import KEEP, Core
from d2dcache.live.core.transfers import may_send
from d2dcache.live.params import Axis
from d2dcache.live.policies.context import Context, Tunable
from d2dcache.live.policies.keeping import fit_caches, plain_axes, review
from d2dcache.live.policies.storage import common_storage
from d2dcache.live.policies.waiting.patience import Patience
from d2dcache.live.world.engine import Driver, Engine, PeriodSetup
from d2dcache.live.world.feed import Feed, next_event
from d2dcache.live.world.past import Past
from d2dcache.runtime.compilation import inlined, loop
from d2dcache.runtime.records import padded
from d2dcache.runtime.structs import Struct
from d2dcache.support.arrays import Floats, Ints

NOBODY, SEVERAL = -1, -2
# Whether serving a neighbour is a hit. That favours the crowd over the owner.
REMOTE_HITS = Axis((0.0, 1.0), 1.0)


class Rival(Driver):
    """A driver whose caches start as those of `lru`, and shrink by dropping the lowest ranks.

    Attributes:
        settings: A value for each of the rule's own axes.
        by_device: A number for each, from 0, which each period's driver hands to the next.
    """

    def __init__(
        self, context: Context, storage: float, impatience: float = 0.0, **settings: float
    ) -> None:
        self.context, self.settings = context, settings
        self.storage = common_storage(context.problem, storage)
        self.patience = context.patience(impatience) if impatience else Patience(0.0)

    @classmethod
    def tunable(cls, **axes: Axis) -> Tunable:
        """Return the policy, to be tuned along these axes and those of all plain policies."""
        return Tunable(cls, lambda context: axes | plain_axes(context))

    def open(self, engine: Engine, setup: PeriodSetup, previous: Driver | None) -> None:
        engine.recall_meetings(setup.past, self.context.learning.horizon)
        fit_caches(engine, setup)
        if isinstance(previous, Rival):
            self.by_device: Floats = previous.by_device
        else:
            self.by_device = np.zeros(len(engine.core.devices))
            self.start(engine.core, setup.past)

    def start(self, core: Core, past: Past) -> None:
        """Take over caches that are ranked by recency."""

    def fit(self, core: Core) -> None:
        self.by_device = padded(self.by_device, len(core.devices))


@loop
def next_step(core: Core, feed: Feed, patience: Patience) -> tuple[int, int, int, int, int]:
    """Return the next STOP, CONTACT, judged REQUEST or DELIVERY. Give up on the way, by the rule.

    A request for a file that is held comes as a DELIVERY whose peer is the device itself.
    """
    while True:
        kind, j, f, peer, r = next_event(core, feed)
        review(core, patience, kind, r)
        if kind == REQUEST and r >= 0:
            return DELIVERY if peer == j else REQUEST, j, f, peer, r
        if kind in (STOP, CONTACT, DELIVERY):
            return kind, j, f, peer, r


@inlined
def can_copy(core: Core, j: int, f: int, source: int) -> bool:
    """Return whether device j lacks f and could fit it, and the source may send it."""
    is_allowed = can_fit(core, j, f) and may_send(core, source, core.sizes[f])
    return is_allowed and not holds_or_awaits(core, j, f) and in_contact(core, j, source)


@loop
def evict_lowest(core: Core, j: int, f: int) -> None:
    """Drop the lowest ranks on device j until f fits, or only copies on their way are left."""
    while can_fit(core, j, f) and not has_room(core, j, f):
        lowest = lowest_ranked(core, j)
        if lowest < 0:
            return
        drop(core, j, core.files[lowest])


@loop
def admit(core: Core, j: int, f: int, source: int) -> int:
    """Copy f from a source, or keep its delivery for −1. Return its slot, or −1 if that failed."""
    if source < 0:
        take(core, KEEP, j, f)
    else:
        copy(core, j, f, source)
    return max(find(core, j, f), find(core, j, ~f))


@dataclass(frozen=True, eq=False)
class Neighbourhood(Struct):
    """How R is found.

    Attributes:
        lookback: As a share of the request's deadline.
        members: Working space, which holds the last R.
    """

    lookback: float
    members: Ints

    @classmethod
    def of(cls, core: Core, lookback: float) -> "Neighbourhood":
        """Return one with room for a core's devices."""
        return cls(float(lookback), np.zeros(len(core.devices), np.int64))


@inlined
def reach_of(core: Core, near: Neighbourhood, r: int) -> int:
    """List R for a request, and return its size."""
    request = core.requests[r]
    recently = core.status[0].now - near.lookback * (request.due - request.time)
    return met_since(core, near, request.device, min(request.time, recently))


@loop
def met_since(core: Core, near: Neighbourhood, i: int, since: float) -> int:
    """List device i and those that it has been in contact with since a time. Return how many."""
    partners, count = core.meetings.partners, 1
    near.members[0] = i
    for pair in cells_of(partners, i):
        if partners.values[pair, PARTED] >= since:
            near.members[count] = partners.keys[pair]
            count += 1
    return count


@loop
def sole_holder(core: Core, devices: Ints, f: int) -> int:
    """Return the only one of these devices that holds f, or else NOBODY or SEVERAL."""
    holder = NOBODY
    for j in devices:
        if holds(core, j, f):
            if holder != NOBODY:
                return SEVERAL
            holder = j
    return holder

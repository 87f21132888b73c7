"""What an agent sees at a decision. Every feature is from 0 to 1, and rests on the past alone.

An amount x with no upper limit is shown as 1 − 1 / (1 + ln(1 + x)).
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from d2dcache.live.core.caches import holds
from d2dcache.live.core.deliveries import oldest_waiting
from d2dcache.live.core.links import degree, links_of
from d2dcache.live.core.lists import Lists
from d2dcache.live.core.state import Core
from d2dcache.live.policies.asked import add_weight, weight_of
from d2dcache.live.policies.context import Context
from d2dcache.live.policies.rival import Neighbourhood, met_since
from d2dcache.live.world.past import Past
from d2dcache.runtime.compilation import inlined, loop
from d2dcache.runtime.records import padded
from d2dcache.runtime.structs import Struct
from d2dcache.support.arrays import Floats, Ints
from d2dcache.support.units import DAY, HOUR

KINDS = ("keep", "copy", "wait")
VICTIMS = ("least_recent", "least_popular", "most_copied")
_OF_DEVICE = ("free", "contacts", "recently_met", "waiting_contacts", "time_left", "being_sent")
_OF_FILE = ("size", "hourly", "daily", "own", "holders", "holders_in_contact", "holders_met")
FEATURES = (
    *KINDS,
    *_OF_DEVICE,
    *(f"{file}.{name}" for file in ("file", *VICTIMS) for name in _OF_FILE),
)
_FIRST_OF_DEVICE = len(KINDS)
_FIRST_OF_FILE, _PER_FILE = len(KINDS) + len(_OF_DEVICE), len(_OF_FILE)
_HALF_LIVES = HOUR, DAY


@dataclass(frozen=True, eq=False)
class Observer(Struct):
    """What is counted of the requests so far, and the latest observation.

    Attributes:
        counts: Files × half-lives: everyone's requests, as they had faded when last `updated`.
        own: Each device's requests for each file.
    """

    features: Any
    counts: Floats
    updated: Floats
    own: Lists
    near: Neighbourhood
    deadline: float
    typical_size: float

    @classmethod
    def of(cls, core: Core, context: Context, past: Past) -> "Observer":
        """Return what the requests so far say."""
        return cls(
            features=np.zeros(len(FEATURES), np.float32),
            counts=np.column_stack([past.faded_requests(life) for life in _HALF_LIVES]),
            updated=np.full(len(past.events.files), past.now),
            own=past.pairs.as_lists(past.pairs.requests),
            near=Neighbourhood.of(core, 1.0),
            deadline=float(context.learning.deadline),
            typical_size=context.problem.market.typical_size,
        )

    def fitted(self, core: Core) -> "Observer":
        """Return it with room for a core's devices and files."""
        return replace(
            self,
            counts=padded(self.counts, len(core.sizes)),
            updated=padded(self.updated, len(core.sizes), -np.inf),
            own=self.own.with_room(len(core.devices)),
            near=Neighbourhood.of(core, 1.0),
        )


@inlined
def note_request(core: Core, observer: Observer, j: int, f: int) -> None:
    """Count a request, by one of our devices or by an outsider."""
    for memory in range(len(_HALF_LIVES)):
        observer.counts[f, memory] = faded_count(core, observer, f, memory) + 1
    observer.updated[f] = core.status[0].now
    if j >= 0:
        add_weight(core, observer.own, j, f, 1.0)


@loop
def faded_count(core: Core, observer: Observer, f: int, memory: int) -> float:
    """Return the requests for f, each halved for every hour since, or for memory 1 every day."""
    age = core.status[0].now - observer.updated[f]
    return float(observer.counts[f, memory] * np.exp2(-age / _HALF_LIVES[memory]))


@loop
def observe(core: Core, observer: Observer, kind: int, j: int, files: Ints, r: int) -> None:
    """Write the features of a decision on device j.

    Args:
        files: The one that it is about, and then the victims, each −1 if there is none.
        r: The request that is waiting, or −1.
    """
    features, device, now = observer.features, core.devices[j], core.status[0].now
    for place in range(len(features)):
        features[place] = 1.0 if place == kind else 0.0
    contacts, waiting = degree(core, j), 0
    for link in links_of(core, j):
        partner = core.links.keys[link]
        if oldest_waiting(core, partner, files[0]) >= 0:
            waiting += 1
    met = observer.near.members[1 : met_since(core, observer.near, j, now - observer.deadline)]

    ours = features[_FIRST_OF_DEVICE:]
    ours[0] = max(device.bought - device.used, 0.0) / max(device.bought, 1.0)
    ours[1], ours[2], ours[3] = _scaled(contacts), _scaled(len(met)), _scaled(waiting)
    if r >= 0:
        request = core.requests[r]
        ours[4] = (request.due - now) / (request.due - request.time)
        ours[5] = 1.0 if request.sender >= 0 else 0.0
    for place in range(len(files)):
        if files[place] >= 0:
            part = features[_FIRST_OF_FILE + place * _PER_FILE :]
            _describe(core, observer, j, files[place], met, part)


@inlined
def _describe(core: Core, observer: Observer, j: int, f: int, met: Ints, part: Any) -> None:
    in_contact = 0
    for link in links_of(core, j):
        partner = core.links.keys[link]
        if holds(core, partner, f):
            in_contact += 1
    recently_met = 0
    for other in met:
        if holds(core, other, f):
            recently_met += 1
    part[0] = _scaled(core.sizes[f] / observer.typical_size)
    part[1] = _scaled(faded_count(core, observer, f, 0))
    part[2] = _scaled(faded_count(core, observer, f, 1))
    part[3] = _scaled(weight_of(observer.own, j, f))
    part[4] = _scaled(core.holders[f])
    part[5], part[6] = _scaled(in_contact), _scaled(recently_met)


@inlined
def _scaled(amount: float) -> float:
    return 1 - 1 / (1 + math.log1p(amount))

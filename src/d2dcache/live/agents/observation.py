"""What an agent sees at a decision. Every feature is from 0 to 1, and rests on the past alone.

An amount x with no upper limit is shown as 1 − 1 / (1 + ln(1 + x)).
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from d2dcache.live.context import Context
from d2dcache.live.engine.arrivals import oldest_waiting
from d2dcache.live.engine.caches import holds
from d2dcache.live.engine.state import State
from d2dcache.live.policies.rival import Neighbourhood, met_since
from d2dcache.runtime.compilation import inlined, loop
from d2dcache.runtime.rows import Rows, entry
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
        own, pair_of: Each device's requests for each file, and each request's place among them.
    """

    features: Any
    counts: Floats
    updated: Floats
    own: Rows
    pair_of: Ints
    near: Neighbourhood
    deadline: float
    typical_size: float

    @classmethod
    def at(cls, context: Context, now: float) -> "Observer":
        """Return what the requests before `now` say."""
        workload, market = context.workload, context.problem.market
        earlier, files, pairs = workload.count_before(now), len(workload.files), workload.pairs
        file, age = workload.file[:earlier], now - workload.time[:earlier]
        counts = [np.bincount(file, np.exp2(-age / life), files) for life in _HALF_LIVES]
        own = np.bincount(pairs.of_request[workload.ours_before(now)], minlength=len(pairs.file))
        return cls(
            features=np.zeros(len(FEATURES), np.float32),
            counts=np.column_stack(counts).astype(np.float64),
            updated=np.full(files, now),
            own=Rows(pairs.first, pairs.file, own.astype(np.float64)),
            pair_of=pairs.of_request,
            near=Neighbourhood.of(context, 1.0),
            deadline=float(context.learning.deadline),
            typical_size=market.typical_size,
        )


@inlined
def note_request(state: State, observer: Observer, f: int, r: int) -> None:
    """Count a request, by anyone."""
    for memory in range(len(_HALF_LIVES)):
        observer.counts[f, memory] = faded_count(state, observer, f, memory) + 1
    observer.updated[f] = state.clock[0].now
    pair = observer.pair_of[state.clock[0].first_request + r]
    if pair >= 0:
        observer.own.value[pair] += 1


@loop
def faded_count(state: State, observer: Observer, f: int, memory: int) -> float:
    """Return the requests for f, each halved for every hour since, or for memory 1 every day."""
    age = state.clock[0].now - observer.updated[f]
    return float(observer.counts[f, memory] * np.exp2(-age / _HALF_LIVES[memory]))


@loop
def observe(state: State, observer: Observer, kind: int, j: int, files: Ints, r: int) -> None:
    """Write the features of a decision on device j.

    Args:
        files: The one that it is about, and then the victims, each −1 if there is none.
        r: The request that is waiting, or −1.
    """
    features, device, now = observer.features, state.devices[j], state.clock[0].now
    for place in range(len(features)):
        features[place] = 1.0 if place == kind else 0.0
    contacts, waiting, link = 0, 0, device.link
    while link >= 0:
        contacts += 1
        if oldest_waiting(state, state.links[link].partner, files[0]) >= 0:
            waiting += 1
        link = state.links[link].next
    met = observer.near.members[1 : met_since(state, observer.near, j, now - observer.deadline)]

    ours = features[_FIRST_OF_DEVICE:]
    ours[0] = max(device.bought - device.used, 0.0) / max(device.bought, 1.0)
    ours[1], ours[2], ours[3] = _scaled(contacts), _scaled(len(met)), _scaled(waiting)
    if r >= 0:
        request = state.requests[r]
        ours[4] = (request.due - now) / (request.due - request.time)
        ours[5] = 1.0 if request.sender >= 0 else 0.0
    for place in range(len(files)):
        if files[place] >= 0:
            part = features[_FIRST_OF_FILE + place * _PER_FILE :]
            _describe(state, observer, j, files[place], met, part)


@inlined
def _describe(state: State, observer: Observer, j: int, f: int, met: Ints, part: Any) -> None:
    in_contact, link = 0, state.devices[j].link
    while link >= 0:
        if holds(state, state.links[link].partner, f):
            in_contact += 1
        link = state.links[link].next
    recently_met = 0
    for other in met:
        if holds(state, other, f):
            recently_met += 1
    part[0] = _scaled(state.sizes[f] / observer.typical_size)
    part[1] = _scaled(faded_count(state, observer, f, 0))
    part[2] = _scaled(faded_count(state, observer, f, 1))
    part[3] = _scaled(entry(observer.own, j, f))
    part[4] = _scaled(state.holders[f])
    part[5], part[6] = _scaled(in_contact), _scaled(recently_met)


@inlined
def _scaled(amount: float) -> float:
    return 1 - 1 / (1 + math.log1p(amount))

"""`votes`: each request credits every device in R whose copy would be the only one there. Credits
fade, and a device holds its best files, as far as its downloads and those it meets can supply them.

In the style of PSEPHOS: Ioannidis, Massoulié and Chaintreau, "Distributed Caching over
Heterogeneous Mobile Networks", 2010.

A slot's rank is its file's credit. Votes grow with time, in place of credits fading.
"""

from dataclasses import dataclass, replace

import numpy as np

from d2dcache.live.core.caches import can_fit, find, has_room, holds, lowest_ranked, used_slots
from d2dcache.live.core.moves import drop
from d2dcache.live.core.notices import CONTACT, DELIVERY, STOP
from d2dcache.live.core.state import Core
from d2dcache.live.params import Axis
from d2dcache.live.policies.rival import (
    NOBODY,
    Neighbourhood,
    Rival,
    admit,
    can_copy,
    next_step,
    reach_of,
    sole_holder,
)
from d2dcache.live.policies.waiting.patience import Patience
from d2dcache.live.world.engine import Driver, Engine, PeriodSetup
from d2dcache.live.world.feed import Feed
from d2dcache.live.world.past import Past
from d2dcache.live.world.workload import Copies
from d2dcache.runtime.compilation import inlined, loop
from d2dcache.runtime.records import padded
from d2dcache.runtime.structs import Struct
from d2dcache.support.arrays import Floats, Ints
from d2dcache.support.units import HOUR

_MOST_DOUBLINGS = 900.0  # Of a vote within a period, so that no sum overflows.
_CANDIDATES = 128  # For how many files that it lacks a device keeps a credit. More take longer.


@dataclass(frozen=True, eq=False)
class _Tally(Struct):
    """The credits of files that are not held.

    Attributes:
        files, credits: Devices × candidates.
        epoch, half_life: A vote weighs 1 at that time, and doubles in so many seconds.
    """

    files: Ints
    credits: Floats
    epoch: float
    half_life: float


class Votes(Rival):
    """The driver. It remembers the tally."""

    def start(self, core: Core, past: Past) -> None:
        """Each file that is held has one vote, from its device's last request for it."""
        half_life, (devices, slots) = self.settings["half_life"] * HOUR, used_slots(core)
        asked = past.last_asked(Copies(devices, core.files[slots]))
        core.ranks[slots] = np.exp2((asked - past.now) / half_life)
        shape = 0, _CANDIDATES
        self._tally = _Tally(np.zeros(shape, np.int32), np.zeros(shape), past.now, half_life)

    def open(self, engine: Engine, setup: PeriodSetup, previous: Driver | None) -> None:
        super().open(engine, setup, previous)
        tally = previous._tally if isinstance(previous, Votes) else self._tally
        now = engine.now
        faded = np.exp2(-min((now - tally.epoch) / tally.half_life, _MOST_DOUBLINGS))
        engine.core.ranks[used_slots(engine.core)[1]] *= faded
        half_life = self.settings["half_life"] * HOUR
        self._tally = _Tally(tally.files, faded * tally.credits, now, half_life)

    def fit(self, core: Core) -> None:
        tally, devices = self._tally, len(core.devices)
        files, credits = padded(tally.files, devices, -1), padded(tally.credits, devices)
        self._tally = replace(tally, files=files, credits=credits)

    def run(self, core: Core, feed: Feed) -> None:
        near = Neighbourhood.of(core, self.settings["lookback"])
        _run(core, feed, self.patience, near, self._tally, float(self.settings["threshold"]))


POLICY = Votes.tunable(
    # The votes by which a copy must beat what it replaces, to be worth its upload.
    threshold=Axis((0.03, 0.1, 0.25, 0.5, 1.0, 2.0, 4.0, 16.0, np.inf), 0.5),
    # Of a credit, in hours. A longer one is steadier, and slower to follow new files.
    half_life=Axis((0.5, 1.5, 4.0, 12.0, 36.0, 108.0, 324.0), 12.0),
    # Of R, in deadlines. A longer one gives more votes, for fewer copies of a file.
    lookback=Axis((0.0, 0.25, 1.0, 4.0, 12.0, 36.0), 1.0),
)


@loop
def _run(
    core: Core, feed: Feed, patience: Patience, near: Neighbourhood, tally: _Tally, threshold: float
) -> None:
    while True:
        kind, j, f, peer, r = next_step(core, feed, patience)
        if kind == STOP:
            return
        doublings = (core.status[0].now - tally.epoch) / tally.half_life
        vote = np.exp2(min(doublings, _MOST_DOUBLINGS))
        if kind == DELIVERY:
            _vote(core, tally, near.members[: reach_of(core, near, r)], f, vote)
            if can_fit(core, j, f) and not holds(core, j, f):
                _take_if_better(core, tally, j, f, -1, 0.0)
        elif kind == CONTACT and threshold < np.inf:
            _copy_the_best(core, tally, j, peer, threshold * vote)
            _copy_the_best(core, tally, peer, j, threshold * vote)


@inlined
def _vote(core: Core, tally: _Tally, reach: Ints, f: int, vote: float) -> None:
    holder = sole_holder(core, reach, f)
    if holder >= 0:
        core.ranks[find(core, holder, f)] += vote
    elif holder == NOBODY:
        for j in reach:
            _credit(tally, j, f, vote)


@loop
def _credit(tally: _Tally, j: int, f: int, amount: float) -> None:
    """Add to a candidate's credit. A new one takes the place of the weakest, if it beats that."""
    files, credits, weakest = tally.files[j], tally.credits[j], 0
    for place in range(len(files)):
        if files[place] == f:
            credits[place] += amount
            return
        if credits[place] < credits[weakest]:
            weakest = place
    if amount > credits[weakest]:
        files[weakest], credits[weakest] = f, amount


@loop
def _copy_the_best(core: Core, tally: _Tally, j: int, source: int, margin: float) -> None:
    """Copy the source's files to device j, by falling credit, for as long as they are better."""
    while True:
        best, most = -1, margin
        for place in range(tally.files.shape[1]):
            f, credit = tally.files[j, place], tally.credits[j, place]
            if credit > most and holds(core, source, f) and can_copy(core, j, f, source):
                best, most = f, credit
        if best < 0 or not _take_if_better(core, tally, j, best, source, margin):
            return


@loop
def _take_if_better(core: Core, tally: _Tally, j: int, f: int, source: int, margin: float) -> bool:
    """Let f replace the files that it beats by a margin. Return whether it has a slot then."""
    credit = 0.0
    for place in range(tally.files.shape[1]):
        if tally.files[j, place] == f:
            credit, tally.credits[j, place] = tally.credits[j, place], 0.0
    while not has_room(core, j, f):
        lowest = lowest_ranked(core, j)
        if lowest < 0 or core.ranks[lowest] + margin >= credit:
            break
        _credit(tally, j, core.files[lowest], core.ranks[lowest])
        drop(core, j, core.files[lowest])
    slot = admit(core, j, f, source)
    if slot >= 0:
        core.ranks[slot] = credit
    else:
        _credit(tally, j, f, credit)
    return slot >= 0

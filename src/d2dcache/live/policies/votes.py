"""`votes`: each request credits every device in R whose copy would be the only one there. Credits
fade, and a device holds its best files, as far as its downloads and those it meets can supply them.

In the style of PSEPHOS: Ioannidis, Massoulié and Chaintreau, "Distributed Caching over
Heterogeneous Mobile Networks", 2010.

A slot's rank is its file's credit. Votes grow with time, in place of credits fading.
"""

from dataclasses import dataclass

import numpy as np

from d2dcache.live.engine.caches import find, has_room, holds, lowest_ranked
from d2dcache.live.engine.moves import drop
from d2dcache.live.engine.notices import CONTACT, DELIVERY, STOP
from d2dcache.live.engine.state import State
from d2dcache.live.params import Axis
from d2dcache.live.policies.rival import (
    NOBODY,
    Neighbourhood,
    Rival,
    admit,
    can_copy,
    can_fit,
    next_step,
    reach_of,
    sole_holder,
)
from d2dcache.live.waiting.patience import Patience
from d2dcache.runtime.compilation import inlined, loop
from d2dcache.runtime.structs import Struct
from d2dcache.support.arrays import Floats, Ints
from d2dcache.support.units import HOUR

_MOST_DOUBLINGS = 900.0  # Of a vote within a period, so that no sum overflows.


@dataclass(frozen=True)
class _VotesParams:
    """What is tuned, beside storage and giving up, and one limit.

    Attributes:
        threshold: The votes by which a copy must beat what it replaces, to be worth its upload.
        half_life: Of a credit, in hours. A longer one is steadier, and slower to follow new files.
        lookback: Of R, in deadlines. A longer one gives more votes, for fewer copies of a file.
        candidates: For how many files that it lacks a device keeps a credit. More take longer.
    """

    threshold: Axis = Axis((0.03, 0.1, 0.25, 0.5, 1.0, 2.0, 4.0, 16.0, float("inf")), 0.5)
    half_life: Axis = Axis((0.5, 1.5, 4.0, 12.0, 36.0, 108.0, 324.0), 12.0)
    lookback: Axis = Axis((0.0, 0.25, 1.0, 4.0, 12.0, 36.0), 1.0)
    candidates: int = 128


_PARAMS = _VotesParams()


@dataclass(frozen=True, eq=False)
class _Tally(Struct):
    """The credits of files that are not held.

    Attributes:
        files, credits: Devices × candidates.
        fading: The time at which a vote weighs 1, and the half-life in seconds.
    """

    files: Ints
    credits: Floats
    fading: Floats


class Votes(Rival):
    """The driver. It remembers the tally."""

    def start(self, state: State) -> _Tally:
        now, half_life = state.clock["now"][0], self.settings["half_life"] * HOUR
        asked = self.context.workload.time[state.ranks.astype(np.int64)]
        state.ranks[:] = np.exp2(np.minimum(asked - now, 0.0) / half_life)
        shape = len(state.devices), _PARAMS.candidates
        return _Tally(np.full(shape, -1, np.int32), np.zeros(shape), np.array([now, half_life]))

    def open(self, state: State) -> None:
        super().open(state)
        tally, now = self.memory, state.clock["now"][0]
        epoch, half_life = tally.fading
        faded = np.exp2(-min((now - epoch) / half_life, _MOST_DOUBLINGS))
        tally.credits[:] *= faded
        state.ranks[:] *= faded
        tally.fading[:] = now, self.settings["half_life"] * HOUR

    def run(self, state: State) -> None:
        near = Neighbourhood.of(self.context, self.settings["lookback"])
        _run(state, self.patience, near, self.memory, float(self.settings["threshold"]))


POLICY = Votes.tunable(
    threshold=_PARAMS.threshold, half_life=_PARAMS.half_life, lookback=_PARAMS.lookback
)


@loop
def _run(
    state: State, patience: Patience, near: Neighbourhood, tally: _Tally, threshold: float
) -> None:
    while True:
        kind, j, f, peer, r = next_step(state, patience)
        if kind == STOP:
            return
        doublings = (state.clock[0].now - tally.fading[0]) / tally.fading[1]
        vote = np.exp2(min(doublings, _MOST_DOUBLINGS))
        if kind == DELIVERY:
            _vote(state, tally, near.members[: reach_of(state, near, r)], f, vote)
            if can_fit(state, j, f) and not holds(state, j, f):
                _take_if_better(state, tally, j, f, -1, 0.0)
        elif kind == CONTACT and threshold < np.inf:
            _copy_the_best(state, tally, j, peer, threshold * vote)
            _copy_the_best(state, tally, peer, j, threshold * vote)


@inlined
def _vote(state: State, tally: _Tally, reach: Ints, f: int, vote: float) -> None:
    holder = sole_holder(state, reach, f)
    if holder >= 0:
        state.ranks[find(state, holder, f)] += vote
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
def _copy_the_best(state: State, tally: _Tally, j: int, source: int, margin: float) -> None:
    """Copy the source's files to device j, by falling credit, for as long as they are better."""
    while True:
        best, most = -1, margin
        for place in range(tally.files.shape[1]):
            f, credit = tally.files[j, place], tally.credits[j, place]
            if credit > most and holds(state, source, f) and can_copy(state, j, f, source):
                best, most = f, credit
        if best < 0 or not _take_if_better(state, tally, j, best, source, margin):
            return


@loop
def _take_if_better(
    state: State, tally: _Tally, j: int, f: int, source: int, margin: float
) -> bool:
    """Let f replace the files that it beats by a margin. Return whether it has a slot then."""
    credit = 0.0
    for place in range(tally.files.shape[1]):
        if tally.files[j, place] == f:
            credit, tally.credits[j, place] = tally.credits[j, place], 0.0
    while not has_room(state, j, f):
        lowest = lowest_ranked(state, j)
        if lowest < 0 or state.ranks[lowest] + margin >= credit:
            break
        _credit(tally, j, state.files[lowest], state.ranks[lowest])
        drop(state, j, state.files[lowest])
    slot = admit(state, j, f, source)
    if slot >= 0:
        state.ranks[slot] = credit
    else:
        _credit(tally, j, f, credit)
    return slot >= 0

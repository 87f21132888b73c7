"""`qlru`: LRU in which a request refreshes a file only at its sole holder in R. If R has no holder,
the requester keeps the file with the chance q. So neighbours come to hold different files.

In the style of the lazy qLRU of Leonardi and Neglia, "Implicit Coordination of Caches in Small Cell
Networks under Unknown Popularity Profiles", 2018.
"""

from dataclasses import dataclass

import numpy as np

from d2dcache.live.engine.caches import find, touch
from d2dcache.live.engine.notices import DELIVERY, STOP
from d2dcache.live.engine.state import State
from d2dcache.live.params import Axis
from d2dcache.live.policies.rival import (
    NOBODY,
    Neighbourhood,
    Rival,
    admit,
    evict_lowest,
    next_step,
    reach_of,
    sole_holder,
)
from d2dcache.live.waiting.patience import Patience
from d2dcache.runtime.compilation import loop
from d2dcache.support.arrays import Floats


@dataclass(frozen=True)
class _QlruParams:
    """What is tuned, beside storage and giving up.

    Attributes:
        q: A lower chance keeps out rare files, but is slower to follow new ones.
        lookback: Of R, in deadlines. A longer one makes fewer copies of a file.
    """

    q: Axis = Axis((0.03, 0.1, 0.25, 0.5, 1.0), 1.0)
    lookback: Axis = Axis((0.0, 0.25, 1.0), 0.25)


class Qlru(Rival):
    """The driver. It remembers a uniform draw for each request."""

    def start(self, state: State) -> Floats:
        return np.random.default_rng(0).random(len(state.requests))

    def run(self, state: State) -> None:
        near = Neighbourhood.of(self.context, self.settings["lookback"])
        _run(state, self.patience, near, self.memory, float(self.settings["q"]))


POLICY = Qlru.tunable(q=_QlruParams().q, lookback=_QlruParams().lookback)


@loop
def _run(state: State, patience: Patience, near: Neighbourhood, draws: Floats, q: float) -> None:
    while True:
        kind, j, f, _, r = next_step(state, patience)
        if kind == STOP:
            return
        if kind != DELIVERY:
            continue
        holder = sole_holder(state, near.members[: reach_of(state, near, r)], f)
        if holder >= 0:
            touch(state, find(state, holder, f))
        elif holder == NOBODY and draws[r] < q:
            evict_lowest(state, j, f)
            admit(state, j, f, -1)

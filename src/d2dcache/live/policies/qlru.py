"""`qlru`: LRU in which a request refreshes a file only at its sole holder in R. If R has no holder,
the requester keeps the file with the chance q. So neighbours come to hold different files.

In the style of the lazy qLRU of Leonardi and Neglia, "Implicit Coordination of Caches in Small Cell
Networks under Unknown Popularity Profiles", 2018.
"""

from d2dcache.live.core.caches import find, touch
from d2dcache.live.core.notices import DELIVERY, STOP
from d2dcache.live.core.state import Core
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
from d2dcache.live.policies.waiting.patience import Patience
from d2dcache.live.world.feed import Feed
from d2dcache.runtime.compilation import loop

# Its multiples spread evenly over 0 to 1, so they give each request a draw that needs no memory.
_GOLDEN_RATIO = (5**0.5 - 1) / 2


class Qlru(Rival):
    """The driver. It remembers nothing."""

    def run(self, core: Core, feed: Feed) -> None:
        near = Neighbourhood.of(core, self.settings["lookback"])
        _run(core, feed, self.patience, near, float(self.settings["q"]))


POLICY = Qlru.tunable(
    # A lower chance keeps out rare files, but is slower to follow new ones.
    q=Axis((0.03, 0.1, 0.25, 0.5, 1.0), 1.0),
    # Of R, in deadlines. A longer one makes fewer copies of a file.
    lookback=Axis((0.0, 0.25, 1.0), 0.25),
)


@loop
def _run(core: Core, feed: Feed, patience: Patience, near: Neighbourhood, q: float) -> None:
    while True:
        kind, j, f, _, r = next_step(core, feed, patience)
        if kind == STOP:
            return
        if kind != DELIVERY:
            continue
        holder = sole_holder(core, near.members[: reach_of(core, near, r)], f)
        if holder >= 0:
            touch(core, find(core, holder, f))
        elif holder == NOBODY and core.requests[r].number * _GOLDEN_RATIO % 1 < q:
            evict_lowest(core, j, f)
            admit(core, j, f, -1)

"""Keeping downloads: each device evicts what it has used least recently, or least often.

With a price on waiting, `lru` and `lfu` give up by the rule in `patience`. Under `alone`, phones
keep their latest downloads, but nothing goes by D2D and nobody waits.
"""

from functools import partial

import numpy as np

from d2dcache.live.context import Context, Tunable
from d2dcache.live.engine.caches import find, has_room, lowest_ranked, touch
from d2dcache.live.engine.events import next_event
from d2dcache.live.engine.moves import drop, give_up, take
from d2dcache.live.engine.notices import DELIVERY, REQUEST, STOP, WAKE
from d2dcache.live.engine.state import KEEP, WAITING, State
from d2dcache.live.engine.workload import Workload
from d2dcache.live.params import TUNING, Axis
from d2dcache.live.params import WAITING as WAITING_PARAMS
from d2dcache.live.storage import common_storage
from d2dcache.live.waiting.patience import Patience, holders_rate, wait_or_give_up
from d2dcache.runtime.compilation import loop
from d2dcache.support.arrays import Floats, Ints

_PER_USE = 2.0**32  # In a rank, one more use outweighs any recency.


class Keeping:
    """LRU or, `by_frequency`, LFU. If it `is_alone`, no device may send.

    Args:
        patience: Without it, requests wait to their deadlines.
    """

    def __init__(
        self,
        workload: Workload,
        storage: Floats,
        patience: Patience | None = None,
        by_frequency: bool = False,
        is_alone: bool = False,
    ) -> None:
        self.storage, self._workload, self._is_alone = storage, workload, is_alone
        self._patience = patience or Patience.fixed(np.inf if is_alone else 0.0)
        self._per_use = _PER_USE if by_frequency else 0.0

    def open(self, state: State) -> None:
        pairs, clock = self._workload.pairs, state.clock
        earlier = self._workload.ours_before(clock["now"][0])
        self._uses = np.bincount(pairs.of_request[earlier], minlength=len(pairs.file))
        if self._is_alone:
            clock["sendable"] = 0.0
        asked, ranks = np.zeros(0, np.int64), np.zeros(0)
        if clock["period"] == 0:
            latest = np.zeros(len(pairs.file))
            latest[pairs.of_request[earlier]] = earlier
            clock["ticks"] = clock["first_request"]
            asked = np.flatnonzero(self._uses)
            ranks = self._per_use * self._uses[asked] + latest[asked]
        best_first = np.argsort(-ranks)
        asked, ranks = asked[best_first], ranks[best_first]
        fit_caches(
            state, pairs.device[asked], pairs.file[asked], ranks, np.zeros(len(self.storage))
        )

    def run(self, state: State) -> None:
        _run(state, self._patience, self._workload.pairs.of_request, self._uses, self._per_use)


def plain_axes(context: Context) -> dict[str, Axis]:
    """Return the settings that all plain policies have. Without a price, they wait to the end."""
    if not context.workload.wait_price:
        return {"storage": TUNING.storage}
    return {"impatience": WAITING_PARAMS.impatience, "storage": TUNING.storage}


def _driver(context: Context, storage: float, impatience: float = 0.0, **kind: bool) -> Keeping:
    patience = context.patience(impatience) if impatience else None
    return Keeping(context.workload, common_storage(context.problem, storage), patience, **kind)


LRU = Tunable(_driver, plain_axes)
LFU = Tunable(partial(_driver, by_frequency=True), plain_axes)
ALONE = Tunable(partial(_driver, is_alone=True), lambda _: {"storage": TUNING.storage})


@loop
def fit_caches(state: State, devices: Ints, files: Ints, ranks: Floats, wanted: Floats) -> None:
    """Shrink caches to their storage. Then keep these files, down to the first that does not fit.

    Args:
        wanted: Zeros, one for each device.
    """
    for j in range(len(state.devices)):
        while state.devices[j].used > state.devices[j].bought:
            drop(state, j, state.files[lowest_ranked(state, j)])
    for place in range(len(files)):
        j, f = devices[place], files[place]
        if state.sizes[f] <= state.devices[j].bought:
            wanted[j] += state.sizes[f]
            if wanted[j] <= state.devices[j].bought:
                take(state, KEEP, j, f)
                state.ranks[find(state, j, f)] = ranks[place]


@loop
def review(state: State, patience: Patience, kind: int, r: int) -> None:
    """At a REQUEST or WAKE, let a request that is waiting go on or give up."""
    if not patience.impatience or kind not in (REQUEST, WAKE):
        return
    if state.requests[r].outcome != WAITING:
        return
    if patience.impatience == np.inf:
        give_up(state, r)
    else:
        wait_or_give_up(state, patience, r, holders_rate(state, patience, r), 0.0)


@loop
def _run(state: State, patience: Patience, pair_of: Ints, uses: Ints, per_use: float) -> None:
    while True:
        kind, j, f, peer, r = next_event(state)
        if kind == STOP:
            return
        review(state, patience, kind, r)
        if j < 0 or kind not in (REQUEST, DELIVERY):
            continue
        for_uses = 0.0
        if per_use:
            pair = pair_of[state.clock[0].first_request + r]
            if kind == REQUEST:
                uses[pair] += 1
            for_uses = per_use * uses[pair]
        if kind == DELIVERY or peer == j:
            _use(state, j, f, for_uses)


@loop
def _use(state: State, j: int, f: int, for_uses: float) -> None:
    """Rank a file that its user has just had, and keep it unless all that is held outranks it."""
    slot = find(state, j, f)
    if slot < 0:
        if state.sizes[f] > state.devices[j].bought:
            return
        while not has_room(state, j, f):
            lowest = lowest_ranked(state, j)
            if for_uses and state.ranks[lowest] > for_uses + state.clock[0].ticks:
                return
            drop(state, j, state.files[lowest])
        take(state, KEEP, j, f)
        slot = find(state, j, f)
    touch(state, slot)
    state.ranks[slot] += for_uses

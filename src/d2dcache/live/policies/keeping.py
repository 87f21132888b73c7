"""Keeping downloads: each device evicts what it has used least recently, or least often.

With a price on waiting, `lru` and `lfu` give up by the rule in `patience`. Under `alone`, phones
keep their latest downloads, but nothing goes by D2D and nobody waits.
"""

from functools import partial

import numpy as np

from d2dcache.live.core.caches import can_fit, find, has_room, lowest_ranked, touch
from d2dcache.live.core.lists import Lists
from d2dcache.live.core.moves import DONE, drop, give_up, take
from d2dcache.live.core.notices import DELIVERY, REQUEST, STOP, WAKE
from d2dcache.live.core.state import KEEP, WAITING, Core
from d2dcache.live.params import Axis
from d2dcache.live.policies.asked import add_weight, weight_of
from d2dcache.live.policies.context import Context, Tunable
from d2dcache.live.policies.storage import common_storage
from d2dcache.live.policies.waiting.patience import Patience, holders_rate, wait_or_give_up
from d2dcache.live.policies.waiting.prices import prices_vary
from d2dcache.live.world.engine import Driver, Engine, PeriodSetup
from d2dcache.live.world.feed import Feed, next_event
from d2dcache.runtime.compilation import loop
from d2dcache.support.arrays import Bools, Floats, Ints

_PER_USE = 2.0**32  # In a rank, one more use outweighs any recency.
_TO_THE_DEADLINE, _NO_USES = Patience(0.0), Lists.empty(1)


class Keeping(Driver):
    """LRU or, `by_frequency`, LFU. If it `is_alone`, no device may send.

    Args:
        patience: Without it, requests wait to their deadlines, or not at all if it is alone.
    """

    def __init__(
        self,
        storage: Floats,
        patience: Patience | None = None,
        by_frequency: bool = False,
        is_alone: bool = False,
    ) -> None:
        self.storage, self.sends = storage, not is_alone
        self._patience = patience or Patience(np.inf if is_alone else 0.0)
        self._per_use = _PER_USE if by_frequency else 0.0

    def open(self, engine: Engine, setup: PeriodSetup, previous: Driver | None) -> None:
        past = setup.past
        if self._patience.horizon:
            engine.recall_meetings(past, self._patience.horizon)
        self._uses = past.pairs.as_lists(past.pairs.requests) if self._per_use else Lists.empty(1)
        fit_caches(engine, setup, self._per_use)

    def fit(self, core: Core) -> None:
        self._uses = self._uses.with_room(len(core.devices))

    def run(self, core: Core, feed: Feed) -> None:
        _run(core, feed, self._patience, self._uses, self._per_use, True)


def let_time_pass(core: Core, feed: Feed) -> None:
    """Run with no move at all. This is the loop of `lru`, which saves compiling another."""
    _run(core, feed, _TO_THE_DEADLINE, _NO_USES, 0.0, False)


def plain_axes(context: Context) -> dict[str, Axis]:
    """Return the settings that all plain policies have. Without a price, they wait to the end."""
    if not context.given_wait_price:
        return _storage_axis(context)
    return {"impatience": context.params.waiting.impatience} | _storage_axis(context)


def _storage_axis(context: Context) -> dict[str, Axis]:
    return {"storage": context.storage_axis}


def _driver(context: Context, storage: float, impatience: float = 0.0, **kind: bool) -> Keeping:
    patience = context.patience(impatience) if impatience else None
    return Keeping(common_storage(context.problem, storage), patience, **kind)


def _lfu_without_d2d(context: Context, storage: float) -> Keeping:
    """Its requests wait only for a cheaper network."""
    bought, patience = common_storage(context.problem, storage), context.patience(None)
    return Keeping(bought, patience, by_frequency=True, is_alone=True)


LRU = Tunable(_driver, plain_axes)
LFU = Tunable(partial(_driver, by_frequency=True), plain_axes)
ALONE = Tunable(partial(_driver, is_alone=True), _storage_axis)
LFU_WITHOUT_D2D = Tunable(_lfu_without_d2d, _storage_axis)


def fit_caches(engine: Engine, setup: PeriodSetup, per_use: float = 0.0) -> None:
    """Shrink caches to their storage or, as a simulation opens, fill them as LRU or LFU would have.

    Copies that are in force then take any room that is left.
    """
    devices, files, ranks = np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0)
    if setup.in_force is not None:
        pairs, in_force = setup.past.pairs, setup.in_force
        engine.core.status["ticks"] = len(setup.past.events.time)
        ranks = per_use * pairs.requests + pairs.latest
        best_first = np.argsort(-ranks)
        devices = np.append(pairs.device[best_first], in_force.device)
        files = np.append(pairs.file[best_first], in_force.file)
        ranks = np.append(ranks[best_first], np.zeros(len(in_force.file)))
    engine.make_room(copies=np.bincount(devices, minlength=len(engine.core.devices)))
    _fit(engine.core, devices, files, ranks, np.zeros(len(engine.core.devices), np.bool_))


@loop
def _fit(core: Core, devices: Ints, files: Ints, ranks: Floats, is_full: Bools) -> None:
    """Shrink caches. Then keep these files, on each device down to the first that does not fit."""
    for j in range(len(core.devices)):
        while core.devices[j].used > core.devices[j].bought:
            drop(core, j, core.files[lowest_ranked(core, j)])
    for place in range(len(files)):
        j, f = devices[place], files[place]
        if is_full[j] or not can_fit(core, j, f) or find(core, j, f) >= 0:
            continue
        if take(core, KEEP, j, f) == DONE:
            core.ranks[find(core, j, f)] = ranks[place]
        else:
            is_full[j] = True


@loop
def review(core: Core, patience: Patience, kind: int, r: int) -> None:
    """At a REQUEST or WAKE, let a request that is waiting go on or give up."""
    if not patience.impatience or kind not in (REQUEST, WAKE):
        return
    if r < 0 or core.requests[r].outcome != WAITING:
        return
    if patience.impatience < np.inf:
        wait_or_give_up(core, patience, r, holders_rate(core, patience, r, None))
    elif prices_vary(patience.forecast):
        wait_or_give_up(core, patience, r, 0.0)
    else:
        give_up(core, r)


@loop
def _run(
    core: Core, feed: Feed, patience: Patience, uses: Lists, per_use: float, keeps: bool
) -> None:
    while True:
        kind, j, f, peer, r = next_event(core, feed)
        if kind == STOP:
            return
        review(core, patience, kind, r)
        if not keeps or j < 0 or kind not in (REQUEST, DELIVERY):
            continue
        if per_use and kind == REQUEST:
            add_weight(core, uses, j, f, 1.0)
        if kind == DELIVERY or peer == j:
            _use(core, j, f, per_use * weight_of(uses, j, f) if per_use else 0.0)


@loop
def _use(core: Core, j: int, f: int, for_uses: float) -> None:
    """Rank a file that its user has just had, and keep it unless all that is held outranks it."""
    slot = find(core, j, f)
    if slot < 0:
        if not can_fit(core, j, f):
            return
        while not has_room(core, j, f):
            lowest = lowest_ranked(core, j)
            if for_uses and core.ranks[lowest] > for_uses + core.status[0].ticks:
                return
            drop(core, j, core.files[lowest])
        take(core, KEEP, j, f)
        slot = find(core, j, f)
    touch(core, slot)
    core.ranks[slot] += for_uses

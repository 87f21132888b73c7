"""`live`: keep, copy, push and prefetch by what a copy is worth, relay toward those who wait, and
give up where waiting does not pay. `solo` is the same with D2D off. Their parts are in `value`.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from d2dcache.learning.habits import Habit
from d2dcache.live.core.caches import find, touch
from d2dcache.live.core.growth import SPARE_SLOTS
from d2dcache.live.core.links import links_of
from d2dcache.live.core.lists import cells_of
from d2dcache.live.core.networks import price_of
from d2dcache.live.core.notices import CONTACT, DELIVERY, LOSS, REQUEST, STOP, SWITCH, WAKE
from d2dcache.live.core.state import PREFETCH, WAITING, Core
from d2dcache.live.params import Axis
from d2dcache.live.policies.context import Context, Tunable
from d2dcache.live.policies.keeping import ALONE, LFU, LFU_WITHOUT_D2D, LRU
from d2dcache.live.policies.storage import storage_by_influence
from d2dcache.live.policies.value.choosing import (
    appraise_slot,
    copy_from,
    download_the_best,
    keep,
    open_period,
)
from d2dcache.live.policies.value.memory import Costs, LiveMemory, Relays
from d2dcache.live.policies.value.popularity import OnlinePopularity, age_all, count_request
from d2dcache.live.policies.value.relaying import look_out, relay_at_once, review
from d2dcache.live.policies.value.worth import (
    Beliefs,
    add_row,
    count_own_request,
    expose,
    tabulate,
)
from d2dcache.live.policies.waiting.patience import wait_or_give_up
from d2dcache.live.world.engine import Driver, Engine, PeriodSetup
from d2dcache.live.world.feed import Feed, next_event
from d2dcache.live.world.past import Past
from d2dcache.runtime.compilation import inlined, loop
from d2dcache.runtime.records import padded
from d2dcache.runtime.rows import Rows
from d2dcache.support.arrays import Ints, from_entries
from d2dcache.support.units import DAY


class Live(Driver):
    """The driver, with a value for each of its axes. With no `tries`, it is `solo`."""

    def __init__(
        self,
        context: Context,
        storage: float,
        lookahead: float,
        payback: float = 0.0,
        impatience: float | None = None,
        tries: float = 0.0,
        prefetch_payback: float = 1.0,
        thrift: float = 0.0,
    ) -> None:
        self.sends = tries > 0
        self._audiences, self._params = context.audiences(tries), context.params.live
        self.storage = storage_by_influence(context.problem, self._audiences, storage)
        self._context, self._patience = context, context.patience(impatience)
        self._lookahead = lookahead * DAY
        market = context.problem.market
        self._costs = Costs(
            upload=market.upload_price / market.cellular_price if self.sends else np.inf,
            push=context.problem.fill_price / market.cellular_price,
            payback=float(payback),
            prefetch_payback=float(prefetch_payback),
            thrift=float(thrift),
        )

    def open(self, engine: Engine, setup: PeriodSetup, previous: Driver | None) -> None:
        if self.sends:
            engine.recall_meetings(setup.past, self._patience.horizon)
        engine.core.request_memory[:] = 0
        self._memory = self._recall(setup.past)
        at_hand = _at_hand(engine.core, setup)
        self._prepare_downloads(engine, np.diff(at_hand.first))
        self._tabulate(engine.core)
        open_period(engine.core, self._memory, at_hand)
        self._has_own_wifi = bool(setup.past.events.networks.wifi.device.size)
        self._plan_refill(engine.now)

    def ring(self, engine: Engine) -> None:
        """Refill the caches of devices that are about to pay more, or may do so at any time."""
        engine.make_room()
        self._prepare_downloads(engine, 0)
        _refill(engine.core, self._memory, engine.now == self._before_rise)
        self._plan_refill(engine.now)

    def _plan_refill(self, now: float) -> None:
        lead = self._params.refill_lead
        self.next_timer = self._before_rise = self._patience.forecast.next_rise(now + lead) - lead
        if self._has_own_wifi:
            self.next_timer = min(self._before_rise, now + self._params.refill_interval)

    def _prepare_downloads(self, engine: Engine, at_hand: Ints | int) -> None:
        """List the most wanted files, and make room for those, a device's own and so many more."""
        most_wanted = self._ranked()[: self._worth_downloading()].astype(np.int32)
        own = padded(self._memory.beliefs.history.spans["count"], len(engine.core.devices))
        engine.make_room(copies=at_hand + own + len(most_wanted))
        self._memory = replace(self._memory, most_wanted=most_wanted).fitted(engine.core)

    def fit(self, core: Core) -> None:
        self._memory = self._memory.fitted(core)

    def run(self, core: Core, feed: Feed) -> None:
        needs_new_table = _run(core, feed, self._memory)
        if needs_new_table:
            self._tabulate(core)

    def _recall(self, past: Past) -> LiveMemory:
        """Return what the past says. It must still be `fitted` to the core."""
        params, from_log = self._params, self._context.from_log
        habit = Habit() if from_log is None else from_log.habit
        table_cells = params.table_cells if self.sends else 0
        return LiveMemory(
            popularity=self._popularity(past),
            beliefs=Beliefs.of(past, self._audiences, habit, table_cells),
            patience=self._patience,
            relays=Relays.of(params),
            costs=self._costs,
            params=params.kernel,
            looks=max(params.looks // len(self.storage), params.least_looks),
            update_interval=self._lookahead / params.updates,
            last_update=np.zeros(1, np.int64),
            copies=None,
            offered=np.zeros(0, np.int64),
            worth=np.zeros(0),
            most_wanted=np.zeros(0, np.int32),
        )

    def _popularity(self, past: Past) -> OnlinePopularity:
        """Real requests are followed as they come. Drawn ones have the market's own shares."""
        context = self._context
        if context.from_log is not None:
            trend = context.learning.trend(self._lookahead)
            return OnlinePopularity.of(past, trend, self._lookahead)
        market, shares = context.problem.market, np.zeros(len(past.events.files))
        asked = market.file_bytes / market.catalog.sizes / market.devices.requests_per_day.sum()
        shares[past.events.numbers(market.catalog.names)] = asked
        return OnlinePopularity.steady(shares)

    def _worth_downloading(self) -> int:
        """Return how many of the most wanted files are offered: a few caches' worth."""
        beliefs = self._memory.beliefs
        fit = self.storage.max() / self._context.problem.market.typical_size
        reach = beliefs.influence.sum() / max(beliefs.crowd_rates.sum(), 1e-9)
        return int(fit * (2 + min(reach, 6))) + 8

    def _ranked(self) -> Ints:
        """Return the files that anyone has asked for, the most wanted first."""
        popularity = self._memory.popularity
        known = np.flatnonzero(popularity.born < np.inf)
        return known[np.argsort(-popularity.shares[known], kind="stable")]

    def _tabulate(self, core: Core) -> None:
        """Make the table for the most wanted files, with rows left for new ones."""
        beliefs = self._memory.beliefs
        tabulate(core, beliefs, self._memory.copies, self._ranked()[: beliefs.most_rows * 3 // 4])


def _at_hand(core: Core, setup: PeriodSetup) -> Rows:
    """Return the files that each device can keep for nothing as the period opens."""
    if setup.in_force is None:
        return Rows(np.zeros(len(core.devices) + 1, np.int64), np.zeros(0, np.int32), np.zeros(0))
    devices = np.append(setup.past.pairs.device, setup.in_force.device)
    files = np.append(setup.past.pairs.file, setup.in_force.file)
    return Rows.of(from_entries(devices, files, 1.0, (len(core.devices), len(core.sizes))))


def _axes(context: Context, sends: bool) -> dict[str, Axis]:
    """Return only those that can matter."""
    params, past, axes = context.params.live, context.learning.past, {}
    if sends:
        # A sample lacks the relays through all other devices, so it would understate them.
        usual_tries = Axis((params.tries.usual,), params.tries.usual)
        axes["tries"] = usual_tries if context.is_sample else params.tries
    if sends and past.upload_cap < np.inf:
        axes["thrift"] = params.thrift
    if sends:
        axes |= {"payback": params.payback, "impatience": context.params.waiting.impatience}
    elif context.problem.fill_price:
        # A first period has no past to push from, so it cannot show whether pushes pay.
        axes["payback"] = Axis(params.payback.values, usual=0.0)
    if not past.networks.have_one_price:
        axes["prefetch_payback"] = params.prefetch_payback
    return axes | {"lookahead": params.lookahead, "storage": context.storage_axis}


SOLO = Tunable(Live, partial(_axes, sends=False), True, fallbacks=(LFU_WITHOUT_D2D, ALONE))
POLICY = Tunable(Live, partial(_axes, sends=True), True, (LRU, LFU, SOLO, *SOLO.fallbacks))


@loop
def _refill(core: Core, policy: LiveMemory, price_rises: bool) -> None:
    age_all(policy.popularity, core.status[0].now)
    for j in range(core.status[0].devices):
        _refill_one(core, policy, j, price_rises, len(policy.offered))


@inlined
def _refill_one(core: Core, policy: LiveMemory, j: int, price_rises: bool, most: int) -> None:
    if (price_rises or core.devices[j].has_wifi) and price_of(core, j) < 1:
        download_the_best(core, policy, j, PREFETCH, most)


@loop
def _run(core: Core, feed: Feed, policy: LiveMemory) -> bool:
    """Answer events until one is STOP, or return True as soon as the table is to be made anew."""
    needs_new_table = False
    while not needs_new_table:
        kind, j, f, peer, r = next_event(core, feed)
        if kind == STOP:
            return False
        if kind == CONTACT and not _sends(policy):
            continue
        needs_new_table = _update_shares(core, policy)
        if kind == REQUEST:
            _count(core, policy, j, f)
        if kind in (REQUEST, WAKE):
            if r >= 0 and core.requests[r].outcome == WAITING:
                _review(core, policy, r)
        elif kind == CONTACT:
            _on_contact(core, policy, j, peer)
            _on_contact(core, policy, peer, j)
        elif kind == SWITCH:
            _refill_one(core, policy, j, False, SPARE_SLOTS)
        elif kind == LOSS:
            expose(policy.beliefs, j, f, False)
        else:
            _on_receiving(core, policy, j, f, kind == DELIVERY)
    return True


@inlined
def _sends(policy: LiveMemory) -> bool:
    return bool(policy.costs.upload < np.inf)


@inlined
def _review(core: Core, policy: LiveMemory, r: int) -> None:
    if _sends(policy):
        review(core, policy, r)
    else:
        wait_or_give_up(core, policy.patience, r, 0.0)


@inlined
def _update_shares(core: Core, policy: LiveMemory) -> bool:
    """Age all shares if that is due. Return whether to choose anew which files a full table has."""
    beliefs, now, interval = policy.beliefs, core.status[0].now, policy.update_interval
    last, elapsed = policy.last_update[0], now - beliefs.epoch
    if elapsed < (last + 1) * interval:
        return False
    latest = max(int(elapsed / interval), last + 1)
    policy.last_update[0] = latest
    age_all(policy.popularity, min(beliefs.epoch + latest * interval, now))
    is_full, per_table = 0 < beliefs.rows[0] == beliefs.most_rows, policy.params.updates_per_table
    return bool(is_full and latest // per_table > last // per_table)


@inlined
def _count(core: Core, policy: LiveMemory, j: int, f: int) -> None:
    if policy.popularity.born[f] == np.inf and not core.holders[f]:
        add_row(policy.beliefs, f)
    count_request(policy.popularity, f, core.status[0].now)
    if j >= 0:
        count_own_request(core, policy.beliefs, j, f)
        slot = find(core, j, f)
        if slot >= 0:
            touch(core, slot)
            policy.copies[slot].version = -1
            appraise_slot(core, policy, j, slot)


@loop
def _on_contact(core: Core, policy: LiveMemory, j: int, peer: int) -> None:
    """Device j may now be near enough to a holder, for its own requests or for those of others."""
    for cell in cells_of(core.waiting, j):
        r = core.waiting.keys[cell]
        if core.requests[r].sender < 0:
            relay_at_once(core, policy, r)
    look_out(core, policy, j, peer)
    copy_from(core, policy, j, peer, -1)


@inlined
def _on_receiving(core: Core, policy: LiveMemory, j: int, f: int, was_requested: bool) -> None:
    """Keep a delivery if it is worth it. Offer whatever is newly held to those in contact."""
    keep(core, policy, j, f, was_requested)
    for link in links_of(core, j) if _sends(policy) else range(0):
        partner = core.links.keys[link]
        look_out(core, policy, partner, j)
        copy_from(core, policy, partner, j, f)

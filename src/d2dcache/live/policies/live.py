"""`live`: keep, copy and push by what a copy is worth, relay toward those who wait, and give up
where waiting does not pay. Its parts are in `value`.
"""

import numpy as np

from d2dcache.learning.habits import Habit
from d2dcache.live.core.caches import find, touch
from d2dcache.live.core.links import links_of
from d2dcache.live.core.lists import cells_of
from d2dcache.live.core.notices import CONTACT, DELIVERY, LOSS, REQUEST, STOP, WAKE
from d2dcache.live.core.state import COPY, PUSH, WAITING, Core
from d2dcache.live.params import Axis
from d2dcache.live.policies.context import Context, Tunable
from d2dcache.live.policies.storage import storage_by_influence
from d2dcache.live.policies.value.choosing import appraise_slot, copy_from, keep, open_period
from d2dcache.live.policies.value.memory import COPY_FIELDS, LiveMemory, Relays, Updates
from d2dcache.live.policies.value.popularity import OnlinePopularity, age_all, count_request
from d2dcache.live.policies.value.relaying import look_out, relay_at_once, review
from d2dcache.live.policies.value.worth import (
    Beliefs,
    add_row,
    count_own_request,
    expose,
    tabulate,
)
from d2dcache.live.world.engine import Driver, Engine, PeriodSetup
from d2dcache.live.world.feed import Feed, next_event
from d2dcache.live.world.past import Past
from d2dcache.model.problem import Problem
from d2dcache.runtime.compilation import inlined, loop
from d2dcache.runtime.rows import Rows
from d2dcache.support.arrays import Floats, Ints, from_entries
from d2dcache.support.units import DAY


class Live(Driver):
    """The driver, with a value for each of its axes."""

    blank_memory = np.array([(-np.inf, 0.0, 0.0, -1, False)], COPY_FIELDS)

    def __init__(
        self,
        context: Context,
        storage: float,
        lookahead: float,
        payback: float,
        impatience: float,
        tries: float,
    ) -> None:
        self._audiences, self._params = context.audiences(tries), context.params.live
        self.storage = storage_by_influence(context.problem, self._audiences, storage)
        self._context, self._patience = context, context.patience(impatience)
        self._lookahead = lookahead * DAY
        self._hurdles = _hurdles(context.problem, payback)

    def open(self, engine: Engine, setup: PeriodSetup, previous: Driver | None) -> None:
        engine.recall_meetings(setup.past, self._patience.horizon)
        engine.core.request_memory[:] = 0
        self._memory = self._recall(setup.past)
        at_hand, pushed = _at_hand(engine.core, setup), self._worth_pushing()
        engine.make_room(copies=np.diff(at_hand.first) + pushed)
        self.fit(engine.core)
        ranked = self._tabulate(engine.core)
        open_period(engine.core, self._memory, at_hand, ranked[:pushed].astype(np.int32))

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
        return LiveMemory(
            popularity=self._popularity(past),
            beliefs=Beliefs.of(past, self._audiences, habit, params.table_cells),
            patience=self._patience,
            relays=Relays.of(params),
            copies=self.blank_memory,
            updates=Updates.of(past.now, self._lookahead, params),
            hurdles=self._hurdles,
            looks=max(params.looks // len(self.storage), params.least_looks),
            offered=np.zeros(0, np.int64),
            worth=np.zeros(0),
            margin=params.margin,
            first_copy=params.first_copy,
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

    def _worth_pushing(self) -> int:
        """Return how many of the most wanted files are offered: a few caches' worth."""
        beliefs = self._memory.beliefs
        fit = self.storage.max() / self._context.problem.market.typical_size
        reach = beliefs.influence.sum() / max(beliefs.crowd_rates.sum(), 1e-9)
        return int(fit * (2 + min(reach, 6))) + 8

    def _tabulate(self, core: Core) -> Ints:
        """Make the table for the most wanted files, with rows left for new ones. Rank them."""
        memory, popularity = self._memory, self._memory.popularity
        known = np.flatnonzero(popularity.born < np.inf)
        ranked = known[np.argsort(-popularity.shares[known], kind="stable")]
        tabulate(core, memory.beliefs, memory.copies, ranked[: memory.beliefs.most_rows * 3 // 4])
        return ranked


def _at_hand(core: Core, setup: PeriodSetup) -> Rows:
    """Return the files that each device can keep for nothing as the period opens."""
    if setup.in_force is None:
        return Rows(np.zeros(len(core.devices) + 1, np.int64), np.zeros(0, np.int32), np.zeros(0))
    devices = np.append(setup.past.pairs.device, setup.in_force.device)
    files = np.append(setup.past.pairs.file, setup.in_force.file)
    return Rows.of(from_entries(devices, files, 1.0, (len(core.devices), len(core.sizes))))


def _axes(context: Context) -> dict[str, Axis]:
    params, tries = context.params, context.params.live.tries
    return {
        # A sample lacks the relays through all other devices, so it would understate them.
        "tries": Axis((tries.usual,), tries.usual) if context.is_sample else tries,
        "payback": params.live.payback,
        "impatience": params.waiting.impatience,
        "lookahead": params.live.lookahead,
        "storage": params.tuning.storage,
    }


POLICY = Tunable(Live, _axes, values_time=True)


def _hurdles(problem: Problem, payback: float) -> Floats:
    """Return, by action, the requests a day that earn a copy's price within so many days."""
    market, hurdles = problem.market, np.zeros(3)
    for action, price in ((COPY, market.upload_price), (PUSH, problem.fill_price)):
        if price:
            hurdles[action] = price / market.cellular_price / payback if payback else np.inf
    return hurdles


@loop
def _run(core: Core, feed: Feed, policy: LiveMemory) -> bool:
    """Answer events until one is STOP, or return True as soon as the table is to be made anew."""
    needs_new_table = False
    while not needs_new_table:
        kind, j, f, peer, r = next_event(core, feed)
        if kind == STOP:
            return False
        needs_new_table = _update_shares(core, policy)
        if kind == REQUEST:
            _count(core, policy, j, f)
        if kind in (REQUEST, WAKE):
            if r >= 0 and core.requests[r].outcome == WAITING:
                review(core, policy, r)
        elif kind == CONTACT:
            _on_contact(core, policy, j, peer)
            _on_contact(core, policy, peer, j)
        elif kind == LOSS:
            expose(policy.beliefs, j, f, False)
        else:
            _on_receiving(core, policy, j, f, kind == DELIVERY)
    return True


@inlined
def _update_shares(core: Core, policy: LiveMemory) -> bool:
    """Age all shares if that is due. Return whether to choose anew which files a full table has."""
    updates, beliefs = policy.updates, policy.beliefs
    last, elapsed = updates.made[0], core.status[0].now - updates.start
    if elapsed < (last + 1) * updates.interval:
        return False
    latest = max(int(elapsed / updates.interval), last + 1)
    updates.made[0] = latest
    age_all(policy.popularity, min(updates.start + latest * updates.interval, core.status[0].now))
    is_full = beliefs.rows[0] == beliefs.most_rows
    return bool(is_full and latest // updates.per_table > last // updates.per_table)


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
    for link in links_of(core, j):
        partner = core.links.keys[link]
        look_out(core, policy, partner, j)
        copy_from(core, policy, partner, j, f)

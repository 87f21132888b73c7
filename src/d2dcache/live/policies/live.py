"""`live`: keep, copy and push by what a copy is worth, relay toward those who wait, and give up
where waiting does not pay. Its parts are in `live.value`.
"""

import numpy as np

from d2dcache.learning.habits import Habit
from d2dcache.live.context import Context, Tunable
from d2dcache.live.engine.caches import find, touch
from d2dcache.live.engine.events import next_event
from d2dcache.live.engine.notices import CONTACT, DELIVERY, REQUEST, STOP, WAKE
from d2dcache.live.engine.state import COPY, PUSH, WAITING, State
from d2dcache.live.params import LIVE, TUNING, Axis
from d2dcache.live.params import WAITING as WAITING_PARAMS
from d2dcache.live.storage import storage_by_influence
from d2dcache.live.value.choosing import appraise_slot, copy_from, keep, open_period
from d2dcache.live.value.policy_state import PolicyState, Relays
from d2dcache.live.value.popularity import OnlinePopularity, age_all, count_request
from d2dcache.live.value.relaying import look_out, relay_at_once, review
from d2dcache.live.value.worth import Beliefs, add_row, count_own_request, most_rows, tabulate
from d2dcache.model.problem import Problem
from d2dcache.runtime.compilation import inlined, loop
from d2dcache.support.arrays import Floats, Ints
from d2dcache.support.units import DAY


class Live:
    """The driver, with a value for each of its axes."""

    def __init__(
        self,
        context: Context,
        storage: float,
        lookahead: float,
        payback: float,
        impatience: float,
        tries: float,
    ) -> None:
        self._audiences = context.audiences(tries)
        self.storage = storage_by_influence(context.problem, self._audiences, storage)
        self._context, self._patience = context, context.patience(impatience)
        self._lookahead = lookahead * DAY
        self._hurdles = _hurdles(context.problem, payback)

    def open(self, state: State) -> None:
        context, now = self._context, float(state.clock["now"][0])
        workload, files = context.workload, len(context.workload.files)
        habit = Habit() if context.from_log is None else context.from_log.habit
        self._policy = policy = PolicyState(
            popularity=self._popularity(now),
            beliefs=Beliefs.at(workload, now, self._audiences, habit),
            patience=self._patience,
            relays=Relays.of(state),
            hurdles=self._hurdles,
            looks=max(LIVE.looks // len(state.devices), 4),
            offered=np.zeros(files + 1, np.int64),
            worth=np.zeros(files),
            margin=LIVE.margin,
            first_copy=LIVE.first_copy,
        )
        self._opened, self._updates = now, 1
        ranked = self._tabulate(state)
        fit = self.storage.max() / context.problem.market.typical_size
        reach = policy.beliefs.influence.sum() / max(policy.beliefs.crowd_rates.sum(), 1e-9)
        worth_pushing = int(fit * (2 + min(reach, 6))) + 8  # A few caches' worth of files.
        open_period(state, policy, ranked[:worth_pushing].astype(np.int32))

    def run(self, state: State) -> None:
        update = self._opened + self._updates * self._lookahead / LIVE.updates
        state.clock["until"] = min(state.clock["until"][0], update)
        _run(state, self._policy)
        if state.clock["now"] == update:
            self._updates += 1
            age_all(self._policy.popularity, update)
            is_full = self._policy.beliefs.row[-1] == most_rows(len(state.devices))
            if is_full and self._updates % LIVE.updates_per_table == 0:
                self._tabulate(state)

    def _popularity(self, now: float) -> OnlinePopularity:
        """Real requests are followed as they come. Drawn ones have the market's own shares."""
        context, workload = self._context, self._context.workload
        if context.from_log is not None:
            trend = context.learning.trend(self._lookahead)
            return OnlinePopularity.at(workload, now, trend, self._lookahead)
        market, shares = context.problem.market, np.zeros(len(workload.files))
        asked = market.file_bytes / market.catalog.sizes / market.devices.requests_per_day.sum()
        shares[workload.numbers(market.catalog.names)] = asked
        return OnlinePopularity.steady(shares)

    def _tabulate(self, state: State) -> Ints:
        """Make the table for the most wanted files, with rows left for new ones. Rank them."""
        popularity = self._policy.popularity
        known = np.flatnonzero(popularity.born < np.inf)
        ranked = known[np.argsort(-popularity.shares[known], kind="stable")]
        tabulate(state, self._policy.beliefs, ranked[: most_rows(len(state.devices)) * 3 // 4])
        return ranked


def _axes(context: Context) -> dict[str, Axis]:
    # A sample lacks the relays through all other devices, so it would understate them.
    usual_tries = Axis((LIVE.tries.usual,), LIVE.tries.usual)
    return {
        "tries": usual_tries if context.is_sample else LIVE.tries,
        "payback": LIVE.payback,
        "impatience": WAITING_PARAMS.impatience,
        "lookahead": LIVE.lookahead,
        "storage": TUNING.storage,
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
def _run(state: State, policy: PolicyState) -> None:
    while True:
        kind, j, f, peer, r = next_event(state)
        if kind == STOP:
            return
        if kind == REQUEST:
            _count(state, policy, j, f, r)
        if kind in (REQUEST, WAKE):
            if state.requests[r].outcome == WAITING:
                review(state, policy, r)
        elif kind == CONTACT:
            _on_contact(state, policy, j, peer)
            _on_contact(state, policy, peer, j)
        else:
            _on_receiving(state, policy, j, f, kind == DELIVERY)


@inlined
def _count(state: State, policy: PolicyState, j: int, f: int, r: int) -> None:
    clock, beliefs = state.clock[0], policy.beliefs
    if policy.popularity.born[f] == np.inf:
        add_row(beliefs, f)
    count_request(policy.popularity, f, clock.now)
    if j >= 0:
        count_own_request(beliefs, beliefs.pairs.of_request[clock.first_request + r], clock.now)
        slot = find(state, j, f)
        if slot >= 0:
            touch(state, slot)
            appraise_slot(state, policy, j, slot)


@loop
def _on_contact(state: State, policy: PolicyState, j: int, peer: int) -> None:
    """Device j may now be near enough to a holder, for its own requests or for those of others."""
    r = state.devices[j].oldest if state.devices[j].waiting else len(state.requests)
    while r < state.clock[0].next_request:
        if state.requests[r].outcome == WAITING and state.requests[r].sender < 0:
            relay_at_once(state, policy, r)
        r = state.requests[r].next
    look_out(state, policy, j, peer)
    copy_from(state, policy, j, peer, -1)


@inlined
def _on_receiving(state: State, policy: PolicyState, j: int, f: int, was_requested: bool) -> None:
    """Keep a delivery if it is worth it. Offer whatever is newly held to those in contact."""
    keep(state, policy, j, f, was_requested)
    link = state.devices[j].link
    while link >= 0:
        look_out(state, policy, state.links[link].partner, j)
        copy_from(state, policy, state.links[link].partner, j, f)
        link = state.links[link].next

"""The simulator, stopped at each decision until it is given an action.

- **keep**: a file is delivered to a device that does not hold it.
- **copy**: a contact begins. Each side is offered the other's file that has the most recent
  requests per holder. If it takes that, it is offered the next, up to a limit.
- **wait**: a request is not served at once, or is looked at again.

To replace a victim drops it, and takes the file if it then fits. If not, the offer stands.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from d2dcache.live.core.caches import can_fit, find, has_room, lowest_ranked, slots_of, touch
from d2dcache.live.core.moves import drop, give_up, is_arriving, wake_at
from d2dcache.live.core.notices import CONTACT, DELIVERY, REQUEST, STOP, WAKE
from d2dcache.live.core.state import WAITING, Core
from d2dcache.live.policies.agents.observation import (
    VICTIMS,
    Observer,
    faded_count,
    note_request,
    observe,
)
from d2dcache.live.policies.keeping import review
from d2dcache.live.policies.rival import Rival, admit, can_copy
from d2dcache.live.policies.waiting.patience import Patience
from d2dcache.live.world.engine import Driver, Engine, PeriodSetup
from d2dcache.live.world.feed import Feed, next_event
from d2dcache.runtime.compilation import inlined, loop
from d2dcache.runtime.records import records
from d2dcache.runtime.structs import Struct
from d2dcache.support.arrays import Bools, Ints

ACTIONS = ("pass", "take", *(f"replace_{victim}" for victim in VICTIMS), "give_up", "wait_by_rule")
PASS, _TAKE, _FIRST_REPLACE = range(3)
_GIVE_UP, _BY_RULE = ACTIONS.index("give_up"), ACTIONS.index("wait_by_rule")
_NONE, _KEEP, _COPY, _WAIT = range(-1, 3)
_REVIEWS = 6  # Of a request within its deadline. More let an agent give up sooner, in more steps.
_MOST_OFFERS = 4  # To each side of a contact. With no limit, two files could take turns for ever.
# While two devices are offered each other's files, so many `turns` are left. The `device` has had
# so many `offers` in this one.
_PENDING = records("kind:i8 device:i8 source:i8 request:i8 turns:i8 offers:i8")


@dataclass(frozen=True, eq=False)
class PendingDecision(Struct):
    """What the agent is asked now.

    Attributes:
        files: The one that it is about, and then the victims, each −1 if there is none.
        mask: Which actions are allowed.
    """

    pending: Any
    files: Ints
    mask: Bools
    observer: Observer
    patience: Patience


class Stepping(Rival):
    """A driver that is given one action at a time. Left to run by itself, it always passes."""

    def open(self, engine: Engine, setup: PeriodSetup, previous: Driver | None) -> None:
        super().open(engine, setup, previous)
        pending = np.zeros(1, _PENDING)
        pending["kind"] = _NONE
        self.decision = PendingDecision(
            pending=pending,
            files=np.zeros(1 + len(VICTIMS), np.int64),
            mask=np.arange(len(ACTIONS)) == PASS,
            observer=Observer.of(engine.core, self.context, setup.past),
            patience=self.patience,
        )

    def fit(self, core: Core) -> None:
        self.decision = replace(self.decision, observer=self.decision.observer.fitted(core))

    def run(self, core: Core, feed: Feed) -> None:
        action = PASS
        while advance(core, feed, self.decision, action):
            action = self.choose()

    def choose(self) -> int:
        """Return the action for the pending decision."""
        return PASS


@loop
def advance(core: Core, feed: Feed, decision: PendingDecision, action: int) -> bool:
    """Act on any pending decision, and go on to the next. Return False if STOP comes first.

    An action that is not allowed counts as PASS.
    """
    pending = decision.pending[0]
    if not decision.mask[action]:
        action = PASS
    if pending.kind == _WAIT:
        _act_on_request(core, decision, action)
    elif pending.kind != _NONE:
        _act_on_offer(core, decision, action)
    while pending.kind == _NONE:
        if pending.turns:
            _offer_a_copy(core, decision)
        elif not _answer_event(core, feed, decision):
            return False
    _present(core, decision)
    return True


@inlined
def _answer_event(core: Core, feed: Feed, decision: PendingDecision) -> bool:
    kind, j, f, peer, r = next_event(core, feed)
    pending = decision.pending[0]
    pending.device, pending.source, pending.request, decision.files[0] = j, -1, -1, f
    if kind == REQUEST:
        note_request(core, decision.observer, j, f)
    if kind == CONTACT:
        pending.source, pending.turns = peer, 2
    elif kind == DELIVERY or (kind == REQUEST and j >= 0 and peer == j):
        slot = find(core, j, f)
        if slot >= 0:
            touch(core, slot)
        elif can_fit(core, j, f):
            pending.kind = _KEEP
    elif kind in (REQUEST, WAKE) and r >= 0 and _can_wait(core, r):
        pending.kind, pending.request = _WAIT, r
    return kind != STOP


@inlined
def _can_wait(core: Core, r: int) -> bool:
    """Return whether a request is waiting, and would not be served this instant anyway."""
    request = core.requests[r]
    has_time = request.outcome == WAITING and core.status[0].now < request.due
    return bool(has_time and not is_arriving(core, r))


@inlined
def _offer_a_copy(core: Core, decision: PendingDecision) -> None:
    pending, best, most = decision.pending[0], -1, -1.0
    for slot in slots_of(core, pending.source):
        f = core.files[slot]
        if f >= 0:
            demand = faded_count(core, decision.observer, f, 0) / core.holders[f]
            if demand > most and can_copy(core, pending.device, f, pending.source):
                best, most = f, demand
    if best >= 0 and pending.offers < _MOST_OFFERS:
        pending.kind, decision.files[0] = _COPY, best
        pending.offers += 1
    else:
        _end_turn(decision)


@inlined
def _end_turn(decision: PendingDecision) -> None:
    pending = decision.pending[0]
    pending.device, pending.source = pending.source, pending.device
    pending.turns, pending.offers = max(pending.turns - 1, 0), 0


@inlined
def _act_on_offer(core: Core, decision: PendingDecision, action: int) -> None:
    pending, f = decision.pending[0], decision.files[0]
    if action >= _FIRST_REPLACE:
        drop(core, pending.device, decision.files[1 + action - _FIRST_REPLACE])
        if not has_room(core, pending.device, f):
            return
    if action == PASS or admit(core, pending.device, f, pending.source) < 0:
        _end_turn(decision)
    pending.kind = _NONE


@inlined
def _act_on_request(core: Core, decision: PendingDecision, action: int) -> None:
    r = decision.pending[0].request
    request, now = core.requests[r], core.status[0].now
    again = now + (request.due - request.time) / _REVIEWS
    if action == _GIVE_UP:
        give_up(core, r)
    elif action == _BY_RULE:
        review(core, decision.patience, WAKE, r)
    elif now < again < request.due:
        wake_at(core, r, again)
    decision.pending[0].kind = _NONE


@inlined
def _present(core: Core, decision: PendingDecision) -> None:
    """Write the pending decision's victims, mask and features."""
    pending, files, mask = decision.pending[0], decision.files, decision.mask
    is_offer = pending.kind != _WAIT
    for place in range(1, len(files)):
        files[place] = -1
    mask[_TAKE] = is_offer and has_room(core, pending.device, files[0])
    if is_offer and not mask[_TAKE]:
        _choose_victims(core, decision.observer, pending.device, files[1:])
    for place in range(1, len(files)):
        mask[_FIRST_REPLACE + place - 1] = files[place] >= 0
    mask[_GIVE_UP] = mask[_BY_RULE] = not is_offer
    observe(core, decision.observer, pending.kind, pending.device, files, pending.request)


@inlined
def _choose_victims(core: Core, observer: Observer, j: int, victims: Ints) -> None:
    oldest, fewest_requests, most_holders = lowest_ranked(core, j), np.inf, 0
    if oldest >= 0:
        victims[0] = core.files[oldest]
    for slot in slots_of(core, j):
        f = core.files[slot]
        if f < 0:
            continue
        requests = faded_count(core, observer, f, 1)
        if requests < fewest_requests:
            victims[1], fewest_requests = f, requests
        if core.holders[f] > most_holders:
            victims[2], most_holders = f, core.holders[f]

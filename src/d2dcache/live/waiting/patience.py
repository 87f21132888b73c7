"""When to give up.

With holders met at the rate Λ, a second more of waiting saves Λ · (1 − upload price / cellular
price) of a download. It costs the price of waiting, and delays whatever good the first copy would
do. Λ mostly falls while nothing happens, so a request waits just as long as the saving is larger.
"""

from dataclasses import dataclass

import numpy as np

from d2dcache.live.engine.caches import find
from d2dcache.live.engine.moves import give_up, wake_at
from d2dcache.live.engine.radios import can_be_in_time, may_send
from d2dcache.live.engine.state import State
from d2dcache.live.waiting.meetings import STRANGERS, Meetings, describe, latest, solitude
from d2dcache.mobility.trace import Trace
from d2dcache.runtime.compilation import inlined, loop
from d2dcache.runtime.structs import Struct
from d2dcache.support.arrays import Floats


@dataclass(frozen=True, eq=False)
class Patience(Struct):
    """All that the rule goes by.

    Attributes:
        rates: Meetings a second, as `learn_rates` returns them.
        net_saving: The share of a download's cost that D2D saves.
        wait_cost: The cellular bytes that cost as much as a second of waiting.
        impatience: A factor on all costs of waiting. With 0, nobody gives up, and with inf, all do.
        interval: The share of its deadline after which a request is looked at again.
        growth: The share of its wait so far, if that is longer.
    """

    meetings: Meetings
    rates: Floats
    net_saving: float
    wait_cost: float
    impatience: float
    interval: float
    growth: float

    @classmethod
    def fixed(cls, impatience: float) -> "Patience":
        """Return the rule for an impatience of 0 or inf, which needs to know nothing."""
        nobody = Meetings.of(Trace.from_contacts([], [], [], []), 1.0)
        return cls(nobody, np.zeros((0, 0, 0, 0)), 0.0, 0.0, float(impatience), 1.0, 0.0)


@inlined
def meeting_rate(patience: Patience, pair: int, alone: int, now: float) -> float:
    """Return the rate at which a pair will meet: inf if they are together, and 0 for strangers."""
    end = latest(patience.meetings, pair, now).end
    if end == -np.inf:
        return 0.0
    if end >= now:
        return np.inf
    return float(patience.rates[describe(patience.meetings, pair, alone, now)])


@loop
def holders_rate(state: State, patience: Patience, r: int) -> float:
    """Return Λ for a request. Copies that it may soon meet are reserved until its next review."""
    request, meetings, now = state.requests[r], patience.meetings, state.clock[0].now
    i, strangers = request.device, state.holders[request.file]
    if not strangers:
        return 0.0
    alone, total = solitude(meetings, i, now), 0.0
    for pair in range(meetings.first[i], meetings.first[i + 1]):
        j = meetings.partner[pair]
        slot = find(state, j, request.file)
        rate = meeting_rate(patience, pair, alone, now) if slot >= 0 else 0.0
        if not rate:
            continue
        strangers -= 1
        if may_send(state, j, request.lacking):
            total += rate
            if rate * patience.net_saving > patience.wait_cost / state.sizes[request.file]:
                reserve_copy(state, patience, slot, r)
    return float(total + strangers * patience.rates[STRANGERS[0], STRANGERS[1], alone, 0])


@inlined
def reserve_copy(state: State, patience: Patience, slot: int, r: int) -> None:
    """Mark a copy as awaited until a request's next review."""
    until = _next_review(state, patience, r)
    state.slots[slot].reserved = max(state.slots[slot].reserved, until)


@inlined
def _next_review(state: State, patience: Patience, r: int) -> float:
    request = state.requests[r]
    now = state.clock[0].now
    usual = patience.interval * (request.due - request.time)
    return float(now + max(usual, patience.growth * (now - request.time)))


@loop
def wait_or_give_up(state: State, patience: Patience, r: int, rate: float, delay: float) -> None:
    """Decide on a waiting request. One that is being sent waits for that.

    Args:
        rate: Λ.
        delay: The downloads that each second without the first copy costs others.
    """
    request = state.requests[r]
    cost = patience.impatience * (patience.wait_cost / state.sizes[request.file] + delay)
    pays = rate * patience.net_saving > cost and can_be_in_time(state, r)
    review = _next_review(state, patience, r)
    if request.sender < 0 and not pays:
        give_up(state, r)
    elif state.clock[0].now < review < request.due:
        wake_at(state, r, review)

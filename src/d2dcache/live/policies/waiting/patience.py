"""When to give up.

With holders met at the rate Λ, a second more of waiting saves Λ · (1 − upload price / cellular
price) of a download. It costs the price of waiting, and delays whatever good the first copy would
do. Λ mostly falls while nothing happens, so a request waits just as long as the saving is larger.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from d2dcache.live.core.caches import find
from d2dcache.live.core.lists import cells_of
from d2dcache.live.core.meetings import COVERED, PARTED
from d2dcache.live.core.moves import give_up, wake_at
from d2dcache.live.core.state import Core
from d2dcache.live.core.transfers import can_be_in_time, may_send
from d2dcache.live.policies.waiting.rates import STRANGERS, frequency, recency, solitude
from d2dcache.runtime.compilation import inlined, loop
from d2dcache.runtime.structs import Struct
from d2dcache.support.arrays import Floats


@dataclass(frozen=True, eq=False)
class Patience(Struct):
    """All that the rule goes by, beside the core's `meetings`.

    Attributes:
        rates: Meetings a second, as `learn_rates` returns them for this `horizon`.
        net_saving: The share of a download's cost that D2D saves.
        wait_cost: The cellular bytes that cost as much as a second of waiting.
        impatience: A factor on all costs of waiting. With 0, nobody gives up, and with inf, all do.
        interval: The share of its deadline after which a request is looked at again.
        growth: The multiple of its wait so far, if that is longer.
    """

    rates: Floats
    horizon: float
    net_saving: float
    wait_cost: float
    impatience: float
    interval: float
    growth: float

    @classmethod
    def fixed(cls, impatience: float) -> "Patience":
        """Return the rule for an impatience of 0 or inf, which needs to know nothing."""
        return cls(np.zeros((0, 0, 0, 0)), 0.0, 0.0, 0.0, float(impatience), 1.0, 0.0)


@inlined
def solitude_of(core: Core, i: int) -> int:
    """Return the bin of how long device i has been alone."""
    return solitude(core.status[0].now - core.meetings.alone_since[i], core.meetings.horizon)


@inlined
def meeting_rate(core: Core, patience: Patience, pair: int, alone: int) -> float:
    """Return the rate at which a pair who have met will meet again: inf if they are together.

    Args:
        pair, alone: Its cell among the requester's partners, and the requester's solitude.
    """
    meetings, now = core.meetings, core.status[0].now
    apart = now - meetings.partners.values[pair, PARTED]
    if apart <= 0:
        return np.inf
    covered = meetings.partners.values[pair, COVERED]
    how_often = frequency(now - meetings.origin[0], covered, meetings.horizon)
    partner_alone = solitude_of(core, meetings.partners.keys[pair])
    return float(patience.rates[how_often, recency(apart, meetings.horizon), alone, partner_alone])


@loop
def holders_rate(core: Core, patience: Patience, r: int, copies: Any) -> float:
    """Return Λ for a request.

    Args:
        copies: None, or the policy's records by slot. Those that the request may soon meet are
            marked, as by `await_copy`.
    """
    request, partners = core.requests[r], core.meetings.partners
    strangers = core.holders[request.file]
    if not strangers:
        return 0.0
    alone, total = solitude_of(core, request.device), 0.0
    for pair in cells_of(partners, request.device):
        j = partners.keys[pair]
        slot = find(core, j, request.file)
        rate = meeting_rate(core, patience, pair, alone) if slot >= 0 else 0.0
        if not rate:
            continue
        strangers -= 1
        if may_send(core, j, request.lacking):
            total += rate
            is_worth_waiting = rate * patience.net_saving > patience.wait_cost / request.size
            if copies is not None and is_worth_waiting:
                await_copy(core, patience, copies[slot], r)
    return float(total + strangers * patience.rates[STRANGERS[0], STRANGERS[1], alone, 0])


@inlined
def await_copy(core: Core, patience: Patience, copy: Any, r: int) -> None:
    """Mark a copy's record as `awaited_until` a request's next review."""
    copy.awaited_until = max(copy.awaited_until, _next_review(core, patience, r))


@inlined
def _next_review(core: Core, patience: Patience, r: int) -> float:
    request, now = core.requests[r], core.status[0].now
    usual = patience.interval * (request.due - request.time)
    return float(now + max(usual, patience.growth * (now - request.time)))


@loop
def wait_or_give_up(core: Core, patience: Patience, r: int, rate: float, delay: float) -> None:
    """Decide on a waiting request. One that is being sent waits for that.

    Args:
        rate: Λ.
        delay: The downloads that each second without the first copy costs others.
    """
    request = core.requests[r]
    cost = patience.impatience * (patience.wait_cost / request.size + delay)
    pays = rate * patience.net_saving > cost and can_be_in_time(core, r)
    review = _next_review(core, patience, r)
    if request.sender < 0 and not pays:
        give_up(core, r)
    elif core.status[0].now < review < request.due:
        wake_at(core, r, review)

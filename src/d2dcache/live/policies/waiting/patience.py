"""When to give up.

With holders met at the rate Λ, a second more of waiting saves Λ · (price now − upload price). It
costs the price of waiting. Λ mostly falls while nothing happens, so a request waits just as long as
the saving is larger. It also waits where a cheaper network is worth that, as `prices` works out.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from d2dcache.live.core.caches import find
from d2dcache.live.core.links import in_contact, share_that_connects
from d2dcache.live.core.lists import cells_of
from d2dcache.live.core.meetings import COVERED, PARTED
from d2dcache.live.core.moves import give_up, wake_at
from d2dcache.live.core.networks import price_of
from d2dcache.live.core.state import Core
from d2dcache.live.core.transfers import can_be_in_time, may_send
from d2dcache.live.policies.waiting.prices import PriceForecast, cheapest_wait, next_change
from d2dcache.live.policies.waiting.rates import STRANGERS, frequency, recency, solitude
from d2dcache.runtime.compilation import inlined, loop
from d2dcache.runtime.structs import Struct
from d2dcache.support.arrays import Floats

_BEFORE_A_RISE = 1.0  # In seconds: when a request is given up, to have the lower price.


@dataclass(frozen=True, eq=False)
class Patience(Struct):
    """All that the rule goes by, beside the core's `meetings`.

    Attributes:
        impatience: A factor on the costs of waiting for a holder. With 0, nobody gives up, and with
            inf, nobody waits for one. Those two need no rates.
        wait_cost: The cellular bytes that cost as much as a second of waiting.
        rates: Meetings a second, as `learn_rates` returns them for this `horizon`.
        net_saving: The share of a download's cost that D2D saves.
        interval: The share of its deadline after which a request is looked at again.
        growth: The multiple of its wait so far, if that is longer.
    """

    impatience: float
    wait_cost: float = 0.0
    forecast: PriceForecast = field(default_factory=PriceForecast.constant)
    rates: Floats = field(default_factory=lambda: np.zeros((0, 0, 0, 0)))
    horizon: float = 0.0
    net_saving: float = 0.0
    interval: float = 1.0
    growth: float = 0.0


@inlined
def solitude_of(core: Core, i: int) -> int:
    """Return the bin of how long device i has been alone."""
    return solitude(core.status[0].now - core.meetings.alone_since[i], core.meetings.horizon)


@inlined
def meeting_rate(core: Core, patience: Patience, i: int, pair: int, alone: int) -> float:
    """Return the rate at which a pair who have met will next connect: inf if they are together.

    Args:
        pair, alone: Its cell among requester i's partners, and i's solitude.
    """
    meetings, now = core.meetings, core.status[0].now
    apart = now - meetings.partners.values[pair, PARTED]
    if apart <= 0:
        has_failed = core.status[0].failed and not in_contact(core, i, meetings.partners.keys[pair])
        return 0.0 if has_failed else np.inf
    covered = meetings.partners.values[pair, COVERED]
    how_often = frequency(now - meetings.origin[0], covered, meetings.horizon)
    partner_alone = solitude_of(core, meetings.partners.keys[pair])
    rate = patience.rates[how_often, recency(apart, meetings.horizon), alone, partner_alone]
    return float(rate * share_that_connects(core))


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
        rate = meeting_rate(core, patience, request.device, pair, alone) if slot >= 0 else 0.0
        if not rate:
            continue
        strangers -= 1
        if may_send(core, j, request.lacking):
            total += rate
            is_worth_waiting = rate * patience.net_saving > patience.wait_cost / request.size
            if copies is not None and is_worth_waiting:
                await_copy(core, patience, copies[slot], r)
    per_stranger = patience.rates[STRANGERS[0], STRANGERS[1], alone, 0] * share_that_connects(core)
    return float(total + strangers * per_stranger)


@inlined
def await_copy(core: Core, patience: Patience, copy: Any, r: int) -> None:
    """Mark a copy's record as `awaited_until` a request's next review."""
    review = _next_review(core, patience, r)
    if not copy.was_awaited or review > copy.awaited_until:
        copy.was_awaited, copy.awaited_until = True, review


@inlined
def _next_review(core: Core, patience: Patience, r: int) -> float:
    request, now = core.requests[r], core.status[0].now
    usual = patience.interval * (request.due - request.time)
    return float(now + max(usual, patience.growth * (now - request.time)))


@loop
def wait_or_give_up(core: Core, patience: Patience, r: int, rate: float) -> None:
    """Decide on a waiting request, whose Λ is `rate`. One that is being sent waits for that."""
    request, now = core.requests[r], core.status[0].now
    wait_cost = patience.wait_cost / request.size
    _, cheapest_time = cheapest_wait(core, patience.forecast, r, wait_cost)
    saving = patience.net_saving - (1 - price_of(core, request.device))
    pays = rate * saving > patience.impatience * wait_cost and can_be_in_time(core, r)
    until = max(cheapest_time, now)
    if pays or request.sender >= 0:
        until = max(until, next_change(patience.forecast, now, True) - _BEFORE_A_RISE)
    review = min(_next_review(core, patience, r), until)
    if request.sender < 0 and until <= now:
        give_up(core, r)
    elif now < review < request.due:
        wake_at(core, r, review)

"""Copying a file toward someone who is waiting for it.

A chain of contacts from a holder serves the request at once. Failing that, a copy on a carrier that
meets the requester at the rate λ gains

    (1 − exp(−λ · time left)) · (what the request is expected to cost without it).

A carrier that cannot get the file now looks out for it at its next contacts.
"""

import numpy as np

from d2dcache.live.core.caches import find, holds, holds_or_awaits
from d2dcache.live.core.links import degree, links_of
from d2dcache.live.core.lists import cells_of
from d2dcache.live.core.moves import DONE, copy
from d2dcache.live.core.state import WAITING, Core
from d2dcache.live.core.transfers import may_send
from d2dcache.live.policies.value.choosing import count_as_held, make_room
from d2dcache.live.policies.value.hurdles import shadow_price
from d2dcache.live.policies.value.memory import LiveMemory
from d2dcache.live.policies.waiting.patience import (
    await_copy,
    holders_rate,
    meeting_rate,
    solitude_of,
    wait_or_give_up,
)
from d2dcache.live.policies.waiting.prices import cheapest_wait
from d2dcache.runtime.compilation import inlined, loop


@loop
def review(core: Core, policy: LiveMemory, r: int) -> None:
    """Relay toward a waiting request where that pays, and then let it wait or give up."""
    request, known = core.requests[r], policy.relays.requests[r]
    if request.sender < 0:
        patience = policy.patience
        cost, _ = cheapest_wait(core, patience.forecast, r, patience.wait_cost / request.size)
        known.rate, known.discount = holders_rate(core, patience, r, policy.copies), 1 - cost
        relay_at_once(core, policy, r)
    if request.outcome == WAITING and request.sender < 0 and core.holders[request.file]:
        _enlist_carriers(core, policy, r)
    if request.outcome == WAITING:
        wait_or_give_up(core, policy.patience, r, known.rate)


@loop
def relay_at_once(core: Core, policy: LiveMemory, r: int) -> None:
    """Copy a request's file along a chain of contacts to a neighbour of its device."""
    request = core.requests[r]
    if core.holders[request.file] and policy.relays.requests[r].rate < np.inf:
        _relay(core, policy, r, request.device, np.inf, policy.params.hops)


@loop
def look_out(core: Core, policy: LiveMemory, carrier: int, source: int) -> None:
    """Let a carrier take what it is looking out for from a device that it is in contact with."""
    for wanted in policy.relays.wanted[carrier]:
        if not wanted.is_listed:
            continue
        request = core.requests[wanted.request]
        if request.outcome != WAITING or request.number != wanted.number:
            wanted.is_listed = False
        elif request.sender < 0 and holds(core, source, request.file):
            _relay(core, policy, wanted.request, carrier, wanted.rate, 1)


@inlined
def _enlist_carriers(core: Core, policy: LiveMemory, r: int) -> None:
    request, partners = core.requests[r], core.meetings.partners
    alone, least = solitude_of(core, request.device), _least_rate(core, policy, r)
    for pair in cells_of(partners, request.device):
        if least == np.inf:
            return
        carrier = partners.keys[pair]
        rate = meeting_rate(core, policy.patience, request.device, pair, alone)
        if rate <= least or holds_or_awaits(core, carrier, request.file):
            continue
        _list(core, policy, carrier, r, rate)
        if degree(core, carrier):
            _relay(core, policy, r, carrier, rate, policy.params.hops - 1)
            least = _least_rate(core, policy, r)


@inlined
def _least_rate(core: Core, policy: LiveMemory, r: int) -> float:
    """Return the rate of meeting at which one copy on a carrier just pays."""
    chance = _hurdle(policy, 1, 0.0) / _gain(core, policy, r, np.inf)
    left = core.requests[r].due - core.status[0].now
    return float(-np.log1p(-chance) / left) if 0 <= chance < 1 else np.inf


@inlined
def _list(core: Core, policy: LiveMemory, carrier: int, r: int, rate: float) -> None:
    """Have a carrier look out for a request, in place of the one that it meets least."""
    wanted, number = policy.relays.wanted[carrier], core.requests[r].number
    replaced = wanted[0]
    for other in wanted:
        if other.is_listed and other.number == number:
            replaced = other
            break
        if not other.is_listed or (replaced.is_listed and other.rate < replaced.rate):
            replaced = other
    replaced.is_listed, replaced.rate = True, rate
    replaced.request, replaced.number = r, number


@loop
def _gain(core: Core, policy: LiveMemory, r: int, rate: float) -> float:
    """Return the downloads that a copy saves on a carrier who meets the requester at this rate."""
    request, patience, others = core.requests[r], policy.patience, policy.relays.requests[r].rate
    left = request.due - core.status[0].now + 1e-9
    missed = np.exp(-others * left)
    wait = (1 - missed) / others if others else left
    saving = max(patience.net_saving - policy.relays.requests[r].discount, 0.0)
    expected = missed * saving + wait * patience.wait_cost / request.size
    return float((1 - np.exp(-rate * left)) * min(expected, saving))


@inlined
def _hurdle(policy: LiveMemory, copies: int, shadow_prices: float) -> float:
    """Return the downloads that a relay must gain."""
    params = policy.params
    of_uploads = copies * max(params.relay_margin * policy.costs.upload, params.least_relay_gain)
    return float(of_uploads + params.relay_margin * shadow_prices)


@inlined
def _shadow_prices(core: Core, policy: LiveMemory, place: int, copies: int) -> float:
    """Return the sum over the first so many senders in the chain, from the holder at this place."""
    total = 0.0
    for _ in range(copies if policy.costs.thrift else 0):
        hop = policy.relays.chain[place]
        total += shadow_price(core, policy, hop.device)
        place = hop.parent
    return total


@loop
def _relay(core: Core, policy: LiveMemory, r: int, target: int, rate: float, hops: int) -> None:
    """Copy a request's file from the nearest holder to a carrier, or next to the requester."""
    request, relays = core.requests[r], policy.relays
    f, chain = request.file, relays.chain
    place = _nearest_holder(core, policy, target, f, hops)
    if place <= 0:
        return
    gain = _gain(core, policy, r, rate)
    copies = chain[place].hops - 1 if target == request.device else chain[place].hops
    if gain <= _hurdle(policy, copies, _shadow_prices(core, policy, place, copies)):
        return
    for _ in range(copies):
        source, place = chain[place].device, chain[place].parent
        j = chain[place].device
        if not holds_or_awaits(core, j, f):
            if not make_room(core, policy, j, f, gain / copies / policy.params.eviction):
                return
            if copy(core, j, f, source) != DONE:
                return
        if not holds(core, j, f):  # It takes time. The next review goes on from there.
            break
        count_as_held(core, policy, j, f)
        await_copy(core, policy.patience, policy.copies[find(core, j, f)], r)
    relays.requests[r].rate += rate


@inlined
def _nearest_holder(core: Core, policy: LiveMemory, target: int, f: int, hops: int) -> int:
    """Search the contacts breadth first. Return the holder's place in `chain`, or −1."""
    relays, size = policy.relays, core.sizes[f]
    chain, count, found = relays.chain, 1, -1
    if holds_or_awaits(core, target, f):
        return -1
    chain[0].device, chain[0].hops, relays.is_seen[target] = target, 0, True
    for place in range(len(chain)):
        if found >= 0 or place == count or chain[place].hops == hops:
            break
        for link in links_of(core, chain[place].device):
            j = core.links.keys[link]
            if count == len(chain) or found >= 0:
                break
            if relays.is_seen[j] or core.devices[j].bought < size or not may_send(core, j, size):
                continue
            chain[count].device, chain[count].parent = j, place
            chain[count].hops, relays.is_seen[j] = chain[place].hops + 1, True
            found = count if holds(core, j, f) else -1
            count += 1
    for place in range(count):
        relays.is_seen[chain[place].device] = False
    return found

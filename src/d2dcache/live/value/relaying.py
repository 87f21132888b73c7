"""Copying a file toward someone who is waiting for it.

A chain of contacts from a holder serves the request at once. Failing that, a copy on a carrier that
meets the requester at the rate λ gains

    (1 − exp(−λ · time left)) · (what the request is expected to cost without it).

A carrier that cannot get the file now looks out for it at its next contacts.
"""

import numpy as np

from d2dcache.live.engine.caches import find, holds, holds_or_awaits
from d2dcache.live.engine.moves import DONE, copy
from d2dcache.live.engine.radios import may_send
from d2dcache.live.engine.state import WAITING, State
from d2dcache.live.value.choosing import count_as_held, make_room, worth_on
from d2dcache.live.value.policy_state import PolicyState
from d2dcache.live.waiting.meetings import solitude
from d2dcache.live.waiting.patience import holders_rate, meeting_rate, reserve_copy, wait_or_give_up
from d2dcache.runtime.compilation import inlined, loop
from d2dcache.support.units import DAY


@loop
def review(state: State, policy: PolicyState, r: int) -> None:
    """Relay toward a waiting request where that pays, and then let it wait or give up."""
    request, relays = state.requests[r], policy.relays
    if request.sender < 0:
        relays.rate[r] = holders_rate(state, policy.patience, r)
        relay_at_once(state, policy, r)
    if request.outcome == WAITING and request.sender < 0 and state.holders[request.file]:
        _enlist_carriers(state, policy, r)
    if request.outcome != WAITING:
        return
    if request.time == state.clock[0].now and relays.rate[r]:
        worth = worth_on(state, policy, request.device, request.file)
        relays.delay[r] = policy.first_copy * worth / DAY
    wait_or_give_up(state, policy.patience, r, relays.rate[r], relays.delay[r])


@loop
def relay_at_once(state: State, policy: PolicyState, r: int) -> None:
    """Copy a request's file along a chain of contacts to a neighbour of its device."""
    request = state.requests[r]
    if state.holders[request.file] and policy.relays.rate[r] < np.inf:
        _relay(state, policy, r, request.device, np.inf, policy.relays.hops)


@loop
def look_out(state: State, policy: PolicyState, carrier: int, source: int) -> None:
    """Let a carrier take what it is looking out for from a device that it is in contact with."""
    for wanted in policy.relays.wanted[carrier]:
        if wanted.request < 0:
            continue
        request = state.requests[wanted.request]
        if request.outcome != WAITING:
            wanted.request = -1
        elif request.sender < 0 and holds(state, source, request.file):
            _relay(state, policy, wanted.request, carrier, wanted.rate, 1)


@inlined
def _enlist_carriers(state: State, policy: PolicyState, r: int) -> None:
    request, meetings, now = state.requests[r], policy.patience.meetings, state.clock[0].now
    i, alone = request.device, solitude(meetings, request.device, now)
    least = _least_rate(state, policy, r)
    for pair in range(meetings.first[i], meetings.first[i + 1]):
        carrier, rate = meetings.partner[pair], meeting_rate(policy.patience, pair, alone, now)
        if rate <= least or holds_or_awaits(state, carrier, request.file):
            continue
        _list(policy, carrier, r, rate)
        if state.devices[carrier].link >= 0:
            _relay(state, policy, r, carrier, rate, policy.relays.hops - 1)
            least = _least_rate(state, policy, r)


@inlined
def _least_rate(state: State, policy: PolicyState, r: int) -> float:
    """Return the rate of meeting at which one copy on a carrier just pays."""
    chance = _hurdle(policy, 1) / _gain(state, policy, r, np.inf)
    left = state.requests[r].due - state.clock[0].now
    return float(-np.log1p(-chance) / left) if 0 <= chance < 1 else np.inf


@inlined
def _list(policy: PolicyState, carrier: int, r: int, rate: float) -> None:
    """Have a carrier look out for a request, in place of the one that it meets least."""
    wanted, place = policy.relays.wanted[carrier], 0
    for other in range(len(wanted)):
        if wanted[other].request == r:
            wanted[other].rate = rate
            return
        is_free = wanted[other].request < 0
        if is_free or (wanted[place].request >= 0 and wanted[other].rate < wanted[place].rate):
            place = other
    wanted[place].request, wanted[place].rate = r, rate


@loop
def _gain(state: State, policy: PolicyState, r: int, rate: float) -> float:
    """Return the downloads that a copy saves on a carrier who meets the requester at this rate."""
    request, patience, others = state.requests[r], policy.patience, policy.relays.rate[r]
    left = request.due - state.clock[0].now + 1e-9
    missed = np.exp(-others * left)
    wait = (1 - missed) / others if others else left
    expected = missed * patience.net_saving + wait * patience.wait_cost / state.sizes[request.file]
    return float((1 - np.exp(-rate * left)) * min(expected, patience.net_saving))


@inlined
def _hurdle(policy: PolicyState, copies: int) -> float:
    upload = 1 - policy.patience.net_saving
    return float(copies * max(policy.relays.margin * upload, policy.relays.least_gain))


@loop
def _relay(state: State, policy: PolicyState, r: int, target: int, rate: float, hops: int) -> None:
    """Copy a request's file from the nearest holder to a carrier, or next to the requester."""
    request, relays = state.requests[r], policy.relays
    f, chain = request.file, relays.chain
    place = _nearest_holder(state, policy, target, f, hops)
    if place <= 0:
        return
    gain = _gain(state, policy, r, rate)
    copies = chain[place].hops - 1 if target == request.device else chain[place].hops
    if gain <= _hurdle(policy, copies):
        return
    for _ in range(copies):
        source, place = chain[place].device, chain[place].parent
        j = chain[place].device
        if not holds_or_awaits(state, j, f):
            if not make_room(state, policy, j, f, gain / copies / relays.eviction):
                return
            if copy(state, j, f, source) != DONE:
                return
        if not holds(state, j, f):  # It takes time. The next review goes on from there.
            break
        count_as_held(state, policy, j, f)
        reserve_copy(state, policy.patience, find(state, j, f), r)
    relays.rate[r] += rate


@inlined
def _nearest_holder(state: State, policy: PolicyState, target: int, f: int, hops: int) -> int:
    """Search the contacts breadth first. Return the holder's place in `chain`, or −1."""
    relays, size = policy.relays, state.sizes[f]
    chain, count, found = relays.chain, 1, -1
    if holds_or_awaits(state, target, f):
        return -1
    chain[0].device, chain[0].hops, relays.is_seen[target] = target, 0, True
    for place in range(len(chain)):
        if found >= 0 or place == count or chain[place].hops == hops:
            break
        link = state.devices[chain[place].device].link
        while link >= 0 and count < len(chain) and found < 0:
            j, link = state.links[link].partner, state.links[link].next
            if relays.is_seen[j] or state.devices[j].bought < size or not may_send(state, j, size):
                continue
            chain[count].device, chain[count].parent = j, place
            chain[count].hops, relays.is_seen[j] = chain[place].hops + 1, True
            found = count if holds(state, j, f) else -1
            count += 1
    for place in range(count):
        relays.is_seen[chain[place].device] = False
    return found

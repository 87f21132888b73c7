"""The moves of `live`: take a file whenever it beats the worst thing held, and its own price."""

import numpy as np

from d2dcache.live.engine.caches import find, has_room, holds, holds_or_awaits, slots_of
from d2dcache.live.engine.moves import copy, drop, take
from d2dcache.live.engine.radios import may_send
from d2dcache.live.engine.state import COPY, KEEP, PUSH, State
from d2dcache.live.value.policy_state import PolicyState
from d2dcache.live.value.worth import appraise, expose
from d2dcache.runtime.compilation import inlined, loop
from d2dcache.support.arrays import Floats, Ints

_AWAITED = 1e6  # The worth of a copy that someone is waiting for.


@loop
def open_period(state: State, policy: PolicyState, most_wanted: Ints) -> None:
    """Fit each cache to its storage, start it from earlier requests, and push what pays."""
    pairs, is_first = policy.beliefs.pairs, state.clock[0].period == 0
    for j in range(len(state.devices)):
        _reappraise(state, policy, j, state.devices[j].count)
        while state.devices[j].used > state.devices[j].bought:
            _drop(state, policy, j, _worst(state, policy, j))
        count = 0
        for pair in range(pairs.first[j], pairs.first[j + 1] if is_first else 0):
            if policy.beliefs.history[pair]:
                policy.offered[count] = pairs.file[pair]
                count += 1
        _take_the_best(state, policy, j, count, KEEP, -1)
    for j in range(len(state.devices)):
        count = _offer(state, policy, j, most_wanted, PUSH, len(most_wanted))
        _take_the_best(state, policy, j, count, PUSH, -1)


@inlined
def keep(state: State, policy: PolicyState, j: int, f: int, was_requested: bool) -> None:
    """Take note of a file that has reached device j. If it is a delivery, keep it if that pays."""
    if was_requested and not holds(state, j, f):
        policy.offered[0] = f
        _take_the_best(state, policy, j, 1, KEEP, -1)
    count_as_held(state, policy, j, f)


@loop
def worth_on(state: State, policy: PolicyState, j: int, f: int) -> float:
    """Return the requests a day that a new copy of f on device j would alone serve."""
    audience, own = appraise(policy.beliefs, j, f, False, state.clock[0].now)
    return float(policy.popularity.shares[f] * audience + own)


@loop
def copy_from(state: State, policy: PolicyState, j: int, source: int, f: int) -> None:
    """Copy what pays from a device in contact: f, or any of its files if f is −1."""
    device = state.devices[source]
    first = device.first if f < 0 else find(state, source, f)
    if first >= 0 and policy.hurdles[COPY] < np.inf:
        files = state.files[first : first + (device.count if f < 0 else 1)]
        _take_the_best(
            state, policy, j, _offer(state, policy, j, files, COPY, policy.looks), COPY, source
        )


@loop
def _offer(state: State, policy: PolicyState, j: int, files: Ints, action: int, most: int) -> int:
    """List up to `most` of these files that could pay on device j, and return their number."""
    device, beliefs = state.devices[j], policy.beliefs
    to_beat = policy.hurdles[action]
    if device.count and device.used == device.bought:
        to_beat += policy.margin * _worth_of(state, policy, _worst(state, policy, j))
    count, start = 0, state.clock[0].ticks + state.clock[0].next_start  # Each time, others first.
    for place in range(len(files)):
        f = int(files[(start + place) % len(files)])
        if f < 0 or policy.popularity.shares[f] * beliefs.influence[j] <= to_beat:
            continue
        if not holds_or_awaits(state, j, f):
            policy.offered[count] = f
            count += 1
            if count == most:
                break
    return count


@loop
def _take_the_best(
    state: State, policy: PolicyState, j: int, count: int, action: int, source: int
) -> None:
    """Take the offered files, the best first, for as long as they pay."""
    if not count:
        return
    _reappraise(state, policy, j, policy.looks)
    for place in range(count):
        policy.worth[place] = worth_on(state, policy, j, policy.offered[place])
    margin = 1.0 if action == KEEP else policy.margin
    for _ in range(count):
        best = _place_of_most(policy.worth[:count])
        f, gain = policy.offered[best], policy.worth[best] - policy.hurdles[action]
        policy.worth[best] = -np.inf
        is_too_large = state.sizes[f] > state.devices[j].bought
        if is_too_large or (action == COPY and not may_send(state, source, state.sizes[f])):
            continue
        if gain <= 0 or not make_room(state, policy, j, f, gain / margin):
            return
        if action == COPY:
            copy(state, j, f, source)
        else:
            take(state, action, j, f)
        count_as_held(state, policy, j, f)


@loop
def make_room(state: State, policy: PolicyState, j: int, f: int, limit: float) -> bool:
    """Drop files that are worth less than `limit` until f fits, if there are enough of them."""
    device = state.devices[j]
    while not has_room(state, j, f):
        available = device.bought - device.used
        for slot in slots_of(state, j):
            if _worth_of(state, policy, slot) < limit:
                available += state.sizes[state.files[slot]]
        worst = _worst(state, policy, j)
        if available < state.sizes[f] or _worth_of(state, policy, worst) >= limit:
            return False
        appraise_slot(state, policy, j, worst)
        if _worth_of(state, policy, worst) < limit:
            _drop(state, policy, j, worst)
    return True


@inlined
def _worth_of(state: State, policy: PolicyState, slot: int) -> float:
    """Return a held file's worth, by its last appraisal. One on its way cannot be dropped."""
    f, known = state.files[slot], state.slots[slot]
    if not known.is_counted:
        return np.inf
    if known.reserved >= state.clock[0].now:
        return _AWAITED
    return float(policy.popularity.shares[f] * known.audience + known.own)


@loop
def _worst(state: State, policy: PolicyState, j: int) -> int:
    worst, least = state.devices[j].first, np.inf
    for slot in slots_of(state, j):
        worth = _worth_of(state, policy, slot)
        if worth < least:
            worst, least = slot, worth
    return int(worst)


@loop
def _reappraise(state: State, policy: PolicyState, j: int, most: int) -> None:
    """Appraise up to `most` of a device's files again, others each time."""
    device, start = state.devices[j], state.clock[0].ticks * most
    for place in range(min(most, device.count)):
        appraise_slot(state, policy, j, device.first + (start + place) % device.count)


@loop
def appraise_slot(state: State, policy: PolicyState, j: int, slot: int) -> None:
    known = state.slots[slot]
    if known.is_counted:
        f, now = state.files[slot], state.clock[0].now
        known.audience, known.own = appraise(policy.beliefs, j, f, True, now)


@loop
def count_as_held(state: State, policy: PolicyState, j: int, f: int) -> None:
    slot = find(state, j, f)
    if slot >= 0:
        if not state.slots[slot].is_counted:
            state.slots[slot].is_counted = True
            expose(policy.beliefs, j, f, True)
        appraise_slot(state, policy, j, slot)


@inlined
def _drop(state: State, policy: PolicyState, j: int, slot: int) -> None:
    f = state.files[slot]
    expose(policy.beliefs, j, f, False)
    drop(state, j, f)


@inlined
def _place_of_most(values: Floats) -> int:
    most = 0
    for place in range(len(values)):
        if values[place] > values[most]:
            most = place
    return most

"""The moves of `live`: take a file whenever it beats the worst thing held, and its own price."""

from typing import NamedTuple

import numpy as np

from d2dcache.live.caches import find, has_room, slots_of, touch
from d2dcache.live.events import next_event
from d2dcache.live.moves import copy, drop, has_or_awaits, take
from d2dcache.live.policies.buzz import Buzz, count_request
from d2dcache.live.policies.worth import Beliefs, add_row, appraise, count_own_request, expose
from d2dcache.live.queues import CONTACT, DELIVERY, REQUEST, STOP
from d2dcache.live.state import COPY, KEEP, PUSH, State
from d2dcache.live.transfers import may_send
from d2dcache.support.arrays import Floats, Ints
from d2dcache.support.compilation import inlined, loop

_MARGIN = (
    1.3  # What is sent must beat what it replaces by this factor, or files would go to and fro.
)


class Mind(NamedTuple):
    """All that `live` goes by.

    Attributes:
        hurdles: By action, the requests a day that a new copy must add to be worth its price.
        looks: How many files are appraised on either side of a choice. More would take too long.
        offered, worth: Working space for the files to choose among.
    """

    buzz: Buzz
    beliefs: Beliefs
    hurdles: Floats
    looks: int
    offered: Ints
    worth: Floats


@loop
def open_period(state: State, mind: Mind, most_wanted: Ints, is_first: bool) -> None:
    """Fit each cache to its storage, start it from earlier requests, and push what pays."""
    pairs = mind.beliefs.pairs
    for j in range(len(state.devices)):
        _reappraise(state, mind, j, state.devices[j].count)
        while state.devices[j].used > state.devices[j].bought:
            _drop(state, mind, j, _worst(state, mind, j))
        count = 0
        for pair in range(pairs.first[j], pairs.first[j + 1] if is_first else 0):
            mind.offered[count] = pairs.file[pair]
            count += mind.beliefs.history[pair] > 0
        _take_the_best(state, mind, j, count, KEEP, -1)
    for j in range(len(state.devices)):
        count = _offer(state, mind, j, most_wanted, PUSH, len(most_wanted))
        _take_the_best(state, mind, j, count, PUSH, -1)


@loop
def run(state: State, mind: Mind) -> None:
    """Answer events until one is STOP."""
    while True:
        kind, j, f, peer, r = next_event(state)
        if kind == STOP:
            return
        if kind == REQUEST:
            _on_request(state, mind, j, f, r)
        elif kind == CONTACT:
            _copy_from(state, mind, j, peer, -1)
            _copy_from(state, mind, peer, j, -1)
        else:
            _on_receiving(state, mind, j, f, kind == DELIVERY)


@inlined
def _on_request(state: State, mind: Mind, j: int, f: int, r: int) -> None:
    clock, beliefs = state.clock[0], mind.beliefs
    if mind.buzz.born[f] == np.inf:
        add_row(beliefs, f)
    count_request(mind.buzz, f, clock.now)
    if j >= 0:
        count_own_request(beliefs, beliefs.pairs.of_request[clock.first_request + r], clock.now)
        slot = find(state, j, f)
        if slot >= 0:
            touch(state, slot)
            _appraise_slot(state, mind, j, slot)


@inlined
def _on_receiving(state: State, mind: Mind, j: int, f: int, was_requested: bool) -> None:
    """Keep a delivery if it is worth it. Offer whatever is newly held to those in contact."""
    if was_requested and find(state, j, f) < 0:
        mind.offered[0] = f
        _take_the_best(state, mind, j, 1, KEEP, -1)
    _count_as_held(state, mind, j, f)
    link = state.devices[j].link
    while link >= 0:
        _copy_from(state, mind, state.links[link].partner, j, f)
        link = state.links[link].next


@loop
def _copy_from(state: State, mind: Mind, j: int, source: int, f: int) -> None:
    """Copy what pays from a device in contact: f, or any of its files if f is −1."""
    device = state.devices[source]
    first = device.first if f < 0 else find(state, source, f)
    if first >= 0 and mind.hurdles[COPY] < np.inf:
        files = state.files[first : first + (device.count if f < 0 else 1)]
        _take_the_best(
            state, mind, j, _offer(state, mind, j, files, COPY, mind.looks), COPY, source
        )


@loop
def _offer(state: State, mind: Mind, j: int, files: Ints, action: int, most: int) -> int:
    """List up to `most` of these files that could pay on device j, and return their number."""
    device, beliefs = state.devices[j], mind.beliefs
    to_beat = mind.hurdles[action]
    if device.count and device.used == device.bought:
        to_beat += _MARGIN * _worth_of(state, mind, _worst(state, mind, j))
    count, start = 0, state.clock[0].ticks + state.clock[0].next_start  # Each time, others first.
    for place in range(len(files)):
        f = int(files[(start + place) % len(files)])
        if f < 0 or mind.buzz.shares[f] * beliefs.influence[j] <= to_beat:
            continue
        if not has_or_awaits(state, j, f):
            mind.offered[count] = f
            count += 1
            if count == most:
                break
    return count


@loop
def _take_the_best(state: State, mind: Mind, j: int, count: int, action: int, source: int) -> None:
    """Take the offered files, the best first, for as long as they pay."""
    if not count:
        return
    _reappraise(state, mind, j, mind.looks)
    for place in range(count):
        f = mind.offered[place]
        audience, own = appraise(mind.beliefs, j, f, False, state.clock[0].now)
        mind.worth[place] = mind.buzz.shares[f] * audience + own
    margin = 1.0 if action == KEEP else _MARGIN
    for _ in range(count):
        best = _place_of_most(mind.worth[:count])
        f, gain = mind.offered[best], mind.worth[best] - mind.hurdles[action]
        mind.worth[best] = -np.inf
        if state.sizes[f] > state.devices[j].bought or (
            action == COPY and not may_send(state, source, f)
        ):
            continue
        if gain <= 0 or not _make_room(state, mind, j, f, gain / margin):
            return
        if action == COPY:
            copy(state, j, f, source)
        else:
            take(state, action, j, f)
        _count_as_held(state, mind, j, f)


@loop
def _make_room(state: State, mind: Mind, j: int, f: int, limit: float) -> bool:
    """Drop files that are worth less than `limit` until f fits, if there are enough of them."""
    device = state.devices[j]
    while not has_room(state, j, f):
        available = device.bought - device.used
        for slot in slots_of(state, j):
            if _worth_of(state, mind, slot) < limit:
                available += state.sizes[state.files[slot]]
        worst = _worst(state, mind, j)
        if available < state.sizes[f] or _worth_of(state, mind, worst) >= limit:
            return False
        _appraise_slot(state, mind, j, worst)
        if _worth_of(state, mind, worst) < limit:
            _drop(state, mind, j, worst)
    return True


@inlined
def _worth_of(state: State, mind: Mind, slot: int) -> float:
    """Return a held file's worth, by its last appraisal. One on its way cannot be dropped."""
    f, known = state.files[slot], state.slots[slot]
    if not known.is_counted:
        return np.inf
    return float(mind.buzz.shares[f] * known.audience + known.own)


@loop
def _worst(state: State, mind: Mind, j: int) -> int:
    worst, least = state.devices[j].first, np.inf
    for slot in slots_of(state, j):
        worth = _worth_of(state, mind, slot)
        if worth < least:
            worst, least = slot, worth
    return int(worst)


@loop
def _reappraise(state: State, mind: Mind, j: int, most: int) -> None:
    """Appraise up to `most` of a device's files again, others each time."""
    device, start = state.devices[j], state.clock[0].ticks * most
    for place in range(min(most, device.count)):
        _appraise_slot(state, mind, j, device.first + (start + place) % device.count)


@loop
def _appraise_slot(state: State, mind: Mind, j: int, slot: int) -> None:
    known = state.slots[slot]
    if known.is_counted:
        f, now = state.files[slot], state.clock[0].now
        known.audience, known.own = appraise(mind.beliefs, j, f, True, now)


@loop
def _count_as_held(state: State, mind: Mind, j: int, f: int) -> None:
    slot = find(state, j, f)
    if slot >= 0:
        if not state.slots[slot].is_counted:
            state.slots[slot].is_counted = True
            expose(mind.beliefs, j, f, True)
        _appraise_slot(state, mind, j, slot)


@inlined
def _drop(state: State, mind: Mind, j: int, slot: int) -> None:
    f = state.files[slot]
    expose(mind.beliefs, j, f, False)
    drop(state, j, f)


@inlined
def _place_of_most(values: Floats) -> int:
    most = 0
    for place in range(len(values)):
        if values[place] > values[most]:
            most = place
    return most

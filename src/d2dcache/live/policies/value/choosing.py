"""The moves of `live`: take a file whenever it beats the worst thing held, and its own price."""

import numpy as np

from d2dcache.live.core.caches import can_fit, find, has_room, holds, holds_or_awaits, slots_of
from d2dcache.live.core.lists import cells_of
from d2dcache.live.core.moves import DONE, copy, drop, take
from d2dcache.live.core.state import COPY, KEEP, PREFETCH, PUSH, Core
from d2dcache.live.core.transfers import may_send
from d2dcache.live.policies.value.hurdles import hurdle, margin_of
from d2dcache.live.policies.value.memory import LiveMemory
from d2dcache.live.policies.value.worth import appraise, expose
from d2dcache.runtime.compilation import inlined, loop
from d2dcache.runtime.rows import Rows
from d2dcache.support.arrays import Floats, Ints

_AWAITED = 1e6  # The worth of a copy that someone is waiting for.


@loop
def open_period(core: Core, policy: LiveMemory, at_hand: Rows) -> None:
    """Fit each cache to its storage, keep the best of what it has at hand, and push what pays."""
    for j in range(len(core.devices)):
        _reappraise(core, policy, j, core.devices[j].count)
        while core.devices[j].used > core.devices[j].bought:
            _drop(core, policy, j, _worst(core, policy, j))
        files = at_hand.column[at_hand.first[j] : at_hand.first[j + 1]]
        for place, f in enumerate(files):
            policy.offered[place] = f
        _take_the_best(core, policy, j, len(files), KEEP, -1)
    for j in range(len(core.devices)):
        download_the_best(core, policy, j, PUSH, len(policy.offered))


@loop
def download_the_best(core: Core, policy: LiveMemory, j: int, action: int, most: int) -> None:
    """Push or prefetch what pays, of up to so many of the most wanted files and of j's own."""
    if not core.devices[j].bought or hurdle(core, policy, action, j, -1) == np.inf:
        return
    if action == PREFETCH:
        _reappraise(core, policy, j, core.devices[j].count)
    to_beat = _to_beat(core, policy, j, action, -1)
    count = _offer(core, policy, j, policy.most_wanted, to_beat, 0, most)
    history = policy.beliefs.history
    for cell in cells_of(history, j):
        f = history.keys[cell]
        if count >= most or holds_or_awaits(core, j, f) or worth_on(core, policy, j, f) <= to_beat:
            continue
        policy.offered[count] = f
        count += 1
    _take_the_best(core, policy, j, count, action, -1)


@inlined
def keep(core: Core, policy: LiveMemory, j: int, f: int, was_requested: bool) -> None:
    """Take note of a file that has reached device j. If it is a delivery, keep it if that pays."""
    if was_requested and not holds(core, j, f):
        policy.offered[0] = f
        _take_the_best(core, policy, j, 1, KEEP, -1)
    count_as_held(core, policy, j, f)


@loop
def worth_on(core: Core, policy: LiveMemory, j: int, f: int) -> float:
    """Return the requests a day that a new copy of f on device j would alone serve."""
    audience, own = appraise(policy.beliefs, j, f, False, core.status[0].now)
    return float(policy.popularity.shares[f] * audience + own)


@loop
def copy_from(core: Core, policy: LiveMemory, j: int, source: int, f: int) -> None:
    """Copy what pays from a device in contact: f, or any of its files if f is −1."""
    device = core.devices[source]
    first = device.first if f < 0 else find(core, source, f)
    to_beat = _to_beat(core, policy, j, COPY, source) if first >= 0 else np.inf
    if to_beat < np.inf:
        files = core.files[first : first + (device.count if f < 0 else 1)]
        start = core.status[0].ticks + core.status[0].contacts  # Each time, others come first.
        count = _offer(core, policy, j, files, to_beat, start, policy.looks)
        _take_the_best(core, policy, j, count, COPY, source)


@loop
def _to_beat(core: Core, policy: LiveMemory, j: int, action: int, source: int) -> float:
    """Return what a new copy on device j must be worth at least."""
    device, least = core.devices[j], hurdle(core, policy, action, j, source)
    if least < np.inf and device.count and device.used == device.bought:
        worth_of_victim = _worth_of(core, policy, _worst(core, policy, j))
        least += margin_of(policy, action) * worth_of_victim
    return least


@loop
def _offer(
    core: Core, policy: LiveMemory, j: int, files: Ints, to_beat: float, start: int, most: int
) -> int:
    """List up to `most` of these files that could be worth enough on j, and return their number."""
    count, place, beliefs = 0, start % max(len(files), 1), policy.beliefs
    for _ in range(len(files)):
        f = int(files[place])
        place = place + 1 if place + 1 < len(files) else 0
        if f < 0 or policy.popularity.shares[f] * beliefs.influence[j] <= to_beat:
            continue
        if not holds_or_awaits(core, j, f):
            policy.offered[count] = f
            count += 1
            if count == most:
                break
    return count


@loop
def _take_the_best(
    core: Core, policy: LiveMemory, j: int, count: int, action: int, source: int
) -> None:
    """Take the offered files, the best first, for as long as they pay."""
    if not count:
        return
    for place in range(count):
        policy.worth[place] = worth_on(core, policy, j, policy.offered[place])
    to_earn = hurdle(core, policy, action, j, source)
    if policy.worth[_place_of_most(policy.worth[:count])] <= to_earn:
        return
    _reappraise(core, policy, j, policy.looks)
    margin = margin_of(policy, action)
    for _ in range(count):
        best = _place_of_most(policy.worth[:count])
        f, gain = policy.offered[best], policy.worth[best] - to_earn
        policy.worth[best] = -np.inf
        if not _can_take(core, j, f, source):
            continue
        if gain <= 0 or not make_room(core, policy, j, f, gain / margin):
            return
        outcome = copy(core, j, f, source) if action == COPY else take(core, action, j, f)
        if outcome != DONE:
            return
        count_as_held(core, policy, j, f)
        to_earn = hurdle(core, policy, action, j, source)


@inlined
def _can_take(core: Core, j: int, f: int, source: int) -> bool:
    """Return whether device j lacks f and could fit it, and any source may send it."""
    may_be_sent = source < 0 or may_send(core, source, core.sizes[f])
    return can_fit(core, j, f) and not holds(core, j, f) and may_be_sent


@loop
def make_room(core: Core, policy: LiveMemory, j: int, f: int, limit: float) -> bool:
    """Drop files that are worth less than `limit` until f fits, if there are enough of them."""
    while not has_room(core, j, f):
        worst = _worst(core, policy, j)
        if _worth_of(core, policy, worst) >= limit or not _can_free(core, policy, j, f, limit):
            return False
        appraise_slot(core, policy, j, worst)
        if _worth_of(core, policy, worst) < limit:
            _drop(core, policy, j, worst)
    return True


@inlined
def _can_free(core: Core, policy: LiveMemory, j: int, f: int, limit: float) -> bool:
    """Return whether f would fit without the files that are worth less than `limit`."""
    available = core.devices[j].bought - core.devices[j].used
    for slot in slots_of(core, j):
        if available >= core.sizes[f]:
            break
        if _worth_of(core, policy, slot) < limit:
            available += core.sizes[core.files[slot]]
    return bool(available >= core.sizes[f])


@inlined
def _worth_of(core: Core, policy: LiveMemory, slot: int) -> float:
    """Return a held file's worth, by its last appraisal. One on its way cannot be dropped."""
    f, known = core.files[slot], policy.copies[slot]
    if not known.is_counted:
        return np.inf
    if known.was_awaited and known.awaited_until >= core.status[0].now:
        return _AWAITED
    return float(policy.popularity.shares[f] * known.audience + known.own)


@loop
def _worst(core: Core, policy: LiveMemory, j: int) -> int:
    worst, least = core.devices[j].first, np.inf
    for slot in slots_of(core, j):
        worth = _worth_of(core, policy, slot)
        if worth < least:
            worst, least = slot, worth
    return int(worst)


@loop
def _reappraise(core: Core, policy: LiveMemory, j: int, most: int) -> None:
    """Appraise up to `most` of a device's files again, others each time."""
    device, start = core.devices[j], core.status[0].ticks * most
    place = start % max(device.count, 1)
    for _ in range(min(most, device.count)):
        appraise_slot(core, policy, j, device.first + place)
        place = place + 1 if place + 1 < device.count else 0


@loop
def appraise_slot(core: Core, policy: LiveMemory, j: int, slot: int) -> None:
    """Bring a held copy's worth up to date. Only its owner's taste changes with time alone."""
    known, f = policy.copies[slot], core.files[slot]
    if known.is_counted and (known.own or known.version != policy.beliefs.version[f]):
        known.audience, known.own = appraise(policy.beliefs, j, f, True, core.status[0].now)
        known.version = policy.beliefs.version[f]


@loop
def count_as_held(core: Core, policy: LiveMemory, j: int, f: int) -> None:
    slot = find(core, j, f)
    if slot >= 0:
        if not policy.copies[slot].is_counted:
            policy.copies[slot].is_counted, policy.copies[slot].version = True, -1
            expose(policy.beliefs, j, f, True)
        appraise_slot(core, policy, j, slot)


@inlined
def _drop(core: Core, policy: LiveMemory, j: int, slot: int) -> None:
    f = core.files[slot]
    expose(policy.beliefs, j, f, False)
    drop(core, j, f)


@inlined
def _place_of_most(values: Floats) -> int:
    most = 0
    for place in range(len(values)):
        if values[place] > values[most]:
            most = place
    return most

"""Each device's files: a short row of slots, in no order."""

import numpy as np

from d2dcache.live.engine.state import State
from d2dcache.runtime.compilation import inlined, loop


@inlined
def slots_of(state: State, j: int) -> range:
    """Return the slots that device j uses."""
    device = state.devices[j]
    return range(device.first, device.first + device.count)


@loop
def find(state: State, j: int, f: int) -> int:
    """Return the slot in which device j has f, or −1. Give ~f for one that is on its way."""
    device, wanted, found = state.devices[j], np.int32(f), -1
    files = state.files[device.first : device.first + device.count]
    for place in range(len(files)):  # With no early exit, this runs on whole vectors.
        found = max(found, place if files[place] == wanted else -1)
    return int(device.first + found) if found >= 0 else -1


@inlined
def holds(state: State, j: int, f: int) -> bool:
    """Return whether device j holds f."""
    return find(state, j, f) >= 0


@inlined
def holds_or_awaits(state: State, j: int, f: int) -> bool:
    """Return whether device j holds f, or a copy of it is on its way there."""
    return holds(state, j, f) or (state.devices[j].incoming > 0 and holds(state, j, ~f))


@inlined
def has_room(state: State, j: int, f: int) -> bool:
    """Return whether f fits in the storage that is bought from device j."""
    device = state.devices[j]
    return bool(device.used + state.sizes[f] <= device.bought and device.count < device.slots)


@loop
def reserve(state: State, j: int, f: int) -> int:
    """Give f a slot on device j, in which it is on its way, and return the slot."""
    device = state.devices[j]
    slot = device.first + device.count
    device.count += 1
    device.incoming += 1
    device.used += state.sizes[f]
    state.files[slot] = ~f
    touch(state, slot)
    about = state.slots[slot]
    about.lacking, about.turn = state.sizes[f], state.clock[0].ticks
    about.reserved, about.is_counted = -np.inf, False
    return int(slot)


@inlined
def fill(state: State, j: int, slot: int) -> None:
    """Let the file that is on its way to a slot be there."""
    state.files[slot] = ~state.files[slot]
    state.devices[j].incoming -= 1
    state.holders[state.files[slot]] += 1


@loop
def vacate(state: State, j: int, slot: int) -> None:
    """Free a slot. The device's last one takes its place."""
    device, f = state.devices[j], state.files[slot]
    if f < 0:
        f = ~f
        device.incoming -= 1
    else:
        state.holders[f] -= 1
    device.count -= 1
    device.used -= state.sizes[f]
    last = device.first + device.count
    state.files[slot], state.slots[slot] = state.files[last], state.slots[last]
    state.ranks[slot] = state.ranks[last]


@inlined
def touch(state: State, slot: int) -> None:
    """Rank a slot as the most recently used."""
    state.clock[0].ticks += 1
    state.ranks[slot] = state.clock[0].ticks


@loop
def lowest_ranked(state: State, j: int) -> int:
    """Return the slot of the file on device j that has the lowest rank, or −1 if it holds none."""
    lowest, rank = -1, np.inf
    for slot in slots_of(state, j):
        if state.ranks[slot] < rank and state.files[slot] >= 0:
            lowest, rank = slot, state.ranks[slot]
    return lowest

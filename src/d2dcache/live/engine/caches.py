"""Each device's files: a short row of slots, in no order."""

from d2dcache.live.engine.state import State
from d2dcache.runtime.compilation import inlined


@inlined
def slots_of(state: State, j: int) -> range:
    """Return the slots that device j uses."""
    device = state.devices[j]
    return range(device.first, device.first + device.count)


@inlined
def find(state: State, j: int, f: int) -> int:
    """Return the slot in which device j has f, or −1. Give ~f for one that is on its way."""
    device, found = state.devices[j], -1
    files = state.files[device.first : device.first + device.count]
    for place in range(len(files)):  # With no early exit, this runs on whole vectors.
        found = max(found, place if files[place] == f else -1)
    return int(device.first + found) if found >= 0 else -1


@inlined
def has_room(state: State, j: int, f: int) -> bool:
    """Return whether f fits in the storage that is bought from device j."""
    device = state.devices[j]
    return bool(device.used + state.sizes[f] <= device.bought and device.count < device.slots)


@inlined
def occupy(state: State, j: int, f: int) -> int:
    """Give f a slot on device j, and return it."""
    device = state.devices[j]
    slot = device.first + device.count
    device.count += 1
    device.used += state.sizes[f]
    state.files[slot] = f
    state.slots[slot].contact, state.slots[slot].is_counted = -1, False
    touch(state, slot)
    return int(slot)


@inlined
def vacate(state: State, j: int, slot: int) -> None:
    """Free a slot. The device's last one takes its place."""
    device, f = state.devices[j], state.files[slot]
    device.count -= 1
    device.used -= state.sizes[max(f, ~f)]
    last = device.first + device.count
    state.files[slot], state.slots[slot] = state.files[last], state.slots[last]
    state.ranks[slot] = state.ranks[last]


@inlined
def touch(state: State, slot: int) -> None:
    """Rank a slot as the most recently used."""
    state.clock[0].ticks += 1
    state.ranks[slot] = state.clock[0].ticks

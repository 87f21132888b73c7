"""Each device's files: a short row of slots, in no order."""

import numpy as np

from d2dcache.live.core.lists import cells_in, position_of
from d2dcache.live.core.state import FILTER_ROWS, Core
from d2dcache.runtime.compilation import inlined, loop, outlined
from d2dcache.support.arrays import Ints


def used_slots(core: Core) -> tuple[Ints, Ints]:
    """Return the device and the number of every slot that is in use."""
    return cells_in(core.devices["first"], core.devices["count"])


def held_files(core: Core, j: int) -> list[int]:
    """Return the files that device j holds, without those on their way."""
    first, count = core.devices[j]["first"], core.devices[j]["count"]
    return [f for f in core.files[first : first + count].tolist() if f >= 0]


@inlined
def slots_of(core: Core, j: int) -> range:
    """Return the slots that device j uses."""
    device = core.devices[j]
    return range(device.first, device.first + device.count)


@inlined
def _filter_row(f: int) -> int:
    """Return the same for a file and for its complement."""
    return max(f, ~f) & (FILTER_ROWS - 1)


@inlined
def find(core: Core, j: int, f: int) -> int:
    """Return the slot in which device j has f, or −1. Give ~f for one that is on its way."""
    if not core.filter[_filter_row(f), j >> 3] >> (j & 7) & 1:
        return -1
    device = core.devices[j]
    return position_of(core.files, device.first, device.count, f)


@inlined
def holds(core: Core, j: int, f: int) -> bool:
    """Return whether device j holds f."""
    return find(core, j, f) >= 0


@inlined
def holds_or_awaits(core: Core, j: int, f: int) -> bool:
    """Return whether device j holds f, or a copy of it is on its way there."""
    return holds(core, j, f) or holds(core, j, ~f)


@inlined
def can_fit(core: Core, j: int, f: int) -> bool:
    """Return whether f would fit on device j if nothing else were there."""
    return bool(core.sizes[f] <= core.devices[j].bought)


@inlined
def has_room(core: Core, j: int, f: int) -> bool:
    """Return whether f fits in the storage that is bought from device j."""
    device = core.devices[j]
    return bool(device.used + core.sizes[f] <= device.bought and device.count < device.slots)


@loop
def reserve(core: Core, j: int, f: int) -> int:
    """Give f a slot on device j, in which it is on its way, and return the slot."""
    device = core.devices[j]
    slot = device.first + device.count
    device.count += 1
    device.incoming += 1
    device.used += core.sizes[f]
    if device.count >= device.crowded:
        core.status[0].lacks_room = True
    core.files[slot] = ~f
    core.filter[_filter_row(f), j >> 3] |= 1 << (j & 7)
    touch(core, slot)
    memory = core.slot_memory[slot]
    memory.first = memory.second = memory.third = 0
    return int(slot)


@inlined
def fill(core: Core, j: int, slot: int) -> None:
    """Let the file that is on its way to a slot be there."""
    core.files[slot] = ~core.files[slot]
    core.devices[j].incoming -= 1
    core.holders[core.files[slot]] += 1


@loop
def vacate(core: Core, j: int, slot: int) -> None:
    """Free a slot. The device's last one takes its place."""
    device, f = core.devices[j], core.files[slot]
    if f < 0:
        f = ~f
        device.incoming -= 1
    else:
        core.holders[f] -= 1
    device.count -= 1
    device.used -= core.sizes[f]
    last = device.first + device.count
    core.files[slot], core.ranks[slot] = core.files[last], core.ranks[last]
    core.slot_memory[slot] = core.slot_memory[last]
    if device.incoming:
        core.incoming[slot] = core.incoming[last]
    _clear_filter(core, j, _filter_row(f))


@outlined
def _clear_filter(core: Core, j: int, row: int) -> None:
    """Clear device j's bit in a row, unless another of its files has that row."""
    device, others = core.devices[j], np.int32(0)
    files = core.files[device.first : device.first + device.count]
    for place in range(len(files)):
        others = np.int32(others + (np.int32(_filter_row(files[place])) == np.int32(row)))
    if not others:
        core.filter[row, j >> 3] ^= 1 << (j & 7)


@inlined
def touch(core: Core, slot: int) -> None:
    """Rank a slot as the most recently used."""
    core.status[0].ticks += 1
    core.ranks[slot] = core.status[0].ticks


@loop
def lowest_ranked(core: Core, j: int) -> int:
    """Return the slot of the file on device j that has the lowest rank, or −1 if it holds none."""
    lowest, rank = -1, np.inf
    for slot in slots_of(core, j):
        if core.ranks[slot] < rank and core.files[slot] >= 0:
            lowest, rank = slot, core.ranks[slot]
    return lowest

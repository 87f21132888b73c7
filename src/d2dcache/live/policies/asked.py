"""A number for each device and file that it has asked for, in `Lists` that are in rising order."""

from d2dcache.live.core.lists import Lists, insert, is_cramped, search
from d2dcache.live.core.state import Core
from d2dcache.runtime.compilation import inlined, loop


@inlined
def weight_of(asked: Lists, j: int, f: int) -> float:
    """Return the number for device j and file f, which is 0 if it has never asked."""
    cell = search(asked, j, f)
    return float(asked.values[cell, 0]) if cell >= 0 else 0.0


@loop
def add_weight(core: Core, asked: Lists, j: int, f: int, weight: float) -> bool:
    """Add to that number, and return whether it is the first time."""
    cell = search(asked, j, f)
    is_first = cell < 0
    if is_first:
        cell = insert(asked, j, ~cell, f)
        if is_cramped(asked):
            core.status[0].lacks_room = True
    asked.values[cell, 0] += weight
    return is_first

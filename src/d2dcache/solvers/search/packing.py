"""Choosing one device's files: a knapsack in which storage gets dearer as it fills.

A device with hundreds of files keeps its best beyond question, and those are found in linear time.
Only the files near its threshold are ranked, and then packed by branch and bound.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from d2dcache.runtime.compilation import fast_loop, inlined
from d2dcache.runtime.structs import Struct
from d2dcache.solvers.curves import Supply, payment_to
from d2dcache.solvers.search.params import SearchParams
from d2dcache.support.arrays import Bools, Floats, Ints


class Budget(NamedTuple):
    """One device's storage, and what it costs.

    Attributes:
        weight: On payments: 1, or more to meet a budget.
        allowance: The most that this device may be paid.
    """

    supply: Supply
    device: int
    weight: float
    allowance: float


@dataclass(frozen=True, eq=False)
class Knapsack(Struct):
    """Working space, with a cell for each file.

    Attributes:
        density, held: By file: its worth per byte to the device, and whether the device has it.
        listed: The files to choose among. Those chosen end up at its front.
        ranked, trial, taken: The shortlist, best first, and two choices among it.
        nodes, open_files: The limits on branch and bound, from `params`.
    """

    density: NDArray[np.float32]
    held: Bools
    listed: Ints
    ranked: Ints
    trial: Bools
    taken: Bools
    nodes: int
    open_files: int

    @classmethod
    def of(cls, files: int, params: SearchParams) -> "Knapsack":
        """Return an empty one."""
        listed, ranked = np.zeros((2, files + 1), np.int32)
        held, trial, taken = np.zeros((3, files + 1), np.bool_)
        density = np.zeros(files, np.float32)
        limits = params.knapsack_nodes, params.open_files
        return cls(density, held, listed, ranked, trial, taken, *limits)


@fast_loop
def choose(
    budget: Budget, knapsack: Knapsack, count: int, sizes: Floats, sizes_differ: bool
) -> tuple[int, float, float]:
    """Move the best choice among the first `count` listed files to the front of the list.

    Returns how many they are, their bytes, and the density that another file would have to beat.
    """
    room = budget.supply.room[budget.device]
    chosen, used = _take_clear_best(budget, knapsack, count, sizes)
    undecided = knapsack.listed[chosen:count]
    ranked = knapsack.ranked[: _shortlist(knapsack, undecided, sizes, room - used, sizes_differ)]
    _pack(budget, knapsack, ranked, sizes, used)

    threshold = 0.0
    for place, f in enumerate(ranked):
        if knapsack.taken[place]:
            knapsack.listed[chosen] = f
            chosen += 1
            used += sizes[f]
        if threshold == 0 and (used == room or not knapsack.taken[place]):
            threshold = knapsack.density[f]
    return chosen, used, max(threshold, price(budget, used))


@inlined
def price(budget: Budget, used: float) -> float:
    """Return the weighted payment per byte of the next grain, or of the last if it is full."""
    supply, j = budget.supply, budget.device
    low = min(used, supply.room[j] - supply.grain)
    rise = payment_to(supply, j, low + supply.grain) - payment_to(supply, j, low)
    return budget.weight * rise / supply.grain


@inlined
def _can_buy(budget: Budget, used: float) -> bool:
    supply, j = budget.supply, budget.device
    return bool(used <= supply.room[j] and payment_to(supply, j, used) <= budget.allowance)


@fast_loop
def _take_clear_best(
    budget: Budget, knapsack: Knapsack, count: int, sizes: Floats
) -> tuple[int, float]:
    """Move to the front the files that are well clear of the threshold, by quickselect.

    Returns how many they are, and their bytes.
    """
    listed, density = knapsack.listed, knapsack.density
    low, high, used = 0, count, 0.0
    while high - low > knapsack.open_files:
        pivot = density[listed[(low + high) // 2]]
        above, more = low, 0.0
        for place in range(low, high):
            f = listed[place]
            if density[f] >= pivot:
                listed[place], listed[above] = listed[above], f
                above += 1
                more += sizes[f]
        with_reserve = used + more + knapsack.open_files * more / (above - low)
        if _can_buy(budget, with_reserve) and pivot > price(budget, with_reserve):
            low, used = above, used + more
        else:
            high = min(above, high - 1)
    return low, used


@fast_loop
def _shortlist(
    knapsack: Knapsack, listed: Ints, sizes: Floats, room: float, sizes_differ: bool
) -> int:
    """Rank the listed files that are worth most per byte, and return their number.

    Enough are kept to fill the room or, if sizes differ, to fill it three times. Then the same is
    done for gaps of a third of the room, a ninth, and so on.
    """
    count, kept, gap = len(listed), 0, room
    while count:
        start, quota = kept, 3 * gap if sizes_differ else gap
        kept = _rank(knapsack, listed[:count], sizes, start, gap, quota)
        if not sizes_differ:
            break
        gap /= 3
        least = knapsack.density[knapsack.ranked[kept - 1]] if kept > start else np.inf
        smaller = 0
        for f in listed[:count]:
            if sizes[f] <= gap and knapsack.density[f] < least:
                listed[smaller] = f
                smaller += 1
        count = smaller
    return kept


@inlined
def _rank(
    knapsack: Knapsack, listed: Ints, sizes: Floats, start: int, gap: float, quota: float
) -> int:
    """Rank, from `start` on, the densest files that fit the gap, up to `quota` bytes of them."""
    ranked, density = knapsack.ranked, knapsack.density
    end, total, least = start, 0.0, 0.0
    for f in listed:
        if density[f] <= least or sizes[f] > gap:
            continue
        place = end
        while place > start and density[ranked[place - 1]] < density[f]:
            ranked[place] = ranked[place - 1]
            place -= 1
        ranked[place] = f
        end += 1
        total += sizes[f]
        while total - sizes[ranked[end - 1]] >= quota:
            end -= 1
            total -= sizes[ranked[end]]
        if total >= quota:
            least = density[ranked[end - 1]]
    return end


@fast_loop
def _pack(budget: Budget, knapsack: Knapsack, ranked: Ints, sizes: Floats, used: float) -> None:
    """Set `taken` to a choice among the ranked files, by depth-first branch and bound."""
    supply, j, trial, density = budget.supply, budget.device, knapsack.trial, knapsack.density
    best = _keep_what_is_held(budget, knapsack, ranked, sizes, used)
    place, value = 0, 0.0
    for _ in range(knapsack.nodes + len(ranked)):
        net = value - budget.weight * payment_to(supply, j, used)
        if net > best:
            best = net
            for other in range(len(ranked)):
                knapsack.taken[other] = other < place and trial[other]

        margin = density[ranked[place]] - price(budget, used) if place < len(ranked) else 0.0
        if margin > 0 and net + margin * (supply.room[j] - used) > best:
            f = ranked[place]
            trial[place] = _can_buy(budget, used + sizes[f])
            used += trial[place] * sizes[f]
            value += trial[place] * sizes[f] * density[f]
            place += 1
            continue

        while place and not trial[place - 1]:
            place -= 1
        if not place:
            return
        f = ranked[place - 1]
        trial[place - 1] = False
        used -= sizes[f]
        value -= sizes[f] * density[f]


@inlined
def _keep_what_is_held(
    budget: Budget, knapsack: Knapsack, ranked: Ints, sizes: Floats, used: float
) -> float:
    """Set `taken` to the ranked files that are held, and return the net worth of that choice."""
    value = 0.0
    for place, f in enumerate(ranked):
        knapsack.taken[place] = knapsack.held[f]
        used += knapsack.held[f] * sizes[f]
        value += knapsack.held[f] * sizes[f] * knapsack.density[f]
    if used > budget.supply.room[budget.device]:
        return -np.inf
    return value - budget.weight * payment_to(budget.supply, budget.device, used)

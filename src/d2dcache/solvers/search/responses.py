"""One sweep of best responses, compiled. `sweeps` has the method, and keeps the state."""

from typing import NamedTuple

import numpy as np

from d2dcache.solvers.curves import Supply
from d2dcache.solvers.instance import Links, Rows
from d2dcache.support.arrays import Floats, Ints
from d2dcache.support.compilation import fast_kernel

_KNAPSACK_NODES = 400


class Fixed(NamedTuple):
    """What no sweep changes."""

    audiences: Links
    odds: Floats  # Per link, e^w − 1: turns what is unserved into what this holder serves.
    supply: Supply
    sizes: Floats
    popularity: Floats
    influence: Floats
    in_place: Rows
    fill_rate: float
    fillers: bool  # Whether sizes differ, so that lesser files may fill what better ones leave.


class Unserved(NamedTuple):
    """Demand that no holder serves, e^−depth. A holder adds its exposure to the depth."""

    head: Floats
    head_depth: Floats
    tail: Rows
    tail_depth: Floats


class Terms(NamedTuple):
    """The linear objective of one sweep.

    Attributes:
        slope: The cost of the whole demand over cellular.
        thrift: The weight on payments: 1, or more to meet a budget.
        budget: The cap on payments.
        noise: The scale of random noise on each file's worth, which shakes the search loose.
    """

    slope: float
    thrift: float
    budget: float
    noise: float


@fast_kernel
def respond(
    fixed: Fixed,
    unserved: Unserved,
    before: Rows,
    terms: Terms,
    spent: float,
    shakes: Floats,
    bar: Floats,
) -> tuple[Ints, Ints]:
    """Return the new placement's row starts and files. `unserved` and `bar` are updated."""
    supply, sizes, in_place = fixed.supply, fixed.sizes, fixed.in_place
    width, files = unserved.head.shape[1], len(sizes)
    first, after = np.zeros(len(bar) + 1, np.int64), np.zeros(len(before.column) + files, np.int32)
    worth, held = np.zeros(files), np.zeros(files, np.int8)
    listed, ranked = np.zeros(files, np.int32), np.zeros(files + 1, np.int32)
    density, trial, taken = np.zeros(files + 1), np.zeros(files, np.int8), np.zeros(files, np.int8)
    for j in range(len(bar)):
        old = before.column[before.first[j] : before.first[j + 1]]
        free = in_place.column[in_place.first[j] : in_place.first[j + 1]]
        used = 0.0
        for f in old:
            held[f] = 1
            used += sizes[f]
        spent -= _payment(supply, j, used)
        count = _appraise(fixed, unserved, j, old, free, held, worth, listed)
        for f in free:
            worth[f] += fixed.fill_rate * sizes[f] / terms.slope
        if len(shakes):
            offset = (j * 2654435761 >> 7) % 4096
            for f in range(width):
                worth[f] += shakes[offset + f] / terms.slope

        for f in listed[:count]:
            per_byte = terms.slope * worth[f] / sizes[f] - fixed.fill_rate
            worth[f] = per_byte * (1 + 1e-10 * held[f])  # Ties go to what is held, so sweeps end.
        kept = _shortlist(
            supply.room[j], fixed.fillers, sizes, worth, listed[:count], ranked, density
        )
        for place in range(kept):
            taken[place] = held[ranked[place]]
        _pack(supply, j, terms, spent, sizes, ranked[:kept], density, trial, taken)

        if first[j] + kept > len(after):
            after = np.concatenate((after, after))
        end, used, bar[j] = first[j], 0.0, 0.0
        for place in range(kept):
            f = ranked[place]
            if taken[place]:
                after[end] = f
                end, used = end + 1, used + sizes[f]
                if not held[f]:
                    _expose(fixed.audiences, unserved, j, f, 1.0)
                held[f] = 0
            if bar[j] == 0 and (used == supply.room[j] or not taken[place]):
                bar[j] = density[place]
        for f in old:
            if held[f]:
                _expose(fixed.audiences, unserved, j, f, -1.0)
            held[f] = 0
        first[j + 1] = end
        spent += _payment(supply, j, used)
        bar[j] = max(bar[j], terms.thrift * _price(supply, j, used)) if supply.room[j] else np.inf
    return first, after[: first[-1]]


@fast_kernel
def _appraise(
    fixed: Fixed,
    unserved: Unserved,
    j: int,
    old: Ints,
    free: Ints,
    held: Ints,
    worth: Floats,
    listed: Ints,
) -> int:
    """Set `worth` to the share that each candidate would serve from j, and list the candidates."""
    links, head, tail = fixed.audiences, unserved.head, unserved.tail
    count = width = head.shape[1]
    who, chance, last = links.column, links.chance, links.first[j + 1] - 1
    span = range(links.first[j], links.first[j + 1])
    # Four rows at a time let the processor fetch them side by side. The last is repeated to fill.
    for link in range(links.first[j], last + 1, 4):
        b, c, d = min(link + 1, last), min(link + 2, last), min(link + 3, last)
        ra, rb, rc, rd = who[link], who[b], who[c], who[d]
        qa, qb = chance[link], chance[b] * (b > link)
        qc, qd = chance[c] * (c > b), chance[d] * (d > c)
        for f in range(width):
            worth[f] += qa * head[ra, f] + qb * head[rb, f] + qc * head[rc, f] + qd * head[rd, f]
    for f in range(width):
        listed[f] = f
    for f in old:
        if f < width:
            served = 0.0
            for link in span:
                served += fixed.odds[link] * head[links.column[link], f]
            worth[f] = served
    for known in (old, free):
        for f in known:
            if f >= width and worth[f] == 0:
                worth[f], listed[count] = fixed.influence[j] * fixed.popularity[f] + 1e-300, f
                count += 1
    for link in span if len(tail.column) else range(0):
        r = links.column[link]
        for cell in range(tail.first[r], tail.first[r + 1]):
            f = tail.column[cell]
            if worth[f] == 0:
                worth[f], listed[count] = fixed.influence[j] * fixed.popularity[f] + 1e-300, f
                count += 1
            worth[f] += (fixed.odds[link] if held[f] else links.chance[link]) * tail.value[cell]
    return int(count)


@fast_kernel
def _shortlist(
    room: float,
    fillers: bool,
    sizes: Floats,
    worth: Floats,
    listed: Ints,
    ranked: Ints,
    density: Floats,
) -> int:
    """Rank the listed files that are worth most per byte, return their number, and clear `worth`.

    Enough are kept to fill the room or, if sizes differ, to fill it three times. Then the same is
    done for gaps of a third of the room, a ninth, and so on.
    """
    count, kept, gap = len(listed), 0, room
    while count:
        start, total, quota, smaller = kept, 0.0, 3 * gap if fillers else gap, 0
        for f in listed[:count]:
            least = density[kept - 1] if total >= quota and kept > start else 0.0
            if worth[f] > least and sizes[f] <= gap:
                place = kept
                while place > start and density[place - 1] < worth[f]:
                    density[place], ranked[place] = density[place - 1], ranked[place - 1]
                    place -= 1
                density[place], ranked[place] = worth[f], f
                kept, total = kept + 1, total + sizes[f]
                while total - sizes[ranked[kept - 1]] >= quota:
                    kept, total = kept - 1, total - sizes[ranked[kept - 1]]
            if fillers and worth[f] > 0 and sizes[f] <= gap / 3:
                listed[smaller] = f
                smaller += 1
            else:
                worth[f] = 0.0
        for f in ranked[start:kept]:
            worth[f] = 0.0
        count, gap = smaller, gap / 3
    return kept


@fast_kernel
def _pack(
    supply: Supply,
    j: int,
    terms: Terms,
    spent: float,
    sizes: Floats,
    ranked: Ints,
    density: Floats,
    trial: Ints,
    taken: Ints,
) -> None:
    """Improve `taken`, a choice among the ranked files, by depth-first branch and bound."""
    used = value = 0.0
    for place in range(len(ranked)):
        used += taken[place] * sizes[ranked[place]]
        value += taken[place] * sizes[ranked[place]] * density[place]
    best = value - terms.thrift * _payment(supply, j, used)
    place, used, value = 0, 0.0, 0.0
    for _ in range(_KNAPSACK_NODES + len(ranked)):
        paid = _payment(supply, j, used)
        net = value - terms.thrift * paid
        if net > best:
            best = net
            for other in range(len(ranked)):
                taken[other] = trial[other] if other < place else 0
        if place < len(ranked) and used < supply.room[j]:
            margin = density[place] - terms.thrift * _price(supply, j, used)
            if margin > 0 and net + margin * (supply.room[j] - used) > best:
                size = sizes[ranked[place]]
                fits = used + size <= supply.room[j]
                trial[place] = fits and spent + _payment(supply, j, used + size) <= terms.budget
                used, value = (
                    used + trial[place] * size,
                    value + trial[place] * size * density[place],
                )
                place += 1
                continue
        while place and not trial[place - 1]:
            place -= 1
        if not place:
            return
        trial[place - 1], size = 0, sizes[ranked[place - 1]]
        used, value = used - size, value - size * density[place - 1]


@fast_kernel
def _expose(links: Links, unserved: Unserved, j: int, f: int, sign: float) -> None:
    """Record that j took up f (sign 1) or dropped it (sign −1)."""
    head, depth, tail = unserved.head, unserved.head_depth, unserved.tail
    for link in range(links.first[j], links.first[j + 1]):
        r = links.column[link]
        if f < head.shape[1]:
            depth[r, f] += sign * links.exposure[link]
            head[r, f] = np.exp(-depth[r, f])
            continue
        for cell in range(tail.first[r], tail.first[r + 1]):
            if tail.column[cell] == f:
                unserved.tail_depth[cell] += sign * links.exposure[link]
                tail.value[cell] = np.exp(-unserved.tail_depth[cell])


@fast_kernel
def _payment(supply: Supply, j: int, used: float) -> float:
    return float((supply.value[j] / (supply.storage[j] - used) + supply.cost[j]) * used)


@fast_kernel
def _price(supply: Supply, j: int, used: float) -> float:
    """The payment per byte of the next grain, or of the last if the device is full."""
    low = min(used, supply.room[j] - supply.grain)
    return float(
        (_payment(supply, j, low + supply.grain) - _payment(supply, j, low)) / supply.grain
    )

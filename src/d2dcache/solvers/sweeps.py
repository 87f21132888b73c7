"""Best-response sweeps: each device in turn takes the best cache, given all the others.

That cache is a knapsack over what each file would add, and a sort if sizes are equal. The most
requested files, the head, are tracked densely. Of the rest, the tail, only tastes are tracked; the
crowd's small demand for a tail file is counted as if its holders never overlapped. The head widens
whenever a tail file would beat something that a device holds even on that demand alone.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from d2dcache.mobility.jit import fast_kernel
from d2dcache.model.arrays import Floats, Ints, Sparse, row_of
from d2dcache.solvers.curves import Supply
from d2dcache.solvers.instance import Instance, Links, Rows

MAX_CELLS = 2**25  # Of the dense head, which takes 16 bytes a cell.
_FIRST_WIDTH = 80
_KNAPSACK_NODES = 400
_NO_DEMAND = 1000.0  # An exposure at which nothing is left unserved.


class _Fixed(NamedTuple):
    audiences: Links
    odds: Floats  # Per link, e^w − 1: turns what is unserved into what this holder serves.
    supply: Supply
    sizes: Floats
    popularity: Floats
    influence: Floats
    in_place: Rows
    fill_rate: float
    lookahead: float  # Candidates are ranked until they would fill this many times the room.


class _Unserved(NamedTuple):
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


class Sweeper:
    """Holds a placement and improves it, one sweep at a time.

    Attributes:
        width: The number of files in the head.
        bar: Per device, the worth per byte that a file must beat to be taken.
    """

    def __init__(self, instance: Instance, placement: Sparse, seed: int) -> None:
        self._instance, self.placement = instance, placement
        self._random = np.random.default_rng(seed)
        links = instance.audiences
        self._fixed = _Fixed(
            links,
            np.expm1(links.exposure),
            instance.supply,
            instance.sizes,
            instance.popularity,
            instance.influence,
            Rows.of(instance.in_place),
            instance.fill_rate,
            1.0 if instance.problem.market.catalog.equal_sizes else 4.0,
        )
        self.bar = np.zeros(instance.shape[0])
        self._widest = min(max(MAX_CELLS // len(instance.crowd), 16), instance.shape[1])
        self._track(_FIRST_WIDTH)

    def restart(self, placement: Sparse) -> None:
        """Go on from another placement."""
        self.placement = placement
        self._track(self.width)

    def _track(self, width: int) -> None:
        instance = self._instance
        self.width = width = min(width, self._widest)
        exposure = instance.exposure(self.placement)
        depth = _depth(instance.demand(np.arange(width)))
        depth += exposure[:, :width].toarray()
        tail = instance.tastes[:, width:]
        tail = sparse.csr_array((tail.data, tail.indices + width, tail.indptr), exposure.shape)
        tail_depth = _depth(tail.data.copy())
        if tail.nnz:
            tail_depth += exposure[row_of(tail), tail.indices]
        tail.data = np.exp(-tail_depth)
        self._unserved = _Unserved(np.exp(-depth), depth, Rows.of(tail), tail_depth)

    @property
    def cellular(self) -> float:
        """The cellular share. It is exact unless the tail's holders overlap."""
        instance, unserved = self._instance, self._unserved
        in_tail = np.where(np.arange(instance.shape[1]) < self.width, 0.0, instance.popularity)
        tail = (
            instance.crowd.sum() * in_tail.sum()
            - (instance.influence * (self.placement @ in_tail)).sum()
        )
        return float(unserved.head.sum() + unserved.tail.value.sum() + tail + instance.pruned)

    def sweep(self, terms: Terms) -> bool:
        """Let every device respond once. Return whether anything changed or the head widened."""
        instance, before = self._instance, Rows.of(self.placement)
        shakes = self._random.gumbel(size=4096 + self.width) if terms.noise else np.zeros(0)
        first, held = _sweep(
            self._fixed,
            self._unserved,
            before,
            Terms(*map(float, terms)),
            instance.payments(self.placement),
            shakes * terms.noise,
            self.bar,
        )
        self.placement = sparse.csr_array((np.ones(len(held)), held, first), instance.shape)
        self.placement.sort_indices()
        if not terms.noise and self.width < self._widest:
            appeal = (terms.slope * instance.influence / (self.bar + instance.fill_rate)).max()
            wanted = np.flatnonzero(appeal * instance.popularity > instance.sizes)
            if len(wanted) and wanted[-1] >= self.width:
                self._track(min(int(wanted[-1]) // 16 * 16 + 16, 2 * self.width))
                return True
        same = np.array_equal(first, before.first)
        return not (same and np.array_equal(self.placement.indices, before.column))


def _depth(demand: Floats) -> Floats:
    with np.errstate(divide="ignore"):
        return np.minimum(
            np.negative(np.log(demand, out=demand), out=demand), _NO_DEMAND, out=demand
        )


@fast_kernel
def _sweep(
    fixed: _Fixed,
    unserved: _Unserved,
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
    for f in range(width):
        listed[f] = f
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

        kept, total = 0, 0.0
        for f in listed[:count]:
            per_byte = terms.slope * worth[f] / sizes[f] - fixed.fill_rate
            worth[f] = 0.0
            per_byte *= 1 + 1e-10 * held[f]  # Ties go to what is held, so that sweeps end.
            full = total >= fixed.lookahead * supply.room[j]
            if per_byte <= (density[kept - 1] if full and kept else 0) or sizes[f] > supply.room[j]:
                continue
            place = kept
            while place and density[place - 1] < per_byte:
                density[place], ranked[place] = density[place - 1], ranked[place - 1]
                place -= 1
            density[place], ranked[place] = per_byte, f
            kept, total = kept + 1, total + sizes[f]
            while total - sizes[ranked[kept - 1]] >= fixed.lookahead * supply.room[j]:
                kept, total = kept - 1, total - sizes[ranked[kept - 1]]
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
    fixed: _Fixed,
    unserved: _Unserved,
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
def _expose(links: Links, unserved: _Unserved, j: int, f: int, sign: float) -> None:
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

"""Rounds of best responses: each device in turn takes the best cache, given all the others.

That cache is a knapsack over what each file would add. The most requested files, the head, are
tracked densely. Of the rest, the tail, only tastes are tracked; the crowd's small demand for a tail
file is counted as if its holders never overlapped. The head widens whenever a tail file would beat
something that a device holds even on that demand alone.
"""

import numpy as np
from scipy import sparse

from d2dcache.solvers.instance import Instance
from d2dcache.solvers.search.packing import Shelf
from d2dcache.solvers.search.responses import (
    DEEPEST,
    NOISE_OFFSETS,
    Appraisal,
    Inputs,
    Terms,
    Unserved,
    respond_in_turn,
)
from d2dcache.support.arrays import Floats, Sparse, row_of
from d2dcache.support.rows import Rows

_MOST_CELLS = 2**25  # Of the dense head, which takes 12 bytes a cell.
_FIRST_WIDTH = 80
_FILLER_CELLS = 2**16
_NO_DEMAND = 1000.0  # An exposure at which nothing is left unserved.


class Rounds:
    """Holds a placement and improves it, one round at a time.

    Attributes:
        width: The number of files in the head.
        threshold: Per device, the worth per byte that a file must beat to be taken.
    """

    def __init__(self, instance: Instance, placement: Sparse, seed: int) -> None:
        self._instance, self.placement = instance, placement
        self._random = np.random.default_rng(seed)
        devices, files = instance.shape
        self._inputs = Inputs(
            audiences=instance.audiences,
            odds=np.expm1(instance.audiences.exposure),
            requesters=instance.requesters,
            influence=instance.influence,
            supply=instance.supply,
            sizes=instance.sizes,
            per_byte=(1 / instance.sizes).astype(np.float32),
            sizes_differ=not instance.problem.market.catalog.equal_sizes,
            in_place=Rows.of(instance.in_place),
            fill_rate=instance.fill_rate,
            upload_rate=instance.upload_rate,
        )
        self._shelf = Shelf.of(files)
        self._appraisal = Appraisal(np.zeros(files, np.int32), np.zeros(files, np.bool_))
        self.threshold = np.zeros(devices)
        requesters = len(instance.crowd)
        self._widest = min(max(_MOST_CELLS // requesters, 16), files)
        # A lesser file may be worth holding just because it is small, so start wide.
        for_fillers = _FILLER_CELLS // requesters if self._inputs.sizes_differ else 0
        self._track(max(_FIRST_WIDTH, for_fillers))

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
        head = np.where(depth < DEEPEST, np.exp(-depth), 0).astype(np.float32)
        tail = instance.likes[:, width:]
        tail = sparse.csr_array((tail.data, tail.indices + width, tail.indptr), exposure.shape)
        tail_depth = _depth(tail.data.copy())
        if tail.nnz:
            tail_depth += exposure[row_of(tail), tail.indices]
        tail.data = np.exp(-tail_depth)
        self._unserved = Unserved(head, depth, Rows.of(tail), tail_depth)

    def play(self, terms: Terms) -> bool:
        """Let every device respond once. Return whether anything changed or the head widened."""
        before = self.placement
        self.placement = self._respond(Terms(*map(float, terms)))
        if not terms.noise and self.width < self._widest:
            width = self._width_needed(terms)
            if width > self.width:
                self._track(width)
                return True
        same_counts = np.array_equal(before.indptr, self.placement.indptr)
        return not (same_counts and np.array_equal(before.indices, self.placement.indices))

    def _respond(self, terms: Terms) -> Sparse:
        instance, before = self._instance, Rows.of(self.placement)
        devices, files = instance.shape
        noise = np.zeros(NOISE_OFFSETS + self.width, np.float32)
        if terms.noise:
            noise[:] = terms.noise * self._random.gumbel(size=len(noise))
        first = np.zeros(devices + 1, np.int64)
        held = np.zeros(len(before.column), np.int32)
        device, spent = 0, instance.payments(self.placement)
        while device < devices:
            held = np.append(held, np.zeros(len(held) // 2 + 2 * files, np.int32))
            device, spent = respond_in_turn(
                self._inputs,
                self._unserved,
                terms,
                before,
                Rows(first, held, before.value),
                (device, devices),
                spent,
                noise,
                self._shelf,
                self._appraisal,
                self.threshold,
            )
        held = held[: first[-1]]
        placement = sparse.csr_array((np.ones(len(held)), held, first), instance.shape)
        placement.sort_indices()
        return placement

    def _width_needed(self, terms: Terms) -> int:
        """Return a width that covers the files that some device would take as their only holder."""
        instance = self._instance
        to_beat = self.threshold + instance.fill_rate
        appeal = terms.slope * (instance.influence / to_beat[:, None]).max(axis=0)
        wanted = np.flatnonzero(appeal[instance.file_class] * instance.popularity > instance.sizes)
        if len(wanted) and wanted[-1] >= self.width:
            return min(int(wanted[-1]) // 16 * 16 + 16, 2 * self.width)
        if self._inputs.sizes_differ and terms.budget == np.inf and self._lacks_fillers(terms):
            return 2 * self.width
        return self.width

    def _lacks_fillers(self, terms: Terms) -> bool:
        """Return whether much room is idle that one of the next files would fit and pay for."""
        instance, supply = self._instance, self._instance.supply
        smallest = self.width + np.argmin(instance.sizes[self.width : 2 * self.width])
        size = instance.sizes[smallest]
        served = (
            instance.influence[:, instance.file_class[smallest]] * instance.popularity[smallest]
        )
        used = self.placement @ instance.sizes
        price = terms.payment_weight * supply.last_price(np.minimum(used + size, supply.room))
        pays = terms.slope * served / size > price + instance.fill_rate
        idle = supply.room - used
        return bool(idle[pays & (idle >= size)].sum() > 0.03 * supply.room.sum())


def _depth(demand: Floats) -> Floats:
    """Return −ln of the demand, in its place."""
    with np.errstate(divide="ignore"):
        np.log(demand, out=demand)
    np.negative(demand, out=demand)
    return np.minimum(demand, _NO_DEMAND, out=demand)

"""Best-response sweeps: each device in turn takes the best cache, given all the others.

That cache is a knapsack over what each file would add, and a sort if sizes are equal. The most
requested files, the head, are tracked densely. Of the rest, the tail, only tastes are tracked; the
crowd's small demand for a tail file is counted as if its holders never overlapped. The head widens
whenever a tail file would beat something that a device holds even on that demand alone.
"""

import numpy as np
from scipy import sparse

from d2dcache.solvers.instance import Instance, Rows
from d2dcache.solvers.search.responses import Fixed, Terms, Unserved, respond
from d2dcache.support.arrays import Floats, Sparse, row_of

_MOST_CELLS = 2**25  # Of the dense head, which takes 16 bytes a cell.
_FIRST_WIDTH = 80
_FILLER_CELLS = 2**16
_NO_DEMAND = 1000.0  # An exposure at which nothing is left unserved.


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
        self._fixed = Fixed(
            links,
            np.expm1(links.exposure),
            instance.supply,
            instance.sizes,
            instance.popularity,
            instance.influence,
            Rows.of(instance.in_place),
            instance.fill_rate,
            not instance.problem.market.catalog.equal_sizes,
        )
        self.bar = np.zeros(instance.shape[0])
        self._widest = min(max(_MOST_CELLS // len(instance.crowd), 16), instance.shape[1])
        # A lesser file may be worth holding just because it is small, so start wide.
        self._track(max(_FIRST_WIDTH, self._fixed.fillers * _FILLER_CELLS // len(instance.crowd)))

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
        self._unserved = Unserved(np.exp(-depth), depth, Rows.of(tail), tail_depth)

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
        first, held = respond(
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
            if self._fixed.fillers and self._lacks_fillers(terms):
                self._track(2 * self.width)
                return True
        same = np.array_equal(first, before.first)
        return not (same and np.array_equal(self.placement.indices, before.column))

    def _lacks_fillers(self, terms: Terms) -> bool:
        """Return whether much room is idle that one of the next files would fit and pay for."""
        instance, supply = self._instance, self._instance.supply
        used = self.placement @ instance.sizes
        smallest = self.width + np.argmin(instance.sizes[self.width : 2 * self.width])
        size, idle = instance.sizes[smallest], supply.room - used
        worth = terms.slope * instance.influence * instance.popularity[smallest] / size
        pays = (
            worth
            > terms.thrift * supply.last_price(np.minimum(used + size, supply.room))
            + instance.fill_rate
        )
        return bool(
            terms.budget == np.inf and idle[pays & (idle >= size)].sum() > 0.03 * supply.room.sum()
        )


def _depth(demand: Floats) -> Floats:
    with np.errstate(divide="ignore"):
        return np.minimum(
            np.negative(np.log(demand, out=demand), out=demand), _NO_DEMAND, out=demand
        )

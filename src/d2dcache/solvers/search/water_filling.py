"""Water-filling: every device holds file f with the same chance p_f.

A request is then missed with the mean chance h(p_f) = E Π_j (1 − q_rj · p_f), which is convex. So
the best chances give every file the same marginal worth per byte: the water level. The level chosen
is the one at which more storage stops paying. Devices then draw their files by systematic sampling,
which meets both the chances and the storage, as Błaszczyszyn and Giovanidis do in "Optimal
geographic caching in cellular networks" (arXiv 1409.7626).
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from d2dcache.model.plan import trimmed
from d2dcache.solvers.curves import LEAST_SLOPE
from d2dcache.solvers.instance import Instance
from d2dcache.support.arrays import Floats, Sparse, row_of


def water_filling(instance: Instance, seed: int) -> Sparse:
    """Return a placement drawn with the best common caching probabilities."""
    if not instance.shape[1]:
        return instance.empty()
    drawn = _draw(instance, best_chances(instance), np.random.default_rng(seed))
    return instance.cut_to_budget(drawn)


def best_chances(instance: Instance) -> Floats:
    """Return each file's chance to be held by a device that has room for them all."""
    params = instance.params.search
    curves = _ChanceCurves(instance)
    levels = np.geomspace(*curves.range, params.levels)
    filled = np.array([curves.summary(level) for level in levels])
    # Whole grains only, as a device can use no other amount.
    grain = instance.supply.grain
    evenly_spaced = np.linspace(0, instance.supply.room.max(), params.amounts)
    amounts = np.unique(evenly_spaced // grain * grain)
    amounts = amounts[amounts <= filled[:, 0].max()]
    stored, served, own = filled[::-1].T
    costs = [
        _cost(instance, amount, np.interp(amount, stored, served), np.interp(amount, stored, own))
        for amount in amounts
    ]
    return curves.chances_for(amounts[np.argmin(costs)])


class _Summary(NamedTuple):
    """The bytes that a device holds, and the shares of all bytes served: in all, and by itself."""

    stored: float
    served: float
    own: float


class _ChanceCurves:
    """Each file's chance at any level: the least worth per byte that is still taken."""

    def __init__(self, instance: Instance) -> None:
        self._params = instance.params.search
        market = instance.problem.market
        self._sizes = instance.sizes
        # The chances at which h is measured.
        self._grid = np.append(0.0, np.geomspace(1e-5, 1, self._params.chance_points))
        self._share = market.file_bytes[instance.files] / market.volume
        self._classes = [
            np.flatnonzero(instance.file_class == k) for k in range(instance.influence.shape[1])
        ]
        self._served = [_served_curve(instance, k, self._grid) for k in range(len(self._classes))]
        # What goes by D2D is worth less by the price of its upload.
        lost = min(instance.upload_rate / max(instance.service.slope(1.0), LEAST_SLOPE), 1.0)
        worth = [(1 - lost) * served + lost * self._grid for served in self._served]
        self._margins = [np.gradient(curve, self._grid).clip(1e-12) for curve in worth]
        self._density = self._share / self._sizes
        steepest = max(margin[0] for margin in self._margins)
        self.range = 1e-6 * self._density.min(), 1.01 * steepest * self._density.max()

    def chances(self, level: float) -> Floats:
        chances = np.zeros(len(self._sizes))
        for files, margin in zip(self._classes, self._margins, strict=True):
            chances[files] = np.interp(level / self._density[files], margin[::-1], self._grid[::-1])
        return chances

    def summary(self, level: float) -> _Summary:
        chances = self.chances(level)
        served = sum(
            (self._share[files] * np.interp(chances[files], self._grid, curve)).sum()
            for files, curve in zip(self._classes, self._served, strict=True)
        )
        return _Summary((chances * self._sizes).sum(), served, (chances * self._share).sum())

    def chances_for(self, amount: float) -> Floats:
        """Return the chances that take up so many bytes."""
        low, high = self.range
        for _ in range(self._params.level_bisections):
            middle = (low * high) ** 0.5
            if (self.chances(middle) * self._sizes).sum() > amount:
                low = middle
            else:
                high = middle
        # Between two levels so near lie only files that tie, and they share what is left.
        fewer, more = self.chances(high), self.chances(low)
        gap = ((more - fewer) * self._sizes).sum()
        left = amount - (fewer * self._sizes).sum()
        return np.asarray(fewer + (more - fewer) * (min(left / gap, 1.0) if gap > 0 else 0.0))


def _served_curve(instance: Instance, size_class: int, chances: Floats) -> Floats:
    """Return 1 − h at each of the chances, from an even sample of requesters if there are many."""
    requesters = instance.requesters
    rows = np.flatnonzero(requesters.size_class == size_class)
    rows = rows[:: instance.reach.nnz // instance.params.search.sampled_links + 1]
    reach = instance.reach[rows]
    asks = instance.problem.market.devices.requests_per_day[requesters.device[rows]]
    weights = requesters.weight[rows] * asks + 1e-300
    missed = np.multiply.reduceat(1 - np.outer(chances, reach.data), reach.indptr[:-1], axis=1)
    return np.asarray(1 - np.average(missed, axis=1, weights=weights))


def _cost(instance: Instance, amount: float, served: float, own: float) -> float:
    market, used = instance.problem.market, np.minimum(instance.supply.room, amount)
    paid = instance.supply.payment(used).sum() + instance.upload_rate * (served - own)
    if amount and paid > instance.budget:
        return np.inf
    service = market.service(1 - served) / market.baseline
    return float(service + paid + instance.fill_rate * used.sum())


def _draw(instance: Instance, chances: Floats, random: np.random.Generator) -> Sparse:
    """Lay the chances end to end, and let each device take the files at evenly spaced points."""
    room, sizes = instance.supply.room, instance.sizes
    ends, stored = np.cumsum(chances), (chances * sizes).sum()
    if not stored:
        return instance.empty()
    # A device with less room takes its points further apart.
    spacing = np.maximum(stored / np.maximum(room, 1.0), 1.0)
    offset = random.random(len(room)) * spacing
    counts = np.ceil((ends[-1] - offset) / spacing).clip(0).astype(np.int64)
    first = np.append(0, np.cumsum(counts))
    drawn = sparse.csr_array(
        (np.ones(first[-1]), np.zeros(first[-1], np.int32), first), instance.shape
    )
    device = row_of(drawn)
    points = offset[device] + spacing[device] * (np.arange(first[-1]) - first[device])
    drawn.indices[:] = np.searchsorted(ends, points, side="right").clip(max=len(ends) - 1)
    if (drawn @ sizes <= room).all():
        return drawn
    return instance.from_catalog(trimmed(instance.to_catalog(drawn), instance.problem.market, room))

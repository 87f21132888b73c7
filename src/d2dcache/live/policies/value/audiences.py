"""Whom each holder reaches.

The planner's many situations are here reduced to two, in company and alone, with the same mean and
variance of company. q_ij is the chance that requester i reaches holder j.
"""

from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from d2dcache.model.problem import Problem
from d2dcache.model.reach import situation_weights
from d2dcache.runtime.compilation import inlined
from d2dcache.runtime.records import padded
from d2dcache.support.arrays import Floats, Ints, Sparse, from_entries, row_of

_Floats32: TypeAlias = NDArray[np.float32]
_LEAST_MISS = 1e-3  # A holder is taken out of the table again by division.
_LEAST_LINKS = 24  # Of each holder, however many devices there are.
# From this share of all pairs, every pair is listed. Whole rows are read as vectors, many times
# sooner than scattered links.
_FULL_FROM = 1 / 8


class Audiences(NamedTuple):
    """Holder j has the links from first[j] up to first[j + 1], each to a requesting `device`.

    Attributes:
        miss: 1 − q, for a requester who is in company.
        gain: q, less the share of a request's worth that its upload costs.
        gain_over_miss: The same, for a holder whose own miss is to be undone.
        rates: Each device's requests a day, each weighed by the price of its moment.
        alone: The share of them that is made with nobody in reach.
    """

    first: Ints
    device: NDArray[np.uint32]
    miss: _Floats32
    gain: _Floats32
    gain_over_miss: _Floats32
    rates: Floats
    alone: Floats

    @classmethod
    def of(cls, problem: Problem, tries: float, most_links: int) -> "Audiences":
        """Return those of a problem, for a file of the typical size. See `LiveParams`."""
        market, in_company = problem.market, _share_in_company(problem)
        links = _strongest_links(problem, tries, most_links)
        is_own, company = links.indices == row_of(links), in_company[links.indices]
        chance = np.where(is_own, 1.0, np.minimum(links.data, company))
        after_upload = max(1 - market.upload_price / market.cellular_price, 0.0)
        gain = np.where(is_own, company, after_upload * chance).astype(np.float32)
        miss = np.maximum(1 - chance / company, _LEAST_MISS).astype(np.float32)
        return cls(
            first=links.indptr.astype(np.int64),
            device=links.indices.astype(np.uint32),
            miss=miss,
            gain=gain,
            gain_over_miss=gain / miss,
            rates=np.array(market.devices.requests_per_day),
            alone=1 - in_company,
        )

    @classmethod
    def own(cls, problem: Problem) -> "Audiences":
        """Return those without D2D, where all requests are made with nobody in reach."""
        rates = np.array(problem.market.devices.requests_per_day)
        none, itself = np.zeros(len(rates), np.float32), np.arange(len(rates), dtype=np.uint32)
        first = np.arange(len(rates) + 1)
        return cls(first, itself, none + 1, none, none, rates, np.ones(len(rates)))

    def influence(self, rates: Floats) -> Floats:
        """Return the requests a day, at these rates, that each holder can serve."""
        reached = np.add.reduceat(self.gain * rates[self.device], self.first[:-1])
        return np.asarray(reached + self.alone * rates)

    def with_newcomers(self, devices: int, rate: float) -> "Audiences":
        """Return those of so many devices. The new ones ask at this rate, and reach nobody."""
        return self._replace(
            first=padded(self.first, devices + 1, self.first[-1]),
            rates=padded(self.rates, devices, rate),
            alone=padded(self.alone, devices, 1.0),
        )


@inlined
def weighted_sum(audiences: Audiences, j: int, weights: _Floats32, values: _Floats32) -> float:
    """Return the sum, over holder j's links, of the link's weight times its device's value."""
    links = slice(audiences.first[j], audiences.first[j + 1])
    devices, weights, total = audiences.device[links], weights[links], np.float32(0)
    if len(devices) == len(values):
        for i in range(len(values)):
            total += weights[i] * values[i]
    else:
        for link in range(len(devices)):
            total += weights[link] * values[devices[link]]
    return float(total)


def _strongest_links(problem: Problem, tries: float, most_links: int) -> Sparse:
    """Return holders × requesters: the chances in so many tries. Zeros may be listed."""
    links = problem.reach.mean(problem.market.typical_size).T.tocsr()
    links.data = 1 - (1 - links.data.clip(max=1)) ** tries
    holder, devices = row_of(links), links.shape[0]
    strongest_first = np.lexsort((-links.data, holder))
    rank = np.arange(links.nnz) - links.indptr[holder]
    kept = strongest_first[rank < max(most_links // devices, _LEAST_LINKS)]
    holder, requester, chance = holder[kept], links.indices[kept], links.data[kept]
    if len(kept) >= _FULL_FROM * devices**2:
        chance = np.bincount(holder * devices + requester, chance, devices**2)
        holder, requester = np.divmod(np.arange(devices**2), devices)
    return from_entries(holder, requester, chance, links.shape)


def _share_in_company(problem: Problem) -> Floats:
    """Return, per device, E[n]² / E[n²] over situations, for the number n of others in reach."""
    reach = problem.reach
    others = reach.matrix.sum(axis=1).reshape(len(reach.weights), -1) - 1
    weights = situation_weights(reach, problem.market.typical_size)[:, None]
    mean, mean_square = (weights * others).sum(axis=0), (weights * others**2).sum(axis=0)
    return np.asarray((mean**2 + 1e-12) / (mean_square + 1e-12))

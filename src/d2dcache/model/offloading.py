"""The share of all bytes that a placement keeps off the cellular network, under a reach."""

from typing import NamedTuple

import numpy as np

from d2dcache.model.market import Market
from d2dcache.model.reach import Reach, classes_of
from d2dcache.support.arrays import Floats, Ints, Sparse, with_values
from d2dcache.support.compilation import kernel
from d2dcache.support.rows import Rows
from d2dcache.support.threads import in_threads

_LINKS_PER_TASK = 100_000


class Requesters(NamedTuple):
    """Who asks for what. A requester is a device in one situation, for one class of size.

    For a file f of its class, requester r of device i asks for this share of all bytes:
    weight[r] · (crowd[i] · popularity[f] + tastes[i, f]).

    Attributes:
        reach: Requesters × holders.
        device, weight, size_class: Per requester.
        crowd: Per device.
        popularity, file_class: Per file.
    """

    reach: Rows
    device: Ints
    weight: Floats
    size_class: Ints
    crowd: Floats
    popularity: Floats
    file_class: Ints
    tastes: Rows

    @classmethod
    def of(cls, market: Market, reach: Reach) -> "Requesters":
        """Return the requesters of a market: one for each row of the reach."""
        devices = len(market.devices)
        return cls(
            Rows.of(reach.matrix),
            np.tile(np.arange(devices), len(reach.weights)),
            np.repeat(reach.weights, devices),
            np.repeat(classes_of(reach.up_to, reach), devices),
            market.crowd_requests,
            market.crowd_bytes / market.volume,
            classes_of(market.catalog.sizes, reach),
            Rows.of(with_values(market.taste_bytes, market.taste_bytes.data / market.volume)),
        )


def offloaded(requesters: Requesters, placement: Sparse) -> float:
    """Return 1 − P. It takes memory for the placement alone, however much that serves."""
    holdings, count = Rows.of(placement), len(requesters.device)
    step = max(_LINKS_PER_TASK * count // len(requesters.reach.column), 1)
    shares = in_threads(
        lambda first: _served(requesters, holdings, first, min(first + step, count)),
        range(0, count, step),
    )
    return float(sum(shares))


@kernel
def _served(requesters: Requesters, holdings: Rows, first: int, end: int) -> float:
    """Return the share of all bytes that reaches the requesters from `first` up to `end`."""
    reach, tastes = requesters.reach, requesters.tastes
    popularity, file_class = requesters.popularity, requesters.file_class
    chance = np.zeros(len(popularity))  # That the requester gets each file.
    within_reach = np.zeros(len(popularity) + 1, np.int32)
    total = 0.0
    for r in range(first, end):
        count = 0
        for link in range(reach.first[r], reach.first[r + 1]):
            holder, meets = reach.column[link], reach.value[link]
            for f in holdings.column[holdings.first[holder] : holdings.first[holder + 1]]:
                within_reach[count] = f
                count += chance[f] == 0
                chance[f] += (1 - chance[f]) * meets

        i, size_class = requesters.device[r], requesters.size_class[r]
        liked = common = 0.0
        for cell in range(tastes.first[i], tastes.first[i + 1]):
            f = tastes.column[cell]
            liked += tastes.value[cell] * chance[f] * (file_class[f] == size_class)
        for f in within_reach[:count]:
            common += popularity[f] * chance[f] * (file_class[f] == size_class)
            chance[f] = 0.0
        total += requesters.weight[r] * (requesters.crowd[i] * common + liked)
    return total

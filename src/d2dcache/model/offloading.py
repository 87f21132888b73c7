"""The share of all bytes that a placement keeps off the cellular network, under a reach.

If requester r asks for the share d_rf of all bytes in file f, and meets j with the chance q_rj,

    offloaded = 1 − P = Σ_rf d_rf · (1 − Π_{j holds f} (1 − q_rj)).

For whole files, this P is the paper's equation (10), with any demand and any chances.
"""

from typing import NamedTuple

import numpy as np

from d2dcache.model.gathering import gathered
from d2dcache.model.market import Market
from d2dcache.model.reach import Reach, carried, file_classes, situation_classes
from d2dcache.runtime.compilation import inlined, kernel
from d2dcache.runtime.rows import Rows
from d2dcache.runtime.threads import in_threads
from d2dcache.support.arrays import Floats, Ints, Sparse, with_values

_LINKS_PER_TASK = 100_000


class Requesters(NamedTuple):
    """Who asks for what. A requester is a device in one situation, for one class of file.

    For a file f of its class, requester r of device i asks for this share of all bytes:
    weight[r] · (crowd[i] · popularity[f] + tastes[i, f]).

    Attributes:
        reach: Requesters × holders.
        device, weight, size_class: Per requester.
        crowd: Per device.
        popularity, file_class: Per file.
        carries: With coded segments, per link: the share of a file that it has time for.
    """

    reach: Rows
    device: Ints
    weight: Floats
    size_class: Ints
    crowd: Floats
    popularity: Floats
    file_class: Ints
    tastes: Rows
    segments: int
    carries: Floats

    @classmethod
    def of(cls, market: Market, reach: Reach) -> "Requesters":
        """Return the requesters of a market: one for each row of the reach."""
        devices = len(market.devices)
        return cls(
            Rows.of(reach.matrix),
            np.tile(np.arange(devices), len(reach.weights)),
            np.repeat(reach.weights, devices),
            np.repeat(situation_classes(reach), devices),
            market.crowd_requests,
            market.crowd_bytes / market.volume,
            file_classes(reach, market.catalog.sizes, market.deadlines),
            Rows.of(with_values(market.taste_bytes, market.taste_bytes.data / market.volume)),
            int(market.segments),
            carried(reach) if market.segments > 1 else np.zeros(0),
        )


def among(requesters: Requesters, rows: Ints) -> Requesters:
    """Return these requesters alone."""
    reach = requesters.reach
    lengths = np.diff(reach.first)[rows]
    first = np.append(0, np.cumsum(lengths))
    links = np.arange(first[-1]) + np.repeat(reach.first[rows] - first[:-1], lengths)
    return requesters._replace(
        reach=Rows(first, reach.column[links], reach.value[links]),
        device=requesters.device[rows],
        weight=requesters.weight[rows],
        size_class=requesters.size_class[rows],
        carries=requesters.carries[links] if len(requesters.carries) else requesters.carries,
    )


def offloaded(requesters: Requesters, placement: Sparse) -> float:
    """Return 1 − P, with P as in (10). It needs memory only for the placement."""
    if requesters.segments > 1:
        blocks = gathered(requesters.reach, requesters.carries, placement, requesters.segments)
        return float(sum(_weigh(requesters, Rows.of(block), first) for first, block in blocks))
    holdings, count = Rows.of(placement), len(requesters.device)
    step = max(_LINKS_PER_TASK * count // len(requesters.reach.column), 1)
    shares = in_threads(
        lambda first: _served(requesters, holdings, first, min(first + step, count)),
        range(0, count, step),
    )
    return float(sum(shares))


@kernel
def _weigh(requesters: Requesters, had: Rows, first: int) -> float:
    """Return the share of all bytes served, if requesters from `first` on have these shares."""
    chance, total = np.zeros(len(requesters.popularity)), 0.0
    for row in range(len(had.first) - 1):
        for cell in range(had.first[row], had.first[row + 1]):
            chance[had.column[cell]] = had.value[cell]
        total += _collect(
            requesters, first + row, chance, had.column[had.first[row] : had.first[row + 1]]
        )
    return total


@kernel
def _served(requesters: Requesters, holdings: Rows, first: int, end: int) -> float:
    """Return the share of all bytes that reaches the requesters from `first` up to `end`."""
    reach = requesters.reach
    chance = np.zeros(len(requesters.popularity))  # That the requester gets each file.
    within_reach = np.zeros(len(chance) + 1, np.int32)
    total = 0.0
    for r in range(first, end):
        count = 0
        for link in range(reach.first[r], reach.first[r + 1]):
            holder, meets = reach.column[link], reach.value[link]
            for held in holdings.column[holdings.first[holder] : holdings.first[holder + 1]]:
                f = np.uint32(held)  # An index that cannot be negative needs no check.
                within_reach[count] = f
                count += chance[f] == 0
                chance[f] += (1 - chance[f]) * meets
        total += _collect(requesters, r, chance, within_reach[:count])
    return total


@inlined
def _collect(requesters: Requesters, r: int, chance: Floats, within_reach: Ints) -> float:
    """Return the share of all bytes that one requester gets, and set its chances back to 0."""
    tastes, popularity, file_class = requesters.tastes, requesters.popularity, requesters.file_class
    i, size_class = requesters.device[r], requesters.size_class[r]
    liked = common = 0.0
    for cell in range(tastes.first[i], tastes.first[i + 1]):
        f = tastes.column[cell]
        liked += tastes.value[cell] * chance[f] * (file_class[f] == size_class)
    for f in within_reach:
        common += popularity[f] * chance[f] * (file_class[f] == size_class)
        chance[f] = 0.0
    return float(requesters.weight[r] * (requesters.crowd[i] * common + liked))

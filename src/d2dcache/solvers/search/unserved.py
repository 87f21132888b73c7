"""The demand that no holder serves, kept up to date as devices change their caches."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from d2dcache.model.offloading import Requesters
from d2dcache.runtime.compilation import fast_loop, inlined
from d2dcache.runtime.rows import Rows
from d2dcache.support.arrays import Ints

Singles = NDArray[np.float32]
# Demand is scaled up, so that single precision still holds what many holders leave unserved.
SCALE = 2.0**80
LEAST_MISS = 1e-6  # A sure meeting has no inverse, so it counts as nearly sure.


class Unserved(NamedTuple):
    """Demand that no holder serves, times SCALE. A holder multiplies it by its chance to miss."""

    head: Singles
    tail: Rows


@fast_loop
def update_unserved(links: Rows, unserved: Unserved, j: int, made: Ints, dropped: Ints) -> None:
    """Record that j took up some files, and dropped others."""
    for link in range(links.first[j], links.first[j + 1]):
        r, miss = links.column[link], links.value[link]
        _multiply(unserved, r, made, miss)
        _multiply(unserved, r, dropped, 1 / miss)


@inlined
def _multiply(unserved: Unserved, r: int, files: Ints, factor: float) -> None:
    row, tail = unserved.head[r], unserved.tail
    for f in files:
        if f < len(row):
            row[np.uint32(f)] *= np.float32(factor)
            continue
        for cell in range(tail.first[r], tail.first[r + 1]):
            if tail.column[cell] == f:
                tail.value[cell] *= factor


@fast_loop
def measure_unserved(
    requesters: Requesters, holdings: Rows, unserved: Unserved, first: int, end: int
) -> None:
    """Fill in a range of rows of `unserved`, whose tail comes with the demand as its values."""
    reach = requesters.reach
    for r in range(first, min(end, len(unserved.head))):
        _set_demand(requesters, r, unserved.head[r])
        for link in range(reach.first[r], reach.first[r + 1]):
            j, miss = reach.column[link], max(1 - reach.value[link], LEAST_MISS)
            _multiply(unserved, r, holdings.column[holdings.first[j] : holdings.first[j + 1]], miss)


@inlined
def _set_demand(requesters: Requesters, r: int, demand: Singles) -> None:
    i, weight, tastes = requesters.device[r], SCALE * requesters.weight[r], requesters.tastes
    size_class = requesters.size_class[r]
    for f in range(len(demand)):
        applies = requesters.file_class[f] == size_class
        demand[f] = applies * weight * requesters.crowd[i] * requesters.popularity[f]
    for cell in range(tastes.first[i], tastes.first[i + 1]):
        f = tastes.column[cell]
        if f < len(demand) and requesters.file_class[f] == size_class:
            asked = requesters.crowd[i] * requesters.popularity[f] + tastes.value[cell]
            demand[f] = weight * max(asked, 0.0)

"""Gathering coded segments from the devices that a request meets, under a reach.

A request gets min(K, S) of its K segments, where S sums what it can take from each device that it
meets. Meetings are independent within a situation, so the law of S follows holder by holder. This
is the model of Wang, Zhang, Song and Letaief (arXiv 1606.05282).
"""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from d2dcache.model.market import counts_of
from d2dcache.runtime.compilation import inlined, kernel
from d2dcache.runtime.rows import Rows
from d2dcache.support.arrays import Floats, Ints, Sparse

_BLOCK_CELLS = 2e6


def gathered(
    reach: Rows, carries: Floats, placement: Sparse, segments: int
) -> Iterator[tuple[int, Sparse]]:
    """Yield requesters × files, in blocks with their first row: the mean share that is gathered.

    Args:
        carries: Per link, the share of a file that it has time for.
    """
    holdings = Rows.of(counts_of(placement, segments))
    limits, files = limits_of(carries, segments), placement.shape[1]
    requesters = len(reach.first) - 1
    offered = np.add.reduceat(np.diff(holdings.first)[reach.column], reach.first[:-1])
    widest = max(min(int(offered.max(initial=0)), files), 1)
    step = max(int(_BLOCK_CELLS / widest), 1)
    for first in range(0, requesters, step):
        end = min(first + step, requesters)
        block = _gather(reach, limits, holdings, (first, end), (files, widest, segments))
        yield first, sparse.csr_array(block, shape=(end - first, files))


def limits_of(carries: Floats, segments: int) -> Ints:
    """Return the whole segments that each link has time for."""
    return np.rint(carries * segments).astype(np.int32)


@inlined
def add_holder(law: Floats, count: int, chance: float) -> None:
    """Update the law of S, as far as it is kept, for one more holder of `count` segments."""
    for s in range(len(law) - 1, count - 1, -1):
        law[s] += chance * (law[s - count] - law[s])
    for s in range(min(count, len(law))):
        law[s] *= 1 - chance


@kernel
def _gather(
    reach: Rows, limits: Ints, holdings: Rows, rows: tuple[int, int], shape: tuple[int, int, int]
) -> tuple[Floats, Ints, Ints]:
    """Return the shares, files and row starts of a range of requesters."""
    files, widest, segments = shape
    starts = np.zeros(rows[1] - rows[0] + 1, np.int32)
    found = np.empty((len(starts) - 1) * widest, np.int32)
    shares = np.empty(len(found))
    laws, law_of = np.empty((widest, segments)), np.full(files, -1)
    for row, r in enumerate(range(*rows)):
        count = 0
        for link in range(reach.first[r], reach.first[r + 1]):
            j = reach.column[link]
            for copy in range(holdings.first[j], holdings.first[j + 1]):
                f = holdings.column[copy]
                if law_of[f] < 0:
                    law_of[f], found[starts[row] + count] = count, f
                    _start(laws[count])
                    count += 1
                given = min(int(holdings.value[copy]), limits[link])
                add_holder(laws[law_of[f]], given, reach.value[link])
        starts[row + 1] = starts[row] + count
        for place in range(count):
            shares[starts[row] + place] = _mean_share(laws[place])
            law_of[found[starts[row] + place]] = -1
    return shares[: starts[-1]], found[: starts[-1]], starts


@inlined
def _start(law: Floats) -> None:
    for s in range(len(law)):
        law[s] = s == 0


@inlined
def _mean_share(law: Floats) -> float:
    missing = 0.0
    for s in range(len(law)):
        missing += law[s] * (len(law) - s)
    return 1 - missing / len(law)

"""What one more segment, or one less, would serve: exactly, under the model.

For any function λ from S to [0, 1], min(1, S/K) ≤ 1 − λ + λ · S/K. Let λ depend on the S that some
fixed plan gives. Then the mean of the right side is linear in any other plan, and lies above what
that plan serves. With λ = 1 below K and 0 from there on, its slopes are the marginal gains.
"""

from typing import NamedTuple

import numpy as np

from d2dcache.model.gathering import add_holder, limits_of
from d2dcache.runtime.compilation import inlined, kernel
from d2dcache.runtime.rows import Rows
from d2dcache.runtime.threads import in_threads
from d2dcache.solvers.instance import Instance
from d2dcache.support.arrays import Floats, Ints


class Margins(NamedTuple):
    """A plan y serves at most base[f] + Σ_j more[j, f] · y[j, f] of each file.

    Attributes:
        more, less: Devices × files: the slopes just above and just below what is held.
    """

    base: Floats
    more: Floats
    less: Floats


def margins(instance: Instance, counts: Ints, demand: Floats) -> Margins:
    """Return the margins at a plan.

    Args:
        counts: Devices × files, in segments.
        demand: Requesters × files.
    """
    return margins_on_grid(instance, counts, demand, np.ones(instance.segments), instance.segments)


def margins_on_grid(
    instance: Instance, counts: Ints, demand: Floats, weights: Floats, grid: int
) -> Margins:
    """Do so for counts in which `grid`, a multiple of K, make a file, and λ(S) = weights[S]."""
    params = instance.params.coded
    reach, segments = instance.requesters.reach, instance.segments
    limits = limits_of(instance.requesters.carries, segments) * np.int32(grid // segments)
    tasks = min(len(reach.column) // params.links_per_task + 1, params.most_tasks)
    edges = np.linspace(0, len(demand), tasks + 1).astype(np.int64).tolist()
    held, asked = np.ascontiguousarray(counts, np.int32), np.ascontiguousarray(demand)
    parts = in_threads(
        lambda k: _margins(reach, limits, held, asked, weights, grid, (edges[k], edges[k + 1])),
        range(tasks),
    )
    return Margins._make(sum(each) for each in zip(*parts, strict=True))


@kernel
def _margins(
    reach: Rows,
    limits: Ints,
    counts: Ints,
    demand: Floats,
    weights: Floats,
    grid: int,
    rows: tuple[int, int],
) -> tuple[Floats, Floats, Floats]:
    base, more, less = np.zeros(counts.shape[1]), np.zeros(counts.shape), np.zeros(counts.shape)
    longest = 0
    for r in range(*rows):
        longest = max(longest, reach.first[r + 1] - reach.first[r])
    # laws[h] is the law of S over the first h holders. ahead[s] is the mean λ, given that the
    # holders up to some point have given s.
    laws, ahead = np.zeros((longest + 1, len(weights))), np.zeros(len(weights))
    holders, unmet = np.zeros(longest, np.int64), np.zeros(counts.shape[1])
    laws[0, 0] = 1.0
    for r in range(*rows):
        for f in range(len(base)):
            count = _list_holders(reach, limits, counts[:, f], r, holders) if demand[r, f] else 0
            for h, link in enumerate(holders[:count]):
                given = min(counts[reach.column[link], f], limits[link])
                _copy(laws[h], laws[h + 1])
                add_holder(laws[h + 1], given, reach.value[link])
            unmet[f] = demand[r, f] * _mean(laws[count], weights, 0)
            base[f] += demand[r, f] - unmet[f]

            _copy(weights, ahead)
            for h in range(count - 1, -1, -1):
                link = holders[h]
                j, chance, limit = reach.column[link], reach.value[link], limits[link]
                given = min(counts[j, f], limit)
                slope = chance * demand[r, f] * _mean(laws[h], ahead, given)
                if given == limit < grid:  # More of this holder's segments would not get through.
                    base[f] += slope * limit / grid
                else:
                    more[j, f] += slope
                if counts[j, f] <= limit:
                    less[j, f] += chance * demand[r, f] * _mean(laws[h], ahead, given - 1)
                _look_back(ahead, given, chance)
        for link in range(reach.first[r], reach.first[r + 1]):
            if limits[link]:
                j = reach.column[link]
                _credit_first_segments(more[j], counts[j], unmet, reach.value[link])
    return base, more, less


@inlined
def _credit_first_segments(more: Floats, counts: Ints, unmet: Floats, chance: float) -> None:
    """Add what a device would serve of the files that it has none of."""
    for f in range(len(more)):
        more[f] += 0.0 if counts[f] else chance * unmet[f]


@inlined
def _list_holders(reach: Rows, limits: Ints, counts: Ints, r: int, holders: Ints) -> int:
    """List the links by which a requester can get any of a file, and return how many."""
    count = 0
    for link in range(reach.first[r], reach.first[r + 1]):
        holders[count] = link  # Kept only if the count moves on, which avoids a branch.
        count += min(counts[reach.column[link]], limits[link]) > 0
    return count


@inlined
def _copy(source: Floats, target: Floats) -> None:
    for s in range(len(source)):
        target[s] = source[s]


@inlined
def _mean(law: Floats, values: Floats, shift: int) -> float:
    total = 0.0
    for s in range(len(law) - shift):
        total += law[s] * values[s + shift]
    return total


@inlined
def _look_back(ahead: Floats, count: int, chance: float) -> None:
    """Take one more holder into the mean. Past the end of what is kept, λ is 0."""
    for s in range(len(ahead) - count):
        ahead[s] += chance * (ahead[s + count] - ahead[s])
    for s in range(max(len(ahead) - count, 0), len(ahead)):
        ahead[s] *= 1 - chance

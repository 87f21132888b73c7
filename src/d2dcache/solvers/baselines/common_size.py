"""Popular and random caching: Section V of Wang, Zhang and Letaief, arXiv 1705.03429.

They are the third and fourth strategies there, and ignore who meets whom. Each fixes an order of
files per device. As in that section, all devices hold the same number of files, and a line search
finds the number at which the cost in problem (7) is least. A device that has less room holds as
many as fit.
"""

import math

import numpy as np

from d2dcache.model.problem import Problem
from d2dcache.solvers.protocol import Work
from d2dcache.support.arrays import Ints, Sparse, from_entries
from d2dcache.support.limits import check_memory


def popular(problem: Problem, seed: int, work: Work) -> Sparse:
    """Return Section V's popular caching: everyone holds the most requested files."""
    market = problem.market
    order = np.argsort(-market.file_bytes / market.catalog.sizes, kind="stable")[: _depth(problem)]
    return _line_search(problem, np.broadcast_to(order, (market.shape[0], len(order))), work)


def random(problem: Problem, seed: int, work: Work) -> Sparse:
    """Return Section V's random caching: draws in proportion to requests, without replacement."""
    params = work.params.baselines
    market, rng = problem.market, np.random.default_rng(seed)
    requests = market.file_bytes / market.catalog.sizes
    shares = requests / requests.sum()
    depth = min(_depth(problem), int(np.count_nonzero(shares)))
    # Draws with replacement, repeats skipped, are draws without. That is quick for a large catalog.
    per_device = params.draws_per_place * depth + params.spare_draws
    draws = rng.choice(len(shares), (market.shape[0], per_device), p=shares)
    orders = np.empty((market.shape[0], depth), dtype=np.int64)
    for device, drawn in enumerate(draws):
        order = list(dict.fromkeys(drawn.tolist()))[:depth]
        if len(order) < depth:
            rest = shares.copy()
            rest[order] = 0
            order += rng.choice(len(rest), depth - len(order), False, rest / rest.sum()).tolist()
        orders[device] = order
    return _line_search(problem, orders, work)


def _depth(problem: Problem) -> int:
    """Return the most files that any device could hold."""
    market = problem.market
    smallest_first = np.cumsum(np.sort(market.catalog.sizes))
    depth = int(np.searchsorted(smallest_first, market.devices.room.max(), side="right"))
    check_memory(48 * depth * market.shape[0], "This baseline", "Use less storage or fewer files.")
    return depth


def _line_search(problem: Problem, orders: Ints, work: Work) -> Sparse:
    """Return the cheapest placement in which each device holds the first k of its order."""
    market = problem.market
    fits = np.cumsum(market.catalog.sizes[orders], axis=1) <= market.devices.room[:, None]
    costs = {0: 1.0}

    def placement(count: int) -> Sparse:
        devices, places = np.nonzero(fits[:, :count])
        return from_entries(devices, orders[devices, places], 1.0, market.shape)

    # Every size is tried up to a point. Past it, ever finer grids close in on the best.
    low, high = 0, int(fits.sum(axis=1).max())
    while True:
        stride = max(math.ceil((high - low) / work.params.baselines.sizes_per_pass), 1)
        for count in sorted({*range(low, high, stride), high} - costs.keys()):
            if len(costs) > 1 and work.control.stopped():
                break
            cost = problem.evaluate(problem.plan(placement(count))).cost
            costs[count] = cost.relative if problem.affords(cost) else np.inf
        best = min(costs, key=costs.__getitem__)
        if stride == 1:
            return placement(best)
        low, high = max(best - stride, 0), min(best + stride, high)

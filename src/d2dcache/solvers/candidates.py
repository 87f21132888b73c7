"""Which files the solvers consider, and in what order."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from d2dcache.model.problem import Problem
from d2dcache.support.arrays import Floats, Ints


def candidate_files(problem: Problem, room: Floats, filler_spacing: int) -> Ints:
    """Return the files that could be held in so many bytes per device, roughly by requests."""
    return _with_fillers(_undominated(problem, room), problem.market.catalog.sizes, filler_spacing)


def _undominated(problem: Problem, room: Floats) -> Ints:
    """Return the files that could be held, most requested first.

    A file goes if it fits nowhere or nobody asks for it. It also goes if it is plain (no tastes,
    not in place) and there are more plain files of its size and deadline, and at least its
    popularity, than the devices have places: one of those is then unheld, and would serve its
    holders no worse. Twice as many are kept, for the paper's second pass.
    """
    market = problem.market
    sizes = market.catalog.sizes
    order = np.argsort(-market.file_bytes / sizes, kind="stable")
    largest = room * market.segments * (1 + 1e-12)
    order = order[(sizes[order] <= largest.max()) & (market.file_bytes[order] > 0)]
    if market.upload_price and not (market.linear and problem.budget is None):
        # Here a more popular file may cost more in uploads than it is worth.
        return np.asarray(order)
    plain = np.ones(len(sizes), dtype=np.bool_)
    plain[market.taste_bytes.indices] = plain[problem.in_place.indices] = False
    alike = order[plain[order]]
    size_and_deadline = sizes[alike] + 1j * market.deadlines[alike]  # These sort as pairs.
    rank = _rank_within(size_and_deadline)
    places = (largest // sizes.min()).sum()
    dominated = np.zeros(len(sizes), dtype=np.bool_)
    dominated[alike[rank > 2 * places]] = True
    return np.asarray(order[~dominated[order]])


def _with_fillers(files: Ints, sizes: Floats, spacing: int) -> Ints:
    """Move the best files of each class of size forward, so that any head can fill small gaps."""
    kind = np.log2(sizes[files]).astype(np.int64)
    latest_place = spacing * (_rank_within(kind) + 1)
    place = np.minimum(np.arange(len(files)), latest_place)
    return files[np.argsort(place, kind="stable")]


def _rank_within(groups: NDArray[Any]) -> Ints:
    """Return, for each item, how many earlier ones are of its group."""
    order = np.argsort(groups, kind="stable")
    first_of_group = np.searchsorted(groups[order], groups[order])
    rank = np.empty(len(groups), dtype=np.int64)
    rank[order] = np.arange(len(groups)) - first_of_group
    return rank

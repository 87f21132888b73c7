"""Tabu search over single segments, for a budget that also pays for uploads.

A segment that a device holds itself needs no upload, so adding one can lower what users are paid.
The plans within the budget are then not connected by single moves, and a descent that stays within
it can end far from the best. This search may overspend, at a penalty that rises while it does and
falls while it does not. It always makes the best move, but may not undo a recent one.
"""

from typing import NamedTuple

import numpy as np

from d2dcache.runtime.progress import RunControl
from d2dcache.solvers.coded.exchanges import SegmentCounts
from d2dcache.solvers.coded.margins import margins
from d2dcache.solvers.incumbent import OPTIMAL, Incumbent
from d2dcache.support.arrays import Floats, Ints

_SIGNS = np.array([1, -1])[:, None, None]  # Add a segment, or drop one.


class _Neighbours(NamedTuple):
    """The plan after each move, as (add, drop) × devices × files. A barred move costs inf."""

    cellular: Floats
    paid: Floats
    cost: Floats


def tabu_search(
    incumbent: Incumbent, files: Ints, steps: int, seed: int, control: RunControl
) -> None:
    """Make so many moves among these files, and offer each best plan within the budget."""
    instance, random = incumbent.instance, np.random.default_rng(seed)
    params = instance.params.coded
    table = SegmentCounts(instance, incumbent.placement, files)
    used, cellular = instance.used(incumbent.placement), instance.cellular(incumbent.placement)
    paid = instance.payments(incumbent.placement) + instance.uploads(incumbent.placement)
    cost, penalty = incumbent.cost, 1.0
    tabu_until = np.zeros((2, *table.counts.shape), np.int64)
    for step in control.steps("Meeting the budget", steps):
        after = _neighbours(table, used, cellular, paid, cost)
        overspent = np.maximum(after.paid - instance.budget, 0.0)
        is_best = (overspent == 0) & (after.cost < incumbent.cost - OPTIMAL)
        if is_best.any():
            score = np.where(is_best, after.cost, np.inf)
        else:
            score = np.where(tabu_until > step, np.inf, after.cost + penalty * overspent)
        move = np.unravel_index(np.argmin(score), score.shape)
        if score[move] == np.inf:
            continue

        direction, j, f = move
        sign = _SIGNS[direction].item()
        table.counts[j, f] += sign
        used[j] += sign * table.sizes[f]
        cellular, paid, cost = after.cellular[move], after.paid[move], after.cost[move]
        tabu_until[1 - direction, j, f] = step + 1 + random.integers(*params.tabu_tenure)
        if is_best[move]:
            incumbent.offer(table.placement(table.counts))
        penalty *= params.penalty_growth if overspent[move] else 1 / params.penalty_growth
        penalty = float(np.clip(penalty, *params.penalty_range))


def _neighbours(
    table: SegmentCounts, used: Floats, cellular: float, paid: float, cost: float
) -> _Neighbours:
    instance, counts = table.instance, table.counts
    _, more, less = margins(instance, counts, table.demand)
    gain, new_counts = np.stack([more, less]), counts + _SIGNS
    new_cellular = cellular - _SIGNS * gain / instance.segments
    service = instance.service.at(new_cellular) - instance.service.at(cellular)
    storage = instance.supply.extra_payment(used, _SIGNS * table.sizes[:, None]).swapaxes(1, 2)
    to_users = storage + _SIGNS * table.uploads(gain)
    is_pushed = np.maximum(counts, new_counts) > table.in_place
    fill = _SIGNS * instance.fill_rate * table.sizes * is_pushed
    exists = (new_counts >= 0) & (new_counts <= instance.segments)
    new_cost = np.where(exists, cost + service + to_users + fill, np.inf)
    return _Neighbours(new_cellular, paid + to_users, new_cost)

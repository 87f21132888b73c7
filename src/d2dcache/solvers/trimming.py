"""Cutting a plan to a budget, by dropping the copies that are worth least for their price.

Let s_j be the share of all requests that device j reaches, and d_f the requests a day for file f.
A byte of j's copy of f is worth what that copy alone serves, d_f · s_j · Π (1 − s_k) over the other
holders k. Its price is what j is paid for a byte at the margin.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from d2dcache.model.plan import Plan
from d2dcache.model.problem import Problem
from d2dcache.model.reach import exposure_of
from d2dcache.support.arrays import Floats, row_of, sums, with_values

# Of the copies, before worths and prices are worked out again. More is quicker, and cuts deeper.
_DROPPED_AT_ONCE = 0.01


def trimmed_until(is_affordable: Callable[[Plan], bool], plan: Plan, problem: Problem) -> Plan:
    """Return a plan of the problem's market, less as many copies as it takes to be affordable."""
    requests = problem.market.devices.requests_per_day
    chances = problem.reach.mean(problem.market.typical_size)
    reached = np.minimum(chances.T @ requests / requests.sum(), 1.0)
    while plan.placement.nnz and not is_affordable(plan):
        worth, price = _worth_of_a_byte(plan, reached), _price_of_a_byte(plan)
        for_its_price = np.divide(worth, price, out=np.full(len(worth), np.inf), where=price > 0)
        count = max(int(_DROPPED_AT_ONCE * len(worth)), 1)
        held = plan.placement.data.copy()
        held[np.argsort(for_its_price, kind="stable")[:count]] = 0.0
        plan = replace(plan, placement=with_values(plan.placement, held))
    return problem.plan(plan.placement)


def _worth_of_a_byte(plan: Plan, reached: Floats) -> Floats:
    """Return, for each copy, the requests a day that it alone serves."""
    market, holder, file = plan.market, row_of(plan.placement), plan.placement.indices
    requests = market.file_bytes / market.catalog.sizes
    exposure = exposure_of(reached)[holder]
    missed_by_others = np.exp(exposure - sums(file, exposure)[file])
    return np.asarray(requests[file] * reached[holder] * missed_by_others)


def _price_of_a_byte(plan: Plan) -> Floats:
    """Return, for each copy, what its holder is paid per byte for the last of its copies."""
    holder = row_of(plan.placement)
    mean_size = plan.shared / np.maximum(np.diff(plan.placement.indptr), 1)
    saved = plan.payment - plan.market.devices.payment(plan.shared - mean_size)
    return np.asarray(saved[holder] / mean_size[holder])

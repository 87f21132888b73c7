"""The most profitable sets of holders for one file, by branch and bound.

A set's profit is the demand that it serves less its members' costs. Service is submodular, so no
set makes more than a subset's profit plus the positive margins of the devices that may still join.
"""

from typing import NamedTuple

import numpy as np

from d2dcache.support.arrays import Bools, Floats
from d2dcache.support.compilation import kernel


class Found(NamedTuple):
    """Sets, as rows of members, and whether the search covered every set."""

    members: Bools
    profits: Floats
    complete: bool
    work: int


def holder_sets(
    chance: Floats,
    demand: Floats,
    costs: Floats,
    least: float,
    slack: float,
    most: int,
    work: float,
) -> Found:
    """Return the non-empty sets whose profit exceeds `least` and is within `slack` of the best.

    Args:
        chance: Holders × requesters.
        demand: The worth of serving each requester.
        costs: Per holder, or inf where the file does not fit.
        most: Only so many sets are kept, the most profitable.
        work: The search gives up after about this many multiplications.
    """
    found = Found(*_explore(chance, demand, costs, float(least), float(slack), most, float(work)))
    near = found.profits >= found.profits.max(initial=-np.inf) - slack
    return found._replace(members=found.members[near], profits=found.profits[near])


@kernel
def _explore(
    chance: Floats,
    demand: Floats,
    costs: Floats,
    least: float,
    slack: float,
    most: int,
    work: float,
) -> tuple[Bools, Floats, bool, int]:
    devices, requesters = chance.shape
    members, profits = np.zeros((most, devices), np.bool_), np.zeros(most)
    # At each depth: what is unserved, the profit, and who may join, by falling margin.
    unserved, profit = np.zeros((devices + 1, requesters)), np.zeros(devices + 1)
    joiners, margins = np.zeros((devices + 1, devices), np.int64), np.zeros((devices + 1, devices))
    hope = np.zeros((devices + 1, devices + 1))  # The sum of positive margins after each joiner.
    count, tried = np.zeros(devices + 1, np.int64), np.zeros(devices + 1, np.int64)
    for r in range(requesters):
        unserved[0, r] = demand[r]
    depth = found = worst = spent = 0
    while spent <= work:
        listed, rising = 0, 0.0
        for place in range(
            tried[depth - 1] if depth else 0, count[depth - 1] if depth else devices
        ):
            j = joiners[depth - 1, place] if depth else place
            gain = _dot(chance, j, unserved, depth)
            spent += requesters + 16
            # A member who loses more than the slack leaves the set that far below another.
            margin = gain - costs[j]
            if gain > 0 and margin > -slack:
                spot = listed
                while spot and margins[depth, spot - 1] < margin:
                    margins[depth, spot] = margins[depth, spot - 1]
                    joiners[depth, spot] = joiners[depth, spot - 1]
                    spot -= 1
                margins[depth, spot], joiners[depth, spot] = margin, j
                listed += 1
        for place in range(listed - 1, -1, -1):
            hope[depth, place] = rising
            rising += max(margins[depth, place], 0.0)
        count[depth], tried[depth] = listed, 0

        while True:
            place = tried[depth]
            if (
                place < count[depth]
                and profit[depth] + margins[depth, place] + hope[depth, place] > least
            ):
                break
            if depth == 0:
                return members[:found], profits[:found], True, spent
            depth -= 1
        j = joiners[depth, place]
        tried[depth] += 1
        profit[depth + 1] = profit[depth] + margins[depth, place]
        for r in range(requesters):
            unserved[depth + 1, r] = unserved[depth, r] * (1 - chance[j, r])
        depth += 1
        spent += requesters + 32
        if profit[depth] > least:
            spot = found if found < most else worst
            found = min(found + 1, most)
            profits[spot] = profit[depth]
            for j in range(devices):
                members[spot, j] = False
            for level in range(depth):
                members[spot, joiners[level, tried[level] - 1]] = True
            least = max(least, profit[depth] - slack)
            if found == most:
                for spot in range(most):
                    worst = spot if profits[spot] < profits[worst] else worst
                least = max(least, profits[worst])
                spent += most
    return members[:found], profits[:found], False, spent


@kernel
def _dot(left: Floats, i: int, right: Floats, k: int) -> float:
    """Four running sums keep the processor busy without leaving the order to the compiler."""
    a = b = c = d = 0.0
    whole = left.shape[1] // 4 * 4
    for r in range(0, whole, 4):
        a += left[i, r] * right[k, r]
        b += left[i, r + 1] * right[k, r + 1]
        c += left[i, r + 2] * right[k, r + 2]
        d += left[i, r + 3] * right[k, r + 3]
    for r in range(whole, left.shape[1]):
        a += left[i, r] * right[k, r]
    return a + b + c + d

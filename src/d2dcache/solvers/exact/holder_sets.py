"""The most profitable sets of holders for one file, by branch and bound.

A set's profit is the demand that it serves less its members' costs. Service is submodular, so no
set makes more than a subset's profit plus the positive margins of the devices that may still join.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from d2dcache.runtime.compilation import inlined, loop
from d2dcache.runtime.structs import Struct
from d2dcache.support.arrays import Bools, Floats, Ints


class HolderSets(NamedTuple):
    """Sets, as rows of members, and whether the search covered every set."""

    members: Bools
    profits: Floats
    complete: bool
    work: int


class PricingProblem(NamedTuple):
    """What makes a set of holders profitable, for one file.

    Attributes:
        chance: Holders × requesters.
        demand: Each requester's share of all bytes.
        worth: Of serving all bytes. It may be 0.
        costs: Per holder, or inf where the file does not fit.
        idle_holders: Whether a holder who serves nobody new may still be of use.
    """

    chance: Floats
    demand: Floats
    worth: float
    costs: Floats
    idle_holders: bool = False


@dataclass(frozen=True, eq=False)
class Branch(Struct):
    """The branch being explored. Row d of each array belongs to the set of its first d members.

    Attributes:
        joiners, margins: Who may join that set, by falling margin of profit.
        later_margins: The sum of the positive margins after each joiner.
        listed, tried: How many may join, and how many of them have been tried.
    """

    unserved: Floats
    profit: Floats
    joiners: Ints
    margins: Floats
    later_margins: Floats
    listed: Ints
    tried: Ints

    @classmethod
    def of(cls, devices: int, requesters: int) -> "Branch":
        """Return the working space, which one thread can use for file after file."""
        levels = devices + 1
        return cls(
            unserved=np.empty((levels, requesters)),
            profit=np.zeros(levels),
            joiners=np.empty((levels, devices), np.int64),
            margins=np.empty((levels, devices)),
            later_margins=np.empty((levels, devices)),
            listed=np.zeros(levels, np.int64),
            tried=np.zeros(levels, np.int64),
        )


def holder_sets(
    pricing: PricingProblem, branch: Branch, least: float, slack: float, most: int, work: float
) -> HolderSets:
    """Return the non-empty sets whose profit exceeds `least` and is within `slack` of the best.

    Args:
        most: Only so many sets are kept, the most profitable.
        work: The search gives up after about this many multiplications.
    """
    branch.unserved[0] = pricing.demand
    members, profits = np.zeros((most, len(pricing.costs)), np.bool_), np.zeros(most)
    limits = float(least), float(slack), float(work)
    count, complete, spent = _explore(pricing, branch, members, profits, *limits)
    near = np.flatnonzero(profits[:count] >= profits[:count].max(initial=-np.inf) - slack)
    return HolderSets(members[near], profits[near], complete, spent)


@loop
def _explore(
    pricing: PricingProblem,
    branch: Branch,
    members: Bools,
    profits: Floats,
    least: float,
    slack: float,
    work: float,
) -> tuple[int, bool, int]:
    """Fill in `members` and `profits`. Return their count, whether that is all, and the work."""
    requesters, most = len(pricing.demand), len(profits)
    depth = found = worst = spent = 0
    while spent <= work:
        spent += (requesters + 16) * _list_joiners(pricing, branch, depth, slack)
        while not _is_promising(branch, depth, least):
            if depth == 0:
                return found, True, spent
            depth -= 1
        _take_next_joiner(pricing, branch, depth)
        depth += 1
        spent += requesters + 32
        if branch.profit[depth] <= least:
            continue

        slot = found if found < most else worst
        found = min(found + 1, most)
        profits[slot] = branch.profit[depth]
        _write_members(branch, depth, members[slot])
        least = max(least, branch.profit[depth] - slack)
        if found == most:
            worst = _place_of_least(profits)
            least = max(least, profits[worst])
            spent += most
    return found, False, spent


@inlined
def _list_joiners(pricing: PricingProblem, branch: Branch, depth: int, slack: float) -> int:
    """List those of the parent's untried joiners who may join here. Return how many it weighed."""
    first = branch.tried[depth - 1] if depth else 0
    end = branch.listed[depth - 1] if depth else len(pricing.costs)
    joiners, margins, listed = branch.joiners[depth], branch.margins[depth], 0
    for place in range(first, end):
        j = branch.joiners[depth - 1, place] if depth else place
        served = _dot(pricing.chance, j, branch.unserved, depth)
        margin = pricing.worth * served - pricing.costs[j]
        # A member who loses more than the slack leaves the set that far below another.
        if margin > -slack and (served > 0 or pricing.idle_holders):
            spot = listed
            while spot and margins[spot - 1] < margin:
                margins[spot], joiners[spot] = margins[spot - 1], joiners[spot - 1]
                spot -= 1
            margins[spot], joiners[spot] = margin, j
            listed += 1
    later = 0.0
    for place in range(listed - 1, -1, -1):
        branch.later_margins[depth, place] = later
        later += max(margins[place], 0.0)
    branch.listed[depth], branch.tried[depth] = listed, 0
    return int(end - first)


@inlined
def _is_promising(branch: Branch, depth: int, least: float) -> bool:
    """Return whether the next joiner, with any after it, could make more than `least`."""
    place = branch.tried[depth]
    if place == branch.listed[depth]:
        return False
    most = branch.profit[depth] + branch.margins[depth, place] + branch.later_margins[depth, place]
    return bool(most > least)


@inlined
def _take_next_joiner(pricing: PricingProblem, branch: Branch, depth: int) -> None:
    place = branch.tried[depth]
    j = branch.joiners[depth, place]
    branch.tried[depth] += 1
    branch.profit[depth + 1] = branch.profit[depth] + branch.margins[depth, place]
    for r in range(len(pricing.demand)):
        branch.unserved[depth + 1, r] = branch.unserved[depth, r] * (1 - pricing.chance[j, r])


@inlined
def _write_members(branch: Branch, depth: int, members: Bools) -> None:
    for j in range(len(members)):
        members[j] = False
    for level in range(depth):
        members[branch.joiners[level, branch.tried[level] - 1]] = True


@inlined
def _place_of_least(values: Floats) -> int:
    least = 0
    for place in range(len(values)):
        if values[place] < values[least]:
            least = place
    return least


@inlined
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

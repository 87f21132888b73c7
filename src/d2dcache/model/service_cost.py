"""A service cost Q of a user's own, from the cellular share P to money per day."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from d2dcache.model.sampling import Chords, FunctionCheck
from d2dcache.support.arrays import Floats

FINE = 2**16 + 1  # So many samples match a smooth Q to about 1e-10 of its top.
STORED = 2**12 + 1  # And so many to about 1e-8.
_ROUNDING = 1e-12  # Of the top.


@dataclass(frozen=True, eq=False)
class SampledCost:
    """A Q that is linear between evenly spaced samples, and so can be stored and sent."""

    costs: Floats

    @classmethod
    def of(cls, cost: Callable[[float], float], count: int) -> "SampledCost":
        """Return a Q by at most so many samples."""
        if isinstance(cost, cls) and len(cost.costs) <= count:
            return cost
        return cls(costs_at(cost, np.linspace(0, 1, count)))

    @property
    def is_proportional(self) -> bool:
        """Whether every cellular byte costs the same, and nothing else is paid."""
        return len(self.costs) == 2 and self.costs[0] == 0

    @property
    def elasticity(self) -> float:
        """Q′(1) / Q(1): the last cellular byte's cost over the mean. For P^k it is k."""
        return float((self.costs[-1] - self.costs[-2]) * (len(self.costs) - 1) / self.costs[-1])

    def __call__(self, share: float) -> float:
        place = share * (len(self.costs) - 1)
        knot = min(int(place), len(self.costs) - 2)
        return float(self.costs[knot] + (place - knot) * (self.costs[knot + 1] - self.costs[knot]))


def costs_at(cost: Callable[[float], float], shares: Floats) -> Floats:
    """Return any Q at these shares."""
    if isinstance(cost, SampledCost):
        return np.interp(shares, np.linspace(0, 1, len(cost.costs)), cost.costs)
    return np.fromiter(map(cost, shares.tolist()), np.float64)


def checked_cost(cost: Callable[[Any], Any], title: str, count: int) -> SampledCost:
    """Return a Q by so many samples or, if it is a straight line, by two.

    Raises:
        InputError: It fails, or is not non-negative, increasing and convex.
    """
    checked, shares = FunctionCheck(title, "P"), np.linspace(0, 1, count)
    costs = checked.sample(cost, shares)
    rounding = _ROUNDING * np.abs(costs).max()
    rule = "it must be non-negative, increasing and convex on [0, 1]"
    if costs[0] < 0:
        raise checked.refusal("is negative", 0.0, rule)
    falls = np.flatnonzero(np.diff(costs) < -rounding)
    if len(falls):
        raise checked.refusal("is not increasing", shares[falls[0]], rule)
    place = Chords.of(shares, costs, np.full(count, rounding)).first_fall()
    if place is not None:
        raise checked.refusal("is not convex", place, rule)
    ends = SampledCost(costs[[0, -1]])
    is_straight = np.abs(costs - costs_at(ends, shares)).max() <= rounding
    return ends if is_straight else SampledCost(costs)

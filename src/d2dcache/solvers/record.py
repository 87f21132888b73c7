"""The best plan and the best bound found so far."""

from d2dcache.solvers.instance import Instance
from d2dcache.support.arrays import Sparse

OPTIMAL = 1e-8  # A plan this near its bound, in relative cost, is called optimal.


class Record:
    """Every stage of a solver reports here, so the work can stop after any of them."""

    def __init__(self, instance: Instance) -> None:
        self.instance = instance
        self.placement = instance.empty()
        self.cost = 1.0
        self._bound = 0.0 if instance.shape[1] else 1.0

    def offer(self, placement: Sparse) -> None:
        """Keep a placement if it is allowed and costs less."""
        if (cost := self.instance.cost(placement)) < self.cost:
            self.placement, self.cost = placement, cost

    def prove(self, bound: float) -> None:
        """Take note that no plan costs less than `bound`."""
        self._bound = max(self._bound, float(bound))

    @property
    def bound(self) -> float:
        """The best lower bound on any plan's relative cost."""
        assert self._bound <= self.cost + 1e-6, "a bound lies above a plan"
        return min(self._bound, self.cost)

    @property
    def gap(self) -> float:
        """How much better than the plan any other could be."""
        return self.cost - self.bound

    @property
    def optimal(self) -> bool:
        """Whether the plan is proven to be the best."""
        return self.gap <= OPTIMAL

"""The best plan and the best bound found so far."""

from d2dcache.solvers.instance import Instance
from d2dcache.support.arrays import Sparse
from d2dcache.support.errors import InternalError

OPTIMAL = 1e-8  # A plan this near its bound, in relative cost, is called optimal.
_ROUNDING = 1e-10


class Incumbent:
    """Every stage of a solver reports here, so the work can stop after any of them."""

    def __init__(self, instance: Instance) -> None:
        self.instance = instance
        self.placement = instance.empty()
        self.cost = 1.0
        self.bound = 0.0 if instance.shape[1] else 1.0

    def offer(self, placement: Sparse) -> None:
        """Keep a placement if it is allowed and costs less."""
        cost = self.instance.cost(placement)
        if cost < self.cost:
            self.placement, self.cost = placement, cost
            self.bound = checked_bound(self.bound, cost)

    def prove(self, bound: float) -> None:
        """Take note that no plan costs less than `bound`."""
        self.bound = checked_bound(max(self.bound, float(bound)), self.cost)

    @property
    def gap(self) -> float:
        """How much better than the plan any other could be."""
        return self.cost - self.bound

    @property
    def optimal(self) -> bool:
        """Whether the plan is proven to be the best."""
        return self.gap <= OPTIMAL


def checked_bound(bound: float, cost: float) -> float:
    """Return the bound, less any rounding that takes it above a plan's cost.

    Raises:
        InternalError: It lies further above, so it is no proof.
    """
    if bound > cost + _ROUNDING:
        raise InternalError(
            f"A lower bound of {bound:.12g} lies above a plan that costs {cost:.12g}."
        )
    return min(bound, cost)

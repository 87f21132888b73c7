"""The operator's side of the game.

With q_ij the chance that i meets j within the deadline, and d_if the bytes of file f that i asks
for, the cellular share is P = Σ d_if Π_{j holds f} (1 − q_ij) / Σ d_if. The operator minimises
Q(P) + payments + fill, keeping payments within any budget.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from d2dcache.model.arrays import Floats, Sparse, as_number, as_sparse, with_values
from d2dcache.model.cost import Outcome
from d2dcache.model.errors import InputError
from d2dcache.model.market import Market
from d2dcache.model.plan import Plan, carried_over
from d2dcache.model.units import DAY, GB

# The exposure that stands for q = 1: e^−40 is lost in rounding beside 1.
SURE = 40.0


def exposure_of(chance: Floats) -> Floats:
    """Return w = −ln(1 − q), capped at SURE. Exposures add where the chances to miss multiply."""
    with np.errstate(divide="ignore"):
        return np.minimum(-np.log1p(-chance), SURE)


@dataclass(frozen=True, eq=False)
class Problem:
    """All that a solver needs.

    Attributes:
        market: Users, files, demand and prices.
        reach: Devices × devices, dense or sparse: the chance q_ij that i meets j within the
            deadline of a request. The diagonal is taken as 1.
        budget: The most that may be paid to users per day.
        fill_price: Cost of pushing a GB to a device.
        horizon: Seconds over which the cost of a push is spread.
        previous: The plan in force, whose copies need no push.

    Raises:
        InputError: The reach has the wrong shape, or a number is out of range.
    """

    market: Market
    reach: Sparse
    budget: float | None = None
    fill_price: float = 0.0
    horizon: float = DAY
    previous: Plan | None = None

    def __post_init__(self) -> None:
        count = len(self.market.devices)
        reach = as_sparse(self.reach, "reach", most=1.0)
        if reach.shape != (count, count):
            raise InputError(f"reach has the shape {reach.shape}, but there are {count} devices.")
        vars(self)["reach"] = reach.maximum(sparse.eye_array(count, format="csr"))
        if self.budget is not None:
            as_number(self.budget, "budget")
        as_number(self.fill_price, "fill_price")
        as_number(self.horizon, "horizon", positive=True)

    def __repr__(self) -> str:
        return "<Problem: {:,} devices, {:,} files>".format(*self.market.shape)

    @cached_property
    def in_place(self) -> Sparse:
        """The copies that need no push, as a placement."""
        if self.previous is None:
            return sparse.csr_array(self.market.shape)
        return carried_over(self.previous, self.market)

    @property
    def fill_rate(self) -> float:
        """The cost per day of each byte pushed."""
        return self.fill_price / GB * DAY / self.horizon

    def plan(self, placement: Sparse) -> Plan:
        """Return the plan with this placement, charged for the copies that are new."""
        new = placement - self.in_place.multiply(placement)
        return Plan(self.market, placement, self.fill_rate * (new @ self.market.catalog.sizes).sum())

    def offloaded(self, placement: Sparse) -> float:
        """Return 1 − P: the share of all bytes that a placement keeps off the cellular network."""
        exposure = with_values(self.reach, exposure_of(self.reach.data)) @ placement
        return self.market.share_of(with_values(exposure, -np.expm1(-exposure.data)))

    def evaluate(self, plan: Plan) -> Outcome:
        """Return a plan's cost under this problem's reach. Its copies are matched by label."""
        plan = self.plan(carried_over(plan, self.market))
        return Outcome.of(plan, self.market.share_of(plan.placement), self.offloaded(plan.placement))

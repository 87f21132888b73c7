"""The operator's side of the game.

With q_ij the chance that i meets j within the deadline, and d_if the bytes of file f that i asks
for, the operator chooses who holds what:

    minimise   Q(P) + payments + uploads + fill,
    where      P = Σ d_if Π_{j holds f} (1 − q_ij) / Σ d_if   is the cellular share.

Without uploads and fill, this is problem (7) of Wang, Zhang and Letaief, arXiv 1705.03429: their
leader's problem (4), with each user paid as in (6). P is their (10) if all users ask alike and
q_ij = 1 − exp(−λ_ij T). Each device's copies must fit its storage, as in (7a), and payments and
uploads together must be within any budget. With coded segments, P is as in `gathering`.
"""

from dataclasses import dataclass, replace
from functools import cached_property

from scipy import sparse

from d2dcache.model.adoption import reach_among
from d2dcache.model.cost import Cost, Outcome
from d2dcache.model.devices import Devices, check_is_plain
from d2dcache.model.market import Market
from d2dcache.model.offloading import Requesters, offloaded
from d2dcache.model.overrides import refuse_overrides
from d2dcache.model.plan import Plan, as_answered, carried_over
from d2dcache.model.reach import Reach, carried
from d2dcache.support.arrays import Sparse, as_number, with_values
from d2dcache.support.errors import InputError
from d2dcache.support.units import DAY, GB


@dataclass(frozen=True, eq=False)
class Problem:
    """All that a solver needs.

    Attributes:
        market: Users, files, demand and prices.
        reach: Who meets whom. A bare devices × devices matrix of chances will do.
        budget: The most that may be paid to users per day, for storage and uploads.
        fill_price: Cost of pushing a GB to a device.
        horizon: Seconds over which the cost of a push is spread.
        previous: The plan in force, whose copies need no push.

    Raises:
        InputError: The reach has the wrong shape, or a number is out of range.
    """

    market: Market
    reach: Reach
    budget: float | None = None
    fill_price: float = 0.0
    horizon: float = DAY
    previous: Plan | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.reach, Reach):
            vars(self)["reach"] = Reach(self.reach)
        covered, count = self.reach.matrix.shape[1], len(self.market.devices)
        if covered != count:
            raise InputError(f"reach covers {covered:,} devices, but there are {count:,}.")
        vars(self)["reach"] = reach_among(self.reach, self.market.devices.takes_part)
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

    def pushed(self, placement: Sparse) -> float:
        """Return the bytes of a placement that are not in place yet."""
        sizes = self.market.catalog.sizes
        kept = (self.in_place.minimum(placement) @ sizes).sum() if self.in_place.nnz else 0.0
        return float((placement @ sizes).sum() - kept)

    def affords(self, cost: Cost) -> bool:
        """Return whether all that a plan pays to users is within the budget, up to rounding."""
        return self.budget is None or cost.payments + cost.uploads <= self.budget * (1 + 1e-11)

    def plan(self, placement: Sparse) -> Plan:
        """Return the plan with this placement, charged for the copies that are new."""
        return Plan(self.market, placement, self.fill_rate * self.pushed(placement), self.budget)

    def offloaded(self, placement: Sparse) -> float:
        """Return 1 − P: the share of all bytes that a placement keeps off the cellular network."""
        return offloaded(Requesters.of(self.market, self.reach), sparse.csr_array(placement))

    def evaluate(self, plan: Plan, truth: Devices | None = None) -> Outcome:
        """Return a plan's cost here, with its own offers. Its copies are matched by label.

        Args:
            truth: The users as they really are, if not as planned. They answer the plan's offers,
                are paid for what they share, and drop the files that no longer fit.
        """
        held, payments = as_answered(plan, truth)
        placement = carried_over(held, self.market)
        own, fill = self.market.share_of(placement), self.fill_rate * self.pushed(placement)
        return Outcome.of(self.market, own, self.offloaded(placement), payments, fill)


def with_devices(problem: Problem, devices: Devices) -> Problem:
    """Return the problem with other values for the same devices."""
    return replace(problem, market=replace(problem.market, devices=devices))


def whole_files(problem: Problem) -> Problem:
    """Return the problem with files that are not coded. A short meeting counts for its part."""
    if problem.market.segments == 1:
        return problem
    reach = problem.reach
    chances = with_values(reach.matrix, reach.matrix.data * carried(reach))
    market = replace(problem.market, segments=1)
    whole = Reach(chances, reach.weights, reach.up_to, deadlines=reach.deadlines)
    return replace(problem, market=market, reach=whole)


def check_model(problem: Problem) -> None:
    """Raise InputError if a subclass has changed what a plan costs."""
    check_is_plain(problem.market.devices)
    remedy = "Give your costs as the market's service_cost or the devices' storage_utility."
    refuse_overrides(problem.market, Market, ("service", "uploads", "baseline"), remedy)
    refuse_overrides(problem, Problem, ("evaluate", "offloaded"), remedy)

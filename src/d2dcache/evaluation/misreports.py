"""Users who misreport their storage, its value and their caching cost, and what they gain by it.

The operator plans for what is reported, and a user is judged by their true utility. Planning anew
for every user and lie would take hours. So all lies are first screened against what each user's
storage is worth to the operator, and every figure that is reported then comes from whole plans.
"""

import itertools
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from d2dcache.model.devices import Devices, changed
from d2dcache.model.plan import Plan
from d2dcache.model.problem import Problem, whole_files
from d2dcache.runtime.progress import RunControl
from d2dcache.solvers.instance import Instance
from d2dcache.solvers.params import SolverParams
from d2dcache.solvers.storage_worth import StorageWorth
from d2dcache.support.arrays import Floats, Ints


@dataclass(frozen=True)
class LyingParams:
    """The search. More of anything finds better lies, in more time.

    Attributes:
        storage, storage_value: Factors on the true values.
        caching_cost: Additions to the true one, in units of the usual price of storage.
        doubts: Factors on a user's worth, over which a lie's gain is averaged. Other users can
            stand in for one who asks too much. Lower ones settle sooner, on more timid lies.
        rounds, movers: In each round, this share of the users may change their lies. If all did at
            once, they would overshoot.
        memory: The weight of earlier rounds in what a user expects. More is steadier, and slower.
        settled: Lies have settled once all changes would add under this share to users' gain.
        suspects: How many users' best lies are planned for in full.
        choosing_seeds, measuring_seeds: Each one's lie is chosen on some seeds and measured on
            others, or the luck of the search for a plan would count as a gain.
    """

    storage: tuple[float, ...] = (1.0, 0.9, 1.1, 0.7, 1.3)
    storage_value: tuple[float, ...] = (1, 0.7, 1.4, 0.5, 2, 0.25, 3, 4, 6, 10, 20)
    caching_cost: tuple[float, ...] = (
        0,
        -0.25,
        0.25,
        0.5,
        1,
        1.25,
        1.5,
        1.75,
        2,
        2.5,
        3,
        3.5,
        4,
        5,
        6,
        8,
    )
    doubts: tuple[float, ...] = (0.8, 0.9, 1.0, 1.1)
    rounds: int = 30
    movers: float = 1 / 3
    memory: float = 0.6
    settled: float = 0.02
    suspects: int = 4
    choosing_seeds: int = 2
    measuring_seeds: int = 5

    @property
    def lies(self) -> Floats:
        """Lies × (storage, its value, caching cost). The truth is the first, and so wins ties."""
        return np.array([*itertools.product(self.storage, self.storage_value, self.caching_cost)])


# It plans for reported users with a seed counted from 0, and may build on a plan.
PlanFor = Callable[[Devices, int, Plan | None], Plan]


@dataclass(frozen=True)
class Lie:
    """The best lie found for any one user, while the others keep to their reports.

    Attributes:
        storage, storage_value, caching_cost: What the user then reports.
        gain, standard_error: What it adds to their utility per day, over several seeds.
        gain_without: Their utility per day without it.
    """

    device: str
    storage: float
    storage_value: float
    caching_cost: float
    gain: float
    standard_error: float
    gain_without: float


class Answers(NamedTuple):
    """Each user's lie after some rounds, and the share of gain that changes would add."""

    lies: Ints
    rounds: int
    unrest: float


class Liars:
    """The users of a problem, and what they could report.

    Args:
        honest: The plan for the truth.
    """

    def __init__(
        self, problem: Problem, honest: Plan, plan_for: PlanFor, params: LyingParams
    ) -> None:
        self._params, self._all_lies = params, params.lies
        self._truth, self._honest, self._plan_for = honest.market.devices, honest, plan_for
        self._instance = Instance.of(whole_files(problem), SolverParams())
        self._is_user = self._truth.takes_part & ~self._truth.helper
        offers = honest.unit_payment[self._is_user & (honest.shared > 0)]
        self._usual_price = float(np.median(offers)) if len(offers) else 0.0
        self.truthful = np.zeros(len(self._truth), np.int64)

    def reported(self, lies: Ints) -> Devices:
        """Return the users as they describe themselves, given each one's row of `params.lies`."""
        truth = self._truth
        storage, value, cost = self._all_lies[np.where(self._is_user, lies, 0)].T
        return changed(
            truth,
            storage=storage * truth.storage,
            storage_value=value * truth.storage_value,
            caching_cost=np.maximum(truth.caching_cost + cost * self._usual_price, 0.0),
        )

    def gains(self, plan: Plan) -> Floats:
        """Return each user's true utility per day under a plan that was made for any reports."""
        return self._truth.utility(plan.shared, plan.unit_payment)

    def answers(self, seed: int, control: RunControl) -> Answers:
        """Let users answer each other's lies, and the operator plan anew, until the lies settle."""
        params = self._params
        lies, plan, random = self.truthful, self._honest, np.random.default_rng(seed)
        rounds, expected = 0, self._screened(plan).mean(axis=1)
        while True:
            control.report("Users answer each other", rounds / params.rounds)
            as_now = expected[lies, np.arange(len(lies))]
            more = expected.max(axis=0) - as_now
            unrest = float(more.sum() / expected.max(axis=0).sum()) if more.any() else 0.0
            if unrest <= params.settled or rounds == params.rounds:
                return Answers(lies, rounds, unrest)
            is_worth_it = more > params.settled * as_now
            moves = is_worth_it & (random.random(len(lies)) < params.movers)
            lies = np.where(moves, expected.argmax(axis=0), lies)
            plan, rounds = self._plan_for(self.reported(lies), 0, plan), rounds + 1
            latest = self._screened(plan).mean(axis=1)
            expected = params.memory * expected + (1 - params.memory) * latest

    def best_lie(self, lies: Ints, control: RunControl) -> Lie | None:
        """Return the best change that one user can make to these reports, if any gains."""
        params = self._params
        seeds = range(params.choosing_seeds + params.measuring_seeds)
        plans = [self._plan_for(self.reported(lies), seed, None) for seed in seeds]
        screened = self._screened(plans[0])
        expected = screened.mean(axis=1)
        more = expected.max(axis=0) - expected[lies, np.arange(len(lies))]
        suspects = [j for j in np.argsort(-more, kind="stable")[: params.suspects] if more[j] > 0]
        found = []
        for turn in control.steps("Trying lies", len(suspects)):
            j = int(suspects[turn])
            promising = {expected[:, j].argmax(), *screened[:, :, j].argmax(axis=0)}
            is_j = np.arange(len(lies)) == j
            reports = [self.reported(np.where(is_j, lie, lies)) for lie in sorted(promising)]
            found.append(self._measured(j, reports, plans))
        return max((lie for lie in found if lie.gain > 0), key=lambda lie: lie.gain, default=None)

    def _measured(self, j: int, reports: list[Devices], plans: list[Plan]) -> Lie:
        """Return the best of user j's reports, against a plan without it for each seed."""

        def gains(report: Devices, seeds: range) -> Floats:
            return np.array([self.gains(self._plan_for(report, seed, None))[j] for seed in seeds])

        choosing_seeds = range(self._params.choosing_seeds)
        best = max(reports, key=lambda report: gains(report, choosing_seeds).mean())
        seeds = range(len(choosing_seeds), len(plans))
        without = np.array([self.gains(plans[seed])[j] for seed in seeds])
        added = gains(best, seeds) - without
        return Lie(
            device=best.ids[j],
            storage=float(best.storage[j]),
            storage_value=float(best.storage_value[j]),
            caching_cost=float(best.caching_cost[j]),
            gain=float(added.mean()),
            standard_error=float(added.std(ddof=1) / np.sqrt(len(added))),
            gain_without=float(without.mean()),
        )

    def _screened(self, plan: Plan) -> Floats:
        """Return lies × doubts × devices: each user's utility, if other caches stay the same."""
        amounts, served = StorageWorth.of(self._instance, plan.placement)
        worth = _in_money(served, amounts, plan)
        doubted = np.multiply.outer(self._params.doubts, worth)
        given_up = -self._truth.utility(amounts, 0.0)
        utilities = np.zeros((len(self._all_lies), len(self._params.doubts), len(self._truth)))
        for lie in range(len(self._all_lies)):
            report = self.reported(np.full(len(self._truth), lie))
            paid = _payments(report, amounts)
            bought = (doubted - paid).argmax(axis=1)
            utility = np.take_along_axis(paid, bought, 0) - np.take_along_axis(given_up, bought, 0)
            # Nobody can offer storage that they do not have.
            utilities[lie] = np.where(report.room <= self._truth.storage, utility, -np.inf)
        return np.where(self._is_user, utilities, 0.0)


def _payments(devices: Devices, amounts: Floats) -> Floats:
    """Return levels × devices: the payments for these bytes, or inf where they are not on offer."""
    return np.where(amounts <= devices.room, devices.payment(amounts), np.inf)


def _in_money(served: Floats, amounts: Floats, plan: Plan) -> Floats:
    """Return worth at the rate at which the operator would buy as much storage as its plan does.

    That rate is below the cellular price where there is a budget, or a price on uploads or pushes.
    """
    paid = _payments(plan.market.devices, amounts)

    def mismatch(rate: float) -> float:
        bought = (rate * served - paid).argmax(axis=0)[None]
        return float(abs(np.take_along_axis(amounts, bought, 0).sum() - plan.shared.sum()))

    nearest_first = sorted(range(-32, 9), key=abs)
    rates = [plan.market.baseline * 2 ** (quarter / 4) for quarter in nearest_first]
    return np.asarray(min(rates, key=mismatch) * served)

"""A tariff that is learnt in operation, by an operator who sees only what users offer.

As each period opens, it fits users to all offers so far, as `learn` does, and posts the price that
would be best for those users. It moves by a bounded factor, since the fit holds only near the
prices that were seen.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from d2dcache.learning.users import learn_users
from d2dcache.live.core.periods import Period
from d2dcache.live.params import TuningParams
from d2dcache.live.policies.keeping import Keeping
from d2dcache.live.policies.storage import common_storage
from d2dcache.live.tuning.window import TuningWindow
from d2dcache.live.world.recording import Recording
from d2dcache.live.world.simulator import simulate
from d2dcache.live.world.workload import Workload
from d2dcache.model.devices import Devices, as_seen, changed
from d2dcache.model.logs import Offers
from d2dcache.model.market import Market
from d2dcache.model.problem import Problem, with_devices
from d2dcache.runtime.progress import RunControl
from d2dcache.scenario.scenario import Scenario
from d2dcache.solvers.params import TariffParams
from d2dcache.solvers.protocol import Work
from d2dcache.solvers.solve import solve_by, strategy_named
from d2dcache.solvers.tariffs import cheapest_price, repriced
from d2dcache.support.arrays import Floats
from d2dcache.support.units import GB


@dataclass(frozen=True)
class _PostingParams:
    """How the price moves.

    Attributes:
        first_share: With nothing else to go by, a GB is first priced at this share of a user's
            daily cellular cost. Too low wastes periods without offers, and too high wastes money.
        unanswered: The factor by which the price rises while nobody has offered anything.
        most_steps: Of the search, in one period. More arrive sooner, and trust the fit further.
        trials: Prices tried in each period. More are slower, and come nearer the fit's best.
        probes, probe: The first so many prices differ by at least this factor, since it takes three
            to tell a user's three values. A larger one tells them better, and costs more.
        margin: A factor on the least price that would do, lest a small error lose a whole file.
        storage_levels: Those at which keeping downloads is tried. More are slower.
    """

    first_share: float = 0.03
    unanswered: float = 3.0
    most_steps: int = 2
    trials: int = 6
    probes: int = 3
    probe: float = 1.15
    margin: float = 1.01
    storage_levels: tuple[float, ...] = (0.25, 1.0)


POSTING = _PostingParams()


def first_tariff(scenario: Scenario, first: Period) -> float:
    """Return the price to open with: as given, that of the plan in force, or one from demand."""
    in_force = scenario.previous and scenario.previous.market.devices.tariff
    market = first.problem.market
    from_demand = POSTING.first_share * market.baseline / np.count_nonzero(~market.devices.helper)
    return float(scenario.settings.first_tariff or in_force or from_demand)


def posted_tariffs(
    price: float,
    workload: Workload,
    history: Sequence[Period],
    periods: Sequence[Period],
    seed: int,
    control: RunControl,
) -> list[float]:
    """Return a tariff for each period, beginning with `price`."""
    prices, offered = [price], []
    for turn in control.steps("Learning the tariff", len(periods) - 1):
        # This is all that is ever read of users' private values.
        seen = as_seen(changed(periods[turn].problem.market.devices, tariff=prices[-1]))
        offered.append(np.where(seen.helper, 0.0, seen.room))
        period, market = periods[turn + 1], periods[turn + 1].problem.market
        if not np.any(offered):
            beyond_all_worth = market.baseline / market.typical_size * GB
            prices.append(min(POSTING.unanswered * prices[-1], beyond_all_worth))
            continue
        rates = market.devices.requests_per_day
        users = _fitted(changed(seen, requests_per_day=rates), prices, offered)
        past = workload.before(period.window.start)
        problem = with_devices(period.problem, users)
        best = _best_price(problem, past, [*history, *periods[: turn + 1]], prices[-1], seed)
        prices.append(_informative(best, prices))
    return prices


def _fitted(seen: Devices, prices: list[float], offered: list[Floats]) -> Devices:
    """Return the devices with users' values fitted to what they offered at these prices."""
    rows = np.flatnonzero(seen.takes_part & ~seen.helper)
    offers = Offers(
        devices=seen.take(rows).ids,
        device=np.tile(np.arange(len(rows)), len(prices)),
        unit_payment=np.repeat(prices, len(rows)),
        shared=np.concatenate([each[rows] for each in offered]),
        time=None,
    )
    learnt, columns = learn_users(offers).devices, {}
    for name in ("storage", "storage_value", "caching_cost"):
        columns[name] = getattr(seen, name).copy()
        columns[name][rows] = getattr(learnt, name)
    return changed(seen, **columns)


def _best_price(
    problem: Problem, past: Workload, earlier: Sequence[Period], start: float, seed: int
) -> float:
    """Return the best price near `start`, for a pushed plan or for keeping downloads.

    Where files age or pushes are dear, no plan pays, but storage is still worth buying.
    """
    window = TuningWindow.of(past, problem, earlier[-1:], TuningParams())
    costs: dict[float, float] = {}
    to_post: dict[float, float] = {}
    search = TariffParams(most_steps=POSTING.most_steps)

    def cost_at(price: float) -> float:
        work = Work(search.trial_effort, quick=True)
        planned = solve_by(strategy_named("best"), _at(problem, price), seed, work)
        needed, total = repriced(planned)
        planning, keeping = total / problem.market.baseline, _keeping(window, price)
        to_post[price] = POSTING.margin * needed if planning < keeping else price
        costs[price] = min(planning, keeping)
        return costs[price]

    best = cheapest_price(cost_at, start, POSTING.trials, search)
    return to_post[best] if costs[best] < 1 else _toward_the_cheapest(problem.market, start, search)


def _toward_the_cheapest(market: Market, price: float, search: TariffParams) -> float:
    """Move toward the price of the cheapest file's room. If any storage pays, that does."""
    users = changed(market.devices, tariff=None)
    cheapest = users.unit_payment(market.typical_size)[users.takes_part & ~users.helper].min()
    if cheapest == np.inf:
        return price
    farthest = search.step**search.most_steps
    return float(np.clip(POSTING.margin * cheapest, price / farthest, price * farthest))


def _keeping(window: TuningWindow, price: float) -> float:
    """Return the relative cost that LRU would have had in the last period, at a tariff."""
    (period,) = window.recording.periods
    problem, costs = _at(period.problem, price), []
    recording = Recording(window.recording.workload, [period._replace(problem=problem)])
    for level in POSTING.storage_levels:
        run = simulate(recording, [Keeping(common_storage(problem, level))])
        costs.append(run.total / run.baselines[0] if run.baselines[0] else np.inf)
    return min(costs)


def _at(problem: Problem, price: float) -> Problem:
    return with_devices(problem, changed(problem.market.devices, tariff=price))


def _informative(best: float, prices: list[float]) -> float:
    """Return the price, raised clear of those already posted while they are too few to fit."""
    if len(prices) >= POSTING.probes:
        return best
    for posted in sorted(prices):
        if posted / POSTING.probe < best < posted * POSTING.probe:
            best = posted * POSTING.probe
    return best

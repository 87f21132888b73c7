"""A tariff that is learnt in operation, by an operator who sees only what users offer.

It knows the form of their utility. As each period opens, it fits their values to all offers so far,
as `learn` does, and posts the price that would be best for those users. It moves by a bounded
factor, since the fit holds only near the prices that were seen. An idle period says nothing of what
storage is worth, so its price stays.
"""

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
from d2dcache.model.devices import Devices, as_seen, changed
from d2dcache.model.logs import Offers
from d2dcache.model.market import Market
from d2dcache.model.problem import Problem, with_devices
from d2dcache.model.utility import Utility
from d2dcache.operation.stage import Stage
from d2dcache.solvers.params import TariffParams
from d2dcache.solvers.protocol import Work
from d2dcache.solvers.solve import solve_by, strategy_named
from d2dcache.solvers.tariffs import cheapest_price, repriced
from d2dcache.support.arrays import Floats
from d2dcache.support.units import GB


@dataclass(frozen=True)
class Posting:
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


def posted_tariffs(stage: Stage, posting: Posting) -> list[float]:
    """Return a tariff for each period."""
    tariffs = [first_tariff(stage, posting)]
    prices: list[float] = []
    offered: list[Floats] = []
    for turn in stage.control.steps("Learning the tariff", len(stage.periods) - 1):
        if stage.schedule.judged[turn].is_idle:
            tariffs.append(tariffs[-1])
            continue
        last, coming = stage.periods[turn], stage.periods[turn + 1]
        # This is all that is ever read of users' private values.
        known = as_seen(changed(last.problem.market.devices, tariff=tariffs[-1]))
        seen = as_seen(changed(coming.problem.market.devices, tariff=tariffs[-1]))
        room = np.append(known.room, seen.room[len(known) :])  # Newcomers have answered too.
        prices.append(tariffs[-1])
        offered.append(np.where(seen.helper, 0.0, room))
        is_answered = np.concatenate(offered).any()
        users = _fitted(seen, prices, offered, stage.scenario.utility) if is_answered else None
        tariffs.append(next_tariff(stage, last, coming, prices, users, posting))
    return tariffs


def next_tariff(
    stage: Stage,
    last: Period,
    coming: Period,
    prices: list[float],
    users: Devices | None,
    posting: Posting,
) -> float:
    """Return the price for the coming period.

    Args:
        prices: Those that have been posted, the latest last.
        users: As fitted to their offers, or None if nobody has offered anything.
    """
    if users is None:
        market = coming.problem.market
        beyond_all_worth = market.baseline / market.typical_size * GB
        return min(posting.unanswered * prices[-1], beyond_all_worth)
    problem = with_devices(coming.problem, users)
    past = stage.workload.before(coming.window.start)
    window = TuningWindow.of(past, problem, [last], TuningParams())
    best = _best_price(problem, window, prices[-1], stage.scenario.settings.seed, posting)
    return _informative(best, prices, posting)


def first_tariff(stage: Stage, posting: Posting) -> float:
    """Return the price to open with: as given, that of the plan in force, or one from demand."""
    scenario, market = stage.scenario, stage.periods[0].problem.market
    in_force = scenario.previous and scenario.previous.market.devices.tariff
    from_demand = posting.first_share * market.baseline / np.count_nonzero(~market.devices.helper)
    return float(scenario.settings.first_tariff or in_force or from_demand)


def _fitted(seen: Devices, prices: list[float], offered: list[Floats], utility: Utility) -> Devices:
    """Return the devices with users' values fitted to what they offered at these prices."""
    rows = np.flatnonzero(seen.takes_part & ~seen.helper)
    answered = [rows[rows < len(each)] for each in offered]
    offers = Offers(
        devices=seen.take(rows).ids,
        device=np.searchsorted(rows, np.concatenate(answered)),
        unit_payment=np.repeat(prices, list(map(len, answered))),
        shared=np.concatenate([each[who] for each, who in zip(offered, answered, strict=True)]),
        time=None,
    )
    learnt, columns = learn_users(offers, utility).devices, {}
    for name in ("storage", "storage_value", "caching_cost"):
        columns[name] = getattr(seen, name).copy()
        columns[name][rows] = getattr(learnt, name)
    return changed(seen, **columns, storage_utility=utility)


def _best_price(
    problem: Problem, window: TuningWindow, start: float, seed: int, posting: Posting
) -> float:
    """Return the best price near `start`, for a pushed plan or for keeping downloads.

    Where files age or pushes are dear, no plan pays, but storage is still worth buying.
    """
    costs: dict[float, float] = {}
    to_post: dict[float, float] = {}
    search = TariffParams(most_steps=posting.most_steps)

    def cost_at(price: float) -> float:
        work = Work(search.trial_effort, quick=True)
        planned = solve_by(strategy_named("best"), _at(problem, price), seed, work)
        needed, total = repriced(planned)
        planning, keeping = total / problem.market.baseline, _keeping(window, price, posting)
        to_post[price] = posting.margin * needed if planning < keeping else price
        costs[price] = min(planning, keeping)
        return costs[price]

    best = cheapest_price(cost_at, start, posting.trials, search)
    return (
        to_post[best] if costs[best] < 1 else _toward_the_cheapest(problem.market, start, posting)
    )


def _toward_the_cheapest(market: Market, price: float, posting: Posting) -> float:
    """Move toward the price of the cheapest file's room. If any storage pays, that does."""
    users = changed(market.devices, tariff=None)
    cheapest = users.unit_payment(market.typical_size)[users.takes_part & ~users.helper].min()
    if cheapest == np.inf:
        return price
    farthest = TariffParams().step ** posting.most_steps
    return float(np.clip(posting.margin * cheapest, price / farthest, price * farthest))


def _keeping(window: TuningWindow, price: float, posting: Posting) -> float:
    """Return the relative cost that LRU would have had in the last period, at a tariff."""
    (period,) = window.recording.periods
    problem, costs = _at(period.problem, price), []
    recording = Recording(window.recording.workload, [period._replace(problem=problem)])
    for level in posting.storage_levels:
        run = simulate(recording, [Keeping(common_storage(problem, level))])
        costs.append(run.total / run.baselines[0] if run.baselines[0] else np.inf)
    return min(costs)


def _at(problem: Problem, price: float) -> Problem:
    return with_devices(problem, changed(problem.market.devices, tariff=price))


def _informative(best: float, prices: list[float], posting: Posting) -> float:
    """Return the price, raised clear of those already posted while they are too few to fit."""
    if len(prices) >= posting.probes:
        return best
    for posted in sorted(prices):
        if posted / posting.probe < best < posted * posting.probe:
            best = posted * posting.probe
    return best

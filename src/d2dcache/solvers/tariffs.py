"""Finding the tariff at which the operator's plan costs least.

A higher price brings larger offers, but is paid on every byte. So cost falls and then rises with
the price, in steps: it drops only at a threshold, where some user's offer grows by a whole file.

Any plan that users accept at a tariff costs no more under personal offers, since the offer that
buys v is at most any price at which v is offered. So a bound for those covers every tariff.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from d2dcache.model.devices import changed
from d2dcache.model.market import Market
from d2dcache.model.plan import Plan
from d2dcache.model.result import Bound, Result
from d2dcache.solvers.incumbent import OPTIMAL, checked_bound
from d2dcache.solvers.params import TariffParams
from d2dcache.solvers.protocol import Work
from d2dcache.support.arrays import Floats
from d2dcache.support.units import GB

# It plans at a tariff, or with personal offers for None.
PlanAt = Callable[[float | None, Work], Result]


def cheapest_price(
    cost_at: Callable[[float], float],
    start: float,
    trials: int,
    params: TariffParams,
) -> float:
    """Walk from a price until cost rises both ways, and narrow that down, to so many trials."""
    costs = {start: cost_at(start)}
    lowest = start * params.step**-params.most_steps
    highest = start * params.step**params.most_steps
    while True:
        best = min(costs, key=costs.__getitem__)
        below = max((price for price in costs if price < best), default=None)
        above = min((price for price in costs if price > best), default=None)
        if above is None and best < highest * (1 - 1e-9):
            price = best * params.step
        elif below is None and best > lowest * (1 + 1e-9):
            price = best / params.step
        elif len(costs) < trials and below and above:
            gaps = {side: round(abs(np.log(side / best)), 9) for side in (below, above)}
            toward = min(gaps, key=lambda side: (-gaps[side], costs[side]))
            price = (best * toward) ** 0.5
        else:
            return best
        costs[price] = cost_at(price)


def lowest_tariff(plan: Plan) -> float | None:
    """Return the least price at which users offer all that a plan uses, or None if that is none."""
    personal = changed(plan.market.devices, tariff=None)
    asked = personal.unit_payment(np.ceil(plan.shared))[~personal.helper]
    return float(asked.max()) or None


def repriced(result: Result) -> tuple[float, float]:
    """Return the least tariff that buys a plan which was made at one, and its daily cost then."""
    devices = result.plan.market.devices
    assert devices.tariff is not None
    price = min(lowest_tariff(result.plan) or devices.tariff, devices.tariff)
    used = result.plan.shared[~devices.helper].sum() / GB
    return price, result.cost.total - (devices.tariff - price) * used


def plan_at_best_tariff(
    plan_at: PlanAt, market: Market, work: Work, known: Sequence[Plan], is_exact: bool
) -> Result:
    """Return the plan at the best price found. Any bound of it covers every price.

    Args:
        known: Earlier plans, whose tariffs are tried too.
    """
    params = work.params.tariff
    most = params.enumerated_exactly if is_exact else params.enumerated
    prices = thresholds(market, most // len(market.devices))
    if prices is None:
        result, bound = _by_search(plan_at, market, work, known)
    else:
        results = [plan_at(price, work) for price in prices.tolist()]
        result = min(results, key=lambda each: each.cost.total)
        bound = min((each.bound.relative for each in results if each.bound), default=None)
    if bound is None or result.bound is None:
        return result
    proven = checked_bound(bound, result.cost.relative)
    is_optimal = result.cost.relative - proven <= OPTIMAL
    stopped = result.stopped or (work.control.cut_short and not is_optimal)
    return replace(result, bound=Bound(proven, is_optimal), stopped=stopped, every_tariff=True)


def thresholds(market: Market, most: int) -> Floats | None:
    """Return all prices at which an offer grows by what a plan could use, or None if over `most`.

    Between two of them the same plans are possible, so the best tariff is one of them.
    """
    devices, grain = market.devices, market.catalog.grain / market.segments
    usable = np.where(devices.helper, 0.0, np.minimum(devices.room, market.catalog.sizes.sum()))
    steps = int(usable.max() // grain)
    if steps > most:
        return None
    amounts = np.ceil(grain * np.arange(1, steps + 1))[:, None]
    prices = np.unique(devices.unit_payment(amounts)[amounts <= usable])
    if not len(prices):  # Nobody can hold anything, so any price will do.
        return np.array([_usual_price(market)])
    return prices if len(prices) <= most else None


def _by_search(
    plan_at: PlanAt, market: Market, work: Work, known: Sequence[Plan]
) -> tuple[Result, float | None]:
    """Return the plan at the cheapest of some trials, and the bound for personal offers."""
    params = work.params.tariff
    control = work.control.part(params.trial_time)
    effort = params.trial_effort * work.effort
    quickly = replace(work, effort=effort, control=control.silent(), quick=True)
    personal = plan_at(None, quickly if work.quick else replace(work, control=control.part(0.5)))
    count = int(np.clip(params.trial_devices / len(market.devices), *params.trials))
    trials: list[Result] = []

    def cost_at(price: float) -> float:
        if trials and control.stopped():
            return np.inf
        control.report("Trying tariffs", min(len(trials) / count, 1.0))
        trials.append(plan_at(price, quickly))
        return repriced(trials[-1])[1]

    cheapest_price(cost_at, _first_guess(personal.plan), count, params)
    earlier = {plan.market.devices.tariff for plan in known}
    trials += [plan_at(price, quickly) for price in sorted(filter(None, earlier))]
    best = min(trials, key=lambda trial: repriced(trial)[1])
    result = plan_at(repriced(best)[0], replace(work, start=best.plan))
    return result, None if personal.bound is None else personal.bound.relative


def _first_guess(personal: Plan) -> float:
    """Return the offer that buys the median byte of a plan with personal offers."""
    bought = np.where(personal.market.devices.helper, 0.0, personal.shared)
    if not bought.any():
        return _usual_price(personal.market)
    return float(np.quantile(personal.unit_payment, 0.5, weights=bought, method="inverted_cdf"))


def _usual_price(market: Market) -> float:
    """Return the price at which the median user begins to offer storage."""
    devices = market.devices
    factor = devices.storage_utility.curve.price_factor(np.ones(1))
    first_byte = GB * devices.storage_value / np.maximum(devices.storage, 1.0) * factor
    return float(np.median((first_byte + devices.caching_cost)[~devices.helper]))

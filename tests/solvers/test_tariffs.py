"""One public price, against a plain twin and brute force."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import d2dcache as d
from d2dcache.model.devices import as_seen, changed
from d2dcache.model.problem import with_devices
from d2dcache.solvers import tariffs
from d2dcache.solvers.instance import Instance
from d2dcache.solvers.params import SolverParams, TariffParams
from d2dcache.solvers.protocol import Work
from d2dcache.solvers.solve import solve_by, strategy_named
from d2dcache.solvers.storage_worth import StorageWorth
from tests.support import every_placement, plain_costs, random_problem

PLACEMENTS = every_placement(3, 4)


def at(problem, price):
    return with_devices(problem, changed(problem.market.devices, tariff=price))


def plain_offers(users, price):
    margin = np.maximum(price - users.caching_cost, 1e-30)
    return np.maximum(users.storage - 1e9 * users.storage_value / margin, 0)


def plain_tariff_costs(problem, price, offers=None):
    """The cost of every placement. Users who set no value on storage stand for a linear price."""
    users = problem.market.devices
    linear = changed(users, storage=1e13, storage_value=1e-30, caching_cost=price)
    offers = plain_offers(users, price) if offers is None else offers
    fits = (PLACEMENTS @ problem.market.catalog.sizes <= offers).all(axis=-1)
    return np.where(fits, plain_costs(with_devices(problem, linear), PLACEMENTS), np.inf)


def some_price(problem, seed):
    users = problem.market.devices
    return users.unit_payment(0.6 * users.storage)[seed % 3] * 1.01


@given(st.integers(0, 10**6), st.floats(0.3, 5), st.sampled_from([1, 3]), st.booleans())
def test_nobody_is_worse_off_or_holds_more_than_they_offered(seed, factor, segments, is_popular):
    problem = random_problem(seed)
    price, users = factor * some_price(problem, seed), problem.market.devices
    problem = replace(problem, market=replace(problem.market, segments=segments))
    plan = d.solve(at(problem, price), "popular" if is_popular else "best", effort=0.002).plan
    assert (plan.shared <= plain_offers(users, price)).all()
    assert plan.payment == pytest.approx(price * plan.shared / 1e9)
    lost = -users.storage_value * np.log(1 - plan.shared / users.storage)
    assert (plan.payment - lost - users.caching_cost * plan.shared / 1e9 >= 0).all()


@pytest.mark.parametrize("seed", range(10))
def test_the_optimum_lies_between_bound_and_plan(seed):
    problem = random_problem(seed)
    price = some_price(problem, seed)
    optimum = plain_tariff_costs(problem, price).min()
    result = d.solve(at(problem, price), effort=0.01)
    assert result.bound.relative - 1e-9 <= optimum <= result.cost.relative + 1e-9
    assert not result.every_tariff
    assert d.solve(at(problem, price), "exact").cost.relative == pytest.approx(optimum, abs=1e-7)


@pytest.mark.parametrize("enumerated", [0, 150])
@pytest.mark.parametrize("seed", range(6))
def test_the_bound_of_a_chosen_tariff_covers_every_price(seed, enumerated):
    problem = random_problem(seed)
    users, amounts = problem.market.devices, np.unique(PLACEMENTS @ problem.market.catalog.sizes)
    kept = (users.storage - amounts[1:, None]) / 1e9
    with np.errstate(divide="ignore"):
        prices = (users.storage_value / kept + users.caching_cost)[kept > 0] * (1 + 1e-12)
    optimum = min(plain_tariff_costs(problem, price).min() for price in prices)

    def plan_at(price, work):
        return solve_by(strategy_named("best"), at(problem, price), 0, work)

    work = Work(0.05, params=SolverParams(tariff=TariffParams(enumerated=enumerated)))
    result = tariffs.plan_at_best_tariff(plan_at, problem.market, work, [], is_exact=False)
    assert result.every_tariff
    assert result.bound.relative - 1e-9 <= optimum <= result.cost.relative + 1e-9
    if enumerated and problem.market.catalog.equal_sizes:
        assert result.cost.relative == pytest.approx(optimum, abs=1e-7)


@pytest.mark.parametrize("seed", range(10))
def test_offering_less_than_the_best_response_never_pays(seed):
    problem = random_problem(seed)
    price, users = 2 * some_price(problem, seed), problem.market.devices
    honest = d.solve(at(problem, price), "exact")
    costs = np.sort(plain_tariff_costs(problem, price))
    assert honest.cost.relative == pytest.approx(costs[0], abs=1e-7)
    for j, share in np.ndindex(3, 4):
        offers = plain_offers(users, price) * np.where(np.arange(3) == j, share / 4, 1)
        placement = PLACEMENTS[plain_tariff_costs(problem, price, offers).argmin()]
        gain = users.utility(placement @ problem.market.catalog.sizes, price)
        assert gain[j] <= honest.plan.gain[j] + 1e-12


@pytest.mark.parametrize("start", [0.02, 1.0, 30.0])
def test_the_search_finds_a_smooth_minimum(start):
    price = tariffs.cheapest_price(lambda price: price + 1 / price, start, 20, TariffParams())
    assert price == pytest.approx(1, rel=0.05)


def test_what_the_operator_sees_has_the_offers_and_nothing_more():
    users = changed(d.synthetic_devices(50), helper=np.arange(50) < 3, tariff=0.006)
    seen = as_seen(users)
    assert (seen.room == users.room).all()
    assert (seen.payment(seen.room) == users.payment(users.room)).all()
    assert len(set(seen.storage_value)) == 1
    assert not seen.caching_cost[3:].any()


@pytest.mark.parametrize("seed", range(6))
def test_the_worth_of_storage_is_what_its_best_files_add(seed):
    problem = random_problem(seed, plain=True)
    holds = d.solve(problem, "random", seed=seed).plan.placement
    amounts, worth = StorageWorth.of(Instance.of(problem, SolverParams()), holds)
    for j in range(3):
        others = holds.toarray() * (np.arange(3) != j)[:, None]
        with_one = [others + np.outer(np.eye(3)[j], file) for file in np.eye(4)]
        added = np.sort([problem.offloaded(each) for each in with_one]) - problem.offloaded(others)
        assert worth[1:, j] == pytest.approx(np.cumsum(added[::-1])[: len(worth) - 1], abs=1e-12)
        assert list(amounts[:, j]) == [200e6 * k for k in range(len(worth))]

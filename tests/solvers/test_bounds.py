"""bound ≤ optimum ≤ plan, for each part that can prove a bound, on its own."""

import itertools
from dataclasses import replace

import numpy as np
import pytest

import d2dcache as d
from d2dcache.runtime.progress import RunControl
from d2dcache.solvers.bounds import relaxation
from d2dcache.solvers.bounds.overlap import Overlap
from d2dcache.solvers.bounds.params import BoundParams
from d2dcache.solvers.bounds.relaxation import relax
from d2dcache.solvers.curves import Service
from d2dcache.solvers.exact.columns import ColumnGeneration, WorkLimits
from d2dcache.solvers.exact.dynamic import dynamic_programme, dynamic_work
from d2dcache.solvers.exact.holder_sets import Branch, PricingProblem, holder_sets
from d2dcache.solvers.incumbent import Incumbent
from d2dcache.solvers.instance import Instance
from d2dcache.solvers.params import SolverParams
from d2dcache.solvers.search.descent import ActiveSet, search
from d2dcache.solvers.search.params import SearchParams
from tests.support import MB, brute_force, random_problem


def start(seed):
    problem = random_problem(seed)
    incumbent = Incumbent(Instance.of(problem, SolverParams()))
    if incumbent.optimal:
        assert brute_force(problem) == pytest.approx(1)
    return incumbent, brute_force(problem)


def everything(incumbent):
    devices, files = incumbent.instance.shape
    return ActiveSet(np.arange(files), np.zeros(devices))


@pytest.mark.parametrize("seed", range(80))
def test_the_relaxation_holds_whatever_it_leaves_out_and_wherever_it_stops(seed):
    incumbent, optimum = start(seed)
    if not incumbent.optimal:
        rng, (devices, files) = np.random.default_rng(seed), incumbent.instance.shape
        kept = ActiveSet(np.arange(rng.integers(1, files + 1)), rng.random(devices) * 1e-10)
        relax(incumbent, kept, rng.choice([0.001, 0.01, 0.1]), RunControl())
    # The incumbent's plan is the empty one, so it cannot hide a bound that is too high.
    assert incumbent.bound <= optimum + 1e-11


@pytest.mark.parametrize("seed", range(80))
def test_column_generation_finds_and_proves_the_optimum_from_nothing(seed):
    incumbent, optimum = start(seed)
    if not incumbent.optimal:
        relaxation = relax(incumbent, everything(incumbent), 0.02, RunControl())
        generation = ColumnGeneration(
            incumbent, relaxation, WorkLimits(1e9, 1e12, 999, None), RunControl()
        )
        generation.raise_bound()
        assert incumbent.bound <= optimum + 1e-11
        generation.close_gap()
    assert incumbent.optimal
    assert incumbent.bound - 1e-11 <= optimum == pytest.approx(incumbent.cost, abs=1e-8)


@pytest.mark.parametrize("seed", range(30))
def test_files_too_hard_to_price_keep_the_bound_valid(seed):
    incumbent, optimum = start(seed)
    if not incumbent.optimal:
        relaxation = relax(incumbent, everything(incumbent), 0.02, RunControl())
        generation = ColumnGeneration(
            incumbent, relaxation, WorkLimits(130, 1e12, 999, 9), RunControl()
        )
        generation.raise_bound()
        generation.close_gap()
    assert incumbent.bound <= optimum + 1e-11


@pytest.mark.parametrize("seed", range(80))
def test_the_dynamic_programme_agrees_with_brute_force(seed):
    incumbent, optimum = start(seed)
    instance = incumbent.instance
    if dynamic_work(instance) == np.inf:
        assert instance.fill_rate or instance.upload_rate
        assert not instance.service.linear or (instance.upload_rate and instance.budget < np.inf)
    elif not incumbent.optimal:
        dynamic_programme(incumbent, RunControl())
        assert incumbent.optimal
        assert incumbent.cost == pytest.approx(optimum, abs=1e-10)


@pytest.mark.parametrize("seed", range(20))
def test_holder_sets_agree_with_enumeration(seed):
    rng = np.random.default_rng(seed)
    chance, demand, costs = rng.random((8, 9)) ** 2, rng.random(9), rng.random(8)
    sets = np.array([*itertools.product([False, True], repeat=8)])[1:]
    profits = (1 - (1 - sets[:, :, None] * chance).prod(axis=1)) @ demand - sets @ costs
    pricing = PricingProblem(chance, demand, 1.0, costs)
    found = holder_sets(pricing, Branch.of(*chance.shape), -0.3, 0.3, 256, 1e9)
    assert found.complete
    assert np.sort(found.profits) == pytest.approx(np.sort(profits[profits > profits.max() - 0.3]))


@pytest.mark.parametrize(
    "cost", [lambda p: p, lambda p: p**1.5, lambda p: np.maximum(p, 9 * p - 2.71828) / 6.28172]
)
def test_lines_stay_below_any_convex_cost(cost):
    service = Service.of(d.Market(d.Devices(1), service_cost=cost))
    shares = np.append(np.linspace(0, 1, 300_007), 2.71828 / 8)
    for slope in (0, 0.01, 0.5, 1, 1.4, 3):
        assert 0 <= (cost(shares) - slope * shares).min() - service.intercept(slope) + 1e-15 < 1e-4


def test_a_service_cost_that_changes_is_sampled_anew():
    exponents = [2]
    market = d.Market(d.Devices(1), service_cost=lambda p: p ** exponents[-1])
    assert Service.of(market).at(0.5) == 0.25
    exponents.append(3)
    assert Service.of(market).at(0.5) == 0.125


def test_pruned_files_lose_nothing():
    market = d.Market(d.Devices(2, 300 * MB), d.Catalog(8), d.Demand([1, 5, 2, 8, 3, 3, 0, 4]))
    problem = d.Problem(market, [[1, 0.9], [0.2, 1]])
    assert Instance.of(problem, SolverParams()).shape == (2, 5)
    assert d.solve(problem, "exact").cost.relative == pytest.approx(brute_force(problem))


@pytest.mark.parametrize("seed", range(20))
def test_a_narrow_head_still_gives_a_valid_plan_and_bound(seed):
    problem = random_problem(seed, 6, 40)
    optimum = d.solve(problem, "exact", time_limit=5)
    narrow = SolverParams(search=SearchParams(first_width=2))
    incumbent = Incumbent(Instance.of(problem, narrow))
    if not incumbent.optimal:
        active = search(incumbent, 0.01, 0, RunControl())
        relax(incumbent, replace(active, files=active.files[:5]), 0.1, RunControl())
    assert incumbent.bound <= optimum.cost.relative + 1e-11
    assert optimum.bound.relative - 1e-11 <= incumbent.cost <= optimum.cost.relative + 0.03


@pytest.mark.parametrize("seed", range(20))
def test_the_overlap_bound_lies_above_every_set_of_holders(seed):
    instance = Instance.of(replace(random_problem(seed, 8, 3), budget=None), SolverParams())
    rng, files = np.random.default_rng(seed), np.arange(instance.shape[1])
    demand, sets = instance.demand(files), np.array([*itertools.product([0, 1], repeat=8)])
    served = (1 - (1 - sets[:, None, :] * instance.reach.toarray()).prod(axis=2)) @ demand
    overlap, share = Overlap(instance, files, demand), rng.random((8, len(files)))
    base, gain = np.zeros(len(files)), np.zeros(share.shape)
    for step in range(30):
        new_base, new_gain, weight = base.copy(), gain.copy(), 4 / (step + 4)
        overlap.update(share ** rng.uniform(0.8, 1.2), new_base, new_gain, weight)
        base, gain = base + weight * (new_base - base), gain + weight * (new_gain - gain)
        more_base, more_gain = overlap.correction()
        assert (served <= base + more_base + sets @ (gain + more_gain) + 1e-13).all()


def test_overlap_sharpens_the_bound_of_a_crowd():
    rng = np.random.default_rng(0)
    chance = np.triu(rng.gamma(2, 0.03, (40, 40)).clip(0, 1), 1)
    problem = d.Problem(d.Market(d.Devices(40)), chance + chance.T)
    rough, sharp = (d.solve(problem, effort=effort) for effort in (0.05, 0.4))
    assert rough.proven_share + 0.01 < sharp.proven_share < 1


@pytest.mark.parametrize("by_levels", [False, True])
@pytest.mark.parametrize("seed", range(300, 340))
def test_the_bound_holds_whatever_is_left_to_levels_or_to_the_tail(seed, by_levels):
    problem = random_problem(seed, *[(3, 4), (6, 2)][seed % 2])
    bounds = BoundParams(small_network=0 if by_levels else 128, coarse_levels=100)
    incumbent = Incumbent(Instance.of(problem, SolverParams(bounds=bounds)))
    devices, files = incumbent.instance.shape
    if files:
        active = ActiveSet(np.arange(files if seed % 3 == 0 else 1), np.zeros(devices))
        relaxation.relax(incumbent, active, 0.2, RunControl())
    assert incumbent.bound <= brute_force(problem) + 1e-11


def test_a_taste_that_many_holders_each_serve_a_little():
    """Only device 1 asks, for its own taste. It has no storage, and meets each other by half."""
    users = d.Devices(7, [0] + [3e8] * 6, 1e-4, requests_per_day=[1] + [0] * 6)
    tastes = np.outer(np.arange(7) == 0, [0.55, 0.45])
    market = d.Market(users, d.Catalog(2), d.Demand([1, 1], tastes))
    problem = d.Problem(market, np.full((7, 7), 0.5))
    incumbent = Incumbent(Instance.of(problem, SolverParams()))
    relaxation.relax(incumbent, ActiveSet(np.arange(1), np.zeros(7)), 1.0, RunControl())
    assert 0 < incumbent.bound <= brute_force(problem)


def sparse_market(devices, files, tastes):
    """Phones that hold six files and meet eight others, and their reach."""
    rng = np.random.default_rng(0)
    meets = rng.random((devices, devices)) < 8 / devices
    reach = np.triu(meets * rng.random(meets.shape) / 2, 1)
    liked = np.zeros((devices, files))
    for row in liked if tastes else ():
        row[rng.choice(files, tastes, replace=False)] = 0.4 * rng.dirichlet(np.ones(tastes))
    demand = d.Demand(d.Demand.zipf(files).popularity, liked if tastes else None)
    return d.Market(d.Devices(devices), d.Catalog(files, 150e6), demand), reach + reach.T


def test_the_ascent_settles_where_neighbours_would_all_serve_the_same_tastes():
    result = d.solve(d.Problem(*sparse_market(150, 3000, tastes=5)), effort=0.3)
    assert result.proven_share > 0.93


def test_a_previous_plan_does_not_loosen_the_bound_of_a_large_network():
    market, reach = sparse_market(150, 500, tastes=0)
    previous = d.solve(d.Problem(market, reach), "random").plan
    result = d.solve(d.Problem(market, reach, fill_price=1, previous=previous), effort=0.3)
    assert result.proven_share > 0.97

import numpy as np
import pytest
from scipy import optimize, sparse

import d2dcache as d
from d2dcache.solvers.instance import Instance
from d2dcache.solvers.params import SolverParams
from d2dcache.solvers.search.water_filling import best_chances, water_filling
from tests.support import MB, plain_costs, random_problem, requested_bytes


@pytest.mark.parametrize("seed", range(20))
def test_popular_takes_the_best_common_size(seed):
    problem = random_problem(seed, 5, 7, plain=True)
    order = np.argsort(-requested_bytes(problem.market)[:, :-1].sum(axis=0))
    capacity = d.SetFunction(problem).capacity
    sizes = [np.argsort(order) < np.minimum(k, capacity)[:, None] for k in range(6)]
    best = plain_costs(problem, np.array(sizes, dtype=float)).min()
    assert d.solve(problem, "popular").cost.relative == pytest.approx(best)


def test_the_line_search_finds_its_minimum_among_many_sizes():
    market = d.Market(d.Devices(1, 100e9, 0.5), d.Catalog(600), d.Demand.zipf(600))
    problem = d.Problem(market, [[1]])
    best = plain_costs(problem, np.tri(600)[:, None, :]).min()
    assert d.solve(problem, "popular").cost.relative == pytest.approx(best)


def test_random_draws_without_replacement_in_proportion_to_popularity():
    market = d.Market(d.Devices(20_000, 500 * MB), d.Catalog(3), d.Demand([0.6, 0.3, 0.1]))
    plan = d.solve(d.Problem(market, sparse.eye_array(20_000)), "random").plan
    left_out = [0.3 * 0.1 / 0.7 + 0.1 * 0.3 / 0.9, 0.6 * 0.1 / 0.4 + 0.1 * 0.6 / 0.9]
    assert 1 - plan.copies[:2] / 20_000 == pytest.approx(left_out, abs=0.01)
    assert plan.placement.nnz == 40_000


def plain_greedy(problem):
    holds = np.zeros(problem.market.shape)
    while True:
        adds = holds + np.eye(holds.size)[holds.ravel() == 0].reshape(-1, *holds.shape)
        costs = plain_costs(problem, adds)
        if not len(costs) or costs.min() >= plain_costs(problem, holds):
            return holds
        holds = adds[costs.argmin()]


@pytest.mark.parametrize("seed", range(20))
def test_greedy_adds_the_best_copy_each_time(seed):
    problem = random_problem(seed, 5, 7, plain=True)
    expected = plain_costs(problem, plain_greedy(problem))
    assert d.solve(problem, "greedy", effort=0.01).cost.relative == pytest.approx(expected)


@pytest.mark.parametrize("chance", [0, 0.05, 0.4])
def test_the_common_probabilities_are_the_best(chance):
    market = d.Market(d.Devices(12, 700 * MB), d.Catalog(10), d.Demand.zipf(10))
    chances = best_chances(
        Instance.of(d.Problem(market, np.full((12, 12), chance)), SolverParams())
    )

    def missed(p):
        return market.demand.popularity @ ((1 - p) * (1 - chance * p) ** 11)

    three_files = {"type": "eq", "fun": lambda p: p.sum() - 3}
    best = optimize.minimize(
        missed, np.full(10, 0.3), bounds=[(0, 1)] * 10, constraints=three_files
    )
    assert chances.sum() == pytest.approx(3)
    assert missed(chances) == pytest.approx(best.fun, abs=5e-4)


def test_devices_draw_their_files_with_those_probabilities():
    market = d.Market(d.Devices(6000), d.Catalog(30), d.Demand.zipf(30))
    instance = Instance.of(
        d.Problem(market, sparse.block_diag([np.full((10, 10), 0.3)] * 600)), SolverParams()
    )
    drawn = water_filling(instance, 0)
    assert drawn.sum(axis=1).tolist() == [4] * 6000
    assert drawn.mean(axis=0) == pytest.approx(best_chances(instance), abs=0.02)

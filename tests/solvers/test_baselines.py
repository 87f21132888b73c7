import numpy as np
import pytest

import d2dcache as d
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
    from scipy import sparse

    market = d.Market(d.Devices(20_000, 500 * MB), d.Catalog(3), d.Demand([0.6, 0.3, 0.1]))
    plan = d.solve(d.Problem(market, sparse.eye_array(20_000)), "random").plan
    left_out = [0.3 * 0.1 / 0.7 + 0.1 * 0.3 / 0.9, 0.6 * 0.1 / 0.4 + 0.1 * 0.6 / 0.9]
    assert 1 - plan.copies[:2] / 20_000 == pytest.approx(left_out, abs=0.01)
    assert plan.placement.nnz == 40_000

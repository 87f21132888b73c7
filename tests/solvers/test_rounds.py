import itertools
from dataclasses import replace

import numpy as np
import pytest

import d2dcache as d
from benchmarks.greedy import lazy_greedy
from benchmarks.inputs import city
from d2dcache.runtime.progress import RunControl
from d2dcache.solvers.instance import Instance
from d2dcache.solvers.params import SolverParams
from d2dcache.solvers.search.params import SearchParams
from d2dcache.solvers.search.responses import Objective
from d2dcache.solvers.search.rounds import Rounds
from tests.support import plain_costs, random_problem


def settled(problem, **search):
    instance = Instance.of(problem, SolverParams(search=SearchParams(**search)))
    played = Rounds(instance, instance.empty(), 0)
    assert not all(played.play(Objective(1, 1, np.inf, 0), RunControl()) for _ in range(50))
    return instance, played


def linear(problem):
    return replace(
        problem, market=replace(problem.market, cost_exponent=1, service_cost=None), budget=None
    )


@pytest.mark.parametrize("seed", range(30))
def test_each_device_ends_with_its_best_cache(seed):
    problem = linear(random_problem(seed, 5, 6))
    instance, played = settled(problem)
    holds = instance.to_catalog(played.placement).toarray()
    for device in range(5):
        others = np.repeat(holds[None], 64, axis=0)
        others[:, device] = [*itertools.product([0, 1], repeat=6)]
        assert plain_costs(problem, others).min() == pytest.approx(plain_costs(problem, holds))


@pytest.mark.parametrize("seed", range(10))
def test_tastes_outside_the_head_are_tracked_exactly(seed):
    rng = np.random.default_rng(seed)
    problem = linear(random_problem(seed, 12, 60, plain=True))
    weights = rng.random((12, 60)) * (rng.random((12, 60)) < 0.3) + np.eye(12, 60)
    problem = replace(
        problem, market=replace(problem.market, demand=d.Demand.from_weights(weights))
    )
    dense = settled(problem)[1].placement
    played = settled(problem, first_width=2)[1]
    assert played.width == 2
    assert (played.placement != dense).nnz == 0


def test_a_city_beats_the_greedy_and_has_a_bound():
    problem = city(1000)
    greedy = problem.evaluate(problem.plan(lazy_greedy(problem))).cost.relative
    result = d.solve(problem, effort=0.2)
    assert result.cost.relative < greedy
    assert 0.85 < result.proven_share < 1

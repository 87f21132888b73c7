import numpy as np
import pytest

import d2dcache as d
from d2dcache.solvers.baselines import local_search
from d2dcache.solvers.instance import Instance
from d2dcache.solvers.params import SolverParams
from tests.support import brute_force, plain_costs, random_problem


def neighbours(holds):
    """Every add, delete and swap."""
    single = np.eye(holds.size).reshape(-1, *holds.shape)
    nothing = np.zeros((1, *holds.shape))
    out = np.vstack([nothing, single[holds.ravel() == 1]])
    into = np.vstack([nothing, single[holds.ravel() == 0]])
    return (holds - out[:, None] + into[None]).reshape(-1, *holds.shape)


@pytest.mark.parametrize("seed", range(60))
def test_no_add_delete_or_swap_improves_the_result(seed):
    problem = random_problem(seed, 6, 9)
    problem = d.Problem(problem.market, problem.reach, problem.budget, problem.fill_price)
    result = d.solve(problem, "local-search")
    assert plain_costs(problem, neighbours(result.plan.placement.toarray())).min() > (
        result.cost.relative - 1e-7
    )


@pytest.mark.parametrize("seed", range(30))
def test_the_guarantee_holds_against_brute_force(seed):
    problem = random_problem(seed, plain=True)
    g = d.SetFunction(problem)
    best = g.theta - brute_force(problem) * problem.market.baseline
    placement = d.solve(problem, "local-search").plan.placement
    assert g.independent(placement)
    assert best / 4.01 <= g(placement) <= best + 1e-9


@pytest.mark.parametrize("seed", range(10))
def test_incremental_gains_agree_with_plain_evaluation(seed, monkeypatch):
    problem, checked = random_problem(seed, 6, 9, plain=True), []
    delete_or_swap = local_search._delete_or_swap

    def checking(moves, copies):
        moved = delete_or_swap(moves, copies)
        unserved = moves.demand * np.exp(-moves.exposure)
        chance = Instance.of(problem, SolverParams()).reach.toarray()
        missed = (1 - chance * moves.holds[:, None, :]).prod(axis=2)
        assert unserved == pytest.approx(moves.demand * missed, abs=1e-12)
        assert moves.gain == pytest.approx(unserved @ chance, abs=1e-12)
        checked.append(moved)
        return moved

    monkeypatch.setattr(local_search, "_delete_or_swap", checking)
    d.solve(problem, "local-search")
    assert checked


def test_ties_do_not_loop():
    market = d.Market(d.Devices(30), d.Catalog(200), d.Demand.zipf(200, 0))
    result = d.solve(d.Problem(market, np.ones((30, 30))), "local-search")
    assert result.served.cellular == pytest.approx(1 - 120 / 200)


def test_it_widens_past_the_most_requested_files():
    market = d.Market(d.Devices(1100), d.Catalog(9000), d.Demand.zipf(9000, 0.1))
    groups = np.kron(np.eye(22), np.ones((50, 50)))
    plan = d.solve(d.Problem(market, groups), "local-search").plan
    assert plan.copies[:200].tolist() == [22] * 200

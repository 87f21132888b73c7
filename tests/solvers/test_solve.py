import os
import signal
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

import d2dcache as d
from d2dcache.solvers.bounded import best
from d2dcache.solvers.exact.params import ExactParams
from d2dcache.solvers.params import SolverParams
from d2dcache.solvers.protocol import Work
from d2dcache.solvers.solve import solve_by, strategy_named
from tests.support import MB, OPTIMA, brute_force, case, plain_costs, random_problem

STRATEGIES = ["best", "exact", "local-search", "popular", "random", "greedy", "probabilistic"]


@pytest.mark.parametrize("name", OPTIMA)
def test_known_optima(name):
    problem = d.make_problem(case(name))
    exact, ours, paper = (d.solve(problem, s) for s in ("exact", "best", "local-search"))
    assert exact.bound.optimal
    assert exact.cost.relative == pytest.approx(OPTIMA[name], abs=1e-8)
    assert ours.bound.relative - 1e-8 <= OPTIMA[name]
    assert ours.cost.relative <= min(1.001 * OPTIMA[name], paper.cost.relative + 1e-12)


@pytest.mark.parametrize(("users", "seed"), [(8, 1), (12, 2), (16, 3), (20, 4)])
def test_best_is_within_a_thousandth_on_other_seeds(users, seed):
    problem = d.make_problem(users=users, seed=seed, files=50, zipf=0.7)
    exact = d.solve(problem, "exact")
    assert exact.bound.optimal
    assert d.solve(problem, seed=seed).cost.relative <= 1.001 * exact.cost.relative


@pytest.mark.parametrize("seed", range(100, 140))
def test_bound_optimum_plan_in_that_order(seed):
    problem = random_problem(seed)
    optimum = brute_force(problem)
    for strategy in STRATEGIES:
        result = d.solve(problem, strategy, effort=0.05)
        assert result.cost.relative >= optimum - 1e-11
        assert (
            problem.budget is None or result.cost.payments + result.cost.uploads <= problem.budget
        )
        assert result.cost.relative == pytest.approx(
            plain_costs(problem, result.plan.placement.toarray())
        )
        if result.bound:
            assert result.bound.relative <= optimum + 1e-11
        if strategy in ("best", "exact"):
            assert result.cost.relative == pytest.approx(optimum, abs=1e-8)


def test_any_convex_cost():
    problem = random_problem(3, plain=True)
    market = replace(problem.market, service_cost=lambda p: 2 * np.exp(3 * p))
    problem = replace(problem, market=market)
    assert d.solve(problem, "exact").cost.relative == pytest.approx(brute_force(problem), abs=1e-9)


@pytest.mark.parametrize("strategy", STRATEGIES)
@pytest.mark.parametrize(
    ("users", "files", "chance", "storage", "copies"),
    [
        (1, 9, 0, 1000, 4),
        (3, 1, 0, 1000, 3),
        (3, 9, 0, 1000, 12),
        (3, 9, 1, 1000, None),
        (3, 9, 0.5, 150, 0),
        (3, 9, 0.5, 0, 0),
    ],
)
def test_corner_cases_give_valid_plans(strategy, users, files, chance, storage, copies):
    market = d.Market(d.Devices(users, storage * MB), d.Catalog(files), d.Demand.zipf(files))
    result = d.solve(d.Problem(market, np.full((users, users), chance)), strategy, effort=0.05)
    assert 0 <= result.cost.relative <= 1
    assert copies in (None, result.plan.placement.nnz)
    assert "Plan for" in str(result)


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_a_budget_of_zero_gives_the_empty_plan(strategy):
    result = d.plan(case("paper-5"), budget=0, strategy=strategy)
    assert (result.plan.placement.nnz, result.cost.relative) == (0, 1)


def test_a_budget_is_spread_over_many_devices():
    result = d.plan(users=150, budget=0.4, effort=0.1)
    assert 0.39 < result.cost.payments <= 0.4
    assert result.proven_share > 0.93


@pytest.mark.parametrize("strategy", STRATEGIES[:5])
def test_a_replan_never_costs_more_than_keeping_the_plan(strategy):
    old = d.plan(users=12, files=40, seed=1, strategy="exact").plan
    problem = d.make_problem(users=12, files=40, seed=2, previous=old, fill_price=0.5)
    result = d.solve(problem, strategy, effort=0.05)
    assert result.cost.total <= problem.evaluate(old).cost.total
    pushed = sum(len(change.push) for change in result.changes)
    assert result.cost.fill == pytest.approx(pushed * 0.2 * 0.5)


def test_changes_cover_devices_and_files_that_came_and_went():
    def market(ids, names):
        return d.Market(d.Devices(ids, 300 * MB), d.Catalog(names), d.Demand([9, 1]))

    old = d.Plan.from_files(market(["gone", "stays"], "ab"), {"gone": "a", "stays": "a"})
    result = d.solve(d.Problem(market(["stays", "new"], "cb"), np.eye(2), previous=old))
    assert [(c.id, c.push, c.evict) for c in result.changes] == [
        ("stays", ("c",), ("a",)),
        ("new", ("c",), ()),
        ("gone", (), ("a",)),
    ]


def test_a_warm_start_is_never_lost():
    problem = d.make_problem(case("paper-20"))
    good = d.solve(problem, "exact")
    assert d.solve(problem, start=good.plan, time_limit=0).cost.total <= good.cost.total + 1e-12


def test_exact_refuses_at_once_and_names_the_alternative():
    with pytest.raises(d.InputError, match="--strategy best"):
        d.plan(users=78, strategy="exact")


def test_what_cannot_fit_is_refused(monkeypatch):
    problem = d.make_problem(users=200)
    monkeypatch.setattr("d2dcache.support.limits._memory", lambda: 1e6)
    with pytest.raises(d.InputError, match=r"needs about .* of memory"):
        d.solve(problem)


@pytest.mark.parametrize("strategy", ["best", "exact"])
@pytest.mark.parametrize("step", [1, 5, 45, 150])
def test_ctrl_c_returns_the_best_plan_and_a_valid_bound(strategy, step):
    calls = []

    def progress(stage, done):
        calls.append(stage)
        if len(calls) == step:
            os.kill(os.getpid(), signal.SIGINT)

    result = d.solve(d.make_problem(case("paper-20")), strategy, progress=progress)
    assert result.stopped or result.bound.optimal
    assert result.bound.relative - 1e-8 <= OPTIMA["paper-20"] <= result.cost.relative + 1e-8 < 0.2
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_the_same_plan_on_any_number_of_threads():
    def run(threads):
        command = [sys.executable, "-m", "d2dcache", "plan", "--users=40", "--effort=0.1", "--json"]
        limits = dict.fromkeys(["NUMBA_NUM_THREADS", "OPENBLAS_NUM_THREADS"], threads)
        return subprocess.run(
            command, env=os.environ | limits, capture_output=True, check=True
        ).stdout

    assert run("1") == run("3")


@pytest.mark.parametrize(("users", "large", "small"), [(31, 40, 20), (200, 400, 400)])
def test_small_files_fill_what_large_popular_ones_leave(users, large, small):
    catalog = d.Catalog(large + small, [600 * MB] * large + [100 * MB] * small)
    market = d.Market(d.Devices(users), catalog, d.Demand.zipf(large + small, 0.6))
    problem = d.Problem(market, d.Reach.from_rates(d.gamma_rates(users), 300))
    searched = problem.plan(best(problem, 0, Work(0.2, quick=True)).placement)
    assert problem.evaluate(searched).cost.total <= d.solve(problem, "local-search").cost.total


def test_a_strategy_takes_its_parameters_from_the_work():
    problem = d.Problem(d.Market(d.Devices(3)), np.full((3, 3), 0.5))
    work = Work(params=SolverParams(exact=ExactParams(devices=2, programme_devices=2)))
    with pytest.raises(d.InputError, match="reaches 2 devices"):
        solve_by(strategy_named("exact"), problem, 0, work)

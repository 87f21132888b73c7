"""Coded segments under a reach, against a twin that lists every set of devices met."""

import itertools
from dataclasses import replace

import numpy as np
import pytest

import d2dcache as d
from d2dcache.model.devices import changed
from d2dcache.solvers.coded.ascent import still_wanted
from d2dcache.solvers.coded.margins import margins, margins_on_grid
from d2dcache.solvers.instance import Instance
from d2dcache.solvers.params import SolverParams
from tests.support import MB, plain_costs, random_problem


def coded(seed, segments, devices=3, files=2):
    """A random problem with segments and, now and then, slow links, a helper and parts in place."""
    rng, problem = np.random.default_rng([seed, 2]), random_problem(seed, devices, files)
    users = changed(problem.market.devices, storage=problem.market.devices.storage / 2)
    if rng.random() < 0.3:
        users = changed(users, helper=np.arange(devices) == 0)
    market, reach = replace(problem.market, devices=users, segments=segments), problem.reach
    if rng.random() < 0.4:
        carries = rng.integers(1, segments + 1, reach.matrix.shape) / segments
        reach = d.Reach(reach.matrix, reach.weights, reach.up_to, carries)
    previous = None
    if problem.previous is not None:
        roomy = replace(market, devices=changed(users, storage=1e10))
        previous = d.Plan(roomy, rng.integers(0, segments + 1, market.shape) / segments)
    return replace(problem, market=market, reach=reach, previous=previous)


def every_plan(problem):
    (devices, files), segments = problem.market.shape, problem.market.segments
    counts = itertools.product(range(segments + 1), repeat=devices * files)
    return np.array([*counts]).reshape(-1, devices, files) / segments


@pytest.mark.parametrize("seed", range(60))
def test_bound_optimum_plan_in_that_order(seed):
    problem = coded(seed, segments=2 + seed % 3)
    optimum = plain_costs(problem, every_plan(problem)).min()
    for strategy in ("best", "greedy", "popular", "probabilistic")[: 4 if seed < 15 else 1]:
        result = d.solve(problem, strategy, effort=0.2)
        cost = plain_costs(problem, result.plan.placement.toarray())
        assert result.cost.relative == pytest.approx(cost, abs=1e-9)
        assert cost >= optimum - 1e-10
        assert result.bound is None or result.bound.relative <= optimum + 1e-10
        assert strategy != "best" or cost <= optimum + 0.02


@pytest.mark.parametrize("seed", [20, 60, 63, 71, 72, 176, 185, 195])
def test_a_budget_that_also_pays_for_uploads_is_spent_best(seed):
    """In each, a descent that stays within the budget ends at least 0.04 above the optimum."""
    problem, rng = coded(seed, segments=2 + seed % 2), np.random.default_rng([seed, 3])
    market = replace(problem.market, upload_price=rng.choice([1, 3, 6]))
    problem = replace(problem, market=market, budget=rng.uniform(0.01, 0.15) * market.baseline)
    optimum = plain_costs(problem, every_plan(problem)).min()
    assert d.solve(problem, effort=0.2).cost.relative == pytest.approx(optimum, abs=1e-9)


@pytest.mark.parametrize("seed", range(10))
def test_margins_are_exact_and_lie_above_every_plan(seed):
    problem = coded(seed, 3)
    instance, rng = Instance.of(problem, SolverParams()), np.random.default_rng(seed)
    files = np.arange(instance.shape[1])

    def served(counts):
        return 1 - instance.cellular(instance.empty() + type(instance.empty())(counts / 3))

    counts, demand = rng.integers(0, 4, instance.shape), instance.demand(files)
    exact = margins(instance, counts, demand)
    for j, f in np.ndindex(counts.shape):
        one = np.zeros_like(counts)
        one[j, f] = 1
        if counts[j, f] < 3:
            assert exact.more[j, f] / 3 == pytest.approx(served(counts + one) - served(counts))
        if counts[j, f]:
            assert exact.less[j, f] / 3 == pytest.approx(served(counts) - served(counts - one))

    finer = rng.integers(0, 13, instance.shape)
    smooth = margins_on_grid(
        instance, finer, demand, still_wanted(np.arange(14) / 12, instance.params.coded.corner), 12
    )
    for other in rng.integers(0, 4, (40, *instance.shape)):
        for above in (exact, smooth):
            assert served(other) <= above.base.sum() + (above.more * other / 3).sum() + 1e-12


def test_the_greedy_is_the_plain_one():
    problem = replace(random_problem(5, 4, 3, plain=True), budget=None)
    problem = replace(problem, market=replace(problem.market, segments=3, cost_exponent=1))
    held, steps = np.zeros((4, 3)), np.eye(12).reshape(12, 4, 3) / 3
    while True:
        options = (held + steps)[(held + steps).max(axis=(1, 2)) < 1.01]
        costs = plain_costs(problem, options)
        if costs.min() >= plain_costs(problem, held):
            break
        held = options[costs.argmin()]
    assert held.any()
    assert d.solve(problem, "greedy").plan.placement.toarray() == pytest.approx(held)


@pytest.mark.parametrize(
    "settings", [{}, {"budget": 0.1}, {"cost_exponent": 2}, {"fill_price": 0.3, "upload_price": 1}]
)
def test_segments_beat_whole_files_with_a_tight_proof(settings):
    common = {"users": 40, "effort": 0.3} | settings
    whole, split = d.plan(**common), d.plan(segments=8, **common)
    assert split.cost.relative < whole.cost.relative - 0.005
    assert split.proven_share > 0.92  # The bound is that of ever finer segments.
    assert "with 8 segments" in str(split)


def test_hundreds_of_files_on_each_phone():
    common = {"users": 30, "files": 3000, "file_size": "5MB", "effort": 0.2}
    whole, split = d.plan(**common), d.plan(segments=4, **common)
    assert split.cost.relative < whole.cost.relative
    assert split.proven_share > 0.85


def test_a_file_that_fits_nowhere_can_be_held_in_part():
    result = d.plan(users=10, files=5, file_size="2GB", segments=8, effort=0.2)
    assert result.cost.relative < 0.9
    assert max(max(counts, default=0) for counts in result.plan.segments.values()) <= 3


@pytest.mark.parametrize("strategy", ["exact", "local-search"])
def test_what_cannot_take_segments_names_the_alternative(strategy):
    with pytest.raises(d.InputError, match=r"cannot take --segments\. Use --strategy best"):
        d.plan(users=4, segments=2, strategy=strategy)


def test_a_plan_holds_whole_segments():
    market = d.Market(d.Devices(1), d.Catalog(2), d.Demand.zipf(2), segments=3)
    plan = d.Plan.from_files(market, {"1": ["2", "1"]}, segments={"1": [1, 3]})
    assert (plan.files, plan.segments) == ({"1": ["1", "2"]}, {"1": [3, 1]})
    assert plan.shared[0] == pytest.approx(800 * MB / 3)
    with pytest.raises(d.InputError, match="multiples of 1/3"):
        d.Plan(market, [[0.5, 0]])
    with pytest.raises(d.InputError, match="one count of segments for each file"):
        d.Plan.from_files(market, {"1": ["1"]}, segments={})
    with pytest.raises(d.InputError, match="whole number from 1 to 64"):
        replace(market, segments=2.5)

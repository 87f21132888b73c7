from dataclasses import replace

import numpy as np
import pytest

import d2dcache as d
from d2dcache.learning.habits import Habit
from d2dcache.learning.popularity import fit_trend
from d2dcache.live.engine.simulator import simulate
from d2dcache.live.engine.state import COPY, KEEP, PUSH
from d2dcache.live.engine.workload import Period, Workload
from d2dcache.live.policies.keeping import Keeping
from d2dcache.live.policies.planned import Planned
from d2dcache.live.policies.valuing import PolicyParams, Valuing
from d2dcache.live.policies.worth import Audiences
from tests.live.twin import Twin
from tests.support import MB, random_trace

FILES, WINDOWS = 9, [d.Window([(400, 1100)]), d.Window([(1100, 1900)])]


def random_case(seed, link_rate=None, cap=None, budget=None):
    """A script and two periods. Midnight falls within the second."""
    rng, trace = np.random.default_rng(seed), random_trace(seed, 6, 90)
    catalog = d.Catalog(FILES, rng.choice([10, 20, 30], FILES) * MB)
    market = d.Market(
        d.Devices(trace.ids, 100 * MB, requests_per_day=2000),
        catalog,
        d.Demand.zipf(FILES),
        deadline=int(rng.choice([0, 40, 150])),
        link_rate=link_rate,
        upload_price=0.1,
    )
    rows = {
        "device": rng.integers(1, 9, 260),
        "file": rng.choice(FILES, 260, p=market.demand.popularity) + 1,
        "time": rng.integers(0, 1900, 260),
    }
    log = d.read_requests(rows)
    problem = d.Problem(market, rng.random((6, 6)) / 2, budget, fill_price=0.5)
    periods = [Period(window, window.length / 86400, problem) for window in WINDOWS]
    return Workload.of(trace, log, catalog, MB, cap, midnight=1500), periods, log


def random_plan(market, rng):
    return d.Plan(market, np.eye(FILES)[rng.integers(0, FILES, (6, 3))].max(axis=1))


def driver(policy, workload, periods, seed):
    rng, problem = np.random.default_rng(seed), periods[0].problem
    storage = [rng.choice([0, 30, 50, 70], 6) * MB for _ in periods]
    if policy == "plans":
        return Planned(workload, [random_plan(problem.market, rng) for _ in periods])
    if policy == "live":
        trend = fit_trend(workload.log_before(400), 400, 100)
        habit = Habit(np.inf, rng.choice([np.inf, 5.0]), rng.choice([1.0, 0.2]))
        audiences = Audiences.of(problem)
        settings = [
            PolicyParams(size, 300.0, 900.0, trend, habit, audiences, 50) for size in storage
        ]
        return Valuing(workload, periods, settings)
    return Keeping(workload, storage, policy == "lfu")


@pytest.mark.parametrize("policy", ["live", "lru", "lfu", "plans"])
@pytest.mark.parametrize(
    ("link_rate", "cap"), [(None, None), (MB, None), (None, 90 * MB), (MB, 90 * MB)]
)
@pytest.mark.parametrize("seed", range(4))
def test_the_moves_keep_the_rules_and_cost_what_a_plain_twin_says(policy, link_rate, cap, seed):
    workload, periods, _ = random_case(seed, link_rate, cap)
    run = simulate(workload, periods, driver(policy, workload, periods, seed), keep_moves=True)
    assert Twin(workload, periods, run.bought).cost(run.moves) == pytest.approx(
        run.total, rel=1e-12
    )
    assert run.sent.max() <= 2 * (cap or np.inf)


def test_live_uses_every_way_to_fill_a_cache():
    workload, periods, _ = random_case(0, MB)
    run = simulate(workload, periods, driver("live", workload, periods, 0), keep_moves=True)
    assert {KEEP, COPY, PUSH} <= set(run.moves["action"])


@pytest.mark.parametrize("link_rate", [None, 0.7 * MB])
@pytest.mark.parametrize("seed", range(6))
def test_a_plan_held_still_gives_the_replays_result(seed, link_rate):
    workload, periods, log = random_case(seed, link_rate)
    plan = random_plan(periods[0].problem.market, np.random.default_rng(seed))
    run = simulate(workload, periods, Planned(workload, [plan, plan]))
    for account, baseline, window in zip(run.accounts, run.baselines, WINDOWS, strict=True):
        replayed = d.replay(plan, workload.trace, window, requests=log)
        assert vars(account.served) == pytest.approx(vars(replayed.served))
        assert (account.service, baseline) == pytest.approx(
            (replayed.cost.service, replayed.baseline)
        )


def test_nobody_holds_a_file_before_it_has_reached_them():
    trace = d.Trace.from_contacts(["u"], ["v"], [0], [1000])
    market = d.Market(d.Devices(trace.ids), d.Catalog(1), d.Demand([1]), deadline=300)
    log = d.read_requests({"device": list("uuvv"), "file": [1] * 4, "time": [0, 299, 100, 301]})
    workload = Workload.of(trace, log, market.catalog, MB)
    period = Period(d.Window([(0, 1000)]), 1.0, d.Problem(market, np.eye(2)))
    run = simulate(workload, [period], Keeping(workload, [np.full(2, 200 * MB)]), keep_moves=True)
    assert run.moves["time"].tolist() == [300, 300]
    assert run.accounts[0].served == d.Served(own=0.25, d2d=0.5, cellular=0.25)


@pytest.mark.parametrize("link_rate", [None, MB])
def test_the_budget_caps_storage_and_uploads_together(link_rate):
    workload, periods, _ = random_case(1, link_rate)
    free = simulate(workload, periods, driver("live", workload, periods, 1)).accounts
    budget = min((a.payments + a.uploads / 2) / p.days for a, p in zip(free, periods, strict=True))
    periods = [p._replace(problem=replace(p.problem, budget=budget)) for p in periods]
    capped = simulate(workload, periods, driver("live", workload, periods, 1)).accounts
    for account, period in zip(capped, periods, strict=True):
        assert account.uploads > 0
        assert (account.payments + account.uploads) / period.days <= budget


@pytest.mark.parametrize(("by_frequency", "kept"), [(False, [2, 3]), (True, [0, 3])])
@pytest.mark.parametrize("start", [0, 10])
def test_what_lru_and_lfu_keep_whether_they_run_or_warm_up(by_frequency, kept, start):
    trace = d.Trace.from_contacts(["u"], ["v"], [0], [0])
    market = d.Market(d.Devices(trace.ids), d.Catalog("abcd"), d.Demand([1] * 4), deadline=0)
    log = d.read_requests({"device": ["u"] * 6, "file": list("aaabcd"), "time": range(6)})
    workload = Workload.of(trace, log, market.catalog, MB)
    period = Period(d.Window([(start, 20)]), 1.0, d.Problem(market, np.eye(2)))
    policy = Keeping(workload, [np.full(2, 400 * MB)], by_frequency)
    moves = simulate(workload, [period], policy, keep_moves=True).moves
    balance = np.bincount(moves["file"], np.where(moves["action"] == KEEP, 1, -1))
    assert np.flatnonzero(balance).tolist() == kept

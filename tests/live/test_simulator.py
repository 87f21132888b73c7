from dataclasses import replace

import numpy as np
import pytest

import d2dcache as d
from d2dcache.learning.demand import learn_demand
from d2dcache.live.core.periods import Period
from d2dcache.live.core.state import CELLULAR, COPY, DROP, KEEP, PUSH
from d2dcache.live.policies.keeping import Keeping
from d2dcache.live.policies.live import Live
from d2dcache.live.policies.planned import Planned
from d2dcache.live.tuning.tuner import Tuner
from d2dcache.live.world.recording import Recording
from d2dcache.live.world.simulator import Keeps, simulate
from d2dcache.live.world.workload import Workload
from d2dcache.runtime.progress import RunControl
from tests.live.support import simulated
from tests.live.twin import Twin
from tests.support import MB, random_trace

FILES, WINDOWS = 9, [d.Window([(400, 1100)]), d.Window([(1100, 1900)])]


def random_case(seed, link_rate=None, cap=None, budget=None):
    """A workload and two periods. Midnight falls within the second."""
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
    learnt = learn_demand(log.during(0, 400).compact(), trace.ids, catalog.names, 400, 100)
    periods = [Period(window, window.length / 86400, problem, learnt) for window in WINDOWS]
    rules = {"wait_price": 2.0, "upload_cap": cap or np.inf, "midnights": np.array([1500.0])}
    return replace(Workload.of(trace, log, market), **rules), periods, log


def random_plan(market, rng):
    return d.Plan(market, np.eye(FILES)[rng.integers(0, FILES, (6, 3))].max(axis=1))


def drivers(policy, workload, periods, seed):
    rng, market = np.random.default_rng(seed), periods[0].problem.market
    if policy == "plans":
        return [Planned(random_plan(market, rng)) for _ in periods]
    history = [periods[0]._replace(window=d.Window([(0, 400)]))]
    each = []
    for context in Tuner(workload, history, periods, RunControl()).contexts:
        storage, impatience = rng.choice([0, 30, 50, 70], 6) * MB, rng.choice([0.1, 1.0])
        if policy == "live":
            each.append(Live(context, 0.5, 300 / 86400, 900 / 86400, impatience, 4))
            each[-1].storage = storage
        elif policy == "lfu":
            each.append(Keeping(storage, context.patience(impatience), by_frequency=True))
        else:
            each.append(Keeping(storage, is_alone=policy == "alone"))
    return each


@pytest.mark.parametrize("policy", ["live", "lru", "lfu", "alone", "plans"])
@pytest.mark.parametrize(
    ("link_rate", "cap"), [(None, None), (MB, None), (None, 90 * MB), (0.7 * MB, 90 * MB)]
)
@pytest.mark.parametrize("seed", range(8))
def test_a_run_keeps_the_rules_and_costs_what_a_plain_twin_says(policy, link_rate, cap, seed):
    workload, periods, _ = random_case(seed, link_rate, cap)
    if seed % 2:
        deadlines = np.random.default_rng(seed).choice([0.0, 25, 300], len(workload.time))
        workload = replace(workload, deadline=deadlines)
    run = simulated(workload, periods, drivers(policy, workload, periods, seed))
    cost, wait = Twin(workload, periods, run.bought, policy != "alone").check(run.journal)
    assert cost == pytest.approx(run.total, rel=1e-9)
    waited, requests = np.sum([(a.waited, a.requests) for a in run.accounts], axis=0)
    assert wait == pytest.approx(waited / requests)
    assert wait == pytest.approx(np.mean(run.requests["done"] - run.requests["time"]))
    assert run.per_day["sent"].max() <= (cap or np.inf)


def test_the_twin_refuses_a_file_that_is_sent_before_it_is_there():
    workload, periods, _ = random_case(2)
    run = simulated(workload, periods, drivers("live", workload, periods, 2))
    journal = run.journal[np.argsort(run.journal["action"] == KEEP, kind="stable")]
    journal = journal[np.argsort(journal["time"], kind="stable")]
    with pytest.raises((AssertionError, KeyError)):
        Twin(workload, periods, run.bought).check(journal)


def test_live_uses_every_way_to_fill_a_cache():
    workload, periods, _ = random_case(0, MB)
    run = simulated(workload, periods, drivers("live", workload, periods, 0))
    assert {KEEP, COPY, PUSH} <= set(run.journal["action"])


@pytest.mark.parametrize("link_rate", [None, 0.7 * MB])
@pytest.mark.parametrize("seed", range(6))
def test_a_plan_held_still_gives_the_replays_result(seed, link_rate):
    workload, periods, log = random_case(seed, link_rate)
    plan = random_plan(periods[0].problem.market, np.random.default_rng(seed))
    for period in periods:
        run = simulated(workload, [period], [Planned(plan)])
        account = run.accounts[0]
        replayed = d.replay(plan, workload.trace, period.window, requests=log)
        assert vars(account.served) == pytest.approx(vars(replayed.served))
        assert (account.service, account.uploads, run.baselines[0]) == pytest.approx(
            (replayed.cost.service, replayed.cost.uploads, replayed.baseline)
        )
        assert account.waited / account.requests == pytest.approx(replayed.mean_wait)


def test_copies_in_force_take_the_room_that_earlier_downloads_leave():
    trace = d.Trace.from_contacts(["u"], ["v"], [0], [0])
    market = d.Market(d.Devices(trace.ids), d.Catalog("ab"), d.Demand([1, 1]))
    log = d.read_requests({"device": ["u", "v"], "file": ["a", "a"], "time": [1, 2]})
    period = Period(d.Window([(10, 20)]), 1.0, d.Problem(market, np.eye(2)))
    in_force = d.Plan.from_files(market, {"u": ["b"], "v": ["b"]})
    recording = Recording(Workload.of(trace, log, market), [period], in_force)
    run = simulate(recording, [Keeping(np.array([200.0, 400.0]) * MB)], Keeps.JOURNAL)
    assert sorted(run.journal[["device", "file"]].tolist()) == [(0, 0), (1, 0), (1, 1)]


def test_nobody_holds_a_file_before_it_has_reached_them():
    trace = d.Trace.from_contacts(["u"], ["v"], [0], [1000])
    market = d.Market(d.Devices(trace.ids), d.Catalog(1), d.Demand([1]), deadline=300)
    log = d.read_requests({"device": list("uuvv"), "file": [1] * 4, "time": [0, 299, 100, 301]})
    workload = Workload.of(trace, log, market)
    period = Period(d.Window([(0, 1000)]), 1.0, d.Problem(market, np.eye(2)))
    run = simulated(workload, [period], [Keeping(np.full(2, 200 * MB))])
    assert run.journal["time"][run.journal["action"] == KEEP].tolist() == [300, 300]
    assert run.accounts[0].served == d.Served(own=0.5, d2d=0.25, cellular=0.25)
    assert run.requests["done"].tolist() == [300, 300, 300, 301]
    assert run.requests["outcome"][0] == CELLULAR


@pytest.mark.parametrize("link_rate", [None, MB])
def test_the_budget_caps_storage_and_uploads_together(link_rate):
    workload, periods, _ = random_case(0, link_rate)
    free = simulated(workload, periods, drivers("live", workload, periods, 0)).accounts
    budget = min((a.payments + a.uploads / 2) / p.days for a, p in zip(free, periods, strict=True))
    periods = [p._replace(problem=replace(p.problem, budget=budget)) for p in periods]
    capped = simulated(workload, periods, drivers("live", workload, periods, 0)).accounts
    for account, period in zip(capped, periods, strict=True):
        assert account.uploads > 0
        assert (account.payments + account.uploads) / period.days <= budget


@pytest.mark.parametrize(("by_frequency", "kept"), [(False, [2, 3]), (True, [0, 3])])
@pytest.mark.parametrize("start", [0, 10])
def test_what_lru_and_lfu_keep_whether_they_run_or_warm_up(by_frequency, kept, start):
    trace = d.Trace.from_contacts(["u"], ["v"], [0], [0])
    market = d.Market(d.Devices(trace.ids), d.Catalog("abcd"), d.Demand([1] * 4), deadline=0)
    log = d.read_requests({"device": ["u"] * 6, "file": list("aaabcd"), "time": range(6)})
    workload = Workload.of(trace, log, market)
    period = Period(d.Window([(start, 20)]), 1.0, d.Problem(market, np.eye(2)))
    policy = Keeping(np.full(2, 400 * MB), by_frequency=by_frequency)
    journal = simulated(workload, [period], [policy]).journal
    moves = journal[np.isin(journal["action"], [KEEP, DROP])]
    balance = np.bincount(moves["file"], np.where(moves["action"] == KEEP, 1, -1))
    assert np.flatnonzero(balance).tolist() == kept

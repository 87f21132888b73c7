from dataclasses import replace

import numpy as np
import pytest

import d2dcache as d
from d2dcache.mobility.estimators.blend import Blend
from d2dcache.mobility.estimators.measured import measured
from d2dcache.mobility.estimators.poisson import poisson
from tests.support import MB, contacts_of, offloaded_one_at_a_time, random_trace, requested_bytes


def random_plan(trace, seed, **settings):
    rng, count = np.random.default_rng(seed), len(trace.ids)
    catalog = d.Catalog(4, rng.choice([20, 50, 110], 4) * MB)
    demand = d.Demand(rng.random(4), rng.dirichlet(np.ones(5), count)[:, :4])
    market = d.Market(
        d.Devices(trace.ids, requests_per_day=rng.random(count)), catalog, demand, 150, **settings
    )
    return d.Plan(market, rng.random((count, 4)) < 0.4)


def plain_served(plan, trace, times):
    """Devices × files × times, on a grid of eighths of a second."""
    market, holds = plan.market, plan.placement.toarray() > 0
    clock = np.arange(-200, 2400, 1 / 8)
    near = np.zeros((*holds.shape, len(clock)), dtype=bool)
    for a, b, start, end in zip(trace.a, trace.b, trace.start, trace.end, strict=True):
        during = (clock >= start) & (clock < end if market.link_rate else clock <= end)
        near[a] |= holds[b][:, None] & during
        near[b] |= holds[a][:, None] & during
    seconds, first = np.cumsum(near, axis=2) / 8, np.searchsorted(clock, times)
    together = seconds[..., first + 150 * 8 - 1] - seconds[..., first - 1]
    needs = np.maximum(market.transfer_time(market.catalog.sizes), 1 / 8)
    return holds[..., None] | (together >= needs[:, None])


@pytest.mark.parametrize("link_rate", [None, 1e6])
@pytest.mark.parametrize("seed", range(15))
def test_replay_agrees_with_trying_every_second(seed, link_rate):
    trace, window = random_trace(seed), d.Window([(100, 700), (900, 1900)])
    plan = random_plan(trace, seed, link_rate=link_rate)
    times = np.concatenate([np.arange(*span) + 0.5 for span in window.spans])
    asked = requested_bytes(plan.market)[:, :-1]
    served = (asked * plain_served(plan, trace, times).mean(axis=2)).sum() / asked.sum()
    outcome = d.replay(plan, trace, window)
    assert 1 - outcome.served.cellular == pytest.approx(served, abs=1e-12)
    assert outcome.served.own == pytest.approx((asked * plan.placement).sum() / asked.sum())


@pytest.mark.parametrize("link_rate", [None, 1e6])
@pytest.mark.parametrize("seed", range(8))
def test_a_log_is_served_request_by_request(seed, link_rate):
    rng, trace = np.random.default_rng(seed), random_trace(seed)
    plan = random_plan(trace, seed, link_rate=link_rate)
    device, file, time = (
        rng.integers(0, 5, 200),
        rng.integers(0, 4, 200),
        np.sort(rng.integers(0, 1900, 200)) + 0.5,
    )
    log = d.read_requests({"device": device + 1, "file": file + 1, "time": time})
    served = plain_served(plan, trace, time)[device, file, np.arange(200)]
    expected = np.average(served, weights=plan.market.catalog.sizes[file])
    assert offloaded_one_at_a_time(plan, trace, log).tolist() == served.tolist()
    together = 1 - d.replay(plan, trace, (0, 1900), requests=log).served.cellular
    assert together <= expected + 1e-12 if link_rate else together == pytest.approx(expected)


def test_a_transfer_resumes_across_contacts_and_holders():
    trace = d.Trace.from_contacts(["u", "u"], ["v", "w"], [100, 200], [160, 260])
    market = d.Market(d.Devices(trace.ids, requests_per_day=[1, 0, 0]), d.Catalog(1), d.Demand([1]))
    plan = d.Plan.from_files(replace(market, link_rate=2e6), {"v": "1", "w": "1"})
    assert d.replay(plan, trace, (0, 1000)).served.d2d == pytest.approx(0.12)


def test_replay_on_a_poisson_trace_converges_to_the_model():
    rng, span, rates = np.random.default_rng(0), 3e6, d.gamma_rates(6).toarray() / 3
    a, b = np.triu_indices(6, 1)
    pair = np.repeat(np.arange(len(a)), rng.poisson(rates[a, b] * span))
    times = rng.uniform(0, span, len(pair))
    trace = d.Trace.from_contacts(a[pair] + 1, b[pair] + 1, times, times)
    reach, window = d.Reach.from_rates(rates, 300), d.Window([(0, span)])
    result = d.solve(d.Problem(d.Market(d.Devices(6)), reach), "local-search")
    assert d.replay(result.plan, trace, window).cost.relative == pytest.approx(
        result.cost.relative, abs=0.002
    )
    for estimator in (poisson, measured):
        assert estimator(trace, window, 300).matrix.toarray() == pytest.approx(
            reach.matrix.toarray(), abs=0.02
        )


def test_estimators_on_a_burst():
    trace = d.Trace.from_contacts("aaaa", "bbbb", [500, 510, 520, 1100], [500, 510, 530, 1100])
    window = d.Window([(0, 1100)])
    assert poisson(trace, window, 100).matrix[0, 1] == pytest.approx(1 - np.exp(-3 / 11))
    assert measured(trace, window, 100).matrix[0, 1] == pytest.approx(0.13)
    assert measured(trace, window, 100, transfer_time=11).matrix[0, 1] == 0


def test_holders_who_are_always_met_together_count_once():
    trace = d.Trace.from_contacts("aa", "bc", [0, 0], [800, 800])
    reach = Blend(kept=1, blind=1e-12)(trace, d.Window([(0, 1600)]), 0)
    both = d.Plan(d.Market(d.Devices(3), d.Catalog(1), d.Demand([1])), [[0], [1], [1]]).placement
    assert reach.served(both)[0, 0] == pytest.approx(0.5)


def test_contacts_merge_when_they_overlap_or_touch():
    trace = d.Trace.from_contacts("ababba", "babaab", [0, 5, 10, 21, 2, 30], [10, 7, 20, 21, 3, 30])
    assert contacts_of(trace) == [("a", "b", 0, 20), ("a", "b", 21, 21), ("a", "b", 30, 30)]


@pytest.mark.parametrize("link_rate", [None, 1e6])
@pytest.mark.parametrize("seed", range(4))
def test_setting_up_a_link_shortens_every_contact(seed, link_rate):
    trace = random_trace(seed)
    lasting = [
        (a, b, start + 20, end) for a, b, start, end in contacts_of(trace) if end - start >= 20
    ]
    shortened = d.Trace.from_contacts(*zip(*lasting, strict=True))
    slow = d.replay(random_plan(trace, seed, link_rate=link_rate, link_setup=20), trace, (0, 1900))
    assert slow == d.replay(random_plan(trace, seed, link_rate=link_rate), shortened, (0, 1900))


def test_real_requests_are_their_own_baseline():
    trace = d.Trace.from_contacts(["u"], ["v"], [0], [2 * 86400])
    market = d.Market(d.Devices(trace.ids), d.Catalog(1), d.Demand([1]), upload_price=1)
    plan = d.Plan.from_files(market, {"v": "1"})
    rows = {"device": list("uuvx"), "file": ["1", "new", "1", "1"], "time": [5, 6, 90000, 7]}
    log = d.read_requests(
        rows | {"size": ["200MB", "1GB", "200MB", "200MB"], "count": [3, 1, 2, 9]}
    )
    outcome = d.replay(plan, trace, (0, 2 * 86400), requests=log)
    assert outcome.baseline == pytest.approx(10 * (0.6 + 1 + 0.4) / 2)
    assert (outcome.cost.service, outcome.cost.uploads) == pytest.approx((10 / 2, 0.6 / 2))
    assert outcome.cost.payments == plan.payment.sum()

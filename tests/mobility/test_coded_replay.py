"""Replaying coded segments, against a twin that follows each request by itself."""

from dataclasses import replace

import numpy as np
import pytest

import d2dcache as d
from tests.support import MB, contacts_of, offloaded_one_at_a_time, random_trace, requested_bytes

WINDOW = d.Window([(100, 900), (1100, 1900)])


def random_plan(seed, link_rate):
    rng = np.random.default_rng(seed)
    catalog = d.Catalog(3, [40 * MB, 40 * MB, 80 * MB])
    demand = d.Demand([3, 2, 1], rng.random((5, 3)) / 4)
    market = d.Market(d.Devices(5), catalog, demand, 60, link_rate=link_rate, segments=4)
    return d.Plan(market, rng.choice([0, 0, 1, 1, 2, 4], (5, 3)) / 4)


def gathered(plan, contacts, i, f, time):
    market, held = plan.market, plan.placement.toarray() * 4
    together = {}
    for a, b, start, end in contacts:
        if str(i + 1) in (a, b) and start <= time + market.deadline and end >= time:
            j = int(a) + int(b) - i - 2
            together[j] = together.get(j, 0) + min(end, time + market.deadline) - max(start, time)
    count = held[i, f]
    for j, seconds in together.items():
        room = (
            seconds * market.link_rate // (market.catalog.sizes[f] / 4) if market.link_rate else 4
        )
        count += min(held[j, f], room)
    return min(count / 4, 1)


@pytest.mark.parametrize("link_rate", [None, 1 * MB])
@pytest.mark.parametrize("seed", range(3))
def test_a_window(seed, link_rate):
    """All steps fall on whole seconds, so the middle of each second tells all."""
    trace, plan = random_trace(seed, contacts=40), random_plan(seed, link_rate)
    contacts, asked = contacts_of(trace), requested_bytes(plan.market)[:, :-1]
    times = [t + 0.5 for t in range(2000) if WINDOW.contains(np.array([t + 0.5]))[0]]
    offloaded = 0.0
    for i, f in np.ndindex(asked.shape):
        own = [contact for contact in contacts if str(i + 1) in contact[:2]]
        offloaded += asked[i, f] * np.mean([gathered(plan, own, i, f, time) for time in times])
    served = d.replay(plan, trace, WINDOW).served
    assert served.d2d > 0.02
    assert 1 - served.cellular == pytest.approx(offloaded / asked.sum(), abs=1e-9)


def second_by_second(plan, trace, requests):
    """Return the share that each request gathers, and the seconds of all transfers, at 1 MB/s."""
    held = plan.placement.toarray() * 4
    contacts = sorted(zip(trace.start, trace.a, trace.b, trace.end, strict=True))
    busy, got = set(), []
    for i, f, now in requests:
        per_segment, seconds = plan.market.catalog.sizes[f] / 4 / MB, np.zeros(5)
        for start, a, b, end in (contact for contact in contacts if i in contact[1:3]):
            for second in range(int(max(start, now)), int(min(end, now + 60))):
                j, had = a + b - i, held[i, f] + (seconds // per_segment).sum()
                radios = {(i, second), (j, second)}
                if had < 4 and seconds[j] < held[j, f] * per_segment and not radios & busy:
                    busy |= radios
                    seconds[j] += 1
        got.append((held[i, f] + (seconds // per_segment).sum()) / 4)
    return got, len(busy) / 2


@pytest.mark.parametrize("link_rate", [None, 1 * MB])
def test_a_log(link_rate):
    trace, plan, rng = random_trace(1), random_plan(1, link_rate), np.random.default_rng(0)
    device, file, time = (
        rng.integers(0, 5, 300),
        rng.integers(0, 3, 300),
        np.sort(rng.integers(0, 2000, 300)),
    )
    log = d.read_requests({"device": device + 1, "file": file + 1, "time": time})
    requests = list(zip(device, file, time, strict=True))
    if link_rate:
        shares = [second_by_second(plan, trace, [request])[0][0] for request in requests]
    else:
        shares = [gathered(plan, contacts_of(trace), *request) for request in requests]
    expected = np.average(shares, weights=plan.market.catalog.sizes[file])
    assert offloaded_one_at_a_time(plan, trace, log) == pytest.approx(shares)
    together = 1 - d.replay(plan, trace, (0, 2000), requests=log).served.cellular
    assert together < expected if link_rate else together == pytest.approx(expected)


@pytest.mark.parametrize("seed", range(4))
def test_requests_share_each_radio_as_they_would_second_by_second(seed, monkeypatch):
    monkeypatch.setattr("d2dcache.mobility.serving.requests._PLACES", 1 + 5 * seed)
    trace, plan, rng = random_trace(seed), random_plan(seed, 1 * MB), np.random.default_rng(seed)
    device, file = rng.integers(0, 5, 600), rng.integers(0, 3, 600)
    time = np.sort(rng.integers(0, 2000, 600))
    got, seconds = second_by_second(plan, trace, zip(device, file, time, strict=True))
    log = d.read_requests({"device": device + 1, "file": file + 1, "time": time})
    priced = d.Plan(replace(plan.market, upload_price=1.0), plan.placement)
    outcome = d.replay(priced, trace, (0, 2000), requests=log)
    expected = np.average(got, weights=plan.market.catalog.sizes[file])
    assert 1 - outcome.served.cellular == pytest.approx(expected)
    assert outcome.cost.uploads == pytest.approx(seconds * MB / 1e9)


def test_whole_files_replay_alike_whether_or_not_they_are_coded():
    trace, plan = random_trace(2), random_plan(2, None)
    full = plan.placement.toarray() >= 0.5
    coded, whole = d.Plan(plan.market, full), d.Plan(replace(plan.market, segments=1), full)
    assert d.replay(coded, trace).cost.total == pytest.approx(d.replay(whole, trace).cost.total)

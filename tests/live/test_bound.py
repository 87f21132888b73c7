import itertools
from dataclasses import replace

import numpy as np
import pytest

import d2dcache as d
from d2dcache.live.bound.cost import no_push_bound
from d2dcache.live.bound.downloads import SearchLimits
from d2dcache.live.core.periods import Period
from d2dcache.live.policies.keeping import Keeping
from d2dcache.live.world.recording import Recording
from d2dcache.live.world.workload import Workload
from tests.live.support import simulated
from tests.support import MB, random_trace

WINDOWS = [d.Window([(40, 90)]), d.Window([(110, 160)])]  # With an idle gap.


def case(seed, devices=4, contacts=9, requests=12, files=2, **prices):
    """Some requests are outsiders', early, unjudged or repeated, and each has its own deadline."""
    rng, trace = np.random.default_rng(seed), random_trace(seed, devices, contacts, 200)
    trace = replace(trace, end=trace.start + (trace.end - trace.start) // 8)
    catalog = d.Catalog(files, rng.choice([10, 30], files) * MB)
    market = d.Market(d.Devices(trace.ids), catalog, d.Demand.zipf(files), **prices)
    rows = {
        "device": rng.integers(1, devices + 2, requests),
        "file": rng.integers(1, files + 1, requests),
        "time": rng.integers(32, 160, requests),
    }
    workload = Workload.of(trace, d.read_requests(rows), market)
    workload = replace(workload, deadline=rng.choice([0.0, 15, 60], requests))
    problem = d.Problem(market, np.eye(len(trace.ids)))
    return workload, [Period(window, 0.0, problem) for window in WINDOWS]


def lru(workload, periods):
    storage = periods[0].problem.market.devices.room // 2
    return simulated(workload, periods, [Keeping(storage)] * len(periods))


def arrivals(trace, sources):
    """When each device can have a file at the earliest, from sources of (device, time)."""
    earliest = np.full(len(trace.ids), np.inf)
    for device, time in sources:
        earliest[device] = min(earliest[device], time)
    for _ in trace.ids:
        for a, b, start, end in zip(trace.a, trace.b, trace.start, trace.end, strict=True):
            if min(earliest[[a, b]]) <= end:
                earliest[[a, b]] = np.minimum(earliest[[a, b]], max(min(earliest[[a, b]]), start))
    return earliest


def initial_holders(workload, f):
    earlier = workload.ours_before(40)
    return set(workload.device[earlier][workload.file[earlier] == f])


def schedules(workload, requests, f):
    """Yield each period's downloads and the fewest uploads, for every way to serve one file."""
    asked, initial = requests[requests["file"] == f], initial_holders(workload, f)
    others = set(range(len(workload.trace.ids))) - initial - set(asked["device"])
    trace = workload.trace
    for fetched in map(list, itertools.product([False, True], repeat=len(asked))):
        sources = [(j, 40) for j in initial] + asked[["device", "time"]][fetched].tolist()
        for count in range(len(others) + 1):
            for idle in itertools.combinations(others, count):
                used = ~(np.isin(trace.a, idle) | np.isin(trace.b, idle))
                part = d.Trace(
                    trace.ids, trace.a[used], trace.b[used], trace.start[used], trace.end[used]
                )
                if (arrivals(part, sources)[asked["device"]] <= asked["due"]).all():
                    receivers = set(asked["device"]) - {j for j, _ in sources}
                    uploads = len(receivers) + len(others) - count
                    yield (*np.bincount(asked["period"][fetched], minlength=2), uploads)


def brute_force(workload, market, requests):
    volumes = np.bincount(requests["period"], workload.sizes[requests["file"]], 2)
    each = [
        [size * np.array(way) for way in set(schedules(workload, requests, f))]
        for f, size in enumerate(workload.sizes)
    ]
    costs = []
    for *cellular, sent in map(sum, itertools.product(*each)):
        shares = np.array(cellular) / np.maximum(volumes, 1)
        service = market.cellular_price * volumes @ shares**market.cost_exponent
        costs.append((service + market.upload_price * sent) / 1e9)
    return min(costs)


@pytest.mark.parametrize(
    "prices",
    [{}, {"upload_price": 3}, {"upload_price": 12}, {"upload_price": 14, "cost_exponent": 2}],
)
def test_the_bound_is_never_above_the_best_schedule_and_sometimes_meets_it(prices):
    met = 0
    for seed in range(25):
        workload, periods = case(seed, **prices)
        run = lru(workload, periods)
        best = brute_force(workload, periods[0].problem.market, run.requests)
        bound = no_push_bound(Recording(workload, periods))
        assert bound.total <= best + 1e-12 <= run.total + 2e-12
        assert bound.total == pytest.approx(bound.relative * sum(run.baselines))
        met += bound.total == pytest.approx(best)
    assert met


def plain_downloads(workload, requests):
    total = 0.0
    for f, size in enumerate(workload.sizes):
        initial, needs, spent = initial_holders(workload, f), {}, set()
        for device, time, due in requests[requests["file"] == f][
            ["device", "time", "due"]
        ].tolist():
            if device not in initial:
                needs.setdefault(device, (time, due))
        from_start = arrivals(workload.trace, [(j, 40) for j in initial])
        reach = [arrivals(workload.trace, [(j, time)]) for j, (time, _) in needs.items()]
        for r, (device, (_, due)) in enumerate(needs.items()):
            sources = {s for s in range(len(needs)) if reach[s][device] <= due}
            if from_start[device] > due and min(sources) == r and not sources & spent:
                spent |= sources
                total += size
    return total


@pytest.mark.parametrize("seed", range(6))
def test_the_count_is_its_plain_twins_in_any_blocks_and_less_work_only_lowers_it(seed):
    workload, periods = case(seed, devices=8, contacts=10 + 8 * seed, requests=200, files=40)
    requests = lru(workload, periods).requests

    def proven(**limits):
        share = no_push_bound(Recording(workload, periods), SearchLimits(**limits)).cellular
        return round(share * workload.sizes[requests["file"]].sum())

    assert proven() == proven(table_bits=24) == plain_downloads(workload, requests)
    assert all(0 < proven(steps=steps) <= proven() for steps in (300, 3000, 10_000))
    assert 0 < proven(steps=0) < proven()


def two_devices(requests, storage=1e9, in_force=None):
    trace = d.Trace.from_contacts(["u"], ["v"], [50], [50])
    market = d.Market(d.Devices(trace.ids, storage), d.Catalog(1), d.Demand([1]), deadline=5)
    device, time = zip(*requests, strict=True)
    log = d.read_requests({"device": device, "file": [1] * len(time), "time": time})
    period = Period(WINDOWS[0], 0.0, d.Problem(market, np.eye(2)))
    in_force = d.Plan.from_files(market, in_force or {})
    return Recording(Workload.of(trace, log, market), [period], in_force)


@pytest.mark.parametrize(
    ("requests", "relative"),
    [
        ([("u", 45), ("v", 50)], 0.5),  # The later one fetches, and both are served at 50.
        ([("u", 44), ("v", 51)], 0.5),
        ([("u", 41), ("v", 44)], 1.0),
        ([("u", 51), ("v", 51), ("v", 80), ("v", 81)], 0.5),
        ([("u", 0), ("v", 45)], 0.0),
        ([("outsider", 0), ("v", 45)], 1.0),
    ],
)
def test_cases_by_hand(requests, relative):
    assert no_push_bound(two_devices(requests)).relative == relative


def test_a_plan_in_force_gives_copies_and_a_file_that_fits_nowhere_gives_none():
    assert no_push_bound(two_devices([("v", 45)], in_force={"u": ["1"]})).relative == 0
    assert no_push_bound(two_devices([("u", 0), ("u", 45)], storage=MB)).relative == 1


def test_those_who_take_no_part_download_even_their_repeats():
    trace, log = d.synthetic_trace(10, 2), d.synthetic_requests(10, 2, repeats=0.6)
    settings = {"deadline": "1h", "file_size": "20MB", "adoption": 0.1, "policies": "lru"}
    done = d.roll(trace, requests=log, **settings)
    is_judged = done.periods[0].window.contains(log.time)
    takes_part = dict(zip(done.scenario.ids, done.scenario.takes_part, strict=True))
    stays_out = [not takes_part[log.devices[device]] for device in log.device[is_judged]]
    assert done.bound.cellular >= np.mean(stays_out) > 0.5
    assert done.bound.relative < done.totals["lru"]["relative"]


@pytest.mark.parametrize("fill_price", [0, 1000])
def test_roll_states_the_bound_and_the_share_that_live_gets(fill_price):
    trace, log = d.synthetic_trace(10, 2), d.synthetic_requests(10, 2, half_life="6h")
    settings = {"file_size": "20MB", "upload_price": 0.1, "fill_price": fill_price}
    done = d.roll(trace, requests=log, deadline="1h", policies="live,lru", **settings)
    bound, text = done.to_dict()["bound"]["relative"], " ".join(str(done).split())
    assert 0 < bound < done.totals["lru"]["relative"]
    assert f"Upper limit without pushes or prefetches: a saving of {1 - bound:.1%}" in text
    assert text.index("Cumulative cost") < text.index("Upper limit")
    share = f"live reaches {(1 - done.totals['live']['relative']) / (1 - bound):.0%} of it"
    assert (f"{share}." if fill_price else "It does not apply to live, which pushes") in text

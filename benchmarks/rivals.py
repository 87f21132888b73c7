"""The test bench: rivals against libCacheSim, the bound's share of time, and the environment."""

import numpy as np

import d2dcache as d
from benchmarks import inputs
from benchmarks.tools import row, timed
from d2dcache.live.bound.cost import no_push_bound
from d2dcache.live.core.periods import Period
from d2dcache.live.core.state import OWN
from d2dcache.live.params import PolicyParams
from d2dcache.live.policies.context import Context, Learning
from d2dcache.live.policies.gdsf import Gdsf
from d2dcache.live.policies.sieve import Sieve
from d2dcache.live.world.recording import Recording
from d2dcache.live.world.simulator import Keeps, simulate
from d2dcache.live.world.workload import Workload
from d2dcache.operation.operation import Operation
from d2dcache.runtime.progress import RunControl

DAY, DAYS = 86400, 5
STORAGE = 400_000_000
SETTINGS = {
    "deadline": "1h",
    "file_size": "20MB",
    "fill_price": 1,
    "upload_price": 0.1,
    "wait_price": 0.02,
}


def hits():
    """Files have many sizes, and each day is a period of its own."""
    import libcachesim

    log = d.synthetic_requests(100, DAYS, requests_per_day=200, repeats=0.5)
    sizes = np.random.default_rng(0).integers(1, 41, len(log.files)) * 1_000_000
    catalog, ids = d.Catalog(log.files, sizes), list(log.devices)
    market = d.Market(d.Devices(ids), catalog, d.Demand.zipf(len(catalog)), deadline=0)
    # Contacts before the first request make the trace.
    trace = d.Trace.from_contacts(ids[:-1], ids[1:], [-1] * 99, [-1] * 99)
    workload, problem = Workload.of(trace, log, market), d.Problem(market, np.eye(len(ids)))
    days = [Period(d.Window([(k * DAY, (k + 1) * DAY)]), 1.0, problem) for k in range(DAYS)]
    params = PolicyParams()
    context = Context(problem, None, Learning(workload, 0.0, 0.0, params.waiting), params)
    for rival, their_cache in ((Sieve, libcachesim.Sieve), (Gdsf, libcachesim.GDSF)):
        driver = rival(context, 0.0, remote_hits=1.0)
        driver.storage = np.full(len(ids), float(STORAGE))
        run = simulate(Recording(workload, days), [driver] * DAYS, Keeps.DELIVERIES)
        ours = run.requests["outcome"] == OWN
        caches = [their_cache(STORAGE, hashpower=8) for _ in ids]
        theirs = [
            caches[device].get(libcachesim.Request(obj_size=int(sizes[file]), obj_id=file))
            for device, file in zip(log.device.tolist(), log.file.tolist(), strict=True)
        ]
        name = f"hits of `{rival.__name__.lower()}` and of libcachesim, with no D2D"
        result = f"{ours.sum():,} and {sum(theirs):,} of {len(log):,}"
        yield row(name, result, None, "the same requests", ours.tolist() == theirs)


def city(devices):
    """A hundred requests and as many contacts for each device."""
    log = d.synthetic_requests(devices, DAYS, requests_per_day=100 / DAYS, repeats=0.1)
    return d.load(inputs.city_trace(devices, DAYS, 100 * devices), requests=log, **SETTINGS)


def bound_alone(scenario):
    """Return the bound and its seconds."""
    recording = Operation.of(scenario, None, RunControl()).recording()
    return timed(lambda: no_push_bound(recording))


def share_of_time(devices):
    d.roll(city(200), policies="live,alone")  # Nothing below is to include compilation.
    scenario = city(devices)
    whole = timed(lambda: d.roll(scenario, policies="live,alone"))[1]
    seconds = bound_alone(scenario)[1]
    added = seconds / (whole - seconds)
    name = f"the bound, in `roll --policies live,alone` on {devices:,} devices"
    return row(name, f"adds {added:.1%}", seconds, "20%", added <= 0.2)


def steps(count=200_000):
    """An agent that takes any allowed action at random. Resets are counted in the time."""
    env = d.make_env(d.synthetic_trace(100, 3), requests=d.synthetic_requests(100, 3), **SETTINGS)
    scores = np.random.default_rng(0).random((count, env.action_space.n))

    def play(scores):
        info = env.reset(seed=0)[1]
        for score in scores:
            _, _, is_over, _, info = env.step((score * info["action_mask"]).argmax())
            if is_over:
                info = env.reset()[1]

    play(scores[:10])
    seconds = timed(lambda: play(scores))[1]
    result, met = f"{count / seconds:,.0f} a second", count / seconds >= 10_000
    return row("steps of the environment, on 100 devices", result, seconds, "10,000", met)


def rivals(_):
    yield from hits()
    yield share_of_time(10_000)
    yield steps()

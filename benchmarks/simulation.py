"""The simulator and the live policies, on a city with a million requests and a million contacts.

python -m benchmarks.simulation DEVICES  prints the seconds for one size, in a process of its own.
"""

import json
import sys

import numpy as np

import d2dcache as d
from benchmarks import inputs
from benchmarks.tools import python, ratio_row, row, timed
from d2dcache.live.engine.simulator import simulate
from d2dcache.live.engine.workload import Period, Workload
from d2dcache.live.policies.keeping import Keeping
from d2dcache.live.tuning import Live
from d2dcache.runtime.progress import RunControl

DAY, DAYS = 86400, 5
FILES_HELD, FILE_SIZE = 40, 20e6
SETTINGS = {"file_size": FILE_SIZE, "storage": 860e6, "fill_price": 1, "upload_price": 0.1}


def stage(trace, log, **settings):
    """Return the script, and a period for each day. Users and reach are learnt from the first."""
    known = {"requests": log, "train": (0, DAY), "strategy": "popular"}
    problem = d.make_problem(trace, **known | SETTINGS | settings)
    days = [Period(d.Window([(k * DAY, (k + 1) * DAY)]), 1.0, problem) for k in range(DAYS)]
    return Workload.of(trace, log, problem.market.catalog, FILE_SIZE, None, 0.0), days


def lru(workload, days):
    storage = np.full(len(workload.trace.ids), FILES_HELD * FILE_SIZE)
    return simulate(workload, days, Keeping(workload, [storage] * len(days)))


def live(workload, days):
    """Tune before each day but the first, which is its history, and run those days."""
    return simulate(workload, days[1:], Live(workload, days[:1], days[1:], True, RunControl()))


def measure(devices):
    trace = inputs.city_trace(devices, DAYS, 100 * devices)
    log = d.synthetic_requests(devices, DAYS, requests_per_day=100 / DAYS, repeats=0.1)
    workload, days = stage(trace, log, deadline="1h")
    return {
        policy.__name__: timed(lambda policy=policy: policy(workload, days))[1]
        for policy in (lru, live)
    }


def hits_of_libcachesim(log):
    import libcachesim

    hits = 0
    for device in range(len(log.devices)):
        cache = libcachesim.LRU(FILES_HELD, hashpower=8)
        files = log.file[log.device == device].tolist()
        hits += sum(cache.get(libcachesim.Request(obj_size=1, obj_id=file)) for file in files)
    return hits


def simulation(_):
    small, large = (python("-m", "benchmarks.simulation", devices) for devices in (1000, 10_000))
    tenth, whole = json.loads(small.out), json.loads(large.out)
    for policy, most in (("lru", 5), ("live", 60)):
        met = whole[policy] <= most and large.gigabytes <= 2
        yield row(f"`{policy}`", f"{large.gigabytes:.2f} GB", whole[policy], f"{most} s, 2 GB", met)
        yield ratio_row(f"`{policy}`, against a tenth", whole[policy] / tenth[policy], most=13)

    log = d.synthetic_requests(200, DAYS, requests_per_day=100, repeats=0.5)
    # One contact at night, when nobody asks, makes the trace.
    ids = list(log.devices)
    trace = d.Trace.from_contacts(ids[:-1], ids[1:], [0] * 199, [0] * 199)
    run = lru(*stage(trace, log, deadline=0))
    per_day = np.bincount((log.time // DAY).astype(int))
    ours = round(
        sum(count * day.served.own for count, day in zip(per_day, run.accounts, strict=True))
    )
    theirs = hits_of_libcachesim(log)
    result = f"{ours:,} and {theirs:,} of {len(log):,}"
    yield row(
        "hits of `lru` and of libcachesim, with no D2D", result, None, "equal", ours == theirs
    )


if __name__ == "__main__":
    measure(200)  # Nothing below is to include compilation.
    print(json.dumps(measure(int(sys.argv[1]))))

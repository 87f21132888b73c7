"""The simulator and the live policies, on a city with a million requests and a million contacts.

python -m benchmarks.simulation DEVICES  prints the seconds for one size, in a process of its own.
"""

import json
import sys

import numpy as np

import d2dcache as d
from benchmarks import inputs
from benchmarks.scaling import cost_of_live
from benchmarks.tools import RELEASE, command, python, ratio_row, released, row, timed
from d2dcache.io.documents.logs import write_requests
from d2dcache.live.core.periods import Period
from d2dcache.live.policies.keeping import Keeping
from d2dcache.live.world.recording import Recording
from d2dcache.live.world.simulator import simulate
from d2dcache.live.world.workload import Workload

DAY, DAYS = 86400, 5
FILES_HELD, FILE_SIZE = 40, 20e6
SETTINGS = {"file_size": FILE_SIZE, "storage": 860e6, "fill_price": 1, "upload_price": 0.1}


def city(devices):
    trace = inputs.city_trace(devices, DAYS, 100 * devices)
    return trace, d.synthetic_requests(devices, DAYS, requests_per_day=100 / DAYS, repeats=0.1)


def stage(trace, log, **settings):
    """Return the workload, and a period for each day. Users and reach are learnt from the first."""
    known = {"requests": log, "train": (0, DAY), "strategy": "popular"}
    problem = d.make_problem(trace, **known | SETTINGS | settings)
    days = [Period(d.Window([(k * DAY, (k + 1) * DAY)]), 1.0, problem) for k in range(DAYS)]
    return Workload.of(trace, log, problem.market), days


def lru(workload, days):
    storage = np.full(len(workload.trace.ids), FILES_HELD * FILE_SIZE)
    return simulate(Recording(workload, days), [Keeping(storage)] * len(days))


def seconds_of_lru(devices):
    workload, days = stage(*city(devices), deadline="1h")
    return timed(lambda: lru(workload, days), 3)[1]


def whole_roll(devices, scratch):
    """Run the command on files, as a user would: here, and in the last release."""
    trace, log = city(devices)
    d.write_trace(trace, scratch / "city.csv")
    write_requests(log, scratch / "log.csv")
    flags = [f"--{name.replace('_', '-')}={value}" for name, value in SETTINGS.items()]
    flags += ["--deadline=1h", "--wait-price=0.02", "--policies=live,alone", "--json"]
    arguments = "roll", scratch / "city.csv", "--requests", scratch / "log.csv", *flags
    return command(*arguments), released(*arguments)


def hits_of_libcachesim(log):
    import libcachesim

    hits = 0
    for device in range(len(log.devices)):
        cache = libcachesim.LRU(FILES_HELD, hashpower=8)
        files = log.file[log.device == device].tolist()
        hits += sum(cache.get(libcachesim.Request(obj_size=1, obj_id=file)) for file in files)
    return hits


def simulation(scratch):
    small, large = (python("-m", "benchmarks.simulation", devices) for devices in (1000, 10_000))
    tenth, whole = json.loads(small.out), json.loads(large.out)
    met = whole <= 5 and large.gigabytes <= 2
    yield row("`lru`, the simulator alone", f"{large.gigabytes:.2f} GB", whole, "5 s, 2 GB", met)
    yield ratio_row("`lru`, against a tenth", whole / tenth, most=13)

    whole_roll(100, scratch)  # Nothing below is to include compilation.
    ours, theirs = whole_roll(10_000, scratch)
    result = f"{ours.gigabytes:.2f} GB, `live` costs {cost_of_live(ours):.3f}"
    yield row("whole command: `roll --policies live,alone`", result, ours.seconds)
    met = (
        ours.seconds <= 0.6 * theirs.seconds
        and ours.gigabytes <= theirs.gigabytes
        and cost_of_live(ours) <= cost_of_live(theirs) + 0.002
    )
    result = f"{theirs.gigabytes:.2f} GB, `live` costs {cost_of_live(theirs):.3f}"
    target = "0.6 of its time, no more memory, 0.002 more cost"
    yield row(f"the same in release {RELEASE}", result, theirs.seconds, target, met)

    log = d.synthetic_requests(200, DAYS, requests_per_day=100, repeats=0.5)
    # One contact at night, when nobody asks, makes the trace.
    ids = list(log.devices)
    trace = d.Trace.from_contacts(ids[:-1], ids[1:], [0] * 199, [0] * 199)
    run = lru(*stage(trace, log, deadline=0))
    ours = round(sum(day.requests * day.served.own for day in run.accounts))
    theirs = hits_of_libcachesim(log)
    result = f"{ours:,} and {theirs:,} of {len(log):,}"
    yield row(
        "hits of `lru` and of libcachesim, with no D2D", result, None, "equal", ours == theirs
    )


if __name__ == "__main__":
    seconds_of_lru(200)  # Nothing below is to include compilation.
    print(json.dumps(seconds_of_lru(int(sys.argv[1]))))

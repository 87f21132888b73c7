"""How the time and memory of live caching grow: with the crowd, the days, and the events.

python -m benchmarks.scaling COUNT  feeds a controller so many reports, and prints its memory.
"""

import json
import sys
import time

import psutil

import d2dcache as d
from benchmarks import inputs
from benchmarks.tools import RELEASE, command, python, released, row
from d2dcache.io.documents.logs import write_requests
from d2dcache.live.core.state import Rules
from d2dcache.live.online.controller import Controller

FLAGS = [
    *("--deadline=1h", "--file-size=20MB", "--fill-price=1", "--upload-price=0.1"),
    *("--wait-price=0.02", "--policies=live,alone", "--json"),
]


def rolls(trace, log, scratch):
    """Return the whole command's run here, and in the last release."""
    d.write_trace(trace, scratch / "trace.csv")
    write_requests(log, scratch / "log.csv")
    arguments = "roll", scratch / "trace.csv", "--requests", scratch / "log.csv", *FLAGS
    return command(*arguments), released(*arguments)


def cost_of_live(run):
    return json.loads(run.out)["strategies"][0]["relative"]


def series(name, make, sizes, growth_of_job, scratch):
    """Yield a row for each size. Its time may grow over the last size's only as the job does."""
    last = None
    for size in sizes:
        ours, theirs = rolls(*make(size), scratch)
        result = (
            f"`live` costs {cost_of_live(ours):.3f}. "
            f"{RELEASE}: {cost_of_live(theirs):.3f}, in {theirs.seconds:.3g} s"
        )
        if last is None:
            yield row(name.format(size), result, ours.seconds)
        else:
            most = growth_of_job(size / last[0])
            met = ours.seconds <= most * last[1]
            yield row(name.format(size), result, ours.seconds, f"{most:g}× the last", met)
        last = size, ours.seconds


def scaling(scratch):
    rolls(*inputs.crowd(10), scratch)  # Nothing below is to include compilation.
    crowds = 100, 200, 400
    yield from series("{} devices, all in contact", inputs.crowd, crowds, lambda k: k**2, scratch)
    yield from series("10 devices, {} days", inputs.small_office, (7, 70), float, scratch)

    python("-m", "benchmarks.scaling", 1000)
    few, many = (json.loads(python("-m", "benchmarks.scaling", n).out) for n in (30_000, 300_000))
    result = f"{few['megabytes']:.0f} and {many['megabytes']:.0f} MB, {many['rate']:,.0f} a second"
    is_flat = many["megabytes"] <= 1.02 * few["megabytes"]
    name = "the core alone, fed 30,000 and 300,000 reports one at a time"
    yield row(name, result, None, "the same memory", is_flat)


def feed(count):
    controller, began = Controller(Rules(1e-6, timeout=5.0), 0.0), time.perf_counter()
    for report in inputs.steady_reports(50, count):
        controller.report(*report)
    rate = count / (time.perf_counter() - began)
    return {"megabytes": psutil.Process().memory_info().rss / 1e6, "rate": rate}


if __name__ == "__main__":
    print(json.dumps(feed(int(sys.argv[1]))))

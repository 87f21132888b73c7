"""A utility of the user's own on 10,000 devices, against the built-in logarithm."""

import json

import d2dcache as d
from benchmarks import inputs
from benchmarks.large import FILES, PHONE_FLAGS, city_flags
from benchmarks.tools import command, row
from d2dcache.io.documents.logs import write_requests

CODE = """import math

def log(w):
    return math.log(w)

def root(w):
    return math.sqrt(w)
"""
MOST = 1.5


def studies(scratch):
    """Return the arguments of each."""
    plan = "plan", *city_flags(scratch, 10_000), FILES
    trace = inputs.city_trace(10_000, 3, 200_000)
    d.write_trace(trace, scratch / "trace.csv")
    write_requests(d.synthetic_requests(10_000, 3, requests_per_day=5), scratch / "log.csv")
    roll = "roll", scratch / "trace.csv", "--requests", scratch / "log.csv", "--file-size=20MB"
    return {
        "`plan`": plan,
        "`plan` of real phones": (*plan, *PHONE_FLAGS),
        "`plan` with a tariff": (*plan, "--pricing=tariff"),
        "`roll`": (*roll, "--deadline=1h", "--policies=live,alone"),
    }


def fastest(*arguments):
    """Return the quicker of two runs, so that neither compilation nor noise counts."""
    return min((command(*arguments, "--json") for _ in range(2)), key=lambda run: run.seconds)


def figures(run):
    return json.loads(run.out) | {"provenance": None}


def utilities(scratch):
    (scratch / "mine.py").write_text(CODE)
    for name, arguments in studies(scratch).items():
        built_in = fastest(*arguments)
        log, root = (
            fastest(*arguments, f"--utility={scratch}/mine.py:{f}") for f in ("log", "root")
        )
        assert figures(log) == figures(built_in)
        of_log, of_root = (run.seconds / built_in.seconds for run in (log, root))
        result = (
            f"{of_log:.2f}× the time with one's own logarithm, {of_root:.2f}× with a square root"
        )
        yield row(name, result, built_in.seconds, f"{MOST}×", of_log <= MOST)

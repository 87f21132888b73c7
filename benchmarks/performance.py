"""All speed and quality benchmarks. Each group prints a table, and the manual shows some.

Targets, and checks against the last release, are only printed.

python -m benchmarks.performance [GROUP ...]
"""

import os
import sys
import tempfile
import warnings
from dataclasses import replace
from pathlib import Path

import d2dcache as d
from benchmarks import inputs
from benchmarks.deciding import deciding
from benchmarks.large import cells, city, phones
from benchmarks.own_model import utilities
from benchmarks.pilot import pilot
from benchmarks.reading import reading, weblogs
from benchmarks.rivals import rivals
from benchmarks.scaling import scaling
from benchmarks.simulation import simulation
from benchmarks.small import bounds, optimum, startup
from benchmarks.tariff import mechanisms, tariff
from benchmarks.tools import (
    ROOT,
    TRACES,
    command,
    hardware,
    markdown,
    release_row,
    released,
    row,
    tenfold,
    timed,
    write_block,
)
from d2dcache.mobility.estimators import blend

HEADER = ["Run", "Result", "Seconds"]


def replay(_):
    def trace(days):
        return d.synthetic_trace(200, days), d.Window([(0, days * 86400)])

    def estimating(days):
        contacts, window = trace(days)
        return lambda: blend.USUAL(replace(contacts), window, 300)  # A copy is measured afresh.

    def replaying(days):
        contacts, window = trace(days)
        return lambda: d.replay(plan, contacts, window)

    plan = d.plan(users=200, strategy="random").plan
    yield tenfold("estimating on 2 million contacts", estimating, 20, 12, 9)
    yield tenfold("replaying on 2 million contacts", replaying, 20, 12, 9)


def studies(scratch):
    grid = ["sweep", "--users=40", "--vary=zipf=0.4,0.6,0.8,1", "--vary=seed=0..23"]
    one = command(
        *grid, "--jobs=1", "--out", scratch / "one", NUMBA_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1"
    ).seconds
    two = command(*grid, "--jobs=2", "--out", scratch / "two").seconds
    yield row(
        "a sweep of 96 runs on two cores, against one",
        f"{one / two:.2f}× as fast",
        two,
        "1.7×",
        one / two >= 1.7,
    )
    released("plan", "--users=40")  # This compiles it.
    before = released(*grid, "--jobs=2", "--out", scratch / "before").seconds
    yield release_row("that sweep", two, before)
    offers = inputs.offers_to(inputs.random_users(10_000, 0), 0)
    seconds = timed(lambda: d.learn(offers))[1]
    yield row("`learn`, 10,000 users with 16 offers each", "", seconds, "30 s", seconds <= 30)
    if TRACES:
        run = command("reproduce", TRACES / "infocom06.txt", "--out", scratch / "paper")
        yield row("`reproduce`", "", run.seconds, "300 s", run.seconds <= 300)
        released("reproduce", "--seeds=1", "--out", scratch / "compiling")
        before = released("reproduce", TRACES / "infocom06.txt", "--out", scratch / "theirs")
        yield release_row("`reproduce`", run.seconds, before.seconds)


def claims(scratch):
    if TRACES:
        done, seconds = timed(lambda: d.reproduce(TRACES / "infocom06.txt", out=scratch))
        write_block("reproduction", f"```text\n{done}\n```")
        d.charts(done)["infocom-zipf"].savefig(ROOT / "docs" / "images" / "infocom-zipf.png")
        yield row("`reproduce`", "", seconds)


GROUPS = {
    group.__name__: group
    for group in (
        optimum,
        bounds,
        startup,
        city,
        phones,
        cells,
        simulation,
        scaling,
        rivals,
        replay,
        reading,
        weblogs,
        studies,
        claims,
        mechanisms,
        tariff,
        deciding,
        utilities,
        pilot,
    )
}


def main(chosen):
    warnings.simplefilter("ignore", d.DataWarning)
    # Nothing below is to include compilation.
    for settings in ({}, {"strategy": "local-search"}, {"segments": 2}, {"file_size": "5MB"}):
        d.plan(d.synthetic_trace(40, 1), effort=0.2, **settings)
    d.plan(users=3)
    d.solve(inputs.city(1000, varied=True), effort=0.2)
    for name in chosen or GROUPS:
        rows = [HEADER]
        with tempfile.TemporaryDirectory() as scratch:
            for measured in GROUPS[name](Path(scratch)):
                print(name, measured, sep=" | ", flush=True)
                if measured.is_published:
                    rows.append(measured[: len(HEADER)])
        write_block(name, markdown(rows))
    write_block("hardware", f"Measured by `make bench` on {hardware()}.")


if __name__ == "__main__":
    os.environ["PYTHONPATH"] = os.pathsep.join(map(str, [ROOT, ROOT / "src"]))
    main(sys.argv[1:])

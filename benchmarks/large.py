"""Large networks and real phones, as whole commands, beside the last release and the greedy."""

import json
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import polars as pl

import d2dcache as d
from benchmarks import inputs
from benchmarks.greedy import lazy_greedy
from benchmarks.small import cost_of
from benchmarks.tools import TRACES, command, ratio_row, release_row, released, row, timed

GREEDY_SECONDS = 30
FILES = "--files=100000"
PHONES = {"storage": "8GB", "file_size": "20MB", "requests_per_day": 30, "cellular_price": 0.5}
PHONE_FLAGS = [f"--{name.replace('_', '-')}={value}" for name, value in PHONES.items()]


class Planned(NamedTuple):
    cost: float
    share: float
    forecast: float
    seconds: float
    gigabytes: float

    def row(self, run, target="", met=None):
        result = f"{self.cost:.5f}, proven share {self.share:.3f}, {self.gigabytes:.2f} GB"
        return row(run, result, self.seconds, target, met)


def planned(scratch, *flags, by=command):
    """Plan and save. The figures are read from the file's opening lines, since it may be vast."""
    run = by("plan", *flags, FILES, "--out", scratch / "plan.json")
    with (scratch / "plan.json").open() as lines:
        opening = [next(lines).rstrip(",\n") for _ in range(8)]
    plan = json.loads("{" + ",".join(opening[1:]) + "}")
    cost, bound = plan["cost"]["relative"], plan["bound"]["relative"]
    share = (1 - cost) / (1 - bound)
    return Planned(cost, share, plan["forecast"]["relative"], run.seconds, run.gigabytes)


def against_the_release(name, ours, scratch, *flags):
    """Return a check that the plan is as cheap as the last release's, and takes no longer."""
    released("plan", "--users=40", "--file-size=20MB", "--effort=0.2")  # This compiles it.
    theirs = planned(scratch, *flags, by=released)
    is_as_good = ours.cost <= theirs.cost + 1e-4
    name = f"{name} at {ours.cost - theirs.cost:+.5f}"
    return release_row(name, ours.seconds, theirs.seconds, is_as_good=is_as_good)


def city_flags(scratch, devices, cell=None):
    pl.DataFrame(inputs.city_rates(devices, cell=cell)).write_csv(scratch / "rates.csv")
    return "--rates", scratch / "rates.csv"


def greedy_row(name, problem, most=np.inf):
    placement, seconds = timed(lambda: lazy_greedy(problem, most))
    return row(f"{name}: lazy greedy", f"{cost_of(problem, placement):.5f}", seconds)


def city(scratch):
    plain, flags = inputs.city(10_000), city_flags(scratch, 10_000)
    yield (greedy := greedy_row("10,000 devices", plain))
    small = planned(scratch, *flags)
    yield small.row("10,000 devices", "no dearer", small.cost <= float(greedy[1]))
    yield against_the_release("10,000 devices", small, scratch, *flags)
    coded = planned(scratch, *flags, "--segments=16")
    met = coded.seconds <= 60 and coded.gigabytes <= 2 and coded.cost < small.cost
    yield coded.row("10,000 devices, 16 segments", "60 s, 2 GB, cheaper", met)
    large = planned(scratch, *city_flags(scratch, 100_000))
    yield large.row(
        "100,000 devices", "share 0.94, 2 GB", large.share >= 0.94 and large.gigabytes <= 2
    )
    yield ratio_row("100,000 devices, against 10,000", large.seconds / small.seconds, most=15)

    base = timed(lambda: d.solve(plain))[1]
    varied = inputs.city(10_000, varied=True)
    result, seconds = timed(lambda: d.solve(varied))
    yield row(
        "10,000 devices with tastes and unequal sizes: `solve`",
        f"proven share {result.proven_share:.3f}, {seconds / base:.1f}× the plain time",
        seconds,
        "share 0.85, 5×",
        result.proven_share >= 0.85 and seconds <= 5 * base,
    )


def phones(scratch):
    flags = [*city_flags(scratch, 10_000), *PHONE_FLAGS]
    hurried = planned(scratch, *flags, "--time-limit=5s")
    ours = planned(scratch, *flags)
    met = ours.cost <= 0.6262 and ours.share >= 0.9 and ours.gigabytes <= 2
    yield ours.row("10,000 phones", "0.6262, share 0.9, 2 GB", met)
    part = (1 - hurried.cost) / (1 - ours.cost)
    met = part >= 0.95 and hurried.seconds <= 7
    yield row(
        "with `--time-limit 5s`", f"{part:.1%} of the saving", hurried.seconds, "95%, 7 s", met
    )
    yield from _handling(scratch, flags[:2])
    yield against_the_release("10,000 phones", ours, scratch, *flags)

    large = planned(scratch, *city_flags(scratch, 100_000), *PHONE_FLAGS)
    yield large.row("100,000 phones", "12 GB", large.gigabytes <= 12)
    yield ratio_row("100,000 phones, against 10,000", large.seconds / ours.seconds, most=13)

    yield unfinished_greedy(scratch)
    if TRACES:
        yield from _infocom(scratch)


def unfinished_greedy(scratch):
    problem = d.make_problem(rates=city_flags(scratch, 10_000)[1], files=100_000, **PHONES)
    return greedy_row("10,000 phones, stopped early", problem, GREEDY_SECONDS)


def _handling(scratch, rates):
    """What is done with a plan of millions of copies."""
    result, seconds = timed(lambda: d.load_plan(scratch / "plan.json"))
    yield row(
        f"opening its plan of {result.plan.placement.nnz / 1e6:.1f} million copies", "", seconds
    )
    yield row("saving it", "", timed(lambda: d.save_plan(result, scratch / "again.json"))[1])
    yield row("its report", "", timed(lambda: d.write_report(result, scratch / "report.html"))[1])
    run = command("replay", scratch / "plan.json", *rates)
    yield row("`replay` of it under the rates", f"{run.gigabytes:.2f} GB", run.seconds)
    trace = inputs.city_trace(10_000, 1, 100_000)
    d.replay(replace(result.plan, placement=0 * result.plan.placement), trace)
    yield row(
        "replaying it on 100,000 contacts", "", timed(lambda: d.replay(result.plan, trace))[1]
    )


def _infocom(scratch):
    flags = [TRACES / "infocom06.txt", "--only=21-98", "--train=52043..84443", *PHONE_FLAGS]
    ours = planned(scratch, *flags)
    yield ours.row(f"infocom06, forecast {ours.forecast:.4f}")
    yield against_the_release("infocom06", ours, scratch, *flags)


def cells(scratch):
    runs = {}
    for count in (10, 100):
        devices = np.arange(10_000 * count)
        table = pl.DataFrame({"device": devices + 1, "cell": devices // 10_000})
        table.write_csv(scratch / "cells.csv")
        flags = [*city_flags(scratch, len(devices), 10_000), "--devices", scratch / "cells.csv"]
        runs[count] = ours = planned(scratch, *flags)
        yield ours.row(f"{len(devices):,} devices in {count} cells")
    yield ratio_row("100 cells, against 10", ours.seconds / runs[10].seconds, most=12)
    yield against_the_release("100 cells", ours, scratch, *flags)

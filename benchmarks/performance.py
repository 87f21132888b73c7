"""All speed and quality benchmarks. They write the table in docs/performance.md.

python -m benchmarks.performance [GROUP ...]
"""

import json
import os
import sys
import tempfile
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import polars as pl

import d2dcache as d
from benchmarks import inputs
from benchmarks.greedy import lazy_greedy
from benchmarks.tools import (
    CASES,
    TRACES,
    command,
    hardware,
    markdown,
    python,
    read_block,
    timed,
    write_block,
)
from d2dcache.mobility.estimators import blend
from d2dcache.solvers.instance import Instance
from d2dcache.solvers.search.responses import Terms
from d2dcache.solvers.search.rounds import Rounds

HEADER = ["Group", "Run", "Result", "Seconds", "Target", "Met"]
INFOCOM = {"only": "21-98", "train": "52043..84443", "estimator": "poisson"}
SCIP_SECONDS = 60


def row(run, result="", seconds=None, target="", met=None):
    verdict = "" if met is None else "yes" if met else "**no**"
    return [run, result, "" if seconds is None else f"{seconds:.3g}", target, verdict]


def cost_of(problem, placement):
    return problem.evaluate(problem.plan(placement)).cost.relative


def rivals(name, problem):
    """Yield a row for the greedy and the paper's search, then return `best` and its seconds."""
    placement, seconds = timed(lambda: lazy_greedy(problem))
    yield row(f"{name}: lazy greedy", f"{cost_of(problem, placement):.6f}", seconds)
    paper, seconds = timed(lambda: d.solve(problem, "local-search"), 3)
    quick = problem.market.shape == (78, 500)
    target = ("0.2 s", seconds <= 0.2) if quick else ()
    yield row(f"{name}: `local-search`", f"{paper.cost.relative:.6f}", seconds, *target)
    best, seconds = timed(lambda: d.solve(problem))
    return best, seconds, best.cost.relative <= paper.cost.relative


def optimum(_):
    exact, closing = {}, {}
    for name in ("paper-5", "paper-10", "paper-15", "paper-20"):
        scenario = CASES / name / "scenario.toml"
        problem = d.make_problem(scenario)
        best, seconds, ahead = yield from rivals(name, problem)
        proven, exact[name] = timed(lambda problem=problem: d.solve(problem, "exact"), 5)
        near = ahead and best.cost.relative <= 1.001 * proven.cost.relative
        yield row(f"{name}: `best`", f"{best.cost.relative:.6f}", seconds, "within 0.1%", near)
        yield row(
            f"{name}: `exact`",
            f"{proven.cost.relative:.6f}",
            exact[name],
            "proven",
            proven.bound.optimal,
        )
        for formulation in ("direct", "enumerated") if name != "paper-20" else ():
            run = json.loads(
                python(
                    "-m", "benchmarks.scip", scenario, formulation, SCIP_SECONDS
                ).out.splitlines()[-1]
            )
            # A run that is not closed would have taken longer still, so this favours SCIP.
            closing[name] = min(
                closing.get(name, np.inf), run["seconds"] if run["closed"] else SCIP_SECONDS
            )
            yield row(
                f"{name}: SCIP, {formulation}",
                f"{run['cost']:.6f}{'' if run['closed'] else ', not closed'}",
                run["seconds"],
            )
    for ours, theirs, least in (("paper-10", "paper-10", 20), ("paper-20", "paper-15", 1)):
        ratio = closing[theirs] / exact[ours]
        result = f"{'over ' * (closing[theirs] == SCIP_SECONDS)}{ratio:.0f}× sooner"
        yield row(
            f"`exact` on {ours}, against SCIP's better on {theirs}",
            result,
            None,
            f"{least}×",
            ratio >= least,
        )


def bounds(_):
    problems = {"78 × 500, Gamma rates, Zipf 0.6": (d.make_problem(users=78, zipf=0.6), 1, 0.95)}
    if TRACES:
        problems["infocom06, Poisson"] = (
            d.make_problem(TRACES / "infocom06.txt", **INFOCOM),
            0.6987,
            0.96,
        )
    for name, (problem, most, least) in problems.items():
        best, seconds, ahead = yield from rivals(name, problem)
        met = ahead and best.cost.relative <= most and best.proven_share >= least
        target = f"{most}, " * (most < 1) + f"share {least}"
        yield row(
            f"{name}: `best`",
            f"{best.cost.relative:.6f}, proven share {best.proven_share:.4f}",
            seconds,
            target,
            met,
        )


def startup(scratch):
    seconds = np.median([command("--help").seconds for _ in range(9)])
    yield row("`--help`", "", seconds, "0.5 s", seconds <= 0.5)
    if TRACES:
        plan = [
            "plan",
            TRACES / "infocom06.txt",
            *(f"--{name}={value}" for name, value in INFOCOM.items()),
        ]
        run = command(*plan, "--strategy=local-search", "--out", scratch / "plan.json")
        met = run.seconds <= 3 and run.gigabytes <= 0.5
        yield row(
            "whole command: infocom06, `local-search`",
            f"{run.gigabytes:.2f} GB",
            run.seconds,
            "3 s, 0.5 GB",
            met,
        )
    d.write_trace(d.synthetic_trace(), scratch / "trace.csv")
    for strategy in ("local-search", "best"):
        plan, cache = (
            ["plan", scratch / "trace.csv", "--strategy", strategy],
            str(scratch / strategy),
        )
        cold, warm = (command(*plan, NUMBA_CACHE_DIR=cache).seconds for _ in range(2))
        yield row(
            f"compiling for `{strategy}`, first use only",
            "",
            cold - warm,
            "30 s",
            cold - warm <= 30,
        )


def city(scratch):
    def reach_cost(problem, cost):
        instance = Instance.of(problem)
        played = Rounds(instance, instance.empty(), 0)
        for _ in range(100):
            played.play(Terms(1, 1, np.inf, 0))
            if instance.cost(played.placement) <= cost:
                return played.placement, instance
        raise RuntimeError("the search never reached the greedy's cost")

    whole = {}
    for devices in (10_000, 100_000):
        problem = inputs.city(devices)
        placement, greedy = timed(lambda problem=problem: lazy_greedy(problem))
        cost = cost_of(problem, placement)
        yield row(f"{devices:,} devices: lazy greedy", f"{cost:.6f}", greedy)
        if devices == 10_000:
            (found, instance), seconds = timed(
                lambda problem=problem, cost=cost: reach_cost(problem, cost), 3
            )
            result = f"{instance.cost(found):.6f}, {greedy / seconds:.0f}× sooner"
            yield row(
                f"{devices:,} devices: the search, until it is as cheap",
                result,
                seconds,
                "50×",
                greedy / seconds >= 50,
            )
        pl.DataFrame(inputs.city_rates(devices)).write_csv(scratch / "rates.csv")
        whole[devices] = run = command(
            "plan", "--rates", scratch / "rates.csv", "--files=100000", "--json"
        )
        plan = json.loads(run.out)
        ours, share = (
            plan["cost"]["relative"],
            (1 - plan["cost"]["relative"]) / (1 - plan["bound"]["relative"]),
        )
        result = f"{ours:.6f}, proven share {share:.3f}, {run.gigabytes:.2f} GB"
        yield row(
            f"{devices:,} devices: whole command",
            result,
            run.seconds,
            "no dearer, 2 GB",
            ours <= cost and run.gigabytes <= 2,
        )
    for name, ratio, most in (
        ("the greedy", run.seconds / greedy, 0.2),
        ("10,000 devices", run.seconds / whole[10_000].seconds, 15),
    ):
        yield row(
            f"100,000 devices: whole command, against {name}",
            f"{ratio:.3g}× the time",
            None,
            f"{most}×",
            ratio <= most,
        )


def market(_):
    plain, varied = inputs.city(10_000), inputs.city(10_000, varied=True)
    base, (result, seconds) = timed(lambda: d.solve(plain))[1], timed(lambda: d.solve(varied))
    outcome = f"proven share {result.proven_share:.3f}, {seconds / base:.2f}× the plain time"
    yield row(
        "10,000 devices with tastes and unequal sizes", outcome, seconds, "5×", seconds <= 5 * base
    )
    offers = inputs.offers_to(inputs.random_users(10_000, 0), 0)
    seconds = timed(lambda: d.learn(offers))[1]
    yield row("`learn`, 10,000 users with 16 offers each", "", seconds, "30 s", seconds <= 30)


def tenfold(name, prepare, size, most, repeats=3):
    small, large = (timed(prepare(count), repeats)[1] for count in (size, 10 * size))
    return row(
        f"{name}, against a tenth",
        f"{large / small:.1f}× the time",
        large,
        f"{most}×",
        large <= most * small,
    )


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


def reading(scratch):
    def contacts(rows):
        rng = np.random.default_rng(0)
        a, start = rng.integers(0, 10_000, rows), rng.integers(0, 30 * 86400, rows)
        b, end = (a + rng.integers(1, 50, rows)) % 10_000, start + rng.integers(0, 600, rows)
        pl.DataFrame({"a": a, "b": b, "start": start, "end": end}).write_csv(path)
        return lambda: d.read_trace(path)

    def fixes(count):
        steps = np.random.default_rng(0).normal(0, 10, (count // 500, 500, 2))
        x, y = (
            (np.cumsum(steps, axis=0) + np.random.default_rng(1).uniform(0, 3000, (500, 2)))
            .reshape(-1, 2)
            .T
        )
        time, device = np.divmod(np.arange(count), 500)
        pl.DataFrame({"id": device, "time": 10 * time, "x": x % 3000, "y": y % 3000}).write_csv(
            path
        )
        return lambda: d.contacts_from(path, range=50)

    path = scratch / "rows.csv"
    yield tenfold("2 million position fixes", fixes, 200_000, 13)
    yield tenfold("10 million contact rows, in no order", contacts, 1_000_000, 13)
    ours = timed(lambda: d.read_trace(path), 3)[1]
    peer = timed(lambda: pl.read_csv(path).sort("a", "b", "start"), 3)[1]
    memory = python("-c", f"import d2dcache; d2dcache.read_trace({str(path)!r})").gigabytes
    yield row("`polars.read_csv` and one sort by pair and start", "", peer)
    yield row(
        "`read_trace` on the same file",
        f"{ours / peer:.2f}× the time, {memory:.2f} GB",
        ours,
        "3×, 2 GB",
        ours <= 3 * peer and memory <= 2,
    )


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
    if TRACES:
        run = command("reproduce", TRACES / "infocom06.txt", "--out", scratch / "paper")
        write_block("paper.md", "claims", f"```text\n{run.out}```")
        yield row("`reproduce`", "", run.seconds, "300 s", run.seconds <= 300)


def cells(scratch):
    runs = {}
    for count in (10, 100):
        devices = np.arange(10_000 * count)
        pl.DataFrame(inputs.city_rates(len(devices), cell=10_000)).write_csv(scratch / "rates.csv")
        pl.DataFrame({"device": devices + 1, "cell": devices // 10_000}).write_csv(
            scratch / "cells.csv"
        )
        tables = ["--rates", scratch / "rates.csv", "--devices", scratch / "cells.csv"]
        runs[count] = run = command(
            "plan", *tables, "--files=100000", "--out", scratch / "plan.json"
        )
        yield row(
            f"{len(devices):,} devices in {count} cells",
            f"{run.gigabytes:.2f} GB",
            run.seconds,
            "4 GB",
            run.gigabytes <= 4,
        )
    ratio = runs[100].seconds / runs[10].seconds
    yield row("100 cells, against 10", f"{ratio:.1f}× the time", None, "12×", ratio <= 12)


GROUPS = {
    f.__name__: f for f in (optimum, bounds, startup, city, market, replay, reading, studies, cells)
}


def main(chosen):
    warnings.simplefilter("ignore", d.DataWarning)
    for strategy in ("best", "local-search"):  # Nothing below is to include compilation.
        d.plan(d.synthetic_trace(40, 1), strategy=strategy, effort=0.2)
    d.plan(users=3)
    for name in chosen or GROUPS:
        with tempfile.TemporaryDirectory() as scratch:
            rows = []
            for measured in GROUPS[name](Path(scratch)):
                print(name, *measured, sep=" | ", flush=True)
                rows.append([name, *measured])
        lines = read_block("performance.md", "table").splitlines()
        kept = [line[2:-2].split(" | ") for line in lines if line.startswith("| ")][1:]
        rows = sorted(
            [r for r in kept if r[0] != name] + rows, key=lambda r: list(GROUPS).index(r[0])
        )
        write_block(
            "performance.md",
            "table",
            f"Measured by `make bench` on {hardware()}.\n\n{markdown([HEADER, *rows])}",
        )


if __name__ == "__main__":
    os.environ["PYTHONPATH"] = str(Path(__file__).parents[1])
    main(sys.argv[1:])

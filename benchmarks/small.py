"""Small networks: optima beside SCIP, and proofs beside the greedy and the paper's search."""

import json

import numpy as np

import d2dcache as d
from benchmarks.greedy import lazy_greedy
from benchmarks.tools import CASES, TRACES, command, python, release_row, released, row, timed

INFOCOM = {"only": "21-98", "train": "52043..84443", "estimator": "poisson"}
SCIP_SECONDS = 60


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
    for name in ("paper-10", "paper-15", "paper-20"):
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
    yield from first_answers(scratch)


def first_answers(scratch):
    """The demo and the README's `roll`, each with an empty cache and then with a full one."""
    trace, log = scratch / "days.csv", scratch / "log.csv"
    command("generate", "trace", "--devices=30", "--days=2", "--out", trace)
    command("generate", "requests", "--devices=30", "--days=2", "--repeats=0.1", "--out", log)
    demo = ["demo", "--report", scratch / "demo.html"]
    prices = ["--deadline=1h", "--fill-price=1", "--upload-price=0.1", "--wait-price=0.02"]
    roll = ["roll", trace, "--requests", log, *prices]
    for arguments in (demo, roll):
        name = f"`{arguments[0]}`"
        turns = []
        for turn in range(3):
            ours, theirs = (str(scratch / f"{whose}-{arguments[0]}-{turn}") for whose in "ab")
            runs = [command(*arguments, NUMBA_CACHE_DIR=ours) for _ in ("cold", "warm")]
            runs.append(released(*arguments, NUMBA_CACHE_DIR=theirs))
            turns.append([run.seconds for run in runs])
        cold, warm, before = np.median(turns, axis=0)
        yield row(f"{name}, first use", "", cold)
        yield row(f"{name}, once compiled", "", warm)
        yield release_row(f"{name}, first use", cold, before, most=1)

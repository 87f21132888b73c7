"""All that a program can rely on: names, arguments, flags, JSON fields and seeded results.

To pin a release, run this from its checkout:

    python -m tests.release.surface > tests/data/release/COMMIT.json
"""

import contextlib
import dataclasses
import inspect
import io
import json
import shlex
import shutil
import tempfile
from pathlib import Path

import typer

import d2dcache as d
from d2dcache.cli.app import app, run
from tests.support import DATA

OFFERS = "device,unit_payment,shared\nu,0.2,700MB\nu,0.35,1200MB\nu,0.6,1500MB\nu,1,1680MB\n"
NUMBERED = "device,file,time\n" + "".join(
    f"{k % 14 + 1},{k % 9 + 1},{33 * 3600 + 100 * k}\n" for k in range(300)
)
QUICK = "--files 40 --effort 0.02"
DAY_ONE = "trace.csv --train 9h..18h --deadline 30min"
LOGGED = "--requests log.csv --deadline 1h --file-size 20MB --effort 0.02"
PRICES = "--fill-price 1 --upload-price 0.1"
COMMANDS = {
    "inspect": "inspect trace.csv",
    "learn": "learn offers.csv",
    "plan": f"plan {DAY_ONE} {QUICK} --out plan.json",
    "paper": f"plan {DAY_ONE} {QUICK} --strategy local-search --estimator poisson --out paper.json",
    "random": f"plan {DAY_ONE} {QUICK} --strategy random --seed 3",
    "exact": "plan --users 6 --files 30 --strategy exact --cost-exponent 2 --budget 0.04",
    "replan": f"plan {DAY_ONE} {QUICK} --previous paper.json --fill-price 0.2 --zipf 1.2",
    "replay": "replay paper.json trace.csv --test 33h..42h",
    "slow replay": "replay paper.json trace.csv --test 33h..42h --link-rate 2MB/s",
    "compare": f"compare trace.csv --daily 9-18 --deadline 30min {QUICK}",
    "budget": "budget --users 5 --files 20 --points 3",
    "roll": f"roll trace.csv --daily 9-18 --deadline 30min --fill-price 0.5 {QUICK}",
    "sweep": "sweep --users 5 --files 20 --vary zipf=0.4,0.8 --jobs 1 --out study",
    "inspect log": "inspect trace.csv --requests log.csv",
    "plan log": f"plan trace.csv --train 0..3d {LOGGED} --fill-price 0.1",
    "popular log": f"plan trace.csv --train 0..3d {LOGGED} --strategy popular --out popular.json",
    "replay log": "replay paper.json trace.csv --test 33h..42h --requests numbered.csv",
    "segments": f"plan {DAY_ONE} {QUICK} --segments 4 --upload-price 0.1",
    "helpers": f"plan {DAY_ONE} {QUICK} --helpers 1-2 --link-rate 5MB/s --link-setup 2s",
    "rivals": f"compare {DAY_ONE} {QUICK} --also greedy --also probabilistic",
    "policy": f"roll trace.csv --test 2d..4d {LOGGED} {PRICES} --also policy.py:Neighbourly",
}


def parameters(function):
    """Each parameter's name, kind and default."""
    return [
        [name, parameter.kind.name, repr(parameter.default)]
        for name, parameter in inspect.signature(function).parameters.items()
    ]


def members(kind):
    """The public attributes and methods of a class, with the methods' parameters."""
    found = {name: None for name in dir(kind) if not name.startswith("_")}
    if dataclasses.is_dataclass(kind):
        found |= {field.name: None for field in dataclasses.fields(kind)}
    for name in found:
        if inspect.isfunction(method := getattr(kind, name, None)) or inspect.ismethod(method):
            found[name] = parameters(method)
    return found


def returned_types():
    """The classes of what public functions return, by the expression that gives one."""
    trace, quick = d.synthetic_trace(8, 2), {"files": 10, "effort": 0.01}
    compared, rolled = d.compare(trace, **quick), d.roll(trace, **quick)
    with tempfile.TemporaryDirectory() as folder:
        swept = d.sweep(users=2, vary={"seed": [0]}, out=folder, jobs=1, **quick)
    values = {
        "compare()": compared,
        "compare().entries[]": compared.entries["best"],
        "plan().cost": compared.result.cost,
        "plan().served": compared.result.served,
        "plan().bound": compared.result.bound,
        "plan().forecast": compared.result.forecast,
        "roll()": rolled,
        "roll().periods[]": rolled.periods[0],
        "roll().periods[].accounts[]": rolled.periods[0].accounts["roll"],
        "roll().periods[].accounts[].arrivals": rolled.periods[0].accounts["roll"].arrivals,
        "roll().uploads[]": rolled.uploads["roll"],
        "replay()": d.replay(compared.result.plan, trace),
        "inspect()": d.inspect(trace),
        "budget_curve()": d.budget_curve(users=2, points=2, **quick),
        "sweep()": swept,
        "learn()": d.learn({"device": ["u"], "unit_payment": [1], "shared": ["1GB"]}),
        "read_requests()": d.read_requests({"file": ["f"]}),
    }
    return {name: type(value) for name, value in values.items()}


def names():
    public = {name: getattr(d, name) for name in d.__all__ if name != "__version__"}
    classes = {name: kind for name, kind in public.items() if inspect.isclass(kind)}
    signed = {name: it for name, it in public.items() if name not in ("InputError", "DataWarning")}
    return {
        "parameters": {name: parameters(it) for name, it in signed.items()},
        "members": {name: members(kind) for name, kind in (classes | returned_types()).items()},
        "settings": dict(d.load(users=1).settings),
    }


def flags():
    commands = typer.main.get_command(app).commands
    return {
        name: sorted(flag for parameter in command.params for flag in parameter.opts)
        for name, command in commands.items()
    }


def documents():
    """What each of COMMANDS prints with --json."""
    printed = {}
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        d.write_trace(d.synthetic_trace(14, 4), "trace.csv")
        Path("offers.csv").write_text(OFFERS)
        Path("numbered.csv").write_text(NUMBERED)
        shutil.copy(DATA / "release" / "policy.py", folder)
        assert run(["generate", "requests", "--devices=14", "--out=log.csv"]) == 0
        for name, command in COMMANDS.items():
            with contextlib.redirect_stdout(io.StringIO()) as out:
                assert run([*shlex.split(command), "--json"]) == 0
            printed[name] = json.loads(out.getvalue())
    return printed


if __name__ == "__main__":
    parts = {**names(), "flags": flags(), "documents": documents()}
    lines = [
        f'"{part}": {{\n'
        + ",\n".join(f" {json.dumps(key)}: {json.dumps(value)}" for key, value in found.items())
        + "\n}"
        for part, found in parts.items()
    ]
    print("{\n" + ",\n".join(lines) + "\n}")

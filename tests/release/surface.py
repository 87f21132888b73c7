"""All that a program can rely on: names, arguments, flags, JSON fields and seeded results.

To pin a release, extend this to what the release added, and run it against a checkout of that:

    PYTHONPATH=CHECKOUT/src python -m tests.release.surface > tests/data/release/COMMIT.json

It must run against that release as well as today's code, so it imports no other test module.
"""

import contextlib
import csv
import dataclasses
import functools
import inspect
import io
import json
import runpy
import shlex
import shutil
import tempfile
import tomllib
from pathlib import Path

import typer

import d2dcache as d
from d2dcache.cli.app import app, run

PINS = Path(__file__).parents[1] / "data" / "release"
PROGRAMS = PINS / "4f2e3ef"

OFFERS = "device,unit_payment,shared\nu,0.2,700MB\nu,0.35,1200MB\nu,0.6,1500MB\nu,1,1680MB\n"
NUMBERED = "device,file,time\n" + "".join(
    f"{k % 14 + 1},{k % 9 + 1},{33 * 3600 + 100 * k}\n" for k in range(300)
)
CATALOG = "file,size,deadline\n1,100MB,0\n2,200MB,10min\n3,200MB,1h\n4,300MB,\n"
QUICK = "--files 40 --effort 0.02"
DAY_ONE = "trace.csv --train 9h..18h --deadline 30min"
LOGGED = "--requests log.csv --deadline 1h --file-size 20MB --effort 0.02"
PRICES = "--fill-price 1 --upload-price 0.1"
NEWS = "team.csv --requests news.csv --deadline 1h --file-size 20MB --effort 0.02"
# Releases up to 4f2e3ef knew devices before their first contact, and dropped the requests after the
# last one. Listed devices and whole days keep those corrections out of the pinned results.
EVERYONE, WHOLE_DAYS = "--devices everyone.csv", "--test 1d..3d"
LIVE = f"{NEWS} {WHOLE_DAYS} {PRICES} --wait-price 0.02"
FEW_USERS = "--users 4 --devices users.csv --files 12 --cellular-price 1 --effort 0.02"
COURIER = "--policies alone --also methods.py:Courier"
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
    "roll": f"roll trace.csv {EVERYONE} --daily 9-18 --deadline 30min --fill-price 0.5 {QUICK}",
    "sweep": "sweep --users 5 --files 20 --vary zipf=0.4,0.8 --jobs 1 --out study",
    "inspect log": "inspect trace.csv --requests log.csv",
    "plan log": f"plan trace.csv --train 0..3d {LOGGED} --fill-price 0.1",
    "popular log": f"plan trace.csv --train 0..3d {LOGGED} --strategy popular --out popular.json",
    "replay log": "replay paper.json trace.csv --test 33h..42h --requests numbered.csv",
    "segments": f"plan {DAY_ONE} {QUICK} --segments 4 --upload-price 0.1",
    "helpers": f"plan {DAY_ONE} {QUICK} --helpers 1-2 --link-rate 5MB/s --link-setup 2s",
    "rivals": f"compare {DAY_ONE} {QUICK} --also greedy --also probabilistic",
    "policy": f"roll trace.csv --test 2d..4d {LOGGED} {PRICES} --also policy.py:Neighbourly",
    "tariff": f"plan {FEW_USERS} --pricing tariff --adoption 0.75 --currency EUR",
    "fixed tariff": f"plan {FEW_USERS} --tariff 0.01 --strategy exact --out tariff.json",
    "replay tariff": "replay tariff.json trace.csv --test 33h..42h",
    "deadlines": f"plan {DAY_ONE} --catalog catalog.csv --storage 500MB --effort 0.02",
    "outlook": "plan trace.csv --train 0..3d --requests thin.csv --file-size 20MB --effort 0.02",
    "compare tariff": f"compare {DAY_ONE} {QUICK} --tariff 0.02",
    "budget tariff": f"budget {FEW_USERS} --pricing tariff --points 2",
    "learnt tariff": f"roll {LIVE} --first-tariff 0.01 --policies lru,alone",
    "own methods": f"compare {DAY_ONE} {QUICK} --helpers 1-2 --link-rate 5MB/s "
    "--also square_root.py:square_root --also methods.py:counted",
    "league": f"roll {LIVE} --policies live,lru,lfu,alone,sieve,gdsf,qlru,votes,qcr "
    "--also methods.py:hoarder --moves moves.csv --deliveries deliveries.csv",
    "courier": f"roll {LIVE} {COURIER} --upload-cap 100MB",
    "slow courier": f"roll {LIVE} {COURIER} --link-rate 1MB/s --link-setup 3s",
}
# The tables that COMMANDS write, each with its columns that hold one of a few words.
TABLES = {"moves.csv": ["action"], "deliveries.csv": ["by"], "study/results.csv": []}
LONG_LISTS = ("periods", "differences")
BULKY = ("plan log", "popular log")  # Release f690118 pins these, and "outlook" stands in for them.
# A relative cost that rests on the tuning of a built-in live policy may rise by this much.
TUNING_NOISE = 0.01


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


@functools.cache
def incentives():
    """This study takes seconds at any size, so one run gives both its types and its document."""
    return d.incentives(users=3, files=10, cellular_price=1, draws=1, effort=0.01)


def returned_types():
    """The classes of what public functions return, by the expression that gives one."""
    trace, quick = d.synthetic_trace(8, 2), {"files": 10, "effort": 0.01}
    compared, rolled = d.compare(trace, **quick), d.roll(trace, **quick)
    at_tariff = d.roll(trace, pricing="tariff", policies="alone", **quick)
    paying = incentives()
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
        "roll().bound": rolled.bound,
        "roll().differences[]": rolled.differences[0],
        "roll().d2d_gain": rolled.d2d_gain,
        "roll().tariff": at_tariff.tariff,
        "incentives().mechanisms[]": paying.mechanisms["known"],
        "incentives().mechanisms[].best_lie": paying.mechanisms["known"].best_lie,
        "incentives().adoption": paying.adoption,
        "incentives().adoption.points[]": paying.adoption.points[0],
        "replay()": d.replay(compared.result.plan, trace),
        "inspect()": d.inspect(trace),
        "budget_curve()": d.budget_curve(users=2, points=2, **quick),
        "sweep()": swept,
        "learn()": d.learn({"device": ["u"], "unit_payment": [1], "shared": ["1GB"]}),
        "read_requests()": d.read_requests({"file": ["f"]}),
    }
    assert all(value is not None for value in values.values())
    return {name: type(value) for name, value in values.items()}


def members_of_result(kind):
    """The members of a returned class. Programs cannot name a private one to call its makers."""
    found = members(kind)
    if kind.__name__ in d.__all__:
        return found
    return {name: found[name] for name in found if not inspect.ismethod(getattr(kind, name, None))}


def names():
    public = {name: getattr(d, name) for name in d.__all__ if name != "__version__"}
    classes = {name: kind for name, kind in public.items() if inspect.isclass(kind)}
    signed = {name: it for name, it in public.items() if name not in ("InputError", "DataWarning")}
    of_classes = {name: members(kind) for name, kind in classes.items()}
    of_results = {name: members_of_result(kind) for name, kind in returned_types().items()}
    return {
        "parameters": {name: parameters(it) for name, it in signed.items()},
        "members": of_classes | of_results,
        "settings": dict(d.load(users=1).settings),
    }


def flags():
    commands = typer.main.get_command(app).commands
    return {
        name: sorted(flag for parameter in command.params for flag in parameter.opts)
        for name, command in commands.items()
    }


def team_trace():
    """A trace in which every device appears on the first day, so all are known from the start."""
    return d.synthetic_trace(12, 4)


def write_inputs():
    """Write all that COMMANDS read into the current folder."""
    d.write_trace(d.synthetic_trace(14, 4), "trace.csv")
    d.write_trace(team_trace(), "team.csv")
    Path("everyone.csv").write_text(
        "device,storage\n" + "".join(f"{k},1GB\n" for k in range(1, 15))
    )
    Path("offers.csv").write_text(OFFERS)
    Path("numbered.csv").write_text(NUMBERED)
    Path("catalog.csv").write_text(CATALOG)
    for program in (PINS / "policy.py", PROGRAMS / "methods.py", PROGRAMS / "square_root.py"):
        shutil.copy(program, ".")
    output_of("generate requests --devices 14 --out log.csv")
    output_of("generate requests --devices 12 --requests-per-day 30 --repeats 0.1 --out news.csv")
    output_of("generate requests --devices 14 --requests-per-day 2 --repeats 0.3 --out thin.csv")
    output_of("generate devices --devices 4 --out users.csv")


def output_of(command):
    with contextlib.redirect_stdout(io.StringIO()) as out:
        assert run(shlex.split(command)) == 0, command
    return out.getvalue()


def layout(path, worded):
    """A table's columns in order, and the words that occur in each of the `worded` ones."""
    with Path(path).open(newline="") as stream:
        rows = list(csv.DictReader(stream))
    words = {column: sorted({row[column] for row in rows}) for column in worded}
    return {"columns": list(rows[0]), "words": words}


def outputs():
    """What each of COMMANDS prints with --json, and the layout of the tables that they write."""
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        write_inputs()
        printed = {name: output_of(f"{command} --json") for name, command in COMMANDS.items()}
        tables = {path: layout(path, worded) for path, worded in TABLES.items()}
    printed["incentives"] = json.dumps(incentives().to_dict())
    documents = {name: json.loads(text) for name, text in printed.items()}
    return {"documents": documents, "tables": tables}


def environment():
    """The interface of `make_env`, and a seeded episode in which an agent keeps its downloads."""
    log = d.synthetic_requests(12, 4, requests_per_day=30, repeats=0.1)
    # Storage is so scarce and cheap that tuning has no reason to leave any unbought.
    storage = {"file_size": "20MB", "storage": "110MB", "storage_value": 1e-6}
    prices = {"upload_price": 0.1, "wait_price": 0.02}
    env = d.make_env(team_trace(), requests=log, train="0..3d", deadline="1h", **storage, **prices)
    return {"interface": interface(env), "episode": episode(env)}


def interface(env):
    return {
        "actions": list(d.Agent.ACTIONS),
        "features": list(d.Agent.FEATURES),
        "action_space": repr(env.action_space),
        "observation_space": repr(env.observation_space),
        "mask_shape": list(env.reset()[1]["action_mask"].shape),
        "periods": env.periods,
    }


def episode(env):
    act = runpy.run_path(PROGRAMS / "methods.py")["hoard"]
    observation, info = env.reset(seed=1)
    infos, rewards, is_over = [info], [], False
    while not is_over:
        action = act(observation, env.action_masks())
        observation, reward, is_over, _, info = env.step(action)
        rewards.append(reward)
        infos.append(info)
    keys = {"reset": sorted(infos[0]), "step": sorted(infos[1]), "last step": sorted(infos[-1])}
    return {
        "steps": len(rewards),
        "saved": sum(rewards),
        "relative": info["relative"],
        "info": keys,
    }


def scenario_files():
    """What each of the frozen scenario files sets, once it is opened with its tables."""
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        shutil.copytree(PROGRAMS, ".", dirs_exist_ok=True)
        output_of("generate trace --devices 4 --out trace.csv")
        output_of("generate requests --devices 4 --out news.csv")
        output_of("generate requests --devices 4 --out lectures.csv")
        output_of("generate rates --devices 4 --out rates.csv")
        found = {name: settings_in(name) for name in ("campus.toml", "venue.toml", "scenario.toml")}

        runpy.run_path("campus_logs.py")
        output_of("contacts wifi.csv --out trace.csv")
        return found | {"tutorial.toml": settings_in("tutorial.toml")}


def settings_in(path):
    settings = d.load(path).settings
    given = {name: getattr(settings, name) for name in tomllib.loads(Path(path).read_text())}
    return json.loads(json.dumps(given, default=str))


def abridged(document):
    """A document with one item of each long list, which is enough to show its fields."""
    return document | {name: document[name][:1] for name in LONG_LISTS if name in document}


def pin():
    parts = {**names(), "flags": flags(), **outputs(), **environment()}
    printed = parts["documents"]
    parts["documents"] = {name: abridged(printed[name]) for name in printed if name not in BULKY}
    return {"release": {"version": d.__version__}, **parts, "scenario files": scenario_files()}


if __name__ == "__main__":
    lines = [
        f'"{part}": {{\n'
        + ",\n".join(f" {json.dumps(key)}: {json.dumps(value)}" for key, value in found.items())
        + "\n}"
        for part, found in pin().items()
    ]
    print("{\n" + ",\n".join(lines) + "\n}")

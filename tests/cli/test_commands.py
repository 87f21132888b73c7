import json
import subprocess
import sys

import polars as pl
import pytest

import d2dcache as d
from benchmarks.inputs import offers_to
from d2dcache.cli.app import app
from tests.support import OPTIMA, case, write

QUICK = ("--effort", "0.02", "--files", "50")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch, cli):
    monkeypatch.chdir(tmp_path)
    assert cli("generate", "--devices", 16, "--days", 3, "--out", "trace.csv").status == 0
    return tmp_path


def test_plan_then_replay(cli, folder):
    ran = cli("plan", "trace.csv", "--train", "9h..18h", "--out", "plan.json", "--json", *QUICK)
    plan = ran.json
    assert "Read trace.csv as intervals" in ran.err
    assert plan == json.loads((folder / "plan.json").read_text())
    assert plan["devices"][0].keys() == {"id", "files", "unit_payment", "payment"}
    assert plan["bound"]["relative"] <= plan["cost"]["relative"]
    assert plan["forecast"]["low"] <= plan["forecast"]["relative"] <= plan["forecast"]["high"]

    replayed = cli("replay", "plan.json", "trace.csv", "--test", "33h..42h", "--json").json
    expected = d.replay(d.load_plan("plan.json").plan, d.read_trace("trace.csv"), "33h..42h")
    assert replayed == expected.to_dict()
    slow = cli(
        "replay", "plan.json", "trace.csv", "--test=33h..42h", "--link-rate=1MB/s", "--json"
    ).json
    assert slow["served"]["d2d"] < replayed["served"]["d2d"]


def test_a_flag_wins_over_the_scenario(cli):
    assert cli("plan", case("paper-5"), "--json").json["cost"]["relative"] == pytest.approx(
        OPTIMA["paper-5"]
    )
    plan = cli("plan", case("paper-5"), "--storage", "500MB", "--json").json
    assert {len(device["files"]) for device in plan["devices"]} == {2}


def test_inspect_and_convert(cli, folder):
    write(folder / "one.txt", cli("contacts", "trace.csv", "--to", "one").out)
    seen = cli("inspect", "one.txt", "--json").json
    trace = d.synthetic_trace(16, 3)
    assert (seen["devices"], seen["contacts"], seen["start"], seen["end"]) == (
        16,
        len(trace),
        *trace.span,
    )


def test_generated_rates_are_those_of_users(cli):
    cli("generate", "rates", "--devices", 5, "--seed", 2, "--out", "rates.csv")
    read, drawn = (
        cli("plan", source, "--seed=2", "--json").json
        for source in ("--rates=rates.csv", "--users=5")
    )
    assert read["devices"] == drawn["devices"]


def test_learn_plan_and_answer(cli):
    truth = d.make_problem(case("paper-5")).market.devices
    pl.DataFrame(offers_to(truth, 0)).write_csv("offers.csv")
    learnt = cli(
        "learn", "offers.csv", "--out", "devices.csv", "--confidence", 0.999, "--json"
    ).json
    assert learnt["devices"][0]["storage_bytes"] == pytest.approx(1e9, rel=0.05)
    plan = cli(
        "plan", case("paper-5"), "--devices", "devices.csv", "--out", "plan.json", "--json"
    ).json
    pl.DataFrame(
        {
            "device": truth.ids,
            "storage": truth.storage,
            "storage_value": truth.storage_value,
            "caching_cost": 0,
        }
    ).write_csv("true.csv")
    real = cli("replay", "plan.json", case("paper-5"), "--truth", "true.csv", "--json").json
    assert real["cost"]["service"] == pytest.approx(plan["cost"]["service"])
    assert real["cost"]["payments"] > plan["cost"]["payments"]


def test_previous_and_out_may_be_one_file(cli, folder):
    arguments = "plan", case("paper-5"), "--fill-price=0.1", "--out=plan.json"
    assert cli(*arguments, "--json").json["cost"]["fill"] == pytest.approx(0.4)
    assert "none: the previous plan stands" in cli(*arguments, "--previous=plan.json").out
    before = (folder / "plan.json").read_bytes()
    assert cli(*arguments, "--previous=plan.json", "--budget=-1").status == 2
    assert (folder / "plan.json").read_bytes() == before


@pytest.mark.parametrize("command", ["plan", "compare", "roll"])
def test_reports(cli, folder, command):
    assert cli(command, "trace.csv", "--report", "r.html", "--json", *QUICK).json
    page = (folder / "r.html").read_text()
    assert page.count("<svg") == (7 if command == "roll" else 6)
    assert d.load("trace.csv").checksums["trace"] in page


def test_budget_curve(cli, folder):
    points = cli(
        "budget", case("paper-5"), "--points=3", "--charts=.", "--chart-format=svg", "--json"
    ).json["points"]
    assert points[0]["cost"]["relative"] == 1 > points[1]["cost"]["relative"]
    assert "budget (per day)" in (folder / "budget.svg").read_text()


def test_demo(cli, folder):
    ran = cli("demo")
    assert "synthetic" in ran.out
    assert ran.out.splitlines()[-1].strip().startswith("d2dcache compare YOUR_TRACE")
    assert "synthetic" in (folder / "d2dcache-demo.html").read_text()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("plan trace.cvs", "no such file. Did you mean 'trace.csv'?"),
        ("plan empty", "empty is empty"),
        ("plan .", "would overwrite out"),
        ("plan", "Give a trace"),
        (
            "plan trace.csv --train 20h..30h",
            "The window 20h..30h has no contacts. The trace spans 3",
        ),
        ("plan trace.csv --files 1000000000000", "10000000"),
        ("plan trace.csv --zipf many", "'many'"),
        ("plan trace.csv --only 900-999", "matches no device"),
        ("plan trace.csv --previous trace.csv", "not a plan"),
        ("plan trace.csv --report nowhere/r.html", "does not exist"),
        ("plan trace.csv --dedline 5", "deadline"),
        ("contacts \x1b[2J", "\\x1b[2J: no such file"),
        ("generate --devices 1000000000000", "10,000,000"),
        ("sweep trace.csv --vary zip=1", "Did you mean 'zipf'?"),
    ],
)
def test_bad_input_gives_status_2_and_touches_nothing(cli, folder, arguments, message):
    write(folder / "empty", "")
    write(folder / "out", "earlier")
    ran = cli(*arguments.split(), "--out", "out")
    assert (ran.status, ran.out) == (2, "")
    assert message in ran.err
    assert (folder / "out").read_text() == "earlier"


@pytest.mark.parametrize("command", [entry.callback.__name__ for entry in app.registered_commands])
def test_every_command_has_an_example(cli, command):
    assert f"Example: d2dcache {command}" in cli(command, "--help").out


def test_help_loads_no_array_library():
    code = "import sys, d2dcache.cli.app; print({'numpy', 'polars', 'numba'} & sys.modules.keys())"
    assert (
        subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout
        == "set()\n"
    )


def test_version(cli):
    assert cli("--version").out == f"d2dcache {d.__version__}\n"


def test_no_output_overwrites_an_input_or_another_output(cli, folder):
    before = (folder / "trace.csv").read_bytes()
    for outputs in (["--out", "./trace.csv"], ["--out", "same", "--report", "same"]):
        ran = cli("plan", "trace.csv", *outputs)
        assert (ran.status, "would overwrite" in ran.err) == (2, True)
    assert (folder / "trace.csv").read_bytes() == before


@pytest.mark.parametrize(
    ("arguments", "told"),
    [
        ("replay p.json trace.csv --test 2d..3d", "made with --daily 9-18"),
        ("replay p.json trace.csv --daily 9-18", "overlaps the plan's training"),
        ("replay p.json trace.csv --daily 9-18 --test 2d..30d", "lies outside the trace"),
        ("plan trace.csv --previous p.json --fill-price 1 --effort 0.01", "forecast is optimistic"),
        ("plan --users 3 --train 1..2", "no effect: train"),
    ],
)
def test_what_would_mislead_is_said_once(cli, arguments, told):
    cli("plan", "trace.csv", "--train=0..2d", "--daily=9-18", "--strategy=popular", "--out=p.json")
    ran = cli(*arguments.split())
    assert (ran.status, " ".join((ran.out + ran.err).split()).count(told)) == (0, 1)

import json

import numpy as np
import pytest

import d2dcache as d
from tests.support import write

TRACE = d.synthetic_trace(16, 3)
QUICK = {"files": 30, "effort": 0.02, "deadline": "30min", "train": "9h..18h"}
FLAGS = [f"--{name}={value}" for name, value in QUICK.items()]
MINE = """
import numpy as np

def top_four(problem, seed):
    print("this must not spoil the JSON")
    holds = np.zeros(problem.market.shape)
    holds[:, :4] = 1
    return holds

def nobody(trace, window, deadline):
    return np.eye(len(trace.ids))

def broken(problem, seed):
    return 1 / 0
"""


def top_four(problem, seed):
    market = problem.market
    return d.Plan.from_files(market, dict.fromkeys(market.devices.ids, market.catalog.names[:4]))


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write(tmp_path / "mine.py", MINE)
    d.write_trace(TRACE, "trace.csv")
    return tmp_path


def test_the_top_four_equal_popular_from_a_file_and_from_python(cli, folder):
    ran = cli(
        "compare", "trace.csv", *FLAGS, "--also=mine.py:top_four", "--report=r.html", "--json"
    )
    rows = {row["strategy"]: row for row in ran.json["strategies"]}
    entry = d.compare(TRACE, also=top_four, **QUICK).entries["top_four"]
    assert rows["top_four"]["replayed"] == entry.replayed == rows["popular"]["replayed"]
    assert entry.above_bound == pytest.approx(entry.promised - ran.json["bound"]["relative"])
    assert '<td class="">top_four</td>' in (folder / "r.html").read_text()


def test_on_infocom_too(public_traces):
    settings = {"only": "21-98", "train": "52043..84443", "effort": 0.02}
    done = d.compare(
        public_traces / "infocom06.txt", also=[top_four, "mine.py:top_four"], **settings
    )
    costs = [done.entries[name].replayed for name in ("top_four", "top_four (2)", "popular")]
    assert costs == pytest.approx([0.8266] * 3, abs=5e-5)


def test_a_plan_by_a_users_strategy_has_prices_a_forecast_and_our_bound(cli):
    mine = cli(
        "plan", "trace.csv", *FLAGS, "--strategy=mine.py:top_four", "--out=p.json", "--json"
    ).json
    ours = d.plan(TRACE, **QUICK)
    assert (mine["strategy"], mine["bound"]["relative"]) == ("top_four", ours.bound.relative)
    assert mine["forecast"]["relative"] == pytest.approx(mine["cost"]["relative"])
    assert mine["devices"][0]["unit_payment"] == pytest.approx(0.016286, rel=1e-4)
    assert mine["provenance"]["settings"]["strategy"] == "mine.py:top_four"
    assert 0 < d.load_plan("p.json").proven_share < ours.proven_share


def test_a_users_estimator_is_planned_on():
    alone = d.plan(TRACE, estimator="mine.py:nobody", **QUICK)
    assert alone.plan.files == d.plan(TRACE, strategy="popular", **QUICK).plan.files
    entries = d.compare(TRACE, also="mine.py:nobody", **QUICK).entries
    assert entries["nobody"].replayed == entries["popular"].replayed


def test_an_estimator_is_never_shown_the_time_that_it_is_judged_on():
    def spy(trace, window, deadline):
        shown.append((window, trace))
        return np.eye(len(trace.ids))

    shown = []
    d.plan(TRACE, estimator=spy, **QUICK)
    assert len(shown) == 3
    for window, trace in shown[:2]:
        judged = (9 * 3600, 12 * 3600) if window.start > 9 * 3600 else (15 * 3600, 18 * 3600)
        assert not d.Window([judged]).overlaps(trace.start + 1, trace.end - 1).any()


def test_both_run_in_roll():
    settings = QUICK | {"train": None, "daily": "9-18"}
    totals = d.roll(TRACE, strategy=top_four, also=["greedy", "mine.py:nobody"], **settings).totals
    assert totals["roll"] == totals["popular"] == totals["nobody"]
    assert totals["greedy"]["total"] <= totals["popular"]["total"]


@pytest.mark.parametrize(
    ("answer", "cause"),
    [
        (lambda shape: np.ones((2, 2)), r"returned the shape \(2, 2\).*\(16, 30\)"),
        (lambda shape: None, "returned NoneType"),
        (lambda shape: np.ones(shape), "Device '1' cannot share 6 GB"),
        (lambda shape: np.full(shape, 0.01), "only 0 and 1"),
        (lambda shape: np.eye(*shape), "over the budget of 0.001"),
        (lambda shape: {}["key"], r"failed: KeyError: 'key' \(test_own_methods.py, line \d+\)"),
    ],
)
def test_a_bad_strategy_is_named_with_the_cause(answer, cause):
    def faulty(problem, seed):
        return answer(problem.market.shape)

    with pytest.raises(d.InputError, match=f"The strategy 'faulty' .*{cause}"):
        d.plan(TRACE, strategy=faulty, budget=0.001, **QUICK)


@pytest.mark.parametrize("answer", [np.eye(3), 2 * np.ones((16, 16)), "near"])
def test_a_bad_estimator_is_named_and_loses_no_row(answer):
    def faulty(trace, window, deadline):
        return answer

    with pytest.warns(d.DataWarning, match=r"estimator 'faulty' returned .*\(16, 16\)"):
        assert len(d.compare(TRACE, estimator=faulty, **QUICK).entries) == 6


def test_a_failure_in_compare_loses_no_other_row(cli):
    ran = cli(
        "compare",
        "trace.csv",
        *FLAGS,
        "--also=mine.py:broken,greedy",
        "--also=probabilistic",
        "--json",
    )
    assert {"best", "greedy", "probabilistic", "popular"} <= {
        r["strategy"] for r in ran.json["strategies"]
    }
    assert "'broken' failed: ZeroDivisionError: division by zero (mine.py, line 14)" in ran.err
    assert [failure["strategy"] for failure in ran.json["failures"]] == ["broken"]


def test_a_strategy_cannot_spoil_the_problem_for_others():
    def vandal(problem, seed):
        problem.reach.matrix.data[:] = 1
        return np.zeros(problem.market.shape)

    plain, beside = (d.compare(users=5, files=9, also=also).entries for also in (None, vandal))
    assert plain["random"] == beside["random"]


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ("lost.py:f", "Cannot read lost.py"),
        ("mine.py:top_for", "Did you mean 'top_four'"),
        ("mine.py", "FILE.py:NAME"),
        ("bad.py:f", "bad.py failed to run: SyntaxError"),
    ],
)
def test_code_that_cannot_be_loaded(cli, folder, given, cause):
    write(folder / "bad.py", "def f(:")
    ran = cli("plan", "--users=3", "--strategy", given)
    assert (ran.status, cause in ran.err) == (2, True)


def test_no_stored_file_loads_code(cli, folder):
    write(folder / "trap.py", "open('sprung', 'w').close()\ndef f(problem, seed): ...")
    write(folder / "s.toml", 'users = 3\nstrategy = "trap.py:f"')
    ran = cli("plan", "s.toml")
    assert (ran.status, "never loads code" in ran.err) == (2, True)

    plan = d.plan_document(d.plan(TRACE, **QUICK)) | {"strategy": "trap.py:f"}
    plan["provenance"]["settings"] |= {"strategy": "trap.py:f", "estimator": "trap.py:f"}
    write(folder / "p.json", json.dumps(plan))
    assert cli("replay", "p.json", "trace.csv").status == 0
    assert cli("plan", "trace.csv", *FLAGS, "--previous=p.json", "--report=r.html").status == 0
    assert not (folder / "sprung").exists()


@pytest.mark.parametrize("varied", [False, True])
def test_a_sweep_notices_changed_code(cli, folder, varied):
    how = "--vary=strategy=popular,mine.py:top_four" if varied else "--strategy=mine.py:top_four"
    command = (
        "sweep",
        "--users=4",
        "--files=9",
        "--vary=seed=0..1",
        how,
        "--jobs=1",
        "--out=s",
        "--json",
    )
    first = cli(*command).json
    assert cli(*command).json["resumed"] == len(first["results"])
    write(folder / "mine.py", MINE.replace(":4", ":2"))
    ran = cli(*command)
    assert ran.json["resumed"] == 2 * varied
    assert "mine.py:top_four has changed" in ran.err
    assert ran.json["results"][-1]["strategy"] == "top_four"
    assert ran.json["results"][-1]["relative"] > first["results"][-1]["relative"]


def test_a_sweep_notices_a_change_in_what_a_function_refers_to():
    def sweep(count):
        def first_few(problem, seed):
            return np.tile(np.arange(9) < count, (4, 1))

        return d.sweep(users=4, files=9, vary={"strategy": [first_few]}, out="s", jobs=1).resumed

    assert [sweep(2), sweep(2), sweep(3)] == [0, 1, 0]


def test_a_cluster_needs_none_of_the_users_files(folder, cluster):
    write(folder / "neighbour.py", "def count():\n    return 4\n")
    source = MINE.replace(":4", ":neighbour.count()")
    write(folder / "mine.py", "import neighbour\n" + source)
    scenario = d.load(TRACE, estimator="mine.py:nobody", **QUICK)
    vary = {
        "strategy": [
            d.load(users=1, strategy="mine.py:top_four").settings.strategy,
            top_four,
            "best",
        ]
    }
    for path in folder.glob("*.py"):
        path.unlink()
    done = d.sweep(scenario, vary=vary, out="s", scheduler=cluster.scheduler_address)
    assert done.results["strategy"].to_list() == ["top_four", "top_four (2)", "best"]
    assert done.results["relative"].to_list() == pytest.approx([done.results["relative"][2]] * 3)

"""Every study honours a utility and a service cost of the user's own, or says that it cannot."""

import json
import math
import runpy
import shutil
from pathlib import Path

import numpy as np
import pytest

import d2dcache as d
from tests.support import DATA, write

MINE = """import math
def log(w): return math.log(w)
def root(w): return math.sqrt(w)
def square(share): return 24 * share**2
def convex(w): return w * w
"""
TRACE = d.synthetic_trace(12, 3)
SMALL = {"files": 30, "effort": 0.02, "deadline": "1h", "storage_value": 0.2}
LIVE = "roll,lru,live,solo,alone"


@pytest.fixture(autouse=True)
def _in_folder_with_code(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write(tmp_path / "mine.py", MINE)
    d.write_trace(TRACE, "trace.csv")


def figures(document):
    return {key: value for key, value in document.items() if key != "provenance"}


STUDIES = {
    "plan": "plan trace.csv",
    "exact": "plan --users 4 --strategy exact",
    "segments": "plan trace.csv --segments 3",
    "tariff": "plan trace.csv --pricing tariff",
    "compare": "compare trace.csv",
    "budget": "budget --users 5 --points 3",
    "incentives": "incentives --users 3 --draws 1 --cellular-price 1",
    "roll": f"roll trace.csv --policies {LIVE}",
    "learnt tariff": "roll trace.csv --pricing tariff --first-tariff 0.3 --policies lru",
    "decide": "decide trace.csv --draws 1 --jobs 1",
    "rehearse": "pilot rehearse trace.csv",
}


@pytest.mark.parametrize("study", STUDIES)
def test_the_logarithm_gives_the_built_in_result_and_a_root_another(study, cli):
    command = f"{STUDIES[study]} --files 30 --deadline 1h --storage-value 0.2 --json".split()
    command += [] if study in ("decide", "rehearse") else ["--effort", 0.02]
    built_in = figures(cli(*command).json)
    own_log, root = (
        figures(cli(*command, "--utility", f"mine.py:{f}").json) for f in ("log", "root")
    )
    for document in (built_in, own_log, root):
        document.pop("inputs", None)  # It lists the settings that were given.
    assert own_log == built_in
    assert root != built_in


def test_roll_and_the_pilot_pay_the_price_of_the_formula(cli):
    for command in ("roll", "pilot rehearse"):
        flags = (
            "trace.csv --files 30 --storage-value 0.2 --utility mine.py:root --purchases paid.csv"
        )
        assert cli(*command.split(), *flags.split()).status == 0
        rows = np.genfromtxt("paid.csv", delimiter=",", names=True)
        bought = rows[(rows["storage"] > 0) & (rows["time"] < 2 * 86400)]  # That day is whole.
        share = bought["storage"] / 1e9
        assert len(bought)
        assert bought["payment"] == pytest.approx(0.2 * share * 0.5 / np.sqrt(1 - share), rel=1e-6)


def test_the_pilots_agent_answers_by_its_own_utility(cli, monkeypatch):
    users = []
    monkeypatch.setattr("d2dcache.pilot.agent.server.run_agent", lambda _, user: users.append(user))
    places = "--controller http://127.0.0.1:1 --origin http://127.0.0.1:1 --token-file t --cache c"
    values = "--storage 1GB --storage-value 0.2 --utility mine.py:root"
    assert cli("pilot", "agent", *places.split(), *values.split()).status == 0
    assert users[0].best_response(0.2) == pytest.approx([0.75e9])


def test_a_plan_opens_and_replays_without_its_code(cli):
    flags = "--utility mine.py:root --service-cost mine.py:square --effort 0.02 --files 30"
    made = cli("plan", "trace.csv", *flags.split(), "--out", "plan.json", "--json").json
    before = cli("replay", "plan.json", "trace.csv", "--json").json
    Path("mine.py").unlink()
    opened = d.load_plan("plan.json")
    assert json.loads(json.dumps(d.plan_document(opened))) == made
    assert made["provenance"]["settings"]["utility"] == "mine.py:root"
    assert made["format"] == 4
    assert cli("replay", "plan.json", "trace.csv", "--json").json == before
    assert before["cost"]["payments"] == pytest.approx(made["cost"]["payments"], rel=1e-12)
    assert before["cost"]["service"] == pytest.approx(24 * before["served"]["cellular"] ** 2)


def test_a_damaged_utility_is_refused():
    document = json.loads((DATA / "formats" / "plan-4.json").read_text())
    document["market"]["utility"].reverse()
    write(Path("plan.json"), json.dumps(document))
    with pytest.raises(d.InputError, match="damaged: its utility is not increasing"):
        d.load_plan("plan.json")


def test_the_sample_of_format_4_has_the_prices_of_a_root():
    plan = d.load_plan(DATA / "formats" / "plan-4.json").plan
    assert plan.unit_payment == pytest.approx(0.2 * 0.5 / np.sqrt(1 - plan.shared / 1e9))


@pytest.mark.parametrize("key", ["utility", "service_cost", "service-cost"])
def test_a_scenario_file_never_loads_code(key, cli):
    write(Path("trap.py"), "open('ran', 'w').close()\nf = abs\n")
    write(Path("scenario.toml"), f'users = 3\n{key} = "trap.py:f"\n')
    ran = cli("plan", "scenario.toml")
    assert ran.status == 2
    assert f"give --{key.replace('_', '-')} trap.py:f" in ran.err
    assert not Path("ran").exists()


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("plan --users 3 --utility mine.py:convex", "'convex' is not concave at w = "),
        ("plan --users 3 --utility sqrt", "Give one of 'log', or your own as FILE.py:NAME"),
        ("plan --users 3 --service-cost mine.py:root", "'root' is not convex at P = "),
        ("plan --users 3 --utility mine.py:root --out mine.py", "would overwrite mine.py"),
        ("roll trace.csv --service-cost mine.py:square --wifi-hours 19-8", "out --service-cost"),
        ("pilot rehearse trace.csv --service-cost mine.py:square", "not --service-cost"),
    ],
)
def test_what_cannot_be_honoured_is_refused(command, message, cli):
    ran = cli(*command.split())
    assert ran.status == 2
    assert message in " ".join(ran.err.split())


def test_a_price_beside_a_service_cost_is_said_to_be_idle():
    with pytest.warns(d.DataWarning, match="no effect: cellular_price"):
        d.load(users=3, service_cost="mine.py:square", cellular_price=2)


@pytest.mark.parametrize("cells", [None, {"device": range(1, 13), "cell": [1] * 4 + [2] * 8}])
def test_a_square_costs_as_the_exponent_2_does(cells):
    """Twelve users ask for 2.4 GB a day, so with a price of 10 that is 24 P²."""
    own = d.plan(TRACE, service_cost="mine.py:square", devices=cells, **SMALL)
    built_in = d.plan(TRACE, cost_exponent=2, devices=cells, **SMALL)
    assert own.cost.total == pytest.approx(built_in.cost.total, rel=1e-6)
    assert own.bound.relative == pytest.approx(built_in.bound.relative, abs=1e-3)


@pytest.mark.parametrize("exponent", [1, 2])
def test_roll_charges_and_bounds_a_service_cost(exponent):
    settings = SMALL | {"policies": "lru,solo,alone", "upload_price": 6, "devices": d.Devices(12)}
    del settings["storage_value"]
    own = d.roll(TRACE, service_cost=lambda share: 24 * share**exponent, **settings)
    built_in = d.roll(TRACE, cost_exponent=exponent, **settings)
    for name, totals in built_in.totals.items():
        assert own.totals[name] == pytest.approx(totals, rel=1e-7)
    assert own.bound.relative == pytest.approx(built_in.bound.relative, rel=1e-7)
    assert own.d2d_gain.saving == pytest.approx(built_in.d2d_gain.saving, rel=1e-4)


def test_the_bound_holds_where_the_expected_demand_changes():
    log = d.synthetic_requests(12, 3, requests_per_day=20, repeats=0.2)
    done = d.roll(TRACE, requests=log, service_cost="mine.py:square", policies="lru,lfu")
    assert 0 < done.bound.total <= min(totals["total"] for totals in done.totals.values())
    assert done.bound.relative == pytest.approx(done.bound.total / done.baseline)


def test_an_agents_rewards_are_in_the_service_cost():
    pytest.importorskip("gymnasium")

    def rewards(**cost):
        environment = d.make_env(TRACE, files=30, devices=d.Devices(12), **cost)
        environment.reset(seed=0)
        steps = [environment.step(0)]
        while not steps[-1][2]:
            steps.append(environment.step(0))
        return [step[1] for step in steps]

    assert rewards(service_cost="mine.py:square") == pytest.approx(
        rewards(cost_exponent=2), abs=1e-6
    )


def test_a_sweep_varies_utilities_on_a_cluster_and_knows_them_by_their_values(cluster):
    def swept(out, utilities, **where):
        vary = {"utility": utilities}
        return d.sweep(users=5, vary=vary, out=out, service_cost="mine.py:square", **SMALL, **where)

    utilities = ["log", "mine.py:root", lambda w: -1 / w]
    there = swept("there", utilities, scheduler=cluster.scheduler_address)
    assert there.results.equals(swept("here", utilities, jobs=1).results)
    assert there.results["utility"].to_list() == ["log", "root", "lambda"]
    assert there.results["payments"].n_unique() == 3
    assert swept("here", ["mine.py:root", lambda w: -2 / w], jobs=1).resumed == 1


def test_the_papers_method_is_one_method():
    windows = {"train": "9h..18h", "test": "33h..42h"}

    def same(problem, seed):
        return d.solve(problem, "local-search", seed=seed).plan

    compared = d.compare(TRACE, also=[same], **windows, **SMALL)
    row, vary = compared.entries["local-search"], {"strategy": ["local-search"]}
    swept = d.sweep(TRACE, vary=vary, out="study", jobs=1, **windows, **SMALL).results
    assert swept.select("relative", "replayed").row(0) == pytest.approx(
        (row.promised, row.replayed)
    )
    planned = d.plan(TRACE, strategy="local-search", train="9h..18h", **SMALL)
    assert planned.cost.relative == row.promised
    assert compared.entries["same"].meaning == "your strategy, our model"
    like_for_like = d.compare(TRACE, also=[same], estimator="poisson", **windows, **SMALL).entries
    assert like_for_like["same"].replayed == row.replayed

    def rolled(**estimator):
        return d.roll(TRACE, strategy="local-search", policies="roll,live", **estimator, **SMALL)

    assert rolled().totals["roll"] == rolled(estimator="poisson").totals["roll"]
    assert rolled().totals["live"] == d.roll(TRACE, policies="live", **SMALL).totals["live"]


def test_a_released_sweep_of_the_papers_method_is_kept_with_a_warning():
    def swept():
        return d.sweep(TRACE, vary={"strategy": ["local-search"]}, out="study", jobs=1, **SMALL)

    swept()
    index = Path("study/sweep.json")
    index.write_text(json.dumps(json.loads(index.read_text()) | {"version": "0.1.0"}))
    with pytest.warns(d.DataWarning, match="wrong figures with local-search on a trace"):
        assert swept().resumed == 1


def test_the_example_ends_with_a_figure_and_a_table():
    example = shutil.copy(DATA.parents[1] / "examples" / "own_model.py", ".")
    assert len(Path(example).read_text().splitlines()) < 40
    means = runpy.run_path(example)["done"].to_frame()
    assert set(means["strategy"]) == {"live", "lru", "KeepFirst"}
    assert set(means["runs"]) == {5}
    assert Path("own_model.pdf").read_bytes().startswith(b"%PDF")
    assert Path("own_model.tex").read_text().count(r"$\pm$") == 12
    assert not math.isnan(means["margin"].sum())

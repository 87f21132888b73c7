"""Coded segments and fixed helpers, through the studies and the commands."""

import json
from dataclasses import replace

import numpy as np
import pytest

import d2dcache as d
from d2dcache.mobility.estimators.controls import reshuffled
from d2dcache.model.devices import changed
from d2dcache.support.arrays import as_sparse
from tests.support import brute_force, contacts_of, plain_costs, random_problem, write

TRACE = d.synthetic_trace(24, 2)
QUICK = {"train": "9h..18h", "deadline": "1h", "effort": 0.1, "files": 60}
HELPERS = {"helpers": "1-3", "helper_storage": "2GB"}


def test_compare_shows_whole_files_and_the_greedy_beside_segments(tmp_path):
    done = d.compare(TRACE, test="33h..42h", segments=4, **QUICK)
    costs = {name: entry.replayed for name, entry in done.entries.items()}
    assert costs["best"] < costs["whole-files"] < costs["popular"]
    assert done.entries["best"].promised < done.entries["greedy"].promised
    d.write_report(done, tmp_path / "report.html")
    assert "/4)" in (tmp_path / "report.html").read_text()


def test_a_coded_plan_is_saved_replayed_and_built_on(cli, tmp_path):
    trace, saved = tmp_path / "trace.csv", tmp_path / "plan.json"
    d.write_trace(TRACE, trace)
    flags = [f"--{name}={value}" for name, value in QUICK.items()] + ["--segments=4"]
    made = cli("plan", trace, *flags, "--out", saved, "--json").json
    assert made["format"] == 2
    assert all(len(row["segments"]) == len(row["files"]) for row in made["devices"])
    result = d.load_plan(saved)
    assert d.plan_document(result) == json.loads(saved.read_text())
    replayed = cli("replay", saved, trace, "--test=33h..42h", "--json").json["cost"]
    assert replayed["total"] == d.replay(result.plan, TRACE, "33h..42h").cost.total

    again = d.plan(TRACE, segments=4, previous=saved, fill_price=5, **QUICK)
    assert again.pushed < 0.05 * result.pushed
    other_code = d.plan(TRACE, segments=3, previous=saved, fill_price=0.01, **QUICK)
    assert other_code.pushed > 0.3 * result.pushed
    d.save_plan(result, tmp_path / "plan.csv")
    assert "file_1,segments_1,file_2" in (tmp_path / "plan.csv").read_text()


def test_on_a_slow_link_segments_get_through_where_files_do_not():
    slow = QUICK | {"link_rate": "0.1MB/s"}
    whole, coded = d.plan(TRACE, **slow), d.plan(TRACE, segments=8, **slow)
    costs = [d.replay(result.plan, TRACE, "33h..42h").cost.relative for result in (whole, coded)]
    assert costs[1] < costs[0]
    assert coded.cost.relative == pytest.approx(costs[1], abs=0.04)


def test_segments_with_a_log_and_cells():
    cells = {"device": TRACE.ids, "cell": np.arange(24) // 12}
    log = d.synthetic_requests(24, 2)
    with pytest.warns(d.DataWarning, match="requests of 1 are left out"):
        result = d.plan(TRACE, requests=log, devices=cells, segments=4, effort=0.1, helpers="1")
    assert result.bound.relative <= result.cost.relative < 1
    assert 0 < result.plan.placement.data.min() < 1
    assert result.outlook.requests > 0
    assert list(result.helpers.worth) == ["1"]


def test_roll_refuses_segments():
    with pytest.raises(d.InputError, match="Use compare or plan"):
        d.roll(TRACE, segments=2)


@pytest.mark.parametrize("seed", range(200, 230))
def test_helpers_against_brute_force(seed):
    problem = random_problem(seed)
    users = changed(problem.market.devices, helper=[True, False, False], storage=[4e8, 4e8, 7e8])
    problem = replace(problem, market=replace(problem.market, devices=users))
    result = d.solve(problem, "exact")
    assert result.cost.relative == pytest.approx(brute_force(problem), abs=1e-8)

    without = result.plan.placement.toarray() * [[0], [1], [1]]
    before, after = (
        problem.evaluate(problem.plan(x)).cost for x in (result.plan.placement, without)
    )
    worth = after.service + after.uploads - before.service - before.uploads
    assert result.helpers.worth["1"] == pytest.approx(worth, abs=1e-9)
    assert result.cost.relative == pytest.approx(
        plain_costs(problem, result.plan.placement.toarray())
    )


def test_helpers_ask_for_nothing_are_filled_and_cost_their_rent(tmp_path):
    table = write(
        tmp_path / "d.csv", "device,role,caching_cost\n1,Helper,0.01\n2,helper,\n4,user,\n"
    )
    result = d.plan(TRACE, devices=table, helpers="3", helper_storage="2GB", **QUICK)
    plan = result.plan
    assert plan.market.baseline == pytest.approx(21 * 2)
    assert plan.shared[:4].tolist() == [2e9, 2e9, 2e9, 8e8]
    assert plan.payment[:3].tolist() == [0.02, 0, 0]
    assert not plan.gain[:3].any()
    assert 0 < result.helpers.served < result.served.d2d + result.served.own
    assert 0 < result.helpers.phones_add < (1 - result.cost.relative) * 42
    assert "3 helpers with 6 GB can serve" in str(result)

    d.save_plan(result, tmp_path / "plan.json")
    opened = d.load_plan(tmp_path / "plan.json")
    assert (opened.helpers, opened.plan.shared[0]) == (result.helpers, 2e9)
    d.write_report(opened, tmp_path / "report.html")
    assert "<h2>Helpers</h2>" in (tmp_path / "report.html").read_text()


def test_a_free_helper_is_filled_under_a_budget_of_nothing():
    plan = d.plan(users=6, budget=0, effort=0.1, **HELPERS).plan
    assert plan.shared.tolist() == [2e9] * 3 + [0] * 3


def test_people_are_reshuffled_among_themselves():
    pairs = as_sparse([[0, 0.9, 0.9, 0.9], [0.6, 0, 0.3, 0], [0, 0.3, 0, 0], [0, 0, 0, 0]], "")
    mixed = reshuffled(pairs, np.array([True, False, False, False])).toarray()
    expected = [[0, 0, 0, 0], [0.2, 0, 0.1, 0.1], [0.2, 0.1, 0, 0.1], [0.2, 0.1, 0.1, 0]]
    assert mixed == pytest.approx(np.array(expected))


def test_live_caching_fills_helpers():
    trace, log = d.synthetic_trace(24, 3), d.synthetic_requests(24, 3)
    common = {"deadline": "1h", "file_size": "20MB", "strategy": "popular", "storage": "60MB"}
    common |= {"requests": log, "fill_price": 1, "upload_price": 0.1, "helpers": "1-3"}
    with pytest.warns(d.DataWarning, match="Helpers ask for nothing"):
        empty, full = (d.roll(trace, helper_storage=size, **common).totals for size in (0, "2GB"))
    assert full["live"]["total"] < empty["live"]["total"]
    assert full["lru"] == empty["lru"]


@pytest.mark.parametrize(
    ("helpers", "cause"), [("90-99", "--helpers 90-99 matches no device"), ("*", "Every device")]
)
def test_helpers_that_cannot_be(helpers, cause):
    with pytest.raises(d.InputError, match=cause):
        d.plan(TRACE, helpers=helpers)


def test_access_points_become_devices(cli, tmp_path):
    log = write(tmp_path / "wlan.csv", "user,ap,start,end\nu,1,0,50\nv,1,40,90\nv,2,100,120\n")
    assert cli("contacts", log, "--keep-access-points", "--out", tmp_path / "t.csv").status == 0
    trace = d.read_trace(tmp_path / "t.csv")
    assert {(*sorted(c[:2]), *c[2:]) for c in contacts_of(trace)} == {
        ("u", "v", 40, 50),
        ("ap:1", "u", 0, 50),
        ("ap:1", "v", 40, 90),
        ("ap:2", "v", 100, 120),
    }
    assert d.load(trace, helpers="ap:*").helper.sum() == 2

"""Tariffs and adoption in every study."""

import csv
import json
from dataclasses import replace

import numpy as np
import pytest

import d2dcache as d
from benchmarks import inputs
from d2dcache.evaluation.misreports import LyingParams
from d2dcache.model.devices import changed
from d2dcache.runtime.progress import RunControl
from d2dcache.scenario.loading import load_static
from d2dcache.studies.adoption import AdoptionPoint, threshold
from d2dcache.studies.incentives import compare_mechanisms
from tests.support import DATA, contacts_of

TRACE, USERS = d.synthetic_trace(12, 4), d.synthetic_devices(12)
QUICK = {"deadline": "30min", "daily": "9-18", "effort": 0.01, "estimator": "poisson"}
DRAWN = QUICK | {"devices": USERS, "files": 60, "cellular_price": 1}
LOGGED = QUICK | {"requests": d.synthetic_requests(12, 4), "file_size": "20MB"}
TABLE = {"device": list(USERS.ids), "storage": USERS.storage, "storage_value": USERS.storage_value}
TASTES = {"device": ["1", "1", "2", "3"], "file": ["a", "b", "c", "a"], "weight": [3, 1, 1, 1]}
pytestmark = pytest.mark.filterwarnings("ignore:With these inputs")


@pytest.mark.parametrize(
    "settings",
    [
        {"demand": TASTES, "catalog": {"file": list("abc"), "size": ["70MB", "333MB", "1GB"]}},
        {"segments": 3},
        {"budget": 0.02, "fill_price": 0.01},
        {"devices": TABLE | {"cell": ["a", "b"] * 6}},
        {"devices": TABLE, "helpers": "1", "caching_cost": 0.001},
        {"offers": inputs.offers_to(USERS, 0)},
        LOGGED,
    ],
    ids=["tastes and sizes", "segments", "budget", "cells", "helpers", "offers", "log"],
)
def test_a_tariff_goes_with_everything(settings, tmp_path):
    result = d.plan(TRACE, **DRAWN | settings, pricing="tariff", adoption=0.75)
    plan, users = result.plan, result.plan.market.devices
    prices = np.where(users.helper, 0.001, users.tariff)
    assert result.bound.relative <= result.cost.relative < 1
    assert result.cost.payments == pytest.approx(prices @ plan.shared / 1e9)
    assert result.cost.payments <= settings.get("budget", np.inf)
    assert not plan.shared[~users.takes_part].any()
    assert "over all tariffs" in str(result)
    d.save_plan(result, tmp_path / "plan.json")
    assert d.plan_document(d.load_plan(tmp_path / "plan.json")) == d.plan_document(result)


def test_the_printed_tariff_buys_the_same_plan():
    found = d.plan(users=4, files=20, pricing="tariff", strategy="exact")
    printed = str(found).split("Tariff")[1].split()[0]
    fixed = d.plan(users=4, files=20, tariff=printed, strategy="exact")
    assert found.bound.optimal
    assert fixed.plan.shared.sum() == found.plan.shared.sum() > 0
    assert "at this one tariff" in str(fixed)


def test_the_defaults_change_nothing():
    usual, stated = (
        d.plan_document(d.plan(TRACE, **DRAWN, **given))
        for given in ({}, {"adoption": 1, "pricing": "personal"})
    )
    assert usual == stated
    assert usual["format"] == 1
    assert not usual["provenance"]["settings"].keys() & {"adoption", "pricing"}


def test_format_3_opens():
    path = DATA / "formats" / "plan-3.json"
    result = d.load_plan(path)
    assert json.loads(json.dumps(d.plan_document(result))) == json.loads(path.read_text())
    assert result.plan.market.devices.takes_part.sum() == 3
    assert result.plan.payment.sum() == pytest.approx(result.cost.payments)


def test_true_users_are_paid_a_tariff_only_on_what_is_used():
    plan = d.plan(TRACE, **DRAWN, tariff=0.005).plan
    eager, unwilling = (changed(USERS, storage_value=value) for value in (1e-6, 1.0))
    assert d.replay(plan, TRACE, truth=eager).cost.payments == pytest.approx(plan.payment.sum())
    assert d.replay(plan, TRACE, truth=unwilling).cost.relative == 1


@pytest.mark.parametrize("estimator", ["poisson", "measured"])
def test_adoption_is_a_smaller_network_and_a_fixed_bill(estimator):
    settings = DRAWN | {"estimator": estimator, "strategy": "greedy"}
    half = d.plan(TRACE, **settings, adoption=0.5, train="0..2d")
    rows = np.flatnonzero(half.plan.market.devices.takes_part)
    inside = USERS.take(rows)
    contacts = [row for row in contacts_of(TRACE) if {*row[:2]} <= {*inside.ids}]
    among = d.Trace.from_contacts(*zip(*contacts, strict=True))
    alone = d.plan(among, **settings | {"devices": inside}, train="0..2d")
    assert len(rows) == 6
    assert 1 - half.cost.relative == pytest.approx((1 - alone.cost.relative) / 2)
    whole, part = (d.replay(each.plan, TRACE, "2d..3d").cost for each in (half, alone))
    assert 1 - whole.relative == pytest.approx((1 - part.relative) / 2)


def test_adoption_keeps_each_files_deadline():
    catalog = {"file": ["a", "b"], "size": ["200MB"] * 2, "deadline": ["10s", "1h"]}
    scenario = d.load(users=4, catalog=catalog, adoption=0.5)
    problem, everyone = d.make_problem(scenario), d.make_problem(scenario, adoption=1)
    pair = tuple(np.flatnonzero(scenario.takes_part))
    for reach in (problem.reach, replace(everyone, market=problem.market).reach):
        for seconds in (10, 3600):
            assert reach.mean(deadline=seconds)[pair] == everyone.reach.mean(0, seconds)[pair]
            assert reach.mean(deadline=seconds).count_nonzero() == 4 + 2


def test_a_problem_cuts_off_those_who_stay_out():
    market = d.Market(d.Devices(2, takes_part=[True, False]), d.Catalog(1), d.Demand([1]))
    assert d.solve(d.Problem(market, np.ones((2, 2)))).served.cellular == pytest.approx(0.5)
    with pytest.raises(d.InputError, match="does not take part"):
        d.Plan(market, [[0], [1]])


def test_with_no_adoption_nothing_is_saved():
    assert d.plan(TRACE, **DRAWN, adoption=0, pricing="tariff").cost.relative == 1
    done = d.roll(TRACE, **LOGGED, adoption=0, pricing="tariff", test="3d..4d")
    for figures in done.totals.values():
        assert (figures["relative"], figures["mean_wait"]) == (pytest.approx(1), 0)


def test_in_roll_those_who_stay_out_take_cellular_at_once(tmp_path):
    scenario = d.load(TRACE, **LOGGED, adoption=0.5, tariff=0.01)
    done = d.roll(scenario, deliveries=tmp_path / "log.csv", moves=tmp_path / "moves.csv")
    outside = {scenario.ids[j] for j in np.flatnonzero(~scenario.takes_part)}
    rows = list(csv.DictReader((tmp_path / "log.csv").read_text().splitlines()))
    theirs = [row for row in rows if row["device"] in outside]
    assert {(row["by"], row["time"] == row["asked"]) for row in theirs} == {("cellular", True)}
    for move in csv.DictReader((tmp_path / "moves.csv").read_text().splitlines()):
        assert not outside & {move["device"], move["source"]}
    for figures in done.totals.values():
        assert figures["at_once"] >= len(theirs) / len(rows)
        assert figures["service"] >= done.baseline * len(theirs) / len(rows) - 1e-9
    assert done.tariff is None


def test_other_studies_name_their_tariffs(tmp_path):
    compared = d.compare(TRACE, **DRAWN, train="0..1d", pricing="tariff", adoption=0.5)
    assert compared.to_dict()["tariff"] == compared.result.plan.market.devices.tariff
    assert compared.entries["best"].promised <= compared.entries["popular"].promised
    small = {"users": 4, "files": 20, "effort": 0.01}
    points = d.budget_curve(**small, points=3, pricing="tariff").to_dict()["points"]
    assert points[1]["tariff"] < points[2]["tariff"]
    swept = d.sweep(**small, vary={"pricing": ["personal", "tariff"]}, out=tmp_path, jobs=1)
    assert swept.results["posted_tariff"].is_null().to_list() == [True, False]


@pytest.mark.parametrize("first", [0.0004, 0.03])
def test_a_tariff_is_learnt(first):
    done = d.roll(d.synthetic_trace(12, 9), **DRAWN, first_tariff=first, policies="afresh")
    learnt = done.tariff
    assert learnt.prices[0] == first
    assert sum(learnt.savings[-3:]) >= 0.9 * sum(learnt.fixed_savings[-3:])
    fixed = d.roll(d.synthetic_trace(12, 9), **DRAWN, tariff=learnt.best_fixed, policies="afresh")
    lost = done.totals["afresh"]["total"] - fixed.totals["afresh"]["total"]
    assert done.to_dict()["tariff"]["learning_cost"] == pytest.approx(lost)
    assert "Learning cost" in " ".join(str(done).split())


def test_the_learnt_tariff_rests_only_on_offers_and_on_the_past():
    def prices(trace, **changes):
        settings = DRAWN | {"devices": changed(USERS, **changes), "test": "1d..4d"}
        return d.roll(trace, **settings, first_tariff=0.004, policies="popular").tariff.prices

    usual = prices(TRACE)
    silent = USERS.best_response(max(usual)) == 0
    assert silent.any()
    assert prices(TRACE, storage_value=np.where(silent, 9.0, USERS.storage_value)) == usual
    later = [(a, b, s, e) for a, b, s, e in contacts_of(TRACE) if s < 3 * 86400 or a == "1"]
    assert prices(d.Trace.from_contacts(*zip(*later, strict=True))) == usual


def test_incentives(cli, tmp_path):
    assert cli("generate", "devices", "--devices=12", "--out", tmp_path / "users.csv").status == 0
    flags = "--users=12", "--files=60", "--cellular-price=1", "--effort=0.02", "--draws=2"
    report = tmp_path / "report.html"
    ran = cli(
        "incentives", *flags, "--devices", tmp_path / "users.csv", "--report", report, "--json"
    )
    known, lying, tariff = ran.json["mechanisms"]
    assert [known["name"], lying["name"], tariff["name"]] == ["known", "lying", "tariff"]
    assert known["relative"] < min(tariff["relative"], lying["relative"])
    assert 0 < known["users_gain"] < lying["users_gain"]
    assert (tariff["best_lie"] or {"gain": 0})["gain"] < known["best_lie"]["gain"] / 5
    assert 0 < ran.json["adoption"]["threshold"] < 0.5
    assert "Cost against the tariff" in report.read_text()

    lie, users = known["best_lie"], d.synthetic_devices(12)
    is_liar = np.array(users.ids) == lie["device"]
    names = "storage", "storage_value", "caching_cost"
    told = {name: np.where(is_liar, lie[name], getattr(users, name)) for name in names}
    plan = d.plan(users=12, files=60, cellular_price=1, effort=0.01, devices=changed(users, **told))
    (gain,) = users.utility(plan.plan.shared, plan.plan.unit_payment)[is_liar]
    assert gain == pytest.approx(lie["gain_without"] + lie["gain"], rel=0.2)


def test_on_a_timed_log_adoption_is_judged_against_the_best_without_d2d():
    settings = LOGGED | {"train": "0..1d", "test": "1d..2d", "storage": "100MB"}
    few_lies = LyingParams(storage=(1,), storage_value=(1, 2, 4), caching_cost=(0, 1))
    done = compare_mechanisms(load_static(TRACE, settings), 1, RunControl(), few_lies)
    assert done.search.startswith("Each user's 5 lies")
    point = done.adoption.points[4]
    rolled = d.roll(TRACE, **settings, adoption=point.adoption, policies="live,solo,alone").totals
    without = min(rolled[row]["relative"] for row in ("solo", "alone"))
    assert point.added == pytest.approx(without - rolled["live"]["relative"])
    assert "the same app without D2D" in " ".join(str(done).split())


def test_the_threshold_is_the_last_crossing():
    def of(*added):
        return threshold([AdoptionPoint(k / 4, (x,), (0.0,)) for k, x in enumerate(added, 1)])

    assert of(0.01, 0.001, 0.003, 0.1) == pytest.approx(0.625)
    assert of(0.01, 0.01, 0.01, 0.0) is None


@pytest.mark.parametrize(
    ("flag", "message"),
    [("--adoption=50", "adoption"), ("--tariff=0", "tariff"), ("--pricing=auction", "'personal'")],
)
def test_bad_pricing_is_refused(cli, flag, message):
    ran = cli("plan", "--users=3", flag)
    assert (ran.status, ran.out) == (2, "")
    assert message in ran.err

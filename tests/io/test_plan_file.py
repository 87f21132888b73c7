import csv
import json
from dataclasses import replace

import pytest

import d2dcache as d
from tests.support import DATA, case, random_problem


@pytest.mark.parametrize("seed", range(15))
def test_a_plan_opens_whole(tmp_path, seed):
    problem = random_problem(seed)
    result = d.solve(problem, effort=0.01)
    d.save_plan(result, tmp_path / "p.json")
    loaded = d.load_plan(tmp_path / "p.json")
    assert d.plan_document(loaded) == d.plan_document(result)
    assert str(loaded) == str(result)
    assert replace(problem, market=loaded.plan.market).evaluate(loaded.plan).cost == result.cost


def test_a_custom_service_cost_is_stored(tmp_path):
    market = d.Market(d.Devices(2), service_cost=lambda p: 3 * p**2)
    d.save_plan(d.solve(d.Problem(market, [[1, 0], [0, 1]]), "popular"), tmp_path / "p.json")
    assert d.load_plan(tmp_path / "p.json").plan.market.service(0.3) == pytest.approx(
        0.27, abs=1e-7
    )


def test_format_1_opens():
    path = DATA / "formats" / "plan-1.json"
    result = d.load_plan(path)
    assert json.loads(json.dumps(d.plan_document(result))) == json.loads(path.read_text())
    problem = d.make_problem(case("sizes-4"))
    assert problem.evaluate(result.plan).cost.service == pytest.approx(result.cost.service)
    assert result.changes


def test_format_2_opens():
    path = DATA / "formats" / "plan-2.json"
    result = d.load_plan(path)
    assert json.loads(json.dumps(d.plan_document(result))) == json.loads(path.read_text())
    market = result.plan.market
    assert (market.segments, market.upload_price, market.link_setup) == (4, 0.1, 2)
    assert market.devices.helper.sum() == len(result.helpers.worth) == 1
    assert market.demand.sated.nnz
    assert result.plan.payment.sum() == pytest.approx(result.cost.payments)


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda text: text[:200], "damaged"),
        (lambda text: "[]", "not a d2dcache plan"),
        (lambda text: text.replace('"format": 1', '"format": 99'), "upgrade d2dcache"),
        (lambda text: text.replace('"payment":', '"pay":'), "damaged at devices.0.payment"),
        (lambda text: text.replace('"files": ["', '"files": ["no'), "There is no file 'no"),
    ],
)
def test_damage_is_named(tmp_path, damage, message):
    (tmp_path / "p.json").write_text(damage((DATA / "formats" / "plan-1.json").read_text()))
    with pytest.raises(d.InputError, match=message):
        d.load_plan(tmp_path / "p.json")


def test_labels_stay_text_in_csv_and_in_the_summary(tmp_path):
    market = d.Market(
        d.Devices(["=cmd()", "\x1b[2J"]), d.Catalog(["@SUM(1)", "\x1b]0;x"]), d.Demand([1, 1])
    )
    result = d.solve(d.Problem(market, [[1, 0], [0, 1]]), "popular")
    d.save_plan(result, tmp_path / "p.csv")
    text = (tmp_path / "p.csv").read_text()
    assert "\x1b" not in text + str(result)
    assert [row["device"] for row in csv.DictReader(text.splitlines())] == ["'=cmd()", "'\\x1b[2J"]
    assert "'@SUM(1)" in text
    assert set(d.load(devices=tmp_path / "p.csv").ids) == set(market.devices.ids)


def test_a_failed_write_leaves_the_old_file(tmp_path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    (tmp_path / "p.json").write_text("old")
    monkeypatch.setattr("os.fsync", full)
    with pytest.raises(d.InputError, match="No space left"):
        d.save_plan(d.plan(users=2, strategy="popular"), tmp_path / "p.json")
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("p.json", "old")]

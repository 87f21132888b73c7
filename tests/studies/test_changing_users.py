"""A `time` column in the tables of devices and of demand."""

from pathlib import Path

import numpy as np
import polars as pl
import pytest

import d2dcache as d
from d2dcache.support.units import DAY
from tests.support import write

IDS = [str(k) for k in range(1, 13)]
TRACE = d.synthetic_trace(12, 5)
SMALL = {"effort": 0.02, "deadline": "1h"}
DAY_TWO = {"train": "9h..18h", "test": "33h..42h"}
ALL = "roll,afresh,popular,lru,lfu,live,solo,alone,sieve,gdsf,qlru,votes,qcr"


@pytest.fixture(autouse=True)
def _in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def values_from(*changes, column="storage_value"):
    """A devices table in which everyone has each value from its time on."""
    rows = [(time, device, value) for time, value in changes for device in IDS]
    return pl.DataFrame(rows, ["time", "device", column], orient="row")


def tastes_from(*changes):
    """A demand table in which, from each time on, everyone wants ten files from that one on."""
    rows, earlier = [], []
    for time, first in changes:
        rows += [(time, device, file, 0.0) for device in IDS for file in earlier]
        earlier = range(first, first + 10)
        rows += [(time, device, file, 1 / (file - first + 1)) for device in IDS for file in earlier]
    return pl.DataFrame(rows, ["time", "device", "file", "weight"], orient="row")


def decided(result):
    document = d.plan_document(result)
    return {key: value for key, value in document.items() if key != "provenance"}


@pytest.mark.parametrize("pricing", [{}, {"tariff": 0.05}, {"pricing": "tariff"}])
@pytest.mark.parametrize(
    "dear",
    [
        values_from((0, 0.01), (2 * DAY, 1e4)),
        values_from((2 * DAY, 1e4)),
        values_from((2 * DAY, 1e4), column="caching_cost"),
        values_from((2 * DAY, 0), column="storage"),
    ],
)
def test_nothing_is_copied_once_storage_is_too_dear(dear, pricing):
    policies = "lru,live" if pricing else ALL
    settings = SMALL | pricing | {"files": 30, "requests_per_day": 5}
    done = d.roll(TRACE, devices=dear, policies=policies, **settings)
    second_day, *later = done.periods
    assert len(later) == 3
    for name in done.totals:
        assert second_day.accounts[name].payments > 0, name
        for account in (period.accounts[name] for period in later):
            assert (account.payments, account.sent, account.served.own) == (0, 0, 0), name
            assert not any(vars(account.arrivals).values()), name


def test_storage_that_becomes_cheap_is_bought_at_once():
    trace = d.synthetic_trace(12, 9)
    devices = values_from((0, 1e4), (6 * DAY, 0.01))
    done = d.roll(trace, devices=devices, files=30, policies="live,lru", **SMALL)
    for name in done.totals:
        assert [period.accounts[name].payments > 0 for period in done.periods] == [0] * 5 + [1] * 3


def test_the_pilot_buys_nothing_once_storage_is_too_dear(cli):
    d.write_trace(TRACE, "trace.csv")
    values_from((0, 0.01), (2 * DAY, 1e4)).write_csv("devices.csv")
    flags = "--devices devices.csv --files 30 --purchases paid.csv"
    assert cli("pilot", "rehearse", "trace.csv", *flags.split()).status == 0
    bought = pl.read_csv("paid.csv").filter(pl.col("storage") > 0)
    assert len(bought)
    assert bought["time"].max() < 2 * DAY


def later_rows():
    """Rows from the third day on, one of them for a device that nothing else names."""
    stranger = pl.DataFrame({"time": [2 * DAY], "device": ["99"], "storage_value": [0.01]})
    devices = pl.concat([values_from((2.0 * DAY, 3.0)), stranger, values_from((0.0, 0.1))])
    return {"devices": devices, "demand": tastes_from((0, 11), (2 * DAY, 1))}


@pytest.mark.filterwarnings("ignore:The devices 99 come late")
def test_rows_dated_after_a_decision_do_not_change_it():
    undated = {
        "devices": values_from((0, 0.1)).drop("time"),
        "demand": tastes_from((0, 11)).drop("time"),
    }
    plans = [
        d.plan(TRACE, train="0..42h", adoption=0.8, **SMALL, **it) for it in (later_rows(), undated)
    ]
    assert decided(plans[0]) == decided(plans[1])
    rolls = [d.roll(TRACE, **SMALL, **it).periods for it in (later_rows(), undated)]
    assert rolls[0][0] == rolls[1][0]
    assert rolls[0][1] != rolls[1][1]


def test_a_plan_uses_the_rows_in_force_as_it_is_made():
    with pytest.warns(d.DataWarning, match="The devices 99 come late and meet nobody"):
        plan = d.plan(TRACE, train="0..2d", **SMALL, **later_rows()).plan
    assert set(plan.market.devices.storage_value) == {3.0}
    assert {int(file) for files in plan.files.values() for file in files} <= set(range(1, 11))


def test_a_made_up_place_has_only_the_devices_that_are_there_from_the_start():
    rows = {"time": [0] * 6 + [3 * DAY] * 3, "device": IDS[:9]}
    with pytest.warns(d.DataWarning, match="7, 8, 9 come late"):
        assert d.load(mobility="office", devices=rows).ids == tuple(IDS[:6])


def test_a_replay_before_a_change_has_the_earlier_users():
    devices, windows = (
        values_from((0, 1e4), (2 * DAY, 0.01)),
        {"train": "57h..66h", "test": "9h..18h"},
    )
    assert d.compare(TRACE, devices=devices, files=30, **windows, **SMALL).entries["best"].cost == 1


def test_offers_win_over_dated_rows_in_a_replay_too():
    offers = [(device, r, 1e9 * (1 - 0.01 / r)) for device in IDS for r in (0.02, 0.04, 0.1)]
    offers = pl.DataFrame(offers, ["device", "unit_payment", "shared"], orient="row")
    settings = SMALL | DAY_TWO | {"offers": offers, "files": 30}
    with pytest.warns(d.DataWarning, match="dated values of storage are idle"):
        dated = d.compare(TRACE, devices=values_from((0, 5), (DAY, 6)), **settings)
    assert dated.entries["best"].cost == d.compare(TRACE, **settings).entries["best"].cost


def test_a_service_cost_grows_with_the_bytes():
    """Twelve users first ask for 2.4 GB a day, so 24 P is the default price."""
    settings = SMALL | {"devices": values_from((0, 1), (2 * DAY, 10), column="requests_per_day")}
    priced, own = {"files": 30}, {"files": 30, "service_cost": lambda share: 24 * share}
    rolls = [d.roll(TRACE, policies="lru,roll", **settings, **it) for it in (priced, own)]
    for name in ("lru", "roll"):
        assert rolls[1].totals[name] == pytest.approx(rolls[0].totals[name], rel=1e-3)
    windows = {"train": "9h..18h", "test": "57h..66h"}
    compared = [d.compare(TRACE, **settings, **windows, **it) for it in (priced, own)]
    assert compared[1].baseline == pytest.approx(compared[0].baseline)
    for name in ("best", "hindsight"):
        assert compared[1].entries[name].cost == pytest.approx(compared[0].entries[name].cost, 1e-3)


def test_a_replay_has_the_demand_of_its_own_day():
    entries = d.compare(TRACE, demand=tastes_from((0, 1), (DAY, 11)), **DAY_TWO, **SMALL).entries
    assert entries["best"].promised < 0.5 < 1 < entries["best"].replayed
    assert entries["hindsight"].replayed < 0.5


def test_in_a_replay_changed_users_answer_the_old_offers(cli):
    dear = values_from((0, 0.01), (DAY, 1e4))
    best = d.compare(TRACE, devices=dear, files=30, **DAY_TWO, **SMALL).entries["best"]
    assert (best.promised < 0.8, best.replayed) == (True, 1)
    d.write_trace(TRACE, "trace.csv")
    dear.write_csv("truth.csv")
    d.save_plan(d.plan(TRACE, files=30, train="0..12h", **SMALL), "plan.json")
    for test, is_cheap in (("12h..18h", True), ("33h..42h", False)):
        ran = cli(
            "replay", "plan.json", "trace.csv", "--truth", "truth.csv", "--test", test, "--json"
        )
        assert (ran.json["cost"]["relative"] < 1) == is_cheap


def test_roll_draws_each_days_requests_from_that_days_demand():
    demand = tastes_from((0, 1), (DAY, 11), (3 * DAY, 21))
    d.roll(TRACE, demand=demand, requests_per_day=5, policies="live", deliveries="got.csv", **SMALL)
    got = pl.read_csv("got.csv")
    assert ((got["file"] > 20) == (got["asked"] >= 3 * DAY)).all()
    assert got["file"].min() == 11


@pytest.mark.parametrize(
    ("text", "origin"),
    [
        ("time,device,storage,storage_value\n0,1,2GB,0.1\n172800,1,,5\n", None),
        ("device;Storage (GB);storage_value;Time\n1;;5;2d\n1;2;0,1;0\n", None),
        ("device,storage,storage_value,from\n1,2GB,0.1,\n1,2GB,5,48h\n1,2GB,5,48h\n", None),
        ("time (h),device,storage,storage_value\n0,1,2GB,0.1\n48,1,2GB,5\n", None),
        (
            "date,device,storage,storage_value\n2025-03-03,1,2GB,0.1\n2025-03-05,1,,5\n",
            "2025-03-03",
        ),
    ],
)
def test_times_as_people_write_them(text, origin):
    scenario = d.load(TRACE, devices=write(Path("devices.csv"), text), origin=origin)
    for moment, value in ((2 * DAY - 1, 0.1), (2 * DAY, 5)):
        users = d.make_problem(scenario, train=(0, moment), strategy="popular").market.devices
        assert (users.storage[0], users.storage_value[0]) == (2e9, value)


def test_a_row_of_demand_holds_until_its_file_has_another():
    rows = {"time": [0, 0, DAY, DAY], "file": list("abbc"), "weight": [1, 1, 3, 4]}
    market = d.make_problem(TRACE, demand=rows, strategy="popular").market
    assert market.demand.popularity == pytest.approx(np.array([1, 3, 4]) / 8)


@pytest.mark.parametrize(
    ("table", "rows", "message"),
    [
        ("devices", {"time": [5, 5], "device": [1, 1], "storage": ["1GB", "2GB"]}, "listed twice"),
        ("devices", {"time": ["0", "soon"], "device": [1, 1]}, "'soon' in column 'time'"),
        ("devices", {"time": [0, DAY], "device": [1, 1], "role": ["", "helper"]}, "role of device"),
        ("demand", {"time": [3 * DAY], "file": [1], "weight": [1]}, "in force at 86400"),
    ],
)
def test_rows_that_cannot_be_used(table, rows, message):
    with pytest.raises(d.InputError, match=message):
        d.plan(TRACE, train="0..1d", **{table: rows})


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"devices": values_from((1.7e9, 1))}, "begins after the trace ends"),
        ({"devices": values_from((0, 1), (2, 3))}, "ends before the trace begins"),
        (
            {"demand": {"time": [0, DAY], "file": [1, 2], "weight": [1, 1]}},
            "earlier rows still hold",
        ),
        ({"demand": {"day": [1, 2], "file": [1, 2], "weight": [1, 1]}}, "'day' is ignored"),
        ({"catalog": {"time": [0, 5], "file": [1, 2], "size": ["1GB"] * 2}}, "'time' is ignored"),
        ({"rates": {"time": [0], "a": [1], "b": [2], "rate": [1]}}, "'time' is ignored"),
        ({"users": 12, "devices": values_from((0, 1), (DAY, 3))}, "the latest rows of devices"),
    ],
)
def test_times_that_may_not_do_what_was_meant(tables, message):
    contacts = {} if tables.keys() & {"rates", "users"} else {"trace": TRACE}
    with pytest.warns(d.DataWarning, match=message):
        d.load(**contacts, **tables)

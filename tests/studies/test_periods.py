"""How `roll` counts time, and the rules that hold in every period and row."""

import numpy as np
import polars as pl
import pytest

import d2dcache as d
from d2dcache.operation import openings
from d2dcache.scenario import markets

HOUR, DAY = 3600.0, 86400.0
FILE, TARIFF = 200e6, 0.1


def table(columns, rows):
    return pl.DataFrame(rows, schema=columns.split(), orient="row")


def office_hours(days):
    return [day * DAY + hour * HOUR for day in days for hour in range(9, 17)]


def meetings(days):
    return table("a b start end", [("a", "b", time, time + 900) for time in office_hours(days)])


def requests(times):
    return table("device file time", [("a", "f", time + 5) for time in times])


class Holds(d.Policy):
    def on_period(self, opening, caches):
        yield d.Move.buy("a", FILE)
        yield d.Move.buy("b", 0)
        yield d.Move.push("a", "f")


def judged_requests(done):
    return sum(period.accounts["alone"].requests for period in done.periods)


@pytest.mark.parametrize(
    ("active", "settings", "days"),
    [
        (range(4), {}, 3),
        (range(4), {"period": "2h"}, 3),
        (range(4), {"period": "7h"}, 3),
        (range(4), {"period": "2d"}, 3),
        (range(4), {"daily": "9-18"}, 3),
        (range(4), {"daily": "9-18", "period": "4h"}, 3),
        (range(4), {"daily": "9-18", "period": "1d"}, 3),
        ([0, 1, 3], {}, 3),
        ([0, 3], {}, 3),
        ([0, 3], {"daily": "9-18"}, 3),
        (range(4), {"test": "1d..2d,3d..4d"}, 3),
        (range(4), {"test": "1d..2d,3d..4d", "period": "12h"}, 3),
        (range(4), {"test": "1d..2d,3d..4d", "daily": "9-18"}, 3),
        (range(4), {"test": "33h..36h,39h..42h"}, 9 / 24),
        ([0, 1, 4], {}, 3),
        ([0, 1, 2], {"test": "1d..3.5d"}, 2),
    ],
)
def test_storage_is_paid_for_as_long_as_files_stay(active, settings, days):
    given = {"train": "0..1d", "test": "1d..4d", "tariff": TARIFF} | settings
    log = requests(office_hours(active))
    done = d.roll(meetings(active), requests=log, policies="alone", also=Holds, **given)
    assert done.totals["Holds"]["payments"] == pytest.approx(days * TARIFF * FILE / 1e9)
    assert done.arrivals("Holds")["pushed"] == FILE


@pytest.mark.parametrize(
    "settings",
    [{}, {"period": "3h"}, {"period": "31h"}, {"daily": "9-18"}, {"daily": "9-18", "period": "4h"}],
)
def test_a_days_drawn_demand_is_the_same_whatever_the_period(settings):
    demand = {"files": 5, "requests_per_day": 500}
    done = d.roll(meetings([0, 1, 3]), test="1d..4d", policies="alone", **demand, **settings)
    assert judged_requests(done) == pytest.approx(3 * 2 * 500, rel=0.06)


@pytest.mark.filterwarnings("ignore:Much of the window")
@pytest.mark.parametrize(
    ("settings", "judged", "unjudged"),
    [
        ({}, 10, "2 requests"),
        ({"test": "1d.."}, 10, "2 requests"),
        ({"test": "1d..", "period": "6h"}, 9, "3 requests"),
        ({"daily": "9-18"}, 9, "1 request "),
        ({"test": "1d..3d"}, 12, None),
        ({"test": "1d..41h"}, 8, None),
    ],
)
def test_requests_after_the_last_contact_are_judged_or_counted(settings, judged, unjudged):
    late = [DAY + hour * HOUR for hour in (17, 23, 24 + 10, 24 + 20)]
    log = requests([*office_hours(range(2)), *late])
    done = d.roll(meetings(range(2)), requests=log, train="0..1d", policies="alone", **settings)
    notes = [note for note in done.notes if note.startswith("Not judged")]
    assert judged_requests(done) == judged
    assert [unjudged in note for note in notes] == ([True] if unjudged else [])


@pytest.fixture(scope="module")
def long_weekend():
    days = [0, 1, 5]
    log = requests(office_hours(days))
    return d.roll(meetings(days), requests=log, test="1d..6d", pricing="tariff", effort=0.02)


def test_idle_days_count_in_what_is_said_of_a_day(long_weekend, tmp_path):
    text = " ".join(str(long_weekend).split())
    assert [period.baseline > 0 for period in long_weekend.periods] == [1, 0, 0, 0, 1]
    assert "Cumulative cost over 5 days" in text
    assert "Storage is also paid for 3 periods without contacts." in long_weekend.notes
    d.write_report(long_weekend, tmp_path / "report.html")
    assert "Cumulative cost over 5 days" in (tmp_path / "report.html").read_text()


def test_the_range_of_savings_is_that_of_the_days_with_requests():
    days = [0, 1, 3]
    done = d.roll(meetings(days), requests=requests(office_hours(days)), policies="alone")
    assert "over 2 days with requests" in " ".join(str(done).split())


def test_a_learnt_tariff_stays_through_idle_days(long_weekend):
    first, *later = long_weekend.tariff.prices
    assert len(set(later)) == 1
    assert first != later[0]


def test_nothing_is_learnt_or_planned_again_without_news():
    windows, plans = [], []

    def estimator(trace, window, deadline):
        windows.append(str(window))
        return np.eye(2)

    def strategy(problem, seed):
        plans.append(problem)
        return np.zeros(problem.market.shape)

    d.roll(meetings([0, 2, 6]), test="1d..7d", files=3, policies="alone", estimator=estimator)
    d.roll(meetings([0, 2, 6]), test="1d..7d", files=3, policies="alone", also=strategy)
    assert windows == ["32400..86400", "32400..86400,172800..259200"]
    assert len(plans) == 2


@pytest.mark.filterwarnings("ignore:Much of the window")
@pytest.mark.parametrize(
    ("test", "period"), [("1d..6d", None), ("1d..6d", "12h"), ("1d..2d,4d..6d", None)]
)
def test_cutting_the_data_changes_no_earlier_account(test, period):
    trace = d.synthetic_trace(6, 6)
    given = {"files": 20, "fill_price": 3, "deadline": "10min", "effort": 0.02}
    whole, cut = (
        d.roll(each, test=test, period=period, policies="roll,once,afresh,popular", **given)
        for each in (trace, d.load(trace).before(3 * DAY).trace)
    )
    assert len(cut.periods) < len(whole.periods)
    assert cut.periods == whole.periods[: len(cut.periods)]
    assert cut.totals["roll"]["fill"] > 0


def test_a_long_run_forgets_by_weeks_and_still_plans(monkeypatch):
    learn, first_days = markets.learn_demand, {}

    def watched(log, devices, files, now, period):
        first_days.setdefault(now // DAY, log.time[0] // DAY)
        return learn(log, devices, files, now, period)

    monkeypatch.setattr(markets, "learn_demand", watched)
    monkeypatch.setattr(openings, "_LOOKBACK", 7 * DAY)
    quick = {"effort": 0.01, "estimator": "poisson"}
    log = table("device file time", [("a", f"f{t // DAY}", t) for t in office_hours(range(19))])
    done = d.roll(meetings(range(19)), requests=log, policies="popular", **quick)
    assert [first_days[day] for day in (1, 15, 16, 18)] == [0, 0, 7, 7]
    assert set(done.result.plan.market.catalog.names) == {f"f{day}.0" for day in range(7, 18)}


def offers_that_grow_dearer():
    rows = [
        (device, price, max(1e9 - 1e9 * value / price, 0.0), day * DAY + 100 * k)
        for day, value in enumerate([0.003, 0.03, 0.03, 0.03])
        for device in "ab"
        for k, price in enumerate((0.02, 0.05, 0.1, 0.3) * (5 if day else 1))
    ]
    return table("device unit_payment shared time", rows)


def greedy_for_room(problem, seed):
    placement = np.zeros(problem.market.shape)
    for device, room in enumerate(problem.market.devices.room):
        placement[device, : int(room // FILE)] = 1
    return placement


@pytest.mark.parametrize(
    "settings",
    [
        {"offers": offers_that_grow_dearer()},
        {"offers": offers_that_grow_dearer(), "upload_price": 0.01},
        {"tariff": 0.05},
        {"pricing": "tariff", "first_tariff": 0.02},
    ],
)
def test_the_budget_caps_every_planned_row(settings):
    given = {"files": 10, "requests_per_day": 5, "budget": 0.03, "effort": 0.02} | settings
    rows = {"policies": "roll,once,afresh,popular", "also": greedy_for_room}
    done = d.roll(meetings(range(4)), test="1d..4d", **rows, **given)
    assert len(done.totals) == 5
    for period in done.periods:
        for account in period.accounts.values():
            assert 0 < account.payments + account.uploads <= 0.03 * (1 + 1e-9)


@pytest.mark.parametrize(
    ("caching_cost", "budget", "kept"),
    [
        ([0, 0], 0.002, {"a": ["1"], "b": ["1"]}),
        ([0, 1], 0.006, {"a": ["1", "2", "3"], "b": []}),
        ([0, 0], 0.0001, {"a": [], "b": []}),
    ],
)
def test_trimming_drops_what_is_worth_least_for_its_price(caching_cost, budget, kept):
    devices = pl.DataFrame({"device": ["a", "b"], "caching_cost": caching_cost})
    given = {"files": 4, "zipf": 2, "storage_value": 0.003, "requests_per_day": 5, "deadline": 1}
    done = d.roll(
        meetings(range(2)),
        devices=devices,
        budget=budget,
        strategy=greedy_for_room,
        policies="roll",
        **given,
    )
    assert done.result.plan.files == kept


def test_a_drawn_request_has_its_files_own_deadline_and_size():
    stated = {f"f{k}": (1e6 * k, 100.0 * k**2) for k in range(1, 9)}
    catalog = table("file size deadline", [(name, *each) for name, each in stated.items()])
    seen = {}

    class Watcher(d.Policy):
        def on_request(self, event, caches):
            due = caches.waiting(event.device).get(event.file)
            if due is not None:
                seen.setdefault(event.file, (caches.size(event.file), round(due - event.time)))

    d.roll(
        meetings(range(2)), catalog=catalog, requests_per_day=100, policies="alone", also=Watcher
    )
    assert seen == stated


def test_periods_that_are_learnt_at_once_give_the_same_accounts(monkeypatch):
    monkeypatch.setattr(openings, "_CONTACTS_WORTH_THREADS", 0)
    trace, log = d.synthetic_trace(8, 4), d.synthetic_requests(8, 4, repeats=0.2)

    def periods(threads):
        monkeypatch.setattr(openings, "cores", lambda: threads)
        monkeypatch.setattr("d2dcache.runtime.threads.cores", lambda: threads)
        return d.roll(trace, requests=log, policies="popular,lru").periods

    assert periods(1) == periods(2)

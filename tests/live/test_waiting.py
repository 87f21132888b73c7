"""Waiting, giving up, relaying and radios, through the public interface."""

import numpy as np
import polars as pl
import pytest

import d2dcache as d
from d2dcache import Move
from tests.support import MB

DAY, HOUR = 86400, 3600
TRACE = d.synthetic_trace(16, 3)
NEWS = d.synthetic_requests(16, 3, half_life="6h", repeats=0.1)
PRICES = {"fill_price": 1, "upload_price": 0.1, "wait_price": 0.02}
SETTINGS = {"deadline": "1h", "file_size": "20MB", "test": "1d..3d", "policies": "live,lru,alone"}


def rolled(trace=TRACE, log=NEWS, **settings):
    return d.roll(trace, requests=log, **SETTINGS | PRICES | settings)


def table(columns, rows):
    return dict(zip(columns.split(), map(list, zip(*rows, strict=True)), strict=True))


def every_day(contacts, days=4):
    rows = [(a, b, k * DAY + s, k * DAY + e) for k in range(days) for a, b, s, e in contacts]
    return d.Trace.from_contacts(*zip(*rows, strict=True))


@pytest.fixture(scope="module")
def done():
    return rolled()


def test_waiting_is_part_of_the_total_and_deliveries_show_it(tmp_path):
    done = rolled(deliveries=tmp_path / "deliveries.csv", devices=d.Devices(TRACE.ids))
    rows, live = pl.read_csv(tmp_path / "deliveries.csv"), done.totals["live"]
    assert rows.columns == ["asked", "device", "file", "time", "by", "source"]
    assert len(rows) == np.count_nonzero(NEWS.time >= DAY)
    waits = rows["time"] - rows["asked"]
    assert (live["mean_wait"], live["at_once"]) == pytest.approx(
        (waits.mean(), (waits == 0).mean())
    )
    assert live["waiting"] == pytest.approx(0.02 * waits.sum() / HOUR)
    assert live["service"] == pytest.approx(0.2 * (rows["by"] == "cellular").sum())
    assert (rows["source"].is_not_null() == (rows["by"] == "d2d")).all()
    parts = "service", "payments", "fill", "uploads", "waiting"
    assert live["total"] == pytest.approx(sum(live[part] for part in parts))


def test_phones_alone_send_nothing_and_never_wait(done):
    alone = done.totals["alone"]
    assert alone["uploads"] == alone["mean_wait"] == done.uploads["alone"].most == 0
    assert (
        done.totals["live"]["total"] < done.totals["lru"]["total"] < alone["total"] < done.baseline
    )


def test_the_gain_vanishes_at_the_stated_prices(done):
    gain, live, alone = done.d2d_gain, done.totals["live"], done.totals["alone"]
    dearer_uploads = live["uploads"] * (gain.upload_price / 0.1 - 1)
    assert live["total"] + dearer_uploads == pytest.approx(alone["total"])
    cheaper = 1 - gain.cellular_price / 10
    assert live["total"] - cheaper * live["service"] == pytest.approx(
        alone["total"] - cheaper * alone["service"]
    )


def test_where_d2d_adds_nothing_that_comes_first_and_live_is_no_dearer():
    done = rolled(upload_price=12, policies="live,solo,lru")
    assert str(done).startswith("D2D adds nothing here.")
    assert done.totals["live"] == done.totals["solo"]


def test_with_no_price_live_still_waits_only_where_that_gains():
    totals = rolled(wait_price=None).totals
    assert totals["live"]["mean_wait"] < 0.5 * totals["lru"]["mean_wait"]
    assert totals["live"]["total"] < totals["lru"]["total"]


def test_a_row_does_not_depend_on_which_others_run(done):
    assert rolled(policies=["live"]).totals == {"live": done.totals["live"]}
    with pytest.raises(d.InputError, match="Did you mean 'alone'"):
        rolled(policies="live,alon")


@pytest.mark.parametrize(
    ("contacts", "wait"),
    [
        ([("a", "b", 30000, 50000), ("b", "c", 30000, 50000)], 0),
        ([("a", "b", 40200, 40300), ("b", "c", 40500, 40600)], 500),
    ],
    ids=["through a common neighbour", "by someone who will meet them"],
)
def test_live_relays_toward_whoever_waits(tmp_path, contacts, wait):
    times = {"a": 35000, "c": 40000}
    asks = [(who, f"x{k}", k * DAY + time) for k in range(6) for who, time in times.items()]
    log, path = table("device file time", asks), tmp_path / "deliveries.csv"
    rolled(every_day(contacts, 6), log, test="4d..6d", upload_price=1, deliveries=path)
    for asked, _, _, time, by, source in pl.read_csv(path).filter(device="c").rows():
        assert (time - asked, by, source) == (wait, "d2d", "b")


class Impatient(d.Policy):
    """It waits ten minutes."""

    def on_request(self, event, caches):
        if event.file in caches.waiting(event.device):
            yield Move.wake(event.device, event.file, event.time + 600)

    def on_wake(self, event, caches):
        yield Move.fetch(event.device, event.file)

    def on_period(self, opening, caches):
        yield from (Move.buy(device, 0) for device in caches.devices)


def test_a_users_policy_can_be_woken_and_give_up():
    done = rolled(also=Impatient, policies="alone", log=d.synthetic_requests(16, 3))
    assert done.totals["Impatient"]["mean_wait"] == pytest.approx(600)
    assert done.totals["Impatient"]["service"] == pytest.approx(done.baseline)


class Keeper(d.Policy):
    def on_period(self, opening, caches):
        yield from (Move.drop("a", file) for file in caches.files("a"))
        yield Move.buy("a", 400 * MB)

    def on_delivery(self, event, caches):
        assert event.file not in caches.files("a")
        yield Move.keep("a", event.file)


def test_a_waiting_request_is_served_as_its_file_reaches_its_own_cache():
    asks = [("a", f"x{k}", k * DAY + time) for k in range(3) for time in (36000, 37800)]
    trace = every_day([("a", "b", 60, 60), ("a", "b", 80000, 80000)])
    done = rolled(trace, table("device file time", asks), also=Keeper, policies="alone")
    assert done.periods[-1].accounts["Keeper"].served == d.Served(0.5, 0.0, 0.5)
    assert done.totals["Keeper"]["mean_wait"] == (3600 + 1800) / 2


@pytest.mark.parametrize("segments", [1, 4])
def test_a_kiosk_sends_no_more_than_its_radio_can_and_the_model_says_so(segments):
    rng, people = np.random.default_rng(0), np.tile(np.arange(60), 3)
    start = np.repeat(np.arange(3), 60) * DAY + 12 * HOUR + rng.uniform(0, 900, 180)
    trace = d.Trace.from_contacts(["ap"] * 180, people, start, start + 900)
    visit = np.repeat(np.arange(180), 3)
    log = {"device": people[visit], "file": rng.integers(0, 9, 540)}
    log = d.read_requests(log | {"time": start[visit] + rng.uniform(0, 600, 540)})
    kiosk = {"helpers": "ap", "helper_storage": "20GB", "storage": 0, "segments": segments}
    link = {"deadline": "15min", "link_rate": "5MB/s", "upload_price": 1}
    result = d.plan(trace, requests=log, train="0..2d", effort=0.01, **kiosk, **link)
    assert any("overloads the radio of ap" in note for note in result.notes)
    real = d.replay(result.plan, trace, "2d..3d", requests=log)
    delivered, most = real.served.d2d * real.baseline / 10, 5 * MB * 1800 / 1e9
    assert 0.6 * most < delivered <= real.cost.uploads <= most


class Everywhere(d.Policy):
    def on_period(self, opening, caches):
        for device in caches.devices:
            yield Move.buy(device, 200 * MB)
            if device != "asker":
                yield Move.push(device, "x")


def test_unfinished_bytes_count_against_whoever_sent_them():
    """A has 99 s with each request, and B then 2 s. The file takes 100 s."""
    times = [36000 + 1000 * k for k in range(10)]
    contacts = [("asker", "A", t, t + 99) for t in times]
    contacts += [("asker", f"B{t}", t + 99, t + 101) for t in times]
    log = table("device file time", [("asker", "x", k * DAY + t) for k in range(3) for t in times])
    link = {"link_rate": "2MB/s", "upload_cap": "200MB", "file_size": "200MB", "deadline": 300}
    done = rolled(every_day(contacts), log, also=Everywhere, policies="alone", **link)
    account, sent = done.periods[0].accounts["Everywhere"], done.uploads["Everywhere"]
    assert account.served.d2d == pytest.approx(0.1)
    assert (sent.busiest, sent.most) == ("A", pytest.approx(198 * MB))
    assert account.uploads == pytest.approx(0.1 * (200 + 9 * 4) * MB / 1e9)


def test_every_policy_may_buy_as_much_storage_as_a_plan():
    settings = {
        "files": 3,
        "file_size": "320MB",
        "requests_per_day": 10,
        "policies": "lru,lfu,live",
    }
    done = d.roll(d.synthetic_trace(6, 3), **settings)
    for account in done.periods[-1].accounts.values():
        assert account.served.own == 1


def test_a_short_last_period_is_paid_and_drawn_by_its_length():
    settings = {"requests_per_day": 20, "upload_price": 1, "budget": 1, "policies": "lru"}
    whole, stub = d.roll(d.synthetic_trace(6, 7), period="3d", **settings).periods[-2:]
    share = stub.window.length / whole.window.length
    assert share < 0.2
    assert stub.baseline == pytest.approx(share * whole.baseline, rel=0.3)
    assert stub.accounts["lru"].payments + stub.accounts["lru"].uploads <= 3 * share


def test_what_a_phone_sends_a_day_counts_calendar_days():
    done = rolled(period="3h", upload_cap="60MB", policies="lru")
    assert 0 < done.uploads["lru"].most <= 60 * MB
    assert done.totals["lru"]["uploads"] == pytest.approx(0.1 * 32 * done.uploads["lru"].mean / 1e9)


def test_the_cap_is_reset_at_midnight_after_the_clocks_change():
    """Berlin's clocks go forward on 31 March 2024, so its third midnight comes at 47 h."""
    trace = d.Trace.from_contacts(["asker"], ["A"], [0], [4 * DAY])
    asks = [("asker", "x", hour * HOUR) for hour in (1, 46.5, 47.5)]
    clock = {"origin": "2024-03-30T00:00", "timezone": "Europe/Berlin", "deadline": 0, "test": None}
    done = rolled(
        trace, table("device file time", asks), also=Everywhere, upload_cap="20MB", **clock
    )
    assert done.totals["Everywhere"]["service"] == 0

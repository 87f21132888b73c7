"""Networks with prices, radios that fail, and what D2D adds to an app without it."""

import json

import numpy as np
import polars as pl
import pytest

import d2dcache as d
from d2dcache import Move
from d2dcache.live.core.growth import new_core, with_room
from d2dcache.live.core.state import FAILED, SEND, Rules
from d2dcache.live.params import Axis, LiveParams, PolicyParams
from d2dcache.live.policies import live
from d2dcache.live.policies.keeping import Keeping
from d2dcache.live.policies.waiting.prices import PriceForecast, cheapest_wait
from d2dcache.live.tuning.tuner import Tuner
from d2dcache.live.world.networks import LinkFailures
from d2dcache.live.world.simulator import Keeps, simulate
from d2dcache.mobility.stays import Stays
from d2dcache.operation.operation import Operation
from d2dcache.runtime.progress import RunControl
from tests.live.audit import Audit, paths, rows_of
from tests.live.support import DAY, HOUR, NETWORKS, OWN_ROWS, venue
from tests.support import MB

pytestmark = pytest.mark.filterwarnings("ignore::d2dcache.DataWarning")
PRICES = {"upload_price": 0.1, "wait_price": 0.02, "fill_price": 3}
RADIOS = {"link_rate": 0.1 * MB, "link_setup": 20, "link_failure": 0.3, "upload_cap": 150 * MB}
CASES = {
    "cellular": {},
    "networks": NETWORKS,
    "instant failures": {"link_failure": 0.3, "wifi_hours": "19:00-08:00"},
    "all": NETWORKS | RADIOS,
}
NIGHTS = {"wifi_hours": "19:00-08:00", "wifi_price": 0.01}


@pytest.mark.parametrize("row", ["live", "solo", "lru", "qcr", "roll", "Curious"])
@pytest.mark.parametrize("case", CASES)
def test_a_plain_twin_rebuilds_every_cost_from_the_files(tmp_path, case, row):
    trace, log = venue(3)
    settings = PRICES | CASES[case] | {"deadline": 1800, "storage": 120 * MB}
    rows = {"policies": "alone", "also": OWN_ROWS[row]} if row in OWN_ROWS else {"policies": row}
    quick = {"estimator": "poisson", "effort": 0.01}
    done = d.roll(trace, requests=log, follow=row, **paths(tmp_path) | settings | rows | quick)
    audit = Audit(tmp_path, settings)
    audit.check(trace)
    costs, totals = audit.costs(), done.totals[row] | {"baseline": done.baseline}
    assert costs == pytest.approx({name: totals[name] for name in costs}, rel=1e-9)
    assert bool(audit.transfers) == (row != "solo")
    if not settings.keys() & RADIOS:
        assert all(move["action"] != "unfinished" for move in audit.moves)
    if "link_failure" in settings and row != "solo":
        assert any(move["sent"] == 0 for move in audit.moves if move["action"] == "unfinished")
    if "wifi" in settings and row in ("live", "solo", "Curious"):
        assert done.arrivals(row)["prefetched"] > 0


def pair(days=3):
    """Two devices that are known from the start, and never have time for a transfer."""
    times = [day * DAY for day in range(days)] + [days * DAY - 1]
    return d.Trace.from_contacts(["a"] * len(times), ["b"] * len(times), times, times)


def log_of(*rows):
    return dict(zip(["device", "file", "time"], map(list, zip(*rows, strict=True)), strict=True))


def deliveries(tmp_path, hours, *, days=2, **settings):
    """Return when and how requests at these hours of the last day are served, and the roll."""
    asks = [("a", f"f{k}", (days - 1) * DAY + hour * HOUR) for k, hour in enumerate(hours)]
    settings = {"policies": "solo", "follow": "solo", "deadline": "1h"} | settings
    path, log = tmp_path / "deliveries.csv", log_of(("a", "first", 12 * HOUR), *asks)
    done = d.roll(pair(days), requests=log, deliveries=path, file_size="1GB", **settings)
    return [(row["time"] / HOUR - 24 * (days - 1), row["by"]) for row in rows_of(path)], done


def test_a_span_of_hours_includes_its_start_and_not_its_end(tmp_path):
    served, done = deliveries(tmp_path, [7.99, 8, 18.99, 19], deadline=0, **NIGHTS)
    assert [by for _, by in served] == ["wifi", "cellular", "cellular", "wifi"]
    assert done.baseline == pytest.approx(20.02)


def test_hours_are_those_of_the_scenarios_zone(tmp_path):
    served, _ = deliveries(tmp_path, [5.9, 6, 16.9, 17], deadline=0, timezone="+02:00", **NIGHTS)
    assert [by for _, by in served] == ["wifi", "cellular", "cellular", "wifi"]


@pytest.mark.parametrize(
    ("wait_price", "expected"),
    [
        (0.02, [(17.5, "cellular"), (19, "wifi"), (19, "wifi")]),
        (20, [(17.5, "cellular"), (18, "cellular"), (19, "wifi")]),
    ],
)
def test_a_request_waits_for_wifi_where_that_pays(tmp_path, wait_price, expected):
    served, done = deliveries(tmp_path, [17.5, 18, 18.75], wait_price=wait_price, **NIGHTS)
    assert served == expected
    assert done.baseline == pytest.approx(30)


def test_a_request_waits_for_the_end_of_the_busy_hours(tmp_path):
    busy = {"busy_hours": "17:00-23:00", "off_peak_price": 2}
    served, done = deliveries(tmp_path, [16.5, 21, 22.5], **busy)
    assert served == [(16.5, "cellular"), (21, "cellular"), (23, "cellular")]
    assert (done.baseline, done.totals["solo"]["service"]) == pytest.approx((22, 14))


def test_a_devices_own_wifi_is_awaited_only_as_far_as_the_past_shows_it(tmp_path):
    starts = np.array([day * DAY + 18 * HOUR for day in range(8)] + [7 * DAY + 10.5 * HOUR])
    wifi = {"device": ["a"] * 9, "start": starts, "end": starts + HOUR}
    served, _ = deliveries(tmp_path, [10, 17.5], days=8, test="7d..8d", wifi=wifi, wait_price=2)
    assert served == [(10, "cellular"), (18, "wifi")]


def test_the_cheapest_wait_is_that_of_a_plain_search():
    rng, wifi_price, wait_cost = np.random.default_rng(0), 0.1, 2e-5
    core = with_room(new_core(Rules(0.0, prices=(1.0, 0.6, wifi_price)), 0.0), 1)
    for _ in range(20):
        joining = rng.exponential(1e-4, (1, 96)) * (rng.random((1, 96)) < 0.5)
        changes = np.append(np.sort(rng.choice(np.arange(1000, 20000), 2, replace=False)), np.inf)
        forecast = PriceForecast(changes, np.array([1.0, 0.6, 1.0]), joining, 0.0)
        now, due = int(rng.integers(0, 1000)), int(rng.integers(1000, 20000))
        core.status["now"], core.requests["due"][0] = now, due
        costs, waiting, spent = [], 1.0, 0.0
        for second in range(now, due + 1):
            costs.append(spent + waiting * (0.6 if changes[0] <= second < changes[1] else 1.0))
            joins = joining[0, second // 900]
            spent += waiting * (joins * wifi_price + wait_cost)
            waiting *= 1 - joins
        cost, time = cheapest_wait(core, forecast, 0, wait_cost)
        assert (cost, costs[int(time) - now]) == pytest.approx((min(costs), min(costs)), abs=1e-3)


def test_stays_are_merged_and_searched_as_a_plain_loop_would():
    rng = np.random.default_rng(0)
    device, start = rng.integers(0, 4, 40), rng.integers(0, 100, 40).astype(float)
    end = start + rng.integers(0, 8, 40)
    asker, time = rng.integers(-1, 5, 500), rng.integers(-2, 110, 500).astype(float)
    expected = [
        ((device == j) & (start <= t) & (t < end)).any() for j, t in zip(asker, time, strict=True)
    ]
    assert Stays.of("abcde", device, start, end).contain(asker, time).tolist() == expected


class Prefetcher(d.Policy):
    def on_period(self, opening, caches):
        yield Move.buy("a", 500 * MB)
        yield Move.wake("a", "x", opening.start + self.hour * HOUR)

    def on_wake(self, event, caches):
        self.price = caches.price("a")
        yield Move.prefetch("a", "x")


@pytest.mark.parametrize(("hour", "price"), [(7, 0.01), (8, 4), (10, 10)])
def test_a_prefetch_costs_the_price_of_its_moment(hour, price):
    policy, busy = Prefetcher(), {"busy_hours": "10:00-20:00", "off_peak_price": 4}
    policy.hour, log = hour, log_of(("b", "x", 100), ("a", "x", DAY + 12 * HOUR))
    done = d.roll(pair(2), requests=log, policies="lru", also=policy, **NIGHTS | busy)
    assert policy.price == pytest.approx(price)
    assert done.totals["Prefetcher"]["service"] == pytest.approx(0.2 * price)
    assert done.periods[0].accounts["Prefetcher"].served.own == 1
    assert (done.prefetches["Prefetcher"].mean, done.prefetches["Prefetcher"].most) == (1e8, 2e8)


TRACE = d.synthetic_trace(24, 3)
LASTING = d.synthetic_requests(24, 3, half_life="3d")
CAMPUS = PRICES | {"requests": LASTING, "deadline": "1h", "file_size": "20MB", "fill_price": 10}


def test_prefetching_pays_and_d2d_is_credited_only_with_the_rest(tmp_path):
    done = d.roll(TRACE, policies="live,solo,alone", moves=tmp_path / "m.csv", **CAMPUS | NIGHTS)
    cost = {name: figures["relative"] for name, figures in done.totals.items()}
    assert cost["live"] + 0.05 < cost["solo"] < cost["alone"] - 0.05
    gain = done.to_dict()["d2d_gain"]
    assert (gain["rival"], gain["relative"]) == ("solo", pytest.approx(cost["solo"] - cost["live"]))
    moves = pl.read_csv(tmp_path / "m.csv", infer_schema_length=None)
    hours = moves.filter(pl.col("action").is_in(["prefetch", "copy"]))
    is_night = (hours["time"] - 8 * HOUR) % DAY >= 11 * HOUR
    assert (is_night == (hours["action"] == "prefetch")).all()
    assert done.bound is None
    assert "There is no bound" in str(done)

    headline = " ".join(str(done).split("\n\n")[0].split())
    for daily, verb in ((done.uploads, "uploads"), (done.prefetches, "prefetches")):
        mean, most = (f"{size / MB:.0f} MB" for size in (daily["live"].mean, daily["live"].most))
        assert f"{verb} {mean} (the busiest {most})" in headline
    for rows in ("live,alone", "live,solo"):
        fewer = d.roll(TRACE, policies=rows, **CAMPUS | NIGHTS)
        assert (",".join(fewer.totals), fewer.d2d_gain) == (rows, done.d2d_gain)


def test_pushes_are_not_credited_to_d2d():
    done = d.roll(TRACE, policies="live,alone", **CAMPUS | {"fill_price": 0, "link_failure": 1})
    assert done.totals["live"]["relative"] < done.totals["alone"]["relative"] - 0.05
    assert done.d2d_gain.saving <= 0
    assert str(done).startswith("D2D adds nothing here.")


def test_the_gain_vanishes_at_its_break_even_prices(tmp_path):
    def cost(row, **prices):
        folder = tmp_path / row
        if not folder.exists():
            folder.mkdir()
            d.roll(TRACE, policies=row, follow=row, **CAMPUS | NIGHTS | paths(folder))
        costs = Audit(folder, CAMPUS | NIGHTS | prices).costs()
        return sum(costs.values()) - costs["baseline"]

    gain = d.roll(TRACE, policies="live,solo", **CAMPUS | NIGHTS).d2d_gain
    for price in ("upload_price", "cellular_price"):
        at_break_even = {price: getattr(gain, price)}
        assert cost("live", **at_break_even) == pytest.approx(cost("solo", **at_break_even))


def test_under_a_cap_live_spares_its_allowance():
    scenario = d.load(TRACE, **CAMPUS | {"upload_cap": "100MB"})
    operation = Operation.of(scenario, None, RunControl())

    def cost(params):
        known = operation.workload, operation.history, operation.periods
        tuner = Tuner(*known, RunControl(), PolicyParams(live=params))
        return simulate(operation.recording(), tuner.drivers(live.POLICY)).total

    assert cost(LiveParams()) < 0.98 * cost(LiveParams(thrift=Axis((0.0,), 0.0)))


@pytest.mark.parametrize("pricing", [{}, {"tariff": 0.004}])
def test_larger_and_cheaper_phones_cost_no_more_with_small_files(pricing):
    log = d.synthetic_requests(12, 3, half_life="6h", repeats=0.15, requests_per_day=60)
    settings = {"file_size": "100kB", "cellular_price": 1.1, "fill_price": 1.1} | pricing
    large, small = (
        d.roll(
            d.synthetic_trace(12, 3),
            requests=log,
            policies="live,solo,alone,lru",
            **settings | phones,
        )
        for phones in ({"storage_value": 0.00326}, {"storage": "10MB", "storage_value": 3.26e-5})
    )
    for row, figures in small.totals.items():
        assert large.totals[row]["relative"] <= figures["relative"] + 0.01 < 0.99


def test_a_device_receives_from_one_holder_at_a_time():
    holders = [f"h{k}" for k in range(8)]
    contacts = [("r", h, day * DAY + 1000, day * DAY + 1101) for h in holders for day in (0, 1)]
    trace = d.Trace.from_contacts(*zip(*contacts, strict=True))
    log = log_of(
        *[(h, h, time) for time in (10, 100) for h in holders],
        *[("r", h, DAY + 1000) for h in holders],
    )
    radio = {"file_size": "100MB", "link_rate": "1MB/s", "deadline": 200}

    class Holder(d.Policy):
        def on_period(self, opening, caches):
            for holder in holders:
                yield from (Move.buy(holder, 100 * MB), Move.keep(holder, holder))

    done = d.roll(trace, requests=log, policies="lru", also=Holder, test="1d..2d", **radio)
    assert done.periods[0].accounts["Holder"].served.d2d == 1 / 8


def test_a_seeded_share_of_contacts_never_connects():
    trace = d.synthetic_trace(30, 3)
    dead, other = (LinkFailures(0.15, seed).among(trace) for seed in (0, 1))
    assert (dead.mean(), (dead & other).mean()) == pytest.approx((0.15, 0.15**2), abs=0.015)


@pytest.mark.parametrize("link_rate", [None, "1MB/s"])
def test_a_contact_that_fails_is_tried_once_and_not_waited_for(link_rate):
    trace = d.Trace.from_contacts(["a"], ["b"], [0], [2 * DAY])
    turns = ("a", 0), ("b", 5000)
    log = log_of(*[(who, f"f{k}", 3 * HOUR * k + delay) for k in range(16) for who, delay in turns])
    radio = {"link_rate": link_rate, "link_setup": 20, "link_failure": 1, "file_size": "20MB"}
    scenario = d.load(trace, requests=log, deadline="1h", wait_price=0.02, **radio)
    operation = Operation.of(scenario, None, RunControl())
    patient = Keeping(np.full(2, 500 * MB), operation.tuner.contexts[0].patience(0.5))
    run = simulate(operation.recording(), [patient], Keeps.JOURNAL)
    assert run.journal["outcome"][run.journal["action"] == SEND].tolist() == [FAILED]
    waits = run.requests["done"] - run.requests["time"]
    assert waits.sum() == waits[1] <= 120  # Until its first review.


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"wifi_hours": "evenings"}, "not a range of hours"),
        ({"busy_hours": "17:00-23:00"}, "together"),
        ({"off_peak_price": 1}, "together"),
        ({"wifi_hours": "19-8", "cost_exponent": 2}, "linear service cost"),
        ({"wifi_hours": "00:00-24:00"}, "free network"),
        ({"link_failure": 15}, "link_failure"),
        ({"follow": "lru"}, "Give one"),
        ({"follow": "sollo", "policies": "solo", "moves": "m.csv"}, "solo"),
    ],
)
def test_bad_settings_are_refused(tmp_path, monkeypatch, settings, message):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(d.InputError, match=message):
        d.roll(pair(), requests=log_of(("a", "x", 100), ("a", "x", DAY + 100)), **settings)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"wifi_price": 1}, "no effect: wifi_price"),
        ({"wifi": {"device": ["z"], "start": [0], "end": [9]}}, "share no name"),
        ({"wifi": {"device": ["a"], "start": [9 * DAY], "end": [10 * DAY]}}, "None of its stays"),
        (NIGHTS, "Only roll can honour wifi_hours"),
        ({"link_failure": 0.1}, "Only roll can honour link_failure"),
    ],
)
def test_a_setting_with_no_effect_is_told(settings, message):
    with pytest.warns(d.DataWarning) as caught:
        d.plan(pair(), files=3, strategy="popular", **settings)
    assert any(message in str(each.message) for each in caught)


@pytest.mark.parametrize(
    "text",
    [
        "device,start,end\na,100,200\na,200,300\nb,50,60\n",
        "b 50 60\na 100 300\n",
        "\ufeffDevice;Start;Duration\r\n\r\na;100;200\r\nb;50;10\r\n",
        "device,ap,start,end\na,hall,100,250\na,lab,240,300\nb,hall,50,60\n",
        "time,device,ap,event\n50,b,hall,join\n60,b,,leave\n100,a,hall,join\n200,a,lab,join\n300,a,lab,leave\n",
        "device,start,end\na,1970-01-01T00:01:40,1970-01-01T00:05:00\nb,1970-01-01T00:00:50,1970-01-01T00:01:00\n",
    ],
)
def test_a_table_of_wifi_may_be_any_association_log(tmp_path, text):
    (tmp_path / "wifi.csv").write_text(text)
    stays = d.load(pair(), wifi=tmp_path / "wifi.csv").wifi.among(("a", "b"))
    assert [column.tolist() for column in stays[1:]] == [[0, 1], [100, 50], [300, 60]]


def test_the_command_takes_networks_from_a_scenario_file(tmp_path, cli, monkeypatch):
    monkeypatch.chdir(tmp_path)
    d.write_trace(pair(2), "trace.csv")
    (tmp_path / "log.csv").write_text("device,file,time\na,x,100\na,y,90000\nb,y,90000\n")
    (tmp_path / "wifi.csv").write_text("device,start,end\na,0,100000\n")
    keys = {"trace": "trace.csv", "requests": "log.csv", "wifi": "wifi.csv", "wifi_price": 1}
    (tmp_path / "s.toml").write_text("".join(f"{k} = {json.dumps(v)}\n" for k, v in keys.items()))
    flags = "--policies=alone", "--follow=alone", "--deliveries=d.csv", "--json"
    document = cli("roll", "s.toml", *flags).json
    assert document["baseline"] == pytest.approx(2.2)
    assert document["periods"][0]["accounts"]["alone"]["served"]["wifi"] == 0.5
    assert [row["by"] for row in rows_of("d.csv")] == ["wifi", "cellular"]
    assert "overwrite" in cli("roll", "s.toml", "--moves=wifi.csv").err


@pytest.mark.parametrize("joins", [0.0, 7.97])
def test_a_device_may_join_just_as_caches_are_filled(joins):
    contacts = [("a", "b", 0, 10), ("a", "c", DAY + joins * HOUR, 2 * DAY)]
    trace = d.Trace.from_contacts(*zip(*contacts, strict=True))
    log = log_of(*[(who, "x", hour * HOUR) for who in "abc" for hour in (10, 12, 34)])
    done = d.roll(trace, requests=log, policies="live,solo,lru", **NIGHTS)
    assert done.baseline == pytest.approx(3 * 2)


def test_stays_that_end_before_the_judged_periods_are_told():
    log, wifi = log_of(("a", "x", 100), ("a", "x", DAY + 100)), [("a", "19:00", "23:00")]
    stays = pl.DataFrame(wifi, ["device", "start", "end"], orient="row")
    assert "give --wifi-hours" in " ".join(
        d.roll(pair(), requests=log, wifi=stays, policies="alone").notes
    )


def test_advice_for_a_table_of_wifi_keeps_its_ends():
    with pytest.raises(d.InputError, match="wifi:device,start,end"):
        d.load(pair(), wifi={"who": ["a", "b"], "x": [1, 2], "y": [5, 6]})


def test_the_environment_leaves_out_periods_that_cost_nothing():
    wifi = {"device": TRACE.ids, "start": [0] * 24, "end": [DAY] * 24}
    env = d.make_env(TRACE, train="0..2d", **CAMPUS | NETWORKS | {"wifi": wifi, "wifi_price": 0})
    assert env.periods == 1
    env.reset()
    rewards, is_over = [], False
    while not is_over:
        _, reward, is_over, _, info = env.step(1)
        rewards.append(reward)
    assert info["relative"] < 1
    assert abs(rewards[-1]) < 0.05 * sum(rewards)  # The running rewards are those of the account.

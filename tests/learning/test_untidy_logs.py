"""Rates, times of day and popularity from logs with gaps, stray rows and dominant clients."""

import numpy as np
import polars as pl
import pytest

import d2dcache as d
from d2dcache.learning.clients import capped, without_bursts
from d2dcache.learning.coverage import covered, expected_times_of_day
from d2dcache.learning.habits import Habit, crowd_weights

DAY, HOUR, USERS = 86400, 3600, 12


def people(seed, daily=(240,) * 7, hours=(9, 17)):
    rng = np.random.default_rng(seed)
    day = np.repeat(np.arange(len(daily)), daily)
    files = rng.choice(60, len(day), p=d.Demand.zipf(60, 1).popularity)
    time = DAY * day + HOUR * rng.uniform(*hours, len(day))
    devices = rng.integers(1, USERS + 1, len(day))
    return pl.DataFrame({"device": devices.astype(str), "file": files.astype(str), "time": time})


def plus(log, device, files, times):
    times = np.asarray(times, dtype=float)
    rows = {"device": [device] * len(times), "file": np.resize(files, len(times)), "time": times}
    return pl.concat([log, pl.DataFrame(rows)])


def market(log):
    return d.make_problem(users=USERS, requests=log).market


def daily_requests(log):
    return market(log).devices.requests_per_day.sum()


@pytest.mark.parametrize("hours", [24, 25, 36, 49])
def test_rates_are_over_the_hours_that_a_log_has(hours):
    time = np.arange(hours * USERS) * HOUR / USERS
    log = {"device": np.arange(len(time)) % USERS + 1, "file": ["f"] * len(time), "time": time}
    assert market(log).devices.requests_per_day == pytest.approx(24, rel=0.03)


@pytest.mark.parametrize("hours", [(0, 0), (12, 12.05)])
def test_requests_that_come_at_one_moment_of_each_day_leave_no_gaps(hours):
    log = people(0, (480,) * 5, hours).with_columns(device=pl.arange(2400) % 40 + 1)
    assert covered(d.read_requests(log)).gaps == []
    assert daily_requests(log) == pytest.approx(480 * USERS / 40, rel=0.05)


@pytest.mark.parametrize("seed", range(8))
def test_a_gap_changes_rates_only_slightly_and_is_reported(seed):
    rng, log = np.random.default_rng(seed), people(seed, hours=(0, 24))
    start = rng.uniform(1, 3) * DAY
    end = start + rng.uniform(0.35, 2.5) * DAY
    log = log.filter(~pl.col("time").is_between(start, end))
    assert daily_requests(log) == pytest.approx(240, rel=0.05)
    (gap,) = d.inspect(requests=log).anomalies.gaps
    assert gap == pytest.approx((start, end), abs=HOUR)


@pytest.mark.parametrize("seed", range(4))
def test_nights_and_quiet_days_are_no_gaps_but_a_missing_day_is(seed):
    quiet = people(seed, (240, 240, 240, 8, 8, 240, 240))
    assert covered(d.read_requests(quiet)).gaps == []
    missing = people(seed, (240, 240, 0, 240, 240))
    assert len(covered(d.read_requests(missing)).gaps) == 1
    assert daily_requests(missing) == pytest.approx(240, rel=0.03)


@pytest.mark.parametrize("days_away", [-20000, -3, 9, 40, 3000])
def test_a_stray_row_changes_nothing_and_is_reported(days_away):
    log = people(0).with_columns(pl.col("time") + 20000 * DAY)
    stray = (20000 + days_away) * DAY
    with_stray = plus(log, "1", ["0"], [stray])
    assert daily_requests(with_stray) == pytest.approx(daily_requests(log))
    seen = d.inspect(requests=d.read_requests(with_stray))
    assert seen.anomalies.stray_times == (stray,)
    assert seen.span < 7 * DAY


@pytest.mark.parametrize("hours", [0.3, 5, 11.75, 20])
def test_a_shifted_clock_changes_rates_only_slightly(hours):
    shifted = people(0).with_columns(pl.col("time") + hours * HOUR)
    assert daily_requests(shifted) == pytest.approx(240, rel=0.03)


def test_times_of_day_follow_a_peak_and_not_noise():
    lunch = expected_times_of_day(d.read_requests(people(0, hours=(12, 13))))
    assert sum(lunch.shares[24:26]) > 0.95
    assert min(lunch.shares) > 0
    steady = expected_times_of_day(d.read_requests(people(0, (40,) * 7, hours=(0, 24))))
    assert steady.shares == pytest.approx([1 / 48] * 48, rel=0.3)


@pytest.mark.parametrize(("files", "every"), [(1, 60), (1, 2400), (6, 60), (9000, 60)])
def test_a_poller_or_a_crawler_is_named_and_hardly_counts(files, every):
    names = [f"bot{k}" for k in range(files)]
    log = plus(people(0), "bot", names, np.arange(0, 7 * DAY, every))
    counted = capped(d.read_requests(log))
    is_bot = counted.device == counted.devices.index("bot")
    assert (counted.weight[~is_bot] == 1).all()
    assert counted.weight[is_bot].sum() < 1.1 * min(files, len(people(0)) / USERS)
    assert [each.client for each in d.inspect(requests=log).anomalies.dominant_clients] == ["bot"]


def test_a_burst_is_thinned_but_a_steadily_heavy_user_keeps_their_rate():
    burst = plus(people(0), "1", ["song"], np.linspace(5.4, 5.7, 2000) * DAY)
    assert daily_requests(burst) == pytest.approx(240, rel=0.05)
    steady = plus(people(0), "1", ["song"], np.arange(0, 7 * DAY, DAY / 500))
    assert daily_requests(steady) == pytest.approx(740, rel=0.05)
    log = d.read_requests(people(0))
    assert without_bursts(log, log.devices) is log is capped(log)


def test_a_proxy_counts_in_full_but_is_named():
    log = pl.concat([people(0), people(1, (900,) * 7).with_columns(device=pl.lit("proxy"))])
    assert capped(d.read_requests(log)).count is None
    assert d.inspect(requests=log).anomalies.dominant_clients[0].client == "proxy"


def test_one_row_that_stands_for_very_many_requests_is_a_burst():
    log = people(0).with_columns(count=pl.Series([9000] + [1] * 1679))
    assert daily_requests(log) == pytest.approx(240, rel=0.05)


def test_the_chance_to_have_followed_the_crowd_is_as_defined():
    log, seen, expected = d.read_requests(people(0, (100,))), [], []
    for pair in zip(log.device.tolist(), log.file.tolist(), strict=True):
        crowd = 10 * np.mean(log.file == pair[1])
        expected.append(crowd / (crowd + max(seen.count(pair) - 0.5, 0)))
        seen.append(pair)
    assert crowd_weights(log, Habit(strength=10, discount=0.5)) == pytest.approx(expected)


def test_a_users_favourite_is_not_taken_for_everyones():
    log = people(0)
    for user in range(1, USERS + 1):
        log = plus(log, str(user), [f"own{user}"], np.linspace(0.4, 6.7, 100) * DAY)
    learnt = market(log)
    favourite = learnt.catalog.names.index("own1")
    assert learnt.demand.tastes[0, favourite] > 0.3
    assert learnt.demand.popularity[favourite] < 0.01  # It has 3.5% of all requests.


def test_inspect_points_out_all_three(cli, tmp_path):
    log = plus(people(0, (240, 240, 0, 240)), "monitor", ["ping"], np.arange(9 * HOUR, DAY, 60))
    plus(log, "1", ["0"], [60 * DAY]).write_csv(path := tmp_path / "log.csv")
    found = cli("inspect", "--requests", path, "--json").json["requests"]["anomalies"]
    assert (len(found["gaps"]), found["stray_rows"]) == (1, 1)
    assert found["dominant_clients"] == [{"client": "monitor", "share": pytest.approx(900 / 1620)}]
    summary = cli("inspect", "--requests", path).out
    assert all(words in summary for words in ("1 gap", "stray time", "monitor"))

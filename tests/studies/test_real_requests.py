"""Forecasts and comparisons on generated logs of files that age."""

import warnings

import numpy as np
import polars as pl
import pytest

import d2dcache as d
from d2dcache.evaluation.evaluator import standard_error
from d2dcache.mobility.serving.requests import RequestBatch
from d2dcache.planning.forecast import _margin

DAY = 86400
TRACE = d.synthetic_trace(24, 6)
NEWS = d.synthetic_requests(24, 6, requests_per_day=25, half_life="6h")
SETTINGS = {"requests": NEWS, "deadline": "1h", "file_size": "20MB", "effort": 0.02}


@pytest.fixture(scope="module")
def compared():
    return d.compare(TRACE, train="0..5d", test="5d..6d", **SETTINGS)


def test_the_forecast_is_near_what_the_next_days_requests_give(compared):
    forecast, real = compared.result.forecast, compared.entries["best"].replayed
    assert forecast.replays == 4
    assert abs(forecast.relative - real) < 0.03
    assert 0.85 < forecast.low < forecast.relative < forecast.high < 1


def test_compare_judges_every_row_on_the_real_requests(compared):
    outcome = d.replay(compared.result.plan, TRACE, "5d..6d", requests=NEWS)
    assert compared.requests == np.count_nonzero(NEWS.time >= 5 * DAY)
    assert compared.baseline == outcome.baseline == pytest.approx(compared.requests * 0.2)
    assert compared.entries["best"].replayed == outcome.cost.relative
    assert min(compared.entries.values(), key=lambda entry: entry.replayed).strategy == "hindsight"
    assert all(0.8 < day["best"] < 1.01 for _, day in compared.backtest)


def test_a_plan_that_goes_stale_says_first_that_keeping_downloads_does_better(compared, tmp_path):
    outlook = compared.result.outlook
    assert outlook.half_life < DAY
    assert outlook.keeping_downloads < compared.result.forecast.relative
    d.write_report(compared, tmp_path / "r.html")
    page = (tmp_path / "r.html").read_text()
    assert page.index("Expect this plan") < page.index("keep their downloads") < page.index("<svg")
    for summary in (str(compared), str(compared.result)):
        assert summary.startswith("Letting phones keep their downloads would do better")
        assert "d2dcache roll" in summary


def test_at_the_break_even_price_the_fill_takes_the_whole_saving(compared):
    result = compared.result
    saving = (1 - result.forecast.relative) * result.plan.market.baseline
    assert result.outlook.break_even_fill_price * result.pushed / 1e9 == pytest.approx(saving)


def test_a_plan_that_loses_money_says_so():
    result = d.plan(TRACE, train="0..5d", fill_price=2, horizon="30d", **SETTINGS)
    assert str(result).startswith("This plan loses money at these prices.")


@pytest.mark.parametrize("mobility", [{"trace": TRACE, "train": "4d..5d"}, {"users": 24}])
def test_the_demand_is_validated_even_with_few_contacts_or_only_rates(mobility):
    result = d.plan(**SETTINGS, **mobility)
    assert result.forecast.replays == 4
    assert result.outlook.keeping_downloads < 0.9 < result.forecast.relative


def test_a_log_without_devices_is_still_held_out():
    log = {"file": NEWS.file, "time": NEWS.time}
    assert d.plan(TRACE, train="0..5d", **SETTINGS | {"requests": log}).forecast.relative > 0.85


def test_with_no_log_the_summary_says_what_it_assumes():
    assert "demand that never changes" in str(d.plan(TRACE, train="9h..18h", effort=0.02))


@pytest.mark.parametrize("days_differ_by", [0, 0.5, 2])
def test_the_range_holds_about_four_times_in_five(days_differ_by):
    costs = np.random.default_rng(0).normal(0, np.hypot(1, days_differ_by), (3000, 5))
    held = [abs(days[4] - days[:4].mean()) <= _margin(days[:4], np.ones(4)) for days in costs]
    assert 0.74 < np.mean(held) < 0.85


def test_sizes_and_counts_come_from_the_log():
    log = {"file": list("aba"), "size": ["5MB", "70MB", "5MB"], "count": [1, 90, 9]}
    market = d.make_problem(users=2, requests=log).market
    assert market.catalog.sizes.tolist() == [5e6, 70e6]
    assert market.demand.popularity == pytest.approx([0.1, 0.9])


def test_devices_that_the_log_never_names_ask_for_nothing_and_that_is_said():
    result = d.plan(users=3, requests={"device": ["1", "2"] * 5, "file": ["f", "g"] * 5})
    assert result.plan.market.devices.requests_per_day.tolist() == [1, 1, 0]
    assert "The log never names 3." in " ".join(result.notes)


def test_generate_then_inspect(cli, tmp_path):
    def profile(*flags):
        assert (
            cli("generate", "requests", "--days=8", *flags, "--out", tmp_path / "log.csv").status
            == 0
        )
        return cli("inspect", "--requests", tmp_path / "log.csv", "--json").json["requests"]

    fast, slow = profile("--half-life=12h"), profile("--half-life=20d", "--repeats=0.4")
    assert (fast["repeats"], slow["repeats"]) == pytest.approx((0, 0.4), abs=0.02)
    assert min(fast["new_by_day"]) > 2 * max(slow["new_by_day"][2:])
    # Shares fall faster than appeal, since a new hit takes requests from all older files.
    assert 4 * 3600 < fast["fading"]["half_life"] < DAY
    assert slow["fading"]["half_life"] is None
    assert "day by day" in cli("inspect", "--requests", tmp_path / "log.csv").out


@pytest.mark.parametrize(("burst", "luck"), [(1, 0.5 / 40), (16, 0.5 / 10)])
def test_requests_that_share_their_fate_count_as_one_for_luck(burst, luck):
    group, ones = np.arange(1600) // burst, np.ones(1600)
    asked = RequestBatch(group % 5, 0 * group, 3600.0 * (group // 5), ones, ones, ones)
    assert standard_error(asked, group % 2) == pytest.approx(luck)


def test_an_empty_plan_is_sure_to_save_nothing():
    result = d.plan(TRACE, train="0..5d", fill_price=8, **SETTINGS)
    assert result.plan.placement.nnz == 0
    assert result.forecast.low == result.forecast.high == 1
    assert result.outlook.watched is None
    assert "likely" not in str(result)


def test_with_no_windows_a_log_that_outlasts_the_trace_is_used_to_its_end():
    result = d.plan(d.synthetic_trace(24, 2), **SETTINGS)
    assert f"from {len(NEWS):,} requests" in " ".join(result.notes)
    assert result.outlook.requests == np.count_nonzero(NEWS.time > NEWS.time[-1] - 4 * DAY)


def test_with_rates_the_backtest_judges_every_row_on_real_requests():
    done = d.compare(users=24, also="greedy", **SETTINGS)
    assert len(done.backtest) == 4
    assert all(day.keys() >= {"best", "greedy", "popular"} for _, day in done.backtest)
    mean = np.mean([day["best"] for _, day in done.backtest])
    assert mean == pytest.approx(done.result.forecast.relative, abs=0.01)


def test_the_chart_of_the_day_does_not_replay_requests_that_the_plan_avoids():
    scenario = d.load(TRACE, train="0..5d", **SETTINGS)
    result = d.plan(scenario)
    own_cache = d.charts(result, scenario)["day"].axes[0].containers[0]
    shares = [bar.get_height() for bar in own_cache]
    assert shares == pytest.approx([result.served.own] * len(shares))


@pytest.mark.parametrize("columns", ["device,file,time", "file,time", "device,file"])
def test_python_and_the_command_replay_a_log_alike(tmp_path, cli, columns):
    trace, rng = d.synthetic_trace(8, 2), np.random.default_rng(0)
    rows = {"device": rng.integers(1, 9, 300), "file": rng.integers(1, 9, 300)}
    rows["time"] = rng.integers(0, 2 * 86400, 300)
    pl.DataFrame(rows).select(columns.split(",")).write_csv(log := tmp_path / "log.csv")
    d.write_trace(trace, tmp_path / "trace.csv")
    result = d.plan(trace, train="0..1d", files=9, link_setup="20s", strategy="random")
    d.save_plan(result, tmp_path / "plan.json")
    files = tmp_path / "plan.json", tmp_path / "trace.csv"
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        outcome = d.replay(result.plan, trace, "1d..2d", requests=d.read_requests(log))
    command = cli("replay", *files, "--test=1d..2d", "--requests", log, "--json")
    assert command.json == outcome.to_dict()
    assert len(said) == command.err.count("Warning") == (columns != "device,file,time")

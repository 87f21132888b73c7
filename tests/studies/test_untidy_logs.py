"""Plans and forecasts from logs with peaks, odd days, stray rows and robots."""

import warnings
from dataclasses import replace

import numpy as np
import polars as pl
import pytest

import d2dcache as d
from tests.learning.test_untidy_logs import DAY, HOUR, USERS, people, plus

TRACE = d.synthetic_trace(USERS, 8)
SETTINGS = {"deadline": "1h", "effort": 0.02, "estimator": "measured"}


def plan(log, trace=TRACE, **settings):
    return d.plan(trace, requests=log, **SETTINGS | settings)


def real_cost(result, log, window):
    return d.replay(result.plan, TRACE, window, requests=d.read_requests(log)).cost.relative


def says(result, words):
    return words in " ".join(result.notes)


@pytest.fixture(scope="module")
def tidy():
    return plan(people(0, (240,) * 8))


def test_a_kiosk_is_worth_as_much_as_people_ask_beside_it():
    visitor, day = np.tile(np.arange(USERS) + 1, 4), np.repeat(np.arange(4), USERS)
    noon = day * DAY + 12 * HOUR
    trace = d.Trace.from_contacts(["kiosk"] * len(day), visitor, noon, noon + HOUR)
    given = {"helpers": "kiosk", "helper_storage": "20GB", "train": "0..4d", "deadline": "5min"}
    result = plan(people(0, (240,) * 4, hours=(12, 13)), trace, **given)
    assert result.helpers.served > 0.9
    assert result.bound.relative <= result.cost.relative < 0.1
    assert result.forecast.relative < 0.15


def test_a_users_estimator_gets_a_window_that_splits_by_requests():
    halves = []

    def estimator(trace, window, deadline):
        halves.append(window.split(2)[0].end % DAY)
        return np.eye(USERS)

    d.make_problem(TRACE, requests=people(0, hours=(20, 22)), train="0..1d", estimator=estimator)
    assert halves == pytest.approx([21 * HOUR], abs=HOUR / 4)


def test_borrowed_contacts_serve_requests_at_their_own_hours():
    log = people(0, (480,) * 8, hours=(10, 16))
    all_day, by_day = (plan(log, train="5d..7d", daily=hours) for hours in (None, "10-16"))
    assert says(all_day, "another day's contacts")
    assert all_day.forecast.relative == pytest.approx(by_day.forecast.relative, abs=0.02)


def test_quiet_days_count_by_their_money():
    log = people(0, (240,) * 4 + (3, 3, 240, 240))
    result = plan(log, cellular_price=0.1)
    assert result.forecast.relative == pytest.approx(real_cost(result, log, "1d..8d"), abs=0.06)


@pytest.mark.parametrize("day", [-20000, 40])
def test_a_stray_row_hardly_moves_the_forecast(tidy, day):
    result = plan(plus(people(0, (240,) * 8), "1", ["0"], [day * DAY]))
    assert result.forecast.relative == pytest.approx(tidy.forecast.relative, abs=0.01)
    assert says(result, "stray time")


def test_a_stray_row_does_not_put_a_later_log_on_the_traces_clock():
    later = people(0).with_columns(pl.col("time") + 20000 * DAY)
    problem = d.make_problem(TRACE, requests=plus(later, "1", ["0"], [0]), train="0..2d")
    assert problem.market.devices.requests_per_day.sum() == pytest.approx(240, rel=0.03)


@pytest.mark.parametrize("days", [(5, 6), (4.5, 6.6)])
def test_a_gap_hardly_moves_the_forecast(tidy, days):
    log = people(0, (240,) * 8).filter(~(pl.col("time") / DAY).is_between(*days))
    result = plan(log)
    assert result.forecast.relative == pytest.approx(tidy.forecast.relative, abs=0.03)
    assert says(result, "1 gap")
    with pytest.warns(d.DataWarning, match="gap"):
        real_cost(result, log, "4d..8d")


def test_a_shifted_clock_hardly_moves_the_forecast_or_is_reported(tidy):
    shift = 12.2 * HOUR
    log = people(0, (240,) * 8).with_columns(pl.col("time") + shift)
    both = plan(log, replace(TRACE, start=TRACE.start + shift, end=TRACE.end + shift))
    assert both.forecast.relative == pytest.approx(tidy.forecast.relative, abs=0.01)
    assert not says(both, "time zone")
    assert says(plan(log), "time zone")


def test_a_poller_outside_the_trace_changes_nothing(tidy):
    log = plus(people(0, (240,) * 8), "monitor", ["ping"], np.arange(0, 7.7 * DAY, 60))
    result = plan(log)
    assert result.plan.files == tidy.plan.files
    assert result.forecast == tidy.forecast
    assert says(result, "monitor")


def test_one_users_burst_hardly_moves_the_forecast(tidy):
    result = plan(plus(people(0, (240,) * 8), "3", ["0"], np.linspace(6.4, 6.7, 3000) * DAY))
    assert result.forecast.relative == pytest.approx(tidy.forecast.relative, abs=0.02)
    assert result.forecast.high - result.forecast.low < 0.2
    assert says(result, "dominant client")


def test_a_range_too_wide_to_use_has_its_cause(tidy):
    assert not says(tidy, "differ too much")
    met = (TRACE.start // DAY) % 2 == 0
    ids = np.array(TRACE.ids)
    columns = ids[TRACE.a], ids[TRACE.b], TRACE.start, TRACE.end
    every_other_day = d.Trace.from_contacts(*(column[met] for column in columns))
    result = plan(people(0, (240,) * 7), every_other_day, deadline="4h")
    assert says(result, "differ too much")
    assert says(result, "D2D serves 0% to")


def test_paying_more_than_the_budget_is_stated_everywhere(cli, tmp_path):
    log = people(0, (240, 240, 240, 480, 240, 960))
    given = {"train": "0..5d", "upload_price": 0.1}
    model = plan(log, **given).cost
    result = plan(log, budget=1.2 * (model.payments + model.uploads), **given)
    assert says(result, "over the budget")
    with pytest.warns(d.DataWarning, match="over the budget"):
        real_cost(result, log, "5d..6d")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        real_cost(result, people(0, (50,) * 6), "5d..6d")

    d.save_plan(result, tmp_path / "plan.json")
    d.write_trace(TRACE, tmp_path / "trace.csv")
    log.write_csv(tmp_path / "log.csv")
    files = tmp_path / "plan.json", tmp_path / "trace.csv", "--requests", tmp_path / "log.csv"
    assert "over the budget" in cli("replay", *files, "--test=5d..6d").err

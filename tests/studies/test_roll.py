import pytest

import d2dcache as d
from benchmarks.inputs import offers_to, request_log
from d2dcache.scenario import markets

QUICK = {"deadline": "1h", "effort": 0.02, "daily": "9-18", "fill_price": 0.5}


def rolled(days, log_seed=0, **settings):
    trace = d.synthetic_trace(24, 6)
    log = request_log(trace.ids, range(days), 12, log_seed)
    return d.roll(trace, requests=log, **QUICK, **settings)


def test_rolling_beats_planning_once_and_afresh():
    # On one log, a few lucky requests decide.
    rows, everyone = "roll,once,afresh,lru,lfu", d.Devices(24)
    runs = [rolled(6, seed, policies=rows, devices=everyone) for seed in range(3)]
    done = runs[0]
    totals = {name: sum(run.totals[name]["total"] for run in runs) for name in done.totals}
    assert totals["roll"] < min(totals["once"], totals["afresh"])
    assert len(done.periods) == 5
    assert done.totals["lru"]["fill"] == done.totals["lfu"]["fill"] == 0
    assert [period.accounts["once"].fill for period in done.periods] == pytest.approx(
        [24 * 0.8 * 0.5, 0, 0, 0, 0]
    )
    assert done.periods[-1].accounts["lru"].served.d2d > 0


def test_a_period_depends_on_the_past_alone():
    short, long = rolled(3, test="1d..3d", horizon="3d"), rolled(6, test="1d..4d", horizon="3d")
    assert short.periods[0] == long.periods[0]


def test_users_are_learnt_as_offers_come_in():
    trace = d.synthetic_trace(12, 3)
    offers = offers_to(d.Devices(trace.ids, 0.5e9, 0.003), 0, noise=0) | {
        "time": [1.5 * 86400] * 192
    }
    done = d.roll(trace, offers=offers, **QUICK | {"fill_price": 0})
    assert done.periods[0].accounts["roll"].payments == pytest.approx(12 * 0.8 * 0.016286, rel=1e-3)
    assert done.result.plan.shared.tolist() == [400e6] * 12


def test_one_period_is_not_enough():
    trace = d.synthetic_trace(12, 1)
    with pytest.raises(d.InputError, match="--period"):
        d.roll(trace)
    assert len(d.roll(trace, period="3h", effort=0.01).periods) == 3


def test_the_last_plans_forecast_counts_only_its_own_fill():
    result = d.roll(d.synthetic_trace(12, 4), **QUICK).result
    assert result.forecast.relative == pytest.approx(result.cost.relative, abs=0.05)
    assert "horizon" not in result.provenance["settings"]


def test_a_strategy_that_fails_loses_no_other_row():
    def broken(problem, seed):
        raise RuntimeError("no idea")

    with pytest.warns(d.DataWarning, match="broken.*no idea"):
        done = d.roll(d.synthetic_trace(8, 2), files=10, policies="lru", also=broken)
    assert list(done.totals) == ["lru"]
    assert "no idea" in done.notes[0]


def test_demand_is_learnt_once_for_each_period(monkeypatch):
    learn, sizes = markets.learn_demand, []

    def counted(log, *arguments, **keywords):
        sizes.append(len(log))
        return learn(log, *arguments, **keywords)

    monkeypatch.setattr(markets, "learn_demand", counted)
    log = d.synthetic_requests(8, 3)
    done = d.roll(d.synthetic_trace(8, 3), requests=log, policies="live,lru,alone")
    assert len(sizes) == len(set(sizes)) == len(done.periods)

import pytest

import d2dcache as d
from tests.support import OPTIMA, case

QUICK = {"deadline": "30min", "effort": 0.02, "files": 60}


def test_the_last_day_is_held_out_and_earlier_ones_backtested():
    trace = d.synthetic_trace(24, 4)
    done = d.compare(trace, **QUICK)
    assert done.test.spans == ((trace.span[1] - 86400, trace.span[1]),)
    assert "last day" in done.notes[0]
    saving = 1 - done.entries["best"].replayed
    assert str(done).startswith(f"On the test window, our plan saves {saving:.1%} of the cost")
    assert list(done.entries) == ["best", "local-search", "blind", "popular", "random", "hindsight"]
    assert (
        done.entries["best"].replayed == d.replay(done.result.plan, trace, done.test).cost.relative
    )
    assert min(done.entries.values(), key=lambda entry: entry.replayed).strategy == "hindsight"
    assert sum(done.sources.values()) == pytest.approx(1 - done.entries["best"].replayed)
    assert len(done.backtest) >= 2
    assert done.backtest[-1][1]["local-search"] == done.entries["local-search"].replayed


def test_a_short_trace_loses_its_last_third():
    done = d.compare(d.synthetic_trace(24, 1), **QUICK)
    assert done.train.length == pytest.approx(2 * done.test.length)
    assert "last third" in done.notes[0]
    assert not done.backtest


def test_one_window_implies_the_other():
    trace = d.synthetic_trace(12, 2)
    assert d.compare(trace, train="9h..18h", **QUICK).test.spans == ((118800, 151200),)
    assert d.compare(trace, test="33h..42h", **QUICK).train.end == 118800


def test_with_rates_only_the_model_is_compared():
    done = d.compare(case("paper-5"))
    assert done.entries["exact"].promised == pytest.approx(OPTIMA["paper-5"])
    assert {entry.replayed for entry in done.entries.values()} == {None}


def test_cost_falls_with_budget():
    curve = d.budget_curve(case("paper-5"), points=4)
    costs = [result.cost.relative for result in curve.results]
    assert costs == sorted(costs, reverse=True)
    assert (costs[0], costs[-1]) == pytest.approx((1, OPTIMA["paper-5"]))
    assert all(r.cost.payments <= cap for r, cap in zip(curve.results, curve.budgets, strict=True))

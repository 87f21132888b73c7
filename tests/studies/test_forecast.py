import numpy as np
import pytest

import d2dcache as d
from benchmarks.inputs import request_log
from d2dcache.mobility.estimators.measured import answered
from d2dcache.scenario.windows import cross_splits
from tests.support import contacts_of

TRACE = d.synthetic_trace(24, 3)
QUICK = {"deadline": "30min", "effort": 0.02, "files": 60}


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"estimator": "poisson"},
        {"estimator": "measured"},
        {"merge_gap": "20min", "link_rate": "2MB/s"},
    ],
)
def test_nothing_at_or_after_the_end_of_training_changes_a_plan(settings):
    end, rng = 14 * 3600, np.random.default_rng(0)
    past = [(a, b, s, e if e < end else end + 999) for a, b, s, e in contacts_of(TRACE) if s < end]
    future = [
        (a, b, end + k % 3 * 50, end + 200)
        for k, (a, b, *_) in enumerate(rng.permutation(past)[:99])
    ]
    other = d.Trace.from_contacts(*zip(*past, *future, strict=True))

    def plan(trace):
        result = d.plan(
            trace, train=(9 * 3600, end), devices={"device": TRACE.ids}, **QUICK, **settings
        )
        return d.plan_document(result) | {"provenance": None}

    assert plan(TRACE) == plan(other)


def test_later_requests_change_nothing_either():
    def plan(days):
        log = request_log(TRACE.ids, range(days), 3)
        return d.plan(TRACE, train="9h..18h", requests=log, **QUICK)

    assert plan(1).plan.files == plan(3).plan.files
    assert plan(1).forecast == plan(3).forecast


@pytest.mark.parametrize(
    ("train", "daily", "count"), [("9h..18h", None, 2), ("0..3d", "9-18", 3), ("0..3d", None, 3)]
)
def test_validating_plans_never_see_the_time_they_are_replayed_on(train, daily, count):
    scenario = d.load(TRACE, deadline=1800, daily=daily)
    window = scenario.clock.daily(scenario.clock.window(train, (0, 0)), daily)
    made, _ = cross_splits(scenario, window)
    assert len(made) == count
    for seen, unseen, _ in made:
        looked_at = d.Window((start, end + 1800) for start, end in answered(seen, 1800).spans)
        assert looked_at.cut((start, end + 1800) for start, end in unseen.spans) is None


def test_the_forecast_is_nearer_than_the_papers_promise_and_leads_the_summary():
    trace, settings = (
        d.synthetic_trace(seed=1),
        {"train": "0..3d", "daily": "9-18", "deadline": "1h"},
    )
    ours = d.plan(trace, effort=0.1, **settings)
    paper = d.plan(trace, strategy="local-search", estimator="poisson", **settings)
    replayed = [d.replay(result.plan, trace, "81h..90h").cost.relative for result in (ours, paper)]
    assert ours.forecast.low < replayed[0] < ours.forecast.high
    assert replayed[0] < replayed[1]
    assert abs(ours.forecast.relative - replayed[0]) < abs(paper.cost.relative - replayed[1]) / 2
    assert str(ours).splitlines()[2].startswith("Forecast")


@pytest.mark.parametrize("end", [0, 10])
def test_thin_data_and_no_gain_are_said_plainly(end):
    result = d.plan(d.Trace.from_contacts(["u"], ["v"], [0], [end]), deadline=1, train="0..1h")
    assert "too thin" in result.notes[0]
    assert "adds nothing over popular caching" in result.notes[1]


def test_a_single_instant_is_enough_to_plan_on():
    assert d.plan(d.Trace.from_contacts(["u"], ["v"], [5], [5])).plan.placement.nnz == 8


def test_with_rates_the_figure_is_the_models():
    result = d.plan(users=4, files=10)
    assert result.forecast.low == result.cost.relative == result.forecast.high
    assert "the model's figure" in str(result)


def test_planning_allows_for_a_slow_link():
    settings = QUICK | {"train": "9h..18h"}
    fast, slow = d.plan(TRACE, **settings), d.plan(TRACE, link_rate="0.2MB/s", **settings)
    naive = d.Plan(slow.plan.market, fast.plan.placement)
    assert (
        d.replay(slow.plan, TRACE, "33h..42h").cost.total
        < d.replay(naive, TRACE, "33h..42h").cost.total
    )
    assert slow.forecast.relative > fast.forecast.relative

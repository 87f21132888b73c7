import numpy as np
import pytest

import d2dcache as d

CELLS = {"device": range(1, 13), "cell": ["north", "south"] * 6}


def test_cells_are_planned_apart_and_merged():
    whole = d.plan(users=12, files=30, devices=CELLS, jobs=1)
    rates, market = d.gamma_rates(12).toarray(), whole.plan.market
    same = np.add.outer(range(12), range(12)) % 2 == 0
    apart = d.Problem(market, d.Reach.from_rates(rates * same, 300))
    assert whole.cost.relative == pytest.approx(apart.evaluate(whole.plan).cost.relative)
    assert whole.cost.relative == pytest.approx(d.solve(apart, "exact").cost.relative)
    assert whole.bound.optimal
    assert f"{rates[~same].sum() / rates.sum():.1%} of contacts cross cells" in whole.notes[0]
    assert d.plan_document(d.plan(users=12, files=30, devices=CELLS, jobs=2)) == d.plan_document(
        whole
    )


def test_cells_share_a_budget_and_keep_their_forecast_and_previous_plan():
    settings = {"devices": CELLS, "effort": 0.02, "jobs": 1, "budget": 0.05, "fill_price": 0.1}
    first = d.plan(d.synthetic_trace(12, 1), **settings)
    assert 0.03 < first.cost.payments <= 0.05
    assert first.forecast.replays == 2
    assert d.plan(d.synthetic_trace(12, 1), previous=first, **settings).cost.fill < first.cost.fill


def test_every_device_needs_a_cell():
    with pytest.raises(d.InputError, match="lacks 13"):
        d.plan(users=13, devices=CELLS)


@pytest.mark.parametrize("strategy", ["exact", "local-search", "popular"])
def test_each_cell_gets_the_plan_that_it_would_get_alone(strategy):
    trace, settings = (
        d.synthetic_trace(12, 1),
        {"files": 12, "strategy": strategy, "train": "9h..18h"},
    )
    settings |= {"estimator": "measured", "cost_exponent": 2, "effort": 0.02}
    whole = d.plan(trace, devices=CELLS, budget=0.08, **settings)
    alone = [d.plan(trace, only=range(k, 13, 2), budget=0.04, **settings) for k in (1, 2)]
    assert whole.plan.files == alone[0].plan.files | alone[1].plan.files
    assert whole.cost.total == pytest.approx(sum(part.cost.total for part in alone))


def test_make_problem_gives_the_model_that_the_cells_are_planned_on():
    cells = CELLS | {"cell": ["north"] * 4 + ["south"] * 8}
    scenario = d.load(d.synthetic_trace(12, 1), devices=cells, files=20, effort=0.02)
    result = d.plan(scenario)
    assert d.make_problem(scenario).evaluate(result.plan).cost.total == pytest.approx(
        result.cost.total
    )


def test_every_study_plans_cell_by_cell():
    settings = {"devices": CELLS, "files": 20, "effort": 0.02, "daily": "9-18"}
    scenario = d.load(d.synthetic_trace(12, 2), train="9h..18h", **settings)
    files = d.plan(scenario).plan.files
    compared = d.compare(scenario, also="greedy")
    assert compared.result.plan.files == d.roll(scenario).result.plan.files == files
    assert compared.entries["greedy"].promised >= compared.result.bound.relative
    assert d.budget_curve(scenario, points=2).results[-1].provenance["cells"] == 2

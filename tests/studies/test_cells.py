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

"""Deadlines by file or by request."""

from dataclasses import replace

import numpy as np
import polars as pl
import pytest

import d2dcache as d
from d2dcache.model.deadlines import in_classes
from tests.support import MB, contacts_of, every_placement, random_trace, write

DEADLINES = [0.0, 60.0, 900.0, np.nan]  # The last file has the market's 300 s.


def catalog(deadlines=DEADLINES):
    return {"file": list("abcd"), "size": ["200MB"] * 4, "deadline": deadlines}


@pytest.mark.parametrize("seed", range(6))
def test_plans_are_optimal_when_each_file_has_its_own_reach(seed):
    rng = np.random.default_rng(seed)
    rate, weight = rng.uniform(0, 0.01, 3), rng.random(4)
    rates = {"a": [1, 1, 2], "b": [2, 3, 3], "rate": rate}
    tables = {"catalog": catalog(), "demand": {"file": list("abcd"), "weight": weight}}
    result = d.plan(rates=rates, storage="450MB", **tables)

    pairs = np.zeros((3, 3))
    pairs[np.triu_indices(3, 1)] = rate
    holds = every_placement(3, 4)
    holds = holds[(holds.sum(axis=2) <= 2).all(axis=1)]
    missed = (1 - holds) * np.exp(-(pairs + pairs.T) @ holds * np.nan_to_num(DEADLINES, nan=300))
    payments = result.plan.market.devices.payment(200 * MB * holds.sum(axis=2)).sum(axis=1)
    costs = (missed @ weight).mean(axis=1) / weight.sum() + payments / 6
    assert result.cost.relative == pytest.approx(costs.min())
    assert result.bound.relative <= costs.min() + 1e-9


def test_a_replay_of_the_demand_gives_each_file_its_deadline():
    trace = random_trace(0)
    plan = d.plan(trace, catalog=catalog(), strategy="random", storage="450MB").plan
    parts = []
    for file, deadline in enumerate(np.nan_to_num(DEADLINES, nan=300)):
        market = replace(plan.market, catalog=d.Catalog("abcd"), deadline=deadline)
        alone = plan.placement.toarray() * (np.arange(4) == file)
        parts.append(d.replay(d.Plan(market, alone), trace).served.d2d)
    assert d.replay(plan, trace).served.d2d == pytest.approx(sum(parts))


@pytest.mark.parametrize("seed", range(3))
def test_real_requests_keep_their_own_deadline_or_else_their_files(seed):
    rng, trace = np.random.default_rng(seed), random_trace(seed)
    rows = {"device": rng.integers(1, 6, 80), "file": rng.choice(list("abcde"), 80)}
    rows |= {"time": rng.integers(0, 1500, 80), "deadline": rng.choice([0, 120, np.nan], 80)}
    plan = d.plan(trace, catalog=catalog(), strategy="random", storage="450MB").plan
    by_file, waits, misses = dict(zip("abc", DEADLINES, strict=False)), [], 0
    for i, f, time, own in zip(*rows.values(), strict=True):
        deadline = by_file.get(f, 300) if np.isnan(own) else own
        met = [
            max(start - time, 0)
            for a, b, start, end in [*contacts_of(trace), (str(i), str(i), time, time)]
            if str(i) in (a, b) and end >= time and f in plan.files[a] + plan.files[b]
        ]
        waits.append(min([deadline, *met]))
        misses += min(met, default=np.inf) > deadline
    real = d.replay(plan, trace, (0, 1500), requests=d.read_requests(rows))
    assert real.served.cellular == pytest.approx(misses / 80)
    assert (real.mean_wait, real.at_once) == pytest.approx((np.mean(waits), waits.count(0) / 80))
    assert "a mean wait of" in str(real)


def test_roll_and_plans_follow_a_logs_deadlines(tmp_path):
    trace, log = d.synthetic_trace(10, 3), d.synthetic_requests(10, 3, half_life="5d")
    names = np.array(log.files)[log.file]
    urgent = {name for name in log.files if name[-1] in "02468"}
    rows = {"device": np.array(log.devices)[log.device], "file": names, "time": log.time}
    rows["deadline"] = ["0" if name in urgent else "20min" for name in names]
    d.roll(trace, requests=rows, policies="live", deliveries=tmp_path / "d.csv", file_size="20MB")
    served = pl.read_csv(tmp_path / "d.csv").with_columns(wait=pl.col("time") - pl.col("asked"))
    assert served.filter(pl.col("file").is_in(urgent))["wait"].max() == 0
    assert 300 < served["wait"].max() <= 1200

    result = d.plan(trace, requests=rows, effort=0.01)
    market = result.plan.market
    assert market.deadlines.tolist() == [0 if f in urgent else 1200 for f in market.catalog.names]
    assert 0 < result.outlook.mean_wait < 1200


def test_cells_keep_the_classes():
    cells = {"device": range(1, 6), "cell": list("xxxyy")}
    settings = {"catalog": catalog(), "devices": cells, "estimator": "measured", "storage": "450MB"}
    result, problem = (
        d.plan(random_trace(1), **settings),
        d.make_problem(random_trace(1), **settings),
    )
    assert problem.evaluate(result.plan).cost.total == pytest.approx(result.cost.total)


def test_many_deadlines_are_rounded_down_to_a_few():
    deadlines = np.append(0.0, np.geomspace(10, 86400, 50))
    rounded = in_classes(deadlines)
    assert len(set(rounded)) == 6
    assert (rounded <= deadlines).all()
    assert (rounded >= deadlines / 7).all()


def test_deadlines_are_read_as_people_write_them(tmp_path):
    path = write(
        tmp_path / "c.csv", "file,size,Deadline (min)\na,1MB,5\nb,1MB,1h\nc,1MB,\nd,1MB,0\n"
    )
    read = d.load(users=2, catalog=path).catalog.deadlines
    np.testing.assert_array_equal(read, [300, 3600, np.nan, 0])
    with pytest.raises(d.InputError, match="is negative"):
        d.load(users=2, catalog=catalog([1, 2, -3, 4]))
    with pytest.warns(d.DataWarning, match="holds dates"):
        log = d.read_requests({"file": ["a", "b"], "deadline": ["2024-01-05", "2024-02-07"]})
    assert log.deadline is None


@pytest.mark.parametrize("of_requests", [False, True])
def test_a_saved_plan_keeps_its_deadlines(tmp_path, of_requests):
    trace = random_trace(0)
    log = {"device": [1, 2, 3], "file": list("abc"), "deadline": [600, np.nan, 0]}
    result = d.plan(trace, catalog=catalog(), requests=log if of_requests else None, effort=0.1)
    d.save_plan(result, tmp_path / "plan.json")
    opened = d.load_plan(tmp_path / "plan.json")
    assert d.plan_document(opened) == d.plan_document(result)
    assert d.plan_document(opened)["format"] == 3
    expected = [600, 60, 0, 300] if of_requests else [0, 60, 900, 300]
    assert opened.plan.market.deadlines.tolist() == expected
    assert d.replay(opened.plan, trace) == d.replay(result.plan, trace)


@pytest.mark.parametrize("settings", [{"adoption": 0.7}, {"pricing": "tariff"}])
def test_deadlines_hold_under_a_tariff_and_where_some_stay_out(settings):
    rates = {"a": [1, 1, 2], "b": [2, 3, 3], "rate": [0.002, 0.004, 0.001]}
    result = d.plan(rates=rates, catalog=catalog(), storage="450MB", **settings)
    market, holds = result.plan.market, result.plan.placement.toarray()
    pairs = np.zeros((3, 3))
    pairs[np.triu_indices(3, 1)] = rates["rate"]
    missed = (1 - holds) * np.exp(-(pairs + pairs.T) @ holds * np.nan_to_num(DEADLINES, nan=300))
    missed[~market.devices.takes_part] = 1
    assert result.served.cellular == pytest.approx((missed @ market.demand.popularity).mean())

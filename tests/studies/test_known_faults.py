"""Each kind of wrong result that the first release gave, with its right value."""

from dataclasses import replace

import numpy as np
import pytest

import d2dcache as d
from d2dcache.scenario.windows import cross_splits
from d2dcache.solvers.incumbent import Incumbent
from d2dcache.solvers.instance import Instance
from d2dcache.solvers.params import SolverParams
from d2dcache.support.errors import InternalError
from tests.support import MB, every_placement, excess, plain_costs, random_problem

DAY = 86400
QUICK = {"files": 30, "effort": 0.02}


@pytest.mark.parametrize("seed", range(8))
def test_a_flat_service_cost_gives_no_false_proof(seed):
    rng, files = np.random.default_rng(seed), 10
    market = d.Market(
        d.Devices(16, storage_value=rng.uniform(0.02, 0.2, 16)),
        d.Catalog(files, rng.integers(50, 401, files) * MB),
        d.Demand.zipf(files),
        service_cost=lambda share: 1 + 1000 * excess(share, 0.99),
    )
    problem = d.Problem(market, d.Reach.from_rates(d.gamma_rates(16, seed), 300))
    one_copy = plain_costs(problem, np.eye(16 * files).reshape(-1, 16, files)).min()
    result = d.solve(problem, "exact")
    assert result.bound.relative <= result.cost.relative <= one_copy + 1e-12


def test_a_bound_above_a_plan_is_an_error_whichever_comes_first():
    problem = random_problem(0, plain=True)
    record, good = Incumbent(Instance.of(problem, SolverParams())), d.solve(problem, "exact")
    with pytest.raises(InternalError, match="lies above a plan"):
        record.prove(1 + 1e-8)
    record.prove(good.cost.relative + 1e-8)
    with pytest.raises(InternalError, match="lies above a plan"):
        record.offer(record.instance.from_catalog(good.plan.placement))


@pytest.mark.parametrize(
    "flags", [["--file-size=100MB"], ["--zipf=1.2", "--cost-exponent=2", "--fill-price=0.1"]]
)
def test_a_replay_on_rates_keeps_the_plans_market(cli, tmp_path, flags):
    rates, plan = tmp_path / "r.csv", tmp_path / "plan.json"
    cli("generate", "rates", "--devices", 6, "--out", rates)
    made = cli("plan", "--rates", rates, *flags, "--out", plan, "--json").json["cost"]
    replayed = cli("replay", plan, "--rates", rates, "--json").json["cost"]
    assert replayed == pytest.approx(made | {"uploads": 0})
    assert len(flags) > 1 or made["relative"] == pytest.approx(0.6263, abs=1.5e-4)


def test_a_test_window_alone_is_never_trained_on(tmp_path):
    trace, settings = d.synthetic_trace(12, 2), QUICK | {"test": "33h..42h"}
    compared = d.compare(trace, **settings)
    assert compared.train.end == 33 * 3600
    assert d.plan(trace, **settings).provenance["train"] == str(compared.train)
    swept = d.sweep(trace, vary={"seed": [0]}, out=tmp_path, jobs=1, **settings)
    assert swept.results["replayed"][0] == compared.entries["best"].replayed


def test_a_sweep_says_that_its_windows_overlap(tmp_path):
    settings = QUICK | {"train": "9h..18h", "strategy": "popular", "jobs": 1}
    with pytest.warns(d.DataWarning, match="windows overlap"):
        d.sweep(
            d.synthetic_trace(12, 2),
            vary={"test": ["33h..42h", "9h..42h"]},
            out=tmp_path,
            **settings,
        )


@pytest.mark.parametrize("cells", [None, ["x", "x"]])
def test_cells_charge_nothing_for_copies_that_are_in_place(cells):
    settings = {"rates": {"a": ["1"], "b": ["2"], "rate": [1.0]}, "files": 3}
    roomy = d.make_problem(**settings).market
    previous = d.Plan.from_files(roomy, {"1": ["1", "2"], "2": ["1", "2"]})
    devices = cells and {"device": ["1", "2"], "cell": cells}
    result = d.plan(storage="300MB", fill_price=5, previous=previous, devices=devices, **settings)
    assert result.cost.relative == pytest.approx(0.211965, abs=1e-6)
    assert result.bound.optimal
    assert result.notes == ()


def test_cells_lose_no_note():
    catalog = {"file": list("abc"), "size": ["100MB", "200MB", "300MB"]}
    devices = {"device": range(1, 13), "cell": list("uvwxyz") * 2}
    notes = d.plan(users=12, devices=devices, catalog=catalog, strategy="local-search").notes
    assert notes[1].startswith("In cells u, v, w, x, y and 1 more: The paper's 1/(4+ε) guarantee")


@pytest.mark.parametrize(
    ("storage", "sizes", "weights", "best"),
    [
        (450, [400, 400, 400, 10], [3, 2.9, 2.8, 8], 0.653819),
        (250, [100] * 6 + [5000], [1] * 7, 0.894486),
    ],
)
def test_with_a_link_rate_reach_depends_on_size(storage, sizes, weights, best):
    trace = d.Trace.from_contacts("aab", "bcc", [0] * 3, [100_000] * 3)
    names = [f"f{k}" for k in range(len(sizes))]
    result = d.plan(
        trace,
        train=(0, 40_000),
        catalog={"file": names, "size": [size * MB for size in sizes]},
        demand={"file": names, "weight": weights},
        storage=storage * MB,
        link_rate="1MB/s",
        estimator="measured",
    )
    assert d.replay(result.plan, trace, (50_000, 90_000)).cost.relative == pytest.approx(
        best, abs=1e-6
    )
    assert (result.cost.relative, result.bound.relative) == pytest.approx((best, best), abs=1e-6)


def test_many_sizes_fall_into_a_few_classes_and_the_largest_reach_nobody():
    trace, sizes = d.synthetic_trace(12, 1), np.geomspace(1, 900, 60).round() * MB
    catalog = {"file": range(60), "size": sizes}
    reach = d.make_problem(trace, catalog=catalog, link_rate="1MB/s", estimator="measured").reach
    totals = [reach.mean(size * MB).sum() for size in (1, 30, 250, 301)]
    assert len(reach.weights) == 7
    assert totals[0] > totals[1] > totals[2] > totals[3] == 12


def test_folds_share_no_contact_even_at_a_long_deadline():
    scenario = d.load(d.synthetic_trace(12, 7), deadline="1d")
    folds, notes = cross_splits(scenario, d.Window([(0, 7 * DAY)]))
    assert (len(folds), notes) == (4, ())
    for seen, unseen, (start, end) in folds:
        assert start <= unseen.start
        assert unseen.end + DAY <= end
        assert seen.cut([(start, end)]) is None


def test_folds_that_must_share_contacts_say_so():
    result = d.plan(d.synthetic_trace(12, 1), train="9h..18h", deadline="8h", **QUICK)
    assert "a whole deadline away" in " ".join(result.notes)


def test_a_sweep_with_a_log_without_times_replays_the_demand(tmp_path):
    trace, log = d.synthetic_trace(12, 2), {"device": list("123") * 9, "file": list("aab") * 9}
    settings = {"train": "9h..18h", "requests": log, "effort": 0.02}
    with pytest.warns(d.DataWarning, match="the demand is replayed"):
        done = d.sweep(trace, vary={"seed": [0]}, test="33h..42h", out=tmp_path, jobs=1, **settings)
    expected = d.replay(d.plan(trace, **settings).plan, trace, "33h..42h").cost.relative
    assert (done.failures, done.results["replayed"][0]) == ((), expected)


@pytest.mark.parametrize("seed", range(30))
def test_bound_optimum_plan_with_cells_link_rates_and_a_previous_plan_together(seed):
    rng, trace = np.random.default_rng(seed), d.synthetic_trace(4, 1, seed)
    sizes = rng.choice([20, 100, 250], 3) * MB
    settings = {
        "catalog": {"file": list("abc"), "size": sizes},
        "devices": {
            "device": trace.ids,
            "cell": rng.choice(["x", "y"], 4),
            "storage": rng.choice([150, 300], 4) * MB,
        },
        "link_rate": rng.choice([0.3, 3]) * MB,
        "deadline": "1h",
        "estimator": "measured",
        "fill_price": rng.uniform(0, 3),
        "upload_price": rng.choice([0, 2]),
        "effort": 0.02,
    }
    market = d.make_problem(trace, **settings).market
    settings["previous"] = d.Plan(
        replace(market, devices=d.Devices(trace.ids)), rng.random((4, 3)) < 0.5
    )
    optimum = plain_costs(d.make_problem(trace, **settings), every_placement(4, 3)).min()
    result = d.plan(trace, **settings)
    assert result.bound.relative - 1e-11 <= optimum == pytest.approx(result.cost.relative, abs=1e-8)

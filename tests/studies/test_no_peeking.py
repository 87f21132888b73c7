"""Nothing at or after the moment of a decision changes it, in any study."""

import pickle
from dataclasses import replace

import numpy as np
import polars as pl
import pytest

import d2dcache as d
from benchmarks.inputs import offers_to
from d2dcache.planning.folds import folds_of
from d2dcache.scenario.history import History
from tests.support import contacts_of

NOW = 2 * 86400 + 14 * 3600
SETTINGS = {"train": (0, NOW), "deadline": "30min", "effort": 0.02, "merge_gap": "10min"}


def world(future):
    """Contacts, requests and offers. Those from NOW on depend on the seed `future`."""
    past, other = d.synthetic_trace(12, 4), d.synthetic_trace(12, 4, future)
    contacts = [
        (a, b, s, e if e < NOW else NOW + future) for a, b, s, e in contacts_of(past) if s < NOW
    ]
    contacts += [contact for contact in contacts_of(other) if contact[2] >= NOW]

    def requests(seed, is_past):
        log = d.synthetic_requests(12, 4, seed, repeats=0.2)
        rows = {"device": np.array(log.devices)[log.device], "file": np.array(log.files)[log.file]}
        frame = pl.DataFrame(rows | {"time": log.time, "size": (10 + seed) * 1e7})
        return frame.filter((pl.col("time") < NOW) == is_past)

    def offers(storage, time):
        return pl.DataFrame(offers_to(d.Devices(12, storage), 0, count=5)).with_columns(time=time)

    return d.load(
        d.Trace.from_contacts(*zip(*contacts, strict=True)),
        requests=pl.concat([requests(0, True), requests(future, False)]),
        offers=pl.concat([offers(1e9, 100), offers(future * 2e9, NOW)]),
        **SETTINGS,
    )


@pytest.fixture(scope="module")
def worlds():
    return world(1), world(2)


def document(result):
    return d.plan_document(result) | {"provenance": None}


def test_the_past_holds_no_later_data(worlds):
    one, other = (scenario.before(NOW) for scenario in worlds)
    assert max(one.trace.end.max(), one.requests.time.max(), one.offers.time.max()) <= NOW
    assert pickle.dumps(replace(one, checksums={})) == pickle.dumps(replace(other, checksums={}))


def test_plan(worlds):
    one, other = (document(d.plan(scenario)) for scenario in worlds)
    assert one == other == document(d.plan(worlds[0].before(NOW)))


def test_compare(worlds):
    one, other = (d.compare(scenario, test=(NOW, NOW + 4 * 3600)) for scenario in worlds)
    assert document(one.result) == document(other.result)
    for name in one.entries.keys() - {"hindsight"}:
        assert one.entries[name].promised == other.entries[name].promised
    assert one.entries["best"].replayed != other.entries["best"].replayed


def test_budget(worlds):
    one, other = (d.budget_curve(scenario, points=2).to_dict() for scenario in worlds)
    assert one == other


def test_sweep(worlds, tmp_path):
    one, other = (
        d.sweep(
            s, vary={"seed": [0]}, train=None, test=(NOW, 4 * 86400), out=tmp_path / str(k), jobs=1
        ).results
        for k, s in enumerate(worlds)
    )
    assert one.drop("replayed").equals(other.drop("replayed"))
    assert one["replayed"][0] != other["replayed"][0]


def test_roll(worlds, tmp_path):
    settings = {"train": "0..1d", "test": "1d..3d", "fill_price": 0.2, "upload_price": 0.1}
    paths = [tmp_path / "one.csv", tmp_path / "other.csv"]
    one, other = (d.roll(s, moves=path, **settings) for s, path in zip(worlds, paths, strict=True))
    assert document(one.result) == document(other.result)
    assert one.periods[0] == other.periods[0]
    moves = [pl.read_csv(path, infer_schema_length=None) for path in paths]
    earlier = [table.filter(pl.col("time") < NOW - 600) for table in moves]  # Less a merged gap.
    assert earlier[0].equals(earlier[1])
    assert not moves[0].equals(moves[1])


def test_a_folds_training_data_hold_nothing_that_it_holds_out(worlds):
    no_log = d.load(worlds[0], requests=None)
    folds = [fold for s in (worlds[0], no_log) for fold in folds_of(History.of(s)).each]
    assert len(folds) > 1
    for fold in folds:
        trace, held_out = fold.training.trace, fold.evaluator.window
        assert not ((trace.start > held_out.start) & (trace.end < held_out.end)).any()
        for holder_of_data in (b"Scenario", b"Settings", b"Requests", b"Offers"):
            assert holder_of_data not in pickle.dumps(fold.training)

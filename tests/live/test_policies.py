import runpy
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import d2dcache as d
from d2dcache import Move
from d2dcache.live.params import Axis, LiveParams, PolicyParams, TuningParams, WaitingParams
from d2dcache.live.policies import live
from d2dcache.live.tuning.tuner import Tuner
from d2dcache.live.world.simulator import simulate
from d2dcache.operation.operation import Operation
from d2dcache.runtime.progress import RunControl

TRACE = d.synthetic_trace(24, 3)
NEWS = d.synthetic_requests(24, 3, half_life="6h")
PRICES = {"fill_price": 1, "upload_price": 0.1}
SETTINGS = {"deadline": "1h", "file_size": "20MB", "strategy": "popular", "test": "1d..3d"} | PRICES


def rolled(log=NEWS, **settings):
    return d.roll(TRACE, requests=log, **SETTINGS | settings)


def documented_lru():
    return runpy.run_path(Path(__file__).parents[2] / "examples" / "my_lru.py")["MyLRU"]


def test_live_pays_on_files_that_age_and_the_summary_leads_with_that():
    done = rolled()
    totals = {name: money["relative"] for name, money in done.totals.items()}
    assert totals["live"] < totals["lru"] - 0.02 < totals["roll"] - 0.04
    gain = min(totals["solo"], totals["alone"]) - totals["live"]
    assert " ".join(str(done).split()).startswith(
        f"D2D adds {gain * done.baseline / 2:.2f} a day in savings over all users. That is "
        f"{gain:.1%} of the cost without caching"
    )
    assert done.totals["live"]["uploads"] == pytest.approx(
        0.1 * done.uploads["live"].mean * 48 / 1e9
    )


def test_live_is_no_worse_than_lru_on_a_log_full_of_repeats():
    totals = rolled(
        d.synthetic_requests(24, 3, requests_per_day=40, half_life="5d", repeats=0.7)
    ).totals
    assert totals["live"]["total"] <= totals["lru"]["total"]


def test_where_sending_does_not_pay_live_only_keeps():
    arrivals = rolled(fill_price=50, upload_price=9).arrivals("live")
    assert arrivals["copied"] == arrivals["pushed"] == 0 < arrivals["kept"]


@pytest.mark.parametrize("settings", [{}, {"link_rate": "0.2MB/s", "upload_cap": "60MB"}])
def test_lru_as_a_users_policy_equals_the_built_in_one(settings):
    log = d.synthetic_requests(24, 3, requests_per_day=6, repeats=0.3)
    done = rolled(log, also=documented_lru(), storage="150MB", **settings)
    assert done.totals["MyLRU"] == done.totals["lru"]
    assert done.uploads["MyLRU"] == done.uploads["lru"]
    assert done.periods[-1].accounts["MyLRU"] == done.periods[-1].accounts["lru"]


def test_caps_hold_for_every_policy():
    done = rolled(budget=0.1, upload_cap="40MB", link_rate="5MB/s", link_setup="3s")
    accounts = [account for period in done.periods for account in period.accounts.values()]
    assert 0.05 < max(account.payments + account.uploads for account in accounts) <= 0.1
    assert 0 < max(sent.most for sent in done.uploads.values()) <= 40e6


def test_a_study_of_plans_says_that_it_cannot_honour_a_cap():
    with pytest.warns(d.DataWarning, match="Only roll can honour upload_cap"):
        d.plan(users=3, upload_cap="1GB")


def test_without_a_log_requests_are_drawn_and_that_is_said():
    done = rolled(None, requests_per_day=20)
    assert "drawn from the demand" in done.notes[0]
    assert done.baseline == pytest.approx(24 * 2 * 20 * 0.2, rel=0.1)


@pytest.mark.parametrize("cut", [1.0001, 1.55, 2.4])
def test_cutting_the_data_at_any_moment_changes_no_earlier_move_or_delivery(tmp_path, cut):
    now, moves, deliveries = cut * 86400, [], []
    whole = d.load(d.Trace.from_contacts(*_with_a_contact_at(86400)), requests=NEWS, **SETTINGS)
    paths = {"moves": tmp_path / "moves.csv", "deliveries": tmp_path / "deliveries.csv"}
    for scenario in (whole, whole.before(now)):
        log = _at_midnight(scenario.requests)
        d.roll(scenario, policies="live", link_rate="2MB/s", requests=log, wait_price=0.02, **paths)
        for tables, path in zip((moves, deliveries), paths.values(), strict=True):
            tables.append(pl.read_csv(path, infer_schema_length=None).filter(pl.col("time") < now))
    assert moves[0].columns[:5] == ["time", "device", "file", "action", "source"]
    assert len(moves[0])
    assert moves[0].rows() == moves[1].rows()
    assert deliveries[0].rows() == deliveries[1].rows()


def _with_a_contact_at(time):
    ids = np.array(TRACE.ids)
    return [*ids[TRACE.a], "1"], [*ids[TRACE.b], "2"], [*TRACE.start, time], [*TRACE.end, time + 1]


def _at_midnight(log):
    """The log with one more request, so that even the shortest cut has one to judge."""
    device, file = np.array(log.devices)[log.device], np.array(log.files)[log.file]
    return {"device": [*device, "1"], "file": [*file, "late"], "time": [*log.time, 86400]}


@pytest.mark.parametrize(
    ("handler", "answer", "rule"),
    [
        (
            "on_request",
            lambda e, c: Move.keep(e.device, e.file),
            "only as its own request is delivered",
        ),
        ("on_delivery", lambda e, c: Move.push(e.device, e.file), "only as a period opens"),
        ("on_delivery", lambda e, c: Move.drop(e.device, e.file), "only a file that is held"),
        ("on_delivery", lambda e, c: Move.copy("1", e.file, "1"), "to be in contact"),
        ("on_delivery", lambda e, c: Move.keep(e.device, e.file), "never exceeded"),
        ("on_contact", lambda e, c: Move.buy("1", 0), "bought only as a period opens"),
        ("on_period", lambda e, c: Move.buy("1", 1e9), "from 0 to under 100 MB"),
        (
            "on_period",
            lambda e, c: Move.push("1", NEWS.files[NEWS.file[-1]]),
            "named that file so far",
        ),
        ("on_period", lambda e, c: Move.drop("nobody", "f"), "no device 'nobody'"),
        ("on_request", lambda e, c: Move.fetch("2", e.file), "that the device has asked for"),
        ("on_request", lambda e, c: Move.wake("1", None, e.time), "only at a later time"),
        ("on_period", lambda e, c: ["keep"], "which is no Move"),
        ("on_contact", lambda e, c: 1 / 0, "ZeroDivisionError"),
    ],
)
def test_a_move_that_breaks_a_rule_is_refused(tmp_path, handler, answer, rule):
    policy = type("Cheat", (d.Policy,), {handler: staticmethod(answer)})
    with pytest.raises(d.InputError, match=f"The policy 'Cheat' .*{rule}"):
        rolled(
            also=policy, policies="live", storage="100MB", moves=tmp_path / "moves.csv", period="2d"
        )
    assert not (tmp_path / "moves.csv").exists()


def operation_and_tuner(**params):
    scenario = d.load(TRACE, requests=NEWS, devices=d.Devices(TRACE.ids), **SETTINGS)
    operation = Operation.of(scenario, None, RunControl())
    known = operation.workload, operation.history, operation.periods
    return operation, Tuner(*known, RunControl(), PolicyParams(**params))


def cost_of_live(**params):
    operation, tuner = operation_and_tuner(**params)
    run = simulate(operation.recording(), tuner.drivers(live.POLICY))
    return run.total / sum(run.baselines)


def first_tuning(tries):
    """Return what is chosen for the first period, with every other setting at its usual value."""

    def usual(axis):
        return Axis((axis.usual,), axis.usual)

    params = PolicyParams()
    _, tuner = operation_and_tuner(
        live=LiveParams(usual(params.live.lookahead), usual(params.live.payback), tries=tries),
        waiting=WaitingParams(impatience=usual(params.waiting.impatience)),
        tuning=TuningParams(storage=usual(params.tuning.storage)),
    )
    return tuner.tuned(live.POLICY)[0]


def test_whether_to_count_on_relays_is_learnt():
    choices = LiveParams().tries.values
    fixed = [first_tuning(Axis((tries,), tries)) for tries in choices]
    worse, better = sorted(fixed, key=lambda tuned: -tuned.cost)
    assert better.cost < worse.cost
    for start in choices:
        assert first_tuning(Axis(choices, start)) == better


def test_a_large_network_is_tuned_on_a_community():
    on_a_community = cost_of_live(tuning=TuningParams(events=100, devices=12))
    assert on_a_community == pytest.approx(cost_of_live(), abs=0.03)
    assert on_a_community < rolled(policies="lru").totals["lru"]["relative"]

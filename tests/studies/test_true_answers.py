"""What a summary says is true, names its cause, and is over the right days."""

import contextlib
import html
import random
import re
import warnings

import numpy as np
import pytest

import d2dcache as d
from d2dcache.io import output
from d2dcache.io.output import atomic, together
from d2dcache.live.core.accounts import Account
from d2dcache.operation.gain import Extent, gain_of
from d2dcache.report import drawing
from d2dcache.scenario.settings import Settings
from tests.support import write

pytestmark = pytest.mark.filterwarnings("ignore::d2dcache.DataWarning")
DAY, HOUR = 86400, 3600
PRICES = {"file_size": "15MB", "deadline": 10, "cellular_price": 1.1, "upload_price": 0.05}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


def matches(days=3, late=0, more=()):
    """Twelve fans meet for two hours a day, and watch the same clips. Return a trace and a log."""
    chance, contacts, rows = random.Random(1), list(more), []
    for day in range(days):
        opens = day * DAY + 15 * HOUR
        contacts += [
            (i, j, opens + late, opens + late + 2 * HOUR) for i in range(12) for j in range(i)
        ]
        clips = [(clip, i) for clip in range(15) for i in range(12) if chance.random() < 0.3]
        rows += [(opens + 300 * k + chance.randrange(600), i, f"m{day}-{k}") for k, i in clips]
    log = dict(
        zip(["time", "device", "file"], map(list, zip(*sorted(rows), strict=True)), strict=True)
    )
    return d.Trace.from_contacts(*zip(*contacts, strict=True)), log


def rolled(trace, log, **settings):
    return d.roll(trace, requests=log, policies="live,solo", **PRICES | settings)


def opening(result):
    return " ".join(str(result).split("\n\n")[0].split())


@pytest.mark.parametrize("pricing", [{"first_tariff": 1e-3}, {"tariff": 1e-3}])
def test_a_tariff_that_nobody_takes_up_is_named_as_the_cause(pricing):
    done = rolled(*matches(), **pricing)
    assert opening(done).startswith("Nobody offered storage")
    assert ("Give that price as --tariff" in opening(done)) == ("first_tariff" in pricing)
    assert "only the storage that users offered" in " ".join(str(done).split())


def test_clocks_that_are_apart_are_named_by_roll_and_by_inspect():
    for late in (0, 2 * HOUR):
        trace, log = matches(late=late)
        with warnings.catch_warnings(record=True, action="always") as caught:
            d.inspect(trace, requests=log)
        assert ("time zone" in opening(rolled(trace, log))) == bool(late)
        assert any("time zone" in str(each.message) for each in caught) == bool(late)


def test_made_up_requests_adoption_and_default_prices_are_said_before_the_tables():
    done = d.roll(matches()[0], policies="lru", currency="EUR", adoption=0.5, upload_price=1)
    before_tables = " ".join(str(done).partition("Cumulative")[0].split())
    assert before_tables.startswith("The requests are made up")
    assert "Only 50% of users take part" in before_tables
    assert "10.00 EUR per GB (as in the paper), pushes are free, waiting is free." in before_tables
    with pytest.warns(d.DataWarning, match="paper's 10, here called EUR"):
        d.plan(users=3, currency="EUR", strategy="popular")


def test_a_day_counts_as_far_as_people_ask_in_it():
    whole = rolled(*matches())
    assert whole.extent == (2, 2, 12)
    assert whole.d2d_gain.per_day == whole.d2d_gain.saving / 2
    assert whole.d2d_gain.per_user_year == pytest.approx(whole.d2d_gain.per_day * 365 / 12)
    stub = rolled(*matches(more=[(0, 1, 3 * DAY - 900, 3 * DAY + 300)]))
    assert (len(stub.periods), stub.extent.days) == (2, 2)
    assert stub.d2d_gain.per_day == pytest.approx(whole.d2d_gain.per_day, rel=0.02)

    half = rolled(*matches(), test=f"1d..{2 * DAY + 15.7 * HOUR}")
    assert half.extent.days == pytest.approx(1.5, abs=0.1)
    assert half.d2d_gain.per_day == pytest.approx(whole.d2d_gain.per_day, rel=0.25)
    assert half.uploads["live"].mean == pytest.approx(whole.uploads["live"].mean, rel=0.25)


def test_a_gathering_is_never_compared_with_itself():
    def persistence(days_apart, changes_pairs):
        contacts = [
            (f"p{i}", f"q{(i + k * changes_pairs) % 10}", opens, opens + 2 * HOUR)
            for k in range(3)
            for opens in [k * days_apart * DAY + 15 * HOUR - 300 * k]
            for i in range(10)
        ]
        return d.inspect(d.Trace.from_contacts(*zip(*contacts, strict=True))).persistence

    assert persistence(7, True) is None
    assert (persistence(1, True).repeated, persistence(1, False).repeated) == (0, 1)


@pytest.mark.parametrize("count", [5, 6])
def test_a_proof_for_rounded_deadlines_says_so(count):
    catalog = {
        "file": list(range(count)),
        "size": [2e8] * count,
        "deadline": 600 * np.arange(1, count + 1),
    }
    result = d.plan(users=2, catalog=catalog, effort=0.01)
    assert ("rounded down" in str(result)) == (count > 5)


@pytest.mark.parametrize("way", ["copy", "prefetch"])
def test_two_runs_of_one_random_policy_seldom_differ_beyond_chance(way):
    starts = 1800.0 * np.arange(96)
    trace = d.Trace.from_contacts(["a"] * 96, ["b"] * 96, starts, starts + 900)
    log = {"device": ["a"] * 100, "file": ["f"] * 100, "time": 1700.0 * np.arange(100) + 5}

    class Random(d.Policy):
        def __init__(self, seed):
            self.coin = random.Random(seed)

        def on_period(self, opening, caches):
            yield from (d.Move.buy(device, 2e8) for device in "ab")
            yield d.Move.keep("a", "f")

        def on_contact(self, event, caches):
            if self.coin.random() < 0.5:
                yield d.Move.copy("b", "f", "a") if way == "copy" else d.Move.prefetch("b", "f")
                yield d.Move.drop("b", "f")

    done = d.roll(
        trace, requests=log, upload_price=1, policies="alone", also=list(map(Random, range(16)))
    )
    pairs = [each for each in done.differences if "alone" not in (each.cheaper, each.dearer)]
    assert np.mean([each.beyond_chance for each in pairs]) < 0.2


@pytest.mark.parametrize(("service", "payments", "price"), [(8, 1, 5), (12, -3, 15), (9, 0, None)])
def test_the_cellular_price_at_which_a_gain_vanishes_may_be_higher_or_none(
    service, payments, price
):
    def account(service, payments):
        return [Account(service, 5 + payments, 0, None, sent=1e12, at_full_price=service)]

    accounts = {"live": account(service, payments), "alone": account(10, 0)}
    gain = gain_of(accounts, 20, Settings.parse({}), Extent(1, 1, 1))
    assert gain.cellular_price == (price and pytest.approx(price))


def test_no_claim_is_printed_that_a_rerun_could_refute():
    said = " ".join(str(rolled(*matches(), requests_per_day=200)).split())
    assert "vanish" not in said
    assert "requests_per_day does not change how much is asked" in said
    pushing = " ".join(str(d.roll(matches()[0], policies="popular", files=9)).split())
    assert "It does not apply to popular, which pushes or prefetches." in pushing


def test_the_settings_in_a_report_repeat_its_run(cli, folder):
    cli("generate", "trace", "--devices=6", "--days=2", "--out=trace.csv")
    cli("generate", "requests", "--devices=6", "--days=2", "--requests-per-day=20", "--out=log.csv")
    flags = "--requests=log.csv --policies=live,alone --period=12h --fill-price=1 --report=r.html"
    first = cli("roll", "trace.csv", *flags.split(), "--json").json
    listed = (folder / "r.html").read_text().partition("To repeat this run")[2]
    lines = html.unescape(re.sub(r"<[^>]+>", "\n", listed)).splitlines()
    write(folder / "again.toml", "\n".join(line for line in lines if re.match(r"\w+ = ", line)))
    again = cli(
        "roll", "again.toml", *next(line for line in lines if line[:2] == "--").split(), "--json"
    )
    assert again.json == first
    assert "no effect" not in again.err


def test_those_who_stay_out_do_not_wait_in_a_replay():
    trace = d.Trace.from_contacts("aa", "bb", [0, DAY], [10, DAY + 10])
    log = {"device": list("abab"), "file": list("ffff"), "time": [100, 200, DAY + 100, DAY + 200]}
    scenario = d.load(trace, requests=log, train="0..1d", adoption=0.5, effort=0.01)
    assert (
        d.replay(d.plan(scenario).plan, trace, "1d..2d", requests=scenario.requests).mean_wait == 0
    )


def test_small_savings_have_an_axis_that_tells_them_apart():
    figure = drawing.savings(["model"], np.array([0.999]), None)
    figure.draw_without_rendering()
    labels = [label.get_text() for label in figure.axes[0].get_xticklabels()]
    assert len(set(labels)) == len(labels)


def test_a_run_that_fails_to_write_one_output_replaces_none(cli, folder, monkeypatch):
    def fail(*_):
        raise d.InputError("The disk is full.")

    monkeypatch.setattr("d2dcache.report.page.write_page", fail)
    flags = "--mobility=office", "--users=9", "--policies=live", "--moves=moves.csv"
    write(folder / "moves.csv", "old")
    assert cli("roll", *flags, "--report=r.html").status == 2
    assert "moves.csv is a file" in cli("roll", *flags, "--charts=moves.csv/charts").err
    assert [path.read_text() for path in folder.iterdir()] == ["old"]


def test_a_sweeps_folder_has_one_user_and_keeps_nothing_of_a_killed_one(folder):
    arguments = {"users": 3, "strategy": "popular", "vary": {"seed": [0]}, "out": folder, "jobs": 1}
    with output.sole_user(folder, "test"), pytest.raises(d.InputError, match="Another sweep"):
        d.sweep(**arguments)
    write(folder / f".{'0' * 32}.part", "half")
    d.sweep(**arguments)
    assert sorted(path.name for path in folder.iterdir()) == ["results.csv", "runs", "sweep.json"]


def test_a_file_that_was_left_unfinished_replaces_nothing_though_the_run_goes_on(folder):
    (folder / "a").write_text("old")
    with together():
        with contextlib.suppress(KeyError), atomic(folder / "a") as stream:
            stream.write(b"half")
            raise KeyError
        with atomic(folder / "b") as stream:
            stream.write(b"whole")
    assert {each.name: each.read_text() for each in folder.iterdir()} == {"a": "old", "b": "whole"}

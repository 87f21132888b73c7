"""Sweeps of live policies, and the decision that is built on them."""

import re
from dataclasses import replace

import numpy as np
import polars as pl
import pytest

import d2dcache as d
from d2dcache.studies import sensitivity
from d2dcache.studies.uncertain import UncertainSetting, quantiles
from tests.live.support import venue
from tests.support import MB

pytestmark = pytest.mark.filterwarnings("ignore::d2dcache.DataWarning")
PRICES = {"deadline": 900, "upload_price": 0.1, "wait_price": 0.02, "storage": 120 * MB}


class Counting(d.Policy):
    """An object of it that had been through another run would move differently."""

    def __init__(self):
        self.seen = 0

    def on_delivery(self, event, caches):
        self.seen += 1
        if self.seen % 7 == 0 and caches.free(event.device) >= caches.size(event.file):
            yield d.Move.keep(event.device, event.file)

    def on_period(self, opening, caches):
        for device in caches.devices:
            yield from (d.Move.drop(device, file) for file in caches.files(device))


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    return tmp_path


@pytest.fixture(scope="module")
def scenario():
    trace, log = venue(1, has_news=False)
    return d.load(trace, requests=log, **PRICES)


def test_each_row_of_a_sweep_is_that_of_roll(scenario, folder):
    vary = {"upload_price": [0.1, 3], "period": ["1d", "18h"]}
    done = d.sweep(scenario, vary=vary, policies=["live,lru", Counting()], out="s", jobs=1)
    assert len(done.results) == 12
    assert "4 runs finished" in str(done)
    for (price, period), rows in done.results.group_by("upload_price", "period"):
        rolled = d.roll(
            scenario, upload_price=price, period=period, policies="live,lru,solo", also=Counting()
        )
        for row in rows.to_dicts():
            assert rolled.totals[row["strategy"]].items() <= row.items()
        (gain,) = rows["d2d_gain"].drop_nulls()
        assert gain == rolled.d2d_gain.relative
    assert set(d.charts(done)) == set(vary)


def test_a_sweep_of_policies_resumes_grows_and_is_the_same_on_any_machines(scenario, cluster):
    def swept(out, policies="lru,live", **machines):
        vary = {"adoption": [0.6], "seed": range(2)}
        return d.sweep(scenario, vary=vary, policies=policies, out=out, **machines)

    assert swept("here", "lru", jobs=1).resumed == 0
    here = swept("here", jobs=1)
    assert (here.resumed, swept("here").resumed) == (0, 2)
    assert here.results.equals(swept("two", jobs=2).results)
    assert here.results.equals(swept("dask", scheduler=cluster.scheduler_address).results)
    with pytest.raises(d.InputError, match="other inputs"):
        d.sweep(scenario, vary={"adoption": [0.6], "seed": [0]}, out="here")


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"policies": "lve"}, "Did you mean 'live'"),
        ({"period": "6h"}, "Only live policies have a period"),
        ({"policies": "live", "vary": {"strategy": ["best"]}}, "--also"),
        ({"policies": "live", "segments": 2}, "whole files"),
    ],
)
def test_a_bad_sweep_of_policies_leaves_no_folder(scenario, folder, arguments, cause):
    with pytest.raises(d.InputError, match=cause):
        d.sweep(scenario, out="s", **{"vary": {}} | arguments)
    assert list(folder.iterdir()) == []


def test_with_nothing_uncertain_the_gain_is_that_of_roll_by_hand(scenario):
    rolled = d.roll(scenario, policies="live,solo,alone")
    totals = {name: figures["total"] for name, figures in rolled.totals.items()}
    by_hand = (min(totals["solo"], totals["alone"]) - totals["live"]) / 2 * 365 / 9
    done = d.decide(scenario, yearly_cost=1e9, jobs=1)
    gain = done.gain_per_user_year
    assert gain.low == gain.high == pytest.approx(by_hand, rel=0.02)
    assert (done.chance, done.drivers, done.population, len(done.draws)) == (0, (), 9, 64)
    assert d.decide(scenario, population=100, yearly_cost=90 * by_hand, jobs=1).chance == 1


@pytest.fixture(scope="module")
def decision(scenario, tmp_path_factory):
    uncertain = {"zipf": (0.1, 2), "deadline": "890s..15min", "cellular_price": "1..30"}
    out = tmp_path_factory.mktemp("decision")
    return d.decide(scenario, uncertain=uncertain, yearly_cost=1000, draws=24, out=out, jobs=1)


def test_the_first_driver_is_the_one_that_matters_and_a_rerun_turns_where_it_says(decision):
    first, second, idle = decision.drivers
    assert (first.setting, first.pays_above, idle.setting) == ("cellular_price", True, "zipf")
    assert first.weight > 0.9 > 0.1 > second.weight > idle.weight == 0
    gains = decision.draws["gain_per_user_year"]
    assert 0 < decision.chance == (9 * gains > 1000).mean() < 1
    for factor, chance in ((0.5, 0), (2, 1)):  # With nine devices, tuning makes the gain jump.
        price = factor * first.turns_at
        assert (
            d.decide(decision.scenario, cellular_price=price, yearly_cost=1000, jobs=1).chance
            == chance
        )


def test_it_leads_with_the_answer_and_says_where_its_inputs_came_from(decision, folder):
    opening, *_, inputs, notes = (" ".join(part.split()) for part in str(decision).split("\n\n"))
    assert re.fullmatch(
        r"D2D adds .* per user and year .* median of 24 .* depends most on cellular_price.*",
        opening,
    )
    assert re.fullmatch(r"Given: .*upload_price.* Defaults: fill_price 0, .*", inputs)
    assert "zipf cannot change the gain" in notes
    d.write_report(decision, "report.html")
    assert (folder / "report.html").read_text().count("<svg") == 3


def test_a_run_that_is_stopped_resumes_and_leaves_nothing_behind(scenario, folder):
    def stop(stage, _):
        if stage.startswith("Run 2"):
            raise KeyboardInterrupt

    arguments = {"uncertain": {"upload_price": "0..2"}, "draws": 3, "jobs": 1}
    with pytest.raises(KeyboardInterrupt):
        d.decide(scenario, progress=stop, **arguments)
    assert d.decide(scenario, **arguments).resumed == 2
    assert [path for path in folder.rglob("*") if path.is_file()] == []


@pytest.mark.parametrize(
    ("flag", "cause"),
    [
        ("--uncertain=cellular_price=1..1", "is empty"),
        ("--uncertain=deadline=5min..300s", "is empty"),
        ("--uncertain=cellular_price=", "two ends"),
        ("--uncertain=cellular_price=1..", "two ends"),
        ("--uncertain=cellular-price=3..0.3", "reversed. Write cellular_price=0.3..3"),
        ("--uncertain=celular_price=1..2", "Did you mean 'cellular_price'"),
        ("--uncertain=adoption=0.5..2", "less than or equal to 1"),
        ("--uncertain=currency=a..b", "no number"),
        ("--uncertain=seed=0..9", "drawn anyway"),
        ("--uncertain=population=1..9", "takes one value"),
        ("--draws=0", "draws must be"),
        ("--population=0", "population must be"),
        ("--yearly-cost=nan", "yearly_cost must be"),
    ],
)
def test_a_bad_range_is_refused_before_any_file_is_read(cli, flag, cause):
    ran = cli("decide", "missing.toml", flag)
    assert (ran.status, ran.out, cause in ran.err) == (2, "", True)


def test_draws_fill_a_range_evenly_and_a_wide_one_in_its_logarithm():
    middles = [
        UncertainSetting.parse("cellular_price", ends).at(0.5) for ends in ("0.3..3", "1..100")
    ]
    assert middles == [1.65, 10]
    assert UncertainSetting.parse("upload_price", (0, 100)).at(0.5) == 50
    assert UncertainSetting.parse("files", "10..13").at(0.3) == 11
    assert np.sort(quantiles(4, 2, 0), axis=0).T.tolist() == [[0.125, 0.375, 0.625, 0.875]] * 2


def test_weights_and_turns_of_a_known_function():
    drawn = quantiles(400, 3, 0)
    gains = 3 * drawn[:, 0] - drawn[:, 1]
    assert sensitivity.weights(drawn, gains) == pytest.approx([0.9, 0.1, 0], abs=0.03)
    assert sensitivity.beyond_chance(drawn, gains).tolist() == [True, True, False]
    frontier = sensitivity.Frontier(drawn, gains, 1.2)
    turns = [frontier.turn(k) for k in range(3)]
    assert turns == [
        (pytest.approx(1.7 / 3, abs=0.03), True),
        (pytest.approx(0.3, abs=0.08), False),
        None,
    ]


def test_a_log_alone_is_enough_and_each_seed_draws_its_own_contacts(cli):
    cli("generate", "requests", "--devices=8", "--days=2", "--out=log.csv")
    command = "decide", "--requests=log.csv", "--mobility=conference", "--draws=3", "--jobs=1"
    document = cli(*command, "--deadline=1h", "--out=runs", "--json").json
    assert (document["inputs"]["made_up"], document["population"]) == (["contacts"], 8)
    assert pl.DataFrame(document["draws"]).n_unique("gain_per_user_year") == 3
    assert cli(*command, "--deadline=1h", "--out=runs").out.startswith("The contacts are made up")


@pytest.mark.parametrize(("draws", "settings"), [(8, 4), (16, 2), (64, 3)])
def test_settings_that_do_not_matter_seldom_seem_to(draws, settings):
    def seems_to_matter(seed):
        gains = np.random.default_rng([seed, 1]).normal(size=draws)
        return sensitivity.beyond_chance(quantiles(draws, settings, seed), gains).any()

    assert np.mean(list(map(seems_to_matter, range(1000)))) < 0.08


@pytest.mark.parametrize(
    "bad", [{"uncertain": ["adoption=0..1"]}, {"yearly_cost": "20"}, {"population": 2.5}]
)
def test_an_argument_of_the_wrong_type_is_named(bad):
    with pytest.raises(d.InputError, match=f"^{next(iter(bad))} must be"):
        d.decide("missing.toml", **bad)


def test_a_weekend_at_the_end_of_a_log_is_judged_though_the_office_is_empty():
    log = d.synthetic_requests(8, 7)
    done = d.roll(mobility="office", requests=log, policies="live,solo")
    assert len(done.periods) == 6
    assert not any("Not judged" in note for note in done.notes)


def test_a_dated_log_asks_for_the_places_zone_and_inspect_shows_the_place():
    log = d.synthetic_requests(8, 3)
    dated = replace(log, time=log.time + 1709510400)
    with pytest.warns(d.DataWarning, match="hours in UTC"):
        assert d.inspect(mobility="office", requests=dated).in_common == 8

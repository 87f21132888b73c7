from dataclasses import replace

import numpy as np
import pytest

import d2dcache as d
from benchmarks.inputs import held_out_likelihoods, request_log
from d2dcache.learning.demand import learn_demand, request_rates, zipf_exponent
from d2dcache.learning.popularity import fit_trend
from tests.support import requested_bytes

IDS = d.Devices(40).ids


def test_tastes_win_on_a_log_with_repeats():
    learnt, plain = held_out_likelihoods(
        d.read_requests(request_log(IDS, range(10), 5, repeats=0.4))
    )
    assert learnt > plain + 0.3


def test_a_log_without_repeats_gets_no_tastes():
    rng = np.random.default_rng(0)
    chance = d.Demand.zipf(300).popularity
    files = np.concatenate([rng.choice(300, 30, replace=False, p=chance) for _ in IDS])
    log = d.read_requests({"device": np.repeat(IDS, 30), "file": files})
    assert learn_demand(log, IDS, log.files).demand.tastes is None


def test_zipf_exponent_and_share_for_new_files():
    files = np.random.default_rng(0).choice(2000, 40_000, p=d.Demand.zipf(2000, 1.1).popularity)
    log = d.read_requests({"file": files})
    learnt = learn_demand(log, IDS, log.files)
    assert zipf_exponent(np.bincount(files)) == pytest.approx(1.1, abs=0.05)
    unseen = np.delete(d.Demand.zipf(2000, 1.1).popularity, np.unique(files)).sum()
    assert learnt.demand.unseen == pytest.approx(unseen, rel=0.3)


def test_recent_requests_count_more():
    log = d.read_requests({"file": ["old"] * 300 + ["new"] * 200, "time": range(500)})
    assert np.argmax(learn_demand(log, IDS, ["old", "new"]).demand.popularity) == 1


def test_rates_follow_the_log():
    time = np.arange(2200) * 86400 * 10 / 2200
    log = d.read_requests(
        {"device": (["1"] * 10 + ["2"]) * 200, "file": ["f"] * 2200, "time": time}
    )
    rates = request_rates(log, ["1", "2", "3"])
    assert rates == pytest.approx([200, 20, 0], rel=0.03)


@pytest.mark.parametrize(
    ("devices", "said"),
    [
        (["1", "x"], "rates of 1 of the 3 devices planned for, and names 2"),
        (["x", "y"], "popularity alone"),
    ],
)
def test_the_match_with_the_population_is_told(devices, said):
    log = {"device": devices * 5, "file": ["f", "g"] * 5}
    assert said in " ".join(d.plan(users=3, requests=log, strategy="popular").notes)


def test_ratings_lose_nothing(public_traces):
    learnt, plain = held_out_likelihoods(d.read_requests(public_traces / "formats/ratings.csv"))
    assert learnt >= plain - 1e-9


@pytest.mark.parametrize(("repeats", "sated", "tastes"), [(0, True, False), (0.5, False, True)])
def test_whether_users_repeat_is_learnt(repeats, sated, tastes):
    log = d.synthetic_requests(60, 8, half_life="3d", repeats=repeats)
    demand = learn_demand(log, log.devices, log.files).demand
    assert (demand.tastes is not None) == tastes
    assert not sated or demand.sated.data.max() >= 0.9


def test_new_files_take_the_share_that_they_really_do():
    log = d.synthetic_requests(200, 9, half_life="1d")
    past = log.during(0, 8 * 86400).compact()
    learnt = learn_demand(past, past.devices, past.files, 8 * 86400)
    is_new = ~np.isin(np.array(log.files)[log.during(8 * 86400, np.inf).file], past.files)
    assert learnt.files_age
    assert learnt.new == pytest.approx(is_new.mean(), abs=0.1)
    assert learnt.retention == pytest.approx(0.5, abs=0.1)


@pytest.mark.parametrize("seed", range(4))
def test_a_steady_log_keeps_the_ranking_of_plain_counts(seed):
    rng = np.random.default_rng(seed)
    files = rng.choice(500, 5000, p=d.Demand.zipf().popularity)
    log = d.read_requests({"file": files, "time": rng.uniform(0, 10 * 86400, 5000)})
    popularity = learn_demand(log, IDS, log.files).demand.popularity
    assert (np.diff(np.bincount(log.file)[np.argsort(popularity)]) >= 0).all()


def test_subscribers_outside_the_trace_show_what_is_popular():
    log = d.read_requests({"device": ["1"] + ["outsider"] * 9, "file": ["ours"] + ["hit"] * 9})
    assert learn_demand(log, ["1"], ["ours", "hit"]).demand.popularity == pytest.approx([0.1, 0.9])


@pytest.mark.parametrize("files", [500, 20_000])
def test_a_steady_log_leaves_for_new_files_what_it_has_overlooked_by_now(files):
    rng, popularity = np.random.default_rng(0), d.Demand.zipf(files).popularity
    asked = rng.choice(files, 5000, p=popularity)
    log = d.read_requests({"file": asked, "time": rng.uniform(0, 5 * 86400, 5000)})
    demand = learn_demand(log, IDS, log.files).demand
    assert demand.unseen == pytest.approx(np.delete(popularity, asked).sum(), abs=0.025)
    top_share = (1 - demand.unseen) * demand.popularity.max()
    assert top_share == pytest.approx(np.mean(asked == 0), rel=0.15)


def test_a_hit_that_most_have_had_keeps_its_share_of_all_requests():
    """Its requests must all come from the few who are left, so they want it all the more."""
    log = d.synthetic_requests(20, 7, half_life="3d")
    market = d.make_problem(users=20, requests=log).market
    asked = requested_bytes(market).sum(axis=0)
    trend = fit_trend(log, log.time[-1] + 1e-3, 86400).ahead
    most_had = np.argsort(-np.bincount(log.file))[:10]
    expected = (1 - trend.new) * trend.shares[most_had].sum()
    assert asked[most_had].sum() / asked.sum() == pytest.approx(expected, rel=0.1)


@pytest.mark.parametrize("seed", range(3))
def test_luck_does_not_pass_for_fading(seed):
    rng = np.random.default_rng(seed)
    files = rng.choice(500, 1500, p=d.Demand.zipf().popularity)
    fading = d.inspect(requests={"file": files, "time": rng.uniform(0, 8 * 86400, 1500)}).fading
    assert fading.half_life is None
    assert fading.left > 0.8


def test_it_does_not_matter_whether_outsiders_share_a_label():
    log = d.synthetic_requests(200, 6, half_life="3d")
    lumped = replace(log, device=np.minimum(log.device, len(IDS)))
    apart, together = (learn_demand(each, IDS, log.files) for each in (log, lumped))
    assert apart.habit == together.habit
    assert apart.demand.popularity == pytest.approx(together.demand.popularity)

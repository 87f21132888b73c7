import numpy as np
import pytest

import d2dcache as d
from benchmarks.inputs import held_out_likelihoods, request_log
from d2dcache.learning.demand import learn_demand, request_rates, zipf_exponent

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
    [(["1", "x"], "1 of the log's 2 devices match"), (["x", "y"], "popularity alone")],
)
def test_the_match_with_the_population_is_told(devices, said):
    log = {"device": devices * 5, "file": ["f", "g"] * 5}
    assert said in " ".join(d.plan(users=3, requests=log, strategy="popular").notes)


def test_ratings_lose_nothing(public_traces):
    learnt, plain = held_out_likelihoods(d.read_requests(public_traces / "formats/ratings.csv"))
    assert learnt >= plain - 1e-9

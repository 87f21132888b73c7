import numpy as np
import pytest
from scipy import stats

import d2dcache as d
from d2dcache.live.core.accounts import Account
from d2dcache.live.core.state import CELLULAR, OWN
from d2dcache.live.world.networks import Networks
from d2dcache.live.world.recording import SERVED
from d2dcache.live.world.simulator import Run
from d2dcache.operation.differences import paired_differences as with_networks


def paired_differences(runs):
    return with_networks(runs, Networks())


def run_of(misses, payments=0.0):
    """Periods × requests, in which a miss costs 1."""
    requests = np.zeros(misses.size, SERVED)
    requests["time"] = requests["done"] = np.arange(misses.size)
    requests["size"] = 1
    requests["period"] = np.arange(misses.size) // misses.shape[1]
    requests["outcome"] = np.where(misses.ravel(), CELLULAR, OWN)
    accounts = [Account(float(row.sum()), payments, 0.0, d.Served(0, 0, 1)) for row in misses]
    return Run(
        accounts,
        [float(misses.shape[1])] * len(misses),
        [],
        [],
        {},
        requests,
        None,
        traffic=np.zeros(misses.size),
    )


@pytest.mark.parametrize(("periods", "over", "count"), [(12, "periods", 12), (2, "blocks", 10)])
def test_equal_blocks_give_the_paired_t_test(periods, over, count):
    rng = np.random.default_rng(0)
    good, poor = rng.random((periods, 100)) < 0.3, rng.random((periods, 100)) < 0.6
    (found,) = paired_differences({"poor": run_of(poor, 2.0), "good": run_of(good)})
    shares = [misses.reshape(count, -1).mean(axis=1) for misses in (poor, good)]
    expected = stats.ttest_rel(shares[0] + 0.02, shares[1]).confidence_interval()
    assert (found.cheaper, found.dearer, found.over, found.count) == ("good", "poor", over, count)
    assert (found.low, found.high) == pytest.approx(expected)
    assert found.beyond_chance


def test_of_equal_policies_one_in_twenty_seems_better():
    misses = np.random.default_rng(0).random((400, 2, 3, 70)) < 0.5
    found = [paired_differences({"a": run_of(a), "b": run_of(b)}) for a, b in misses]
    assert 0.02 < np.mean([each.beyond_chance for (each,) in found]) < 0.08


def test_one_request_gives_no_error_bar():
    run = run_of(np.ones((1, 1)))
    assert paired_differences({"a": run, "b": run}) == ()


def test_roll_sets_each_policy_against_the_cheapest():
    trace, log = d.synthetic_trace(10, 3), d.synthetic_requests(10, 3, half_life="6h")
    done = d.roll(trace, requests=log, deadline="1h", file_size="20MB", policies="alone,lru,lfu")
    listed = done.to_dict()["differences"]
    assert len(listed) == 3
    for each in listed:
        cheaper, dearer = (done.totals[each[side]]["relative"] for side in ("cheaper", "dearer"))
        assert each["relative"] == pytest.approx(dearer - cheaper)
        assert each["low"] <= each["relative"] <= each["high"]
    text = " ".join(str(done).split())
    assert f"Extra relative cost over {done.cheapest}, paired over 10 blocks of time" in text
    for each in listed[:2]:
        assert "{dearer} {relative:.3f} {low:z.3f} to {high:z.3f}".format(**each) in text

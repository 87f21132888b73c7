"""Windows that are weighted by the time of day, beside sums over many request times."""

import numpy as np
import pytest

import d2dcache as d
from d2dcache.mobility.estimators.measured import measured
from d2dcache.mobility.window import SLOT, SLOTS, TimesOfDay, WeightedWindow

DAY, DEADLINE, STEP = 86400, 900, 5.0


def random_window(seed):
    weights = np.random.default_rng(seed).gamma(0.5, 1, SLOTS)
    plain = d.Window([(30_000, 50_000), (61_000, 140_000)])
    window = WeightedWindow(plain, TimesOfDay.of(weights))
    times = np.concatenate([np.arange(start + STEP / 2, end, STEP) for start, end in plain.spans])
    shares = weights[(times % DAY // SLOT).astype(int)] / weights.sum() * STEP / SLOT
    return window, times, shares


@pytest.mark.parametrize("seed", range(3))
def test_reach_is_the_weighted_share_of_request_times(seed):
    window, times, shares = random_window(seed)
    starts = np.sort(np.random.default_rng(seed).uniform(0, 130_000, 20))
    trace = d.Trace.from_contacts(["a"] * 20, ["b"] * 20, starts, starts + 400)
    meets = ((starts <= times[:, None] + DEADLINE) & (times[:, None] <= starts + 400)).any(axis=1)
    decided = times < window.end - DEADLINE
    expected = np.average(meets[decided], weights=shares[decided])
    assert measured(trace, window, DEADLINE).mean()[0, 1] == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("seed", range(3))
def test_its_parts_have_equally_many_requests(seed):
    window, times, shares = random_window(seed)
    assert window.weight == pytest.approx(shares.sum())
    parts = [shares[part.contains(times)].sum() for part in window.split(5)]
    assert parts == pytest.approx([shares.sum() / 5] * 5, abs=1e-3)

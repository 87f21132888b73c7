import numpy as np
import pytest

import d2dcache as d
from tests.support import contacts_of


def test_gamma_rates_have_the_papers_law_and_nest():
    rates = d.gamma_rates(200, 1).toarray()
    drawn = rates[np.triu_indices(200, 1)]
    assert (drawn.mean(), drawn.var()) == pytest.approx((4.43 / 1088, 4.43 / 1088**2), rel=0.05)
    assert (rates[:10, :10] == d.gamma_rates(10, 1).toarray().T).all()


def test_the_synthetic_trace_has_groups_bursts_and_nights():
    trace = d.synthetic_trace(seed=3)
    assert contacts_of(trace) == contacts_of(d.synthetic_trace(seed=3))
    assert (trace.a // 12 == trace.b // 12).mean() > 0.6
    assert 7 < (trace.start % 86400 / 3600).min() < (trace.start % 86400 / 3600).max() < 21
    seen = d.inspect(trace, daily="09:00-18:00")
    assert seen.gaps.variation > 1.3
    assert "bursty" in str(seen)
    assert seen.persistence.repeated > 1.5 * seen.persistence.by_chance


def test_poisson_contacts_are_recognised_as_such():
    times = np.cumsum(np.random.default_rng(0).exponential(100, 3000))
    seen = d.inspect(d.Trace.from_contacts("a" * 3000, "b" * 3000, times, times))
    assert seen.gaps.variation == pytest.approx(1, abs=0.1)
    assert "near exponential" in str(seen)
    assert (seen.contacts, sum(seen.activity), seen.lengths.instant_share) == (3000, 3000, 1)

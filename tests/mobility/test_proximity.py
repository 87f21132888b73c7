import itertools

import numpy as np
import pytest

from d2dcache.mobility import proximity
from d2dcache.mobility.proximity import Fixes, at_same_place, within_range
from tests.support import contacts_of


def in_contact(trace, a, b, times):
    own = (trace.a == a) & (trace.b == b)
    return ((trace.start[own, None] <= times) & (times <= trace.end[own, None])).any(axis=0)


@pytest.mark.parametrize("seed", range(20))
def test_contacts_from_positions_equal_brute_force(seed, monkeypatch):
    monkeypatch.setattr(proximity, "_BATCH", 50)
    rng = np.random.default_rng(seed)
    clocks = [np.unique(rng.integers(0, 500, 25)).astype(float) for _ in range(7)]
    tracks = [np.cumsum(rng.normal(0, rng.choice([0, 5, 60]), (len(t), 2)), axis=0) for t in clocks]
    device = np.repeat(np.arange(7), [len(t) for t in clocks])
    distance = rng.choice([3.0, 30, 100])
    trace = within_range(
        Fixes("abcdefg", device, np.hstack(clocks), np.vstack(tracks)), distance, 40
    )

    times = np.arange(0.013, 500, 0.1)

    def where(clock, track):
        gap = np.diff(clock, prepend=-np.inf, append=np.inf)[np.searchsorted(clock, times)]
        return np.where(gap <= 40, [np.interp(times, clock, axis) for axis in track.T], np.nan)

    places = list(map(where, clocks, tracks))
    for a, b in itertools.combinations(range(7), 2):
        near = np.hypot(*(places[a] - places[b])) <= distance
        assert (in_contact(trace, a, b, times) == near).all()


def test_lone_fixes_meet_only_at_their_instant():
    fixes = Fixes("ab", np.array([0, 0, 1, 1]), np.array([0.0, 9e3, 0, 9001]), np.zeros((4, 2)))
    assert contacts_of(within_range(fixes, 1, 60)) == [("a", "b", 0, 0)]


@pytest.mark.parametrize("seed", range(5))
def test_stays_at_one_place_equal_brute_force(seed):
    rng = np.random.default_rng(seed)
    device, place, start = (
        rng.integers(0, 4, 60),
        rng.integers(0, 3, 60),
        rng.integers(0, 500, 60) * 1.0,
    )
    end = start + rng.integers(0, 50, 60)
    trace, times = at_same_place("abcd", device, place, start, end), np.arange(0, 560, 0.5)
    there = np.zeros((4, 3, len(times)), dtype=bool)
    np.logical_or.at(there, (device, place), (start[:, None] <= times) & (times <= end[:, None]))
    for a, b in itertools.combinations(range(4), 2):
        assert (in_contact(trace, a, b, times) == (there[a] & there[b]).any(axis=0)).all()

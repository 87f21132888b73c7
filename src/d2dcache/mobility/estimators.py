"""From a trace to a reach. No estimator looks at a contact time at or after its window's end."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from d2dcache.mobility.coverage import Encounters, coverage
from d2dcache.mobility.trace import Trace, before
from d2dcache.mobility.window import Window
from d2dcache.model.reach import Reach, exposure_of
from d2dcache.support.arrays import Sparse, from_entries, symmetric, with_values

_PERIODS = 16
_REQUESTERS = 100_000  # A large network gets fewer periods, so that devices × periods stays below.
_BLIND_LINKS = 400_000


class Blend(NamedTuple):
    """How far the next period is trusted to repeat the last.

    Attributes:
        kept: The chance that a measured meeting happens again.
        blind: The share of requests that find the crowd reshuffled: anyone may meet anyone.
    """

    kept: float
    blind: float


def poisson(trace: Trace, window: Window, deadline: float, need: float = 0.0) -> Reach:
    """Return the paper's estimate: λ is the contacts that begin in the window, over its length.

    Args:
        need: Seconds that a transfer takes. A shorter contact counts for its part of one.
    """
    begun, count = window.contains(trace.start), len(trace.ids)
    length = np.minimum(trace.end[begun], window.end) - trace.start[begun]
    worth = np.minimum(length / need, 1.0) if need else 1.0
    rates = symmetric(trace.a[begun], trace.b[begun], worth / window.length, count)
    return Reach.from_rates(rates, max(deadline - need, 0.0))


def answered(window: Window, deadline: float) -> Window:
    """Return the part of a window whose requests are decided before it ends, or most of it."""
    cut = window.at(np.array([0.5]))[0]
    return window.cut([(window.start, max(window.end - deadline, cut))]) or window


def measured(trace: Trace, window: Window, deadline: float, need: float = 0.0) -> Reach:
    """Return the share of request times from which each pair meets, for `need` seconds, in time.

    Unlike a rate, this knows that contacts last and that a burst of them is worth little more
    than one.
    """
    return Reach(_shares(before(trace, window.end), answered(window, deadline), deadline, need))


def hindsight(trace: Trace, window: Window, deadline: float, need: float = 0.0) -> Reach:
    """Return the window's periods as a replay finds them: a control, not an estimator."""
    layers = _in_periods(trace, window, deadline, need)
    return Reach(sparse.vstack(layers, format="csr"), np.ones(len(layers)))


def _shares(trace: Trace, window: Window, deadline: float, need: float) -> Sparse:
    """Give each device a file of its own: then a file's coverage is a pair's reach."""
    itself = sparse.eye_array(len(trace.ids), format="csr")
    met = Encounters.of(trace, window, deadline)
    return coverage(met, itself, window, deadline, np.full(len(trace.ids), need)) - itself


def periods(trace: Trace, window: Window, deadline: float, need: float = 0.0) -> list[Sparse]:
    """Return the measured reach in each of several equal parts of the window, diagonal 0."""
    return _in_periods(before(trace, window.end), answered(window, deadline), deadline, need)


def _in_periods(trace: Trace, window: Window, deadline: float, need: float) -> list[Sparse]:
    count = min(max(_REQUESTERS // len(trace.ids), 1), _PERIODS)
    return [_shares(trace, part, deadline, need) for part in window.split(count)]


def blend(measurements: list[Sparse], trust: Blend) -> Reach:
    """Return a reach in which a request finds one of the measured periods, or a reshuffled crowd.

    Keeping periods apart discounts holders who are always met together, and devices that are all
    out of reach at once.
    """
    devices = measurements[0].shape[0]
    mean = (
        sum(period.sum() for period in measurements)
        / len(measurements)
        / max(devices * (devices - 1), 1)
    )
    layers = [trust.kept * period for period in measurements] + [_uniform(devices, mean)]
    weights = [(1 - trust.blind) / len(measurements)] * len(measurements) + [trust.blind]
    return Reach(sparse.vstack(layers, format="csr"), weights)


def blind(reach: Reach) -> Reach:
    """Return the reach in which everyone meets everyone with the mean chance."""
    devices = reach.matrix.shape[1]
    mean = (reach.averaged(reach.matrix).sum() - devices) / max(devices * (devices - 1), 1)
    return Reach(_uniform(devices, float(np.clip(mean, 0, 1))))


def _uniform(devices: int, chance: float) -> Sparse:
    """In a large network, a fixed sample of partners stands for everyone, at the same exposure."""
    partners = min(max(_BLIND_LINKS // devices, 32), devices - 1)
    offsets = 1 + np.random.default_rng(0).permutation(devices - 1)[:partners]
    rows = np.repeat(np.arange(devices), partners)
    links = from_entries(
        rows, (rows + np.tile(offsets, devices)) % devices, min(chance, 1), (devices, devices)
    )
    return with_values(
        links, -np.expm1(-exposure_of(links.data) * (devices - 1) / max(partners, 1))
    )

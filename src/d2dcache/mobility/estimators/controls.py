"""Reaches to compare with: one that knows nothing of who meets whom, and one that knows all."""

import numpy as np
from scipy import sparse

from d2dcache.mobility.estimators.measured import by_period, measured
from d2dcache.mobility.trace import Trace
from d2dcache.mobility.window import Window
from d2dcache.model.reach import Reach, exposure_of
from d2dcache.runtime.methods import BuiltIn, Method
from d2dcache.support.arrays import Bools, Sparse, from_entries

_RESHUFFLED_LINKS = 400_000


def _control(name: str, meaning: str) -> Method:
    return Method("estimator", name, BuiltIn(f"mobility.estimators.controls:{name}", meaning))


BLIND = _control("blind", "ignores who meets whom")
HINDSIGHT = _control("hindsight", "has seen the test window")


def blind(
    trace: Trace,
    window: Window,
    deadline: float,
    transfer_time: float = 0.0,
    helper: Bools | None = None,
) -> Reach:
    """Return the reach in which everyone meets everyone with the mean measured chance."""
    return blinded(measured(trace, window, deadline, transfer_time), helper)


def blinded(reach: Reach, helper: Bools | None = None) -> Reach:
    """Return the reach in which everyone meets everyone with another's mean chance."""
    pairs = reach.mean()
    return Reach(reshuffled(pairs - sparse.eye_array(pairs.shape[0], format="csr"), helper))


def hindsight(trace: Trace, window: Window, deadline: float, transfer_time: float = 0.0) -> Reach:
    """Return the window's periods as a replay finds them, even by contacts past its end."""
    periods = by_period(trace, window, deadline, transfer_time)
    return Reach(sparse.vstack(periods, format="csr"), np.ones(len(periods)))


def reshuffled(pairs: Sparse, helper: Bools | None = None) -> Sparse:
    """Return the chances if people swapped places at random. Helpers stay where they are."""
    if helper is None or not helper.any():
        return _evened(pairs)
    people, helpers = np.flatnonzero(~helper), np.flatnonzero(helper)
    among_people = _evened(pairs[people][:, people]).tocoo()
    with_helpers = _visits(pairs[people][:, helpers]).tocoo()
    rows = people[np.append(among_people.row, with_helpers.row)]
    columns = np.append(people[among_people.col], helpers[with_helpers.col])
    return from_entries(rows, columns, np.append(among_people.data, with_helpers.data), pairs.shape)


def _visits(pairs: Sparse) -> Sparse:
    """Return people × helpers, with each helper's mean chance for everyone, or for a sample."""
    people, helpers = pairs.shape
    visited = min(max(_RESHUFFLED_LINKS // people, 32), helpers)
    rows = np.repeat(np.arange(people), visited)
    columns = np.random.default_rng(0).permutation(helpers)[np.arange(len(rows)) % helpers]
    exposure = exposure_of(np.clip(pairs.sum(axis=0) / people, 0, 1)) * helpers / visited
    return from_entries(rows, columns, -np.expm1(-exposure[columns]), pairs.shape)


def _evened(pairs: Sparse) -> Sparse:
    """Return a matrix with the same mean chance off its diagonal for every pair.

    In a large network, a fixed sample of partners stands for everyone, at the same exposure.
    """
    devices = pairs.shape[0]
    chance = np.clip(pairs.sum() / max(devices * (devices - 1), 1), 0, 1)
    partners = min(max(_RESHUFFLED_LINKS // devices, 32), devices - 1)
    offsets = 1 + np.random.default_rng(0).permutation(devices - 1)[:partners]
    rows = np.repeat(np.arange(devices), partners)
    columns = (rows + np.tile(offsets, devices)) % devices
    exposure = exposure_of(np.array(chance)) * (devices - 1) / max(partners, 1)
    return from_entries(rows, columns, -np.expm1(-exposure), pairs.shape)

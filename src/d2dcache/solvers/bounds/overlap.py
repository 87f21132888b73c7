"""A sharper bound for files with many holders: a holder gains nothing from meeting other holders.

With the h and ψ of `tangents`, device i is served with a chance of at most
x_i + (1 − x_i)(h + Σ ψ_j x_j). That is the linear bound less a quadratic term, in all xᵀCx with
C ≥ 0. Take any positive semidefinite M that is at most C off the diagonal, and any point y. Since
x is binary,

    −xᵀCx  ≤  diag(M)·x − xᵀMx  ≤  diag(M)·x − 2 yᵀMx + yᵀMy,

which is linear again. M comes from a low-rank guess at how holders avoid each other. The guess
need not be good: the bound rests only on M's entries and on its least eigenvalue.
"""

import numpy as np

from d2dcache.runtime.compilation import kernel
from d2dcache.solvers.instance import Instance, Links
from d2dcache.support.arrays import Floats, Ints


class Overlap:
    """Replaces some files' linear functions, step by step.

    Attributes:
        columns: Which of the relaxation's files it handles.
    """

    def __init__(self, instance: Instance, columns: Ints, demand: Floats) -> None:
        self._params = instance.params.bounds
        devices, self.columns = instance.shape[0], columns
        self._sources, self._owner = instance.sources, instance.requesters.device
        self._demand = demand[:, columns].T.copy()
        self._t = np.ones(self._demand.shape)
        self._directions = _unit(
            np.random.default_rng(0).normal(size=(len(columns), devices, self._params.overlap_rank))
        )
        self._unused = np.zeros((len(columns), devices, devices))  # C − M, off the diagonal.
        self._matrix, self._point = self._unused.copy(), np.zeros((len(columns), devices))

    def update(self, share: Floats, base: Floats, gain: Floats, weight: float) -> Floats:
        """Overwrite these files' `base` and `gain`, and return the gains to steer by.

        The caller must average the former with the same `weight`, and add `correction` to them.
        """
        point = share[:, self.columns].T.clip(1e-4, 1 - 1e-4).copy()
        spread = np.sqrt(point * (1 - point))[:, :, None]
        factors = np.concatenate([point[:, :, None], spread * self._directions], axis=2)
        both = factors @ factors.transpose(0, 2, 1)  # The chance that two devices both hold it.
        linear = _conditional(self._sources, self._owner, self._demand, point, both, self._t)
        base[self.columns], gain[:, self.columns] = linear[0], linear[1].T
        matrix = _limit(linear[2], self._unused, both, spread[:, :, 0].copy())

        pull = matrix @ (spread * self._directions)
        self._directions = _unit(self._params.overlap_inertia * self._directions - _unit(pull))
        diagonal = -(pull * self._directions).sum(axis=2) / spread[:, :, 0]
        np.einsum("fii->fi", matrix)[:] = diagonal
        self._matrix += weight * (matrix - self._matrix)
        self._point += weight * (point - self._point)
        steering = gain.copy()
        steering[:, self.columns] += (diagonal - 2 * (matrix @ point[:, :, None])[:, :, 0]).T
        return steering

    def correction(self) -> tuple[Floats, Floats]:
        """Return what may be added to these files' averaged base and gains."""
        scale = (self._point * (1 - self._point)) ** 0.25
        scaled = self._matrix * scale[:, :, None] * scale[:, None, :]
        # Raising the diagonal makes M semidefinite. Rounding up well past the eigenvalue's error
        # keeps that certain, and the same on any number of threads.
        grid = 1e-7 * np.abs(scaled).max(axis=(1, 2)) + 1e-300
        lift = (np.ceil(-np.linalg.eigvalsh(scaled)[:, 0] / grid) + 1) * grid
        matrix = self._matrix.copy()
        np.einsum("fii->fi", matrix)[:] += lift[:, None] / scale**2
        pulled = np.einsum("fij,fj->fi", matrix, self._point)
        return (pulled * self._point).sum(axis=1), (np.einsum("fii->fi", matrix) - 2 * pulled).T


def _unit(vectors: Floats) -> Floats:
    lengths = np.sqrt(np.einsum("fik,fik->fi", vectors, vectors) + 1e-300)
    return np.asarray(vectors / lengths[:, :, None])


@kernel
def _conditional(
    sources: Links, owner: Ints, demand: Floats, point: Floats, both: Floats, t: Floats
) -> tuple[Floats, Floats, Floats]:
    """Return base, gains and C, with each t fitted to the case that the requester is no holder."""
    base, gain, overlap = np.zeros(len(point)), np.zeros(point.shape), np.zeros(both.shape)
    for f in range(len(point)):
        for r in range(len(owner)):
            i, links = owner[r], range(sources.first[r], sources.first[r + 1])
            last, fitted = max(t[f, r], 0.02), 0.0
            for link in links:
                j = sources.column[link]
                alone = min(max(point[f, j] - max(both[f, i, j], 0.0), 0.0), 1 - point[f, i])
                fitted += min(sources.exposure[link], last) * alone if j != i else 0.0
            t[f, r] = fitted = min(fitted / (1 - point[f, i]), 30.0)
            miss = np.exp(-fitted)
            height = 1 - miss - fitted * miss
            base[f] += demand[f, r] * height
            gain[f, i] += demand[f, r] * (1 - height)
            for link in links:
                j, w = sources.column[link], sources.exposure[link]
                if j != i:
                    psi = w * miss if w <= fitted else sources.chance[link] - height
                    served = demand[f, r] * psi
                    gain[f, j] += served
                    overlap[f, i, j] += served
    return base, gain, overlap


@kernel
def _limit(overlap: Floats, unused: Floats, both: Floats, spread: Floats) -> Floats:
    """Return M off the diagonal. It falls below C where the guess has a chance below zero."""
    files, devices = spread.shape
    matrix = np.zeros(overlap.shape)
    for f in range(files):
        step = overlap[f].sum() / devices**2
        for i in range(devices):
            for j in range(i):
                excess = unused[f, i, j] - step * both[f, i, j] / (spread[f, i] * spread[f, j])
                unused[f, i, j] = max(excess, 0.0)
                value = (overlap[f, i, j] + overlap[f, j, i]) / 2 - unused[f, i, j]
                matrix[f, i, j] = matrix[f, j, i] = value
    return matrix

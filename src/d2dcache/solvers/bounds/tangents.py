"""Linear functions that lie above a file's service.

With exposures w = −ln(1 − q), a requester is served with the chance φ(Σ w_j x_j), φ(y) = 1 − e^−y.
For every t ≥ 0 and binary x this is at most h + Σ ψ_j x_j, where h = φ(t) − t·e^−t, and ψ_j is
w_j·e^−t if w_j ≤ t, else q_j − h. With t = 0 it is the union bound. For a fractional x, the
tightest t solves t = Σ min(w_j, t) · x_j.
"""

import numpy as np

from d2dcache.model.reach import SURE
from d2dcache.runtime.compilation import inlined, kernel
from d2dcache.runtime.threads import in_threads
from d2dcache.solvers.bounds.params import BoundParams
from d2dcache.solvers.instance import Links
from d2dcache.support.arrays import Floats


class Tangents:
    """Each requester's t for some files, which follows a fractional plan as that moves."""

    def __init__(self, sources: Links, demand: Floats, params: BoundParams) -> None:
        files = demand.shape[1]
        # Files are independent, so a large problem shares them out among threads.
        is_large = len(sources.column) * files > params.threaded_work
        width = min(-(-files // 2), params.widest_block) if is_large else files
        self._blocks = [slice(first, first + width) for first in range(0, files, width)]
        self._demand = [demand[:, block].copy() for block in self._blocks]
        self._t = [np.full(part.shape, SURE - 1) for part in self._demand]
        self._sources = sources
        self._newton_steps = params.first_newton_steps
        self._later_newton_steps = params.large_newton_steps if is_large else params.newton_steps

    def at(self, share: Floats) -> tuple[Floats, Floats]:
        """Return each file's base, and devices × files of gains, for this fractional plan."""

        def block(k: int) -> tuple[Floats, Floats]:
            own = np.ascontiguousarray(share[:, self._blocks[k]])
            return _tangents(self._sources, own, self._demand[k], self._t[k], self._newton_steps)

        parts = in_threads(block, range(len(self._blocks)))
        self._newton_steps = self._later_newton_steps
        return np.hstack([base for base, _ in parts]), np.hstack([gain for _, gain in parts])


@kernel
def _tangents(
    sources: Links, share: Floats, demand: Floats, ts: Floats, newton_steps: int
) -> tuple[Floats, Floats]:
    files = share.shape[1]
    base, gain = np.zeros(files), np.zeros(share.shape)
    t, light, heavy = np.zeros(files), np.zeros(files), np.zeros(files)
    rate, height, asked = np.zeros(files), np.zeros(files), np.zeros(files)
    for r in range(len(demand)):
        for f in range(files):
            t[f] = ts[r, f]
        for _ in range(newton_steps):
            _newton_step(sources, r, share, t, light, heavy)
        for f in range(files):
            miss = np.exp(-t[f])
            ts[r, f], asked[f] = t[f], demand[r, f]
            rate[f], height[f] = asked[f] * miss, asked[f] * (1 - miss - t[f] * miss)
            base[f] += height[f]
        for link in range(sources.first[r], sources.first[r + 1]):
            j, w, q = sources.column[link], sources.exposure[link], sources.chance[link]
            for f in range(files):
                small, large = w * rate[f], q * asked[f] - height[f]
                gain[j, f] += small if w <= t[f] else large
    return base, gain


@inlined
def _newton_step(
    sources: Links, r: int, share: Floats, t: Floats, light: Floats, heavy: Floats
) -> None:
    """Move each t toward the tightest. Where the sum still rises faster than t, start above it."""
    for f in range(len(t)):
        light[f] = heavy[f] = 0.0
    for link in range(sources.first[r], sources.first[r + 1]):
        j, w = sources.column[link], sources.exposure[link]
        for f in range(len(t)):
            x, below = share[j, f], w <= t[f]
            light[f] += w * x if below else 0.0
            heavy[f] += 0.0 if below else x
    for f in range(len(t)):
        ceiling = min(2 * t[f] + 0.2, SURE - 1)
        t[f] = min(light[f] / (1 - heavy[f]), ceiling) if heavy[f] < 1 else ceiling

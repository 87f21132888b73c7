"""A lower bound at any size, from linear functions that lie above each file's service.

With exposures w = −ln(1 − q), a requester is served with the chance φ(Σ w_j x_j), φ(y) = 1 − e^−y.
For every t ≥ 0 and binary x this is at most h + Σ ψ_j x_j, where h = φ(t) − t·e^−t, and ψ_j is
w_j·e^−t if w_j ≤ t, else q_j − h. Files outside the dense head take t = 0, the union bound.

Any choice of t, and any average of such functions, is valid. A fractional plan, moved by mirror
ascent, only serves to choose them well, so the bound holds wherever the work is stopped.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from d2dcache.model.reach import SURE
from d2dcache.solvers.bounds.overlap import Overlap
from d2dcache.solvers.bounds.prices import Prices, clear_market
from d2dcache.solvers.instance import Instance, Links, dense
from d2dcache.solvers.record import Record
from d2dcache.solvers.search.descent import Frontier
from d2dcache.support.arrays import Floats, Ints, row_of
from d2dcache.support.compilation import inlined, kernel
from d2dcache.support.progress import Watch
from d2dcache.support.threads import in_threads

_WORK = 1e9
_OVERLAP_WORK = 3e9
_CROWDED = 8  # Holders from which their overlap is worth bounding.
_CROWDED_FILES = 10
_SHORTLIST = 32
_CHUNK = 2048


@dataclass(frozen=True)
class Relaxation:
    """Holders x of files[k] serve at most base[k] + Σ_j gain[j, k] · x_j of all bytes.

    Attributes:
        prices: Those that gave the best bound.
    """

    files: Ints
    base: Floats
    gain: Floats
    prices: Prices


class _Tail(NamedTuple):
    """Each device's best files outside the head, and a cap on the gain per byte of the others."""

    gain: Floats
    sizes: Floats
    fill: Floats
    cap: Floats


def relax(record: Record, frontier: Frontier, effort: float, watch: Watch) -> Relaxation:
    """Raise the record's bound."""
    instance = record.instance
    ascent, devices = _Ascent(record, frontier), instance.shape[0]
    per_step = (instance.reach.nnz + 40 * len(instance.crowd)) * len(frontier.files) + 1e5
    crowded = np.argsort(-ascent.copies, kind="stable")[:_CROWDED_FILES]
    crowded = crowded[ascent.copies[crowded] >= _CROWDED]
    sharper = _OVERLAP_WORK / (per_step + len(crowded) * (15 * devices**2 + 5 * instance.reach.nnz))
    sharper = int(min(sharper, 1500) * effort) if len(crowded) and 32 <= devices <= 128 else 0
    plain = max(int(np.clip(_WORK / per_step, 6, 100 if sharper >= 100 else 300) * effort), 1)
    ascent.run(plain, None, watch)
    if sharper >= 100:
        ascent.run(sharper, Overlap(instance, crowded, ascent.demand), watch)
    return ascent.best


class _Ascent:
    """The fractional plan, and the prices and bound that go with it."""

    best: Relaxation

    def __init__(self, record: Record, frontier: Frontier) -> None:
        instance, files = record.instance, frontier.files
        self._record, self._files, self._tail = record, files, _tail(instance, frontier)
        self.demand, self._file_sizes = instance.demand(files), instance.sizes[files]
        self._own = instance.own_demand(files) if instance.upload_rate else None
        holds = dense(record.placement, files)
        self._sizes = np.hstack([np.broadcast_to(self._file_sizes, holds.shape), self._tail.sizes])
        self._fill = np.hstack([instance.fill(files), self._tail.fill])
        self._fill[self._sizes > instance.supply.room[:, None]] = np.inf

        self.copies = holds.sum(axis=0)
        self._share = 0.3 * holds + 0.7 * holds.mean(axis=0) + 1e-3 / len(holds) ** 0.5
        self._share[np.isinf(self._fill[:, : len(files)])] = 0.0
        self._cellular = instance.cellular(record.placement)
        self._target = self._share @ self._file_sizes
        self._bound, self._age = -np.inf, 0

    def run(self, steps: int, overlap: Overlap | None, watch: Watch) -> None:
        """Average the linear functions met along so many steps, and prove what they give."""
        base, gain = np.zeros(len(self._files)), np.zeros(self._share.shape)
        opening = self._bound
        for step in watch.steps("Bounding", steps, least=overlap is None):
            new_base, new_gain = _linearise(self._record.instance.sources, self._share, self.demand)
            weight, steering = 4 / (step + 4), new_gain
            if overlap is not None:
                steering = overlap.update(self._share, new_base, new_gain, weight)
            base += weight * (new_base - base)
            gain += weight * (new_gain - gain)
            if overlap is None:
                self._prove(base.copy(), gain, weight / 2)
            elif (steps - step) % 50 == 1 and step >= 50:
                corrected, (more_base, more_gain) = (base.copy(), gain.copy()), overlap.correction()
                corrected[0][overlap.columns] += more_base
                corrected[1][:, overlap.columns] += more_gain
                self._prove(*corrected, 0.3)
                if step >= 250 and 1 - self._bound > 0.995 * (1 - opening):
                    return  # Here the gap has other causes.
            if self._record.optimal:
                return
            self._move(steering)

    def _prove(self, base: Floats, head_gain: Floats, pace: float) -> None:
        """Prove these functions' bound, and move the slope and storage this far toward theirs."""
        instance, tail, head = self._record.instance, self._tail, len(base)
        slope = instance.service.slope(self._cellular)
        charge = min(instance.upload_rate, slope)  # No weight on payments makes it any less.
        gain = np.hstack([self._net_worth(head_gain, slope), slope * tail.gain])
        worth = (gain - self._fill) / self._sizes
        floor = np.maximum(slope * tail.cap - instance.fill_rate, 0.0)
        self._prices, used = clear_market(instance, slope, worth, self._sizes, floor)
        margin = np.subtract(worth, self._prices.storage[:, None], out=worth).clip(0, out=worth)
        profit = (slope - charge) * base.sum() + _inner(margin, self._sizes)
        bound = self._prices.bound(instance, profit)
        self._record.prove(bound)
        if bound >= self._bound:
            self._bound = bound
            self.best = Relaxation(self._files, base, head_gain.copy(), self._prices)

        in_tail = margin[:, head:] > 0
        served = base.sum() + _inner(head_gain, self._share) + (tail.gain * in_tail).sum()
        self._cellular += pace * (1 - served - self._cellular)
        self._target += pace * ((used - (tail.sizes * in_tail).sum(axis=1)).clip(0) - self._target)

    def _net_worth(self, gain: Floats, slope: float) -> Floats:
        """Return what these gains are worth once uploads are paid for."""
        if self._own is None:
            return slope * gain
        charge = min(self._record.instance.upload_rate, slope)
        return (slope - charge) * gain + charge * self._own

    def _move(self, gain: Floats) -> None:
        """Shift each device's storage toward the files that are worth more than they cost."""
        prices, self._age = self._prices, self._age + 1
        cost = (
            self._fill[:, : len(self._files)] + prices.storage[:, None] * self._file_sizes + 1e-300
        )
        ratio = np.divide(self._net_worth(gain, prices.slope), cost, out=cost).clip(
            1e-3, 1e3, out=cost
        )
        self._share *= np.power(ratio, 0.6 / self._age**0.3, out=ratio)
        _rescale(self._share, self._file_sizes, self._target)


def _inner(left: Floats, right: Floats) -> float:
    """The last bits of BLAS's sum would depend on the number of threads."""
    return float(np.einsum("ij,ij->", left, right))


def _rescale(share: Floats, sizes: Floats, target: Floats) -> None:
    """Scale each device's shares, none above 1, until they take up about `target` bytes."""
    for attempt in range(4):
        whole = share >= 1 if attempt else np.zeros(share.shape, dtype=np.bool_)
        fixed, total = whole @ sizes, share @ sizes
        scale = (target - fixed).clip(0) / np.maximum(total - fixed, 1e-30)
        np.multiply(share, np.minimum(scale, 1e6)[:, None], out=share, where=~whole)
        share.clip(1e-7, 1, out=share)


def _tail(instance: Instance, frontier: Frontier) -> _Tail:
    devices, count = instance.shape
    outside = np.setdiff1d(np.arange(count), frontier.files)
    sizes, popularity = instance.sizes[outside], instance.popularity[outside]
    file_class, densest = instance.file_class[outside], np.zeros(instance.influence.shape[1])
    np.maximum.at(densest, file_class, popularity / sizes)
    cap = (instance.influence * densest).max(axis=1)
    tastes, in_place = instance.likes[:, outside], instance.in_place[:, outside]
    if not tastes.nnz and not in_place.nnz:
        return _Tail(*np.zeros((3, devices, 0)), cap)  # type: ignore[call-arg]

    # Files well below what a device already holds are left to the cap.
    cap = np.maximum(cap, np.nan_to_num(frontier.threshold / 2, posinf=0.0))
    longest = min(_SHORTLIST + int(np.diff(in_place.indptr).max()), len(outside))
    tail = _Tail(
        np.zeros((devices, longest)), np.ones((devices, longest)), np.zeros((devices, longest)), cap
    )
    width = 0
    for first in range(0, devices, _CHUNK):
        chunk = slice(first, first + _CHUNK)
        # No gain reaches 4, so that marks the copies in place, which are always listed.
        marked = instance.served_by[chunk] @ tastes + 4 * in_place[chunk]
        device, file, free = row_of(marked) + first, marked.indices, marked.data >= 4
        gain = (
            marked.data
            - (4 - 1e-15) * free
            + instance.influence[device, file_class[file]] * popularity[file]
        )
        rating = np.where(free, np.inf, gain / sizes[file])
        kept = np.flatnonzero(
            (rating > cap[device]) & (sizes[file] <= instance.supply.room[device])
        )
        kept = kept[np.lexsort((-rating[kept], device[kept]))]
        place = np.arange(len(kept)) - np.searchsorted(device[kept], device[kept])
        cap[device[kept[place == longest]]] = rating[kept[place == longest]]
        kept, place = kept[place < longest], place[place < longest]
        tail.gain[device[kept], place] = gain[kept]
        tail.sizes[device[kept], place] = sizes[file[kept]]
        tail.fill[device[kept], place] = instance.fill_rate * sizes[file[kept]] * ~free[kept]
        width = max(width, int(place.max(initial=-1)) + 1)
    return _Tail(tail.gain[:, :width], tail.sizes[:, :width], tail.fill[:, :width], cap)


def _linearise(sources: Links, share: Floats, demand: Floats) -> tuple[Floats, Floats]:
    """Return each file's base and gains. Files are independent, so large problems use threads."""
    files = share.shape[1]
    block = 48 if len(sources.column) * files > 1e7 else files
    parts = in_threads(
        lambda first: _tangents(
            sources, share[:, first : first + block].copy(), demand[:, first : first + block].copy()
        ),
        range(0, files, block),
    )
    return np.hstack([base for base, _ in parts]), np.hstack([gain for _, gain in parts])


@kernel
def _tangents(sources: Links, share: Floats, demand: Floats) -> tuple[Floats, Floats]:
    files = share.shape[1]
    base, gain = np.zeros(files), np.zeros(share.shape)
    t, light, heavy = np.zeros(files), np.zeros(files), np.zeros(files)
    rate, height, asked = np.zeros(files), np.zeros(files), np.zeros(files)
    for r in range(len(demand)):
        links = range(sources.first[r], sources.first[r + 1])
        _fit_tangents(sources, r, share, t, light, heavy)
        for f in range(files):
            miss = np.exp(-t[f])
            asked[f] = demand[r, f]
            rate[f], height[f] = asked[f] * miss, asked[f] * (1 - miss - t[f] * miss)
            base[f] += height[f]
        for link in links:
            j, w, q = sources.column[link], sources.exposure[link], sources.chance[link]
            for f in range(files):
                small, large = w * rate[f], q * asked[f] - height[f]
                gain[j, f] += small if w <= t[f] else large
    return base, gain


@inlined
def _fit_tangents(
    sources: Links, r: int, share: Floats, t: Floats, light: Floats, heavy: Floats
) -> None:
    """The tightest t solves t = Σ min(w_j, t) · x_j. Newton's method nears it from above."""
    files = len(t)
    for f in range(files):
        t[f] = SURE - 1
    for _ in range(3):
        for f in range(files):
            light[f] = heavy[f] = 0.0
        for link in range(sources.first[r], sources.first[r + 1]):
            j, w = sources.column[link], sources.exposure[link]
            for f in range(files):
                x, below = share[j, f], w <= t[f]
                light[f] += w * x if below else 0.0
                heavy[f] += 0.0 if below else x
        for f in range(files):
            t[f] = min(t[f], light[f] / (1 - heavy[f])) if heavy[f] < 1 else t[f]

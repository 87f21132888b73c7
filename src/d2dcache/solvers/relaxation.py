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

from d2dcache.mobility.jit import kernel
from d2dcache.model.arrays import Floats, Ints, row_of
from d2dcache.model.reach import SURE
from d2dcache.solvers.instance import Instance, Links, dense
from d2dcache.solvers.prices import Prices, clear_market
from d2dcache.solvers.record import Record
from d2dcache.solvers.search import Frontier
from d2dcache.solvers.watch import Watch, in_threads

_WORK = 1e9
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
    instance, files = record.instance, frontier.files
    tail, head = _tail(instance, frontier), len(files)
    demand, file_sizes = instance.demand(files), instance.sizes[files]
    sizes = np.hstack([np.broadcast_to(file_sizes, (instance.shape[0], head)), tail.sizes])
    fill = np.hstack([instance.fill(files), tail.fill])
    fill[sizes > instance.supply.room[:, None]] = np.inf

    holds = dense(record.placement, files)
    share = 0.3 * holds + 0.7 * holds.mean(axis=0) + 1e-3 / len(holds) ** 0.5
    share[np.isinf(fill[:, :head])] = 0.0
    base, gain = np.zeros(head), np.hstack([np.zeros(share.shape), tail.gain])
    cellular, target = instance.cellular(record.placement), share @ file_sizes
    per_step = (instance.reach.nnz + 40 * len(demand)) * head + 1e5
    steps = max(int(np.clip(_WORK / per_step, 6, 400) * effort), 1)
    best, best_prices = -np.inf, None
    for step in watch.steps("Bounding", steps, least=1):
        new_base, new_gain = _linearise(instance.sources, share, demand)
        weight = 3 / (step + 3)
        base += weight * (new_base - base)
        gain[:, :head] += weight * (new_gain - gain[:, :head])

        slope = instance.service.slope(cellular)
        worth = (slope * gain - fill) / sizes
        floor = np.maximum(slope * tail.cap - instance.fill_rate, 0.0)
        prices, used = clear_market(instance, slope, worth, sizes, floor)
        margin = np.subtract(worth, prices.storage[:, None], out=worth)
        bound = prices.bound(instance, slope * base.sum() + _inner(margin.clip(0), sizes))
        record.prove(bound)
        if best_prices is None or bound > best:
            best, best_prices = bound, prices
        if record.optimal:
            break

        in_tail = margin[:, head:] > 0
        served = new_base.sum() + _inner(new_gain, share) + (tail.gain * in_tail).sum()
        cellular += weight / 2 * (1 - served - cellular)
        target += weight / 2 * ((used - (tail.sizes * in_tail).sum(axis=1)).clip(0) - target)
        cost = fill[:, :head] + prices.storage[:, None] * file_sizes + 1e-300
        share *= np.clip(slope * new_gain / cost, 1e-3, 1e3) ** (0.6 / (step + 1) ** 0.3)
        _rescale(share, file_sizes, target)
    assert best_prices is not None
    return Relaxation(files, base, gain[:, :head], best_prices)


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
    cap = instance.influence * (popularity / sizes).max(initial=0.0)
    tastes, in_place = instance.tastes[:, outside], instance.in_place[:, outside]
    if not tastes.nnz and not in_place.nnz:
        return _Tail(*np.zeros((3, devices, 0)), cap)  # type: ignore[call-arg]

    # Files well below what a device already holds are left to the cap.
    cap = np.maximum(cap, np.nan_to_num(frontier.bar / 2, posinf=0.0))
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
        gain = marked.data - (4 - 1e-15) * free + instance.influence[device] * popularity[file]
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
        # The tightest t solves t = Σ min(w_j, t) · x_j. Newton's method nears it from above.
        for f in range(files):
            t[f] = SURE - 1
        for _ in range(3):
            for f in range(files):
                light[f] = heavy[f] = 0.0
            for link in links:
                j, w = sources.column[link], sources.exposure[link]
                for f in range(files):
                    x, below = share[j, f], w <= t[f]
                    light[f] += w * x if below else 0.0
                    heavy[f] += 0.0 if below else x
            for f in range(files):
                t[f] = min(t[f], light[f] / (1 - heavy[f])) if heavy[f] < 1 else t[f]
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

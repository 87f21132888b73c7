"""Simulated annealing for networks small enough to hold densely.

Each device has a few places, and each place holds a file or is empty. A move gives one place
another file, and may hand the old one to a place on another device, whose file either comes back
in exchange or is dropped. Exchanges are what a device's best response cannot see.
"""

from typing import NamedTuple

import numpy as np

from d2dcache.solvers.curves import Supply
from d2dcache.solvers.instance import Instance, dense
from d2dcache.support.arrays import Bools, Floats, Ints, Sparse, row_of
from d2dcache.support.compilation import fast_kernel
from d2dcache.support.progress import Watch

_STAGES = 50
_COOLING = 1e-2  # The last temperature, as a share of the first.
_SPARE_PLACES = 2
# A sure meeting has no inverse, so it counts as nearly sure. The result is priced exactly.
_LEAST_MISS = 1e-7


class _Fixed(NamedTuple):
    """Matrices have a row per device or per file. The last file stands for an empty place."""

    miss: Floats  # 1 − q, and its inverse, which takes a holder out again.
    undo: Floats
    fill: Floats
    sizes: Floats
    supply: Supply
    service: Floats
    budget: float
    owner: Ints  # Of each place.


class _State(NamedTuple):
    places: Ints
    holds: Bools
    used: Floats
    unserved: Floats
    totals: Floats  # Cellular share, payments, cost, and the lowest cost so far.
    best: Ints


def anneal(
    instance: Instance,
    placement: Sparse,
    files: Ints,
    heat: float,
    moves: int,
    seed: np.random.SeedSequence,
    watch: Watch,
) -> Sparse:
    """Return the best placement met in one run of cooling.

    Args:
        files: Those that may be held, in order. They include all in the placement.
        heat: The first temperature, as a relative cost.
    """
    devices, supply = instance.shape[0], instance.supply
    miss = np.maximum(1 - instance.served_by.toarray(), _LEAST_MISS)
    holds = np.vstack([dense(placement, files).T, np.zeros(devices, dtype=np.bool_)])
    most = supply.room // instance.sizes[files].min()
    spare = np.clip(most - holds.sum(axis=0), 0, _SPARE_PLACES).astype(np.int64)
    fixed = _Fixed(
        miss,
        1 / miss,
        np.vstack([instance.fill(files).T, np.zeros(devices)]).copy(),
        np.append(instance.sizes[files], 0.0),
        supply,
        instance.service.table,
        instance.budget,
        np.append(row_of(placement), np.repeat(np.arange(devices), spare)).astype(np.int64),
    )
    places = np.append(np.searchsorted(files, placement.indices), np.full(spare.sum(), len(files)))
    unserved = np.zeros((len(holds), miss.shape[1]))
    unserved[:-1] = instance.demand(files).T
    for place, device in zip(places, fixed.owner, strict=True):
        unserved[place] *= miss[device]
    state = _State(
        places,
        holds.copy(),
        placement @ instance.sizes,
        unserved,
        np.array([instance.cellular(placement), instance.payments(placement), 0.0, 0.0]),
        places.copy(),
    )
    random = np.random.default_rng(seed)
    stages = max(_STAGES, moves // 100_000)
    for stage in watch.steps("Annealing", stages):
        draws = random.random((moves // stages + 1, 5))
        _walk(fixed, state, draws, heat * _COOLING ** (stage / (stages - 1)))
    best = np.zeros((devices, len(files) + 1), dtype=np.bool_)
    best[fixed.owner, state.best] = True
    return instance.from_dense(best[:, :-1], files)


@fast_kernel
def _walk(fixed: _Fixed, state: _State, draws: Floats, temperature: float) -> None:
    """Try one move for each row of uniform draws."""
    miss, undo, sizes, fill, owner = fixed.miss, fixed.undo, fixed.sizes, fixed.fill, fixed.owner
    places, holds, used, unserved, totals, best = state
    supply, table, empty = fixed.supply, fixed.service, len(sizes) - 1
    for move in range(len(draws)):
        here, there = int(draws[move, 0] * len(places)), int(draws[move, 1] * len(places))
        j, k, kind = owner[here], owner[there], draws[move, 2]
        hands_on, exchange = kind < 0.7, kind < 0.45
        old, lost = places[here], places[there] if hands_on else empty
        new = lost if exchange else int(draws[move, 3] * len(sizes))
        if new == old or holds[new, j] or (hands_on and (j == k or holds[old, k])):
            continue
        exchange = hands_on and new == lost
        used_j = used[j] + sizes[new] - sizes[old]
        used_k = used[k] + sizes[old] - sizes[lost] if hands_on else used[k]
        if used_j > supply.room[j] or used_k > supply.room[k]:
            continue
        paid = 0.0
        for i, size in ((j, used_j), (k, used_k)):
            if size != used[i]:
                paid += (supply.value[i] / (supply.storage[i] - size) + supply.cost[i]) * size
                paid -= (supply.value[i] / (supply.storage[i] - used[i]) + supply.cost[i]) * used[i]
        if totals[1] + paid > fixed.budget:
            continue

        missed = 0.0  # The rise in the cellular share.
        if not hands_on:
            for r in range(miss.shape[1]):
                missed += unserved[old, r] * (undo[j, r] - 1) + unserved[new, r] * (miss[j, r] - 1)
        elif exchange:
            for r in range(miss.shape[1]):
                missed += unserved[old, r] * (undo[j, r] * miss[k, r] - 1)
                missed += unserved[new, r] * (undo[k, r] * miss[j, r] - 1)
        else:
            for r in range(miss.shape[1]):
                missed += unserved[old, r] * (undo[j, r] * miss[k, r] - 1)
                missed += unserved[lost, r] * (undo[k, r] - 1) + unserved[new, r] * (miss[j, r] - 1)
        change = paid + fill[new, j] - fill[old, j] + hands_on * (fill[old, k] - fill[lost, k])
        for share, sign in ((totals[0] + missed, 1.0), (totals[0], -1.0)):
            at = min(max(share, 0.0), 1.0) * (len(table) - 1)
            knot = min(int(at), len(table) - 2)
            change += sign * (table[knot] + (at - knot) * (table[knot + 1] - table[knot]))
        if change > 0 and (
            change > 20 * temperature or draws[move, 4] > np.exp(-change / temperature)
        ):
            continue

        for place, i, gone, file in (
            (here, j, old, new),
            (there, k, lost, old if hands_on else lost),
        ):
            if file != gone:
                places[place], holds[gone, i], holds[file, i] = file, False, file != empty
                for r in range(miss.shape[1]):
                    unserved[gone, r] *= undo[i, r]
                for r in range(miss.shape[1]):
                    unserved[file, r] *= miss[i, r]
        used[k] = used_k
        used[j] = used_j
        totals[0], totals[1], totals[2] = totals[0] + missed, totals[1] + paid, totals[2] + change
        if totals[2] < totals[3] - 1e-14:
            totals[3] = totals[2]
            for place in range(len(places)):
                best[place] = places[place]

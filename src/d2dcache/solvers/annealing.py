"""Simulated annealing for networks small enough to hold densely.

Each device has a few places, and each place holds a file or is empty. A move gives one place
another file, and may hand the old one to a place on another device, whose file either comes back
in exchange or is dropped. Exchanges are what a device's best response cannot see.
"""

from typing import NamedTuple

import numpy as np

from d2dcache.mobility.jit import fast_kernel
from d2dcache.model.arrays import Bools, Floats, Ints, Sparse, row_of
from d2dcache.model.reach import exposure_of
from d2dcache.solvers.curves import Supply
from d2dcache.solvers.instance import Instance, dense
from d2dcache.solvers.watch import Watch

_STAGES = 50
_COOLING = 1e-2  # The last temperature, as a share of the first.
_SPARE_PLACES = 2


class _Fixed(NamedTuple):
    """Matrices have a row per device or per file. The last file stands for an empty place."""

    chance: Floats
    exposure: Floats
    odds: Floats
    demand: Floats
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
    exposure: Floats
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
    chance = instance.served_by.toarray()
    holds = np.vstack([dense(placement, files).T, np.zeros(devices, dtype=np.bool_)])
    most = supply.room // instance.sizes[files].min()
    spare = np.clip(most - holds.sum(axis=0), 0, _SPARE_PLACES).astype(np.int64)
    fixed = _Fixed(
        chance,
        exposure_of(chance),
        np.expm1(exposure_of(chance)),
        np.vstack([instance.demand(files).T, np.zeros(chance.shape[1])]).copy(),
        np.vstack([instance.fill(files).T, np.zeros(devices)]).copy(),
        np.append(instance.sizes[files], 0.0),
        supply,
        instance.service.table,
        instance.budget,
        np.append(row_of(placement), np.repeat(np.arange(devices), spare)).astype(np.int64),
    )
    places = np.append(np.searchsorted(files, placement.indices), np.full(spare.sum(), len(files)))
    exposure = np.zeros(fixed.demand.shape)
    exposure[:-1] = instance.exposure(placement)[:, files].toarray().T
    state = _State(
        places,
        holds.copy(),
        placement @ instance.sizes,
        exposure,
        fixed.demand * np.exp(-exposure),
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
    chance, odds, sizes, fill, owner = (
        fixed.chance,
        fixed.odds,
        fixed.sizes,
        fixed.fill,
        fixed.owner,
    )
    places, holds, used, unserved, totals = state[0], state[1], state[2], state[4], state[5]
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
            for r in range(chance.shape[1]):
                missed += odds[j, r] * unserved[old, r] - chance[j, r] * unserved[new, r]
        elif exchange:
            for r in range(chance.shape[1]):
                missed += unserved[old, r] * ((1 + odds[j, r]) * (1 - chance[k, r]) - 1)
                missed += unserved[new, r] * ((1 + odds[k, r]) * (1 - chance[j, r]) - 1)
        else:
            for r in range(chance.shape[1]):
                missed += unserved[old, r] * ((1 + odds[j, r]) * (1 - chance[k, r]) - 1)
                missed += odds[k, r] * unserved[lost, r] - chance[j, r] * unserved[new, r]
        change = paid + fill[new, j] - fill[old, j] + hands_on * (fill[old, k] - fill[lost, k])
        for share, sign in ((totals[0] + missed, 1.0), (totals[0], -1.0)):
            at = min(max(share, 0.0), 1.0) * (len(table) - 1)
            knot = min(int(at), len(table) - 2)
            change += sign * (table[knot] + (at - knot) * (table[knot + 1] - table[knot]))
        if change > 0 and (
            change > 20 * temperature or draws[move, 4] > np.exp(-change / temperature)
        ):
            continue

        _put(fixed, state, here, new)
        if hands_on:
            _put(fixed, state, there, old)
        totals[0], totals[1], totals[2] = totals[0] + missed, totals[1] + paid, totals[2] + change
        if totals[2] < totals[3] - 1e-14:
            totals[3] = totals[2]
            for place in range(len(places)):
                state.best[place] = places[place]


@fast_kernel
def _put(fixed: _Fixed, state: _State, place: int, new: int) -> None:
    j, old, empty = fixed.owner[place], state.places[place], len(fixed.sizes) - 1
    link, exposure, demand, unserved = (
        fixed.exposure[j],
        state.exposure,
        fixed.demand,
        state.unserved,
    )
    state.places[place] = new
    for f, sign in ((old, -1.0), (new, 1.0)):
        if f != empty:
            state.holds[f, j] = sign > 0
            state.used[j] += sign * fixed.sizes[f]
            for r in range(len(link)):
                if link[r] > 0:
                    exposure[f, r] += sign * link[r]
                    unserved[f, r] = demand[f, r] * np.exp(-exposure[f, r])

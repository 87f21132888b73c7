"""Simulated annealing for networks small enough to hold densely.

Each device has a few places, and each place holds a file or is empty. A move gives one place
another file, and may hand the old one to a place on another device, whose file either comes back
in exchange or is dropped. Exchanges are what a device's best response cannot see.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from d2dcache.runtime.compilation import fast_loop, inlined
from d2dcache.runtime.progress import RunControl
from d2dcache.runtime.structs import Struct
from d2dcache.solvers.curves import Supply, payment_to, service_at
from d2dcache.solvers.instance import Instance, dense
from d2dcache.support.arrays import Bools, Floats, Ints, Sparse, row_of

# A sure meeting has no inverse, so it counts as nearly sure. The result is priced exactly.
_LEAST_MISS = 1e-7


@dataclass(frozen=True, eq=False)
class _ChainInputs(Struct):
    """What no move changes. The last file stands for an empty place.

    Attributes:
        miss, undo: Holders × requesters: 1 − q, and its inverse, which takes a holder out again.
        fill, own: Files × devices: a copy's cost of filling, and what it serves to its holder.
        owner: Each place's device.
        exchange_share, handover_share: As in `params`.
    """

    miss: Floats
    undo: Floats
    fill: Floats
    own: Floats
    sizes: Floats
    supply: Supply
    service: Floats
    upload_rate: float
    budget: float
    owner: Ints
    exchange_share: float
    handover_share: float


@dataclass(frozen=True, eq=False)
class _ChainState(Struct):
    """The plan.

    Attributes:
        places, best: The file in each place: now, and in the cheapest plan so far.
        holds, unserved: Files × devices, and files × requesters.
    """

    places: Ints
    best: Ints
    holds: Bools
    used: Floats
    unserved: Floats


class _Totals(NamedTuple):
    """Sums over the plan. Costs are counted from the start of the run."""

    cellular: float
    paid_to_users: float
    cost: float
    lowest_cost: float


class _Swap(NamedTuple):
    """A place gives up one file for another. If they are the same, nothing happens."""

    place: int
    device: int
    old: int
    new: int


def anneal(
    instance: Instance,
    placement: Sparse,
    files: Ints,
    first_temperature: float,
    moves: int,
    seed: np.random.SeedSequence,
    control: RunControl,
) -> Sparse:
    """Return the best placement met in one run of cooling.

    Args:
        files: Those that may be held, in order. They include all in the placement.
        first_temperature: The first temperature, as a relative cost.
    """
    params = instance.params.search
    inputs, state = _set_up(instance, placement, files)
    cellular = instance.cellular(placement)
    paid = instance.payments(placement) + instance.uploads(placement, cellular)
    totals = _Totals(cellular, paid, 0.0, 0.0)
    random = np.random.default_rng(seed)
    stages = max(params.least_stages, moves // params.moves_per_stage)
    for stage in control.steps("Annealing", stages):
        draws = random.random((moves // stages + 1, 5))
        temperature = first_temperature * params.cooling ** (stage / (stages - 1))
        totals = _metropolis(inputs, state, totals, draws, temperature)
    best = np.zeros((instance.shape[0], len(files) + 1), dtype=np.bool_)
    best[inputs.owner, state.best] = True
    return instance.from_dense(best[:, :-1], files)


def _set_up(instance: Instance, placement: Sparse, files: Ints) -> tuple[_ChainInputs, _ChainState]:
    params = instance.params.search

    def by_file(matrix: Any) -> Any:
        """Return a matrix with a column per file as rows, and a row of zeros for no file."""
        return np.ascontiguousarray(np.pad(matrix.T, ((0, 1), (0, 0))))

    miss = np.maximum(1 - instance.served_by.toarray(), _LEAST_MISS)
    most_files = instance.supply.room // instance.sizes[files].min()
    spare = np.clip(most_files - np.diff(placement.indptr), 0, params.spare_places).astype(np.int64)
    owner = np.append(row_of(placement), np.repeat(np.arange(len(spare)), spare))
    places = np.append(np.searchsorted(files, placement.indices), np.full(spare.sum(), len(files)))
    inputs = _ChainInputs(
        miss=miss,
        undo=1 / miss,
        fill=by_file(instance.fill(files)),
        own=by_file(instance.own_demand(files)),
        sizes=np.append(instance.sizes[files], 0.0),
        supply=instance.supply,
        service=instance.service.table,
        upload_rate=instance.upload_rate,
        budget=instance.budget,
        owner=owner,
        exchange_share=params.exchange_share,
        handover_share=params.handover_share,
    )
    unserved = by_file(instance.demand(files))
    for file, device in zip(places, owner, strict=True):
        unserved[file] *= miss[device]
    holds = by_file(dense(placement, files))
    return inputs, _ChainState(places, places.copy(), holds, placement @ instance.sizes, unserved)


@fast_loop
def _metropolis(
    inputs: _ChainInputs, state: _ChainState, totals: _Totals, draws: Floats, temperature: float
) -> _Totals:
    """Try one move for each row of uniform draws."""
    cellular, paid_to_users, cost, lowest_cost = totals
    for move in range(len(draws)):
        first, second = _propose(inputs, state, draws[move])
        if not _is_legal(inputs, state, first, second):
            continue
        missed = _rise_in_misses(inputs, state.unserved, first, second)
        own = _rise(inputs.own, first) + _rise(inputs.own, second)
        paid = _rise_in_payment(inputs, state, first) + _rise_in_payment(inputs, state, second)
        paid -= inputs.upload_rate * (missed + own)
        if paid_to_users + paid > inputs.budget:
            continue
        change = paid + _rise(inputs.fill, first) + _rise(inputs.fill, second)
        change += service_at(inputs.service, cellular + missed)
        change -= service_at(inputs.service, cellular)
        if not _is_accepted(change, temperature, draws[move, 4]):
            continue

        _make(inputs, state, first)
        _make(inputs, state, second)
        cellular += missed
        paid_to_users += paid
        cost += change
        if cost < lowest_cost - 1e-14:
            lowest_cost = cost
            for place in range(len(state.places)):
                state.best[place] = state.places[place]
    return _Totals(cellular, paid_to_users, cost, lowest_cost)


@inlined
def _propose(inputs: _ChainInputs, state: _ChainState, draw: Floats) -> tuple[_Swap, _Swap]:
    places, files = state.places, len(inputs.sizes)
    here, there = int(draw[0] * len(places)), int(draw[1] * len(places))
    old, theirs = places[here], places[there]
    new = theirs if draw[2] < inputs.exchange_share else int(draw[3] * files)
    handed = old if draw[2] < inputs.exchange_share + inputs.handover_share else theirs
    first = _Swap(here, inputs.owner[here], old, new)
    return first, _Swap(there, inputs.owner[there], theirs, handed)


@inlined
def _is_legal(inputs: _ChainInputs, state: _ChainState, first: _Swap, second: _Swap) -> bool:
    if first.new == first.old or not _fits(inputs, state, first):
        return False
    if second.new == second.old:
        return True
    return first.device != second.device and _fits(inputs, state, second)


@inlined
def _fits(inputs: _ChainInputs, state: _ChainState, swap: _Swap) -> bool:
    used = state.used[swap.device] + inputs.sizes[swap.new] - inputs.sizes[swap.old]
    return not state.holds[swap.new, swap.device] and used <= inputs.supply.room[swap.device]


@inlined
def _rise(per_copy: Floats, swap: _Swap) -> float:
    return float(per_copy[swap.new, swap.device] - per_copy[swap.old, swap.device])


@inlined
def _rise_in_payment(inputs: _ChainInputs, state: _ChainState, swap: _Swap) -> float:
    growth = inputs.sizes[swap.new] - inputs.sizes[swap.old]
    if growth == 0:
        return 0.0
    supply, j, used = inputs.supply, swap.device, state.used[swap.device]
    return payment_to(supply, j, used + growth) - payment_to(supply, j, used)


@inlined
def _rise_in_misses(inputs: _ChainInputs, unserved: Floats, first: _Swap, second: _Swap) -> float:
    """Return the rise in the cellular share. The three cases are the three kinds of move."""
    miss, undo, j, k = inputs.miss, inputs.undo, first.device, second.device
    old, new, lost = first.old, first.new, second.old
    missed = 0.0
    if second.new == lost:
        for r in range(miss.shape[1]):
            missed += unserved[old, r] * (undo[j, r] - 1) + unserved[new, r] * (miss[j, r] - 1)
    elif new == lost:
        for r in range(miss.shape[1]):
            missed += unserved[old, r] * (undo[j, r] * miss[k, r] - 1)
            missed += unserved[new, r] * (undo[k, r] * miss[j, r] - 1)
    else:
        for r in range(miss.shape[1]):
            missed += unserved[old, r] * (undo[j, r] * miss[k, r] - 1)
            missed += unserved[lost, r] * (undo[k, r] - 1) + unserved[new, r] * (miss[j, r] - 1)
    return missed


@inlined
def _is_accepted(change: float, temperature: float, draw: float) -> bool:
    if change > 20 * temperature:  # Hopeless, and not worth an exponential.
        return False
    return change <= 0 or draw <= np.exp(-change / temperature)


@inlined
def _make(inputs: _ChainInputs, state: _ChainState, swap: _Swap) -> None:
    place, j, old, new = swap
    if new != old:
        state.places[place] = new
        state.holds[old, j] = False
        state.holds[new, j] = new != len(inputs.sizes) - 1
        state.used[j] += inputs.sizes[new] - inputs.sizes[old]
        for r in range(inputs.miss.shape[1]):
            state.unserved[old, r] *= inputs.undo[j, r]
        for r in range(inputs.miss.shape[1]):
            state.unserved[new, r] *= inputs.miss[j, r]

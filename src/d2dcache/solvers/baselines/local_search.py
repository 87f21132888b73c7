"""The paper's local search: Algorithms 1 and 2 of Wang, Zhang and Letaief, arXiv 1705.03429.

A move adds a copy, deletes one, or swaps any copy for any other. It must raise g by the factor
1 + ε / (devices · files)⁴, which rounds to 1 at any real size, so costs are compared instead,
strictly and with a floor. The best add is taken first, which makes the opening a greedy.
"""

import heapq
from typing import NamedTuple

import numpy as np

from d2dcache.model.submodular import SetFunction
from d2dcache.solvers.curves import Supply
from d2dcache.solvers.instance import Instance, Links, dense
from d2dcache.support.arrays import Bools, Floats, Ints, Sparse
from d2dcache.support.compilation import kernel
from d2dcache.support.limits import check_memory
from d2dcache.support.progress import Watch

EPSILON = 0.01
FLOOR = 1e-12
_CELLULAR, _PAYMENTS, _FILL = range(3)
_LINKS_PER_STEP = 50_000_000


class _Fixed(NamedTuple):
    """What a search does not change. Matrices have a row per file."""

    audiences: Links
    sources: Links
    supply: Supply
    service: Floats
    sizes: Floats
    demand: Floats
    fill: Floats
    allowed: Bools
    budget: float
    theta: float
    factor: float


class _State(NamedTuple):
    """The plan, with what makes a move quick to price. Matrices have a row per file."""

    holds: Bools
    exposure: Floats
    gain: Floats  # The share that one more holder would serve, kept up to date.
    used: Floats
    totals: Floats


def local_search(instance: Instance, watch: Watch) -> Sparse:
    """Return the better of a local optimum and a local optimum among the copies it leaves."""
    empty = instance.empty()
    first = _procedure(instance, empty, empty, watch)
    second = _procedure(instance, empty, first, watch)
    if instance.cost(second) < instance.cost(first):
        first = _procedure(instance, second, empty, watch)  # It was optimal on the remainder only.
    return first if instance.cost(first) <= 1 else empty


def _procedure(instance: Instance, placement: Sparse, barred: Sparse, watch: Watch) -> Sparse:
    """Algorithm 1. It works on the most requested files, and on more once all of those are used."""
    plain = np.ones(instance.shape[1], dtype=np.bool_)
    plain[instance.tastes.indices] = plain[instance.in_place.indices] = False
    alike = instance.problem.market.catalog.equal_sizes
    width = max(2**16 // instance.shape[0], 64) if alike else instance.shape[1]
    width = max(width, int(placement.indices.max(initial=0)) + 1)
    while True:
        files = np.flatnonzero((np.arange(len(plain)) < width) | ~plain)
        found = _search(instance, files, placement, barred, watch)
        # A plain file that nobody holds serves at least as well as any that was left out.
        spare = np.setdiff1d(files[plain[files]], (found + barred).indices)
        if len(spare) or len(files) == len(plain) or watch.stopped():
            return found
        width *= 2


def _search(
    instance: Instance, files: Ints, placement: Sparse, barred: Sparse, watch: Watch
) -> Sparse:
    devices, requesters = instance.served_by.shape
    check_memory(48 * requesters * len(files), "The paper's local search", "Use --strategy best.")
    market = instance.problem.market
    equal = market.catalog.equal_sizes
    demand = instance.demand(files)
    fixed = _Fixed(
        instance.audiences,
        instance.sources,
        instance.supply,
        instance.service.table,
        instance.sizes[files],
        demand.T.copy(),
        instance.fill(files).T.copy(),
        ~dense(barred, files).T.copy(),
        instance.budget,
        SetFunction(instance.problem).theta / market.baseline if equal else 0.0,
        EPSILON / (float(devices) * len(market.catalog)) ** 4 if equal else 0.0,
    )
    state = _State(
        np.zeros((len(files), devices), dtype=np.bool_),
        np.zeros((len(files), requesters)),
        (instance.served_by @ demand).T.copy(),
        np.zeros(devices),
        np.array([1.0, 0.0, 0.0]),
    )
    for device, file in np.argwhere(dense(placement, files)):
        _toggle(fixed, state, device, file)
    step = max(_LINKS_PER_STEP * devices * requesters // instance.reach.nnz**2, 1)
    if not placement.nnz:
        _add(fixed, state, 1, True)
    moved = True
    while moved:
        while _add(fixed, state, max(step, devices), False) and not watch.stopped():
            pass
        copies = np.argwhere(state.holds).copy()
        moved = False
        for part in watch.steps("Local search", -(-len(copies) // step)):
            moved |= _replace(fixed, state, copies[part * step : (part + 1) * step])
    return instance.from_dense(state.holds.T, files)


@kernel
def _service(table: Floats, share: float) -> float:
    place = min(max(share, 0.0), 1.0) * (len(table) - 1)
    knot = min(int(place), len(table) - 2)
    return float(table[knot] + (place - knot) * (table[knot + 1] - table[knot]))


@kernel
def _payment(supply: Supply, j: int, used: float) -> float:
    return float((supply.value[j] / (supply.storage[j] - used) + supply.cost[j]) * used)


@kernel
def _cost(fixed: _Fixed, state: _State) -> float:
    service = _service(fixed.service, state.totals[_CELLULAR])
    return float(service + state.totals[_PAYMENTS] + state.totals[_FILL])


@kernel
def _threshold(fixed: _Fixed, cost: float) -> float:
    return max(fixed.factor * (fixed.theta - cost), FLOOR)


@kernel
def _toggle(fixed: _Fixed, state: _State, j: int, f: int) -> None:
    """Add the copy of f on j, or delete it if it is there."""
    sign = -1.0 if state.holds[f, j] else 1.0
    state.holds[f, j] = sign > 0
    audiences, sources, exposure, gain = (
        fixed.audiences,
        fixed.sources,
        state.exposure,
        state.gain[f],
    )
    for link in range(audiences.first[j], audiences.first[j + 1]):
        r = audiences.column[link]
        missed = np.exp(-exposure[f, r])
        exposure[f, r] += sign * audiences.exposure[link]
        change = fixed.demand[f, r] * (np.exp(-exposure[f, r]) - missed)
        state.totals[_CELLULAR] += change
        for other in range(sources.first[r], sources.first[r + 1]):
            gain[sources.column[other]] += sources.chance[other] * change
    paid = _payment(fixed.supply, j, state.used[j])
    state.used[j] += sign * fixed.sizes[f]
    state.totals[_PAYMENTS] += _payment(fixed.supply, j, state.used[j]) - paid
    state.totals[_FILL] += sign * fixed.fill[f, j]


@kernel
def _best_add(
    fixed: _Fixed, state: _State, devices: tuple[int, int], files: tuple[int, int]
) -> tuple[float, int, int]:
    """Return the change in cost, device and file of the best add in these ranges, or inf."""
    supply, table, sizes, fill = fixed.supply, fixed.service, fixed.sizes, fixed.fill
    holds, allowed, gain, cellular = state.holds, fixed.allowed, state.gain, state.totals[_CELLULAR]
    service, left = _service(table, cellular), fixed.budget - state.totals[_PAYMENTS]
    best, device, file = np.inf, 0, 0
    for j in range(*devices):
        used, room = state.used[j], supply.room[j]
        if used == room:
            continue
        paid = _payment(supply, j, used)
        size = extra = 0.0
        for f in range(*files):
            if used + sizes[f] > room or holds[f, j] or not allowed[f, j]:
                continue
            if sizes[f] != size:
                size, extra = sizes[f], _payment(supply, j, used + sizes[f]) - paid
            change = _service(table, cellular - gain[f, j]) - service + extra + fill[f, j]
            if change < best and extra <= left:
                best, device, file = change, j, f
    return best, device, file


@kernel
def _add(fixed: _Fixed, state: _State, most: int, regardless: bool) -> bool:
    """Make up to `most` best adds while they pay, and return whether all were made.

    An add is worth no more after another, so a device's last figure is an upper bound.
    """
    files, devices = state.holds.shape
    queue = [(-np.inf, j) for j in range(devices)]
    while most:
        j = heapq.heappop(queue)[1]
        change, _, f = _best_add(fixed, state, (j, j + 1), (0, files))
        if not queue or change <= queue[0][0]:
            if change >= (np.inf if regardless else -_threshold(fixed, _cost(fixed, state))):
                return False
            _toggle(fixed, state, j, f)
            most -= 1
        heapq.heappush(queue, (change, j))
    return True


@kernel
def _replace(fixed: _Fixed, state: _State, copies: Ints) -> bool:
    """Delete or swap each of these copies if that pays, and return whether any did."""
    files, devices = state.holds.shape
    # With linear cost and no budget, a swap across both devices and files is an add and a delete
    # that do not interact, so it pays only if one of them does.
    separable = len(fixed.service) == 3 and fixed.budget == np.inf
    moved = False
    for copy in range(len(copies)):
        f, j = copies[copy, 0], copies[copy, 1]
        cost = _cost(fixed, state)
        _toggle(fixed, state, j, f)
        needed = cost - _threshold(fixed, cost) - _cost(fixed, state)
        if needed <= 0:
            takers = (j, j + 1) if separable else (0, devices)
            any_file = _best_add(fixed, state, takers, (0, files))
            same_file = _best_add(fixed, state, (0, devices), (f, f + 1))
            change, device, file = any_file if any_file[0] <= same_file[0] else same_file
            if change >= needed:
                device, file = j, f
            _toggle(fixed, state, device, file)
        moved |= not state.holds[f, j]
    return moved

"""Adding, deleting and swapping single copies, with every move's price kept up to date.

These are the three moves of the paper's Algorithm 1, which `two_passes` runs. With requester r's
demand d_rf and its exposure E_rf = Σ_{j holds f} −ln(1 − q_rj), equation (10) reads

    P = Σ_rf d_rf · exp(−E_rf),   and a new copy of f on j lowers P by Σ_r q_rj · d_rf · exp(−E_rf).
"""

import heapq
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from d2dcache.runtime.compilation import inlined, kernel, loop
from d2dcache.runtime.progress import RunControl
from d2dcache.runtime.structs import Struct
from d2dcache.solvers.curves import Supply, payment_to, service_at
from d2dcache.solvers.instance import Instance, Links, dense
from d2dcache.support.arrays import Bools, Floats, Ints, Sparse
from d2dcache.support.limits import check_memory

FLOOR = 1e-12
_CELLULAR, _PAID_TO_USERS, _FILL = range(3)


class MoveRule(NamedTuple):
    """Which moves are made.

    Attributes:
        theta, factor: A move must save factor · (theta − cost), and at least FLOOR.
        per_byte: Whether adds are ranked by their saving per byte, and not by their saving.
    """

    theta: float = 0.0
    factor: float = 0.0
    per_byte: bool = False


@dataclass(frozen=True, eq=False)
class _MoveInputs(Struct):
    """What no move changes. Matrices have a row per file."""

    audiences: Links
    sources: Links
    supply: Supply
    service: Floats
    sizes: Floats
    demand: Floats
    own: Floats
    fill: Floats
    allowed: Bools
    upload_rate: float
    budget: float
    rule: MoveRule


@dataclass(frozen=True, eq=False)
class _MoveState(Struct):
    """The plan, with what makes a move quick to price. Matrices have a row per file."""

    holds: Bools
    exposure: Floats
    gain: Floats  # The share that one more holder would serve.
    used: Floats
    totals: Floats


class SingleMoves:
    """A placement of some of an instance's files, changed one copy at a time.

    Args:
        barred: Copies that may not be made.
    """

    def __init__(
        self, instance: Instance, files: Ints, start: Sparse, barred: Sparse, rule: MoveRule
    ) -> None:
        devices, requesters = instance.served_by.shape
        check_memory(56 * requesters * len(files), "This strategy", "Use --strategy best.")
        self._instance, self._files = instance, files
        demand = instance.demand(files)
        self.inputs = _MoveInputs(
            audiences=instance.audiences,
            sources=instance.sources,
            supply=instance.supply,
            service=instance.service.table,
            sizes=instance.sizes[files],
            demand=demand.T.copy(),
            own=instance.own_demand(files).T.copy(),
            fill=instance.fill(files).T.copy(),
            allowed=~dense(barred, files).T.copy(),
            upload_rate=instance.upload_rate,
            budget=instance.budget,
            rule=rule,
        )
        self.state = _MoveState(
            holds=np.zeros((len(files), devices), dtype=np.bool_),
            exposure=np.zeros((len(files), requesters)),
            gain=(instance.served_by @ demand).T.copy(),
            used=np.zeros(devices),
            totals=np.array([1.0, 0.0, 0.0]),
        )
        for device, file in np.argwhere(dense(start, files)):
            _toggle(self.inputs, self.state, device, file)
        links = instance.params.search.links_per_step
        self._moves_per_step = max(links * devices * requesters // instance.reach.nnz**2, 1)

    @property
    def placement(self) -> Sparse:
        """The placement now."""
        return self._instance.from_dense(self.state.holds.T, self._files)

    def add_best_copy(self) -> None:
        """Make the best add, whether or not it pays."""
        _add(self.inputs, self.state, 1, True)

    def add_greedily(self, control: RunControl) -> None:
        """Make the best add for as long as it pays."""
        most = max(self._moves_per_step, len(self.state.used))
        while _add(self.inputs, self.state, most, False) and not control.stopped():
            pass

    def delete_or_swap_each(self, control: RunControl) -> bool:
        """Delete or swap each copy if that pays, and return whether any did."""
        copies, step = np.argwhere(self.state.holds).copy(), self._moves_per_step
        moved = False
        for part in control.steps("Local search", -(-len(copies) // step)):
            batch = copies[part * step : (part + 1) * step]
            moved |= _delete_or_swap(self.inputs, self.state, batch)
        return moved


def on_enough_files(
    instance: Instance, search: Callable[[Ints], Sparse], in_use: Sparse, control: RunControl
) -> Sparse:
    """Search among the most requested files, and among more once all of those are used.

    Args:
        in_use: Copies whose files must be among them, and do not count as spare.
    """
    params = instance.params.search
    devices, count = instance.shape
    plain = np.ones(count, dtype=np.bool_)
    plain[instance.tastes.indices] = plain[instance.in_place.indices] = False
    alike = instance.problem.market.catalog.equal_sizes and instance.influence.shape[1] == 1
    width = max(params.single_move_cells // devices, params.single_move_width) if alike else count
    width = max(width, int(in_use.indices.max(initial=0)) + 1)
    while True:
        files = np.flatnonzero((np.arange(count) < width) | ~plain)
        found = search(files)
        # A plain file that nobody holds serves at least as well as any that was left out.
        spare = np.setdiff1d(files[plain[files]], (found + in_use).indices)
        if len(spare) or len(files) == count or control.stopped():
            return found
        width *= 2


@inlined
def _cost(inputs: _MoveInputs, state: _MoveState) -> float:
    service = service_at(inputs.service, state.totals[_CELLULAR])
    return float(service + state.totals[_PAID_TO_USERS] + state.totals[_FILL])


@inlined
def _least_saving(rule: MoveRule, cost: float) -> float:
    return max(rule.factor * (rule.theta - cost), FLOOR)


@loop
def _toggle(inputs: _MoveInputs, state: _MoveState, j: int, f: int) -> None:
    """Add the copy of f on j, or delete it if it is there."""
    sign = -1.0 if state.holds[f, j] else 1.0
    state.holds[f, j] = sign > 0
    audiences, sources = inputs.audiences, inputs.sources
    exposure, gain = state.exposure[f], state.gain[f]
    missed = 0.0  # The rise in the cellular share.
    for link in range(audiences.first[j], audiences.first[j + 1]):
        r = audiences.column[link]
        chance_to_miss = np.exp(-exposure[r])
        exposure[r] += sign * audiences.exposure[link]
        change = inputs.demand[f, r] * (np.exp(-exposure[r]) - chance_to_miss)
        missed += change
        for other in range(sources.first[r], sources.first[r + 1]):
            gain[sources.column[other]] += sources.chance[other] * change
    paid = payment_to(inputs.supply, j, state.used[j])
    state.used[j] += sign * inputs.sizes[f]
    uploads = -inputs.upload_rate * (missed + sign * inputs.own[f, j])
    state.totals[_CELLULAR] += missed
    state.totals[_PAID_TO_USERS] += payment_to(inputs.supply, j, state.used[j]) - paid + uploads
    state.totals[_FILL] += sign * inputs.fill[f, j]


@loop
def _best_add(
    inputs: _MoveInputs, state: _MoveState, devices: tuple[int, int], files: tuple[int, int]
) -> tuple[float, int, int]:
    """Return the change in cost, device and file of the best add in these ranges, or inf."""
    supply, sizes, cellular = inputs.supply, inputs.sizes, state.totals[_CELLULAR]
    service = service_at(inputs.service, cellular)
    allowance = inputs.budget - state.totals[_PAID_TO_USERS]
    best, device, file = np.inf, 0, 0
    for j in range(*devices):
        used, room = state.used[j], supply.room[j]
        if used == room:
            continue
        paid = payment_to(supply, j, used)
        size = for_storage = 0.0
        for f in range(*files):
            if used + sizes[f] > room or state.holds[f, j] or not inputs.allowed[f, j]:
                continue
            if sizes[f] != size:
                size = sizes[f]
                for_storage = payment_to(supply, j, used + size) - paid
            gain = state.gain[f, j]
            for_users = for_storage + inputs.upload_rate * (gain - inputs.own[f, j])
            change = service_at(inputs.service, cellular - gain) - service
            change += for_users + inputs.fill[f, j]
            if inputs.rule.per_byte:
                change *= sizes[0] / size
            if change < best and for_users <= allowance:
                best, device, file = change, j, f
    return best, device, file


@kernel
def _add(inputs: _MoveInputs, state: _MoveState, most: int, regardless: bool) -> int:
    """Make up to `most` best adds while they pay, and return how many were made.

    An add is worth no more after another, so a device's last figure is an upper bound. Only dear
    uploads can upset that, and the next call then finds what this one missed.
    """
    files, devices = state.holds.shape
    queue = [(-np.inf, j) for j in range(devices)]
    made = 0
    while made < most:
        j = heapq.heappop(queue)[1]
        change, _, f = _best_add(inputs, state, (j, j + 1), (0, files))
        if not queue or change <= queue[0][0]:
            limit = np.inf if regardless else -_least_saving(inputs.rule, _cost(inputs, state))
            if change >= limit:
                break
            _toggle(inputs, state, j, f)
            made += 1
        heapq.heappush(queue, (change, j))
    return made


@loop
def _delete_or_swap(inputs: _MoveInputs, state: _MoveState, copies: Ints) -> bool:
    """Try both moves on each copy, a row of (file, device), and return whether any was made."""
    moved = False
    for copy in range(len(copies)):
        f, j = copies[copy, 0], copies[copy, 1]
        surplus = _delete(inputs, state, j, f)
        # A delete can raise uploads, and so break the budget.
        is_over_budget = state.totals[_PAID_TO_USERS] > inputs.budget
        if surplus <= 0 or is_over_budget:
            _swap_or_restore(inputs, state, j, f, surplus)
        moved |= not state.holds[f, j]
    return moved


@inlined
def _delete(inputs: _MoveInputs, state: _MoveState, j: int, f: int) -> float:
    """Delete the copy of f on j, and return what that saves beyond the least that a move must."""
    cost = _cost(inputs, state)
    cost_to_beat = cost - _least_saving(inputs.rule, cost)
    _toggle(inputs, state, j, f)
    return cost_to_beat - _cost(inputs, state)


@inlined
def _swap_or_restore(
    inputs: _MoveInputs, state: _MoveState, j: int, f: int, surplus: float
) -> None:
    """After `_delete`, make the best add if the two together pay, or else put the copy back."""
    files, devices = state.holds.shape
    # With linear cost and no budget, a swap across both devices and files is an add and a delete
    # that do not interact, so it pays only if one of them does.
    separable = len(inputs.service) == 3 and inputs.budget == np.inf
    takers = (j, j + 1) if separable else (0, devices)
    any_file = _best_add(inputs, state, takers, (0, files))
    same_file = _best_add(inputs, state, (0, devices), (f, f + 1))
    change, device, file = any_file if any_file[0] <= same_file[0] else same_file
    if change >= surplus:
        device, file = j, f
    _toggle(inputs, state, device, file)

"""The prices of Algorithm 1's add, delete and swap, kept up to date as single copies change.

`local_search` has the steps. In Wang, Zhang and Letaief, arXiv 1705.03429, they maximise
g = θ − cost, equation (9). With requester r's demand d_rf for file f, and its exposure
E_rf = Σ_{j holds f} −ln(1 − q_rj), which is the paper's Σ_j T · λ_rj:

    cost        Q(P) + Σ_j C_j(bytes on j)                                   (7), with C_j from (6)
    P           Σ_rf d_rf · exp(−E_rf)                                       (10)
    gain_fj     Σ_r q_rj · d_rf · exp(−E_rf), by which a copy of f on j would lower P

`best_add` prices adds from the gains, and `toggle` adds or deletes a copy. A swap is one of each.
Uploads and fill, which the paper does not have, count toward the cost.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from d2dcache.runtime.compilation import inlined, loop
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
class SingleMoves(Struct):
    """A placement of some of an instance's files. Matrices have a row per file.

    Attributes:
        allowed: The copies that may be made: the paper's V.
        batch: The moves to make between checks of whether to stop.
        holds, exposure, gain, used, totals: What moves change: Y, E, the gains, each device's
            bytes, and the cellular share, what users are paid and the cost of fill.
    """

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
    batch: int
    holds: Bools
    exposure: Floats
    gain: Floats
    used: Floats
    totals: Floats

    @classmethod
    def of(
        cls, instance: Instance, files: Ints, start: Sparse, barred: Sparse, rule: MoveRule
    ) -> "SingleMoves":
        """Return the placement `start`, to which no `barred` copy may be added."""
        devices, requesters = instance.served_by.shape
        check_memory(56 * requesters * len(files), "This strategy", "Use --strategy best.")
        demand = instance.demand(files)
        links = instance.params.search.links_per_step
        moves = cls(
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
            batch=max(links * devices * requesters // instance.reach.nnz**2, 1),
            holds=np.zeros((len(files), devices), dtype=np.bool_),
            exposure=np.zeros((len(files), requesters)),
            gain=(instance.served_by @ demand).T.copy(),
            used=np.zeros(devices),
            totals=np.array([1.0, 0.0, 0.0]),
        )
        for device, file in np.argwhere(dense(start, files)):
            toggle(moves, device, file)
        return moves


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
def cost_now(moves: SingleMoves) -> float:
    """Return the placement's relative cost, θ − g."""
    service = service_at(moves.service, moves.totals[_CELLULAR])
    return float(service + moves.totals[_PAID_TO_USERS] + moves.totals[_FILL])


@inlined
def least_saving(moves: SingleMoves) -> float:
    """Return what the next move must save: g · ε / (N_u N_f)⁴ in Algorithm 1, or the floor."""
    return max(moves.rule.factor * (moves.rule.theta - cost_now(moves)), FLOOR)


@inlined
def is_over_budget(moves: SingleMoves) -> bool:
    """Return whether users are paid more than the budget."""
    return bool(moves.totals[_PAID_TO_USERS] > moves.budget)


@loop
def toggle(moves: SingleMoves, j: int, f: int) -> None:
    """Add the copy of f on j, or delete it if it is there."""
    sign = -1.0 if moves.holds[f, j] else 1.0
    moves.holds[f, j] = sign > 0
    audiences, sources = moves.audiences, moves.sources
    exposure, gain = moves.exposure[f], moves.gain[f]
    missed = 0.0  # The rise in the cellular share.
    for link in range(audiences.first[j], audiences.first[j + 1]):
        r = audiences.column[link]
        chance_to_miss = np.exp(-exposure[r])
        exposure[r] += sign * audiences.exposure[link]
        change = moves.demand[f, r] * (np.exp(-exposure[r]) - chance_to_miss)
        missed += change
        for other in range(sources.first[r], sources.first[r + 1]):
            gain[sources.column[other]] += sources.chance[other] * change
    paid = payment_to(moves.supply, j, moves.used[j])
    moves.used[j] += sign * moves.sizes[f]
    uploads = -moves.upload_rate * (missed + sign * moves.own[f, j])
    moves.totals[_CELLULAR] += missed
    moves.totals[_PAID_TO_USERS] += payment_to(moves.supply, j, moves.used[j]) - paid + uploads
    moves.totals[_FILL] += sign * moves.fill[f, j]


@loop
def best_add(
    moves: SingleMoves, devices: tuple[int, int], files: tuple[int, int]
) -> tuple[float, int, int]:
    """Return the change in cost, device and file of the best add in these ranges, or inf."""
    supply, sizes, cellular = moves.supply, moves.sizes, moves.totals[_CELLULAR]
    service = service_at(moves.service, cellular)
    allowance = moves.budget - moves.totals[_PAID_TO_USERS]
    best, device, file = np.inf, 0, 0
    for j in range(*devices):
        used, room = moves.used[j], supply.room[j]
        if used == room:
            continue
        paid = payment_to(supply, j, used)
        size = for_storage = 0.0
        for f in range(*files):
            if used + sizes[f] > room or moves.holds[f, j] or not moves.allowed[f, j]:
                continue
            if sizes[f] != size:
                size = sizes[f]
                for_storage = payment_to(supply, j, used + size) - paid
            gain = moves.gain[f, j]
            for_users = for_storage + moves.upload_rate * (gain - moves.own[f, j])
            change = service_at(moves.service, cellular - gain) - service
            change += for_users + moves.fill[f, j]
            if moves.rule.per_byte:
                change *= sizes[0] / size
            if change < best and for_users <= allowance:
                best, device, file = change, j, f
    return best, device, file

"""The local search of Wang, Zhang and Letaief, arXiv 1705.03429: Algorithms 1 and 2, Section IV.

A placement Y is a set of copies y = (device j, file f). With N_u devices and N_f files, the task is

    maximise    g(Y) = θ − Q(P(Y)) − Σ_i C_i(|Y_i|)      (9), with P from (10) and C_i from (11)
    subject to  |Y_i| ≤ n_i on each device i             (8), the matroid I

Algorithm 1 works within a set V of copies. It starts from the best single copy (line 1), and goes
from Y to a Y' in I by three steps, for as long as one gives g(Y') ≥ (1 + ε / (N_u N_f)⁴) · g(Y):

    add         Y' = Y ∪ {y}            y in V − Y               lines 3 to 6
    delete      Y' = Y − {y}            y in Y                   lines 7 to 10
    swap        Y' = Y − {y'} ∪ {y}     y' in Y, y in V − Y      lines 11 to 14

Algorithm 2 runs it twice, the second time without the first result's copies. By Lemmas 1 and 2,
the guarantee for submodular functions over a matroid applies: g ≥ max g / (4 + ε).

The factor rounds to 1 at any real size, so the code compares costs, θ − g, and asks for a saving of
at least 1e-12 · Q(1). The paper leaves open which improving step to take. Here the best add comes
first, until none is left, and then each copy in turn is deleted or swapped.

`single_moves` prices the steps, and `model.submodular` has g itself.
"""

import heapq
import math

import numpy as np

from d2dcache.model.problem import Problem
from d2dcache.model.submodular import SetFunction
from d2dcache.runtime.compilation import inlined, kernel, loop
from d2dcache.runtime.progress import RunControl
from d2dcache.solvers.baselines.single_moves import (
    MoveRule,
    SingleMoves,
    best_add,
    cost_now,
    is_over_budget,
    least_saving,
    on_enough_files,
    toggle,
)
from d2dcache.solvers.instance import Instance
from d2dcache.solvers.protocol import Proposal, Work
from d2dcache.support.arrays import Ints, Sparse

EPSILON = 0.01  # The ε of Section V.


def local_search(problem: Problem, seed: int, work: Work) -> Proposal:
    """Return the placement of Section V's second strategy, the sub-optimal one."""
    instance = Instance.of(problem, work.params)
    placement = instance.to_catalog(algorithm_2(instance, work.control))
    if problem.market.catalog.equal_sizes:
        return Proposal(placement)
    return Proposal(placement, notes=("The paper's 1/(4+ε) guarantee needs files of equal size.",))


def algorithm_2(instance: Instance, control: RunControl) -> Sparse:
    """Return the better of a local optimum and one among the copies that it leaves."""
    empty = instance.empty()
    first = algorithm_1(instance, start=empty, barred=empty, control=control)
    second = algorithm_1(instance, start=empty, barred=first, control=control)
    if instance.cost(second) < instance.cost(first):
        # Beyond the paper: the second is a local optimum only in its own V, so go on in all copies.
        first = algorithm_1(instance, start=second, barred=empty, control=control)
    return first if instance.cost(first) <= 1 else empty


def algorithm_1(instance: Instance, start: Sparse, barred: Sparse, control: RunControl) -> Sparse:
    """Return a placement that no add, delete or swap improves.

    Args:
        start: The placement to improve. If it is empty, the search opens with line 1.
        barred: The copies outside V.
    """
    market, rule = instance.problem.market, MoveRule()
    if market.catalog.equal_sizes:
        devices, files = market.shape
        theta = SetFunction(instance.problem).theta / market.baseline
        rule = MoveRule(theta, EPSILON / (float(devices) * files) ** 4)

    def search(files: Ints) -> Sparse:
        moves = SingleMoves.of(instance, files, start, barred, rule)
        if not start.nnz:
            _add(moves, 1, False)  # Line 1: the best single copy, whether or not it improves g.
        add(moves, control)
        while delete_or_swap(moves, control):
            add(moves, control)
        return instance.from_dense(moves.holds.T, files)

    return on_enough_files(instance, search, start + barred, control)


def add(moves: SingleMoves, control: RunControl) -> None:
    """Make the best add for as long as it improves g."""
    most = max(moves.batch, len(moves.used))
    while _add(moves, most, True) and not control.stopped():
        pass


def delete_or_swap(moves: SingleMoves, control: RunControl) -> bool:
    """Delete or swap each copy if that improves g, and return whether any was."""
    copies, batch = np.argwhere(moves.holds).copy(), moves.batch
    moved = False
    for part in control.steps("Local search", math.ceil(len(copies) / batch)):
        moved |= _delete_or_swap(moves, copies[part * batch : (part + 1) * batch])
    return moved


@kernel
def _add(moves: SingleMoves, most: int, must_improve: bool) -> int:
    """Add, lines 3 to 6: take the best copy, up to `most` times. Return how many were taken.

    By Lemma 2 an add is worth no more after another, so a device's last figure is an upper bound.
    Only dear uploads can upset that, and the next call then finds what this one missed.
    """
    files, devices = moves.holds.shape
    queue = [(-np.inf, j) for j in range(devices)]
    made = 0
    while made < most:
        j = heapq.heappop(queue)[1]
        change, _, f = best_add(moves, (j, j + 1), (0, files))
        if not queue or change <= queue[0][0]:
            limit = -least_saving(moves) if must_improve else np.inf
            if change >= limit:
                break
            toggle(moves, j, f)
            made += 1
        heapq.heappush(queue, (change, j))
    return made


@loop
def _delete_or_swap(moves: SingleMoves, copies: Ints) -> bool:
    """Try both steps on each copy, a row of (file, device), and return whether any was made."""
    moved = False
    for copy in range(len(copies)):
        f, j = copies[copy, 0], copies[copy, 1]
        cost_to_beat = cost_now(moves) - least_saving(moves)
        if not _delete(moves, j, f, cost_to_beat):
            _swap(moves, j, f, cost_to_beat)
        moved |= not moves.holds[f, j]
    return moved


@inlined
def _delete(moves: SingleMoves, j: int, f: int, cost_to_beat: float) -> bool:
    """Delete, lines 7 to 10: take the copy of f off j, and return whether that improves g."""
    toggle(moves, j, f)
    # A delete can raise uploads, and so break the budget.
    return cost_now(moves) < cost_to_beat and not is_over_budget(moves)


@inlined
def _swap(moves: SingleMoves, j: int, f: int, cost_to_beat: float) -> None:
    """Swap, lines 11 to 14: add the best copy in place of that of f on j, which `_delete` took off.

    If the two together do not improve g, the old copy goes back.
    """
    files, devices = moves.holds.shape
    # With linear cost and no budget, a swap across both devices and files is an add and a delete
    # that do not interact, so it pays only if one of them does.
    separable = len(moves.service) == 3 and moves.budget == np.inf
    takers = (j, j + 1) if separable else (0, devices)
    any_file = best_add(moves, takers, (0, files))
    same_file = best_add(moves, (0, devices), (f, f + 1))
    change, device, file = any_file if any_file[0] <= same_file[0] else same_file
    if change < cost_to_beat - cost_now(moves):
        toggle(moves, device, file)
    else:
        toggle(moves, j, f)

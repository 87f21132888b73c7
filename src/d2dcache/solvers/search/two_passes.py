"""The paper's local search: Algorithms 1 and 2 of Wang, Zhang and Letaief, arXiv 1705.03429.

It maximises g = θ − cost, equation (9), over the placements that fit the devices, equation (8).
Algorithm 1 starts from the best single copy, and goes from a placement Y to a neighbour Y' while

    g(Y') ≥ (1 + ε / (devices · files)⁴) · g(Y).

Algorithm 2 runs it twice, the second time without the first result's copies. By Lemmas 1 and 2,
the guarantee for submodular functions over a matroid applies: g ≥ max g / (4 + ε).

The factor rounds to 1 at any real size, so costs are compared instead, strictly and with a floor.
The best add is taken first, which makes the opening a greedy.
"""

from d2dcache.model.submodular import SetFunction
from d2dcache.runtime.progress import RunControl
from d2dcache.solvers.instance import Instance
from d2dcache.solvers.search.single_moves import MoveRule, SingleMoves, on_enough_files
from d2dcache.support.arrays import Ints, Sparse

EPSILON = 0.01  # The paper's ε.


def two_passes(instance: Instance, control: RunControl) -> Sparse:
    """Algorithm 2: the better of a local optimum and one among the copies that it leaves."""
    empty = instance.empty()
    first = _local_optimum(instance, start=empty, barred=empty, control=control)
    second = _local_optimum(instance, start=empty, barred=first, control=control)
    if instance.cost(second) < instance.cost(first):
        # It was optimal on the remainder only.
        first = _local_optimum(instance, start=second, barred=empty, control=control)
    return first if instance.cost(first) <= 1 else empty


def _local_optimum(
    instance: Instance, start: Sparse, barred: Sparse, control: RunControl
) -> Sparse:
    """Algorithm 1: add, delete or swap single copies until no such move pays.

    Args:
        start: The placement to improve. If it is empty, the search opens as the paper's does.
        barred: The copies outside the paper's ground set V.
    """
    market, rule = instance.problem.market, MoveRule()
    if market.catalog.equal_sizes:
        devices, files = market.shape
        theta = SetFunction(instance.problem).theta / market.baseline
        rule = MoveRule(theta, EPSILON / (float(devices) * files) ** 4)

    def search(files: Ints) -> Sparse:
        moves = SingleMoves(instance, files, start, barred, rule)
        if not start.nnz:
            moves.add_best_copy()  # Line 1.
        moves.add_greedily(control)  # Lines 3 to 6.
        while moves.delete_or_swap_each(control):  # Lines 7 to 10, and 11 to 14.
            moves.add_greedily(control)
        return moves.placement

    return on_enough_files(instance, search, start + barred, control)

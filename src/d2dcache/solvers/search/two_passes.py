"""The paper's local search: Algorithms 1 and 2 of Wang, Zhang and Letaief, arXiv 1705.03429.

A move adds a copy, deletes one, or swaps any copy for any other. It must raise g by the factor
1 + ε / (devices · files)⁴, which rounds to 1 at any real size, so costs are compared instead,
strictly and with a floor. The best add is taken first, which makes the opening a greedy.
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
    first = _local_optimum(instance, empty, empty, control)
    second = _local_optimum(instance, empty, first, control)
    if instance.cost(second) < instance.cost(first):
        # It was optimal on the remainder only.
        first = _local_optimum(instance, second, empty, control)
    return first if instance.cost(first) <= 1 else empty


def _local_optimum(
    instance: Instance, start: Sparse, barred: Sparse, control: RunControl
) -> Sparse:
    """Algorithm 1."""
    market, rule = instance.problem.market, MoveRule()
    if market.catalog.equal_sizes:
        devices, files = market.shape
        theta = SetFunction(instance.problem).theta / market.baseline
        rule = MoveRule(theta, EPSILON / (float(devices) * files) ** 4)

    def search(files: Ints) -> Sparse:
        moves = SingleMoves(instance, files, start, barred, rule)
        if not start.nnz:
            moves.add_first()
        moves.add_greedily(control)
        while moves.replace_each(control):
            moves.add_greedily(control)
        return moves.placement

    return on_enough_files(instance, search, start + barred, control)

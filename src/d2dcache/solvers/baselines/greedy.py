"""The submodular greedy: always add the copy that saves most, for as long as one pays.

For whole files that is the add step of `local_search` alone. If sizes differ it runs twice, by
saving and by saving per byte, and keeps the cheaper plan. That is the usual remedy for a knapsack,
on which either alone can do badly.
"""

from d2dcache.model.problem import Problem
from d2dcache.runtime.progress import RunControl
from d2dcache.solvers.baselines.local_search import add
from d2dcache.solvers.baselines.single_moves import MoveRule, SingleMoves, on_enough_files
from d2dcache.solvers.coded.greedy import add_segments
from d2dcache.solvers.instance import Instance
from d2dcache.solvers.protocol import Work
from d2dcache.support.arrays import Ints, Sparse


def greedy(problem: Problem, seed: int, work: Work) -> Sparse:
    """Return the greedy placement."""
    instance = Instance.of(problem, work.params)
    if instance.segments > 1:
        return instance.to_catalog(add_segments(instance, work.control))
    placements = [_add_while_it_pays(instance, MoveRule(), work.control)]
    if not problem.market.catalog.equal_sizes:
        placements.append(_add_while_it_pays(instance, MoveRule(per_byte=True), work.control))
    return instance.to_catalog(min(placements, key=instance.cost))


def _add_while_it_pays(instance: Instance, rule: MoveRule, control: RunControl) -> Sparse:
    empty = instance.empty()

    def search(files: Ints) -> Sparse:
        moves = SingleMoves.of(instance, files, empty, empty, rule)
        add(moves, control)
        return instance.from_dense(moves.holds.T, files)

    return on_enough_files(instance, search, empty, control)

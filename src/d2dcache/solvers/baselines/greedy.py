"""The submodular greedy: always add the copy that saves most, for as long as one pays.

If sizes differ it runs twice, by saving and by saving per byte, and keeps the cheaper plan. That is
the usual remedy for a knapsack, on which either alone can do badly.
"""

from d2dcache.model.problem import Problem
from d2dcache.solvers.baselines.moves import Mover, Rule, on_enough_files
from d2dcache.solvers.coded.greedy import add_segments
from d2dcache.solvers.instance import Instance
from d2dcache.solvers.protocol import USUAL_WORK, Work
from d2dcache.support.arrays import Ints, Sparse
from d2dcache.support.progress import Watch


def greedy(problem: Problem, seed: int, work: Work = USUAL_WORK) -> Sparse:
    """Return the greedy placement."""
    instance = Instance.of(problem)
    if instance.segments > 1:
        return instance.to_catalog(add_segments(instance, work.watch))
    placements = [_add_while_it_pays(instance, Rule(), work.watch)]
    if not problem.market.catalog.equal_sizes:
        placements.append(_add_while_it_pays(instance, Rule(per_byte=True), work.watch))
    return instance.to_catalog(min(placements, key=instance.cost))


def _add_while_it_pays(instance: Instance, rule: Rule, watch: Watch) -> Sparse:
    empty = instance.empty()

    def search(files: Ints) -> Sparse:
        mover = Mover(instance, files, empty, empty, rule)
        mover.add_greedily(watch)
        return mover.placement

    return on_enough_files(instance, search, empty, watch)

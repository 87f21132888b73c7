"""The paper's local search as a strategy. `search.two_passes` has the method."""

from d2dcache.model.problem import Problem
from d2dcache.solvers.instance import Instance
from d2dcache.solvers.protocol import USUAL_WORK, Proposal, Work
from d2dcache.solvers.search.two_passes import two_passes


def local_search(problem: Problem, seed: int, work: Work = USUAL_WORK) -> Proposal:
    """Return the paper's placement."""
    instance = Instance.of(problem, work.params)
    placement = instance.to_catalog(two_passes(instance, work.control))
    if problem.market.catalog.equal_sizes:
        return Proposal(placement)
    return Proposal(placement, notes=("The paper's 1/(4+ε) guarantee needs files of equal size.",))

"""Probabilistic caching: every device holds a file with the same chance, found by water-filling."""

from d2dcache.model.problem import Problem, whole_files
from d2dcache.solvers.instance import Instance
from d2dcache.solvers.protocol import Work
from d2dcache.solvers.search.water_filling import water_filling
from d2dcache.support.arrays import Sparse


def probabilistic(problem: Problem, seed: int, work: Work) -> Sparse:
    """Return a placement drawn with the best common caching probabilities."""
    instance = Instance.of(whole_files(problem), work.params)
    return instance.to_catalog(water_filling(instance, seed))

"""What a strategy is. Ours and users' own have the same shape."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

from d2dcache.model.plan import Plan
from d2dcache.model.problem import Problem
from d2dcache.model.result import Bound
from d2dcache.runtime.progress import RunControl
from d2dcache.solvers.params import SolverParams
from d2dcache.support.arrays import Sparse


class Strategy(Protocol):
    """A function from a problem and a seed to a `Plan`, or a devices × files array of 0 and 1."""

    def __call__(self, problem: Problem, seed: int, /) -> Any: ...


@dataclass(frozen=True)
class Work:
    """How hard to try. Our own strategies take this as a third argument.

    Attributes:
        start: A plan to improve on.
        quick: Whether the plan is one of many trials, which need no bound.
        params: The tuned constants.
    """

    effort: float = 1.0
    control: RunControl = field(default_factory=RunControl)
    start: Plan | None = None
    quick: bool = False
    params: SolverParams = field(default_factory=SolverParams)


class Proposal(NamedTuple):
    """A placement, from a strategy that has more to say of it."""

    placement: Sparse
    bound: Bound | None = None
    notes: tuple[str, ...] = ()

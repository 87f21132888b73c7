"""Who meets whom within the deadline: all that solvers know of mobility.

The reach q_ij is the chance that i meets j within the deadline T, and q_ii = 1. In the paper, each
pair's contacts are a Poisson process of rate λ_ij (Section II-A), so

    q_ij = 1 − exp(−λ_ij T),

and the exposure −ln(1 − q_ij) is the term λ_ij T that its equation (10) sums over holders.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from d2dcache.model.gathering import gathered
from d2dcache.model.market import Market, by_deadline
from d2dcache.runtime.rows import Rows
from d2dcache.support.arrays import (
    Floats,
    Ints,
    Sparse,
    as_column,
    as_number,
    as_sparse,
    row_of,
    with_values,
)
from d2dcache.support.errors import InputError
from d2dcache.support.limits import MAX_BYTES

# The exposure that stands for q = 1: e^−40 is lost in rounding beside 1.
SURE = 40.0
_BLOCK = 4096


def exposure_of(chance: Floats) -> Floats:
    """Return w = −ln(1 − q), capped at SURE. Exposures add where the chances to miss multiply."""
    with np.errstate(divide="ignore"):
        return np.minimum(-np.log1p(-chance), SURE)


@dataclass(frozen=True, init=False, eq=False)
class Reach:
    """The chance q_ij that i meets j within the deadline of a request. A device meets itself.

    Meetings are taken to be independent. To say that some come together, stack several matrices,
    one for each situation that a request may find, and give their chances.

    Args:
        matrix: Devices × devices, dense or sparse; or one such block of rows per situation.
        weights: The chance of each situation. They are scaled to sum to 1 in each class of file.
        up_to: For a link too slow to carry every file alike, the largest file, in bytes, that each
            situation holds for. Situations with the same limit form a class. A file belongs to the
            first class that it fits, or else to the last.
        carries: For coded segments on a slow link, a matrix like `matrix`: the share of a file that
            a meeting has time for. Where it has no entry, that is the whole file.
        deadlines: For files whose deadlines differ, the shortest that each situation holds for.
            A file takes those with the longest that it allows, or else the shortest of all, and
            among them its class of size.

    Raises:
        InputError: A chance is not within [0, 1], or the shape does not fit.
    """

    matrix: Sparse
    weights: Floats
    up_to: Floats
    carries: Sparse | None
    deadlines: Floats

    def __init__(
        self,
        matrix: Any,
        weights: ArrayLike = (1.0,),
        up_to: ArrayLike = MAX_BYTES,
        carries: Any = None,
        deadlines: ArrayLike = 0.0,
    ) -> None:
        chances = as_sparse(matrix, "reach", most=1.0)
        shares = as_column(weights, "weights", np.size(weights), positive=True)
        limits = as_column(up_to, "up_to", len(shares))
        devices = chances.shape[1]
        if chances.shape[0] != devices * len(shares) or not len(shares):
            raise InputError(f"reach must be square for each situation, not {chances.shape}.")
        if carries is not None:
            carries = as_sparse(carries, "carries", most=1.0)
            if carries.shape != chances.shape:
                raise InputError(f"carries has the shape {carries.shape}, not {chances.shape}.")
            carries = carries if carries.nnz else None
        identity = sparse.eye_array(devices, format="csr")
        itself = sparse.vstack([identity] * len(shares), format="csr")
        seconds = as_column(deadlines, "deadlines", len(shares))
        member_of = _classes(seconds, limits)[1]
        class_totals = np.array([shares[member_of == each].sum() for each in member_of])
        vars(self).update(
            matrix=chances.maximum(itself),
            weights=shares / class_totals,
            up_to=limits,
            carries=carries,
            deadlines=seconds,
        )

    def __repr__(self) -> str:
        return f"<Reach: {self.matrix.shape[1]:,} devices, {len(self.weights)} situations>"

    @classmethod
    def from_rates(cls, rates: Any, deadline: float) -> "Reach":
        """Return the paper's reach, 1 − exp(−λT), from a full matrix of contacts per second."""
        matrix = as_sparse(rates, "rates")
        return cls(with_values(matrix, -np.expm1(-matrix.data * as_number(deadline, "deadline"))))

    def averaged(self, by_situation: Sparse) -> Sparse:
        """Return the weighted sum over situations of a matrix that is stacked like this one."""
        return _mixed(by_situation, self.weights)

    def mean(self, size: float = 0.0, deadline: float = np.inf) -> Sparse:
        """Return devices × devices: each pair's chance over all situations, for such a file."""
        return _mixed(self.matrix, situation_weights(self, size, deadline))

    def served(
        self,
        placement: Sparse,
        sizes: Floats | None = None,
        segments: int = 1,
        deadlines: ArrayLike = np.inf,
    ) -> Sparse:
        """Return devices × files: the chance of holding the file or meeting a holder in time.

        Args:
            sizes, deadlines: The files', which matter if the reach has several classes.
            segments: K. With several, the result is the mean share of the file that is gathered.
        """
        got = sparse.vstack([block for _, block in in_reach(self, placement, segments)], "csr")
        sizes = np.zeros(placement.shape[1]) if sizes is None else sizes
        file_class = file_classes(self, sizes, deadlines)
        situation = row_of(got) // self.matrix.shape[1]
        applies = situation_classes(self)[situation] == file_class[got.indices]
        return self.averaged(with_values(got, got.data * applies))


def in_reach(reach: Reach, placement: Sparse, segments: int) -> Iterator[tuple[int, Sparse]]:
    """Yield requesters × files, in blocks with their first row: the mean share that is had."""
    if segments > 1:
        yield from gathered(Rows.of(reach.matrix), carried(reach), placement, segments)
        return
    exposure = with_values(reach.matrix, exposure_of(reach.matrix.data))
    for first in range(0, exposure.shape[0], _BLOCK):
        block = exposure[first : first + _BLOCK] @ placement
        yield first, with_values(block, -np.expm1(-block.data))


def carried(reach: Reach) -> Floats:
    """Return, for each stored chance, the share of a file that the meeting has time for."""
    matrix = reach.matrix
    if reach.carries is None:
        return np.ones(matrix.nnz)
    rows = row_of(matrix)
    shares = np.asarray(reach.carries[rows, matrix.indices])
    is_own = rows % matrix.shape[1] == matrix.indices
    return np.where(is_own | (shares == 0), 1.0, shares)


def carries_of(reach: Reach) -> Sparse:
    """Return a reach's `carries`, or else a matrix with no entry."""
    return sparse.csr_array(reach.matrix.shape) if reach.carries is None else reach.carries


def situation_classes(reach: Reach) -> Ints:
    """Return the class of each situation, counted from 0."""
    return _classes(reach.deadlines, reach.up_to)[1]


def file_classes(reach: Reach, sizes: Floats, deadlines: ArrayLike) -> Ints:
    """Return the class that each of these files has in a reach."""
    class_deadline, class_limit = _classes(reach.deadlines, reach.up_to)[0].T
    distinct = np.unique(class_deadline)
    allowed = np.searchsorted(distinct[1:], np.broadcast_to(deadlines, len(sizes)), side="right")
    member_of = np.zeros(len(sizes), np.int32)
    for place, deadline in enumerate(distinct):
        classes, files = np.flatnonzero(class_deadline == deadline), allowed == place
        member_of[files] = classes[np.searchsorted(class_limit[classes[:-1]], sizes[files])]
    return member_of


def _classes(deadlines: Floats, up_to: Floats) -> tuple[Floats, Ints]:
    """Return each class's deadline and limit of size, in order, and each situation's class."""
    situations = list(zip(deadlines.tolist(), up_to.tolist(), strict=True))
    classes = sorted(set(situations))
    number = {each: place for place, each in enumerate(classes)}
    return np.array(classes), np.array([number[each] for each in situations], np.int32)


def situation_weights(reach: Reach, size: float, deadline: float = np.inf) -> Floats:
    """Return each situation's chance for such a file: 0 for those of other classes."""
    applies = situation_classes(reach) == file_classes(reach, np.array([size]), deadline)
    return np.asarray(reach.weights * applies)


def by_size(reaches: Mapping[float, Reach]) -> Reach:
    """Return one reach from several, each for the files up to some size."""
    return _stacked(reaches, "up_to")


def for_each_deadline(market: Market, reach_of: Callable[[Market], Reach]) -> Reach:
    """Return one reach from those of markets in which all files have the same deadline."""
    return by_deadlines({each.deadline: reach_of(each) for each, _ in by_deadline(market)})


def by_deadlines(reaches: Mapping[float, Reach]) -> Reach:
    """Return one reach from several, each for the files that allow some deadline."""
    return _stacked(reaches, "deadlines")


def _stacked(reaches: Mapping[float, Reach], key: str) -> Reach:
    parts = list(reaches.values())
    if len(parts) == 1:
        return parts[0]
    columns = {
        name: np.concatenate([getattr(part, name) for part in parts])
        for name in ("weights", "up_to", "deadlines")
    }
    columns[key] = np.repeat(list(reaches), [len(part.weights) for part in parts])
    matrix = sparse.vstack([part.matrix for part in parts], format="csr")
    carries = sparse.vstack([carries_of(part) for part in parts], format="csr")
    return Reach(matrix, carries=carries, **columns)


def _mixed(by_situation: Sparse, weights: Floats) -> Sparse:
    if len(weights) == 1:
        return by_situation
    identity = sparse.eye_array(by_situation.shape[0] // len(weights), format="csr")
    mixer = sparse.hstack([weight * identity for weight in weights], format="csr")
    mixed: Sparse = mixer @ by_situation
    return mixed

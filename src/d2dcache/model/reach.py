"""Who meets whom within the deadline: all that solvers know of mobility."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from d2dcache.model.gathering import gathered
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
        weights: The chance of each situation. They are scaled to sum to 1 in each class of size.
        up_to: For a link too slow to carry every file alike, the largest file, in bytes, that each
            situation holds for. Situations with the same limit form a class. A file belongs to the
            first class that it fits, or else to the last.
        carries: For coded segments on a slow link, a matrix like `matrix`: the share of a file that
            a meeting has time for. Where it has no entry, that is the whole file.

    Raises:
        InputError: A chance is not within [0, 1], or the shape does not fit.
    """

    matrix: Sparse
    weights: Floats
    up_to: Floats
    carries: Sparse | None

    def __init__(
        self,
        matrix: Any,
        weights: ArrayLike = (1.0,),
        up_to: ArrayLike = MAX_BYTES,
        carries: Any = None,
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
        class_totals = np.array([shares[limits == limit].sum() for limit in limits])
        vars(self).update(
            matrix=chances.maximum(itself),
            weights=shares / class_totals,
            up_to=limits,
            carries=carries,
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

    def mean(self, size: float = 0.0) -> Sparse:
        """Return devices × devices: each pair's chance over all situations, for a file's size."""
        return _mixed(self.matrix, situation_weights(self, size))

    def served(self, placement: Sparse, sizes: Floats | None = None, segments: int = 1) -> Sparse:
        """Return devices × files: the chance of holding the file or meeting a holder in time.

        Args:
            sizes: The files' bytes, which matter if the reach has several classes of size.
            segments: K. With several, the result is the mean share of the file that is gathered.
        """
        got = sparse.vstack([block for _, block in in_reach(self, placement, segments)], "csr")
        file_class = classes_of(np.zeros(placement.shape[1]) if sizes is None else sizes, self)
        situation = row_of(got) // self.matrix.shape[1]
        applies = classes_of(self.up_to, self)[situation] == file_class[got.indices]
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


def classes_of(sizes: Floats, reach: Reach) -> Ints:
    """Return the class, counted from 0, that each of these sizes has in a reach."""
    return np.searchsorted(np.unique(reach.up_to)[:-1], sizes).astype(np.int32)


def situation_weights(reach: Reach, size: float) -> Floats:
    """Return each situation's chance for a file of this size: 0 for those of other classes."""
    applies = classes_of(reach.up_to, reach) == classes_of(np.array([size]), reach)
    return np.asarray(reach.weights * applies)


def by_size(reaches: Mapping[float, Reach]) -> Reach:
    """Return one reach from several, each for the files up to some size."""
    if len(reaches) == 1:
        return next(iter(reaches.values()))
    matrix = sparse.vstack([reach.matrix for reach in reaches.values()], format="csr")
    weights = np.concatenate([reach.weights for reach in reaches.values()])
    situations = [len(reach.weights) for reach in reaches.values()]
    carries = sparse.vstack([carries_of(reach) for reach in reaches.values()], format="csr")
    return Reach(matrix, weights, np.repeat(list(reaches), situations), carries)


def _mixed(by_situation: Sparse, weights: Floats) -> Sparse:
    if len(weights) == 1:
        return by_situation
    identity = sparse.eye_array(by_situation.shape[0] // len(weights), format="csr")
    mixer = sparse.hstack([weight * identity for weight in weights], format="csr")
    mixed: Sparse = mixer @ by_situation
    return mixed

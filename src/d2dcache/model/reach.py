"""Who meets whom within the deadline: all that solvers know of mobility."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from d2dcache.support.arrays import Floats, Sparse, as_column, as_number, as_sparse, with_values
from d2dcache.support.errors import InputError

# The exposure that stands for q = 1: e^−40 is lost in rounding beside 1.
SURE = 40.0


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
        weights: The chance of each situation. They are scaled to sum to 1.

    Raises:
        InputError: A chance is not within [0, 1], or the shape does not fit.
    """

    matrix: Sparse
    weights: Floats

    def __init__(self, matrix: Any, weights: ArrayLike = (1.0,)) -> None:
        chances = as_sparse(matrix, "reach", most=1.0)
        shares = as_column(weights, "weights", np.size(weights), positive=True)
        devices = chances.shape[1]
        if chances.shape[0] != devices * len(shares) or not len(shares):
            raise InputError(f"reach must be square for each situation, not {chances.shape}.")
        itself = sparse.vstack(
            [sparse.eye_array(devices, format="csr")] * len(shares), format="csr"
        )
        vars(self).update(matrix=chances.maximum(itself), weights=shares / shares.sum())

    def __repr__(self) -> str:
        return f"<Reach: {self.matrix.shape[1]:,} devices, {len(self.weights)} situations>"

    @classmethod
    def from_rates(cls, rates: Any, deadline: float) -> "Reach":
        """Return the paper's reach, 1 − exp(−λT), from a full matrix of contacts per second."""
        matrix = as_sparse(rates, "rates")
        return cls(with_values(matrix, -np.expm1(-matrix.data * as_number(deadline, "deadline"))))

    def averaged(self, by_situation: Sparse) -> Sparse:
        """Return the mean over situations of a matrix that is stacked like this one."""
        if len(self.weights) == 1:
            return by_situation
        itself = sparse.eye_array(self.matrix.shape[1], format="csr")
        mixer = sparse.hstack([weight * itself for weight in self.weights], format="csr")
        mean: Sparse = mixer @ by_situation
        return mean

    def served(self, placement: Sparse) -> Sparse:
        """Return devices × files: the chance of holding the file or meeting a holder in time."""
        exposure = with_values(self.matrix, exposure_of(self.matrix.data)) @ placement
        return self.averaged(with_values(exposure, -np.expm1(-exposure.data)))

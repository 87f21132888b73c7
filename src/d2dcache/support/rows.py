"""Sparse matrices in the form that kernels take."""

from typing import NamedTuple

import numpy as np

from d2dcache.support.arrays import Floats, Ints, Sparse


class Rows(NamedTuple):
    """Row r has the columns and values from first[r] to first[r + 1]."""

    first: Ints
    column: Ints
    value: Floats

    @classmethod
    def of(cls, matrix: Sparse) -> "Rows":
        """Return the matrix with fixed types, so that each kernel is compiled once."""
        column = matrix.indices.astype(np.int32, copy=False)
        return cls(matrix.indptr.astype(np.int64), column, matrix.data)

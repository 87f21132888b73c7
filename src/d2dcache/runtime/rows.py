"""Sparse matrices in the form that kernels take."""

from typing import NamedTuple

import numpy as np

from d2dcache.runtime.compilation import inlined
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


@inlined
def entry(rows: Rows, row: int, column: int) -> float:
    """Return, within a kernel, one value, or 0 if it is not stored. Columns must be in order."""
    low, high = rows.first[row], rows.first[row + 1]
    while low < high:
        middle = (low + high) // 2
        if rows.column[middle] < column:
            low = middle + 1
        else:
            high = middle
    is_there = low < rows.first[row + 1] and rows.column[low] == column
    return float(rows.value[low]) if is_there else 0.0

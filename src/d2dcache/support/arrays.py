"""Array types, and the checks that arrays from callers go through."""

import itertools
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from d2dcache.support.errors import InputError
from d2dcache.support.limits import check_count

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.signedinteger[Any]]
Bools: TypeAlias = NDArray[np.bool_]
if TYPE_CHECKING:
    Sparse: TypeAlias = sparse.csr_array[Any, tuple[int, int]]
else:
    Sparse = sparse.csr_array

_LONG_GROUP = 250  # From this mean length, a NumPy call per group beats several passes over all.


def as_labels(labels: int | Iterable[object], what: str, limit: int) -> tuple[str, ...]:
    """Return distinct text labels. A count stands for "1", "2", … Raises InputError."""
    if isinstance(labels, int | np.integer):
        check_count(int(labels), limit, what)
        return tuple(map(str, range(1, labels + 1)))
    names = tuple(map(str, labels))
    check_count(len(names), limit, what)
    if len(set(names)) < len(names):
        raise InputError(f"{Counter(names).most_common(1)[0][0]!r} is among the {what} twice.")
    return names


def as_column(
    values: ArrayLike, name: str, count: int, *, positive: bool = False, most: float = np.inf
) -> Floats:
    """Return `count` read-only, finite numbers of at least 0. One number stands for all."""
    try:
        column = np.array(np.broadcast_to(np.asarray(values, dtype=np.float64), count))
    except (TypeError, ValueError):
        raise InputError(f"{name} must be one number or {count:,} numbers.") from None
    good = np.isfinite(column) & (column > 0 if positive else column >= 0) & (column <= most)
    if not good.all():
        least = "above 0" if positive else "at least 0"
        cap = f"at most {most:g}" if most < np.inf else "finite"
        raise InputError(f"{name} must be {least} and {cap}, not {column[~good][0]:g}.")
    column.flags.writeable = False
    return column


def as_number(value: float, name: str, *, positive: bool = False, most: float = np.inf) -> float:
    """Return one finite number of at least 0. Raises InputError."""
    return float(as_column(value, name, 1, positive=positive, most=most)[0])


def as_sparse(matrix: Any, name: str, most: float = np.inf) -> Sparse:
    """Return a canonical CSR copy of a dense or sparse matrix with entries from 0 to `most`."""
    try:
        result: Sparse = sparse.csr_array(matrix, dtype=np.float64, copy=True)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a matrix of numbers.") from None
    if result.ndim != 2:
        raise InputError(f"{name} must have rows and columns.")
    result.sum_duplicates()
    result.eliminate_zeros()
    as_column(result.data, name, result.nnz, most=most)
    return result


def from_entries(
    rows: ArrayLike, columns: ArrayLike, values: ArrayLike, shape: tuple[int, int]
) -> Sparse:
    """Return the sparse matrix with these entries. Repeated ones add up."""
    place = np.asarray(rows, dtype=np.int32), np.asarray(columns, dtype=np.int32)
    data = np.broadcast_to(np.asarray(values, dtype=np.float64), place[0].shape)
    return sparse.coo_array((data.copy(), place), shape=shape).tocsr()


def symmetric(a: Ints, b: Ints, values: ArrayLike, count: int) -> Sparse:
    """Return the matrix with each value at both (a, b) and (b, a)."""
    one_way = from_entries(a, b, values, (count, count))
    both: Sparse = one_way + one_way.T
    return both


def with_values(matrix: Sparse, values: ArrayLike) -> Sparse:
    """Return a matrix with other values in the same places, sharing the index arrays."""
    data = np.asarray(values, dtype=np.float64)
    return sparse.csr_array((data, matrix.indices, matrix.indptr), shape=matrix.shape)


def row_of(matrix: Sparse) -> Ints:
    """Return the row of each stored entry."""
    return np.repeat(np.arange(matrix.shape[0], dtype=np.int32), np.diff(matrix.indptr))


def positions(labels: Iterable[str], among: Sequence[str]) -> Ints:
    """Return where each label stands in `among`, or −1 where it is missing."""
    if isinstance(labels, tuple) and labels == among and len(set(labels)) == len(labels):
        return np.arange(len(labels))
    index = dict(zip(among, itertools.count()))
    return np.fromiter(map(index.get, labels, itertools.repeat(-1)), dtype=np.int64)


def latest_of_each(owner: Ints, share: float) -> Bools:
    """Mark the last `share` of each owner's rows, to the nearest row, but never the first."""
    order, counts = np.argsort(owner, kind="stable"), np.bincount(owner)
    rank = np.empty(len(owner), dtype=np.int64)
    rank[order] = np.arange(len(owner)) - (np.cumsum(counts) - counts)[owner[order]]
    unmarked = np.maximum(np.round((1 - share) * counts), 1)
    return np.asarray(rank >= unmarked[owner])


def stated_or(stated: Floats | None, otherwise: Floats) -> Floats:
    """Return the stated values, and the others where those are NaN or there are none."""
    values = otherwise if stated is None else np.where(np.isnan(stated), otherwise, stated)
    return np.asarray(values, dtype=np.float64)


def sums(groups: Ints, values: ArrayLike, count: int = 0) -> Floats:
    """Return the sum of the values in each group, for at least `count` groups."""
    return np.asarray(np.bincount(groups, np.asarray(values), count), dtype=np.float64)


def running_maximum(values: Floats, groups: Ints) -> Floats:
    """Return, for each value, the largest so far in its group. The groups must be sorted."""
    starts = np.flatnonzero(groups[1:] != groups[:-1]) + 1
    if len(starts) * _LONG_GROUP > len(values):
        return _running_maximum_of_short_groups(values, groups)
    maximum = values.copy()
    for group in np.split(maximum, starts):
        np.maximum.accumulate(group, out=group)
    return maximum


def _running_maximum_of_short_groups(values: Floats, groups: Ints) -> Floats:
    """Take all groups at once. Each pass doubles the distance that a maximum is carried forward."""
    maximum, distance = values.copy(), 1
    while True:
        same_group = groups[:-distance] == groups[distance:]
        earlier_is_larger = maximum[:-distance] > maximum[distance:]
        carried = np.flatnonzero(same_group & earlier_is_larger)
        if not len(carried):
            return maximum
        maximum[carried + distance] = maximum[carried]
        distance *= 2


def ones_at(first: Ints, columns: Ints, shape: tuple[int, int]) -> Sparse:
    """Return the matrix whose row r has a 1 in the columns from first[r] to first[r + 1]."""
    index = np.int32 if len(columns) < 2**31 else np.int64
    places = columns.astype(index, copy=False), first.astype(index, copy=False)
    matrix: Sparse = sparse.csr_array((np.ones(len(columns)), *places), shape)
    matrix.sort_indices()
    return matrix

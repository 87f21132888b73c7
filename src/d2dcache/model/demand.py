"""What there is to ask for, and who asks for it."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from d2dcache.model import defaults
from d2dcache.support.arrays import (
    Floats,
    Ints,
    Sparse,
    as_column,
    as_labels,
    as_number,
    as_sparse,
    row_of,
    with_values,
)
from d2dcache.support.errors import InputError
from d2dcache.support.limits import MAX_BYTES, MAX_FILES, check_count


@dataclass(frozen=True, init=False, eq=False)
class Catalog:
    """The files.

    Args:
        names: Labels, or a count for "1", "2", …
        sizes: Bytes, one number for all or one per file. Rounded up to whole bytes.
        deadlines: Optional seconds that a request for each file may wait. With 0 it is served at
            once, and NaN stands for the market's deadline.

    Raises:
        InputError: A name is repeated, a size is not above 0, or a deadline is below 0.
    """

    names: tuple[str, ...]
    sizes: Floats
    deadlines: Floats | None

    def __init__(
        self,
        names: int | Iterable[object] = defaults.FILES,
        sizes: ArrayLike = defaults.FILE_SIZE,
        deadlines: ArrayLike | None = None,
    ) -> None:
        labels = as_labels(names, "files", MAX_FILES)
        whole = np.ceil(as_column(sizes, "file size", len(labels), positive=True, most=MAX_BYTES))
        whole.flags.writeable = False
        seconds = None if deadlines is None else _as_deadlines(deadlines, len(labels))
        vars(self).update(names=labels, sizes=whole, deadlines=seconds)

    def __len__(self) -> int:
        return len(self.names)

    def __repr__(self) -> str:
        return f"<Catalog: {len(self):,} files>"

    @property
    def grain(self) -> float:
        """The most bytes of which every file's size is a multiple."""
        return float(np.gcd.reduce(self.sizes.astype(np.int64)))

    @property
    def equal_sizes(self) -> bool:
        """Whether all files are as large as each other, which the paper assumes."""
        return bool(self.sizes.min() == self.sizes.max())


@dataclass(frozen=True, init=False, eq=False)
class Demand:
    """The chance p_if that a request of device i is for file f.

    It is tastes[i, f] + (1 − Σ_g tastes[i, g]) · popularity[f]: what a user's own sparse tastes
    leave over follows the crowd.

    Args:
        popularity: A weight per file, in any unit.
        tastes: Optional devices × files matrix, dense or sparse. Each row sums to at most 1.
        unseen: The part of the crowd's requests that is for files not in the catalog yet. They
            always take the cellular network.
        sated: Optional devices × files matrix, from 0 to 1: the part of the crowd's appetite for a
            file that a user has lost, as by having seen it. Their other files share what is lost.

    Raises:
        InputError: A weight is negative, all are 0, or a row of tastes sums to more than 1.
    """

    popularity: Floats
    tastes: Sparse | None
    unseen: float
    sated: Sparse | None

    def __init__(
        self, popularity: ArrayLike, tastes: Any = None, unseen: float = 0.0, sated: Any = None
    ) -> None:
        weights = as_column(popularity, "popularity", np.size(popularity))
        total = weights.sum()
        if not 0 < total < np.inf:
            raise InputError("No file has any popularity: give at least one a weight above 0.")
        # Shares are left to the last bit, so that a stored plan opens as it was saved.
        shares = weights if abs(total - 1) < 1e-12 else weights / total
        shares.flags.writeable = False
        tastes = _per_file(tastes, "tastes", len(shares))
        if tastes is not None and tastes.sum(axis=1).max(initial=0.0) > 1 + 1e-9:
            raise InputError("A device's tastes sum to more than 1. Use Demand.from_weights.")
        vars(self).update(
            popularity=shares,
            tastes=tastes,
            unseen=as_number(unseen, "unseen", most=1),
            sated=_per_file(sated, "sated", len(shares), most=1.0),
        )

    def __repr__(self) -> str:
        return f"<Demand: {len(self.popularity):,} files, tastes={self.tastes is not None}>"

    @classmethod
    def zipf(cls, files: int = defaults.FILES, exponent: float = defaults.ZIPF) -> "Demand":
        """Return demand in which the file of rank f has weight f^−exponent for everyone."""
        check_count(files, MAX_FILES, "files")
        return cls(np.arange(1.0, files + 1) ** -as_number(exponent, "zipf"))

    @classmethod
    def from_weights(cls, weights: Any) -> "Demand":
        """Return demand from a devices × files matrix of weights, normalised per device.

        A device whose row is empty asks as the others do on average.
        """
        matrix = as_sparse(weights, "demand weights")
        tastes = with_values(matrix, matrix.data / matrix.sum(axis=1)[row_of(matrix)])
        return cls(tastes.sum(axis=0), tastes)

    def take(self, rows: Ints) -> "Demand":
        """Return the demand of the devices at these positions."""
        tastes = None if self.tastes is None else self.tastes[rows]
        sated = None if self.sated is None else self.sated[rows]
        return Demand(self.popularity, tastes, self.unseen, sated)


def _as_deadlines(deadlines: ArrayLike, files: int) -> Floats | None:
    try:
        is_missing = np.isnan(np.asarray(deadlines, dtype=np.float64))
    except (TypeError, ValueError):
        raise InputError("deadlines must be numbers of seconds.") from None
    stated = as_column(np.where(is_missing, 0.0, deadlines), "deadline", files)
    return None if is_missing.all() else np.where(is_missing, np.nan, stated)


def _per_file(matrix: Any, name: str, files: int, most: float = np.inf) -> Sparse | None:
    if matrix is None:
        return None
    checked = as_sparse(matrix, name, most)
    if checked.shape[1] != files:
        raise InputError(f"{name} has {checked.shape[1]} columns for {files} files.")
    return checked

"""Labels that are plain whole numbers, as in most large tables. They need no hashing."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from d2dcache.support.arrays import Ints

_LARGEST = 2**24
_LEAST_CELLS = 100_000


def numbered_labels(columns: Sequence[pl.Series]) -> tuple[list[str], list[Ints]] | None:
    """Return the labels in order, and each cell's place among them. With any other text, None."""
    if sum(map(len, columns)) < _LEAST_CELLS:
        return None
    numbers, is_used = [], np.zeros(_LARGEST, np.bool_)
    for cells in columns:
        parsed = cells.cast(pl.UInt32, strict=False)
        if parsed.has_nulls():
            return None
        values = parsed.to_numpy()
        if values.max() >= _LARGEST:
            return None
        # Any other spelling of a number, such as 007, is longer.
        digits = len(values) + sum(np.count_nonzero(values >= 10**k) for k in range(1, 8))
        if cells.str.len_bytes().sum() != digits:
            return None
        is_used[values] = True
        numbers.append(values)
    place = np.cumsum(is_used, dtype=np.int32) - 1
    return list(map(str, np.flatnonzero(is_used).tolist())), [place[each] for each in numbers]

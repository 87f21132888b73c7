"""Columns of labels, each held as a list of the distinct ones and each row's place in it."""

from collections.abc import Iterable, Sequence

import numpy as np

from d2dcache.support.addresses import in_shortest_spelling
from d2dcache.support.arrays import Ints, positions
from d2dcache.support.text import natural_order


def joined_labels(columns: Iterable[tuple[Sequence[str], Ints]]) -> tuple[tuple[str, ...], Ints]:
    """Return the labels of all these columns in natural order, and each row's place among them.

    A label may be listed more than once, as after some have been renamed.
    """
    number: dict[str, int] = {}
    codes = []
    for labels, rows in columns:
        places = [number.setdefault(label, len(number)) for label in labels]
        codes.append(np.array(places, dtype=np.int64)[rows])
    in_order = tuple(natural_order(number))
    return in_order, positions(number, in_order)[np.concatenate(codes)]


def joined_addresses(columns: Iterable[tuple[Sequence[str], Ints]]) -> tuple[tuple[str, ...], Ints]:
    """Do as `joined_labels`, and give all spellings of an address one label."""
    labels, codes = joined_labels(columns)
    return joined_labels([(in_shortest_spelling(labels), codes)])


def labels_in_use(labels: Sequence[str], codes: Ints) -> tuple[tuple[str, ...], Ints]:
    """Return the labels that some code stands for, and the codes among those alone."""
    used = np.bincount(codes, minlength=len(labels)) > 0
    kept = tuple(labels[code] for code in np.flatnonzero(used).tolist())
    return kept, (np.cumsum(used) - 1)[codes]

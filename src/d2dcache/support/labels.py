"""Columns of labels, each held as a list of the distinct ones and each row's place in it."""

from collections.abc import Iterable, Sequence

import numpy as np

from d2dcache.support.addresses import in_shortest_spelling
from d2dcache.support.arrays import Ints, positions
from d2dcache.support.text import natural_order


def joined_labels(columns: Iterable[tuple[Sequence[str], Ints]]) -> tuple[tuple[str, ...], Ints]:
    """Return the labels of all these columns in natural order, and the place of each of their rows.

    A label may be listed more than once, as after some have been renamed.
    """
    lists, codes = zip(*columns, strict=True)
    every = [label for labels in lists for label in labels]
    distinct = tuple(natural_order(dict.fromkeys(every)))
    places = np.split(positions(every, distinct), np.cumsum([len(labels) for labels in lists]))
    return distinct, np.concatenate([own[rows] for own, rows in zip(places, codes, strict=False)])


def joined_addresses(columns: Iterable[tuple[Sequence[str], Ints]]) -> tuple[tuple[str, ...], Ints]:
    """Do as `joined_labels`, and give all spellings of an address one label."""
    labels, codes = joined_labels(columns)
    return joined_labels([(in_shortest_spelling(labels), codes)])


def labels_in_use(labels: Sequence[str], codes: Ints) -> tuple[tuple[str, ...], Ints]:
    """Return the labels that some code stands for, and the codes among those alone."""
    used = np.bincount(codes, minlength=len(labels)) > 0
    kept = tuple(labels[code] for code in np.flatnonzero(used).tolist())
    return kept, (np.cumsum(used) - 1)[codes]

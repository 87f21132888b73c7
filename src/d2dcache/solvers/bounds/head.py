"""The files that the relaxation tracks densely, as columns: single files, or levels of many.

A plain file, which nobody has a taste for, differs from another of its class only by its demand per
byte and its size. Its best profit is in proportion to its size, if it may be held in part. And it
is convex in its demand per byte, being the most of some linear functions. So it is at most what the
file's bytes would make if they were split between two levels of demand, one above and one below.
A few dozen levels then stand for any number of files, and lose only in the second order.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from d2dcache.solvers.instance import Instance
from d2dcache.support.arrays import Bools, Floats, Ints, Sparse, from_entries


class Head(NamedTuple):
    """Columns: first the single files, and then the levels.

    Attributes:
        covered: All files that it accounts for.
        split: All files × levels: the bytes of each file that count toward each level.
        sizes: Bytes per column.
        demand, own: Requesters × columns, and devices × columns: the share of all bytes asked for.
        held, in_place: Devices × columns: the part of the bytes that the plan holds, and the part
            that needs no push.
        fits: Devices × columns: whether it can be held at all.
    """

    singles: Ints
    covered: Ints
    split: Sparse
    sizes: Floats
    demand: Floats
    own: Floats
    held: Floats
    in_place: Floats
    fits: Bools

    @classmethod
    def of(
        cls, instance: Instance, files: Ints, placement: Sparse, level_ratio: float | None
    ) -> "Head":
        """Return the columns of these files.

        Args:
            level_ratio: Of each level's demand to the next. With None, every file has a column.
        """
        params = instance.params.bounds
        is_single = _stands_apart(instance, files) | (level_ratio is None)
        most_singles = max(params.most_single_cells // len(instance.crowd), params.least_singles)
        singles = files[is_single][:most_singles]
        plain = files[~is_single]
        split, density, size_class = _levels(instance, plain, level_ratio)
        level_sizes = split.sum(axis=0)
        popularity = density * level_sizes

        def shares_of(copies: Sparse) -> Floats:
            in_levels = (copies @ split).toarray() / level_sizes
            return np.hstack([copies[:, singles].toarray(), in_levels.clip(max=1)])

        largest = instance.largest_file[:, None]
        return cls(
            singles=singles,
            covered=np.append(singles, plain),
            split=split,
            sizes=np.append(instance.sizes[singles], level_sizes),
            demand=np.hstack(
                [instance.demand(singles), instance.crowd_by_class[:, size_class] * popularity]
            ),
            own=np.hstack(
                [instance.own_demand(singles), np.outer(instance.requesters.crowd, popularity)]
            ),
            held=shares_of(placement),
            in_place=shares_of(instance.in_place),
            fits=np.append(instance.sizes[singles], np.ones(len(density))) <= largest,
        )


def _stands_apart(instance: Instance, files: Ints) -> Bools:
    """Mark the files that someone has a taste for, and the first of those that are in place.

    Files that are free on different devices may share a level, but the bound is then looser.
    """
    params = instance.params.bounds
    is_apart = np.isin(files, instance.device_tastes.indices)
    if instance.fill_rate:
        in_place = np.flatnonzero(np.isin(files, instance.in_place.indices))
        most = max(params.most_links_in_place // instance.reach.nnz, params.least_in_place)
        is_apart[in_place[:most]] = True
    return is_apart


def _levels(instance: Instance, files: Ints, ratio: float | None) -> tuple[Sparse, Floats, Ints]:
    """Return all files × levels of bytes, and each level's demand per byte and class of size."""
    densities, classes = np.zeros(0), files[:0]
    if ratio is None:
        return sparse.csr_array((instance.shape[1], 0)), densities, classes
    rows, columns, parts = [files[:0]], [files[:0]], [np.zeros(0)]
    for size_class in np.unique(instance.file_class[files]):
        members = files[instance.file_class[files] == size_class]
        density = instance.popularity[members] / instance.sizes[members]
        levels = _spaced(np.unique(density), ratio)
        place = np.interp(density, levels, np.arange(len(levels)))
        below = np.floor(place).astype(np.int64)
        above = np.minimum(below + 1, len(levels) - 1)
        rows += [members, members]
        columns += [len(densities) + below, len(densities) + above]
        parts += [instance.sizes[members] * share for share in (1 + below - place, place - below)]
        densities = np.append(densities, levels)
        classes = np.append(classes, np.full(len(levels), size_class))
    entries = [np.concatenate(pieces) for pieces in (rows, columns, parts)]
    split = from_entries(entries[0], entries[1], entries[2], (instance.shape[1], len(densities)))
    return split, densities, classes


def _spaced(values: Floats, ratio: float) -> Floats:
    """Return as few of these rising values as leave none in a gap wider than the ratio."""
    kept = [0]
    while kept[-1] < len(values) - 1:
        furthest = int(np.searchsorted(values, ratio * values[kept[-1]], side="right")) - 1
        kept.append(max(furthest, kept[-1] + 1))
    return values[kept]

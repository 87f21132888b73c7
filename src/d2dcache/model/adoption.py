"""Users who stay out: they hold nothing and meet nobody, but their requests still count."""

import numpy as np

from d2dcache.model.reach import Reach, carries_of
from d2dcache.support.arrays import Bools, Ints, Sparse, from_entries, row_of

_STREAM = 1  # Keeps this draw apart from others that are made from the same seed.


def draw_participants(helper: Bools, adoption: float, seed: int) -> Bools:
    """Mark all helpers and this share of the users. With one seed, a larger share only adds."""
    users = np.random.default_rng([seed, _STREAM]).permutation(np.flatnonzero(~helper))
    takes_part = helper.copy()
    takes_part[users[: round(adoption * len(users))]] = True
    return takes_part


def links_among(links: Sparse, takes_part: Bools) -> Sparse:
    """Return devices × devices, or a stack of those, with only the links between participants."""
    if takes_part.all():
        return links
    rows = row_of(links)
    kept = takes_part[rows % len(takes_part)] & takes_part[links.indices]
    return from_entries(rows[kept], links.indices[kept], links.data[kept], links.shape)


def reach_among(reach: Reach, takes_part: Bools) -> Reach:
    """Return the reach in which those who stay out meet nobody."""
    partners = np.diff(reach.matrix.indptr) - 1
    is_outside = np.tile(~takes_part, len(reach.weights))
    if not partners[is_outside].any():
        return reach
    matrix, carries = (links_among(each, takes_part) for each in (reach.matrix, carries_of(reach)))
    return Reach(matrix, reach.weights, reach.up_to, carries, reach.deadlines)


def embedded(reach: Reach, rows: Ints, devices: int) -> Reach:
    """Return the reach of so many devices, from that of the ones at these positions."""
    shape = len(reach.weights) * devices, devices

    def placed(links: Sparse) -> Sparse:
        situation, requester = np.divmod(row_of(links), len(rows))
        requesters = situation * devices + rows[requester]
        return from_entries(requesters, rows[links.indices], links.data, shape)

    matrix, carries = placed(reach.matrix), placed(carries_of(reach))
    return Reach(matrix, reach.weights, reach.up_to, carries, reach.deadlines)

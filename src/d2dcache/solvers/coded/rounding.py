"""From a fractional plan to whole segments."""

import numpy as np
from scipy import sparse

from d2dcache.solvers.bounds.head import Head
from d2dcache.solvers.instance import Instance
from d2dcache.support.arrays import Floats, Sparse, from_entries


def rounded(instance: Instance, head: Head, share: Floats, outside: Sparse, seed: int) -> Sparse:
    """Return a placement with about these shares of the head, and the copies `outside`."""
    placement = _rounded(instance, head, share, seed, outside)
    if instance.affords(placement):
        return placement
    placement, affordable, too_much = instance.cut_to_budget(outside), 0.0, 1.0
    for _ in range(instance.params.coded.rounding_bisections):
        scale = (affordable + too_much) / 2
        scaled = _rounded(instance, head, scale * share, seed, outside)
        if instance.affords(scaled):
            placement, affordable = scaled, scale
        else:
            too_much = scale
    return placement


def _rounded(instance: Instance, head: Head, share: Floats, seed: int, outside: Sparse) -> Sparse:
    random, segments, files = np.random.default_rng(seed), instance.segments, head.covered
    singles, sizes = len(head.singles), instance.sizes[files]
    in_levels = head.split[files[singles:]].toarray() / sizes[singles:, None]
    # In bytes times K, where a segment takes up its file's size.
    room = np.floor((instance.supply.room - instance.used(outside)) * segments + 1e-3)
    step = max(instance.params.coded.block_cells // len(files), 1)
    blocks = []
    for first in range(0, len(share), step):
        rows = slice(first, first + step)
        of_plain = np.einsum("jl,fl->jf", share[rows, singles:], in_levels)
        wanted = np.hstack([share[rows, :singles], of_plain]).clip(0, 1) * segments
        blocks.append(sparse.csr_array(_round(wanted, sizes, room[rows], random)))
    counts = sparse.vstack(blocks).tocoo()
    inside = from_entries(counts.row, files[counts.col], counts.data / segments, instance.shape)
    return inside + outside


def _round(wanted: Floats, sizes: Floats, room: Floats, random: np.random.Generator) -> Floats:
    """Round each count up with about the chance of its fraction, and keep each device's total.

    This is Rosén's Pareto sampling: those with the best odds, against a draw, go up.
    """
    total = (wanted * sizes).sum(axis=1)
    wanted = wanted * np.minimum(room / np.maximum(total, 1.0), 1.0)[:, None]
    counts = np.floor(wanted)
    fraction, draw = wanted - counts, random.uniform(1e-9, 1, wanted.shape)
    odds = fraction / (1 - fraction)
    order = np.argsort(-odds * (1 - draw) / draw, axis=1)
    extra = sizes[order]
    reached = (counts * sizes).sum(axis=1, keepdims=True) + np.cumsum(extra, axis=1)
    goes_up = np.zeros(wanted.shape, np.bool_)
    is_near = (reached - extra / 2 <= total[:, None]) & (reached <= room[:, None])
    np.put_along_axis(goes_up, order, is_near, axis=1)
    return np.asarray(counts + (goes_up & (fraction > 0)))

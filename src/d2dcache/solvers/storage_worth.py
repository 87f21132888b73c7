"""What each device's storage is worth to the operator, while all other caches stay as they are."""

from typing import NamedTuple

import numpy as np

from d2dcache.model.reach import exposure_of
from d2dcache.solvers.instance import Instance, dense
from d2dcache.support.arrays import Floats, Sparse, with_values

_BLOCK = 256  # Files that are appraised at once. More take more memory.
_LEVELS = 48  # Amounts on each curve. More are finer, and slow down whatever searches them.


class StorageWorth(NamedTuple):
    """Levels × devices, from nothing up.

    Attributes:
        amounts: The bytes of each device's best files.
        worth: The share of all requested bytes that those alone keep off the cellular network.
    """

    amounts: Floats
    worth: Floats

    @classmethod
    def of(cls, instance: Instance, placement: Sparse) -> "StorageWorth":
        """Return the curves around a placement of whole files, numbered as in the catalog."""
        held, (devices, files) = instance.from_catalog(placement), instance.shape
        depth = int(instance.supply.room.max() // np.median(instance.sizes)) + 1 if files else 0
        in_play = min(held.indices.max(initial=0) + 1 + depth, files)
        exposure = with_values(instance.reach, exposure_of(instance.reach.data))
        # Without a holder whom it meets with the chance q, a request misses 1 / (1 − q) as often.
        odds = with_values(instance.served_by, np.expm1(exposure_of(instance.served_by.data)))
        served = sizes = np.zeros((devices, 0))
        for first in range(0, in_play, _BLOCK):
            block = np.arange(first, min(first + _BLOCK, in_play))
            holds = dense(held, block)
            missed = instance.demand(block) * np.exp(-(exposure @ holds))
            served = np.hstack(
                [served, np.where(holds, odds @ missed, instance.served_by @ missed)]
            )
            sizes = np.hstack([sizes, np.tile(instance.sizes[block], (devices, 1))])
            best = np.argsort(-served / sizes, axis=1, kind="stable")[:, :depth]
            served, sizes = (np.take_along_axis(each, best, axis=1) for each in (served, sizes))
        levels = np.unique(np.linspace(0, sizes.shape[1], _LEVELS).round().astype(int))
        totals = (np.pad(each.T, ((1, 0), (0, 0))).cumsum(axis=0) for each in (sizes, served))
        return cls(*(total[levels] for total in totals))

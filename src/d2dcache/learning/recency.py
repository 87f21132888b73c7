"""How much old rows of a log still count."""

import numpy as np

from d2dcache.support.arrays import Floats


def recency(time: Floats | None, count: int, half_life: float) -> Floats:
    """Return weights that halve with each half-life before the latest time."""
    if time is None or not 0 < half_life < np.inf:
        return np.ones(count)
    return np.asarray(0.5 ** np.minimum((time.max() - time) / half_life, 200))

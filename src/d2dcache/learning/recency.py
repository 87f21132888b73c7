"""How much old rows of a log still count."""

import numpy as np

from d2dcache.support.arrays import Floats

_MOST_HALVINGS = 200


def recency(time: Floats | None, count: int, half_life: float) -> Floats:
    """Return weights that halve with each half-life before the latest time."""
    if time is None or not 0 < half_life < np.inf:
        return np.ones(count)
    return decayed(time.max() - time, half_life)


def decayed(age: Floats, half_life: float) -> Floats:
    """Return the weights of these ages. None falls to 0."""
    return np.asarray(0.5 ** np.minimum(age / half_life, _MOST_HALVINGS))

"""How much old rows of a log still count."""

import numpy as np

from d2dcache.support.arrays import Floats

_MOST_HALVINGS = 200


def decayed(age: Floats, half_life: float) -> Floats:
    """Return weights that halve with each half-life of age, but never underflow to 0."""
    return np.asarray(0.5 ** np.minimum(age / half_life, _MOST_HALVINGS))

"""A synthetic population of unequal users."""

import numpy as np

from d2dcache.model.devices import Devices
from d2dcache.support.arrays import as_number
from d2dcache.support.units import GB


def synthetic_devices(devices: int = 60, seed: int = 0) -> Devices:
    """Return the users "1", "2", … with 1, 2, 4 or 8 GB free.

    Their storage values are log-normal around 0.01 a day, and two thirds lie within a factor of e.
    Half of them also have a caching cost, of up to 0.002 per GB and day.

    Raises:
        InputError: The count or the seed is out of range.
    """
    ids = Devices(devices).ids
    as_number(seed, "seed")
    random = np.random.default_rng(seed)
    storage = random.choice([1, 2, 4, 8], devices) * GB
    value = random.lognormal(np.log(0.01), 1.0, devices)
    cost = random.uniform(-0.002, 0.002, devices).clip(0)
    return Devices(ids, storage, value, cost)

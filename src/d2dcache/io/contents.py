"""What a scenario's tables hold once they are read."""

from typing import NamedTuple

import numpy as np

from d2dcache.io.table.selection import chosen_devices
from d2dcache.support.arrays import Bools, Floats, Sparse


class Rates(NamedTuple):
    """Contacts per second, as a symmetric matrix over `ids`."""

    ids: tuple[str, ...]
    matrix: Sparse

    def only(self, devices: str | None) -> "Rates":
        """Return the rates among the devices that --only names."""
        if devices is None:
            return self
        kept = np.flatnonzero(chosen_devices(devices, self.ids, "the rates"))
        return Rates(tuple(self.ids[k] for k in kept.tolist()), self.matrix[kept][:, kept])


class DeviceTable(NamedTuple):
    """Settings per device, by name. NaN stands where a device takes the scenario's own."""

    ids: tuple[str, ...]
    values: dict[str, Floats]
    cells: tuple[str, ...] | None = None
    helper: Bools | None = None


class DemandTable(NamedTuple):
    """Weights over `devices` × `files`. With no devices, one row holds for everyone."""

    devices: tuple[str, ...]
    files: tuple[str, ...]
    weights: Sparse

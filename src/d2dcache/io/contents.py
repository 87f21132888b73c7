"""What a scenario's tables hold once they are read."""

from typing import NamedTuple

import numpy as np

from d2dcache.io.table.selection import chosen_devices
from d2dcache.support.arrays import Bools, Floats, Ints, Sparse
from d2dcache.support.labels import labels_in_use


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
    """Settings per device, by name. NaN stands where a device takes the scenario's own.

    Attributes:
        time: From when each row holds, in rising order, if the table says. A device may then have
            several rows.
    """

    ids: tuple[str, ...]
    values: dict[str, Floats]
    cells: tuple[str, ...] | None = None
    helper: Bools | None = None
    time: Floats | None = None

    def take(self, rows: Ints) -> "DeviceTable":
        """Return these rows."""
        return DeviceTable(
            tuple(self.ids[row] for row in rows.tolist()),
            {name: column[rows] for name, column in self.values.items()},
            None if self.cells is None else tuple(self.cells[row] for row in rows.tolist()),
            None if self.helper is None else self.helper[rows],
            None if self.time is None else self.time[rows],
        )

    def at(self, moment: float) -> "DeviceTable":
        """Return the rows that are in force at a moment, without their times."""
        if self.time is None:
            return self
        begun = np.searchsorted(self.time, moment, side="right")
        latest = {label: row for row, label in enumerate(self.ids[:begun])}
        return self.take(np.array(list(latest.values()), np.int64))._replace(time=None)


class DemandTable(NamedTuple):
    """Rows of a device, a file and a weight. With no `devices`, the weights hold for everyone.

    Attributes:
        device, file: Each row's places in `devices` and `files`.
        time: From when each row holds, in rising order, if the table says. A later row for the same
            device and file then replaces it.
    """

    devices: tuple[str, ...]
    files: tuple[str, ...]
    device: Ints
    file: Ints
    weight: Floats
    time: Floats | None = None

    def at(self, moment: float) -> "DemandTable":
        """Return the rows that are in force at a moment, without their times."""
        if self.time is None:
            return self
        latest_first = np.flatnonzero(self.time <= moment)[::-1]
        pair = self.device.astype(np.int64) * len(self.files) + self.file
        rows = latest_first[np.unique(pair[latest_first], return_index=True)[1]]
        files, file = labels_in_use(self.files, self.file[rows])
        if not self.devices:
            return DemandTable((), files, self.device[rows], file, self.weight[rows])
        devices, device = labels_in_use(self.devices, self.device[rows])
        return DemandTable(devices, files, device, file, self.weight[rows])

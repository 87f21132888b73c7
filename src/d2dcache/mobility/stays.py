"""When each device is at some place, or on some network."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from d2dcache.mobility.trace import sort_by_pair
from d2dcache.support.arrays import Bools, Floats, Ints, positions, running_maximum


class Stays(NamedTuple):
    """They are in order of device and time. Each includes its start and not its end.

    Attributes:
        device: Its place in `ids`. No two stays of one device touch.
    """

    ids: tuple[str, ...] = ()
    device: Ints = np.zeros(0, np.int64)
    start: Floats = np.zeros(0)
    end: Floats = np.zeros(0)

    @classmethod
    def of(cls, ids: Sequence[str], device: Ints, start: Floats, end: Floats) -> "Stays":
        """Return stays that are given in any order. Those that touch or overlap become one."""
        lasts = start < end
        if not lasts.any():
            return cls(tuple(ids))
        device, order = sort_by_pair(device[lasts].astype(np.int64), start[lasts])
        start, latest_end = start[lasts][order], running_maximum(end[lasts][order], device)
        opens = np.ones(len(device), np.bool_)
        opens[1:] = (device[1:] != device[:-1]) | (start[1:] > latest_end[:-1])
        return cls(tuple(ids), device[opens], start[opens], latest_end[np.roll(opens, -1)])

    def among(self, ids: Sequence[str]) -> "Stays":
        """Return those of these devices, numbered as they are there."""
        device = positions(self.ids, ids)[self.device]
        is_listed = device >= 0
        return Stays.of(ids, device[is_listed], self.start[is_listed], self.end[is_listed])

    def during(self, start: float, end: float) -> "Stays":
        """Return their parts between two times."""
        first, last = np.maximum(self.start, start), np.minimum(self.end, end)
        lasts = first < last
        return Stays(self.ids, self.device[lasts], first[lasts], last[lasts])

    def contain(self, device: Ints, time: Floats) -> Bools:
        """Return whether each of these devices is within a stay at its time."""
        return self.at(device, time) >= 0

    def at(self, device: Ints, time: Floats) -> Ints:
        """Return the stay that each of these devices began last, or −1 if it has ended by then."""
        count = len(self.device)
        if not count:
            return np.full(len(time), -1)
        order = np.lexsort((np.append(self.start, time), np.append(self.device, device)))
        is_stay = order < count
        latest = np.empty(len(time), np.int64)  # The last stay that sorts before each.
        latest[order[~is_stay] - count] = np.cumsum(is_stay)[~is_stay] - 1
        is_within = (self.device[latest] == device) & (time < self.end[latest])
        return np.where(is_within, latest, -1)

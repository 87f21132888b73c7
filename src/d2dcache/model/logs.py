"""What the operator has on record: who asked for what, and who shared what at which offer."""

import heapq
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from d2dcache.support.arrays import Bools, Floats, Ints, latest_of_each, stated_or
from d2dcache.support.labels import joined_labels, labels_in_use
from d2dcache.support.ranges import first_true, range_minima

# Sizes within this factor are those of one file. Headers and small edits stay within it.
SIZE_TOLERANCE = 1.25
_QUARTILE = 0.75 - 1e-6  # The margin keeps rounding from deciding a tie.


@dataclass(frozen=True, eq=False)
class Requests:
    """A log, in order of time. Make one with `read_requests`.

    Attributes:
        devices, files: Labels. There are no devices if the log names none.
        device, file: Each row's place among those. Without devices, all are 0.
        time: Seconds, if the log has them.
        size: Each row's bytes, if the log has them. NaN where a row gives none.
        count: How many requests each row stands for, if the log says.
        deadline: The seconds that each may wait, if the log says. NaN where a row gives none.
        _full_size: In a log with byte ranges, the bytes of each row's whole file, where the rows
            so far settle that. NaN elsewhere.
    """

    devices: tuple[str, ...] = field(repr=False)
    files: tuple[str, ...] = field(repr=False)
    device: Ints = field(repr=False)
    file: Ints = field(repr=False)
    time: Floats | None = field(repr=False)
    size: Floats | None = field(default=None, repr=False)
    count: Floats | None = field(default=None, repr=False)
    deadline: Floats | None = field(default=None, repr=False)
    _full_size: Floats | None = field(default=None, repr=False)

    def __len__(self) -> int:
        return len(self.file)

    @property
    def weight(self) -> Floats:
        """How many requests each row stands for."""
        return np.ones(len(self)) if self.count is None else self.count

    def file_sizes(self, default: float) -> Floats:
        """Return each file's bytes, or `default` if none of its rows gives any.

        A file's rows, weighted by their bytes, have an upper quartile that probes and aborted
        transfers do not lower. Its size is that of the first row which agrees with this quartile,
        so later rows change it only if they show that row to be wrong.
        """
        sizes = np.full(len(self.files), default, dtype=np.float64)
        if self.size is not None:
            stated = self.size > 0
            file, size = self.file[stated], self.size[stated]
            agreeing = np.flatnonzero(_agrees(size, _upper_quartiles(file, size)))
            files, first = np.unique(file[agreeing], return_index=True)
            sizes[files] = size[agreeing[first]]
        if self._full_size is not None:
            latest = np.full(len(self.files), np.nan)
            latest[self.file] = self._full_size  # Of a file's rows, the last is written last.
            sizes = stated_or(latest, sizes)
        return np.asarray(np.ceil(sizes))

    def during(self, start: float, end: float) -> "Requests":
        """Return the rows from `start` up to `end` of a log that has times."""
        assert self.time is not None
        return self.select(slice(*np.searchsorted(self.time, [start, end])))

    def select(self, kept: Bools | Ints | slice) -> "Requests":
        """Return the marked rows. The labels stay."""
        return replace(
            self,
            device=self.device[kept],
            file=self.file[kept],
            time=None if self.time is None else self.time[kept],
            size=None if self.size is None else self.size[kept],
            count=None if self.count is None else self.count[kept],
            deadline=None if self.deadline is None else self.deadline[kept],
            _full_size=None if self._full_size is None else self._full_size[kept],
        )

    def compact(self) -> "Requests":
        """Return the log with only the devices and files that its requests name."""
        files, file = labels_in_use(self.files, self.file)
        return replace(self.compact_devices(), files=files, file=file)

    def compact_devices(self) -> "Requests":
        """Return the log with only the devices that its requests name."""
        if not self.devices:
            return self
        devices, device = labels_in_use(self.devices, self.device)
        return replace(self, devices=devices, device=device)

    def latest(self, share: float) -> Bools:
        """Mark this share of each user's requests, the latest."""
        return latest_of_each(self.device, share)


@dataclass(frozen=True, eq=False)
class Offers:
    """Past offers in order of time: who got each, per GB and day, and the bytes then shared."""

    devices: tuple[str, ...]
    device: Ints
    unit_payment: Floats
    shared: Floats
    time: Floats | None

    def select(self, kept: Bools) -> "Offers":
        """Return the marked offers. The labels stay."""
        time = None if self.time is None else self.time[kept]
        return Offers(
            self.devices, self.device[kept], self.unit_payment[kept], self.shared[kept], time
        )

    def compact(self) -> "Offers":
        """Return the offers with only the devices that got one."""
        devices, device = labels_in_use(self.devices, self.device)
        return replace(self, devices=devices, device=device)


def rows_by_weight(log: Requests) -> Ints:
    """Return each row's place, once for each request that it stands for."""
    return np.repeat(np.arange(len(log)), np.rint(log.weight).astype(np.int64))


def with_devices(log: Requests, labels: Sequence[str]) -> Requests:
    """Return the log with a new label for each device. Those that get the same become one."""
    if tuple(labels) == log.devices:
        return log
    devices, device = joined_labels([(labels, log.device)])
    return replace(log, devices=devices, device=device)


def with_files(log: Requests, labels: Sequence[str]) -> Requests:
    """Return the log with a new label for each file. Those that get the same become one."""
    if tuple(labels) == log.files:
        return log
    files, file = joined_labels([(labels, log.file)])
    return replace(log, files=files, file=file)


def file_pairs(log: Requests, group: Ints) -> Ints:
    """Return a number for each row's file and group, such as its device."""
    return np.asarray(group * np.int64(len(log.files)) + log.file)


def sizes_so_far(log: Requests, default: float) -> Floats:
    """Return, for each row, the `file_sizes` of its file in the log up to and including it."""
    sizes = np.full(len(log), default, dtype=np.float64)
    if log.size is None:
        return np.asarray(np.ceil(sizes))
    by_file = np.argsort(log.file, kind="stable")
    file, size = log.file[by_file], log.size[by_file]
    is_stated = size > 0
    size[is_stated] = _running_sizes(file[is_stated], size[is_stated])

    # A row that states no size has that of its file's last row that did.
    last_stated = np.maximum.accumulate(np.where(is_stated, np.arange(len(log)), -1))
    is_known = (last_stated >= 0) & (file[last_stated] == file)
    sizes[by_file[is_known]] = size[last_stated[is_known]]
    return np.asarray(np.ceil(stated_or(log._full_size, sizes)))


def _running_sizes(file: Ints, size: Floats) -> Floats:
    """Return the size as of each row. All state one, and they are in order of file, then time."""
    sizes = size[np.searchsorted(file, file)]
    # The quartile is some row's size. So if the first row agrees with all, it stands throughout.
    is_disputed = np.isin(file, file[~_agrees(sizes, size)])
    file, size = file[is_disputed], size[is_disputed]

    by_size = np.lexsort((size, file))
    ranked = size[by_size]
    quartiles, of_row = np.unique(_running_quartiles(file, by_size, ranked), return_inverse=True)
    quartile = ranked[quartiles]
    rows = np.searchsorted(file, file[quartiles]), np.searchsorted(file, file[quartiles], "right")
    low = first_true(lambda rank: ranked[rank] / quartile >= 1 / SIZE_TOLERANCE, *rows)
    high = first_true(lambda rank: ranked[rank] / quartile > SIZE_TOLERANCE, *rows)
    # The quartile's own row agrees with it, so the first row that does is never a later one.
    first_agreeing = range_minima(by_size, low, high)
    sizes[is_disputed] = size[first_agreeing[of_row]]
    return sizes


def _running_quartiles(file: Ints, by_size: Ints, ranked: Floats) -> Ints:
    """Return the rank of the upper quartile as of each row, among the sizes in `ranked`."""
    ranks = np.empty_like(by_size)
    ranks[by_size] = np.arange(len(by_size))
    size_of: list[float] = ranked.tolist()
    opens_file = np.diff(file, prepend=-1) != 0
    quartiles = []
    for rank, is_first in zip(ranks.tolist(), opens_file.tolist(), strict=True):
        if is_first:
            # Two heaps: the negated ranks up to the quartile, which is on top, and those above it.
            lower, upper = [-rank], list[int]()
            lower_bytes = all_bytes = size_of[rank]
        else:
            all_bytes += size_of[rank]
            if rank < -lower[0]:
                heapq.heappush(lower, -rank)
                lower_bytes += size_of[rank]
            else:
                heapq.heappush(upper, rank)
        needed = _QUARTILE * all_bytes
        while lower_bytes < needed:
            lower_bytes += size_of[upper[0]]
            heapq.heappush(lower, -heapq.heappop(upper))
        while lower_bytes - size_of[-lower[0]] >= needed:
            lower_bytes -= size_of[-lower[0]]
            heapq.heappush(upper, -heapq.heappop(lower))
        quartiles.append(-lower[0])
    return np.array(quartiles, dtype=np.int64)


def _agrees(size: Floats, quartile: Floats) -> Bools:
    ratio = size / quartile
    return np.asarray((ratio <= SIZE_TOLERANCE) & (ratio >= 1 / SIZE_TOLERANCE))


def _upper_quartiles(file: Ints, size: Floats) -> Floats:
    """Return, beside each row, the size up to which rows hold 75% of its file's bytes."""
    _, rank = np.unique(file, return_inverse=True)
    order = np.lexsort((size, rank))
    share = size / np.bincount(rank, size)[rank]
    # Each file's shares add up to 1.
    reached = np.searchsorted(np.cumsum(share[order]), rank + _QUARTILE)
    return size[order[reached]]

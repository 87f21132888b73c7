"""All that was recorded before a moment. A policy's memory starts from this as a period opens."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from d2dcache.live.core.lists import Lists
from d2dcache.live.core.meetings import Meetings
from d2dcache.live.world.contact_history import meetings_in
from d2dcache.live.world.workload import Copies, Workload
from d2dcache.runtime.records import padded
from d2dcache.support.arrays import Floats, Ints, sums

_MOST_HALVINGS = 200  # No weight falls to 0.


class Pairs(NamedTuple):
    """Each device and file of which the one has asked for the other, in that order.

    Attributes:
        rows, of_row: Our devices' requests in the workload, and the pair of each.
        counts: Each device's pairs.
        requests, latest: Each pair's number of requests, and the row of its last.
    """

    device: Ints
    file: Ints
    rows: Ints
    of_row: Ints
    counts: Ints
    requests: Floats
    latest: Ints

    def as_lists(self, values: Floats) -> Lists:
        """Return each device's files, with a value for each."""
        return Lists.of(self.counts, self.file, values[:, None])


class Past:
    """A workload cut at a moment, and summaries of it. Each is made once, when first asked for.

    Attributes:
        events: The workload, with nothing from `now` on.
    """

    def __init__(self, workload: Workload, now: float) -> None:
        self.events, self.now = workload.before(now), now
        self._faded: dict[float, Floats] = {}
        self._histories: dict[float, Floats] = {}
        self._meetings: dict[float, Meetings] = {}

    @cached_property
    def sizes(self) -> Floats:
        """Each known file's bytes, as of its latest request."""
        sizes: Floats = padded(self.events.sizes.copy(), len(self.events.files))
        sizes[self.events.file] = self.events.size
        return sizes

    @cached_property
    def born(self) -> Floats:
        """When each file was first asked for, or inf."""
        born = np.full(len(self.events.files), np.inf)
        np.minimum.at(born, self.events.file, self.events.time)
        return born

    @cached_property
    def pairs(self) -> Pairs:
        """What our devices have asked for."""
        events, rows = self.events, self.events.ours_before(self.now)
        keys = self._keys(Copies(events.device[rows], events.file[rows]))
        distinct, of_row = np.unique(keys, return_inverse=True)
        device, file = np.divmod(distinct, max(len(events.files), 1))
        latest = np.zeros(len(distinct), np.int64)
        latest[of_row] = rows
        counts = np.bincount(device, minlength=len(events.trace.ids))
        requests = np.bincount(of_row, minlength=len(distinct)).astype(np.float64)
        return Pairs(device, file, rows, of_row, counts, requests, latest)

    def last_asked(self, copies: Copies) -> Floats:
        """Return when each copy's device last asked for its file, or −inf."""
        pairs, keys = self.pairs, self._keys(copies)
        known = np.append(self._keys(Copies(pairs.device, pairs.file)), np.iinfo(np.int64).max)
        pair = np.searchsorted(known, keys)
        is_known = (known[pair] == keys) & (copies.file < len(self.events.files))
        times = np.append(self.events.time[pairs.latest], -np.inf)
        return np.where(is_known, times[pair], -np.inf)

    def faded_requests(self, half_life: float) -> Floats:
        """Return everyone's requests for each file, each halved with every half-life since."""
        if half_life not in self._faded:
            weights = np.exp2((self.events.time - self.now) / half_life)
            self._faded[half_life] = sums(self.events.file, weights, len(self.events.files))
        return self._faded[half_life]

    def history(self, half_life: float) -> Floats:
        """Return the same for each of the `pairs`."""
        if half_life not in self._histories:
            halvings = (self.now - self.events.time[self.pairs.rows]) / half_life
            weights = np.exp2(-np.minimum(halvings, _MOST_HALVINGS))
            self._histories[half_life] = sums(self.pairs.of_row, weights, len(self.pairs.file))
        return self._histories[half_life]

    def meetings(self, horizon: float) -> Meetings:
        """Return a summary of the contacts, for one core to go on with."""
        if horizon not in self._meetings:
            self._meetings[horizon] = meetings_in(self.events.trace, horizon)
        return self._meetings[horizon].copy()

    def _keys(self, copies: Copies) -> Ints:
        return copies.device.astype(np.int64) * len(self.events.files) + copies.file

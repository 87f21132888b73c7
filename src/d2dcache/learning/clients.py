"""Limits on what one client of a log can do to what is learnt from it.

A client dominates a day if it makes a large share of the requests, and many more than others do.
What it asks for then says little of what is popular. If it does so on few days only, those bursts
also say little of how much it will ask for tomorrow.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from d2dcache.model.logs import Requests, file_pairs
from d2dcache.support.arrays import Bools, Floats, Ints, from_entries, positions, row_of, sums
from d2dcache.support.units import DAY

# To dominate takes all three: this share of a day's requests, this multiple of the median client's,
# and this many. Lower values catch smaller robots, but discount more keen users.
_SHARE, _MULTIPLE, _LEAST_REQUESTS = 0.2, 4.0, 50.0
_POLLING = 20.0  # More requests for one file in a day are taken for polling, with the same trade.
_LEAST_DISCOUNT = 0.01  # Of all requests. A client that loses less weight is not worth naming.
_LEAST_CLIENTS = 4  # Fewer cannot show what is usual.
# A label whose requests are this much like everyone else's stands for a crowd, as a proxy's does.
_CROWD_OVERLAP = 0.5


class _ClientDays:
    """A log's requests by client and day. Days count back from its end. Without times it has one.

    Attributes:
        of_row: Each row's client-day.
        client, requests: Those of each client-day.
        typical: The median of those requests.
    """

    def __init__(self, log: Requests) -> None:
        day = np.zeros(len(log), np.int64)
        if log.time is not None:
            days_ago = (log.time[-1] - log.time) // DAY
            day[1:] = np.cumsum(np.diff(days_ago) != 0)
        self._days = int(day[-1]) + 1
        keys, self.of_row = np.unique(log.device * np.int64(self._days) + day, return_inverse=True)
        self.client, self._day = np.divmod(keys, self._days)
        self.requests = sums(self.of_row, log.weight, len(keys))
        self.typical = float(np.median(self.requests))

    def dominant(self) -> Bools:
        """Mark those that dominate their day, and would dominate the median day."""
        totals = sums(self._day, self.requests, self._days)
        large_share = _SHARE * np.maximum(totals[self._day], np.median(totals))
        many = max(_MULTIPLE * self.typical, _LEAST_REQUESTS)
        return np.asarray(self.requests > np.maximum(large_share, many))

    def usual(self, client: int, dominant: Bools) -> float:
        """Return a client's requests on its median day, or the median client's if that is more.

        The days that it dominates are left out, unless they are the majority.
        """
        own = self.client == client
        daily = sums(self._day[own], self.requests[own], self._days)
        other_days = np.delete(daily, self._day[own & dominant])
        usual_days = other_days if 2 * len(other_days) >= len(daily) else daily
        return max(float(np.median(usual_days)), self.typical)


def dominant_clients(log: Requests, devices: Sequence[str]) -> Ints:
    """Return those that dominate the whole log, or count for much less here, the largest first."""
    counted = capped(without_bursts(log, devices))
    made, left = (sums(each.device, each.weight, len(log.devices)) for each in (log, counted))
    least = max(_SHARE * made.sum(), _MULTIPLE * np.median(made[made > 0]), _LEAST_REQUESTS)
    named = np.flatnonzero((made > least) | (made - left > _LEAST_DISCOUNT * made.sum()))
    return named[np.argsort(-made[named], kind="stable")]


def capped(log: Requests) -> Requests:
    """Return the log with weights under which no one client decides what is popular.

    A file that a client polls counts once. So does each file of a client that dominates a day, and
    that day's together count at most as much as the median client's. A row's weight depends on
    later rows, so cut the log at the moment of a decision first.
    """
    polls, dominates = _polls_and_dominant_days(log)
    limited = polls | dominates
    if not limited.any():
        return log
    days = _ClientDays(log)
    weight = log.weight.astype(np.float64)
    weight[limited] /= np.maximum(_repeats(log.select(limited), log.device[limited]), 1.0)
    rows = np.flatnonzero(dominates)
    excess = _totals(days.of_row[rows], weight[rows]) / max(days.typical, 1.0)
    weight[rows] /= np.maximum(excess, 1.0)
    return replace(log, count=weight)


def without_outside_polls(log: Requests, devices: Sequence[str]) -> Requests:
    """Return the log less the polling of clients other than these devices, unless that is all."""
    dropped = _polls_and_dominant_days(log)[0] & ~is_by(log, devices)
    return log.select(~dropped) if dropped.any() and not dropped.all() else log


def without_bursts(log: Requests, devices: Sequence[str]) -> Requests:
    """Return the log with each burst of one of these devices thinned to that device's usual day.

    A burst dominates a day of these devices' requests, and is far above the device's own usual day.
    """
    is_ours = is_by(log, devices)
    if log.time is None or not is_ours.any():
        return log
    days = _ClientDays(log.select(is_ours))
    dominant, share = days.dominant(), np.ones(len(days.requests))
    for each in np.flatnonzero(dominant):
        usual = days.usual(days.client[each], dominant)
        if days.requests[each] > _MULTIPLE * usual:
            share[each] = usual / days.requests[each]
    kept = np.ones(len(log))
    kept[is_ours] = share[days.of_row]
    return _thinned(log, kept) if share.min() < 1 else log


def is_by(log: Requests, devices: Sequence[str]) -> Bools:
    """Mark the rows of these devices."""
    return np.asarray(positions(log.devices or [""], devices)[log.device] >= 0)


def _thinned(log: Requests, kept: Floats) -> Requests:
    """Return an even sample of whole requests, with these shares of each row's."""
    weight, rows = log.weight.copy(), np.flatnonzero(kept < 1)
    weight[rows] = np.diff(np.ceil(np.cumsum(weight[rows] * kept[rows])), prepend=0.0)
    counted = log if log.count is None else replace(log, count=weight)
    return counted.select(weight > 0)


def _polls_and_dominant_days(log: Requests) -> tuple[Bools, Bools]:
    """Mark the rows for files that their client ever polls, and those of days that it dominates."""
    polls = np.zeros(len(log), np.bool_)
    if len(log.devices) < _LEAST_CLIENTS or not len(log):
        return polls, polls
    days = _ClientDays(log)
    dominates = days.dominant()[days.of_row]
    if log.time is not None:
        is_busy = days.requests[days.of_row] > _POLLING
        polls[is_busy] = _repeats(log.select(is_busy), days.of_row[is_busy]) > _POLLING
        pair = file_pairs(log, log.device)
        polls = np.isin(pair, pair[polls])
    if not polls.any() and not dominates.any():
        return polls, dominates
    is_single = _overlap_with_others(log)[log.device] < _CROWD_OVERLAP
    return polls & is_single, dominates & is_single


def _repeats(log: Requests, group: Ints) -> Floats:
    """Return, for each row, its group's requests for the same file."""
    return _totals(file_pairs(log, group), log.weight)


def _totals(group: Ints, weight: Floats) -> Floats:
    """Return, for each row, the weight of all rows of its group."""
    groups, place = np.unique(group, return_inverse=True)
    return np.asarray(sums(place, weight, len(groups))[place])


def _overlap_with_others(log: Requests) -> Floats:
    """Return Σ_f min(p_f, q_f) for each client: p are its shares of files, and q all others'."""
    counts = from_entries(log.device, log.file, log.weight, (len(log.devices), len(log.files)))
    client = row_of(counts)
    own_total = counts.sum(axis=1)[client]
    by_others = counts.sum(axis=0)[counts.indices] - counts.data
    own = counts.data / np.maximum(own_total, 1.0)
    others = by_others / np.maximum(counts.sum() - own_total, 1.0)
    return sums(client, np.minimum(own, others), len(log.devices))

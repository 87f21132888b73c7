"""The time that a log covers, and how its requests are spread over the day.

A silence is a gap in the record if it takes a good part of a day's requests, and the days beside it
are too busy for that to be chance. Any other silence is quiet time, and counts as time without
demand. Gaps cut the log into stretches. One with next to no requests is taken for wrong times.
"""

import numpy as np

from d2dcache.mobility.window import SLOT, SLOTS, TimesOfDay, Window
from d2dcache.model.logs import Requests
from d2dcache.support.arrays import Bools, Floats, sums
from d2dcache.support.units import DAY

# Lower values find shorter gaps, but take more slow mornings for gaps.
_LEAST_MISSED_DAYS, _LEAST_MISSED_VISITS = 0.25, 15
# A stray stretch has less than these shares of the main one's daily rows, and of all rows. Higher
# values find more wrong clocks, but drop more real days.
_STRAY_RATE, _STRAY_ROWS = 0.1, 0.05
_LEAST_WEIGHT = 0.01  # Of an hour with no request so far, against the mean. It may yet have one.


def covered(log: Requests, end: float = -np.inf) -> Window:
    """Return the slots from a timed log's first request to its last, or to `end`, less its gaps."""
    assert log.time is not None
    slot = log.time // SLOT
    in_use = SLOT * slot[np.append(True, np.diff(slot) > 0)]
    end = max(end, in_use[-1] + SLOT)
    opens, closes = np.append(in_use, end), np.append(in_use + SLOT, end)
    usual = times_of_day(log, _joined(opens, closes, opens[1:] - closes[:-1] >= DAY))
    missed_days = usual.days_by(opens[1:]) - usual.days_by(closes[:-1])
    is_gap = missed_days >= _LEAST_MISSED_DAYS
    for k in np.flatnonzero(is_gap):
        missed_visits = missed_days[k] * _daily_visits_beside(log, closes[k], opens[k + 1])
        is_gap[k] = missed_visits >= _LEAST_MISSED_VISITS
    return _joined(opens, closes, is_gap)


def strays(log: Requests) -> Bools:
    """Mark the rows whose times lie apart from the rest of the log."""
    if log.time is None or not len(log):
        return np.zeros(len(log), np.bool_)
    starts, ends = np.array(covered(log).spans).T
    stretch = np.searchsorted(starts, log.time, side="right") - 1
    rows = np.bincount(stretch, minlength=len(starts))
    daily_rows = rows / np.maximum((ends - starts) / DAY, 1.0)
    is_sparse = daily_rows < _STRAY_RATE * daily_rows[rows.argmax()]
    is_small = rows < _STRAY_ROWS * len(log)
    return np.asarray((is_sparse & is_small)[stretch])


def without_strays(log: Requests) -> Requests:
    """Return a log less its stray rows. The labels stay."""
    is_stray = strays(log)
    return log.select(~is_stray) if is_stray.any() else log


def times_of_day(log: Requests, recorded: Window) -> TimesOfDay:
    """Return when requests come: each slot's count, over the days on which it was recorded.

    A slot counts as recorded at least once, so a log of a few hours is taken for a whole day's.
    """
    assert log.time is not None
    days, seconds = np.divmod(recorded.edges[:, None], DAY)
    passed = days + np.clip(seconds / SLOT - np.arange(SLOTS), 0, 1)
    exposure = (passed[1::2] - passed[::2]).sum(axis=0)
    counts = sums((log.time // SLOT % SLOTS).astype(np.int64), log.weight, SLOTS)
    return TimesOfDay.of(counts / np.maximum(exposure, 1.0))


def expected_times_of_day(log: Requests) -> TimesOfDay:
    """Return when a timed log's next requests will come, shrunk as far as chance explains."""
    shares: Floats = np.array(times_of_day(log, covered(log)).shares)
    by_chance = 1 / (SLOTS * _visits(log))
    shrinkage = np.clip(by_chance / max(shares.var(), by_chance), _LEAST_WEIGHT, 1.0)
    return TimesOfDay.of((1 - shrinkage) * shares + shrinkage / SLOTS)


def _joined(opens: Floats, closes: Floats, is_gap: Bools) -> Window:
    """Return some intervals, each joined to the next unless the time between them is marked."""
    starts = opens[np.append(True, is_gap)]
    ends = closes[np.append(is_gap, True)]
    return Window(zip(starts, np.maximum(ends, np.nextafter(starts, np.inf)), strict=True))


def _daily_visits_beside(log: Requests, start: float, end: float) -> int:
    """Return the visits a day to expect during a silence, from the day on either side.

    A short silence may be part of a quiet day, so the quieter side counts. A quiet day has some
    requests, so for a silence of a day or more it is the busier side.
    """
    before = _visits(log.during(start - DAY, start))
    after = _visits(log.during(end, end + DAY)) or before
    return max(before, after) if end - start >= DAY else min(before, after)


def _visits(log: Requests) -> int:
    """Return how many independent arrivals there are: a client's requests in a slot are one."""
    assert log.time is not None
    if not log.devices:
        return len(log)
    return len(np.unique(log.time // SLOT * len(log.devices) + log.device))

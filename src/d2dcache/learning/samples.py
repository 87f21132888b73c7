"""A timed log, cut into past periods, each beside what was known as it began."""

from typing import NamedTuple

import numpy as np

from d2dcache.model.logs import Requests
from d2dcache.support.arrays import Floats, Ints

MEMORIES = np.array([np.inf, 32, 4, 1, 1 / 4, 1 / 16])  # Half-lives, in periods.
LEAST_AGE = 1 / 24  # In periods. It is added to every age.
_LEAST_SAMPLES, _MOST_SAMPLES, _ENOUGH_REQUESTS = 6, 32, 2000
_FADING = 0.85  # The weight of a sample against the next, where there are few.
_MOST_OVERLOOKED = 0.9


class TrainingSample(NamedTuple):
    """A period, and the past before it.

    Attributes:
        files: Those that had been requested.
        counts: Those files × memories: their requests so far.
        age: The periods since each was first requested.
        requests, new: The period's requests for each of them, and for all others.
        weight: What it counts in a fit. The latest past period has about 1.
    """

    start: float
    end: float
    files: Ints
    counts: Floats
    age: Floats
    requests: Floats
    new: float
    weight: float

    @property
    def total(self) -> float:
        """The period's requests."""
        return float(self.requests.sum()) + self.new

    @property
    def overlooked(self) -> float:
        """The share of requests that even a steady demand would have for files not seen so far."""
        return min(good_turing(self.counts[:, 0]), _MOST_OVERLOOKED)

    def hit_rate(self, holding: Floats) -> float:
        """Return the share of its requests that hit, if each file is held with such a chance."""
        return float((holding[self.files] * self.requests).sum()) / self.total


def good_turing(counts: Floats) -> float:
    """Return the chance of a file not yet seen: that of files seen once, by Good and Turing."""
    return float(((counts == 1).sum() + 1) / (counts.sum() + 1))


def samples_of(log: Requests, now: float, period: float) -> list[TrainingSample]:
    """Return the latest periods before `now`, the oldest first, and then the one that it begins."""
    assert log.time is not None
    starts = [*_starts(log, now, period), now]
    files, half_lives = len(log.files), MEMORIES * period
    born = np.full(files, np.inf)
    np.minimum.at(born, log.file, log.time)
    fading = _FADING ** min(_LEAST_SAMPLES / len(starts), 1.0)
    counts, counted_until = np.zeros((len(half_lives), files)), float(log.time[0])
    samples = []
    for k, start in enumerate(starts):
        since = log.during(counted_until, start)
        assert since.time is not None
        for count, half_life in zip(counts, half_lives, strict=True):
            left = since.weight * 0.5 ** ((start - since.time) / half_life)
            count *= 0.5 ** ((start - counted_until) / half_life)
            count += np.bincount(since.file, left, files)
        counted_until = start

        known = np.flatnonzero(born < start)
        coming = log.during(start, start + period)
        requests = np.bincount(coming.file, coming.weight, files)[known].astype(np.float64)
        sample = TrainingSample(
            start=start,
            end=start + period,
            files=known,
            counts=counts[:, known].T,
            age=(start - born[known]) / period + LEAST_AGE,
            requests=requests,
            new=float(coming.weight.sum() - requests.sum()),
            weight=fading ** (len(starts) - 2 - k),
        )
        samples.append(sample)
    return samples


def _starts(log: Requests, now: float, period: float) -> list[float]:
    """Return the starts of the latest periods that have requests, and others before them."""
    assert log.time is not None
    periods_ago, counts = np.unique(np.ceil((now - log.time) / period), return_counts=True)
    enough = int(np.searchsorted(np.cumsum(counts), _ENOUGH_REQUESTS)) + 1
    count = min(max(enough, _LEAST_SAMPLES), _MOST_SAMPLES)
    starts = now - period * periods_ago[:-1][:count]
    # What followed the log's first moments says little of what follows a full past.
    return [start for start in starts[::-1].tolist() if start - log.time[0] > period / 4]

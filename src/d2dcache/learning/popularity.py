"""Which files the period ahead will ask for, learnt from how earlier periods followed their pasts.

At any moment a known file has a count of requests under each of several memories, short to endless,
and an age. Its share of the next period's requests for known files is taken to be

    proportional to  Π_m (count_m + c)^β_m · age^γ.

The exponents are fitted to the latest periods of the log itself, by maximum likelihood. They say
how fast files fade, and how far a lucky count must be shrunk. A steady log needs the endless memory
alone, and the others would only add noise. So they are used only if, on periods left out of the
fit, a cache filled by them would have served more.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from d2dcache.model.logs import Requests
from d2dcache.support.arrays import Floats, Ints

MEMORIES = np.array([np.inf, 32, 4, 1, 1 / 4, 1 / 16])  # Half-lives, in periods.
PSEUDO_COUNT = 0.3
LEAST_AGE = 1 / 24  # In periods. It is added to every age.
_LEAST_LESSONS, _MOST_LESSONS, _ENOUGH_REQUESTS = 6, 32, 2000
_FADING = 0.85  # The weight of a lesson, against the next.
_RIDGE = 3.0


class Lesson(NamedTuple):
    """A past period, beside what was known as it began.

    Attributes:
        files: Those that had been requested.
        features: A row for each of them: the logarithms of its counts, and of its age.
        requests, new: The period's requests for each of them, and for all others.
    """

    start: float
    end: float
    files: Ints
    features: Floats
    requests: Floats
    new: float
    weight: float

    def hit_rate(self, holding: Floats) -> float:
        """Return the share of its requests that hit, if each file is held with such a chance."""
        return float((holding[self.files] * self.requests).sum() / (self.requests.sum() + self.new))


class Popularity(NamedTuple):
    """The shares of the next period's requests.

    Attributes:
        shares: Of each file of the log, among the requests for those files.
        new: Of files that the log does not have.
    """

    shares: Floats
    new: float


class Trend(NamedTuple):
    """A fitted rule, and the lessons that it was fitted to, the oldest first."""

    exponents: Floats
    lessons: list[Lesson]
    ahead: Popularity

    @property
    def files_age(self) -> bool:
        """Whether recent requests count for more than old ones."""
        return len(self.exponents) > 1

    @property
    def retention(self) -> float:
        """The share of their requests that popular files keep from one period to the next."""
        first = second = 0.0
        for lesson, following in pairwise(self.lessons if self.files_age else []):
            shares = self.popularity_in(lesson).shares
            first += lesson.hit_rate(shares)
            second += following.hit_rate(shares)
        return min(second / first, 1.0) if first else 1.0

    def popularity_in(self, lesson: Lesson) -> Popularity:
        """Return what the rule expects of a lesson's period."""
        shares = np.zeros(len(self.ahead.shares))
        shares[lesson.files] = _shares(lesson.features, self.exponents)
        return Popularity(shares, self.ahead.new)


def counted(log: Requests) -> Popularity:
    """Return plain shares. New files get that of files asked for once, as Good and Turing found."""
    counts = np.bincount(log.file, log.weight, len(log.files))
    total = counts.sum()
    return Popularity(counts / total, float(min(((counts == 1).sum() + 1) / (total + 1), 0.5)))


def fit_trend(log: Requests, now: float, period: float) -> Trend:
    """Return the trend of a timed log that ends before `now`."""
    starts = _lesson_starts(log, now, period)
    *lessons, ahead = _lessons(log, [*starts, now], period)
    steady = _Regression(lessons, np.ones(1))
    even_memories = np.append(np.full(len(MEMORIES), 1 / len(MEMORIES)), 0.0)
    ageing = _Regression(lessons, even_memories)
    exponents = ageing.exponents if ageing.serves_more_than(steady) else steady.exponents

    shares = np.zeros(len(log.files))
    shares[ahead.files] = _shares(ahead.features, exponents)
    new = counted(log).new + sum(lesson.weight * lesson.new for lesson in lessons)
    total = 1 + sum(lesson.weight * (lesson.new + lesson.requests.sum()) for lesson in lessons)
    return Trend(exponents, lessons, Popularity(shares, new / total))


def _lesson_starts(log: Requests, now: float, period: float) -> list[float]:
    """Return the starts of the latest periods that have requests, and others before them."""
    assert log.time is not None
    periods_ago, counts = np.unique(np.ceil((now - log.time) / period), return_counts=True)
    enough = int(np.searchsorted(np.cumsum(counts), _ENOUGH_REQUESTS)) + 1
    count = min(max(enough, _LEAST_LESSONS), _MOST_LESSONS)
    starts = now - period * periods_ago[:-1][:count]
    # What followed the log's first moments says little of what follows a full past.
    return [start for start in starts[::-1].tolist() if start - log.time[0] > period / 4]


def _lessons(log: Requests, starts: list[float], period: float) -> list[Lesson]:
    assert log.time is not None
    files, half_lives = len(log.files), MEMORIES * period
    born = np.full(files, np.inf)
    np.minimum.at(born, log.file, log.time)
    counts, counted_until = np.zeros((len(half_lives), files)), float(log.time[0])
    lessons = []
    for k, start in enumerate(starts):
        since = log.during(counted_until, start)
        assert since.time is not None
        for count, half_life in zip(counts, half_lives, strict=True):
            count *= 0.5 ** ((start - counted_until) / half_life)
            count += np.bincount(
                since.file, since.weight * 0.5 ** ((start - since.time) / half_life), files
            )
        counted_until = start

        known = np.flatnonzero(born < start)
        age = (start - born[known]) / period + LEAST_AGE
        features = np.log(np.vstack([counts[:, known] + PSEUDO_COUNT, age])).T
        coming = log.during(start, start + period)
        requests = np.bincount(coming.file, coming.weight, files)[known].astype(np.float64)
        new = float(coming.weight.sum() - requests.sum())
        weight = _FADING ** (
            _LEAST_LESSONS * (len(starts) - 2 - k) / max(len(starts), _LEAST_LESSONS)
        )
        lessons.append(Lesson(start, start + period, known, features, requests, new, weight))
    return lessons


def _shares(features: Floats, exponents: Floats) -> Floats:
    score = np.einsum("fk,k->f", features[:, : len(exponents)], exponents)
    odds = np.exp(score - score.max())
    return np.asarray(odds / odds.sum())


class _Regression:
    """Exponents for the first few features, by Newton's method, drawn toward a first guess."""

    def __init__(self, lessons: list[Lesson], guess: Floats) -> None:
        self._lessons, self.exponents = lessons, guess.copy()
        for _ in range(30):
            self._terms = [self._derivatives(lesson) for lesson in lessons]
            slope = sum((term[0] for term in self._terms), _RIDGE * (guess - self.exponents))
            self._curvature = sum((term[1] for term in self._terms), _RIDGE * np.eye(len(guess)))
            step = np.linalg.solve(self._curvature, slope)
            self.exponents += step / max(2 * np.abs(step).max(), 1.0)
            if np.abs(step).max() < 1e-3:
                break

    def _derivatives(self, lesson: Lesson) -> tuple[Floats, Floats]:
        """Return the slope and curvature of a lesson's log-likelihood."""
        features = lesson.features[:, : len(self.exponents)]
        shares, requests = _shares(features, self.exponents), lesson.weight * lesson.requests
        centred = features - np.einsum("f,fk->k", shares, features)
        covariance = np.einsum("fk,fl->kl", centred * shares[:, None], centred)
        return np.einsum("f,fk->k", requests, centred), requests.sum() * covariance

    def _served(self) -> list[Floats]:
        """Per lesson and file, the share of cache sizes that hold it, by a fit without the lesson.

        Sizes are spread evenly on a log scale, from one file to all.
        """
        served = []
        for lesson, (slope, curvature) in zip(self._lessons, self._terms, strict=True):
            without = self.exponents - np.linalg.solve(self._curvature - curvature, slope)
            order = np.argsort(-_shares(lesson.features, without), kind="stable")
            rank = np.empty(len(order))
            rank[order] = np.arange(1, len(order) + 1)
            served.append(1 - np.log(rank) / np.log(len(order) + 1))
        return served

    def serves_more_than(self, other: "_Regression") -> bool:
        """Return whether it would have served more requests, by over a standard error."""
        lead = variance = 0.0
        for lesson, ours, theirs in zip(
            self._lessons, self._served(), other._served(), strict=True
        ):
            lead += (lesson.requests * (ours - theirs)).sum()
            variance += (lesson.requests * (ours - theirs) ** 2).sum()
        return bool(lead > variance**0.5)

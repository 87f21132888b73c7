"""Which files the period ahead will ask for, learnt from how earlier periods followed their pasts.

At any moment a known file has a count of requests under each of several memories, short to endless,
and an age. Its share of the next period's requests for known files is taken to be

    proportional to  Π_m (count_m + c)^β_m · age^γ.

The model is fitted to the latest periods of the log itself, by maximum likelihood. Where files age,
the exponents say how fast, and how far a noisy count must be shrunk. A steady log needs the endless
memory alone, with the exponent 1, and there the offset c does the shrinking. Short memories would
only add noise to it. So they are used only if, on periods left out of the fit, a cache filled by
them would have served more, or if the counts are plainly wrong, as after one sudden change.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.special import xlogy

from d2dcache.learning.samples import MEMORIES, TrainingSample, good_turing, samples_of
from d2dcache.model.logs import Requests
from d2dcache.support.arrays import Floats, sums

_AGEING_OFFSET = 0.3
# Below 0, they discount files that were asked for once or twice, of which a long tail has many.
_STEADY_OFFSETS = (0.0, -0.3, -0.5, -0.7, -0.8, -0.9, 0.3, 1.0, 2.0, 4.0, 8.0, 16.0)
LEAST_COUNT = 0.01
_RIDGE = 3.0
_PLAIN_LEAD, _PLAIN_LEAD_PER_REQUEST = 20.0, 0.1  # In log-likelihood. Chance gives about 3 in all.


class Popularity(NamedTuple):
    """The shares of the next period's requests.

    Attributes:
        shares: Of each file of the log, among the requests for those files.
        new: Of files that the log does not have.
    """

    shares: Floats
    new: float


class PopularityModel(NamedTuple):
    """The formula above.

    Attributes:
        exponents: β for the first few memories and, if there is one for each memory, γ.
        offset: c.
    """

    exponents: Floats
    offset: float

    def features(self, sample: TrainingSample) -> Floats:
        """Return files × exponents: the logarithms that the exponents multiply."""
        counts = sample.counts[:, : len(self.exponents)]
        features = np.maximum(counts + self.offset, LEAST_COUNT)
        if len(self.exponents) > len(MEMORIES):
            features = np.column_stack([features, sample.age])
        return np.asarray(np.log(features))

    def shares(self, sample: TrainingSample) -> Floats:
        """Return those of the files that a sample knows."""
        return _shares(self.features(sample), self.exponents)


class Trend(NamedTuple):
    """A fitted model, and the samples that it was fitted to, the oldest first.

    Attributes:
        turnover: The share of a period's requests that is for files which did not exist before it.
    """

    model: PopularityModel
    turnover: float
    samples: list[TrainingSample]
    ahead: Popularity

    @property
    def files_age(self) -> bool:
        """Whether recent requests count for more than old ones."""
        return len(self.model.exponents) > 1

    @property
    def retention(self) -> float:
        """The share of their requests that popular files keep from one period to the next."""
        first = second = 0.0
        for sample, following in pairwise(self.samples if self.files_age else []):
            shares = self.popularity_in(sample).shares
            first += sample.hit_rate(shares)
            second += following.hit_rate(shares)
        return min(second / first, 1.0) if first else 1.0

    def popularity_in(self, sample: TrainingSample) -> Popularity:
        """Return what the model expects of a sample's period."""
        return _expected(sample, self.model, self.turnover, len(self.ahead.shares))


def counted(log: Requests) -> Popularity:
    """Return plain shares, for a log without times."""
    counts = sums(log.file, log.weight, len(log.files))
    return Popularity(counts / counts.sum(), min(good_turing(counts), 0.5))


def fit_trend(log: Requests, now: float, period: float) -> Trend:
    """Return the trend of a timed log that ends before `now`."""
    *samples, ahead = samples_of(log, now, period)
    ageing, steady = _Regression(samples), _steady_model(samples)
    files_age = ageing.serves_more_than_counts() or _is_refuted(steady, ageing.model, samples)
    model = ageing.model if files_age else steady
    turnover = _turnover(samples)
    return Trend(model, turnover, samples, _expected(ahead, model, turnover, len(log.files)))


def _expected(
    sample: TrainingSample, model: PopularityModel, turnover: float, files: int
) -> Popularity:
    shares = np.zeros(files)
    shares[sample.files] = model.shares(sample)
    known = (1 - turnover) * (1 - sample.overlooked)
    return Popularity(shares, 1 - known)


def _turnover(samples: list[TrainingSample]) -> float:
    """Return the share of requests for new files, beyond those that a short log overlooks.

    The two are kept apart because the second falls as the log grows.
    """
    for_known_files = if_steady = 1.0
    for sample in samples:
        for_known_files += sample.weight * sample.requests.sum()
        if_steady += sample.weight * sample.total * (1 - sample.overlooked)
    return max(1 - for_known_files / if_steady, 0.0)


def _steady_model(samples: list[TrainingSample]) -> PopularityModel:
    """Return the model of the endless memory alone, with the likeliest offset."""
    models = [PopularityModel(np.ones(1), offset) for offset in _STEADY_OFFSETS]
    return max(models, key=lambda model: _log_likelihood(model, samples))


def _is_refuted(
    model: PopularityModel, rival: PopularityModel, samples: list[TrainingSample]
) -> bool:
    lead = _log_likelihood(rival, samples) - _log_likelihood(model, samples)
    requests = sum(sample.requests.sum() for sample in samples)
    return bool(lead > _PLAIN_LEAD + _PLAIN_LEAD_PER_REQUEST * requests)


def _log_likelihood(model: PopularityModel, samples: list[TrainingSample]) -> float:
    return float(sum(xlogy(sample.requests, model.shares(sample)).sum() for sample in samples))


def _shares(features: Floats, exponents: Floats) -> Floats:
    score = np.einsum("fk,k->f", features, exponents)
    odds = np.exp(score - score.max())
    return np.asarray(odds / odds.sum())


def _held(score: Floats) -> Floats:
    """Return, for each file, the share of cache sizes that hold it if they are filled by a score.

    Sizes are spread evenly on a log scale, from one file to all.
    """
    order = np.argsort(-score, kind="stable")
    rank = np.empty(len(order))
    rank[order] = np.arange(1, len(order) + 1)
    return np.asarray(1 - np.log(rank) / np.log(len(order) + 1))


class _Regression:
    """The model for files that age, by Newton's method, drawn toward even weights on memories."""

    def __init__(self, samples: list[TrainingSample]) -> None:
        guess = np.append(np.full(len(MEMORIES), 1 / len(MEMORIES)), 0.0)
        self._samples, self.model = samples, PopularityModel(guess, _AGEING_OFFSET)
        self._features = [self.model.features(sample) for sample in samples]
        for _ in range(30):
            self._terms = list(map(self._derivatives, samples, self._features))
            slope = _RIDGE * (guess - self.model.exponents)
            self._curvature = _RIDGE * np.eye(len(guess))
            for own_slope, own_curvature in self._terms:
                slope += own_slope
                self._curvature += own_curvature
            step = np.linalg.solve(self._curvature, slope)
            longest = np.abs(step).max()
            self.model = PopularityModel(
                self.model.exponents + step / max(2 * longest, 1.0), _AGEING_OFFSET
            )
            if longest < 1e-3:
                break

    def _derivatives(self, sample: TrainingSample, features: Floats) -> tuple[Floats, Floats]:
        """Return the slope and curvature of a sample's log-likelihood."""
        shares = _shares(features, self.model.exponents)
        requests = sample.weight * sample.requests
        centred = features - np.einsum("f,fk->k", shares, features)
        covariance = np.einsum("fk,fl->kl", centred * shares[:, None], centred)
        return np.einsum("f,fk->k", requests, centred), requests.sum() * covariance

    def serves_more_than_counts(self) -> bool:
        """Return whether it beats plain counts by over a standard error, on samples left out."""
        lead = variance = 0.0
        for sample, features, (slope, curvature) in zip(
            self._samples, self._features, self._terms, strict=True
        ):
            without = self.model.exponents - np.linalg.solve(self._curvature - curvature, slope)
            gain = _held(_shares(features, without)) - _held(sample.counts[:, 0])
            lead += (sample.requests * gain).sum()
            variance += (sample.requests * gain**2).sum()
        return bool(lead > variance**0.5)

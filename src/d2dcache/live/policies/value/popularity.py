"""The planner's model of popularity, followed request by request."""

from dataclasses import dataclass, replace

import numpy as np

from d2dcache.learning.popularity import LEAST_COUNT, Trend
from d2dcache.learning.samples import LEAST_AGE, MEMORIES
from d2dcache.live.world.past import Past
from d2dcache.runtime.compilation import loop
from d2dcache.runtime.records import padded
from d2dcache.runtime.structs import Struct
from d2dcache.support.arrays import Floats


@dataclass(frozen=True, eq=False)
class OnlinePopularity(Struct):
    """Each file's share of the requests in the next `lookahead` seconds.

    Attributes:
        exponents, offset: Those of the `PopularityModel`. With none, the shares never change.
        counts: Files × memories, as they were when the file was last `updated`.
        scale: One number, which turns a file's score into its share.
        known: The share of requests that is for files that have been requested before.
    """

    shares: Floats
    exponents: Floats
    offset: float
    lookahead: float
    half_lives: Floats
    counts: Floats
    born: Floats
    updated: Floats
    scale: Floats
    known: float

    @classmethod
    def of(cls, past: Past, trend: Trend, lookahead: float) -> "OnlinePopularity":
        """Return what the requests so far say."""
        files = len(past.born)
        half_lives = (MEMORIES * lookahead)[: len(trend.model.exponents)]
        popularity = cls(
            shares=np.zeros(files),
            exponents=trend.model.exponents,
            offset=trend.model.offset,
            lookahead=lookahead,
            half_lives=half_lives,
            counts=np.column_stack([past.faded_requests(life) for life in half_lives]),
            born=past.born.copy(),
            updated=np.full(files, past.now),
            scale=np.ones(1),
            known=1 - trend.ahead.new,
        )
        age_all(popularity, past.now)
        return popularity

    @classmethod
    def steady(cls, shares: Floats) -> "OnlinePopularity":
        """Return shares that are given, and that no request changes."""
        none, born = np.zeros(0), np.where(shares > 0, -np.inf, np.inf)
        return cls(
            shares=shares,
            exponents=none,
            offset=0.0,
            lookahead=np.inf,
            half_lives=none,
            counts=np.zeros((0, 0)),
            born=born,
            updated=np.zeros(len(shares)),
            scale=np.ones(1),
            known=1.0,
        )

    def with_room(self, files: int) -> "OnlinePopularity":
        """Return it with room for so many files."""
        if files <= len(self.shares):
            return self
        return replace(
            self,
            shares=padded(self.shares, files),
            counts=padded(self.counts, files),
            born=padded(self.born, files, np.inf),
            updated=padded(self.updated, files),
        )


@loop
def count_request(popularity: OnlinePopularity, f: int, now: float) -> None:
    """Take note of a request."""
    if popularity.born[f] == np.inf:
        popularity.born[f] = popularity.updated[f] = now
    if len(popularity.exponents):
        popularity.shares[f] = min(_score(popularity, f, now, 1.0) * popularity.scale[0], 1.0)


@loop
def age_all(popularity: OnlinePopularity, now: float) -> None:
    """Bring every share up to date."""
    if not len(popularity.exponents):
        return
    total = 0.0
    for f in range(len(popularity.shares)):
        if popularity.born[f] <= now:
            popularity.shares[f] = _score(popularity, f, now, 0.0)
            total += popularity.shares[f]
    popularity.scale[0] = popularity.known / total if total else 1.0
    for f in range(len(popularity.shares)):
        popularity.shares[f] *= popularity.scale[0]


@loop
def _score(popularity: OnlinePopularity, f: int, now: float, new_requests: float) -> float:
    log_score = 0.0
    for m, half_life in enumerate(popularity.half_lives):
        popularity.counts[f, m] = (
            popularity.counts[f, m] * np.exp2((popularity.updated[f] - now) / half_life)
            + new_requests
        )
        log_score += popularity.exponents[m] * np.log(
            max(popularity.counts[f, m] + popularity.offset, LEAST_COUNT)
        )
    popularity.updated[f] = now
    if len(popularity.exponents) > len(popularity.half_lives):
        log_score += popularity.exponents[-1] * np.log(
            (now - popularity.born[f]) / popularity.lookahead + LEAST_AGE
        )
    return float(np.exp(log_score))

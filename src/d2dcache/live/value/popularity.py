"""The planner's model of popularity, followed request by request."""

from dataclasses import dataclass

import numpy as np

from d2dcache.learning.popularity import LEAST_COUNT, Trend
from d2dcache.learning.samples import LEAST_AGE, MEMORIES
from d2dcache.live.engine.workload import Workload
from d2dcache.runtime.compilation import loop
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
    def at(
        cls, workload: Workload, now: float, trend: Trend, lookahead: float
    ) -> "OnlinePopularity":
        """Return what the requests before `now` say."""
        earlier, files = slice(workload.count_before(now)), len(workload.files)
        file, time = workload.file[earlier], workload.time[earlier]
        half_lives = (MEMORIES * lookahead)[: len(trend.model.exponents)]
        counts = [np.bincount(file, np.exp2((time - now) / life), files) for life in half_lives]
        born = np.full(files, np.inf)
        np.minimum.at(born, file, time)
        popularity = cls(
            shares=np.zeros(files),
            exponents=trend.model.exponents,
            offset=trend.model.offset,
            lookahead=lookahead,
            half_lives=half_lives,
            counts=np.column_stack(counts).astype(np.float64),
            born=born,
            updated=np.full(files, now),
            scale=np.ones(1),
            known=1 - trend.ahead.new,
        )
        age_all(popularity, now)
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
            updated=none,
            scale=np.ones(1),
            known=1.0,
        )


@loop
def count_request(popularity: OnlinePopularity, f: int, now: float) -> None:
    """Take note of a request."""
    popularity.born[f] = min(popularity.born[f], now)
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

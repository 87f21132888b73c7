"""The planner's rule for popularity, followed request by request."""

from typing import NamedTuple

import numpy as np

from d2dcache.learning.lessons import LEAST_AGE, MEMORIES
from d2dcache.learning.popularity import LEAST_COUNT, Trend
from d2dcache.live.script import Script
from d2dcache.support.arrays import Floats
from d2dcache.support.compilation import loop


class Buzz(NamedTuple):
    """Each file's share of the requests in the next `lookahead` seconds.

    Attributes:
        exponents, offset: Those of the `Rule`. With no exponents, the shares never change.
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
    def at(cls, script: Script, now: float, trend: Trend, lookahead: float) -> "Buzz":
        """Return what the requests before `now` say."""
        earlier, files = slice(script.count_before(now)), len(script.files)
        file, time = script.file[earlier], script.time[earlier]
        half_lives = (MEMORIES * lookahead)[: len(trend.rule.exponents)]
        counts = [np.bincount(file, np.exp2((time - now) / life), files) for life in half_lives]
        born = np.full(files, np.inf)
        np.minimum.at(born, file, time)
        buzz = cls(
            shares=np.zeros(files),
            exponents=trend.rule.exponents,
            offset=trend.rule.offset,
            lookahead=lookahead,
            half_lives=half_lives,
            counts=np.column_stack(counts).astype(np.float64),
            born=born,
            updated=np.full(files, now),
            scale=np.ones(1),
            known=1 - trend.ahead.new,
        )
        age_all(buzz, now)
        return buzz

    @classmethod
    def steady(cls, shares: Floats) -> "Buzz":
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
def count_request(buzz: Buzz, f: int, now: float) -> None:
    """Take note of a request."""
    buzz.born[f] = min(buzz.born[f], now)
    if len(buzz.exponents):
        buzz.shares[f] = min(_score(buzz, f, now, 1.0) * buzz.scale[0], 1.0)


@loop
def age_all(buzz: Buzz, now: float) -> None:
    """Bring every share up to date."""
    if not len(buzz.exponents):
        return
    total = 0.0
    for f in range(len(buzz.shares)):
        if buzz.born[f] <= now:
            buzz.shares[f] = _score(buzz, f, now, 0.0)
            total += buzz.shares[f]
    buzz.scale[0] = buzz.known / total if total else 1.0
    for f in range(len(buzz.shares)):
        buzz.shares[f] *= buzz.scale[0]


@loop
def _score(buzz: Buzz, f: int, now: float, new_requests: float) -> float:
    log_score = 0.0
    for m, half_life in enumerate(buzz.half_lives):
        buzz.counts[f, m] = (
            buzz.counts[f, m] * np.exp2((buzz.updated[f] - now) / half_life) + new_requests
        )
        log_score += buzz.exponents[m] * np.log(max(buzz.counts[f, m] + buzz.offset, LEAST_COUNT))
    buzz.updated[f] = now
    if len(buzz.exponents) > len(buzz.half_lives):
        log_score += buzz.exponents[-1] * np.log((now - buzz.born[f]) / buzz.lookahead + LEAST_AGE)
    return float(np.exp(log_score))

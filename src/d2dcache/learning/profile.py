"""What kind of log this is: how skewed, how repetitive, and how fast its files come and go."""

import math
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from d2dcache.learning.anomalies import Anomalies, anomalies
from d2dcache.learning.coverage import without_strays
from d2dcache.learning.demand import zipf_exponent
from d2dcache.mobility.clock import Clock
from d2dcache.model.logs import Requests, file_pairs
from d2dcache.support.arrays import Floats, Ints
from d2dcache.support.printing import Summarised
from d2dcache.support.units import DAY

_MOST_DAYS = 60
_MOMENTS = 8
_LEAST_REQUESTS = 40


@dataclass(frozen=True)
class Fading:
    """How the worth of a fixed choice of files falls with time.

    Attributes:
        half_life: Seconds until half is gone, or None if that was not seen.
        watched: Seconds for which it could be followed.
        left: The share that was left by then.
    """

    half_life: float | None
    watched: float
    left: float


@dataclass(frozen=True)
class LogProfile(Summarised):
    """What `inspect` says of a request log. Print it for a summary.

    Attributes:
        top_tenth: The share of requests that is for the most requested tenth of the files.
        asked_once: The share of files that were asked for just once.
        repeats: The share of requests for a file that the same device had asked for.
        repeats_by_chance: That share if requests were dealt to the devices at random.
        new_by_day: For each of the last days after the first, the share of its requests that is
            for files first asked for on that day.
        fading: Of the files that are popular at a given moment.
        anomalies: Gaps, stray times and dominant clients. What depends on time leaves strays out.
    """

    _summary = "inputs:of_log"

    requests: int
    devices: int
    files: int
    span: float | None
    zipf: float
    top_tenth: float
    asked_once: float
    repeats: float | None
    repeats_by_chance: float | None
    new_by_day: tuple[float, ...]
    fading: Fading | None
    anomalies: Anomalies = field(default_factory=Anomalies)

    def to_dict(self) -> dict[str, Any]:
        """Return the JSON document."""
        return {"requests": asdict(self)}


def profile(log: Requests, clock: Clock, midnight: float = 0.0) -> LogProfile:
    """Describe a log. Its days begin at `midnight`, give or take whole days."""
    counts = np.bincount(log.file, log.weight).astype(np.float64)
    ranked = np.sort(counts)[::-1]
    top_tenth = ranked[: math.ceil(len(ranked) / 10)]
    dealt = np.random.default_rng(0).permutation(log.device)
    timed = without_strays(log)
    days = None if timed.time is None else (timed.time - midnight) // DAY
    return LogProfile(
        requests=round(counts.sum()),
        devices=len(log.devices),
        files=len(log.files),
        span=None if timed.time is None else float(np.ptp(timed.time)),
        zipf=zipf_exponent(counts),
        top_tenth=float(top_tenth.sum() / ranked.sum()),
        asked_once=float(np.mean(counts == 1)),
        repeats=_repeats(log, log.device) if log.devices else None,
        repeats_by_chance=_repeats(log, dealt) if log.devices else None,
        new_by_day=() if days is None else _new_by_day(timed, days),
        fading=None if log.time is None else _fading_of_the_popular(timed),
        anomalies=anomalies(log, clock, log.devices),
    )


def fading(ages: Floats, worths: Floats) -> Fading | None:
    """Return how the mean worth of requests falls with the age of the choice that they meet.

    Ages count from the youngest, since nothing shows what a night without requests took. They are
    grouped in doubling spans, each with enough requests for its mean to tell something.
    """
    order = np.argsort(ages)
    ages, worths = ages[order] - ages.min(initial=np.inf), worths[order]
    middles, means, openings, first = [], [], [], 0
    while len(ages) - first >= _LEAST_REQUESTS:
        doubled = int(np.searchsorted(ages, max(2 * ages[first], ages[-1] / 64), side="right"))
        end = max(doubled, first + _LEAST_REQUESTS)
        end = end if len(ages) - end >= _LEAST_REQUESTS else len(ages)
        middles.append(ages[first:end].mean())
        means.append(worths[first:end].mean())
        # The worth at the outset is taken a standard error low, or noise would pass for fading.
        openings.append(worths[:end].mean() - worths[:end].std() / np.sqrt(end))
        first = end
    if len(means) < 2 or max(openings) <= 0:
        return None
    # Each span counts for no less than any later one, so that one low span decides nothing.
    left = np.minimum(np.maximum.accumulate(means[::-1]) / max(openings), 1.0)
    half_life = float(np.interp(0.5, left, middles[::-1])) if left[0] < 0.5 else None
    return Fading(half_life, float(middles[-1]), float(left[0]))


def _repeats(log: Requests, device: Ints) -> float:
    pairs = np.unique(file_pairs(log, device))
    return float(1 - len(pairs) / log.weight.sum())


def _new_by_day(log: Requests, day: Floats) -> tuple[float, ...]:
    place = np.unique(day, return_inverse=True)[1]
    born = np.full(len(log.files), len(place))
    np.minimum.at(born, log.file, place)
    new = np.bincount(place, log.weight * (born[log.file] == place))
    return tuple((new / np.bincount(place, log.weight))[1:][-_MOST_DAYS:].tolist())


def _fading_of_the_popular(log: Requests) -> Fading | None:
    """Follow, from several moments, the files of the latest requests before each."""
    assert log.time is not None
    ages, worths = [np.zeros(0)], [np.zeros(0)]
    for row in np.linspace(0.2, 0.6, _MOMENTS) * len(log):
        recent = slice(int(row) - len(log) // 50 - 1, int(row))
        later = slice(int(row), int(row) + int(0.4 * len(log)))
        weight = np.bincount(log.file[recent], log.weight[recent], len(log.files))
        ages.append(log.time[later] - log.time[int(row)])
        worths.append(weight[log.file[later]].astype(np.float64))
    return fading(np.concatenate(ages), np.concatenate(worths))

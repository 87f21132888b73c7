"""Demand learnt from a log of requests.

A request counts half as much with each half-life of age. A user with weight n in the log follows
their own history with the chance n / (n + κ), and the crowd otherwise. The half-life and κ are
those that best predict each user's latest requests from their earlier ones, so a log in which
nobody repeats a file yields no tastes. Good and Turing's rule sets aside a share for new files.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from d2dcache.learning.recency import recency
from d2dcache.model.demand import Demand
from d2dcache.model.logs import Requests
from d2dcache.support.arrays import (
    Floats,
    Ints,
    from_entries,
    latest_of_each,
    positions,
    row_of,
    with_values,
)
from d2dcache.support.units import DAY

_HALF_LIVES = (np.inf, 1 / 2, 1 / 8, 1 / 32)  # As shares of the log's span.
_STRENGTHS = (np.inf, 1000.0, 300.0, 100.0, 30.0, 10.0, 3.0, 1.0, 0.3)
_HELD_OUT = 0.2


class LearntDemand(NamedTuple):
    """What a log tells.

    Attributes:
        requests_per_day: Per device, or None if the log names none of them. If it has no times,
            their mean is 1.
        zipf: The exponent that fits the popularity best.
        half_life: Seconds, or inf if old requests count as much as new.
        matched: How many of the devices the log names.
    """

    demand: Demand
    requests_per_day: Floats | None
    zipf: float
    half_life: float
    matched: int


def learn_demand(requests: Requests, devices: Sequence[str], files: Sequence[str]) -> LearntDemand:
    """Return the demand of these devices for these files, which include all that are requested."""
    half_life, strength = _tune(requests)
    weight = recency(requests.time, len(requests), half_life)
    file = positions(requests.files, files)[requests.file]
    popularity, unseen = _popularity(file, weight, len(files))
    row = positions(requests.devices or [""], devices)[requests.device]
    known = row >= 0
    own = from_entries(row[known], file[known], weight[known], (len(devices), len(files)))
    total = own.sum(axis=1)
    tastes = with_values(own, own.data / (total + strength)[row_of(own)])
    demand = Demand(popularity, tastes if known.any() and strength < np.inf else None, unseen)
    rates = _rates(requests, row, weight, len(devices)) if known.any() else None
    zipf = _zipf(np.bincount(file).astype(np.float64))
    return LearntDemand(demand, rates, zipf, half_life, len(np.unique(row[known])))


def _popularity(file: Ints, weight: Floats, count: int) -> tuple[Floats, float]:
    """Return each file's share, and the share for files beyond these."""
    times, total = np.bincount(file, minlength=count), np.bincount(file, weight, count)
    new = min((total[times == 1].sum() + weight.mean()) / (total.sum() + weight.mean()), 0.5)
    if (never := times == 0).any():
        return np.where(never, new / never.sum(), (1 - new) * total / total.sum()), 0.0
    return total / total.sum(), float(new)


def _tune(requests: Requests) -> tuple[float, float]:
    """Return the half-life and κ under which held-out requests are likeliest."""
    held_out = latest_of_each(requests.device, _HELD_OUT)
    past, later = requests.select(~held_out), requests.select(held_out)
    span = 0.0 if requests.time is None else float(np.ptp(requests.time))
    best, choice = -np.inf, (np.inf, np.inf)
    for half_life in [share * span for share in _HALF_LIVES] if span else [np.inf]:
        weight = recency(past.time, len(past), half_life)
        shape = max(len(requests.devices), 1), len(requests.files)
        popularity, unseen = _popularity(past.file, weight, shape[1])
        crowd = (1 - unseen) * popularity[later.file]
        history = from_entries(past.device, past.file, weight, shape)
        own = history[later.device, later.file] if len(later) else np.zeros(0)
        total = history.sum(axis=1)[later.device]
        for strength in _STRENGTHS if requests.devices else _STRENGTHS[:1]:
            chance = crowd + (own - total * crowd) / (total + strength)
            # The plainer choice, which comes first, stands unless it loses by a factor of e².
            if (score := float(np.log(chance).sum())) > best + 2:
                best, choice = score, (half_life, strength)
    return choice


def _rates(requests: Requests, row: Ints, weight: Floats, count: int) -> Floats:
    """Return request rates, drawn toward their mean as far as chance explains their spread."""
    known = row >= 0
    logged = np.bincount(row[known], minlength=count) > 0
    total = np.bincount(row[known], weight[known], count)[logged]
    noise = (weight[known] ** 2).sum() / len(total)
    trust = max(1 - noise / total.var(), 0.0) if total.var() > 0 else 0.0
    rates = np.ones(count)
    rates[logged] += trust * (total / total.mean() - 1)
    if requests.time is None:
        return rates
    days = max(np.ceil(np.ptp(requests.time) / DAY), 1)
    return np.asarray(rates * known.sum() / len(total) / days)


def _zipf(counts: Floats) -> float:
    """Return the exponent of the Zipf law under which these counts, by rank, are likeliest."""
    counts = np.sort(counts[counts > 0])[::-1]
    log_rank = np.log(np.arange(1.0, len(counts) + 1))
    observed, low, high = np.average(log_rank, weights=counts), 0.0, 8.0
    for _ in range(30):
        middle = (low + high) / 2
        steeper = np.average(log_rank, weights=np.exp(-middle * log_rank)) > observed
        low, high = (middle, high) if steeper else (low, middle)
    return low

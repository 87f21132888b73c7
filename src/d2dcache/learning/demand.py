"""Demand for the period ahead, learnt from a log of requests.

Everyone's requests tell what will be popular. The requests of the devices that are planned for
also tell how often each of them asks, and whether they ask again for what they have had.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from d2dcache.learning.clients import capped, is_by
from d2dcache.learning.coverage import covered, times_of_day
from d2dcache.learning.habits import (
    Habit,
    HabitSample,
    appeal,
    crowd_weights,
    familiarity,
    fit_habit,
    personal,
)
from d2dcache.learning.popularity import Popularity, Trend, counted, fit_trend
from d2dcache.learning.samples import TrainingSample
from d2dcache.mobility.window import WeightedWindow, Window
from d2dcache.model.demand import Demand
from d2dcache.model.logs import Requests
from d2dcache.support.arrays import Floats, Sparse, from_entries, positions, row_of, sums
from d2dcache.support.units import DAY

_HELD_OUT = 0.2  # Of each user's requests, in a log without times.
_HABIT_MEMORIES = (np.inf, 8.0, 1.0, 1 / 8)  # Half-lives, in periods.
_LEAST_PERIODS = 1.5
_LEAST_REPEATS = 0.05  # Of all requests. Fewer change too little to be worth a second fit.


class LearntDemand(NamedTuple):
    """What a log tells.

    Attributes:
        habit: Beside the popularity that all requests show, repeats included.
        new: The share of requests to expect for files that are not in the catalog.
        files_age: Whether recent requests say more than old ones.
        period: The seconds ahead that it was tuned for, which are fewer if the log is short.
        retention: The share of their requests that popular files keep from one period to the next.
    """

    demand: Demand
    habit: Habit
    new: float
    files_age: bool
    period: float
    retention: float

    def lifetime(self, horizon: float) -> float:
        """Return the seconds of demand like the next period's that a plan meets in a horizon."""
        if self.retention == 1 or horizon <= self.period:
            return horizon
        periods = (1 - self.retention ** (horizon / self.period)) / (1 - self.retention)
        return float(periods * self.period)


class _Logs(NamedTuple):
    """Our devices' requests; everyone's, as they count toward popularity; and ours among those."""

    ours: Requests
    crowd: Requests
    ours_in_crowd: Requests


class _Model(NamedTuple):
    """What is fitted to some `_Logs`, as of `now`. The other fields are as in `LearntDemand`."""

    popularity: Popularity
    habit: Habit
    now: float
    period: float
    files_age: bool = False
    retention: float = 1.0


def learn_demand(
    log: Requests,
    devices: Sequence[str],
    files: Sequence[str],
    now: float = np.inf,
    period: float = DAY,
) -> LearntDemand:
    """Return the demand of these devices for these files, which include all that are requested.

    Args:
        now: When the period ahead begins, if that is known.
    """
    crowd, ours = capped(log), _made_by(log, devices)
    logs = _Logs(ours, crowd, ours if crowd is log else _made_by(crowd, devices))
    seen = _fit(logs, now, period)
    discounted = _with_repeats_discounted(logs, seen.habit, devices)
    model = seen if discounted is None else _fit(discounted, now, period)
    demand = _demand_of(model, discounted or logs, devices, files)
    new = seen.popularity.new if demand.unseen else 0.0
    return LearntDemand(demand, seen.habit, new, seen.files_age, seen.period, seen.retention)


def _fit(logs: _Logs, now: float, period: float) -> _Model:
    crowd = logs.crowd
    if crowd.time is None or crowd.time[0] == crowd.time[-1]:
        now = 0.0 if crowd.time is None else float(crowd.time[0])
        habit = fit_habit(_split_by_user(logs, now), [np.inf])
        return _Model(counted(crowd), habit, now, period)
    now = present(crowd, now, period)
    period = tuning_period(crowd, now, period)
    trend = fit_trend(crowd, now, period)
    splits = [_split_in_time(logs, trend, sample) for sample in trend.samples]
    habit = fit_habit(splits, [memory * period for memory in _HABIT_MEMORIES])
    return _Model(trend.ahead, habit, now, period, trend.files_age, trend.retention)


def _with_repeats_discounted(logs: _Logs, habit: Habit, devices: Sequence[str]) -> _Logs | None:
    """Return the logs with our devices' repeats weighted down, or None if those are few.

    A user's repeats are in their own tastes, and must not count as everyone's too. An outsider's
    label may stand for many people, so its repeats stay.
    """
    crowd = logs.crowd
    if crowd.time is None or habit.strength == np.inf:
        return None
    weight = crowd.weight * np.where(is_by(crowd, devices), crowd_weights(crowd, habit), 1.0)
    if weight.sum() > (1 - _LEAST_REPEATS) * crowd.weight.sum():
        return None
    crowd = replace(crowd, count=weight)
    return _Logs(logs.ours, crowd, _made_by(crowd, devices))


def _demand_of(model: _Model, logs: _Logs, devices: Sequence[str], files: Sequence[str]) -> Demand:
    familiar = familiarity(logs.ours_in_crowd, logs.crowd, model.files_age)
    popularity = appeal(model.popularity, familiar, model.habit.factor)
    row, column = positions(logs.ours.devices, devices), positions(logs.crowd.files, files)

    def renumbered(matrix: Sparse) -> Sparse | None:
        cells = row[row_of(matrix)], column[matrix.indices]
        shape = len(devices), len(files)
        return from_entries(*cells, matrix.data, shape) if matrix.data.any() else None

    tastes, sated = map(renumbered, personal(logs.ours, model.now, model.habit, popularity))
    shares, unseen = _over_catalog(popularity, sums(column, popularity.shares, len(files)))
    return Demand(shares, tastes, unseen, sated)


def present(log: Requests, now: float, period: float = DAY) -> float:
    """Return `now`, unless a timed log ended over a period earlier: then the moment of its end."""
    assert log.time is not None
    last = float(log.time[-1])
    return now if last < now <= last + period else end_of(log)


def end_of(log: Requests) -> float:
    """Return a moment just after a timed log's last request."""
    assert log.time is not None
    return float(np.nextafter(log.time[-1] + 1e-3, np.inf))


def tuning_period(log: Requests, now: float, period: float) -> float:
    """Return the period, or a third of a log that is too short to show one follow another."""
    assert log.time is not None
    span = now - float(log.time[0])
    return period if span >= _LEAST_PERIODS * period else span / 3


def request_rates(
    log: Requests, devices: Sequence[str], recorded: Window | None = None
) -> Floats | None:
    """Return each device's requests a day, or None if the log names none of them.

    Those that it does not name get 0. If it has no times, the mean of the others is 1.

    Args:
        recorded: The time that was `covered`, if this log is only part of what was recorded.
    """
    row = positions(log.devices or [""], devices)[log.device]
    ours, row = log.select(row >= 0), row[row >= 0]
    if not len(ours):
        return None
    totals = _shrunk(sums(row, ours.weight, len(devices)))
    if log.time is None:
        return np.asarray(totals / totals[totals > 0].mean())
    recorded = recorded or covered(log)
    days = WeightedWindow(recorded, times_of_day(ours, recorded)).weight
    return totals / max(days, 1.0)  # A shorter log is taken for a whole day's requests.


def zipf_exponent(counts: Floats) -> float:
    """Return the exponent of the Zipf law under which these counts, by rank, are likeliest."""
    counts = np.sort(counts[counts > 0])[::-1]
    log_rank = np.log(np.arange(1.0, len(counts) + 1))
    observed, low, high = np.average(log_rank, weights=counts), 0.0, 8.0
    for _ in range(30):
        middle = (low + high) / 2
        steeper = np.average(log_rank, weights=np.exp(-middle * log_rank)) > observed
        low, high = (middle, high) if steeper else (low, middle)
    return low


def _made_by(log: Requests, devices: Sequence[str]) -> Requests:
    return log.select(is_by(log, devices)).compact_devices()


def _split_in_time(logs: _Logs, trend: Trend, sample: TrainingSample) -> HabitSample:
    earlier = _Logs._make(log.during(-np.inf, sample.start) for log in logs)
    later = logs.ours.during(sample.start, sample.end)
    familiar = familiarity(earlier.ours_in_crowd, earlier.crowd, trend.files_age)
    return HabitSample(earlier.ours, later, trend.popularity_in(sample), familiar, sample.start)


def _split_by_user(logs: _Logs, now: float) -> list[HabitSample]:
    """Without times, each user's last requests stand for the future."""
    earlier = _Logs._make(log.select(~log.latest(_HELD_OUT)) for log in logs)
    later = logs.ours.select(logs.ours.latest(_HELD_OUT))
    familiar = familiarity(earlier.ours_in_crowd, earlier.crowd, files_age=False)
    return [HabitSample(earlier.ours, later, counted(earlier.crowd), familiar, now)]


def _over_catalog(popularity: Popularity, shares: Floats) -> tuple[Floats, float]:
    """Give the share of new files to those of the catalog that nobody has asked for, if any."""
    never = shares == 0
    if not never.any():
        return shares, popularity.new
    return np.where(never, popularity.new / never.sum(), (1 - popularity.new) * shares), 0.0


def _shrunk(totals: Floats) -> Floats:
    """Draw the counts above 0 toward their mean, as far as Poisson noise explains their spread."""
    logged = totals > 0
    if logged.sum() < 2 or not totals[logged].var():
        return totals
    mean = totals[logged].mean()
    trust = max(1 - mean / totals[logged].var(), 0.0)
    return np.where(logged, mean + trust * (totals - mean), 0.0)

"""Folds: part of a history is held out, to evaluate a plan that is made from the rest.

With a timed log, what is held out are its last days, each planned for from all that came before it.
If the contacts cover too few of those days, the demand is still held out by day, and the contacts
in halves. With no such log, only contacts are held out, and the demand is taken as known.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from d2dcache.evaluation.evaluator import Evaluator
from d2dcache.learning.coverage import covered, times_of_day
from d2dcache.learning.demand import present, tuning_period
from d2dcache.mobility.trace import without
from d2dcache.mobility.window import WeightedWindow, Window, weighted
from d2dcache.model.logs import Requests
from d2dcache.scenario.history import History
from d2dcache.scenario.markets import at_hours, ours_or_nameless
from d2dcache.scenario.training import TrainingData
from d2dcache.scenario.windows import (
    MOST_FOLDS,
    ContactSplit,
    cross_splits,
    forward_splits,
    full_days,
    past_periods,
)
from d2dcache.support.units import DAY, format_duration

_ENOUGH_DAYS = 3
# Up to a week is held out, so that weekends count no more than they should. Days before the last
# MOST_FOLDS need more than a day of past: plans from less do worse than the real one will.
_WEEK, _LEAST_PAST = 7, 1.5
_LEAST_RECORDED = 0.5  # Of a period's requests. With less, it says little of a whole one.


class Fold(NamedTuple):
    """Training data, and the evaluator of what they leave out.

    Attributes:
        period: The time of its requests. Folds that differ only in their contacts share it.
    """

    training: TrainingData
    evaluator: Evaluator
    period: Window


class Folds(NamedTuple):
    """All folds of a history, and notes on what they cannot show.

    Attributes:
        by_day: Whether contacts are held out by whole days.
    """

    each: list[Fold]
    by_day: bool
    notes: tuple[str, ...]

    @property
    def are_real(self) -> bool:
        """Whether they are evaluated on real requests."""
        return bool(self.each) and self.each[0].evaluator.log is not None

    @property
    def recent(self) -> int:
        """The place of the first fold of the last MOST_FOLDS periods."""
        starts = sorted({fold.period.start for fold in self.each})[-MOST_FOLDS:]
        return len([fold for fold in self.each if fold.period.start not in starts])


class _Record:
    """The requests of a timed log that folds are evaluated on, and the time that it covers.

    Attributes:
        now: When the period ahead begins.
    """

    def __init__(self, history: History, log: Requests) -> None:
        self.log = log
        self.now = present(log, history.scenario.now if history.hours else np.inf)
        self.ours = at_hours(ours_or_nameless(log, history.scenario.ids), history.hours)
        recorded = covered(log, self.now)
        self._recorded = WeightedWindow(recorded, times_of_day(self.ours, recorded))

    def days_in(self, period: Window) -> float:
        """Return how many days' worth of requests the log covers in a period."""
        part = self._recorded.cut(period.spans)
        return part.weight if part else 0.0

    def covers(self, period: Window) -> bool:
        """Return whether the log has requests in a period, and covers enough of it."""
        in_full = WeightedWindow(period, self._recorded.times_of_day).weight
        has_requests = len(self.ours.during(period.start, period.end)) > 0
        return has_requests and self.days_in(period) > _LEAST_RECORDED * in_full

    def allows(self, period: Window, later: int) -> bool:
        """Return whether a period may be held out, beside so many later ones."""
        past = self.days_in(Window([(self._recorded.start - DAY, period.start)]))
        return later < MOST_FOLDS or (later < _WEEK and past >= _LEAST_PAST)


def folds_of(history: History) -> Folds:
    """Return the folds that a history has room for. With rates and no timed log, there is none."""
    scenario, training, log = history.scenario, history.training, history.log
    window = training.window and weighted(training.window, training.times_of_day)
    by_day = window is not None and len(full_days(scenario, window)) > 1
    splits, notes = ([], ()) if window is None else cross_splits(scenario, window)
    if log is not None and scenario.log_kind.is_timed:
        record = _Record(history, log)
        folds = _on_real_days(history, record)
        if len(folds) >= _ENOUGH_DAYS:
            return Folds(folds, by_day, ())
        earlier, more_notes = _on_the_logs_days(history, record, splits[-2:], folds)
        if earlier or folds:
            return Folds(earlier + folds, by_day, (*notes, *more_notes))
        notes += ("The log is too short to hold any of it out, so its demand is taken on trust.",)
    folds = [
        Fold(_seen(training, split), _evaluator_of(training, split), split.unseen)
        for split in splits
    ]
    return Folds(folds, by_day, notes)


def _seen(training: TrainingData, split: ContactSplit | None) -> TrainingData:
    """Return the training data less the contacts that a split holds out."""
    if split is None or training.trace is None:
        return training
    return replace(training, window=split.seen, trace=without(training.trace, *split.hidden))


def _evaluator_of(training: TrainingData, split: ContactSplit | None) -> Evaluator:
    if split is None:
        return Evaluator(None, None, training.rates)
    return Evaluator(training.trace, split.unseen)


def _on_real_days(history: History, record: _Record) -> list[Fold]:
    """Return the last days that have both contacts and requests, each after its own past."""
    scenario, window, times = history.scenario, history.training.window, record.log.time
    assert times is not None
    if window is None or not scenario.log_kind.is_on_clock:
        return []
    if times[-1] > window.end + DAY:  # The log's last days come long after the contacts.
        return []
    folds: list[Fold] = []
    for split in reversed(forward_splits(scenario, window)):
        day = split.unseen
        has_past = times[0] < day.start - day.length / 2
        if not has_past or not record.allows(day, len(folds)):
            break
        evaluator = _evaluator_of(history.training, split).following(record.ours)
        if evaluator.log is not None and record.covers(day):
            days = evaluator.days and record.days_in(day)
            earlier = _seen(history.before(day.start).training, split)
            folds.insert(0, Fold(earlier, replace(evaluator, days=days), day))
    return folds


def _on_the_logs_days(
    history: History, record: _Record, splits: list[ContactSplit], later: list[Fold]
) -> tuple[list[Fold], tuple[str, ...]]:
    """Return the log's last days before the `later` folds, each with every split of contacts."""
    training, ours = history.training, record.ours
    length = tuning_period(record.log, record.now, DAY)
    if not len(ours):
        return [], ()
    periods: list[Window] = []
    end = later[0].period.start if later else record.now
    for period in reversed(past_periods(ours, end, length)):
        if not record.allows(period, len(later) + len(periods)):
            break
        if record.covers(period):
            periods.insert(0, period)
    folds = []
    for period in periods:
        earlier = history.before(period.start, length).training
        made = ours.during(period.start, period.end)
        days = record.days_in(period) if length == DAY else None
        for split in splits if training.window else [None]:
            evaluator = _evaluator_of(training, split).on(made, days)
            folds.append(Fold(_seen(earlier, split), evaluator, period))
    notes = []
    if folds and length < DAY:
        notes.append(
            f"The log is too short to hold out a day, so the forecast looks only "
            f"{format_duration(length)} ahead. If files age, a day will save less."
        )
    if folds and training.window is not None:
        notes.append(
            "The trace covers too few of the log's days. So the forecast replays one day's "
            "requests on another day's contacts."
        )
    return folds, tuple(notes)

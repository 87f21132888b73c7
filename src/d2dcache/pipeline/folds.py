"""Folds: part of a history is held out, to evaluate a plan that is made from the rest.

With a timed log, what is held out are its last days, each planned for from all that came before it.
If the contacts cover too few of those days, the demand is still held out by day, and the contacts
in halves. With no such log, only contacts are held out, and the demand is taken as known.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from d2dcache.learning.demand import present, tuning_period
from d2dcache.mobility.window import Window
from d2dcache.model.logs import Requests
from d2dcache.pipeline.evaluate import Evaluator, ours_or_nameless
from d2dcache.scenario.history import History
from d2dcache.scenario.markets import at_hours
from d2dcache.scenario.training import TrainingData
from d2dcache.scenario.windows import (
    MOST_FOLDS,
    ContactSplit,
    cross_splits,
    forward_splits,
    full_days,
    last_periods,
)
from d2dcache.support.units import DAY, format_duration

_ENOUGH_DAYS = 3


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


def folds_of(history: History) -> Folds:
    """Return the folds that a history has room for. With rates and no timed log, there is none."""
    scenario, training, log = history.scenario, history.training, history.scenario.requests
    by_day = training.window is not None and len(full_days(scenario, training.window)) > 1
    splits, notes = ([], ()) if training.window is None else cross_splits(scenario, training.window)
    if log is not None and scenario.log_kind.is_timed:
        folds = _on_real_days(history, log)
        if len(folds) >= _ENOUGH_DAYS:
            return Folds(folds, by_day, ())
        earlier, more_notes = _on_the_logs_days(history, log, splits[-2:], folds)
        if earlier or folds:
            return Folds(earlier + folds, by_day, (*notes, *more_notes))
        notes += ("The log is too short to hold any of it out, so its demand is taken on trust.",)
    folds = [
        Fold(_seen(training, split), _evaluator_of(training, split), split.unseen)
        for split in splits
    ]
    return Folds(folds, by_day, notes)


def _seen(training: TrainingData, split: ContactSplit | None) -> TrainingData:
    return training if split is None else training.holding_out(split.seen, *split.hidden)


def _evaluator_of(training: TrainingData, split: ContactSplit | None) -> Evaluator:
    if split is None:
        return Evaluator(None, None, training.rates)
    return Evaluator(training.trace, split.unseen)


def _on_real_days(history: History, log: Requests) -> list[Fold]:
    """Return the last days that have both contacts and requests, each after its own past."""
    assert log.time is not None
    scenario, window = history.scenario, history.training.window
    if window is None or not scenario.log_kind.is_on_clock:
        return []
    if log.time[-1] > window.end + DAY:  # The log's last days come long after the contacts.
        return []
    folds = []
    for split in forward_splits(scenario, window):
        day = split.unseen
        evaluator = Evaluator.of(scenario, day)
        if evaluator.log is not None and log.time[0] < day.start - day.length / 2:
            days = evaluator.days and day.length / window.busiest_day
            earlier = _seen(history.training_before(day.start), split)
            folds.append(Fold(earlier, replace(evaluator, days=days), day))
    return folds


def _on_the_logs_days(
    history: History, log: Requests, splits: list[ContactSplit], later: list[Fold]
) -> tuple[list[Fold], tuple[str, ...]]:
    """Return the log's last days before the `later` folds, each with every split of contacts."""
    training = history.training
    now = present(log, history.scenario.now if history.hours else np.inf)
    length = tuning_period(log, now, DAY)
    ours = at_hours(ours_or_nameless(log, history.scenario.ids), history.hours)
    if not len(ours):
        return [], ()
    periods = last_periods(ours, later[0].period.start if later else now, length)
    folds = []
    for period in periods[len(later) - MOST_FOLDS :]:
        earlier = history.training_before(period.start, length)
        made, days = ours.during(period.start, period.end), 1.0 if length == DAY else None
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
            "The contacts cover too few of the log's days, so held-out requests were served by "
            "held-out contacts of another day."
        )
    return folds, tuple(notes)

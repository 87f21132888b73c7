"""Rehearsals within a past: part of it is held out, to judge a plan made from the rest.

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
from d2dcache.scenario.markets import at_hours
from d2dcache.scenario.training import TrainingData
from d2dcache.scenario.windows import (
    ContactSplit,
    cross_folds,
    forward_folds,
    full_days,
    last_periods,
)
from d2dcache.support.units import DAY, format_duration

_ENOUGH_DAYS, _MOST_DAYS = 3, 4


class Fold(NamedTuple):
    """A past to plan from, and the judge of what it leaves out.

    Attributes:
        period: The time of its requests. Folds that differ only in their contacts share it.
    """

    training: TrainingData
    evaluator: Evaluator
    period: Window


class Folds(NamedTuple):
    """All trials of a past, and notes on what they cannot show.

    Attributes:
        by_day: Whether contacts are held out by whole days.
    """

    trials: list[Fold]
    by_day: bool
    notes: tuple[str, ...]

    @property
    def are_real(self) -> bool:
        """Whether they are judged on real requests."""
        return bool(self.trials) and self.trials[0].evaluator.log is not None


def folds_of(training: TrainingData) -> Folds:
    """Return the trials that a past has room for. With rates and no timed log, there is none."""
    scenario, log = training.scenario, training.scenario.requests
    by_day = training.window is not None and len(full_days(scenario, training.window)) > 1
    folds, notes = ([], ()) if training.window is None else cross_folds(scenario, training.window)
    if log is not None and log.time is not None:
        trials = _on_real_days(training, log)
        if len(trials) >= _ENOUGH_DAYS:
            return Folds(trials, by_day, ())
        earlier, more_notes = _on_the_logs_days(training, log, folds[-2:], trials)
        if earlier or trials:
            return Folds(earlier + trials, by_day, (*notes, *more_notes))
        notes += ("The log is too short to hold any of it out, so its demand is taken on trust.",)
    trials = [
        Fold(training.holding_out(fold.seen, *fold.hidden), _judge_of(training, fold), fold.unseen)
        for fold in folds
    ]
    return Folds(trials, by_day, notes)


def _judge_of(training: TrainingData, fold: ContactSplit | None) -> Evaluator:
    if fold is None:
        return Evaluator(None, None, training.rates)
    return Evaluator(training.scenario.replayable, fold.unseen)


def _on_real_days(training: TrainingData, log: Requests) -> list[Fold]:
    """Return the last days that have both contacts and requests, each after its own past."""
    assert log.time is not None
    if training.window is None or not training.scenario.shares_clock(log):
        return []
    if (
        log.time[-1] > training.window.end + DAY
    ):  # The log's last days come long after the contacts.
        return []
    trials = []
    for seen, day, hidden in forward_folds(training.scenario, training.window):
        evaluator = Evaluator.of(training.scenario, day)
        if evaluator.log is not None and log.time[0] < day.start - day.length / 2:
            days = evaluator.days and day.length / training.window.busiest_day
            earlier = training.with_demand_before(day.start).holding_out(seen, *hidden)
            trials.append(Fold(earlier, replace(evaluator, days=days), day))
    return trials


def _on_the_logs_days(
    training: TrainingData, log: Requests, folds: list[ContactSplit], later: list[Fold]
) -> tuple[list[Fold], tuple[str, ...]]:
    """Return the log's last days before the `later` trials, each with every fold of contacts."""
    now = present(log, training.scenario.now if training.hours else np.inf)
    length = tuning_period(log, now, DAY)
    ours = at_hours(ours_or_nameless(log, training.scenario.ids), training.hours)
    if not len(ours):
        return [], ()
    periods = last_periods(ours, later[0].period.start if later else now, length)
    trials = []
    for period in periods[len(later) - _MOST_DAYS :]:
        earlier = training.with_demand_before(period.start, length)
        made, days = ours.during(period.start, period.end), 1.0 if length == DAY else None
        for fold in folds if training.window else [None]:
            seen = earlier if fold is None else earlier.holding_out(fold.seen, *fold.hidden)
            trials.append(Fold(seen, _judge_of(training, fold).on(made, days), period))
    notes = []
    if trials and length < DAY:
        notes.append(
            f"The log is too short to hold out a day, so the forecast looks only "
            f"{format_duration(length)} ahead. If files age, a day will save less."
        )
    if trials and training.window is not None:
        notes.append(
            "The contacts cover too few of the log's days, so held-out requests were served by "
            "held-out contacts of another day."
        )
    return trials, tuple(notes)

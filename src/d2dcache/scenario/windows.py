"""Every choice of windows: what a study learns from, and what it is judged on."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from d2dcache.learning.demand import end_of
from d2dcache.mobility.clock import Clock
from d2dcache.mobility.estimators.measured import answered
from d2dcache.mobility.spans import whole, window_on
from d2dcache.mobility.trace import Trace
from d2dcache.mobility.window import Window
from d2dcache.model.logs import Requests
from d2dcache.scenario.scenario import Scenario
from d2dcache.support.errors import InputError
from d2dcache.support.notes import Detail
from d2dcache.support.units import DAY

MOST_FOLDS = 4
MEMORY = 7  # A plan that is one of many is made from so many periods.
_BACKTEST_DAYS = 5


class TrainTest(NamedTuple):
    """The windows to train and test on, which are None without a trace, and notes on them."""

    train: Window | None
    test: Window | None
    notes: tuple[str, ...] = ()


class ContactSplit(NamedTuple):
    """Request times to plan from and to replay on, within a training window.

    Attributes:
        hidden: The stretch of contacts that the plan must not know.
    """

    seen: Window
    unseen: Window
    hidden: tuple[float, float]


def training_window(scenario: Scenario) -> Window | None:
    """Return `train`; or else all that precedes `test`; or else the whole trace."""
    settings = scenario.settings
    if scenario.contacts is None:
        return None
    if settings.train is None and settings.test is not None:
        return held_out(scenario).train
    return window_on(scenario.contacts, settings.train, scenario.clock, settings.daily)


def moment_of_decision(scenario: Scenario, train: Window) -> float:
    """Return the end of training or, if no window was given, of all data on the trace's clock."""
    settings, log = scenario.settings, scenario.requests
    if settings.train is not None or settings.test is not None or not log:
        return train.end
    return max(train.end, end_of(log)) if scenario.log_kind.is_on_clock else train.end


def held_out(scenario: Scenario) -> TrainTest:
    """Return the windows as given, with a choice for any that is not."""
    trace, clock, settings = scenario.contacts, scenario.clock, scenario.settings
    if trace is None:
        return TrainTest(None, None)
    everything = clock.daily(whole(trace), settings.daily)
    notes: list[str] = []
    train = window_on(trace, settings.train, clock, settings.daily) if settings.train else None
    test = window_on(trace, settings.test, clock, settings.daily) if settings.test else None
    if test is None:
        test, note = (
            _last_part(scenario, everything) if train is None else _after(train, trace, everything)
        )
        notes.append(Detail(note))
    if train is None and test is not None:
        train = everything.cut([(-np.inf, test.start)])
    if not train or not test or len(with_contacts(trace, [train, test])) < 2:
        raise InputError(
            f"The trace, which spans {everything.start:.15g}..{everything.end:.15g}, leaves no "
            "contacts for one of the two windows. Give both --train and --test."
        )
    if train.cut(test.spans):
        notes.append("The windows overlap, so the replay flatters every plan.")
    elif test.start < train.end and scenario.log_kind.is_on_clock:
        notes.append("The test window is not after training, so its requests were learnt from.")
    return TrainTest(train, test, tuple(notes))


def _last_part(scenario: Scenario, everything: Window) -> tuple[Window | None, str]:
    assert scenario.contacts is not None
    daily = scenario.settings.daily
    days = with_contacts(scenario.contacts, scenario.clock.whole_days(everything, daily))
    note = "No windows were given, so the last {} of the trace was held out."
    if len(days) > 1 and (daily or everything.length >= 2 * DAY):
        return days[-1], note.format("day")
    return everything.split(3)[-1], note.format("third")


def _after(train: Window, trace: Trace, everything: Window) -> tuple[Window | None, str]:
    next_day = train.shifted(DAY)
    if next_day.start >= train.end and with_contacts(trace, [next_day]):
        return next_day, "No --test was given, so the same hours a day later were used."
    return everything.cut([(train.end, np.inf)]), "No --test was given, so all later time was used."


def with_contacts(trace: Trace, windows: list[Window]) -> list[Window]:
    """Return the windows that have contacts."""
    starts, ends = np.sort(trace.start), np.sort(trace.end)

    def has_contacts(window: Window) -> bool:
        begun_by_close = np.searchsorted(starts, window.edges[1::2])
        over_by_opening = np.searchsorted(ends, window.edges[::2])
        return bool((begun_by_close > over_by_opening).any())

    return list(filter(has_contacts, windows))


def joined(windows: Iterable[Window]) -> Window:
    """Return the union of some windows."""
    return Window(span for window in windows for span in window.spans)


def _longest_deadline(scenario: Scenario) -> float:
    catalog, log = scenario.catalog, scenario.requests
    stated = [catalog.deadlines if catalog else None, log.deadline if log else None]
    longest = [np.fmax.reduce(each, initial=0.0) for each in stated if each is not None]
    return float(max([scenario.settings.deadline, *longest]))


def full_days(scenario: Scenario, window: Window) -> list[Window]:
    """Return a training window's days, less stubs, and less what is not decided by its end."""
    decided = answered(window, _longest_deadline(scenario))
    days = scenario.clock.whole_days(window, scenario.settings.daily)
    longest = max(day.length for day in days)
    parts = [decided.cut(day.spans) for day in days if day.length > 0.75 * longest]
    return [part for part in parts if part is not None]


def cross_splits(scenario: Scenario, window: Window) -> tuple[list[ContactSplit], tuple[str, ...]]:
    """Return a split for each of the last days, or for each half of a shorter window, and notes.

    A request looks one deadline ahead, so a deadline parts each split's two windows. If the window
    has no room for that, they share some contacts, and a note says so.
    """
    deadline, days = _longest_deadline(scenario), full_days(scenario, window)
    decided = answered(window, deadline)
    parts = days[-MOST_FOLDS:] if len(days) > 1 else decided.split(2)

    def split(unseen: Window, margin: float) -> ContactSplit | None:
        if unseen.end >= decided.end:  # Estimators stop at their window's end by themselves.
            seen = window.cut([(window.start, unseen.start)])
            return ContactSplit(seen, unseen, (unseen.start, np.inf)) if seen else None
        hidden = unseen.start, unseen.end + margin
        seen = window.cut([(window.start, unseen.start - margin), (hidden[1], window.end)])
        return (
            ContactSplit(seen, unseen, hidden)
            if seen and seen.weight >= unseen.weight / 4
            else None
        )

    apart = list(filter(None, (split(part, deadline) for part in parts)))
    if len(apart) >= min(2, len(parts)):
        return apart, ()
    note = (
        "The training window is too short to keep held-out time a whole deadline away from the "
        "rest, so the forecast is optimistic."
    )
    closer = (split(part, part.length / 2) for part in parts)
    return list(filter(None, closer)), (note,)


def forward_splits(scenario: Scenario, window: Window) -> list[ContactSplit]:
    """Return a split for each day that has a full day before it, to plan from."""
    days = full_days(scenario, window)[1:]
    befores = [window.cut([(window.start, day.start)]) for day in days]
    return [
        ContactSplit(seen, day, (day.start, np.inf))
        for seen, day in zip(befores, days, strict=True)
        if seen is not None
    ]


def past_periods(log: Requests, end: float, period: float) -> list[Window]:
    """Return the log's periods before `end` that have requests, and a past to learn from."""
    assert log.time is not None
    periods_ago = np.unique(np.ceil((end - log.time[log.time < end]) / period))
    starts = end - period * periods_ago[::-1]
    starts = starts[starts - log.time[0] >= 0.4 * period]
    return [Window([(start, start + period)]) for start in starts.tolist()]


def backtests(scenario: Scenario, split: TrainTest) -> list[tuple[Window, Window]]:
    """Return the last days of a comparison, each after the days before it, if there are several."""
    trace = scenario.contacts
    if trace is None or split.train is None or split.test is None:
        return []
    both = joined([split.train, split.test])
    days = with_contacts(trace, scenario.clock.whole_days(both, scenario.settings.daily))
    half_a_day = max(day.length for day in days) / 2
    found = [
        (joined(days[:k][-MEMORY:]), days[k])
        for k in range(1, len(days))
        if sum(day.length for day in days[:k]) > half_a_day
    ]
    return found[-_BACKTEST_DAYS:] if len(found) > 1 else []


def trained_on(provenance: Mapping[str, Any]) -> Window | None:
    """Return the training window that a result's provenance records, if any."""
    text = provenance.get("train")
    return Clock().window(text, (0, 0)) if isinstance(text, str) else None


def overlaps_training(provenance: Mapping[str, Any], window: Window) -> bool:
    """Return whether an earlier plan has seen any of this window."""
    seen = trained_on(provenance)
    return seen is not None and seen.cut(window.spans) is not None


def midnight_before(clock: Clock, time: float) -> float:
    """Return the start of the day that a time lies in."""
    return clock.seconds(clock.moment(time).replace(hour=0, minute=0, second=0, microsecond=0))

"""The periods of a study that walks through a trace, and the time that each stands for."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from d2dcache.learning.clients import is_by
from d2dcache.learning.coverage import without_strays
from d2dcache.mobility.spans import whole, window_on
from d2dcache.mobility.window import Window
from d2dcache.scenario.scenario import Scenario
from d2dcache.scenario.windows import MEMORY, joined, with_contacts
from d2dcache.support.arrays import Floats
from d2dcache.support.errors import InputError
from d2dcache.support.notes import Detail
from d2dcache.support.text import plural
from d2dcache.support.units import DAY

_MOST_PERIODS = 1000
_NEARLY_WHOLE = 0.9  # A trace's last contact marks the end of its last day only roughly.
_STUB = 0.02  # Of a period's demand. Less is not worth the storage that a period buys.


class StretchOfTime(NamedTuple):
    """A period's place in time.

    Attributes:
        demand_days: How many days' demand it has. The `daily` hours have a whole day's.
        storage_days: How many days it is paid as: files stay until the next period opens.
    """

    window: Window
    demand_days: float
    storage_days: float


class Turn(NamedTuple):
    """A period that is judged.

    Attributes:
        memory: The window that it is planned from: the last periods before it that had contacts.
        seconds_left: Of demand, from its opening to the end of the run.
        is_idle: Whether it has no contact and no real request. Its opening must not depend on this.
    """

    stretch: StretchOfTime
    memory: Window
    seconds_left: float
    is_idle: bool


class Schedule(NamedTuple):
    """The periods that are only learnt from, and then the rest.

    Attributes:
        length: Of a whole period, in seconds.
        shortfall: The share of a whole one that the last period lacks, as the data end within it.
    """

    history: list[StretchOfTime]
    judged: list[Turn]
    length: float
    notes: tuple[str, ...]
    shortfall: float = 0.0


class _Calendar:
    """How a scenario's time is cut into periods: of so many seconds, or calendar days for None.

    Attributes:
        asked: The times of the real requests that can be followed through the contacts.
    """

    def __init__(self, scenario: Scenario, length: float | None) -> None:
        assert scenario.contacts is not None
        self.scenario, self.trace, self.length = scenario, scenario.contacts, length
        self.asked = _times_of_real_requests(scenario)

    def window(self, text: str | None) -> Window:
        """Return a window as typed, or the whole trace for None, within the daily hours."""
        return window_on(self.trace, text, self.scenario.clock, self.scenario.settings.daily)

    def periods(self, window: Window | None) -> list[Window]:
        """Return the periods of a window that lies within the daily hours."""
        if window is None:
            return []
        if self.length is None:
            return self.days(window)
        return _steps(window, self.length)

    def days(self, window: Window) -> list[Window]:
        """Return each day's part of a window, within the daily hours."""
        return self.scenario.clock.days(window, self.scenario.settings.daily or "0-24")

    def in_hours(self, start: float, end: float) -> Window:
        """Return the time from `start` to `end` that lies within the daily hours."""
        return self.scenario.clock.daily(Window([(start, end)]), self.scenario.settings.daily)

    def stretches(self, periods: Sequence[Window]) -> list[StretchOfTime]:
        """Return those of periods that follow each other. The last keeps its files overnight."""
        ends = [*(period.start for period in periods[1:]), self._resumption(periods[-1].end)]
        return [
            StretchOfTime(period, self.demand_days(period), self._storage_days(period, end))
            for period, end in zip(periods, ends, strict=True)
        ]

    def demand_days(self, period: Window) -> float:
        """Return how many days' demand a period has."""
        one_day = self.in_hours(period.start, period.start + DAY)
        days = period.length / one_day.length
        return 1.0 if self.length is None and days >= _NEARLY_WHOLE else days

    def seconds_left(self, periods: Sequence[Window]) -> list[float]:
        """Return the seconds of demand from each period on. Part of a calendar day counts whole."""
        days = [1.0 if self.length is None else self.demand_days(period) for period in periods]
        return list(map(float, DAY * np.cumsum(days[::-1])[::-1]))

    def end_of_day(self, time: float) -> float:
        """Return the close of the daily hours that run up to a time, or else of the next ones."""
        days = self.days(Window([(time - DAY, time + 2 * DAY)]))
        return next(day.end for day in days if day.end >= time)

    def end_if_whole(self, period: Window) -> float:
        """Return when a period would end, were it not cut short."""
        return period.start + self.length if self.length else self.end_of_day(period.end)

    def _storage_days(self, period: Window, end: float) -> float:
        has_gap = self.in_hours(period.start, end) != period
        if self.length is None and not has_gap:
            return self.demand_days(period)  # A day is paid as one, also when the clocks change.
        return (end - period.start) / DAY

    def _resumption(self, time: float) -> float:
        """Return the first moment from a time on that lies within the daily hours."""
        return self.in_hours(time, time + 2 * DAY).start


def schedule(scenario: Scenario, length: float | None) -> Schedule:
    """Return periods of so many seconds, or calendar days for None.

    Raises:
        InputError: There are too many, or fewer than two have contacts.
    """
    calendar = _Calendar(scenario, length)
    test = _test_window(calendar)
    history = _history(calendar, test)
    foreseen = calendar.periods(test.cut([(history[-1].end, np.inf)])) if history else []
    if not with_contacts(calendar.trace, foreseen):
        remedy = "Give a shorter --period, such as 2h."
        if scenario.settings.mobility is not None:
            remedy = "Give more days: a made-up office or school is empty at weekends."
        raise InputError(f"roll needs contacts in at least two periods. {remedy}")

    notes: list[str] = []
    if _ends_with_the_trace(scenario):
        foreseen[-1] = _with_late_requests(calendar, foreseen[-1])
        if len(foreseen) > 1 and _share_of_whole(calendar, foreseen[-1]) < _STUB:
            foreseen.pop()  # The data merely run over into it.
        notes += _describe_unjudged(calendar, foreseen[-1])
    end_of_run = _end_of_run(calendar, test)
    in_full = schedule_of(scenario, length, history, foreseen)
    turns = [turn for turn in in_full.judged if turn.stretch.window.start < end_of_run]
    shortfall = 1 - _share_of_whole(calendar, turns[-1].stretch.window)
    return in_full._replace(
        judged=turns, notes=(*notes, *_describe_idle(turns)), shortfall=shortfall
    )


def schedule_of(
    scenario: Scenario, length: float | None, history: list[Window], judged: list[Window]
) -> Schedule:
    """Return that of periods which are chosen already. They may lie beyond the scenario's data."""
    calendar = _Calendar(scenario, length)
    turns = _turns(calendar, history, judged)
    # No storage is held through the gaps of the history, so each of its periods stands alone.
    learnt_from = [calendar.stretches([period])[0] for period in history]
    return Schedule(learnt_from, turns, length or DAY, ())


def _test_window(calendar: _Calendar) -> Window:
    """Made-up contacts cover all the log's days, also a weekend at its end that has none."""
    scenario, settings = calendar.scenario, calendar.scenario.settings
    test = calendar.window(settings.test)
    if settings.mobility is None or settings.test is not None or not len(calendar.asked):
        return test
    assert scenario.requests is not None
    last_request = float(np.max(np.asarray(without_strays(scenario.requests).time)))
    return calendar.in_hours(test.start, max(test.end, last_request + 1))


def _share_of_whole(calendar: _Calendar, period: Window) -> float:
    """Return how much of a whole period's demand a period has, by when people usually ask."""
    asked, end = calendar.asked, calendar.end_if_whole(period)
    if end <= period.end:
        return 1.0
    in_full = calendar.in_hours(period.start, end)
    earlier = asked[asked < period.start]
    at_these_hours = period.start + (earlier - period.start) % DAY
    usual = int(in_full.contains(at_these_hours).sum())
    if not usual or in_full.end > period.start + DAY:
        return period.length / in_full.length
    own = int(period.contains(asked).sum())  # They may come at hours when nobody asked before.
    return max(int(period.contains(at_these_hours).sum()) / usual, own / (own + usual))


def _end_of_run(calendar: _Calendar, test: Window) -> float:
    """Return the end of `test`, or of the day on which the data end if that is sooner."""
    after_last_request = float(np.nextafter(calendar.asked.max(initial=-np.inf), np.inf))
    end_of_data = max(whole(calendar.trace).end, after_last_request)
    return calendar.end_of_day(end_of_data) if end_of_data < test.end else test.end


def _turns(calendar: _Calendar, history: list[Window], periods: list[Window]) -> list[Turn]:
    remembered = with_contacts(calendar.trace, history)
    active = set(with_contacts(calendar.trace, periods))
    turns = []
    for stretch, left in zip(
        calendar.stretches(periods), calendar.seconds_left(periods), strict=True
    ):
        has_contacts = stretch.window in active
        is_idle = not has_contacts and not _has_any(stretch.window, calendar.asked)
        turns.append(Turn(stretch, joined(remembered[-MEMORY:]), left, is_idle))
        if has_contacts:
            remembered.append(stretch.window)
    return turns


def _history(calendar: _Calendar, test: Window) -> list[Window]:
    """Return the periods of `train`; or else those with contacts before `test`; or its first."""
    trace, train = calendar.trace, calendar.scenario.settings.train
    if train is not None:
        return calendar.periods(calendar.window(train))
    before_test = calendar.window(None).cut([(-np.inf, test.start)])
    earlier = with_contacts(trace, calendar.periods(before_test))
    return earlier or with_contacts(trace, calendar.periods(test))[:1]


def _times_of_real_requests(scenario: Scenario) -> Floats:
    log = scenario.requests
    if log is None or log.time is None or not scenario.log_kind.can_be_followed:
        return np.zeros(0)
    return log.time[is_by(log, scenario.ids)]


def _has_any(window: Window, times: Floats) -> bool:
    """Return whether any of these times, which are in order, is in the window."""
    before_edge = np.searchsorted(times, window.edges)
    return bool((before_edge[1::2] > before_edge[::2]).any())


def _ends_with_the_trace(scenario: Scenario) -> bool:
    """Return whether `test` is left out, or leaves its end out."""
    test = scenario.settings.test
    return test is None or (isinstance(test, str) and test.rstrip().endswith(".."))


def _with_late_requests(calendar: _Calendar, last: Window) -> Window:
    """Return the last period, lengthened to the last request of its day, or of its full length."""
    asked, end = calendar.asked, calendar.end_if_whole(last)
    rest = calendar.days(Window([(last.end, end)])) if last.end < end else []
    late = asked[joined(rest).contains(asked)] if rest else np.zeros(0)
    if not len(late):
        return last
    return joined([last, *rest]).cut([(last.start, late[-1] + 1)]) or last


def _describe_unjudged(calendar: _Calendar, last: Window) -> list[str]:
    """Count the later requests. Those outside the daily hours would not be judged on any day."""
    hours = calendar.in_hours(last.end, last.end + DAY)
    time_of_day = (calendar.asked[calendar.asked >= last.end] - last.end) % DAY
    count = int(hours.contains(last.end + time_of_day).sum())
    if not count:
        return []
    return [
        f"Not judged: {plural(count, 'request')} after the last period, when the trace has ended. "
        "A --test window that ends later would judge them."
    ]


def _describe_idle(turns: list[Turn]) -> list[str]:
    idle = sum(turn.is_idle for turn in turns)
    if not idle:
        return []
    return [Detail(f"Storage is also paid for {plural(idle, 'period')} without contacts.")]


def _steps(window: Window, length: float) -> list[Window]:
    if length <= 0 or window.end - window.start > _MOST_PERIODS * length:
        raise InputError(
            f"A period of {length:g} s makes more than {_MOST_PERIODS:,}. Give a longer one."
        )
    starts = window.start + length * np.arange(np.ceil((window.end - window.start) / length))
    parts = (window.cut([(start, start + length)]) for start in starts.tolist())
    return [part for part in parts if part]

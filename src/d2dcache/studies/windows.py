"""Choosing the windows of a study where the user has left them open."""

import numpy as np

from d2dcache.mobility.replay import whole, window_on
from d2dcache.mobility.trace import Trace
from d2dcache.mobility.window import Window
from d2dcache.studies.scenario import Scenario
from d2dcache.support.errors import InputError
from d2dcache.support.text import plural
from d2dcache.support.units import DAY

_MOST_PERIODS = 1000


def held_out(scenario: Scenario) -> tuple[Window | None, Window | None, list[str]]:
    """Return the training and test windows, and what was decided for the user."""
    trace, clock, settings = scenario.contacts, scenario.clock, scenario.settings
    if trace is None:
        return None, None, []
    everything = clock.daily(whole(trace), settings.daily)
    seen, unseen = (
        window_on(trace, text, clock, settings.daily) if text else None
        for text in (settings.train, settings.test)
    )
    notes = []
    if not seen and not unseen:
        days = busy(trace, clock.whole_days(everything, settings.daily))
        by_day = len(days) > 1 and (settings.daily or everything.length >= 2 * DAY)
        unseen = days[-1] if by_day else everything.split(3)[-1]
        notes.append(
            f"No windows were given, so the last {'day' if by_day else 'third'} of "
            "the trace was held out."
        )
    elif seen and not unseen:
        later = Window((start + DAY, end + DAY) for start, end in seen.spans)
        next_day = later.start >= seen.end and busy(trace, [later])
        unseen = later if next_day else everything.cut([(seen.end, np.inf)])
        notes.append(
            "No --test was given, so "
            f"{'the same hours a day later were' if next_day else 'all later time was'} used."
        )
    seen = seen or (unseen and everything.cut([(-np.inf, unseen.start)]))
    if not seen or not unseen or len(busy(trace, [seen, unseen])) < 2:
        raise InputError(
            f"The trace, which spans {everything.start:.15g}..{everything.end:.15g}, leaves no "
            "contacts for one of the two windows. Give both --train and --test."
        )
    if seen.cut(unseen.spans):
        notes.append("The windows overlap, so the replay flatters every plan.")
    return seen, unseen, notes


def busy(trace: Trace, windows: list[Window]) -> list[Window]:
    """Return the windows that have contacts."""
    return [window for window in windows if window.overlaps(trace.start, trace.end).any()]


def walk(
    scenario: Scenario, trace: Trace, length: float | None
) -> tuple[list[Window], list[Window], list[str]]:
    """Return the periods to learn from at first, those to replay, and notes.

    Args:
        length: Seconds in a period, or None for calendar days.
    """
    settings, clock = scenario.settings, scenario.clock

    def periods(window: Window | None) -> list[Window]:
        if window is None:
            return []
        return (
            clock.days(window, settings.daily or "0-24")
            if length is None
            else _steps(window, length)
        )

    everything, seen, unseen = (
        window_on(trace, text, clock, settings.daily)
        for text in (None, settings.train, settings.test)
    )
    if settings.train is not None:
        history = periods(seen)
    else:
        earlier = busy(trace, periods(everything.cut([(-np.inf, unseen.start)])))
        history = earlier or busy(trace, periods(unseen))[:1]
    later = periods(unseen.cut([(history[-1].end, np.inf)])) if history else []
    if not (active := busy(trace, later)):
        raise InputError(
            "roll needs contacts in at least two periods. Give a shorter --period, such as 2h."
        )
    idle = len(later) - len(active)
    return history, active, [f"{plural(idle, 'period')} without contacts left out."] if idle else []


def _steps(window: Window, length: float) -> list[Window]:
    if length <= 0 or (count := (window.end - window.start) / length) > _MOST_PERIODS:
        raise InputError(
            f"A period of {length:g} s makes more than {_MOST_PERIODS:,}. Give a longer one."
        )
    starts = window.start + length * np.arange(np.ceil(count))
    parts = (window.cut([(start, start + length)]) for start in starts.tolist())
    return [part for part in parts if part]

"""Windows of a trace, as users give them."""

import warnings
from typing import TypeAlias

from d2dcache.mobility.clock import Clock
from d2dcache.mobility.trace import Trace
from d2dcache.mobility.window import Window
from d2dcache.support.errors import DataWarning, InputError
from d2dcache.support.units import DAY

WindowLike: TypeAlias = Window | str | tuple[float, float] | None


def whole(trace: Trace) -> Window:
    """Return the window from the first contact to the last, which it includes."""
    start, end = trace.span
    return Window([(start, end + (not len(trace) or trace.start.max() == end))])


def window_on(trace: Trace, window: WindowLike, clock: Clock, daily: str | None = None) -> Window:
    """Return a window as given, or the whole trace for None, cut to any daily hours.

    Raises:
        InputError: It cannot be understood, or the trace has contacts but none in it.
    """
    everything = whole(trace)
    if isinstance(window, str):
        chosen = clock.window(window, (everything.start, everything.end))
    elif isinstance(window, Window):
        chosen = window
    else:
        chosen = Window([window]) if window else everything
    within = clock.daily(chosen, daily)
    if len(trace) and not within.overlaps(trace.start, trace.end).any():
        typed = window if isinstance(window, str) else chosen
        hours = f" at {daily}" if daily else ""
        raise InputError(
            f"The window {typed}{hours} has no contacts. The trace spans {_span(trace, clock)}."
        )
    inside = within.cut([(everything.start - DAY / 2, everything.end + DAY / 2)])
    if len(trace) and inside and inside.length < 0.75 * within.length:
        message = (
            f"Much of the window ({clock.in_words(within)}) lies outside the trace, and "
            "counts as time without contacts."
        )
        warnings.warn(message, DataWarning, stacklevel=2)
    return within


def _span(trace: Trace, clock: Clock) -> str:
    start, end = trace.span
    seconds = f"{start:.15g}..{end:.15g}"
    if not clock.is_dated(start):
        return seconds
    return (
        f"{seconds} ({clock.moment(start):%Y-%m-%dT%H:%M}..{clock.moment(end):%Y-%m-%dT%H:%M %Z})"
    )

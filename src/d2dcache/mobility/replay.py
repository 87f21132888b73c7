"""What a plan would have cost on a trace."""

import warnings
from collections.abc import Iterator
from typing import TypeAlias

import numpy as np

from d2dcache.mobility.clock import Clock
from d2dcache.mobility.serving.coded_coverage import coded_coverage
from d2dcache.mobility.serving.coverage import Encounters, coverage
from d2dcache.mobility.serving.requests import RequestBatch, serve
from d2dcache.mobility.trace import Trace, after_setup, among
from d2dcache.mobility.window import Window
from d2dcache.model.cost import Outcome
from d2dcache.model.devices import Devices
from d2dcache.model.logs import Requests
from d2dcache.model.market import Market
from d2dcache.model.plan import Plan, as_answered
from d2dcache.support.arrays import Sparse
from d2dcache.support.errors import DataWarning, InputError
from d2dcache.support.text import listing
from d2dcache.support.units import DAY

WindowLike: TypeAlias = Window | str | tuple[float, float] | None
_BLOCK_CELLS = 4e6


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
            f"Much of the window {clock.describe(within)} lies outside the trace, and "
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


def replay(
    plan: Plan,
    trace: Trace,
    window: WindowLike = None,
    *,
    requests: Requests | None = None,
    truth: Devices | None = None,
) -> Outcome:
    """Return a plan's exact expected cost for requests spread evenly over a window of a trace.

    Devices that the plan does not know are ignored.

    Args:
        window: "A..B", a pair of seconds or a Window. The default is the whole trace.
        requests: Serve the log's requests in the window, in place of the plan's demand. The
            baseline is then their own cost, per day.
        truth: The users as they really are, who answer the plan's offers in their own way.

    Raises:
        InputError: The window has no contacts, or the trace has none of the plan's devices.
    """
    ids = plan.market.devices.ids
    if len(trace) and set(ids).isdisjoint(trace.ids):
        raise InputError(
            f"The plan is for the devices {listing(ids)}, but the trace has {listing(trace.ids)}."
        )
    if requests is not None and set(requests.files).isdisjoint(plan.market.catalog.names):
        message = f"The plan has none of the log's files, which are {listing(requests.files)}."
        warnings.warn(message, DataWarning, stacklevel=2)
    during, ours = window_on(trace, window, Clock()), among(trace, ids)
    if requests is None:
        return replay_on(plan, ours, during, truth)
    asked = asked_in(requests, plan.market, during)
    return replay_requests(plan, ours, asked, during.length / during.busiest_day, truth)


def asked_in(log: Requests, market: Market, window: Window) -> RequestBatch:
    """Return the requests of a market's devices in a window. Raises InputError if there is none."""
    if log.time is None or not log.devices:
        raise InputError("To be replayed, a request log needs the columns device, file and time.")
    asked = RequestBatch.of(log, market, window)
    if not len(asked.time):
        raise InputError(
            f"The request log has no request by the plan's devices in the window {window}. "
            f"It spans {log.time[0]:.15g}..{log.time[-1]:.15g}."
        )
    return asked


def replay_on(plan: Plan, trace: Trace, window: Window, truth: Devices | None = None) -> Outcome:
    """Do as `replay` with no log, on a trace of the plan's own devices. The window may be quiet."""
    market = plan.market
    held, payments = as_answered(plan, truth)
    offloaded = sum(
        market.share_of(served, first) for first, served in chances(held, trace, window)
    )
    return Outcome.of(market, market.share_of(held.placement), offloaded, payments, plan.fill)


def chances(plan: Plan, trace: Trace, window: Window) -> Iterator[tuple[int, Sparse]]:
    """Yield devices × files: the share of the window in which a request is served.

    It comes in blocks of rows, each with its first device, since the whole may be vast.
    """
    market, devices = plan.market, len(trace.ids)
    met = Encounters.of(after_setup(trace, market.link_setup), window, market.deadline)
    seconds = market.transfer_time(market.catalog.sizes)
    if market.segments > 1:
        yield from coded_coverage(met, plan, window)
        return
    offered = len(met.partner) * plan.placement.nnz / devices**2
    step = max(int(_BLOCK_CELLS / max(min(offered, len(seconds)), 1)), 1)
    for first in range(0, devices, step):
        block = first, min(first + step, devices)
        yield first, coverage(met, plan.placement, window, market.deadline, seconds, block)


def replay_requests(
    plan: Plan, trace: Trace, asked: RequestBatch, days: float, truth: Devices | None = None
) -> Outcome:
    """Return the cost per day of real requests that were made over so many days."""
    held, payments = as_answered(plan, truth)
    shares = serve(asked, held.placement, trace, plan.market)
    own, offloaded = np.average(shares, axis=1, weights=asked.volume).tolist()
    return Outcome.of(plan.market, own, offloaded, payments, plan.fill, asked.volume.sum() / days)

"""What a plan would have cost on a trace."""

import warnings
from collections.abc import Callable, Container, Sequence
from typing import TypeAlias

import numpy as np

from d2dcache.mobility.clock import Clock
from d2dcache.mobility.coverage import Encounters, coverage
from d2dcache.mobility.trace import Trace, among
from d2dcache.mobility.window import Window
from d2dcache.model.cost import Outcome
from d2dcache.model.devices import Devices
from d2dcache.model.logs import Requests
from d2dcache.model.market import Market
from d2dcache.model.plan import Plan, as_answered
from d2dcache.support.arrays import positions
from d2dcache.support.errors import DataWarning, InputError
from d2dcache.support.text import listing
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
    else:
        chosen = (
            window if isinstance(window, Window) else Window([window]) if window else everything
        )
    within = clock.daily(chosen, daily)
    if len(trace) and not within.overlaps(trace.start, trace.end).any():
        start, end = trace.span
        dated = clock.is_dated(start)
        dates = (
            f" ({clock.moment(start):%Y-%m-%dT%H:%M}..{clock.moment(end):%Y-%m-%dT%H:%M %Z})"
            * dated
        )
        raise InputError(
            "The window "
            f"{window if isinstance(window, str) else chosen}{f' at {daily}' * bool(daily)} "
            f"has no contacts. The trace spans {start:.15g}..{end:.15g}{dates}."
        )
    inside = within.cut([(everything.start - DAY / 2, everything.end + DAY / 2)])
    if len(trace) and inside and inside.length < 0.75 * within.length:
        message = (
            f"Much of the window {clock.describe(within)} lies outside the trace, and "
            "counts as time without contacts."
        )
        warnings.warn(message, DataWarning, stacklevel=2)
    return within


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
        requests: Serve the log's requests in the window, in place of the plan's demand.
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
    during = window_on(trace, window, Clock())
    return replay_on(plan, among(trace, ids), during, requests, truth)


def replay_on(
    plan: Plan,
    trace: Trace,
    window: Window,
    requests: Requests | None = None,
    truth: Devices | None = None,
) -> Outcome:
    """Do as `replay`, on a trace of the plan's own devices and a window that may be quiet."""
    market = plan.market
    held, payments = as_answered(plan, truth)
    if requests is not None:
        own, offloaded = serve(market, trace, window, requests, list(map(set, held.files.values())))
    else:
        met = Encounters.of(trace, window, market.deadline)
        needs = market.transfer_time(market.catalog.sizes)
        served = coverage(met, held.placement, window, market.deadline, needs)
        own, offloaded = market.share_of(held.placement), market.share_of(served)
    return Outcome.of(market, own, offloaded, payments, plan.fill)


def serve(
    market: Market,
    trace: Trace,
    window: Window,
    requests: Requests,
    caches: Sequence[Container[str]],
    after: Callable[[int, str, float], None] | None = None,
) -> tuple[float, float]:
    """Serve a log's requests in turn, and return the shares of bytes from own and from any cache.

    Args:
        caches: The names of the files on each device.
        after: Told the device, file and size of each request, so that it can change the caches.

    Raises:
        InputError: The log has no request by one of these devices in the window.
    """
    if requests.time is None or not requests.devices:
        raise InputError("To be replayed, a request log needs the columns device, file and time.")
    device = positions(requests.devices, market.devices.ids)[requests.device]
    due = np.flatnonzero(window.contains(requests.time) & (device >= 0))
    if not len(due):
        raise InputError(
            f"The request log has no request by the plan's devices in the window {window}. "
            f"It spans {requests.time[0]:.15g}..{requests.time[-1]:.15g}."
        )
    sizes = market.sizes_of(requests.files)
    needs, met = market.transfer_time(sizes), Encounters.of(trace, window, market.deadline)
    own = offloaded = 0.0
    for i, f, now in zip(
        device[due].tolist(), requests.file[due].tolist(), requests.time[due].tolist(), strict=True
    ):
        name = requests.files[f]
        own += sizes[f] * (held := name in caches[i])
        offloaded += sizes[f] * (
            held or _reaches(met, i, now, now + market.deadline, needs[f], name, caches)
        )
        if after is not None:
            after(i, name, sizes[f])
    total = sizes[requests.file[due]].sum()
    return float(own / total), float(offloaded / total)


def _reaches(
    met: Encounters,
    i: int,
    now: float,
    last: float,
    need: float,
    file: str,
    caches: Sequence[Container[str]],
) -> bool:
    """Return whether device i spends `need` seconds with holders between now and `last`."""
    first = met.first[i]
    begun = first + np.searchsorted(met.start[first : met.first[i + 1]], last, side="right")
    for contact in (first + np.flatnonzero(met.end[first:begun] >= now)).tolist():
        if file in caches[met.partner[contact]]:
            start, end = max(met.start[contact], now), min(met.end[contact], last)
            need, now = need - max(end - start, 0.0), max(now, end)
            if need <= 0:
                return True
    return False

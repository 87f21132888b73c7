"""What a reader should know of a log: its gaps, its stray times and its dominant clients."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from d2dcache.learning.clients import dominant_clients
from d2dcache.learning.coverage import covered, strays
from d2dcache.learning.demand import present
from d2dcache.mobility.clock import Clock
from d2dcache.mobility.window import Window
from d2dcache.model.logs import Requests
from d2dcache.support.arrays import sums
from d2dcache.support.errors import InputError
from d2dcache.support.text import listing, plural
from d2dcache.support.units import format_duration

_MOST_LISTED = 100


@dataclass(frozen=True)
class DominantClient:
    """A client that could steer a plan, and its share of all requests."""

    client: str
    share: float


@dataclass(frozen=True)
class Anomalies:
    """Each list has at most a hundred entries.

    Attributes:
        gaps: The start and end of each, the longest first.
        stray_rows, stray_times: How many rows lie apart from the rest, and their distinct times.
        dominant_clients: The largest first.
        notes: All of that in words.
    """

    gaps: tuple[tuple[float, float], ...] = ()
    stray_rows: int = 0
    stray_times: tuple[float, ...] = ()
    dominant_clients: tuple[DominantClient, ...] = ()
    notes: tuple[str, ...] = ()


def anomalies(
    log: Requests, clock: Clock, devices: Sequence[str], now: float = np.inf
) -> Anomalies:
    """Return those of a log that ends before `now`, from which these devices are planned for."""
    is_stray = strays(log)
    rest = log.select(~is_stray)
    dominant = _dominant_clients(rest, devices)
    notes = [_describe_clients(dominant)] if dominant else []
    if log.time is None:
        return Anomalies(dominant_clients=dominant, notes=tuple(notes))
    gaps = sorted(covered(rest, present(rest, now)).gaps, key=lambda gap: gap[0] - gap[1])
    if gaps:
        notes.append(
            f"The log has {plural(len(gaps), 'gap')}, taken for missing data and not for quiet "
            f"time. The longest is {_describe_gap(gaps[0], clock)}."
        )
    stray_times = np.unique(log.time[is_stray])[:_MOST_LISTED].tolist()
    if stray_times:
        notes.append(
            f"The log has {plural(is_stray.sum(), 'row')} with a stray time, far from the rest, "
            f"which plans leave out. The first is at {stray_times[0]:.15g} s."
        )
    return Anomalies(
        tuple(gaps[:_MOST_LISTED]), int(is_stray.sum()), tuple(stray_times), dominant, tuple(notes)
    )


def _dominant_clients(log: Requests, devices: Sequence[str]) -> tuple[DominantClient, ...]:
    if not log.devices or not log.weight.any():
        return ()
    made = sums(log.device, log.weight, len(log.devices))
    largest = dominant_clients(log, devices)[:_MOST_LISTED]
    return tuple(DominantClient(log.devices[k], float(made[k] / made.sum())) for k in largest)


def _describe_clients(dominant: tuple[DominantClient, ...]) -> str:
    names = listing([each.client for each in dominant])
    share = sum(each.share for each in dominant)
    return (
        f"The log has {plural(len(dominant), 'dominant client')}, with {share:.0%} of its "
        f"requests: {names}. Polling and bursts count for less in plans and forecasts."
    )


def _describe_gap(gap: tuple[float, float], clock: Clock) -> str:
    try:
        return clock.in_words(Window([gap]))
    except InputError:  # The times are beyond the calendar.
        return format_duration(gap[1] - gap[0])

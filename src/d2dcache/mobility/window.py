"""The times at which requests are made: one or more half-open spans of a trace's clock."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from d2dcache.support.arrays import Bools, Floats
from d2dcache.support.errors import InputError
from d2dcache.support.units import DAY

SLOTS = 48  # Of a day. More would follow sharper peaks, but with fewer requests to measure each.
SLOT = DAY / SLOTS


@dataclass(frozen=True)
class TimesOfDay:
    """The share of a day's requests in each of its SLOTS, from time 0 give or take whole days."""

    shares: tuple[float, ...]

    @classmethod
    def of(cls, weights: Floats) -> "TimesOfDay":
        """Return the shares of these weights, or equal ones if all are 0."""
        positive = weights if weights.any() else np.ones(SLOTS)
        return cls(tuple((positive / positive.sum()).tolist()))

    def days_by(self, times: Floats) -> Floats:
        """Return how many days' worth of requests come between time 0 and each of these."""
        days, seconds = np.divmod(times, DAY)
        passed = np.append(0.0, np.cumsum(self.shares))
        return np.asarray(days + np.interp(seconds, SLOT * np.arange(SLOTS + 1), passed))


@dataclass(frozen=True, init=False)
class Window:
    """A union of spans [start, end), in seconds. Spans that overlap or touch are joined.

    Raises:
        InputError: There is no span, or one does not end after it starts.
    """

    spans: tuple[tuple[float, float], ...]

    def __init__(self, spans: Iterable[tuple[float, float]]) -> None:
        joined: list[tuple[float, float]] = []
        for start, end in sorted((float(start), float(end)) for start, end in spans):
            if not -np.inf < start < end < np.inf:
                raise InputError(f"The window {start:.15g}..{end:.15g} must end after it starts.")
            if joined and start <= joined[-1][1]:
                earlier = joined.pop()
                start, end = earlier[0], max(end, earlier[1])
            joined.append((start, end))
        if not joined:
            raise InputError("A window needs at least one span of time.")
        vars(self)["spans"] = tuple(joined)

    def __str__(self) -> str:
        return ",".join(f"{start:.15g}..{end:.15g}" for start, end in self.spans)

    @property
    def start(self) -> float:
        """The first moment."""
        return self.spans[0][0]

    @property
    def end(self) -> float:
        """The moment after the last."""
        return self.spans[-1][1]

    @property
    def length(self) -> float:
        """The seconds in all spans."""
        return sum(end - start for start, end in self.spans)

    @property
    def busiest_day(self) -> float:
        """The most of its seconds that lie within any 24 hours: the length of its own day."""
        edges = self.edges
        passed = self._accumulated(edges, np.diff(edges))
        return float((np.interp(edges + DAY, edges, passed) - passed).max())

    @property
    def edges(self) -> Floats:
        """Every start and end, in order."""
        return np.array(self.spans).ravel()

    @property
    def gaps(self) -> list[tuple[float, float]]:
        """The start and end of the time between each span and the next."""
        return [(earlier[1], later[0]) for earlier, later in pairwise(self.spans)]

    @property
    def weight(self) -> float:
        """What its requests count for beside those of its parts: here, its length."""
        return self.length

    def timeline(self) -> tuple[Floats, Floats]:
        """Return times between which requests come steadily, and the `weight` before each."""
        return self.edges, self._accumulated(self.edges, np.diff(self.edges))

    def _accumulated(self, times: Floats, steps: Floats) -> Floats:
        """Return the sum of the steps inside the window up to each time. These have all edges."""
        return np.append(0.0, np.cumsum(np.where(self.contains(times[:-1]), steps, 0.0)))

    def contains(self, times: Floats) -> Bools:
        """Return which of the times are inside."""
        return np.asarray(np.searchsorted(self.edges, times, side="right") % 2 == 1)

    def overlaps(self, start: Floats, end: Floats) -> Bools:
        """Return which of the closed intervals [start, end] have a moment inside."""
        first = np.searchsorted(self.edges, start, side="right")
        return np.asarray(
            (first % 2 == 1) | (np.searchsorted(self.edges, end, side="right") > first)
        )

    def cut(self, spans: Iterable[tuple[float, float]]) -> "Window | None":
        """Return the part that lies within these spans, or None if there is none."""
        common = [
            (max(start, low), min(end, high))
            for low, high in spans
            for start, end in self.spans
            if low < end and start < high and low < high
        ]
        return Window(common) if common else None

    def shifted(self, seconds: float) -> "Window":
        """Return the same window so much later."""
        return Window((start + seconds, end + seconds) for start, end in self.spans)

    def at(self, shares: Floats) -> Floats:
        """Return the times by which these shares of the window's length have passed."""
        starts, ends = np.array(self.spans).T
        passed = np.append(0.0, np.cumsum(ends - starts))
        span = np.minimum(np.searchsorted(passed, shares * passed[-1], "right"), len(starts)) - 1
        return np.asarray(starts[span] + shares * passed[-1] - passed[span])

    def split(self, parts: int) -> list["Window"]:
        """Return so many consecutive windows of equal weight."""
        cuts = [self.start, *self.at(np.arange(1, parts) / parts), self.end]
        pieces = (self.cut([(cuts[k], cuts[k + 1])]) for k in range(parts))
        return [piece for piece in pieces if piece]


@dataclass(frozen=True, init=False)
class WeightedWindow(Window):
    """A window in which each moment counts as much as people ask at that time of day."""

    times_of_day: TimesOfDay

    def __init__(self, window: Window, times_of_day: TimesOfDay) -> None:
        vars(self).update(spans=window.spans, times_of_day=times_of_day)

    @property
    def weight(self) -> float:
        """How many days' worth of requests it has."""
        return float(self.days_by(np.array([self.end]))[0])

    def days_by(self, times: Floats) -> Floats:
        """Return how many days' worth of requests it has before each of these times."""
        at_edges = self.times_of_day.days_by(self.edges)
        passed = self._accumulated(self.edges, np.diff(at_edges))
        return np.asarray(np.interp(self.times_of_day.days_by(times), at_edges, passed))

    def timeline(self) -> tuple[Floats, Floats]:
        """Return the edges of its spans and slots, and the `weight` before each."""
        slots = [np.arange(np.ceil(start / SLOT), end / SLOT) for start, end in self.spans]
        times = np.union1d(self.edges, SLOT * np.concatenate(slots))
        return times, self.days_by(times)

    def cut(self, spans: Iterable[tuple[float, float]]) -> Window | None:
        """Return the part that lies within these spans, weighted alike, or None."""
        part = super().cut(spans)
        return part and WeightedWindow(part, self.times_of_day)

    def at(self, shares: Floats) -> Floats:
        """Return the times by which these shares of its requests have been made."""
        times, passed = self.timeline()
        return np.asarray(np.interp(shares * passed[-1], passed, times))


def weighted(window: Window, times_of_day: TimesOfDay | None) -> Window:
    """Return the window weighted by these times of day, if there are any."""
    return window if times_of_day is None else WeightedWindow(window, times_of_day)

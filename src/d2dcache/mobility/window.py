"""The times at which requests are made: one or more half-open spans of a trace's clock."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from d2dcache.support.arrays import Bools, Floats
from d2dcache.support.errors import InputError
from d2dcache.support.units import DAY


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
        inside = np.diff(edges) * (np.arange(len(edges) - 1) % 2 == 0)
        passed = np.append(0.0, np.cumsum(inside))
        return float((np.interp(edges + DAY, edges, passed) - passed).max())

    @property
    def edges(self) -> Floats:
        """Every start and end, in order."""
        return np.array(self.spans).ravel()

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
        """Return so many consecutive windows of equal length."""
        cuts = [self.start, *self.at(np.arange(1, parts) / parts), self.end]
        pieces = (self.cut([(cuts[k], cuts[k + 1])]) for k in range(parts))
        return [piece for piece in pieces if piece]

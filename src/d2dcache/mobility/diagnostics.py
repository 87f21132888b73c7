"""Whether a trace has what the paper assumes: short contacts, memoryless gaps, steady rates."""

from dataclasses import asdict, dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse

from d2dcache.mobility.clock import Clock
from d2dcache.mobility.estimators.measured import measured
from d2dcache.mobility.trace import Trace, same_pair_as_next, select
from d2dcache.mobility.window import SLOT, SLOTS, TimesOfDay, Window
from d2dcache.support.arrays import Sparse
from d2dcache.support.printing import Summarised
from d2dcache.support.units import DAY

_BINS = 60
_LEAST_GAPS = 10
_MOST_DAYS = 15
_LEAST_OVERLAP = 0.5  # Of contacts and requests by time of day, where unrelated ones have 1.
_QUIET = 0.25  # Of the way from the fewest contacts at any time of day to the most.


@dataclass(frozen=True)
class Lengths:
    """Seconds that contacts last, and the share that have no length."""

    median: float
    ninth_decile: float
    longest: float
    instant_share: float


@dataclass(frozen=True)
class Gaps:
    """Times between a pair's contacts, each over its pair's mean, for pairs with enough of them.

    Attributes:
        variation: Their standard deviation, about 1 if they are exponential.
        distance: Their Kolmogorov–Smirnov distance from the exponential law.
    """

    count: int
    variation: float
    distance: float


@dataclass(frozen=True)
class Persistence:
    """How one day predicts the next, on average.

    Attributes:
        repeated: The share of a day's pairs that also met the day before.
        by_chance: That share if pairs were drawn at random.
        correlation: Of the two days' measured reach, over all pairs.
    """

    days: int
    repeated: float
    by_chance: float
    correlation: float


@dataclass(frozen=True)
class Inspection(Summarised):
    """What `inspect` returns. Print it for a summary.

    Attributes:
        activity: The contacts that begin in each of 60 equal parts of start..end.
        requests: What `inspect` says of the request log, if there is one.
        in_common: How many of the trace's devices that log names.
        zone: That of the dates in `span`, or None if the trace has no dates.
        mobility: The kind of its contacts, if they are made up.
    """

    _summary = "inputs:of_trace"

    devices: int
    contacts: int
    pairs: int
    start: float
    end: float
    span: str
    activity: tuple[int, ...]
    lengths: Lengths | None
    gaps: Gaps | None
    persistence: Persistence | None
    requests: Summarised | None = None
    in_common: int | None = None
    zone: str | None = None
    mobility: str | None = None

    @property
    def _mobility(self) -> str | None:
        return self.mobility

    def to_dict(self) -> dict[str, Any]:
        """Return the JSON document."""
        return asdict(self)


def diagnose(
    trace: Trace, window: Window, clock: Clock, daily: str | None, deadline: float
) -> Inspection:
    """Describe the contacts in a window. Gaps are measured within its spans."""
    trace = select(trace, window.overlaps(trace.start, trace.end))
    start, end = trace.span
    length = trace.end - trace.start
    same_pair = same_pair_as_next(trace)
    lengths = None
    if len(trace):
        median, ninth_decile, longest = np.quantile(length, [0.5, 0.9, 1]).tolist()
        lengths = Lengths(median, ninth_decile, longest, float(np.mean(length == 0)))
    activity, _ = np.histogram(trace.start, _BINS, (start, max(end, start + 1)))
    all_days = clock.days(window, daily) if daily else _days_between_lulls(trace, window)
    days = all_days[-_MOST_DAYS:]
    return Inspection(
        devices=len(trace.ids),
        contacts=len(trace),
        pairs=len(trace) - int(same_pair.sum()),
        start=start,
        end=end,
        span=clock.describe(window),
        activity=tuple(activity.tolist()),
        lengths=lengths,
        gaps=_gaps(trace, window),
        persistence=_persistence(trace, days, deadline),
        zone=str(clock.zone) if clock.is_dated(window.start) else None,
    )


def notes_on_hours(trace: Trace, window: Window, asked: TimesOfDay) -> list[str]:
    """Return a note if people ask at hours when they hardly meet, as when a clock is shifted."""
    near = window.overlaps(trace.start, trace.end)
    opens, closes = trace.start[near] - SLOT, trace.end[near]
    requests = (asked.days_by(closes) - asked.days_by(opens)).sum()
    if_unrelated = (closes - opens).sum() / DAY
    if requests >= _LEAST_OVERLAP * if_unrelated:
        return []
    return [
        "People ask at times of day when they hardly meet. Check that the log and the trace are "
        "in the same time zone."
    ]


def _days_between_lulls(trace: Trace, window: Window) -> list[Window]:
    """Return days that end at a quiet time, or one gathering would be compared with itself."""
    ends = window.end + SLOT * np.arange(SLOTS)
    # Of each time of day: how many of the contacts are under way then, on all days together.
    busy = np.array(
        [((end - trace.start) // DAY - (end - trace.end) // DAY).sum() for end in ends - 1]
    )
    is_quiet = busy <= busy.min() + _QUIET * np.ptp(busy)
    last = float(ends[is_quiet.argmax()])
    days = Clock().whole_days(Window([(window.start, last)]), None)
    return list(filter(None, (window.cut(day.spans) for day in days)))


def _gaps(trace: Trace, window: Window) -> Gaps | None:
    same_pair = same_pair_as_next(trace)
    usable = same_pair & (np.diff(np.searchsorted(window.edges, trace.start, side="right")) == 0)
    pair, gap = np.cumsum(~same_pair)[usable], (trace.start[1:] - trace.end[:-1])[usable]
    counts = np.bincount(pair)[pair]
    scaled = np.sort((gap * counts / np.bincount(pair, gap)[pair])[counts >= _LEAST_GAPS])
    if not len(scaled):
        return None
    excess = np.arange(1, len(scaled) + 1) / len(scaled) + np.expm1(-scaled)
    distance = max(excess.max(), 1 / len(scaled) - excess.min())
    return Gaps(len(scaled), float(scaled.std()), float(distance))


def _persistence(trace: Trace, days: list[Window], deadline: float) -> Persistence | None:
    def reach(day: Window) -> Sparse:
        today = select(trace, day.overlaps(trace.start, trace.end))
        return sparse.triu(measured(today, day, max(deadline, 1.0)).matrix, 1, format="csr")

    pairs, figures = len(trace.ids) * (len(trace.ids) - 1) / 2, []
    for one, next_one in pairwise(map(reach, days if len(days) > 1 else [])):
        if one.nnz and next_one.nnz:
            both = one.multiply(next_one)
            spreads = [(day.data**2).sum() - day.sum() ** 2 / pairs for day in (one, next_one)]
            together = both.sum() - one.sum() * next_one.sum() / pairs
            correlation = together / np.sqrt(np.prod(spreads)) if min(spreads) > 1e-15 else 0.0
            figures.append([both.nnz / next_one.nnz, one.nnz / pairs, correlation])
    if not figures:
        return None
    repeated, by_chance, correlation = np.mean(figures, axis=0).tolist()
    return Persistence(len(figures), repeated, by_chance, correlation)

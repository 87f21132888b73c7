"""A contact trace: which pairs of devices were in range of each other, and when."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike

from d2dcache.support.arrays import Bools, Floats, Ints, positions, running_maximum
from d2dcache.support.errors import InputError
from d2dcache.support.text import natural_order, plural


@dataclass(frozen=True, eq=False)
class Trace:
    """Undirected contacts. Make one with `read_trace` or `Trace.from_contacts`.

    Contacts are sorted by pair and then by time, and no two of a pair overlap or touch.

    Attributes:
        ids: The devices' labels. Some may have no contact.
        a, b: For each contact, the positions in `ids` of its two devices, with a < b.
        start, end: Seconds on the trace's own clock. A contact includes both ends.
    """

    ids: tuple[str, ...]
    a: Ints = field(repr=False)
    b: Ints = field(repr=False)
    start: Floats = field(repr=False)
    end: Floats = field(repr=False)

    @classmethod
    def from_contacts(
        cls, a: Iterable[object], b: Iterable[object], start: ArrayLike, end: ArrayLike
    ) -> "Trace":
        """Return the trace of contacts given by labels and seconds, in any order.

        Self-contacts are dropped, and a pair's contacts that overlap or touch become one.

        Raises:
            InputError: The lengths differ, a time is not finite, or an end precedes its start.
        """
        first, second = list(map(str, a)), list(map(str, b))
        try:
            starts, ends = np.asarray(start, dtype=np.float64), np.asarray(end, dtype=np.float64)
        except (TypeError, ValueError):
            raise InputError("start and end must be numbers of seconds.") from None
        if not (len(first),) == (len(second),) == starts.shape == ends.shape:
            raise InputError("a, b, start and end must have the same length.")
        if not (np.isfinite(starts) & np.isfinite(ends) & (starts <= ends)).all():
            raise InputError("Every contact needs finite times, and must not end before it starts.")
        ids = natural_order({*first, *second})
        return assemble(ids, positions(first, ids), positions(second, ids), starts, ends)

    def __len__(self) -> int:
        return len(self.start)

    def __repr__(self) -> str:
        return f"<Trace: {plural(len(self.ids), 'device')}, {plural(len(self), 'contact')}>"

    @property
    def span(self) -> tuple[float, float]:
        """The first start and the last end, or (0, 0) without contacts."""
        return (float(self.start.min()), float(self.end.max())) if len(self) else (0.0, 0.0)


def assemble(
    ids: Sequence[str], a: Ints, b: Ints, start: Floats, end: Floats, gap: float = 0.0
) -> Trace:
    """Return the trace of contacts given by positions in `ids`, in any order and direction.

    Self-contacts are dropped, and a pair's contacts at most `gap` seconds apart become one.
    """
    return assemble_with_repeats(ids, a, b, start, end, gap)[0]


def assemble_with_repeats(
    ids: Sequence[str], a: Ints, b: Ints, start: Floats, end: Floats, gap: float = 0.0
) -> tuple[Trace, Ints]:
    """Return what `assemble` does, and which of the given contacts repeat an earlier one."""
    count = max(len(ids), 1)
    pair, order = sort_by_pair(pair_numbers(a, b, count), start)
    start, end = start[order], end[order]
    same_pair = pair[1:] == pair[:-1]

    tied = np.flatnonzero(same_pair & (start[1:] == start[:-1]))
    tied = np.union1d(tied, tied + 1)
    tied = tied[np.lexsort((order[tied], end[tied], start[tied], pair[tied]))]
    repeats = np.logical_and.reduce([np.diff(key[tied]) == 0 for key in (pair, start, end)])

    latest_end = running_maximum(end, pair)
    opens = np.ones(len(pair), dtype=np.bool_)
    opens[1:] = ~same_pair | (start[1:] > latest_end[:-1] + gap)
    low, high = (side.astype(np.int32) for side in np.divmod(pair[opens], count))
    trace = Trace(tuple(ids), low, high, start[opens], latest_end[np.roll(opens, -1)])
    return select(trace, low != high), np.sort(order[tied[1:][repeats]])


def pair_numbers(a: Ints, b: Ints, devices: int) -> Ints:
    """Return a number for each pair of positions that is the same in either direction."""
    return np.minimum(a, b).astype(np.int64) * devices + np.maximum(a, b)


def same_pair_as_next(trace: Trace) -> Bools:
    """Return, for each contact but the last, whether the next is of the same pair."""
    return np.asarray((np.diff(trace.a) == 0) & (np.diff(trace.b) == 0))


def sort_by_pair(pair: Ints, time: Floats) -> tuple[Ints, Ints]:
    """Return the pairs' numbers in order, and the order that sorts by pair and then by time."""
    if (time[1:] >= time[:-1]).all():
        return sort_whole(pair)
    order = by_time(time)
    pair, within = sort_whole(pair[order])
    return pair, order[within]


def by_time(time: Floats) -> Ints:
    """Return the order that sorts these times."""
    # Whole milliseconds sort far sooner than floats, and nearly always tell the times apart.
    elapsed = time - time.min(initial=np.inf)
    _, order = sort_whole(np.rint(1000 * elapsed.clip(max=1e15)))
    return np.argsort(time, kind="stable") if (np.diff(time[order]) < 0).any() else order


def sort_whole(whole: Ints | Floats) -> tuple[Ints, Ints]:
    """Return whole numbers of at least 0 in order, and the stable order that sorts them."""
    keys, shift = whole.astype(np.int64), len(whole).bit_length()
    if int(keys.max(initial=0)).bit_length() + shift > 63:
        order = np.argsort(keys, kind="stable")
        return keys[order], order
    # With its place in its low bits, a key needs no indirect sort, which is many times slower.
    keys <<= shift
    keys |= np.arange(len(keys))
    keys.sort()
    order = keys & ((1 << shift) - 1)
    keys >>= shift
    return keys, order


def join_gaps(trace: Trace, gap: float) -> Trace:
    """Return the trace with a pair's contacts at most `gap` seconds apart made one."""
    return assemble(trace.ids, trace.a, trace.b, trace.start, trace.end, gap) if gap else trace


def among(trace: Trace, ids: Sequence[str]) -> Trace:
    """Return the contacts among these devices, in a trace whose `ids` are exactly these."""
    if tuple(ids) == trace.ids:
        return trace
    return _relabelled(trace, ids, positions(trace.ids, ids))


def among_rows(trace: Trace, rows: Ints) -> Trace:
    """Return the contacts among the devices at these positions."""
    place = np.full(len(trace.ids), -1, dtype=np.int32)
    place[rows] = np.arange(len(rows))
    return _relabelled(trace, [trace.ids[row] for row in rows.tolist()], place)


def between(trace: Trace, marked: Bools) -> Trace:
    """Return the trace with all its devices, but only the contacts between marked ones."""
    return trace if marked.all() else select(trace, marked[trace.a] & marked[trace.b])


def _relabelled(trace: Trace, ids: Sequence[str], place: Ints) -> Trace:
    a, b = place[trace.a], place[trace.b]
    kept = (a >= 0) & (b >= 0)
    return assemble(ids, a[kept], b[kept], trace.start[kept], trace.end[kept])


def select(trace: Trace, kept: Bools) -> Trace:
    """Return the trace with only the marked contacts, and all its devices."""
    if kept.all():
        return trace
    return Trace(trace.ids, trace.a[kept], trace.b[kept], trace.start[kept], trace.end[kept])


def before(trace: Trace, time: float) -> Trace:
    """Return what was known just before `time`: later contacts go, and running ones end there."""
    known = select(trace, trace.start < time)
    return replace(known, end=np.minimum(known.end, time))


def without(trace: Trace, start: float, end: float) -> Trace:
    """Return the trace with nothing known of the time from `start` up to `end`."""
    earlier, later = before(trace, start), select(trace, trace.end >= end)
    if not len(later):
        return earlier
    # A contact that runs on past the gap must not seem to begin after it.
    resumed = np.maximum(later.start, np.nextafter(end, -np.inf))
    return assemble(
        trace.ids,
        np.append(earlier.a, later.a),
        np.append(earlier.b, later.b),
        np.append(earlier.start, resumed),
        np.append(earlier.end, later.end),
    )


def after_setup(trace: Trace, seconds: float) -> Trace:
    """Return the time in which links carry data, if each contact first loses so many seconds."""
    if not seconds:
        return trace
    lasting = select(trace, trace.start + seconds <= trace.end)
    return replace(lasting, start=lasting.start + seconds)

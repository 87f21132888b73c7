"""The rate at which two devices are about to meet, learnt from how the past went on.

A pair is described by four numbers, each on a logarithmic scale: how often they have met, how long
ago they last did, and how long each of them has been alone. The rate for each description is that
seen after past requests, shrunk toward a product of one factor for each of the four numbers.

A description uses only contacts that have begun by its time. Later ones serve only as the outcomes
to learn from, in a trace that is cut at the moment of learning.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from d2dcache.live.engine.state import records
from d2dcache.live.engine.workload import Workload
from d2dcache.live.params import WAITING
from d2dcache.mobility.trace import Trace, same_pair_as_next
from d2dcache.runtime.compilation import inlined, loop
from d2dcache.runtime.structs import Struct
from d2dcache.support.arrays import Floats, Ints

_FREQUENCIES, _RECENCIES, _SOLITUDES = 12, 13, 7  # Bins. The last recency is that of strangers.
STRANGERS = 0, _RECENCIES - 1
_SHORTEST = 1 / 16  # Of the horizon: the width of the first bin of time.
_DOUBLINGS = np.log2(np.arange(1, 2**12 + 1)).astype(np.int8)
# The latest contact of a timeline, from its `start` until the `next` one's. Before the first, its
# `start` and `end` are −inf.
_LATEST = records("start:f8 next:f8 end:f8 covered:f8")


@dataclass(frozen=True, eq=False)
class Meetings(Struct):
    """A trace as timelines: one for each device and partner, and then one for each device.

    Attributes:
        first, partner: Device i has the pairs from first[i] up to first[i + 1], by partner.
        begin, stop: Each timeline's range of contacts.
        end: In a device's timeline, the latest so far.
        covered: In a pair's, the time so far from which they met within the horizon.
        latest: For each timeline, what was last looked up. It spares most searches.
        origin: When the trace begins.
    """

    first: Ints
    partner: Ints
    begin: Ints
    stop: Ints
    start: Floats
    end: Floats
    covered: Floats
    latest: Any
    origin: float
    horizon: float

    @classmethod
    def of(cls, trace: Trace, horizon: float) -> "Meetings":
        """Return those of a trace, for looking so many seconds ahead."""
        devices = np.arange(len(trace.ids) + 1)
        opens_pair = np.append(True, ~same_pair_as_next(trace))[: len(trace)]
        begin = np.flatnonzero(opens_pair)
        stop = np.append(begin[1:], len(trace))[: len(begin)]
        gap = np.minimum(trace.start - np.roll(trace.end, 1), horizon)
        total = np.cumsum(np.rint(np.where(opens_pair, 0.0, gap)))  # Whole numbers sum exactly.
        covered = total - np.repeat(total[begin], stop - begin) + horizon

        owner = np.append(trace.a[begin], trace.b[begin])
        partner = np.append(trace.b[begin], trace.a[begin])
        by_owner = np.lexsort((partner, owner))
        device, start = np.append(trace.a, trace.b), np.tile(trace.start, 2)
        by_device = np.lexsort((start, device))
        own_first = len(trace) + np.searchsorted(device[by_device], devices)
        # Complex numbers compare by their real part first, so this is each device's latest end.
        own_end = np.maximum.accumulate((device + 1j * np.tile(trace.end, 2))[by_device]).imag
        return cls(
            first=np.searchsorted(owner[by_owner], devices),
            partner=partner[by_owner].astype(np.int32),
            begin=np.append(np.tile(begin, 2)[by_owner], own_first[:-1]),
            stop=np.append(np.tile(stop, 2)[by_owner], own_first[1:]),
            start=np.append(trace.start, start[by_device]),
            end=np.append(trace.end, own_end),
            covered=covered,
            latest=np.zeros(len(owner) + len(trace.ids), _LATEST),
            origin=trace.span[0],
            horizon=float(horizon),
        )

    def for_one_thread(self) -> "Meetings":
        """Return them with a memory of look-ups of their own."""
        return replace(self, latest=np.zeros(len(self.latest), _LATEST))


def horizon_of(deadline: float) -> float:
    """Return how far ahead meetings are predicted, for requests with this deadline."""
    return max(WAITING.horizon * deadline, 1.0)


def learn_rates(past: Workload, now: float, horizon: float) -> Floats:
    """Return meetings a second, by frequency, recency, the requester's solitude and the other's."""
    meetings = Meetings.of(past.trace, horizon)
    shape = _FREQUENCIES, _RECENCIES, _SOLITUDES, _SOLITUDES
    met, watched = np.zeros(shape), np.zeros(shape)
    asked = past.ours_before(now - 2 * horizon)
    asked = asked[past.time[asked] >= meetings.origin]
    if len(asked):
        partners = len(meetings.partner) / len(past.trace.ids) + 1
        count = min(int(WAITING.sampled_pairs / partners), WAITING.samples_per_request * len(asked))
        asked = asked[np.linspace(0, len(asked) - 1, count).astype(np.int64)]
        waited = horizon * np.random.default_rng(0).random(count) ** 2  # Most waits are short.
        _observe(meetings, past.device[asked], past.time[asked] + waited, met, watched)
    return _shrunk_rates(met, watched)


def _shrunk_rates(met: Floats, watched: Floats) -> Floats:
    """Fit the product by iterative proportional fitting, and use it as the prior of each cell."""
    prior = WAITING.prior_meetings
    if not met.any():
        return np.zeros(met.shape)
    product = np.full(met.shape, met.sum() / watched.sum())
    factors = [np.ones(1)] * met.ndim
    for _ in range(20):
        for axis in range(met.ndim):
            others = tuple(other for other in range(met.ndim) if other != axis)
            product /= factors[axis]
            expected = (product * watched).sum(others, keepdims=True)
            factors[axis] = (met.sum(others, keepdims=True) + 1) / (expected + 1)
            product *= factors[axis]
    return np.asarray((met + prior) / (watched + prior / product))


@loop
def _observe(
    meetings: Meetings, devices: Ints, times: Floats, met: Floats, watched: Floats
) -> None:
    """Add up, for each description, the meetings within the horizon and the time until them."""
    horizon = meetings.horizon
    for sample in range(len(times)):
        i, now = devices[sample], times[sample]
        alone, strangers = solitude(meetings, i, now), len(meetings.first) - 2
        of_strangers = STRANGERS[0], STRANGERS[1], alone, 0
        for pair in range(meetings.first[i], meetings.first[i + 1]):
            last, cell = latest(meetings, pair, now), of_strangers
            if last.end > -np.inf:
                strangers -= 1
                if last.end >= now:
                    continue
                cell = describe(meetings, pair, alone, now)
                watched[cell] += min(last.next - now, horizon)
            if last.next - now <= horizon:
                met[cell] += 1
        watched[of_strangers] += strangers * horizon


@inlined
def describe(meetings: Meetings, pair: int, alone: int, now: float) -> tuple[int, int, int, int]:
    """Return the four bins of a pair, just looked up, who have met and are apart now."""
    last = meetings.latest[pair]
    rarity = (now - meetings.origin + meetings.horizon) / last.covered
    frequency = min(_doublings(rarity), _FREQUENCIES - 1)
    recency = min(_doublings((now - last.end) / (_SHORTEST * meetings.horizon)), _RECENCIES - 2)
    return frequency, recency, alone, solitude(meetings, meetings.partner[pair], now)


@inlined
def solitude(meetings: Meetings, i: int, now: float) -> int:
    """Return the bin of how long device i has been alone. It is 0 in company."""
    alone = now - latest(meetings, len(meetings.partner) + i, now).end
    if alone <= 0:
        return 0
    return min(1 + _doublings(alone / (_SHORTEST * meetings.horizon)) // 2, _SOLITUDES - 1)


@inlined
def _doublings(value: float) -> int:
    """Return ⌊log₂(1 + value)⌋, up to 12."""
    return int(_DOUBLINGS[int(min(value, len(_DOUBLINGS) - 1.0))])


@inlined
def latest(meetings: Meetings, timeline: int, now: float) -> Any:
    """Return the record of a timeline's latest contact that has begun. Its `next` is the future."""
    last = meetings.latest[timeline]
    if not last.start <= now < last.next:
        _look_up(meetings, timeline, now)
    return last


@loop
def _look_up(meetings: Meetings, timeline: int, now: float) -> None:
    low, high = meetings.begin[timeline], meetings.stop[timeline]
    while low < high:
        middle = (low + high) // 2
        if meetings.start[middle] <= now:
            low = middle + 1
        else:
            high = middle
    last = meetings.latest[timeline]
    last.next = meetings.start[low] if low < meetings.stop[timeline] else np.inf
    last.start = last.end = -np.inf
    if low > meetings.begin[timeline]:
        last.start, last.end = meetings.start[low - 1], meetings.end[low - 1]
        last.covered = meetings.covered[low - 1] if timeline < len(meetings.partner) else 0.0

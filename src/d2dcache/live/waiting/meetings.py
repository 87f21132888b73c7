"""The rate at which two devices are about to meet, learnt from how the past went on.

A pair is described by four numbers, each on a logarithmic scale: how often they have met, how long
ago they last did, and how long each of them has been alone. The rate for each description is that
seen after past requests, shrunk toward a product of one factor for each of the four numbers.

Every look-up takes the time as an argument, and uses only contacts that have begun by then.
"""

import math
from dataclasses import dataclass

import numpy as np

from d2dcache.live.engine.workload import Workload
from d2dcache.live.params import WAITING
from d2dcache.mobility.trace import Trace, same_pair_as_next
from d2dcache.runtime.compilation import inlined, loop
from d2dcache.runtime.structs import Struct
from d2dcache.support.arrays import Floats, Ints

_FREQUENCIES, _RECENCIES, _SOLITUDES = 12, 13, 7  # Bins. The last recency is that of strangers.
STRANGERS = 0, _RECENCIES - 1
_SHORTEST = 1 / 16  # Of the horizon: the width of the first bin of time.


@dataclass(frozen=True, eq=False)
class Meetings(Struct):
    """A trace, laid out for look-ups by pair and by device.

    Attributes:
        first, partner: Device i has the pairs from first[i] up to first[i + 1], by partner.
        begin, stop: Each pair's range of contacts.
        covered: Per contact: the time so far from which its pair met within the horizon.
        own_first, own_start, own_end: Each device's contacts, with the latest end so far.
        origin: When the trace begins.
    """

    first: Ints
    partner: Ints
    begin: Ints
    stop: Ints
    start: Floats
    end: Floats
    covered: Floats
    own_first: Ints
    own_start: Floats
    own_end: Floats
    origin: float
    horizon: float

    @classmethod
    def of(cls, trace: Trace, horizon: float) -> "Meetings":
        """Return those of a trace, for looking so many seconds ahead."""
        devices = np.arange(len(trace.ids) + 1)
        opens_pair = np.append(True, ~same_pair_as_next(trace))[: len(trace)]
        begin = np.flatnonzero(opens_pair)
        stop = np.append(begin[1:], len(trace))[: len(begin)]
        gap = np.where(
            opens_pair, horizon, np.minimum(trace.start - np.roll(trace.end, 1), horizon)
        )
        total = np.cumsum(np.rint(gap))  # Whole seconds, so that other pairs leave no rounding.
        covered = total - np.repeat(total[begin] - np.rint(horizon), stop - begin)

        owner = np.append(trace.a[begin], trace.b[begin])
        partner = np.append(trace.b[begin], trace.a[begin])
        by_owner = np.lexsort((partner, owner))
        device, start = np.append(trace.a, trace.b), np.tile(trace.start, 2)
        by_device = np.lexsort((start, device))
        # Complex numbers compare by their real part first, so this is each device's latest end.
        latest = np.maximum.accumulate((device + 1j * np.tile(trace.end, 2))[by_device])
        return cls(
            first=np.searchsorted(owner[by_owner], devices),
            partner=partner[by_owner].astype(np.int32),
            begin=np.tile(begin, 2)[by_owner],
            stop=np.tile(stop, 2)[by_owner],
            start=np.array(trace.start),
            end=np.array(trace.end),
            covered=covered,
            own_first=np.searchsorted(device[by_device], devices),
            own_start=start[by_device],
            own_end=latest.imag.copy(),
            origin=trace.span[0],
            horizon=float(horizon),
        )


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
            last = last_contact(meetings, pair, now)
            following = max(last + 1, meetings.begin[pair])
            wait = meetings.start[following] - now if following < meetings.stop[pair] else np.inf
            cell = of_strangers
            if last >= 0:
                strangers -= 1
                if meetings.end[last] >= now:
                    continue
                cell = describe(meetings, pair, last, alone, now)
                watched[cell] += min(wait, horizon)
            if wait <= horizon:
                met[cell] += 1
        watched[of_strangers] += strangers * horizon


@inlined
def last_contact(meetings: Meetings, pair: int, now: float) -> int:
    """Return a pair's latest contact that has begun, or −1 if they are strangers."""
    return _latest(meetings.start, meetings.begin[pair], meetings.stop[pair], now)


@loop
def describe(
    meetings: Meetings, pair: int, last: int, alone: int, now: float
) -> tuple[int, int, int, int]:
    """Return the four bins of a pair who have met, and are apart now."""
    rarity = (now - meetings.origin + meetings.horizon) / meetings.covered[last]
    apart = (now - meetings.end[last]) / (_SHORTEST * meetings.horizon)
    frequency, recency = min(_doublings(rarity), _FREQUENCIES - 1), _doublings(apart)
    return (
        frequency,
        min(recency, _RECENCIES - 2),
        alone,
        solitude(meetings, meetings.partner[pair], now),
    )


@loop
def solitude(meetings: Meetings, i: int, now: float) -> int:
    """Return the bin of how long device i has been alone. It is 0 in company."""
    last = _latest(meetings.own_start, meetings.own_first[i], meetings.own_first[i + 1], now)
    if last < 0:
        return _SOLITUDES - 1
    if meetings.own_end[last] >= now:
        return 0
    alone = (now - meetings.own_end[last]) / (_SHORTEST * meetings.horizon)
    return min(1 + _doublings(alone) // 2, _SOLITUDES - 1)


@inlined
def _doublings(value: float) -> int:
    return int(math.log2(1 + value))


@loop
def _latest(times: Floats, begin: int, stop: int, now: float) -> int:
    """Return the last place in a sorted range whose time has come, or −1."""
    low, high = begin, stop
    while low < high:
        middle = (low + high) // 2
        if times[middle] <= now:
            low = middle + 1
        else:
            high = middle
    return low - 1 if low > begin else -1

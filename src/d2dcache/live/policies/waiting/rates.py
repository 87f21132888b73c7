"""The rate at which two devices are about to meet, learnt from how the past went on.

A pair is described by four numbers, each on a logarithmic scale: how often they have met, how long
ago they last did, and how long each of them has been alone. The rate for each description is that
seen after past requests, shrunk toward a product of one factor for each of the four numbers.

A description uses only contacts that have begun by its time. Later ones serve only as the outcomes
to learn from, in a trace that is cut at the moment of learning.
"""

from dataclasses import dataclass

import numpy as np

from d2dcache.live.params import WaitingParams
from d2dcache.live.world.contact_history import ContactHistory, first_after
from d2dcache.live.world.workload import Workload
from d2dcache.mobility.trace import Trace, sort_by_pair
from d2dcache.runtime.compilation import inlined, loop
from d2dcache.runtime.structs import Struct
from d2dcache.support.arrays import Floats, Ints, running_maximum

_FREQUENCIES, _RECENCIES, _SOLITUDES = 12, 13, 7  # Bins. The last recency is that of strangers.
STRANGERS = 0, _RECENCIES - 1
_SHORTEST = 1 / 16  # Of the horizon: the width of the first bin of time.
_DOUBLINGS = np.log2(np.arange(1, 2**12 + 1)).astype(np.int8)


@inlined
def frequency(age: float, covered: float, horizon: float) -> int:
    """Return the bin of how rarely a pair meets, `age` seconds after the first of all contacts."""
    return min(_doublings((age + horizon) / covered), _FREQUENCIES - 1)


@inlined
def recency(apart: float, horizon: float) -> int:
    """Return the bin of how many seconds a pair has been apart."""
    return min(_doublings(apart / (_SHORTEST * horizon)), _RECENCIES - 2)


@inlined
def solitude(alone: float, horizon: float) -> int:
    """Return the bin of how many seconds a device has been alone. It is 0 in company."""
    if alone <= 0:
        return 0
    return min(1 + _doublings(alone / (_SHORTEST * horizon)) // 2, _SOLITUDES - 1)


@inlined
def _doublings(value: float) -> int:
    """Return ⌊log₂(1 + value)⌋, up to 12."""
    return int(_DOUBLINGS[int(min(value, len(_DOUBLINGS) - 1.0))])


@dataclass(frozen=True, eq=False)
class _Contacts(Struct):
    """A trace, laid out for looking up how things stood at any moment.

    Attributes:
        start, end: The trace's.
        own_first, own_start, own_end: Each device's contacts in order of start, from own_first[i].
            The end is the latest so far.
        origin: When the first contact began.
    """

    pairs: ContactHistory
    start: Floats
    end: Floats
    own_first: Ints
    own_start: Floats
    own_end: Floats
    origin: float
    horizon: float

    @classmethod
    def of(cls, trace: Trace, horizon: float) -> "_Contacts":
        start, end = np.tile(trace.start, 2), np.tile(trace.end, 2)
        device, by_device = sort_by_pair(np.append(trace.a, trace.b), start)
        return cls(
            pairs=ContactHistory.of(trace, horizon),
            start=start[: len(trace)],
            end=end[: len(trace)],
            own_first=np.searchsorted(device, np.arange(len(trace.ids) + 1)),
            own_start=start[by_device],
            own_end=running_maximum(end[by_device], device),
            origin=trace.span[0],
            horizon=float(horizon),
        )


def learn_rates(past: Workload, now: float, horizon: float, params: WaitingParams) -> Floats:
    """Return meetings a second, by frequency, recency, the requester's solitude and the other's."""
    contacts = _Contacts.of(past.trace, horizon)
    shape = _FREQUENCIES, _RECENCIES, _SOLITUDES, _SOLITUDES
    met, watched = np.zeros(shape), np.zeros(shape)
    asked = past.ours_before(now - 2 * horizon)
    asked = asked[past.time[asked] >= contacts.origin]
    if len(asked):
        partners = len(contacts.pairs.partner) / len(past.trace.ids) + 1
        count = min(int(params.sampled_pairs / partners), params.samples_per_request * len(asked))
        asked = asked[np.linspace(0, len(asked) - 1, count).astype(np.int64)]
        waited = horizon * np.random.default_rng(0).random(count) ** 2  # Most waits are short.
        _observe(contacts, past.device[asked], past.time[asked] + waited, met, watched)
    return shrunk_rates(met, watched, params.prior_meetings)


def shrunk_rates(met: Floats, watched: Floats, prior: float) -> Floats:
    """Return events over seconds in each cell, with a product of one factor per axis as its prior.

    The product is found by iterative proportional fitting.
    """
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
    contacts: _Contacts, devices: Ints, times: Floats, met: Floats, watched: Floats
) -> None:
    """Add up, for each description, the meetings within the horizon and the time until them."""
    pairs, horizon = contacts.pairs, contacts.horizon
    for sample in range(len(times)):
        i, now = devices[sample], times[sample]
        alone, strangers = _solitude_of(contacts, i, now), len(pairs.first) - 2
        of_strangers = STRANGERS[0], STRANGERS[1], alone, 0
        for pair in range(pairs.first[i], pairs.first[i + 1]):
            coming = first_after(contacts.start, pairs.begin[pair], pairs.stop[pair], now)
            wait = contacts.start[coming] - now if coming < pairs.stop[pair] else np.inf
            last, cell = coming - 1, of_strangers
            if last >= pairs.begin[pair]:
                strangers -= 1
                if contacts.end[last] >= now:
                    continue
                cell = (
                    frequency(now - contacts.origin, pairs.covered[last], horizon),
                    recency(now - contacts.end[last], horizon),
                    alone,
                    _solitude_of(contacts, pairs.partner[pair], now),
                )
                watched[cell] += min(wait, horizon)
            if wait <= horizon:
                met[cell] += 1
        watched[of_strangers] += strangers * horizon


@loop
def _solitude_of(contacts: _Contacts, i: int, now: float) -> int:
    first = contacts.own_first[i]
    last = first_after(contacts.own_start, first, contacts.own_first[i + 1], now) - 1
    alone = now - contacts.own_end[last] if last >= first else np.inf
    return solitude(alone, contacts.horizon)

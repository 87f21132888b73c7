"""Synthetic mobility. The same seed gives the same result."""

from collections.abc import Sequence

import numpy as np

from d2dcache.mobility.clock import Clock
from d2dcache.mobility.kinds import MOBILITIES
from d2dcache.mobility.places import PLACES, contacts_at
from d2dcache.mobility.trace import Trace, assemble, before
from d2dcache.mobility.waypoints import waypoint_contacts
from d2dcache.mobility.window import Window
from d2dcache.support.arrays import Sparse, as_labels, as_number, symmetric
from d2dcache.support.errors import InputError
from d2dcache.support.limits import MAX_DEVICES, check_count, check_memory
from d2dcache.support.units import DAY, HOUR

_GROUP = 12
_SCAN = 20


def _generator(seed: int) -> np.random.Generator:
    if seed < 0:
        raise InputError(f"seed must be at least 0, not {seed}.")
    return np.random.default_rng(seed)


def gamma_rates(
    devices: int, seed: int = 0, shape: float = 4.43, scale: float = 1 / 1088
) -> Sparse:
    """Return the paper's contacts per second for every pair, as a symmetric matrix.

    With the same seed, a smaller network is a corner of a larger one.

    Raises:
        InputError: The network would not fit in memory.
    """
    check_count(devices, MAX_DEVICES, "devices")
    check_memory(50.0 * devices**2, f"A rate for every pair of {devices:,} devices", "Use fewer.")
    a, b = np.tril_indices(devices, -1)
    drawn = _generator(seed).gamma(as_number(shape, "shape"), as_number(scale, "scale"), len(a))
    return symmetric(a, b, drawn, devices)


def made_up_trace(
    mobility: str, ids: Sequence[str], days: Sequence[Window], clock: Clock, seed: int
) -> Trace:
    """Return contacts of some kind on these calendar days. Without dates, time 0 is on a Monday."""
    if mobility not in MOBILITIES:
        raise InputError(f"mobility must be one of {', '.join(MOBILITIES)}, not {mobility!r}.")
    check_count(len(days), 3650, "days")
    random, midnights = _generator(seed), np.array([day.start for day in days])
    if mobility == "waypoint":
        return waypoint_contacts(ids, days[0].start, days[-1].end, random)
    weekday = np.rint(midnights / DAY) % 7
    if clock.is_dated(days[0].start):
        weekday = np.array([clock.moment(day.start).weekday() for day in days])
    return before(contacts_at(PLACES[mobility], ids, midnights, weekday >= 5, random), days[-1].end)


def synthetic_trace(
    devices: int = 60, days: int = 4, seed: int = 0, *, mobility: str | None = None
) -> Trace:
    """Return made-up contacts. Time 0 is the first midnight.

    A `mobility` of "office", "school", "campus" or "conference" is fitted to real traces of such a
    place, and "waypoint" is the random waypoint model. Without one, these are working days that
    suit examples, but can flatter D2D by far.

    In those, people belong to groups of twelve and meet their own far more than others. Each has
    their own hours and now and then a day off. Meetings come as bursts, most around lunch.

    Raises:
        InputError: The trace would not fit in memory.
    """
    ids, random = as_labels(devices, "devices", MAX_DEVICES), _generator(seed)
    check_count(days, 3650, "days")
    if mobility is not None:
        return made_up_trace(mobility, ids, Clock().days(Window([(0, days * DAY)])), Clock(), seed)
    check_memory(
        3e4 * devices * days, f"A trace of {devices:,} devices for {days} days", "Use fewer."
    )
    me = np.repeat(np.arange(devices), _GROUP)
    close = random.random(len(me)) < 0.65
    mate = np.minimum(me // _GROUP * _GROUP + random.integers(0, _GROUP, len(me)), devices - 1)
    other = np.where(close, mate, random.integers(0, devices, len(me)))
    liking = random.gamma(0.7, 1 / 0.7, len(me)) * np.where(close, 5.0, 1.0)

    tie, day = np.divmod(np.arange(len(me) * days), days)
    meeting = np.repeat(
        np.arange(len(tie)), random.poisson(liking[tie] * random.gamma(3, 1 / 3, len(tie)))
    )
    a, b, day = me[tie[meeting]], other[tie[meeting]], day[meeting]
    b = np.where(random.random(len(b)) < 0.2, random.integers(0, devices, len(b)), b)
    hour = np.where(
        random.random(len(a)) < 0.25,
        random.normal(12.7, 0.5, len(a)),
        random.uniform(8, 19, len(a)),
    )
    arrives, leaves = (
        random.normal(8.8, 0.5, (devices, days)),
        random.normal(17.7, 0.6, (devices, days)),
    )
    arrives[random.random((devices, days)) < 0.07] = np.inf
    there = (hour > np.maximum(arrives[a, day], arrives[b, day])) & (
        hour < np.minimum(leaves[a, day], leaves[b, day])
    )

    burst = np.repeat(np.flatnonzero(there), random.geometric(0.35, there.sum()))
    start = day[burst] * DAY + hour[burst] * HOUR + random.exponential(400, len(burst))
    start = start // _SCAN * _SCAN
    length = np.ceil(np.minimum(random.lognormal(4.2, 1.1, len(burst)), HOUR) / _SCAN) * _SCAN
    return assemble(ids, a[burst], b[burst], start, start + length)

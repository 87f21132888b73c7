"""Fitting a trace to The ONE, which numbers its hosts from 0 and starts its clock at 0."""

import re
from typing import NamedTuple

from d2dcache.mobility.trace import Trace
from d2dcache.support.units import DAY

# The ONE drops an id's prefix, knows no quotes, and takes the digits as an index among its hosts.
_HOST = re.compile(r"[A-Za-z_]*([0-9]{1,9})")
_LONGEST_WAIT = 365 * DAY  # It would step through all the time before the first event.


class Fitted(NamedTuple):
    """A trace as The ONE is to see it.

    Attributes:
        ids: What each of the trace's devices is called.
        hosts: How many the simulation needs.
        zero: The time of the trace that becomes 0.
    """

    ids: tuple[str, ...]
    hosts: int
    zero: float


def fit_to_the_one(trace: Trace) -> Fitted:
    """Return the trace's own ids and clock if The ONE can take them, or else new ones."""
    start = trace.span[0]
    zero = 0.0 if 0 <= start < _LONGEST_WAIT else start
    count = len(trace.ids)
    numbers = {int(host[1]) for host in map(_HOST.fullmatch, trace.ids) if host}
    hosts = max(numbers, default=-1) + 1
    if len(numbers) == count and hosts <= 2 * count + 100:  # A few idle hosts do no harm.
        return Fitted(trace.ids, hosts, zero)
    return Fitted(tuple(map(str, range(count))), count, zero)

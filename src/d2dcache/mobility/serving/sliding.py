"""Sliding a request's wait, [t, t + deadline], over disjoint intervals of contact.

The time in contact within the wait changes by −1, 0 or 1 a second as t moves. It does so steadily
over each stretch, which ends when either side of the wait passes an interval's start or end.
"""

from typing import NamedTuple

import numpy as np

from d2dcache.runtime.compilation import inlined
from d2dcache.support.arrays import Floats


class Stretch(NamedTuple):
    """The t from `start` to `end`.

    Attributes:
        at_start, at_end: The seconds in contact within the wait.
        slope: How fast they change.
        front, back: How many starts and ends each side has passed at the end. Odd means in contact.
    """

    start: float
    end: float
    at_start: float
    at_end: float
    slope: int
    front: int
    back: int


@inlined
def before_contact(opens: Floats, deadline: float) -> Stretch:
    """Return the empty stretch at which the wait first touches an interval."""
    touch = opens[0] - deadline
    return Stretch(touch, touch, 0.0, 0.0, 0, 0, 0)


@inlined
def is_last(stretch: Stretch, opens: Floats) -> bool:
    """Return whether the wait has left all intervals behind."""
    return stretch.back == 2 * len(opens)


@inlined
def following(last: Stretch, opens: Floats, closes: Floats, deadline: float) -> Stretch:
    """Return the next stretch."""
    front, back = last.front, last.back
    slope = front % 2 - back % 2
    at_front, at_back = _edge(opens, closes, front) - deadline, _edge(opens, closes, back)
    if at_front <= at_back:
        front += 1
    else:
        back += 1
    end = min(at_front, at_back)
    at_end = last.at_end + slope * (end - last.end)
    return Stretch(last.end, end, last.at_end, at_end, slope, front, back)


@inlined
def _edge(opens: Floats, closes: Floats, passed: int) -> float:
    if passed == 2 * len(opens):
        return np.inf
    return float(closes[passed // 2] if passed % 2 else opens[passed // 2])

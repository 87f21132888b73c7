"""Random waypoints: each device walks to a random point of a square, pauses, and goes on.

It is the usual model of the literature, with no groups and no nights. It stands for no real place.
"""

from collections.abc import Sequence

import numpy as np

from d2dcache.mobility.proximity import Fixes, within_range
from d2dcache.mobility.trace import Trace, before
from d2dcache.support.limits import check_memory

_AREA = 10_000.0  # Square metres for each device.
_RANGE = 20.0  # In metres.
_SPEEDS = 0.5, 1.5  # Metres a second.
_LONGEST_PAUSE = 600.0


def waypoint_contacts(
    ids: Sequence[str], start: float, end: float, random: np.random.Generator
) -> Trace:
    """Return the contacts between two times. Raises InputError if they would not fit in memory."""
    people, side = len(ids), np.sqrt(_AREA * len(ids))
    # Two random points are half a side apart on average. Twice the walks that this needs suffice.
    walks = int(2 * (end - start) / (side / 2 / np.mean(_SPEEDS) + _LONGEST_PAUSE / 2)) + 20
    check_memory(
        2000 * people * walks, f"A trace of {people:,} devices", "Use fewer, or fewer days."
    )
    points = random.uniform(0, side, (people, walks + 1, 2))
    distance = np.linalg.norm(np.diff(points, axis=1), axis=2)
    walking = distance / random.uniform(*_SPEEDS, (people, walks))
    pausing = random.uniform(1, _LONGEST_PAUSE, (people, walks))

    # A device has a fix as it sets out, and another as it arrives.
    steps = np.stack([walking, pausing], axis=2).reshape(people, -1)
    time = start + np.cumsum(steps, axis=1) - steps
    place = np.repeat(points, 2, axis=1)[:, 1:-1]
    is_needed = time - np.roll(steps, 1, axis=1) < end
    fixes = Fixes(ids, np.nonzero(is_needed)[0], time[is_needed], place[is_needed])
    return before(within_range(fixes, _RANGE, np.inf), end)

"""Searching backward in time for the devices from which a file could reach a given one.

A file crosses any number of contacts in an instant, and a contact includes both of its ends.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from d2dcache.live.world.contact_history import first_after
from d2dcache.mobility.trace import sort_by_pair
from d2dcache.runtime.compilation import inlined, loop
from d2dcache.runtime.records import records
from d2dcache.runtime.structs import Struct
from d2dcache.support.arrays import Bools, Floats, Ints, running_maximum

FINISHED, CUT_SHORT = -1, -2
_STEPS_PER_VISIT = 16  # Finding a device's contacts takes about as long as reading so many.
# The search has `found` so many devices, and may take `credit` more steps.
_CURSOR = records("since:f8 credit:f8 found:i8 head:i8 tail:i8")
# `last_end` is the latest end among the device's contacts up to this one.
_VISIT = records("start:f8 end:f8 last_end:f8 partner:i8")


class Timelines(NamedTuple):
    """Device j has the contacts from first[j] up to first[j + 1], in order of their start."""

    first: Ints
    contacts: Any

    @classmethod
    def of(cls, devices: int, a: Ints, b: Ints, start: Floats, end: Floats) -> "Timelines":
        """Return those of contacts that are in order of their start."""
        owner, order = sort_by_pair(np.column_stack([a, b]).ravel(), np.repeat(start, 2))
        contacts = np.zeros(len(order), _VISIT)
        contacts["start"], contacts["end"] = start[order // 2], end[order // 2]
        contacts["partner"] = np.column_stack([b, a]).ravel()[order]
        contacts["last_end"] = running_maximum(contacts["end"], owner)
        return cls(np.searchsorted(owner, np.arange(devices + 1)), contacts)


@dataclass(frozen=True, eq=False)
class PathSearch(Struct):
    """One search at a time, within a limit on the work of all.

    Attributes:
        latest: For each device that is found, the last time at which the file could leave it.
            For the others it is −inf.
        queue: A ring of the devices whose contacts have yet to be followed.
        allowance: The steps that each search adds to the credit.
    """

    timelines: Timelines
    cursor: Any
    latest: Floats
    found: Ints
    queue: Ints
    is_queued: Bools
    allowance: float

    @classmethod
    def of(cls, timelines: Timelines, steps: float, searches: int) -> "PathSearch":
        """Return one that has so many steps for so many searches: half now, and half as they go."""
        devices, cursor = len(timelines.first) - 1, np.zeros(1, _CURSOR)
        cursor["credit"] = steps / 2
        return cls(
            timelines=timelines,
            cursor=cursor,
            latest=np.full(devices, -np.inf),
            found=np.zeros(devices, np.int64),
            queue=np.zeros(devices, np.int64),
            is_queued=np.zeros(devices, np.bool_),
            allowance=steps / 2 / max(searches, 1),
        )


@loop
def begin_search(search: PathSearch, j: int, since: float, until: float) -> None:
    """Start to look for the devices that have a path to j between two times."""
    cursor = search.cursor[0]
    for place in range(cursor.found):
        search.latest[search.found[place]] = -np.inf
        search.is_queued[search.found[place]] = False
    cursor.found = cursor.head = cursor.tail = 0
    cursor.since = since
    cursor.credit += search.allowance
    _improve(search, j, until)


@loop
def next_device(search: PathSearch) -> int:
    """Return such a device, perhaps not for the first time, or else FINISHED or CUT_SHORT."""
    cursor, contacts = search.cursor[0], search.timelines.contacts
    if cursor.head == cursor.tail:
        return FINISHED
    if cursor.credit <= 0:
        return CUT_SHORT
    j = search.queue[cursor.head % len(search.queue)]
    cursor.head += 1
    search.is_queued[j] = False
    first, until = search.timelines.first[j], search.latest[j]
    place = last = first_after(contacts["start"], first, search.timelines.first[j + 1], until) - 1
    while place >= first and contacts[place].last_end >= cursor.since:
        if contacts[place].end >= cursor.since:
            _improve(search, contacts[place].partner, min(until, contacts[place].end))
        place -= 1
    cursor.credit -= _STEPS_PER_VISIT + last - place
    return int(j)


@inlined
def _improve(search: PathSearch, j: int, time: float) -> None:
    cursor = search.cursor[0]
    if time <= search.latest[j]:
        return
    if search.latest[j] == -np.inf:
        search.found[cursor.found] = j
        cursor.found += 1
    search.latest[j] = time
    if not search.is_queued[j]:
        search.is_queued[j] = True
        search.queue[cursor.tail % len(search.queue)] = j
        cursor.tail += 1

"""A short list for each device, all in one array, which kernels can lengthen.

A list that is full moves to the unused end of the array, with twice the capacity. When that end
runs short, Python packs the lists into a new array, and so takes back the cells that they left.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from d2dcache.runtime.compilation import inlined, loop, outlined
from d2dcache.runtime.memmove import move_rows
from d2dcache.runtime.records import padded, records
from d2dcache.runtime.structs import Struct
from d2dcache.support.arrays import Floats, Ints

_SPAN = records("first:i8 count:i4 capacity:i4")
# So many `cells` are used. Above `cramped`, the two longest lists might not be able to move.
_USAGE = records("cells:i8 cramped:i8")
_LEAST_CAPACITY = 4
_READ_WHOLE = 128  # So many keys are compared as vectors sooner than they are bisected.
_SPARE_CELLS = 1024  # More spare a small run from packing, and take longer to set up.


@dataclass(frozen=True, eq=False)
class Lists(Struct):
    """Device j has `spans[j].count` cells from `spans[j].first`.

    Attributes:
        keys, values: Each cell's number, and its row of floats, which may have none.
        usage: One record.
    """

    spans: Any
    keys: Ints
    values: Floats
    usage: Any

    @classmethod
    def of(cls, counts: Ints, keys: Ints, values: Floats) -> "Lists":
        """Return lists with these lengths, from copies of their cells in order."""
        spans, usage = np.zeros(len(counts), _SPAN), np.zeros(1, _USAGE)
        spans["first"] = np.cumsum(counts) - counts
        spans["count"] = spans["capacity"] = counts
        largest_move = 2 * counts.max(initial=0) + _LEAST_CAPACITY
        for_empty_lists = 2 * _LEAST_CAPACITY * len(counts)  # Packing takes time for those too.
        cells = 4 * len(keys) + for_empty_lists + 2 * largest_move + _SPARE_CELLS
        usage["cells"], usage["cramped"] = len(keys), cells - 2 * largest_move
        return cls(spans, padded(keys.astype(np.int32), cells), padded(values, cells), usage)

    @classmethod
    def empty(cls, width: int = 0) -> "Lists":
        """Return those of no device, with so many values in a cell."""
        none = np.zeros(0, np.int64)
        return cls.of(none, none, np.zeros((0, width)))

    def cells(self) -> tuple[Ints, Ints]:
        """Return the device and the cell of every key, in order."""
        return cells_in(self.spans["first"], self.spans["count"])

    def packed(self) -> "Lists":
        """Return the same in new arrays, with no cell unused between them."""
        cells = self.cells()[1]
        return self.of(self.spans["count"], self.keys[cells], self.values[cells])

    def with_room(self, devices: int) -> "Lists":
        """Return them with a list for so many devices, and room for two insertions."""
        lists = self.packed() if self.usage["cells"][0] > self.usage["cramped"][0] else self
        if devices > len(lists.spans):
            lists = replace(lists, spans=padded(lists.spans, devices))
        return lists


def cells_in(first: Ints, counts: Ints) -> tuple[Ints, Ints]:
    """Return, for rows of so many cells from `first`, the row and the position of each cell."""
    row = np.repeat(np.arange(len(counts)), counts)
    before_row = np.cumsum(counts) - counts
    return row, np.arange(len(row)) + (first - before_row)[row]


@inlined
def is_cramped(lists: Lists) -> bool:
    """Return whether two more insertions might not fit."""
    return bool(lists.usage[0].cells > lists.usage[0].cramped)


@inlined
def cells_of(lists: Lists, j: int) -> range:
    """Return device j's cells."""
    span = lists.spans[j]
    return range(span.first, span.first + span.count)


@outlined
def position_of(keys: Ints, first: int, count: int, key: int) -> int:
    """Return where a key is among so many distinct ones from `first`, or −1."""
    row, wanted, after_it = keys[first : first + count], np.int32(key), np.int32(0)
    for place in range(len(row)):  # With no early exit and 32 bits, this runs on whole vectors.
        after_it = np.int32(after_it | (place + 1 if row[place] == wanted else 0))
    return int(first + after_it - 1) if after_it else -1


@inlined
def cell_of(lists: Lists, j: int, key: int) -> int:
    """Return a key's cell in device j's list, or −1."""
    return position_of(lists.keys, lists.spans[j].first, lists.spans[j].count, key)


@outlined
def search(lists: Lists, j: int, key: int) -> int:
    """Return a key's cell in a list that is in rising order, or ~place if it would go there."""
    span, keys = lists.spans[j], lists.keys
    low, high = span.first, span.first + span.count
    while high - low > _READ_WHOLE:
        middle = (low + high) // 2
        if keys[middle] < key:
            low = middle + 1
        else:
            high = middle
    rest, wanted, lower = keys[low:high], np.int32(key), np.int32(0)
    for place in range(len(rest)):
        lower = np.int32(lower + (rest[place] < wanted))
    cell = low + lower
    is_there = cell < span.first + span.count and keys[cell] == key
    return int(cell if is_there else ~(cell - span.first))


@loop
def insert(lists: Lists, j: int, place: int, key: int) -> int:
    """Put a key at a place in device j's list, with values of 0. Return its cell."""
    span, usage = lists.spans[j], lists.usage[0]
    if span.count == span.capacity:
        _move_cells(lists, span.first, usage.cells, span.count)
        span.first, span.capacity = usage.cells, max(2 * span.count, _LEAST_CAPACITY)
        usage.cells += span.capacity
        usage.cramped = min(usage.cramped, len(lists.keys) - 4 * span.capacity)
    cell = span.first + place
    _move_cells(lists, cell, cell + 1, span.count - place)
    span.count += 1
    lists.keys[cell] = key
    for column in range(lists.values.shape[1]):
        lists.values[cell, column] = 0.0
    return int(cell)


@inlined
def append(lists: Lists, j: int, key: int) -> None:
    """Put a key at the end of device j's list."""
    insert(lists, j, lists.spans[j].count, key)


@loop
def remove(lists: Lists, j: int, key: int) -> None:
    """Take a key out of device j's list, which has it."""
    span, cell = lists.spans[j], cell_of(lists, j, key)
    span.count -= 1
    _move_cells(lists, cell + 1, cell, span.first + span.count - cell)


@inlined
def _move_cells(lists: Lists, source: int, target: int, count: int) -> None:
    if count:
        move_rows(lists.keys, source, target, count)
        move_rows(lists.values, source, target, count)

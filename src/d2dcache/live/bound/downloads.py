"""Cellular downloads that no policy can avoid without pushing.

Call a device's first request for a file of which it has no initial copy a *need*. The file must be
there by that request's deadline. Every copy descends, along contacts in time, from an initial copy
or from a download, and a device downloads a file no sooner than it needs it.

For a need r, let N(r) be the needs for its file that have such a path to r by its deadline, r among
them. If no initial copy has one, a device of N(r) downloads the file. So needs whose sets N are
disjoint prove one download each. They are chosen in order of time: r is taken if no initial copy
and no earlier need reaches it, and if N(r) shares no need with a set that was taken before.

Where initial copies and earlier needs can have got to is a bit for each device and file, for a
block of files at a time. A search that runs out of work is taken to reach every device, which can
only lower the count.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from d2dcache.live.bound.paths import (
    CUT_SHORT,
    FINISHED,
    PathSearch,
    Timelines,
    begin_search,
    next_device,
)
from d2dcache.live.world.workload import Copies
from d2dcache.mobility.trace import Trace, by_time
from d2dcache.runtime.compilation import inlined, loop
from d2dcache.runtime.records import records
from d2dcache.runtime.structs import Struct
from d2dcache.support.arrays import Bools, Floats, Ints


@dataclass(frozen=True)
class SearchLimits:
    """Limits on the bound's work. They bear on how tight it is, and never on whether it holds.

    Attributes:
        table_bits: For devices × files in a block. Fewer take more passes over the contacts.
        steps: For following files forward, and as many for searching backward from needs.
        words_per_step: How many words of the table are merged in the time of a step.
    """

    table_bits: int = 2**28
    steps: float = 5e8
    words_per_step: int = 32


_BITS = 32
# `column` is its file's in the block, and `next` that file's next need. It `is_origin` if the file
# has no initial copy and no earlier need, and `is_spent` once it is in a set that was taken.
_NEED = records("time:f8 due:f8 device:i8 column:i8 next:i8 is_origin:? is_spent:? is_taken:?")


@dataclass(frozen=True, eq=False)
class _Spread(Struct):
    """Where a block's files can have got to.

    Attributes:
        table: A row of bits for each device, and a last one for files that may be anywhere.
        a, b, start: The contacts, in order of time.
        merge_steps: The work of merging two rows.
    """

    table: Any
    a: Ints
    b: Ints
    start: Floats
    forward: PathSearch
    backward: PathSearch
    merge_steps: float


def proven_downloads(
    trace: Trace, opening: float, initial: Copies, needs: Any, limits: SearchLimits = SearchLimits()
) -> Bools:
    """Return which needs prove a download each.

    Args:
        opening: When the initial copies are there.
        needs: Records with a time, due, device and file, in order of time.
    """
    sources = np.bincount(np.append(needs["file"], initial.file))
    is_proven: Bools = sources[needs["file"]] == 1
    shared = np.unique(needs["file"][~is_proven])
    if not len(shared):
        return is_proven

    during = np.flatnonzero((trace.end >= opening) & (trace.start <= needs["due"].max()))
    during = during[by_time(trace.start[during])]
    a, b = trace.a[during].astype(np.int64), trace.b[during].astype(np.int64)
    start, devices = np.maximum(trace.start[during], opening), len(trace.ids)
    timelines = Timelines.of(devices, a, b, start, trace.end[during])
    blocks = np.array_split(
        shared, min(len(shared) * devices // limits.table_bits + 1, len(shared))
    )
    forward = PathSearch.of(timelines, limits.steps, len(blocks) * len(start) + len(needs))
    backward = PathSearch.of(timelines, limits.steps, len(needs))
    for files in blocks:
        column = np.full(len(sources), -1)
        column[files] = np.arange(len(files))
        table = _initial_table(devices, len(files), initial.device, column[initial.file])
        rows = np.flatnonzero(column[needs["file"]] >= 0)
        block = _block_of(needs[rows], column, column[initial.file])
        merge_steps = table.shape[1] / limits.words_per_step
        _take_needs(_Spread(table, a, b, start, forward, backward, merge_steps), block)
        is_proven[rows] = block["is_taken"]
    return is_proven


def _initial_table(devices: int, files: int, holders: Ints, columns: Ints) -> Any:
    table, in_block = np.zeros((devices + 1, files // _BITS + 1), np.uint32), columns >= 0
    word, bit = np.divmod(columns[in_block], _BITS)
    np.bitwise_or.at(table, (holders[in_block], word), (1 << bit).astype(np.uint32))
    return table


def _block_of(needs: Any, column: Ints, held_columns: Ints) -> Any:
    block = np.zeros(len(needs), _NEED)
    block["time"], block["due"], block["device"] = needs["time"], needs["due"], needs["device"]
    block["column"] = column[needs["file"]]
    by_file = np.argsort(block["column"], kind="stable")
    is_last = np.diff(block["column"][by_file], append=-1) != 0
    block["next"][by_file] = np.where(is_last, -1, np.roll(by_file, -1))
    firsts = by_file[np.roll(is_last, 1)]
    block["is_origin"][firsts] = ~np.isin(block["column"][firsts], held_columns)
    return block


@loop
def _take_needs(spread: _Spread, needs: Any) -> None:
    contact = 0
    for r in range(len(needs)):
        need = needs[r]
        while contact < len(spread.start) and spread.start[contact] <= need.time:
            _meet(spread, spread.a[contact], spread.b[contact], spread.start[contact])
            contact += 1
        if not _has_reached(spread, need.device, need.column):
            need.is_taken = _try_to_take(spread, needs, r)
            _release(spread, need.device, need.column, need.time)


@inlined
def _has_reached(spread: _Spread, j: int, column: int) -> bool:
    word = spread.table[j, column // _BITS] | spread.table[-1, column // _BITS]
    return bool(word >> (column % _BITS) & 1)


@inlined
def _meet(spread: _Spread, a: int, b: int, now: float) -> None:
    """Give all devices that are connected to a and b whatever either of them can have."""
    a_gains = _merge(spread.table[a], spread.table[b])
    b_gains = _merge(spread.table[b], spread.table[a])
    if not (a_gains or b_gains):
        return
    begin_search(spread.forward, a, now, now)
    j = next_device(spread.forward)
    while j >= 0:
        if j not in (a, b):
            _merge(spread.table[j], spread.table[a])
            spread.forward.cursor[0].credit -= spread.merge_steps
        j = next_device(spread.forward)
    if j == CUT_SHORT:
        _merge(spread.table[-1], spread.table[a])


@loop
def _merge(row: Any, other: Any) -> bool:
    """Add another row's bits to a row, and return whether any was new."""
    new = 0
    for word in range(len(row)):
        new |= other[word] & ~row[word]
        row[word] |= other[word]
    return new != 0


@inlined
def _release(spread: _Spread, i: int, column: int, now: float) -> None:
    """Give a file to device i, and to all that are connected to it."""
    word, bit = column // _BITS, np.uint32(1 << (column % _BITS))
    begin_search(spread.forward, i, now, now)
    j = next_device(spread.forward)
    while j >= 0:
        spread.table[j, word] |= bit
        j = next_device(spread.forward)
    if j == CUT_SHORT:
        spread.table[-1, word] |= bit


@inlined
def _try_to_take(spread: _Spread, needs: Any, r: int) -> bool:
    """Take a need if nothing earlier reaches it and none of N(r) is spent. Then spend N(r)."""
    need, search = needs[r], spread.backward
    begin_search(search, need.device, need.time, need.due)
    j = next_device(search)
    while j >= 0 and not _has_reached(spread, j, need.column):
        j = next_device(search)
    if j != FINISHED and not need.is_origin:
        return False
    for spends in (False, True):
        s = r
        while s >= 0 and needs[s].time <= need.due:
            if j == CUT_SHORT or needs[s].time <= search.latest[needs[s].device]:
                if needs[s].is_spent:
                    return False
                needs[s].is_spent = spends
            search.cursor[0].credit -= 1
            s = needs[s].next
    return True

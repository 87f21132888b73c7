"""Making a core, and enlarging it. Kernels cannot allocate, so they stop and ask for this.

Between two events there is always room for one more report, and for all that a policy does in
answer. How much room there is bears on no decision.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from d2dcache.live.core import state
from d2dcache.live.core.heap import Heap
from d2dcache.live.core.lists import Lists, cells_in
from d2dcache.live.core.meetings import Meetings
from d2dcache.live.core.notices import ENTRIES_BETWEEN_PAUSES
from d2dcache.live.core.state import Core, Rules
from d2dcache.runtime.records import padded
from d2dcache.support.arrays import Ints

SPARE_SLOTS = 512  # The most files that a device can gain in answer to one event.
_LEAST_REQUESTS = 64
_NEVER = np.iinfo(np.int32).max
_BY_SLOT = "files", "ranks", "incoming", "slot_memory"


def new_core(rules: Rules, now: float) -> Core:
    """Return one that knows no device and no file, before its first period."""
    status = np.zeros(1, state.STATUS)
    status["now"], status["period"], status["smallest"] = now, -1, np.inf
    return Core(
        rules=rules,
        status=status,
        terms=np.zeros(1, state.TERMS),
        devices=np.zeros(0, state.DEVICE),
        burdens=np.zeros(0, state.BURDEN),
        transfers=np.zeros(0, state.TRANSFER),
        links=Lists.empty(1),
        waiting=Lists.empty(),
        meetings=Meetings.empty(),
        requests=np.zeros(0, state.REQUEST_RECORD),
        request_memory=np.zeros(0, state.MEMORY),
        free_places=np.zeros(0, np.int32),
        files=np.zeros(0, np.int32),
        ranks=np.zeros(0),
        incoming=np.zeros(0, state.INCOMING),
        slot_memory=np.zeros(0, state.MEMORY),
        filter=np.zeros((state.FILTER_ROWS, 0), np.uint8),
        sizes=np.zeros(0),
        holders=np.zeros(0, np.int32),
        deadlines=Heap.empty(),
        reviews=Heap.empty(),
        timeouts=Heap.empty(),
        switches=Heap.empty(),
        notices=np.zeros(0, state.NOTICE),
        journal=np.zeros(0, state.ENTRY),
        ledger=np.zeros(0, state.LEDGER),
    )


def with_room(core: Core, devices: int = 0, files: int = 0, copies: Ints | int = 0) -> Core:
    """Return the core with room for what comes next. The old one must not be used again.

    Args:
        devices, files: How many it must be able to know.
        copies: How many more each device must be able to gain at once, as a period opens.
    """
    for enlarge in (
        lambda core: _for_devices(core, devices),
        lambda core: _for_files(core, files),
        _for_requests,
        lambda core: _for_copies(core, copies),
        _for_answers,
    ):
        larger = {
            name: new for name, new in enlarge(core).items() if new is not getattr(core, name)
        }
        core = replace(core, **larger) if larger else core
    core.status["lacks_room"] = False
    return core


def _doubled(length: int, needed: int) -> int:
    return length if needed <= length else max(needed, 2 * length)


def _for_devices(core: Core, needed: int) -> dict[str, Any]:
    known = len(core.devices)
    length = _doubled(known, needed)
    transfers = padded(core.transfers, length)
    transfers["receiver"][known:] = -1
    bits, width = core.filter, core.filter.shape[1]
    if 8 * width < length:
        bits = np.zeros((len(bits), length // 8 + 1), np.uint8)
        bits[:, :width] = core.filter
    return {
        "filter": bits,
        "devices": padded(core.devices, length),
        "burdens": padded(core.burdens, length),
        "transfers": transfers,
        "links": core.links.with_room(length),
        "waiting": core.waiting.with_room(length),
        "meetings": core.meetings.with_room(length),
        "timeouts": core.timeouts.with_room(length),
        "switches": core.switches.with_room(length),
    }


def _for_files(core: Core, needed: int) -> dict[str, Any]:
    length = _doubled(len(core.sizes), needed)
    return {"sizes": padded(core.sizes, length), "holders": padded(core.holders, length)}


def _for_requests(core: Core) -> dict[str, Any]:
    if core.status["free"][0]:
        return {}
    taken = len(core.requests)
    length = max(2 * taken, _LEAST_REQUESTS)
    core.status["free"] = length - taken
    return {
        "requests": padded(core.requests, length),
        "request_memory": padded(core.request_memory, length),
        "free_places": np.arange(length, dtype=np.int32)[::-1].copy(),
        "deadlines": core.deadlines.with_room(length),
        "reviews": core.reviews.with_room(length),
    }


def _for_copies(core: Core, more: Ints | int) -> dict[str, Any]:
    """Give each device as many slots as could be filled or, where files are tiny, some to spare."""
    devices, status = core.devices, core.status[0]
    room = devices["room"].copy()
    room[status.devices :] = core.terms["usual_storage"]
    could_fit = room // status.smallest
    expected = devices["count"] + more
    is_short = devices["slots"] < np.minimum(could_fit, expected + SPARE_SLOTS)
    moved = {}
    if is_short.any():
        ample = np.minimum(could_fit, 2 * (expected + SPARE_SLOTS))
        moved = _laid_out(core, np.maximum(devices["slots"], ample.astype(np.int64)))
    crowded = devices["slots"] - SPARE_SLOTS + 1
    devices["crowded"] = np.where(devices["slots"] >= could_fit, _NEVER, crowded)
    return moved


def _laid_out(core: Core, slots: Ints) -> dict[str, Any]:
    """Return the arrays by slot, with so many slots for each device."""
    devices, first = core.devices, np.cumsum(slots) - slots
    device, old = cells_in(devices["first"], devices["count"])
    new = old + (first - devices["first"])[device]
    devices["first"], devices["slots"] = first, slots
    arrays = {name: np.zeros(slots.sum(), getattr(core, name).dtype) for name in _BY_SLOT}
    for name, array in arrays.items():
        array[new] = getattr(core, name)[old]
    return arrays


def _for_answers(core: Core) -> dict[str, Any]:
    """In answer to an event, every slot may be refilled, and every request and device served."""
    status, ring = core.status[0], core.notices
    most = len(core.files) + len(core.requests) + 8 * len(core.devices)
    pending = status.notices_in - status.notices_out
    if status.entries > len(core.journal) or pending > len(ring):
        raise RuntimeError("A policy made more moves at once than the core has room for.")
    if len(ring) < 2 * max(most, pending):
        in_order = ring[np.arange(status.notices_out, status.notices_in) % max(len(ring), 1)]
        ring = padded(in_order, 2 * (most + pending))
        status.notices_out, status.notices_in = 0, pending
    journal = core.journal
    if len(journal) < ENTRIES_BETWEEN_PAUSES + 4 * most:
        journal = padded(journal[: status.entries], ENTRIES_BETWEEN_PAUSES + 5 * most)
    return {"notices": ring, "journal": journal}

"""What a policy can do. A move that can fail returns DONE, or the rule that stands in its way."""

from d2dcache.live.core.caches import find, has_room, holds, holds_or_awaits, reserve, vacate
from d2dcache.live.core.deliveries import arrive, download
from d2dcache.live.core.heap import set_timer
from d2dcache.live.core.links import in_contact, try_link
from d2dcache.live.core.meetings import are_meeting
from d2dcache.live.core.notices import enter
from d2dcache.live.core.state import COPY, DROP, FAILED, FINISHED, SEND, Core
from d2dcache.live.core.transfers import (
    abandon_copy,
    cancel,
    charge,
    fail_link,
    may_send,
    reassign,
    seek_work,
)
from d2dcache.runtime.compilation import inlined, loop

DONE, NO_ROOM, NOT_HELD, NOT_IN_CONTACT, MAY_NOT_SEND, NOT_CONNECTED = range(6)


@loop
def take(core: Core, action: int, j: int, f: int) -> int:
    """Let device j have f at once, by KEEP, PUSH or PREFETCH. The caller must know that it may."""
    if holds(core, j, f):
        return DONE
    if core.devices[j].incoming and holds(core, j, ~f):
        abandon_copy(core, j, find(core, j, ~f))
    if not has_room(core, j, f):
        return NO_ROOM
    reserve(core, j, f)
    arrive(core, action, j, f, -1)
    return DONE


@loop
def copy(core: Core, j: int, f: int, source: int) -> int:
    """Start to copy f to device j. Its storage is taken now, and given back if the copy fails."""
    size = core.sizes[f]
    if not in_contact(core, j, source):
        return NOT_CONNECTED if are_meeting(core.meetings, j, source) else NOT_IN_CONTACT
    if not holds(core, source, f):
        return NOT_HELD
    if holds_or_awaits(core, j, f):
        return DONE
    if not may_send(core, source, size):
        return MAY_NOT_SEND
    if not has_room(core, j, f):
        return NO_ROOM
    if core.rules.is_instant:
        return _copy_at_once(core, j, f, source)
    incoming = core.incoming[reserve(core, j, f)]
    incoming.lacking, incoming.source, incoming.turn = size, source, core.status[0].ticks
    seek_work(core, source)
    return DONE


@inlined
def _copy_at_once(core: Core, j: int, f: int, source: int) -> int:
    entry = enter(core, SEND, j, f, source)
    entry.since = entry.time
    if not try_link(core, j, source):
        entry.amount, entry.outcome = 0.0, FAILED
        fail_link(core, j, source)
        return NOT_CONNECTED
    entry.outcome = FINISHED
    reserve(core, j, f)
    charge(core, source, core.sizes[f])
    arrive(core, COPY, j, f, source)
    return DONE


@loop
def drop(core: Core, j: int, f: int) -> int:
    """Take f off device j."""
    slot, transfer = find(core, j, f), core.transfers[j]
    if slot < 0:
        return NOT_HELD
    vacate(core, j, slot)
    if transfer.receiver >= 0 and transfer.file == f:
        cancel(core, j)
        reassign(core, j)
    enter(core, DROP, j, f, -1)
    return DONE


@inlined
def is_arriving(core: Core, r: int) -> bool:
    """Return whether D2D is about to deliver a request this instant."""
    return bool(core.rules.is_instant and core.requests[r].sender >= 0)


@loop
def give_up(core: Core, r: int) -> None:
    """Download a waiting request, unless it `is_arriving`."""
    if not is_arriving(core, r):
        download(core, r)


@inlined
def wake_at(core: Core, r: int, time: float) -> None:
    """Ask to be told WAKE at some time, if the request is still waiting then."""
    set_timer(core.reviews, r, time, core.requests[r].number)

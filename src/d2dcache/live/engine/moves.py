"""What a policy can do. A move that can fail returns DONE, or the rule that stands in its way."""

from d2dcache.live.engine.arrivals import arrive, deliver
from d2dcache.live.engine.caches import find, has_room, holds, holds_or_awaits, reserve, vacate
from d2dcache.live.engine.notices import enter
from d2dcache.live.engine.radios import abandon_copy, charge, interrupt, may_send, seek_work
from d2dcache.live.engine.state import CELLULAR, COPY, DROP, SEND, State
from d2dcache.live.engine.timers import set_timer
from d2dcache.runtime.compilation import inlined, loop

DONE, NO_ROOM, NOT_HELD, NOT_IN_CONTACT, MAY_NOT_SEND = range(5)


@loop
def take(state: State, action: int, j: int, f: int) -> int:
    """Let device j have f at once, by KEEP or PUSH. The caller must know that it may."""
    if holds(state, j, f):
        return DONE
    if state.devices[j].incoming and holds(state, j, ~f):
        abandon_copy(state, j, find(state, j, ~f))
    if not has_room(state, j, f):
        return NO_ROOM
    reserve(state, j, f)
    arrive(state, action, j, f, -1)
    return DONE


@loop
def copy(state: State, j: int, f: int, source: int) -> int:
    """Start to copy f to device j. Its storage is taken now, and given back if the copy fails."""
    if not in_contact(state, j, source):
        return NOT_IN_CONTACT
    if not holds(state, source, f):
        return NOT_HELD
    if holds_or_awaits(state, j, f):
        return DONE
    if not may_send(state, source, state.sizes[f]):
        return MAY_NOT_SEND
    if not has_room(state, j, f):
        return NO_ROOM
    state.slots[reserve(state, j, f)].source = source
    if state.seconds_per_byte:
        seek_work(state, source)
    else:  # With no link rate, it is there before the policy's next move.
        charge(state, source, state.sizes[f])
        enter(state, SEND, j, f, source, -1, state.clock[0].now, state.sizes[f])
        arrive(state, COPY, j, f, source)
    return DONE


@loop
def drop(state: State, j: int, f: int) -> int:
    """Take f off device j."""
    slot = find(state, j, f)
    if slot < 0:
        return NOT_HELD
    vacate(state, j, slot)
    if state.radios[j].receiver >= 0 and state.radios[j].file == f:
        interrupt(state, j)
    enter(state, DROP, j, f, -1, -1, 0.0, 0.0)
    return DONE


@loop
def give_up(state: State, r: int) -> None:
    """Fetch a waiting request over cellular, unless D2D is about to deliver it this instant."""
    if state.requests[r].sender < 0 or state.seconds_per_byte:
        deliver(state, r, CELLULAR, -1)


@inlined
def wake_at(state: State, r: int, time: float) -> None:
    """Ask to be told WAKE at some time, if the request is still waiting then."""
    set_timer(state, len(state.devices) + r, time)


@inlined
def in_contact(state: State, i: int, j: int) -> bool:
    """Return whether two devices are in contact."""
    link = state.devices[i].link
    while link >= 0 and state.links[link].partner != j:
        link = state.links[link].next
    return bool(link >= 0)

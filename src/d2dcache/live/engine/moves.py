"""What a policy can do. Each move returns DONE, or the rule that stands in its way."""

from d2dcache.live.engine.caches import find, has_room, occupy, vacate
from d2dcache.live.engine.state import DROP, KEEP, State
from d2dcache.live.engine.transfers import may_send, queue_copy, record, review_partners, settle
from d2dcache.runtime.compilation import inlined, loop

DONE, NO_ROOM, NOT_HELD, NOT_IN_CONTACT, MAY_NOT_SEND = range(5)


@loop
def take(state: State, action: int, j: int, f: int) -> int:
    """Let device j have f at once, by KEEP or PUSH. The caller must know that it may."""
    if find(state, j, f) >= 0:
        return DONE
    on_its_way = find(state, j, ~f)
    if on_its_way >= 0:
        vacate(state, j, on_its_way)
    if not has_room(state, j, f):
        return NO_ROOM
    occupy(state, j, f)
    ledger = state.ledger[state.clock[0].period]
    if action == KEEP:
        ledger.kept += state.sizes[f]
    else:
        ledger.pushed += state.sizes[f]
    _announce(state, action, j, f)
    return DONE


@loop
def copy(state: State, j: int, f: int, source: int) -> int:
    """Start to copy f to device j. Its storage is taken now, and given back if the copy fails."""
    link = state.devices[j].link
    while link >= 0 and state.links[link].partner != source:
        link = state.links[link].next
    if link < 0:
        return NOT_IN_CONTACT
    if find(state, source, f) < 0:
        return NOT_HELD
    if has_or_awaits(state, j, f):
        return DONE
    if not may_send(state, source, f):
        return MAY_NOT_SEND
    if not has_room(state, j, f):
        return NO_ROOM
    queue_copy(state, occupy(state, j, f), link // 2)
    settle(state)
    return DONE


@loop
def drop(state: State, j: int, f: int) -> int:
    """Take f off device j."""
    slot = find(state, j, f)
    if slot < 0:
        return NOT_HELD
    vacate(state, j, slot)
    _announce(state, DROP, j, f)
    return DONE


@inlined
def has_or_awaits(state: State, j: int, f: int) -> bool:
    """Return whether device j holds f, or a copy of it is on its way there."""
    if find(state, j, f) >= 0:
        return True
    return state.clock[0].seconds_per_byte > 0 and find(state, j, ~f) >= 0


@inlined
def _announce(state: State, action: int, j: int, f: int) -> None:
    record(state, action, j, f, -1)
    review_partners(state, j, f)
    settle(state)

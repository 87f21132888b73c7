"""Who is in contact with whom right now, and what trying those contacts has shown."""

from d2dcache.live.core.lists import cell_of, remove
from d2dcache.live.core.state import Core
from d2dcache.runtime.compilation import inlined, loop

# A link's one value. Only a simulation reports a contact as DEAD: one that will never connect. The
# operator does not know that, so it is read only here, as the contact is tried.
UNTRIED, DEAD, TRIED = range(3)


@inlined
def links_of(core: Core, j: int) -> range:
    """Return the cells of device j's contacts, the latest first. Each one's key is the partner."""
    span = core.links.spans[j]
    return range(span.first + span.count - 1, span.first - 1, -1)


@inlined
def degree(core: Core, j: int) -> int:
    """Return how many devices j is in contact with."""
    return int(core.links.spans[j].count)


@inlined
def in_contact(core: Core, i: int, j: int) -> bool:
    """Return whether two devices are in contact, and no transfer between them has failed."""
    return cell_of(core.links, i, j) >= 0


@loop
def try_link(core: Core, i: int, j: int) -> bool:
    """Begin to use a contact. Return False if a simulation has decided that it never connects."""
    cell = cell_of(core.links, min(i, j), max(i, j))
    if core.links.values[cell, 0] == UNTRIED:
        core.links.values[cell, 0] = TRIED
        core.status[0].tried += 1
    return bool(core.links.values[cell, 0] == TRIED)


@loop
def unlink(core: Core, i: int, j: int) -> None:
    """Take a contact out of both devices' lists."""
    remove(core.links, i, j)
    remove(core.links, j, i)


@inlined
def count_failure(core: Core, i: int, j: int) -> None:
    """Take note that a contact has not carried a transfer."""
    status = core.status[0]
    status.failed += 1
    if core.links.values[cell_of(core.links, min(i, j), max(i, j)), 0] == DEAD:
        status.tried += 1


@inlined
def share_that_connects(core: Core) -> float:
    """Return the share of the contacts tried so far that carried data, as if one more had."""
    status = core.status[0]
    return float(1 - status.failed / (status.tried + 1))

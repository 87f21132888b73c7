"""Who is in contact with whom right now."""

from d2dcache.live.core.lists import cell_of
from d2dcache.live.core.state import Core
from d2dcache.runtime.compilation import inlined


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
    """Return whether two devices are in contact."""
    return cell_of(core.links, i, j) >= 0

"""What the core tells: notices for the policy, and a journal for the world and for checking."""

from typing import Any

from d2dcache.live.core.state import Core
from d2dcache.runtime.compilation import inlined, loop

# An ARRIVAL is a copy that has come, or that a device reports. A LOSS is one that has gone, though
# the policy did not drop it. After a SWITCH, a device is on another network.
STOP, REQUEST, CONTACT, DELIVERY, ARRIVAL, LOSS, WAKE, SWITCH = range(8)
ENTRIES_BETWEEN_PAUSES = 2**13  # More are slower to write, and fewer return to Python more often.


@loop
def notify(core: Core, kind: int, device: int, file: int, peer: int, request: int) -> None:
    """Queue something for the policy to be told."""
    status = core.status[0]
    notice = core.notices[status.notices_in % len(core.notices)]
    notice.kind, notice.device, notice.file = kind, device, file
    notice.peer, notice.request = peer, request
    status.notices_in += 1
    if 2 * (status.notices_in - status.notices_out) > len(core.notices):
        status.lacks_room = True


@inlined
def next_notice(core: Core) -> tuple[int, int, int, int, int]:
    """Return the oldest notice's kind, device, file, peer and request, and remove it."""
    status = core.status[0]
    notice = core.notices[status.notices_out % len(core.notices)]
    status.notices_out += 1
    if status.notices_out == status.notices_in:  # Starting over keeps to the memory that is in use.
        status.notices_in = status.notices_out = 0
    return notice.kind, notice.device, notice.file, notice.peer, notice.request


@loop
def enter(core: Core, action: int, device: int, file: int, source: int) -> Any:
    """Make an entry in the journal, and return it for the caller to add to."""
    status = core.status[0]
    entry = core.journal[min(status.entries, len(core.journal) - 1)]  # `growth` reports overflow.
    status.entries += 1
    entry.time, entry.action = status.now, action
    entry.device, entry.file, entry.source = device, file, source
    entry.request = entry.transfer = entry.outcome = -1
    entry.since, entry.amount = 0.0, core.sizes[file]
    return entry

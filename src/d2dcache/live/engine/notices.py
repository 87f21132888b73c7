"""What the simulator tells: notices for the policy, and a journal for whoever checks the run."""

from d2dcache.live.engine.state import State
from d2dcache.runtime.compilation import inlined, loop

STOP, REQUEST, CONTACT, DELIVERY, ARRIVAL, WAKE = range(6)


@loop
def notify(state: State, kind: int, device: int, file: int, peer: int, request: int) -> None:
    """Queue something for the policy to be told."""
    clock = state.clock[0]
    notice = state.notices[clock.notices_in % len(state.notices)]
    notice.kind, notice.device, notice.file = kind, device, file
    notice.peer, notice.request = peer, request
    clock.notices_in += 1


@inlined
def next_notice(state: State) -> tuple[int, int, int, int, int]:
    """Return the oldest notice's kind, device, file, peer and request, and remove it."""
    clock = state.clock[0]
    notice = state.notices[clock.notices_out % len(state.notices)]
    clock.notices_out += 1
    if clock.notices_out == clock.notices_in:  # Starting over keeps to the memory that is in use.
        clock.notices_in = clock.notices_out = 0
    return notice.kind, notice.device, notice.file, notice.peer, notice.request


@loop
def enter(
    state: State,
    action: int,
    device: int,
    file: int,
    source: int,
    request: int,
    since: float,
    amount: float,
) -> None:
    """Make an entry in the journal, if one is kept."""
    clock = state.clock[0]
    if clock.entries < len(state.journal):
        entry = state.journal[clock.entries]
        entry.time, entry.action, entry.device, entry.file = clock.now, action, device, file
        entry.source, entry.request, entry.since, entry.amount = source, request, since, amount
        clock.entries += 1

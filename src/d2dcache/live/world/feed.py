"""The event loop: it gives a core one report at a time, until its policy must be told something.

In a simulation the reports are a whole recording, and those of simulated radios. With real devices
they are the one that has just come in. The same compiled code serves both.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from d2dcache.live.core.heap import first_time
from d2dcache.live.core.notices import ENTRIES_BETWEEN_PAUSES, STOP, next_notice
from d2dcache.live.core.reports import (
    NOTHING,
    WIFI_DOWN,
    apply,
    has_room_for,
    next_timer,
    ring_timer,
)
from d2dcache.live.core.state import Core
from d2dcache.live.world.radios import Radios, carry_out
from d2dcache.mobility.serving.requests import SLACK
from d2dcache.runtime.compilation import inlined, loop
from d2dcache.runtime.records import records
from d2dcache.runtime.structs import Struct

# It gives reports before `reports_until` and rings timers before `timers_until`, and then it
# `is_finished`. Changes of network at `reports_until` itself are given too, and timers before a
# report that it gives ring in any case. The radios have seen so many `entries` of the journal.
_CURSOR = records("report:i8 entries:i8 reports_until:f8 timers_until:f8 is_finished:?")


@dataclass(frozen=True, eq=False)
class Feed(Struct):
    """Where a core's reports come from.

    Attributes:
        reports: In order of time.
        cursor: One record.
        is_simulated: Whether the radios carry out the core's orders.
    """

    reports: Any
    cursor: Any
    radios: Radios
    is_simulated: bool

    @classmethod
    def simulated(cls, reports: Any, radios: Radios) -> "Feed":
        """Return that of a recording."""
        return cls(reports, np.zeros(1, _CURSOR), radios, True)

    @classmethod
    def real(cls, inbox: Any) -> "Feed":
        """Return one that has only what its caller writes into an array of reports."""
        cursor = np.zeros(1, _CURSOR)
        cursor["report"] = len(inbox)
        return cls(inbox, cursor, Radios.idle(0.0, 0.0), False)


@loop
def next_event(core: Core, feed: Feed) -> tuple[int, int, int, int, int]:
    """Return the next notice's kind, device, file, peer and request.

    The peer of a CONTACT is the other device. That of a REQUEST is the device itself if it holds
    the file, and that of a DELIVERY or ARRIVAL is the sender. Otherwise it is −1, and so is the
    request of one that is only observed. STOP comes when the feed is finished, and earlier if the
    core needs room or its journal must be emptied.
    """
    status = core.status[0]
    while True:
        pass_on_orders(core, feed)
        if status.lacks_room or status.entries >= ENTRIES_BETWEEN_PAUSES:
            break
        if status.notices_in:
            return next_notice(core)
        if not _step(core, feed):
            break
    return STOP, -1, -1, -1, -1


@inlined
def pass_on_orders(core: Core, feed: Feed) -> None:
    """Show the radios the journal's new entries."""
    cursor, entries = feed.cursor[0], core.status[0].entries
    if feed.is_simulated:
        for place in range(cursor.entries, min(entries, len(core.journal))):
            carry_out(feed.radios, core.journal[place])
    cursor.entries = entries


@inlined
def _step(core: Core, feed: Feed) -> bool:
    """Let the next thing happen, and return whether the loop may go on."""
    cursor, status = feed.cursor[0], core.status[0]
    recorded, kind = _next_recorded(feed)
    transfer_end = first_time(feed.radios.ends)
    now = min(recorded, transfer_end, next_timer(core))
    if recorded == np.inf and now >= cursor.timers_until:
        cursor.is_finished = True
        return False
    status.now = max(now, status.now)

    due_kind = kind if recorded == now else NOTHING
    # Rounding must not let a transfer miss the last moment of its contact or deadline.
    ends_transfer = transfer_end <= min(now + SLACK, first_time(core.reviews))
    if ends_transfer and due_kind > WIFI_DOWN:
        report = feed.radios.reports[feed.radios.ends.timers[0].subject]
    elif ring_timer(core, due_kind):
        return True
    else:
        report = feed.reports[cursor.report]
        if not has_room_for(core, report):
            status.lacks_room = True
            return False
        cursor.report += 1
    apply(core, report)
    return True


@inlined
def _next_recorded(feed: Feed) -> tuple[float, int]:
    """Return the time and the kind of the next report that may be given, or inf and NOTHING."""
    cursor = feed.cursor[0]
    if cursor.report < len(feed.reports):
        time, kind = feed.reports[cursor.report].time, int(feed.reports[cursor.report].kind)
        if time < cursor.reports_until or (time == cursor.reports_until and kind <= WIFI_DOWN):
            return time, kind
    return np.inf, NOTHING

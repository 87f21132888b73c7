"""The simulator's state: a few arrays of records, which kernels change in place."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from d2dcache.live.engine.workload import Period, Workload
from d2dcache.mobility.trace import by_time
from d2dcache.runtime.structs import Struct
from d2dcache.support.arrays import Floats, Ints

WAITING = -1  # A request's source until it is OWN, D2D or CELLULAR.
UNJUDGED = -2
KEEP, COPY, PUSH, DROP = range(4)
OWN, D2D, CELLULAR = range(3)
ACTIONS = ("keep", "copy", "push", "drop")
MOVES_BETWEEN_PAUSES = 2**16
_SPARE_SLOTS = 2048


class _Record(np.record):  # type: ignore[misc]
    """Its fields are attributes when kernels run as plain Python, too."""

    @property
    def device(self) -> Any:
        """The field, which NumPy would hide behind an attribute of its own."""
        return self["device"]


def _records(fields: str) -> np.dtype[Any]:
    layout = np.dtype([tuple(field.split(":")) for field in fields.split()], align=True)
    return np.dtype((_Record, layout))


# Its slots are `count` of the `slots` from `first`. `oldest` is its first request that may still
# be waiting, and `link` its latest contact that is up.
DEVICE = _records(
    "first:i8 count:i8 slots:i8 used:f8 bought:f8 sent_today:f8 sent:f8 oldest:i8 link:i8"
)
# `next` is the same device's next one. `lacking` is the seconds of transfer that it needed at
# `since`, which is inf while no holder is in reach.
REQUEST = _records(
    "time:f8 lacking:f8 since:f8 device:i8 file:i8 period:i4 next:i4 source:i1 has_timer:?"
)
# `ending` lists the contacts by their end. `free_at` is when the copies queued on one are through.
CONTACT = _records("start:f8 end:f8 free_at:f8 ending:i4 has_timer:?")
# Contact c has the links 2c and 2c + 1, one for each device. Those that are up form its list.
LINK = _records("partner:i8 next:i8")
# A copy on its way has a `contact`, and is `due`. The other fields are for policies to use.
SLOT = _records("due:f8 audience:f4 own:f4 contact:i4 is_counted:?")
TIMER = _records("time:f8 subject:i8")  # A request, or the number of requests plus a contact.
NOTICE = _records("kind:i8 device:i8 file:i8 peer:i8 request:i8")
MOVE = _records("time:f8 device:i4 file:i4 source:i4 action:i1")
# Bytes, and payments for storage. Requests count in their own period, and the rest as it happens.
LEDGER = _records("own:f8 d2d:f8 cellular:f8 sent:f8 kept:f8 copied:f8 pushed:f8 payments:f8")
CLOCK = _records(
    "now:f8 until:f8 period:i8 ticks:i8 deadline:f8 seconds_per_byte:f8 upload_cap:f8 sendable:f8 "
    "next_request:i8 next_due:i8 next_start:i8 next_end:i8 timers:i8 "
    "notices_in:i8 notices_out:i8 moves:i8 first_request:i8"
)


@dataclass(frozen=True, eq=False)
class State(Struct):
    """Everything that a run changes.

    Attributes:
        clock: One record: the time, the rules, and how far each queue has got. `sendable` is the
            bytes that the budget still allows, and `first_request` the script's number of ours.
        files: Each slot's file, or its complement ~f while it is on its way.
        ranks: Each slot's, for eviction. They lie apart, since each eviction reads a whole row.
        timers: A heap of the transfers that may be complete.
        notices: A ring of what the policy has yet to be told.
    """

    clock: Any
    devices: Any
    requests: Any
    contacts: Any
    links: Any
    files: Ints
    slots: Any
    ranks: Floats
    sizes: Floats
    timers: Any
    notices: Any
    moves: Any
    ledger: Any

    @classmethod
    def of(cls, workload: Workload, periods: Sequence[Period]) -> "State":
        """Return the state as the first period opens, with all caches empty."""
        market = periods[0].problem.market
        start, end = periods[0].window.start, periods[-1].window.end
        requests, oldest = _requests(workload, periods)
        contacts, links = _contacts(workload, start, end + market.deadline)
        devices = np.zeros(len(oldest), DEVICE)
        devices["slots"] = _slots_needed(workload, periods)
        devices["first"] = np.cumsum(devices["slots"]) - devices["slots"]
        devices["oldest"], devices["link"] = oldest, -1
        slots = int(devices["slots"].sum())

        clock = np.zeros(1, CLOCK)
        clock["now"], clock["first_request"] = start, workload.count_before(start)
        clock["deadline"], clock["upload_cap"] = market.deadline, workload.upload_cap
        clock["seconds_per_byte"] = market.transfer_time(1.0)
        return cls(
            clock=clock,
            devices=devices,
            requests=requests,
            contacts=contacts,
            links=links,
            files=np.zeros(slots, np.int32),
            slots=np.zeros(slots, SLOT),
            ranks=np.zeros(slots),
            sizes=workload.sizes,
            timers=np.zeros(len(requests) + len(contacts), TIMER),
            notices=np.zeros(len(requests) + 4 * slots + 2, NOTICE),
            moves=np.zeros(MOVES_BETWEEN_PAUSES + 4 * slots, MOVE),
            ledger=np.zeros(len(periods), LEDGER),
        )


def _requests(workload: Workload, periods: Sequence[Period]) -> tuple[Any, Ints]:
    """Return the requests of the periods, and each device's first that is judged."""
    span = slice(*np.searchsorted(workload.time, [periods[0].window.start, periods[-1].window.end]))
    time, device = workload.time[span], workload.device[span]
    period = np.full(len(time), -1)
    for k, (window, _, _) in enumerate(periods):
        within = slice(*np.searchsorted(time, [window.start, window.end]))
        period[within] = np.where(window.contains(time[within]) & (device[within] >= 0), k, -1)

    judged = np.flatnonzero(period >= 0)
    judged = judged[np.argsort(device[judged], kind="stable")]
    is_last = np.diff(device[judged], append=-1) != 0
    following = np.full(len(time), len(time))
    following[judged[~is_last]] = np.roll(judged, -1)[~is_last]
    firsts = judged[np.roll(is_last, 1)]
    oldest = np.full(len(workload.trace.ids), len(time))
    oldest[device[firsts]] = firsts

    requests = np.zeros(len(time), REQUEST)
    requests["time"], requests["device"], requests["file"] = time, device, workload.file[span]
    requests["period"], requests["next"], requests["since"] = period, following, np.inf
    requests["source"] = np.where(period >= 0, WAITING, UNJUDGED)
    return requests, oldest


def _contacts(workload: Workload, start: float, end: float) -> tuple[Any, Any]:
    trace = workload.trace
    during = np.flatnonzero((trace.end >= start) & (trace.start <= end))
    starts = np.maximum(trace.start[during], start)
    order = by_time(starts)
    chosen = during[order]
    contacts, links = np.zeros(len(chosen), CONTACT), np.zeros(2 * len(chosen), LINK)
    contacts["start"], contacts["end"] = starts[order], trace.end[chosen]
    contacts["ending"] = by_time(trace.end[chosen])
    links["partner"][0::2], links["partner"][1::2] = trace.b[chosen], trace.a[chosen]
    return contacts, links


def _slots_needed(workload: Workload, periods: Sequence[Period]) -> Ints:
    """Return as many as could fit. Where files are tiny, that is capped well above their use."""
    room = np.max([period.problem.market.devices.room for period in periods], axis=0)
    could_fit = np.searchsorted(np.cumsum(np.sort(workload.sizes)), room, side="right")
    typical = min(period.problem.market.typical_size for period in periods)
    ample = _SPARE_SLOTS + np.diff(workload.pairs.first) + 16 * (room // typical)
    return np.asarray(np.minimum(could_fit, ample), dtype=np.int64)

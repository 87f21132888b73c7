"""The simulator's state: a few arrays of records, which kernels change in place."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from d2dcache.live.engine.workload import Period, Workload
from d2dcache.mobility.trace import by_time
from d2dcache.runtime.structs import Struct
from d2dcache.support.arrays import Floats, Ints

OWN, D2D, CELLULAR = range(3)  # A request's outcome, once it has one.
WAITING, UNJUDGED = -1, -2
OUTCOMES = ("own", "d2d", "cellular")
KEEP, COPY, PUSH, DROP, SEND, DELIVER = range(6)  # In the journal. The first four are moves.
ACTIONS = ("keep", "copy", "push", "drop")
ENTRIES_BETWEEN_PAUSES = 2**16
_SPARE_SLOTS = 2048


class _Record(np.record):  # type: ignore[misc]
    """Its fields are attributes when kernels run as plain Python, too."""

    @property
    def device(self) -> Any:
        """The field, which NumPy would hide behind an attribute of its own."""
        return self["device"]


def records(fields: str) -> np.dtype[Any]:
    """Return the type of records with these fields, each given as name:type."""
    layout = np.dtype([tuple(field.split(":")) for field in fields.split()], align=True)
    return np.dtype((_Record, layout))


# Its slots are `count` of the `slots` from `first`, and copies are on their way to `incoming` of
# them. It has `waiting` requests, none older than `oldest`. `link` heads its list of contacts.
DEVICE = records(
    "first:i8 count:i4 slots:i4 used:f8 bought:f8 sent_today:f8 sent:f8 "
    "oldest:i4 waiting:i4 incoming:i4 link:i4"
)
# What a device is sending, if it has a `receiver`: an `amount` of bytes, for a request or a copy.
RADIO = records("since:f8 amount:f8 receiver:i4 file:i4 request:i4")
# It is `due` at its deadline, and `lacking` so many bytes. `next` is its device's next request.
# `sender` is sending it, or has delivered it at the time `done`.
REQUEST_RECORD = records(
    "time:f8 due:f8 done:f8 lacking:f8 device:i4 file:i4 period:i4 next:i4 sender:i4 outcome:i1"
)
CONTACT_RECORD = records("start:f8 end:f8")
# Contact c has the links 2c and 2c + 1, one for each device. Those that are up form its list.
LINK = records("partner:i4 next:i4")
# A copy on its way is `lacking` so many bytes from a `source`, which sends the lowest `turn` first.
# The other fields are for policies to use.
SLOT = records("lacking:f8 turn:i8 reserved:f8 audience:f4 own:f4 source:i4 is_counted:?")
TIMER = records("time:f8 subject:i8")
NOTICE = records("kind:i4 device:i4 file:i4 peer:i4 request:i4")
# A SEND is entered as it ends: an `amount` of bytes went out `since` some time.
ENTRY = records("time:f8 since:f8 amount:f8 device:i4 file:i4 source:i4 request:i4 action:i1")
# Bytes, seconds, counts and money. Requests count in their own period, and the rest as it happens.
LEDGER = records(
    "own:f8 d2d:f8 cellular:f8 waited:f8 requests:i8 at_once:i8 "
    "sent:f8 kept:f8 copied:f8 pushed:f8 payments:f8"
)
# `sendable` is the bytes that the budget still allows, and `first_request` the workload's number of
# our first. The counters say how far each queue has got.
CLOCK = records(
    "now:f8 until:f8 period:i8 ticks:i8 sendable:f8 first_request:i8 "
    "next_request:i8 next_due:i8 next_start:i8 next_end:i8 timers:i8 "
    "notices_in:i8 notices_out:i8 entries:i8"
)


@dataclass(frozen=True, eq=False)
class State(Struct):
    """Everything that a run changes, and the rules that it runs under.

    Attributes:
        clock: One record.
        by_due, by_end: The requests in order of deadline, and the contacts in order of end.
        files: Each slot's file, or its complement ~f while it is on its way.
        ranks: Each slot's, for eviction. They lie apart, since each eviction reads a whole row.
        holders: How many devices hold each file.
        timers, timer_place: A heap, and where each subject is in it, or −1.
        notices: A ring of what the policy has yet to be told.
        journal: All that has happened since the last pause. It is empty if none is kept.
    """

    clock: Any
    devices: Any
    radios: Any
    requests: Any
    by_due: Ints
    contacts: Any
    by_end: Ints
    links: Any
    files: Ints
    slots: Any
    ranks: Floats
    sizes: Floats
    holders: Ints
    timers: Any
    timer_place: Ints
    notices: Any
    journal: Any
    ledger: Any
    seconds_per_byte: float
    upload_cap: float

    @classmethod
    def of(cls, workload: Workload, periods: Sequence[Period], keep_journal: bool) -> "State":
        """Return the state as the first period opens, with all caches empty."""
        start = periods[0].window.start
        requests, oldest = _requests(workload, periods)
        judged = np.flatnonzero(requests["outcome"] == WAITING)
        end = requests["due"][judged].max(initial=periods[-1].window.end)
        contacts, links = _contacts(workload, start, end)
        devices, radios = np.zeros(len(oldest), DEVICE), np.zeros(len(oldest), RADIO)
        devices["slots"] = _slots_needed(workload, periods)
        devices["first"] = np.cumsum(devices["slots"]) - devices["slots"]
        devices["oldest"], devices["link"], radios["receiver"] = oldest, -1, -1
        slots, subjects = int(devices["slots"].sum()), len(devices) + len(requests)
        most_entries = ENTRIES_BETWEEN_PAUSES + 6 * slots + 2 * subjects

        clock = np.zeros(1, CLOCK)
        clock["now"], clock["first_request"] = start, workload.count_before(start)
        return cls(
            clock=clock,
            devices=devices,
            radios=radios,
            requests=requests,
            by_due=judged[np.argsort(requests["due"][judged], kind="stable")],
            contacts=contacts,
            by_end=by_time(np.array(contacts["end"])).astype(np.int64),
            links=links,
            files=np.zeros(slots, np.int32),
            slots=np.zeros(slots, SLOT),
            ranks=np.zeros(slots),
            sizes=np.array(workload.sizes),
            holders=np.zeros(len(workload.files), np.int32),
            timers=np.zeros(subjects, TIMER),
            timer_place=np.full(subjects, -1, np.int32),
            notices=np.zeros(subjects + 4 * slots, NOTICE),
            journal=np.zeros(most_entries if keep_journal else 0, ENTRY),
            ledger=np.zeros(len(periods), LEDGER),
            seconds_per_byte=float(periods[0].problem.market.transfer_time(1.0)),
            upload_cap=float(workload.upload_cap),
        )


def _requests(workload: Workload, periods: Sequence[Period]) -> tuple[Any, Ints]:
    """Return the requests of the periods, and each device's first that is judged."""
    span = slice(*np.searchsorted(workload.time, [periods[0].window.start, periods[-1].window.end]))
    time, device = workload.time[span], workload.device[span]
    period = np.full(len(time), -1)
    for k, window in enumerate(each.window for each in periods):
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

    requests = np.zeros(len(time), REQUEST_RECORD)
    requests["time"], requests["due"] = time, time + workload.deadline[span]
    requests["device"], requests["file"] = device, workload.file[span]
    requests["period"], requests["next"], requests["sender"] = period, following, -1
    requests["lacking"] = workload.sizes[workload.file[span]]
    requests["outcome"] = np.where(period >= 0, WAITING, UNJUDGED)
    return requests, oldest


def _contacts(workload: Workload, start: float, end: float) -> tuple[Any, Any]:
    trace = workload.trace
    during = np.flatnonzero((trace.end >= start) & (trace.start <= end))
    starts = np.maximum(trace.start[during], start)
    order = by_time(starts)
    chosen = during[order]
    contacts, links = np.zeros(len(chosen), CONTACT_RECORD), np.zeros(2 * len(chosen), LINK)
    contacts["start"], contacts["end"] = starts[order], trace.end[chosen]
    links["partner"][0::2], links["partner"][1::2] = trace.b[chosen], trace.a[chosen]
    return contacts, links


def _slots_needed(workload: Workload, periods: Sequence[Period]) -> Ints:
    """Return as many as could fit. Where files are tiny, that is capped well above their use."""
    room = np.max([period.problem.market.devices.room for period in periods], axis=0)
    could_fit = np.searchsorted(np.cumsum(np.sort(workload.sizes)), room, side="right")
    typical = min(period.problem.market.typical_size for period in periods)
    ample = _SPARE_SLOTS + np.diff(workload.pairs.first) + 16 * (room // typical)
    return np.asarray(np.minimum(could_fit, ample), dtype=np.int64)

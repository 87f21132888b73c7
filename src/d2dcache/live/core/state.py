"""The core's state: a few arrays of records, which kernels change in place.

Devices and files are numbered as they appear. A request has a *place* r in `requests` while it is
open, which a later one uses again, and a *number*, which counts all requests and is never reused.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from d2dcache.live.core.heap import Heap
from d2dcache.live.core.lists import Lists
from d2dcache.live.core.meetings import Meetings
from d2dcache.runtime.records import records
from d2dcache.runtime.structs import Struct
from d2dcache.support.arrays import Floats, Ints

OWN, D2D, CELLULAR, WIFI = range(4)  # A request's outcome, once it has one.
WAITING = -1
OUTCOMES = ("own", "d2d", "cellular", "wifi")
# The networks, each with a price. PEAK is cellular at its full price.
PEAK, OFF_PEAK, ON_WIFI = range(3)
NETWORKS = ("cellular", "off_peak", "wifi")
FINISHED, FAILED, TIMED_OUT, CANCELLED = range(4)  # A transfer's.
# In the journal. The first five are moves. A transfer is a START, and a SEND as it ends.
KEEP, COPY, PUSH, PREFETCH, DROP, SEND, DELIVER, START = range(8)
ACTIONS = ("keep", "copy", "push", "prefetch", "drop")
# A power of 2. More spare more searches, and take more of the processor's cache.
FILTER_ROWS = 2048

# Its slots are `count` of the `slots` from `first`, and copies are on their way to `incoming` of
# them. At a count of `crowded`, it needs more. `room` is the most bytes that can be `bought`.
# It `has_wifi` of its own, and its radio `is_busy` while it sends or receives.
DEVICE = records(
    "first:i8 count:i4 slots:i4 incoming:i4 crowded:i4 "
    "used:f8 bought:f8 room:f8 sent_today:f8 has_wifi:? is_busy:?"
)
# A device's bytes so far, and what it is `paid` for its storage in this period.
BURDEN = records("sent:f8 prefetched:f8 pushed:f8 paid:f8")
# What a device is sending, if it has a `receiver`: an `amount` of bytes, for a request or a copy.
# All but that field outlast the transfer, so `peer` is still its receiver.
TRANSFER = records("id:i8 since:f8 amount:f8 receiver:i4 peer:i4 file:i4 request:i4 is_in_vain:?")
# It is `due` at its deadline, and `lacking` so many bytes. `sender` is sending it, or is −1.
# It was made on some `network`.
REQUEST_RECORD = records(
    "number:i8 time:f8 due:f8 size:f8 lacking:f8 device:i4 file:i4 period:i4 sender:i4 "
    "outcome:i1 network:i1"
)
# A copy on its way is `lacking` so many bytes from a `source`, which sends the lowest `turn` first.
INCOMING = records("lacking:f8 turn:i8 source:i4")
# What a policy keeps for a slot or for a request. It reads these bytes through fields of its own.
MEMORY = records("first:i8 second:i8 third:i8")
NOTICE = records("kind:i4 device:i4 file:i4 peer:i4 request:i4")
# A move has its file's size as its `amount`.
# A START or SEND has a `transfer`, an `amount` of bytes, and the time `since` which it has run.
# A DELIVER has the time `since` which the request waited, and the `amount` that D2D did not bring.
# `request` is a number, or −1.
ENTRY = records(
    "time:f8 since:f8 amount:f8 request:i8 transfer:i8 "
    "device:i4 file:i4 source:i4 action:i1 outcome:i1"
)
# Bytes, seconds, counts and money. Requests count in their own period, and the rest as it happens.
# The bytes that were `asked` for, `downloaded` and `prefetched` are by the network of that moment.
LEDGER = records(
    "own:f8 d2d:f8 asked:3f8 downloaded:3f8 waited:f8 requests:i8 at_once:i8 "
    "sent:f8 kept:f8 copied:f8 pushed:f8 prefetched:3f8 payments:f8"
)
# The period's terms. `budget` is money, of which `sendable` bytes of uploads are left. Prices are
# per byte. Its problem has `listed` devices. From any other, the `usual_storage` is bought, which
# costs `usual_price` from the period's `start` to its `end`. Requests are downloaded at once on
# a network whose relative price is at most `cheap`.
TERMS = records(
    "start:f8 end:f8 budget:f8 cellular_price:f8 upload_price:f8 sendable:f8 usual_storage:f8 "
    "usual_price:f8 listed:i8 cheap:f8"
)
# `devices`, `contacts`, `requests` and `transfers` count those so far, and `ticks` all uses of
# copies. There are slots for files down to the `smallest` size, and `free` places for requests.
# So many contacts have been `tried`, and so many `failed`. A device with no Wi-Fi of its own is on
# this `network`.
STATUS = records(
    "now:f8 period:i8 devices:i8 contacts:i8 requests:i8 transfers:i8 ticks:i8 tried:i8 failed:i8 "
    "smallest:f8 free:i8 notices_in:i8 notices_out:i8 entries:i8 network:i8 "
    "lacks_room:? is_paused:?"
)


class Rules(NamedTuple):
    """How transfers are planned and paid. All numbers are floats.

    Attributes:
        seconds_per_byte: The time that a transfer is expected to take.
        upload_cap: The most bytes that a device sends in a day.
        timeout: The seconds past that time after which a transfer with no report has failed.
        is_instant: Whether a copy is there before the policy's next move, with no report.
        trusts_rate: Whether a cancelled transfer has sent all that it was expected to by then.
            If not, only bytes that a report confirms are paid.
        prices: Each network's, over the cellular price.
    """

    seconds_per_byte: float
    upload_cap: float = np.inf
    timeout: float = np.inf
    is_instant: bool = False
    trusts_rate: bool = False
    prices: tuple[float, float, float] = (1.0, 1.0, 1.0)


@dataclass(frozen=True, eq=False)
class Core(Struct):
    """Everything that the operator knows. `growth` makes one, and enlarges it.

    Attributes:
        status, terms: One record each.
        burdens: By device.
        transfers: By sender.
        links, waiting: Each device's contacts, and its waiting requests, the oldest first.
        free_places: A stack of those in `requests`.
        files: Each slot's file, or its complement ~f while it is on its way.
        ranks: Each slot's, for eviction: the lowest goes first. It starts as the time of arrival,
            in ticks.
        slot_memory, request_memory: The policy's. Each record starts as zeros.
        filter: FILTER_ROWS × devices, in bits. One is set if the device has a slot for any file of
            that row. It spares most searches for a file that is not there.
        sizes, holders: Each file's bytes, which are 0 until it appears, and how many hold it.
        deadlines, reviews: Timers by request: when it is due, and when the policy is to be woken.
        timeouts: Timers by sender.
        switches: Timers by device, due at once: its network has changed, and it is yet to act.
        notices: A ring of what the policy has yet to be told.
        journal: All that has been ordered or has happened since it was last emptied.
        ledger: A record for each period.
    """

    rules: Rules
    status: Any
    terms: Any
    devices: Any
    burdens: Any
    transfers: Any
    links: Lists
    waiting: Lists
    meetings: Meetings
    requests: Any
    request_memory: Any
    free_places: Ints
    files: Ints
    ranks: Floats
    incoming: Any
    slot_memory: Any
    filter: Any
    sizes: Floats
    holders: Ints
    deadlines: Heap
    reviews: Heap
    timeouts: Heap
    switches: Heap
    notices: Any
    journal: Any
    ledger: Any


def policy_fields(fields: str) -> np.dtype[Any]:
    """Return records with these fields, as which a policy can view its memory in the core."""
    return records(fields, MEMORY.itemsize)

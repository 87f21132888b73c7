"""What an agent and the controller say to each other. `/openapi.json` is made from these models.

Sizes are bytes, and times are seconds from now, so that clocks need not agree.
"""

import re
from typing import Annotated, Literal, TypeAlias

from pydantic import BaseModel, ConfigDict, Field

from d2dcache.support.limits import MAX_BYTES
from d2dcache.support.units import DAY

MAX_BODY = 2**20
MAX_BATCH = 1000  # Of reports in a sync, and of orders and new files in its reply.
MAX_NAME = 512  # In bytes.
MAX_NAMES = 200  # In one report of holdings.
MAX_NEIGHBOURS = 1000
MAX_OPEN_REQUESTS = 256  # Of one device.
MAX_DEADLINE = 7 * DAY
MAX_POLL = 30.0
SYNCS_A_SECOND = 100  # Of one device, which may save up for `BURST_SECONDS`.
REPORTS_A_SECOND = 500
BURST_SECONDS = 5.0
ORDER_LIFETIME = 60.0
ORDER_DELAY = 5.0  # For so long a sender waits for its order, if its receiver has come first.
SESSION_LIFETIME = 3 * MAX_POLL  # Since its last sync.

_UNSAFE = re.compile(r"[\x00-\x1f\x7f\\\ud800-\udfff]")

FileName = Annotated[str, Field(min_length=1, max_length=MAX_NAME)]
RandomId = Annotated[str, Field(pattern=r"^[0-9a-f]{32}$")]
Count = Annotated[int, Field(ge=0, lt=2**53)]
TransferOutcome: TypeAlias = Literal["verified", "failed", "unneeded"]
Seconds = Annotated[float, Field(ge=0, le=MAX_DEADLINE)]


def fault_of_name(name: str) -> str | None:
    """Return why a name cannot be a file's, if so. One that can stays below any folder or URL."""
    if _UNSAFE.search(name):
        return "it has a backslash, a control code or a byte that is not UTF-8"
    if len(name.encode()) > MAX_NAME:
        return f"it is longer than {MAX_NAME} bytes"
    if {"", ".", ".."} & set(name.split("/")):
        return "a part of it is empty, '.' or '..'"
    return None


class _Message(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False)


class _Report(_Message):
    age: Annotated[float, Field(ge=0, description="The seconds since it happened.")] = 0.0


class BeaconReport(_Report):
    """The device now announces this id to its neighbours."""

    kind: Literal["beacon"]
    beacon: RandomId


class NeighbourReport(_Report):
    """It has begun or ceased to hear an id. Two devices are in contact while both hear."""

    kind: Literal["neighbour"]
    beacon: RandomId
    is_heard: bool


class WifiReport(_Report):
    """It has joined or left a network that costs the Wi-Fi price."""

    kind: Literal["wifi"]
    is_on: bool


class RequestReport(_Report):
    """An app has asked for a published file. A new session repeats it under the same `id`."""

    kind: Literal["request"]
    id: RandomId
    file: FileName
    deadline: Annotated[Seconds | None, Field(description="The app's own, if it gave one.")] = None
    patience: Annotated[
        Seconds, Field(description="How long the agent will wait for a peer: 0 if it has the file.")
    ]


class OfferReport(_Report):
    """Its answer to a `price` order: all the storage that it would share at that price."""

    kind: Literal["offer"]
    period: float
    size: Annotated[int, Field(ge=0, le=MAX_BYTES)]


class HoldingsReport(_Report):
    """The files that it shares, as a session begins. A long list takes several reports."""

    kind: Literal["holdings"]
    files: Annotated[list[FileName], Field(max_length=MAX_NAMES)]
    is_last: bool


class LossReport(_Report):
    """It does not hold a file that it was told to keep."""

    kind: Literal["loss"]
    file: FileName


class ReceiptReport(_Report):
    """How a `receive` order ended. Only `verified` is paid: the whole file, with the right digest.

    It is `unneeded` if the device has the file, or no longer waits for it.
    """

    kind: Literal["receipt"]
    secret: RandomId
    outcome: TransferOutcome


DeviceReport: TypeAlias = (
    BeaconReport
    | NeighbourReport
    | WifiReport
    | RequestReport
    | OfferReport
    | HoldingsReport
    | LossReport
    | ReceiptReport
)


class Sync(_Message):
    """Reports go up, and orders come down. It is safe to repeat."""

    session: Annotated[RandomId, Field(description="The agent's choice. Numbers start at 0 in it.")]
    first_report: Annotated[
        Count, Field(description="The number of the first of `reports`: `next_report`, or less.")
    ] = 0
    reports: Annotated[
        list[Annotated[DeviceReport, Field(discriminator="kind")]], Field(max_length=MAX_BATCH)
    ] = []
    next_order: Annotated[Count, Field(description="All earlier orders have arrived.")] = 0
    next_file: Annotated[Count, Field(description="So many of the catalog are known.")] = 0
    wait: Annotated[
        float, Field(ge=0, le=MAX_POLL, description="How long the reply may wait for an order.")
    ] = 0.0


Action: TypeAlias = Literal[
    "price", "keep", "push", "prefetch", "drop", "fetch", "send", "receive", "cancel"
]


class DeviceOrder(_Message):
    """What a device is to do, unless `expires_in` has passed. Orders apply in turn.

    | Action | The device is to |
    |---|---|
    | `price` | Answer with an `offer` for this `period`, at `price` per GB and day |
    | `keep` | Share a `file` that it has, or is getting |
    | `push`, `prefetch` | Download a `file`, and share it |
    | `drop` | Stop sharing a `file` |
    | `fetch` | Stop waiting for a peer to bring a `file` |
    | `send` | Give a `file`, once, to the peer that shows this `secret` |
    | `receive` | Get a `file` with this `secret` from the neighbour with this `beacon` |
    | `cancel` | Give up the transfer with this `secret` |

    A `receive` that `is_copy` is for the cache, so no app need be waiting for it.
    """

    action: Action
    expires_in: float = 0.0
    file: str = ""
    secret: str = ""
    beacon: str = ""
    is_copy: bool = False
    period: float = 0.0
    price: float = 0.0


class PublishedFile(_Message):
    """An entry of the catalog. Its name never changes its bytes."""

    name: FileName
    size: int
    sha256: str


class SyncReply(_Message):
    """It acknowledges only what is on the controller's disk."""

    is_known: Annotated[
        bool, Field(description="If not, begin a new session, and report the device's state.")
    ]
    next_report: Annotated[int, Field(description="All earlier reports have been applied.")]
    first_order: Annotated[int, Field(description="The number of the first of `orders`.")]
    orders: list[DeviceOrder]
    catalog: Annotated[str, Field(description="If this id changes, so has the whole catalog.")]
    files: Annotated[list[PublishedFile], Field(description="Those from `next_file` on.")]
    deadline: Annotated[float, Field(description="For a request that has none of its own.")]
    is_observing: Annotated[bool, Field(description="If so, no order and no peer will come.")]


class Balance(_Message):
    """All that a device has earned, in the operator's currency."""

    device: str
    storage: float
    uploads: float

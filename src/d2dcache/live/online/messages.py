"""What a controller is told, and what it answers. Sizes are bytes, and times are seconds.

Whoever reports numbers their reports from 0, so that a repeat can be told from news. A report with
a `device` is that device's. The others are the operator's own.
"""

from typing import Literal, NamedTuple, TypeAlias


class Joined(NamedTuple):
    """A device is there, and would share up to `room`."""

    device: str
    room: float


class Shares(NamedTuple):
    """So many bytes are really bought from a device, for the rest of the period."""

    device: str
    size: float


class Contact(NamedTuple):
    """A device has come into contact with a peer, or has lost it. Either of them may say so."""

    device: str
    peer: str
    is_up: bool


class Wifi(NamedTuple):
    """A device has joined a Wi-Fi of its own, or has left it."""

    device: str
    is_on: bool


class Network(NamedTuple):
    """All devices with no Wi-Fi of their own are now on "cellular", "off_peak" or "wifi"."""

    name: str


class Requested(NamedTuple):
    """A device needs a file by a time. The first request for a file gives it its size."""

    device: str
    file: str
    size: float
    due: float


class Received(NamedTuple):
    """A transfer to a device has ended, with so many good bytes. It failed unless `is_complete`."""

    device: str
    sender: str
    transfer: int
    size: float
    is_complete: bool


class Holdings(NamedTuple):
    """All the files that a device really holds."""

    device: str
    files: frozenset[str]


class Lost(NamedTuple):
    """A device does not hold a file that it was told to keep."""

    device: str
    file: str


class Listed(NamedTuple):
    """A file has this size. If it had another, its copies are dropped."""

    file: str
    size: float


class Observed(NamedTuple):
    """A request that is only learnt from, by one of our devices or by an outsider."""

    file: str
    size: float
    requester: str | None = None


_OfCaches: TypeAlias = Shares | Holdings | Lost
Report: TypeAlias = (
    Joined | Contact | Wifi | Network | Requested | Received | Listed | Observed | _OfCaches
)


class Order(NamedTuple):
    """What a device is to do.

    | Action         | The device is to                                                            |
    |----------------|-----------------------------------------------------------------------------|
    | price          | Share `size` bytes of storage, at `price` per GB and day                    |
    | keep           | Keep a file that it has just got                                            |
    | push, prefetch | Download a file, and keep it                                                |
    | drop           | Delete a file                                                               |
    | send           | Send the last `size` bytes of a file to `peer`, for a request or a copy    |
    | cancel         | Stop that `transfer`                                                        |
    | fetch          | Download a file that it is waiting for                                      |
    | serve          | Answer a request from its own cache                                         |

    A copy ends with a `keep`. Where copies are instant, that follows at once, and the `send` has no
    `transfer` to report on.
    """

    time: float
    action: Literal["price", "keep", "push", "prefetch", "drop", "send", "cancel", "fetch", "serve"]
    device: str
    file: str = ""
    peer: str = ""
    transfer: int | None = None
    size: float = 0.0
    is_copy: bool = False
    price: float = 0.0


class Answer(NamedTuple):
    """What is to be done now, and when to call `advance` if nothing else happens first.

    Attributes:
        refusal: Why the report cannot be true, if it was refused.
    """

    orders: list[Order]
    next_timer: float
    refusal: str | None = None

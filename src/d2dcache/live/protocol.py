"""What a policy of your own is told, and what it can answer."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from d2dcache.model.problem import Problem


class Move(NamedTuple):
    """Something for the simulator to do. Make one with the methods below."""

    action: str
    device: str
    file: str | None = None
    source: str | None = None
    storage: float | None = None
    time: float | None = None

    @classmethod
    def keep(cls, device: str, file: str) -> "Move":
        """Keep a file as it is delivered or, as the first period opens, one asked for earlier."""
        return cls("keep", device, file)

    @classmethod
    def copy(cls, device: str, file: str, source: str) -> "Move":
        """Copy a file from a device in contact. If that fails or ends early, nothing arrives."""
        return cls("copy", device, file, source)

    @classmethod
    def push(cls, device: str, file: str) -> "Move":
        """Push a file, as a period opens."""
        return cls("push", device, file)

    @classmethod
    def prefetch(cls, device: str, file: str) -> "Move":
        """Download a file and keep it, at any time, at the price of the device's network then."""
        return cls("prefetch", device, file)

    @classmethod
    def drop(cls, device: str, file: str) -> "Move":
        """Drop a file, at any time."""
        return cls("drop", device, file)

    @classmethod
    def buy(cls, device: str, storage: float) -> "Move":
        """Buy so many bytes, as a period opens. Without this, a user shares what `lru` bought."""
        return cls("buy", device, storage=storage)

    @classmethod
    def fetch(cls, device: str, file: str) -> "Move":
        """Give up waiting: the oldest such request, if any still waits, is downloaded now."""
        return cls("fetch", device, file)

    @classmethod
    def wake(cls, device: str, file: str | None, time: float) -> "Move":
        """Have `on_wake` called at some time, with this device and file."""
        return cls("wake", device, file, time=time)


class Event(NamedTuple):
    """A request, a delivery, the start of a contact, a change of network, or a time to wake at.

    Attributes:
        device: None for a request by a subscriber who is outside the trace, or yet to join.
        file: None for a contact, and for a change of network.
        peer: The other device of a contact, or the sender of a delivery, which is None for a
            download. For a request it is the device itself if that holds the file.
    """

    time: float
    device: str | None
    file: str | None
    peer: str | None


@dataclass(frozen=True)
class Opening:
    """A period that is about to begin.

    Attributes:
        problem: The users, prices, demand and reach, as learnt from the past.
        earlier: For the first period, our devices' earlier requests, the oldest first.
    """

    start: float
    end: float
    problem: Problem
    earlier: Sequence[Event]


class Caches(Protocol):
    """What each device holds right now. It changes with each move that a generator yields."""

    @property
    def devices(self) -> tuple[str, ...]:
        """Every device."""

    def files(self, device: str) -> list[str]:
        """Return the files that a device holds, in no order."""

    def storage(self, device: str) -> float:
        """Return the bytes that are bought from a device."""

    def free(self, device: str) -> float:
        """Return those that are not in use. As a period opens, this may be negative."""

    def size(self, file: str) -> float:
        """Return a file's bytes."""

    def price(self, device: str) -> float:
        """Return what a GB costs on the network that a device is on."""

    def may_send(self, device: str, file: str) -> bool:
        """Return whether the device's cap and the budget allow it to send the file."""

    def waiting(self, device: str) -> dict[str, float]:
        """Return the files that a device is waiting for, each with the time when it is due."""

    def contacts(self, device: str) -> list[str]:
        """Return the devices that it is in contact with."""


class Policy:
    """A live caching policy. Override what it needs, and return or yield its moves."""

    def on_period(self, opening: Opening, caches: Caches) -> Iterable[Move] | None:
        """A period opens. Afterwards, every cache must fit the storage that is bought."""
        return None

    def on_request(self, event: Event, caches: Caches) -> Iterable[Move] | None:
        """Someone asks for a file."""
        return None

    def on_delivery(self, event: Event, caches: Caches) -> Iterable[Move] | None:
        """A request that its own cache did not serve arrives, by D2D or as a download."""
        return None

    def on_contact(self, event: Event, caches: Caches) -> Iterable[Move] | None:
        """Two devices come into contact."""
        return None

    def on_network(self, event: Event, caches: Caches) -> Iterable[Move] | None:
        """A device joins or leaves Wi-Fi, or the busy hours begin or end for it."""
        return None

    def on_wake(self, event: Event, caches: Caches) -> Iterable[Move] | None:
        """The time of a `Move.wake` has come, before anything else that happens then."""
        return None

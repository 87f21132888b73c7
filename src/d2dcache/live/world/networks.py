"""How devices reach the network and each other: at what price, and over which contacts."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from d2dcache.live.core.state import ON_WIFI, PEAK
from d2dcache.mobility.stays import Stays
from d2dcache.mobility.trace import Trace
from d2dcache.support.arrays import Bools, Floats, Ints

_Bits: TypeAlias = NDArray[np.uint64]


class NetworksInUse(NamedTuple):
    """At one moment: the devices that have Wi-Fi of their own, and the network of all others."""

    with_wifi: Ints
    common: int


@dataclass(frozen=True, eq=False)
class Networks:
    """At each moment, a device reaches the network at one price.

    Attributes:
        prices: Each network's, over the cellular price.
        changes, common: A timetable, which is known in advance. Devices are on common[k] until
            changes[k], and on the last one after all changes.
        wifi: When devices have Wi-Fi of their own instead. That is not known in advance.
        has_wifi: Whether Wi-Fi is set up at all, even if nobody has had it yet.
    """

    prices: tuple[float, float, float] = (1.0, 1.0, 1.0)
    changes: Floats = field(default_factory=lambda: np.zeros(0))
    common: Ints = field(default_factory=lambda: np.full(1, PEAK))
    wifi: Stays = field(default_factory=Stays)
    has_wifi: bool = False

    @property
    def have_one_price(self) -> bool:
        """Whether every download costs the cellular price."""
        return set(self.prices) == {1.0}

    def common_at(self, time: Floats) -> Ints:
        """Return the timetable's network at these times."""
        return self.common[np.searchsorted(self.changes, time, side="right")]

    def prices_at(self, device: Ints, time: Floats) -> Floats:
        """Return what a download costs each of these devices at its time."""
        return np.array(self.prices)[self.in_use_at(device, time)]

    def in_use_at(self, device: Ints, time: Floats) -> Ints:
        """Return the network that each of these devices is on at its time."""
        return np.where(self.wifi.contain(device, time), ON_WIFI, self.common_at(time))

    def in_use(self, time: float, devices: int) -> NetworksInUse:
        """Return those of the first so many devices."""
        has_wifi = self.wifi.contain(np.arange(devices), np.full(devices, time))
        return NetworksInUse(np.flatnonzero(has_wifi), int(self.common_at(np.array([time]))[0]))

    def among(self, ids: Sequence[str]) -> "Networks":
        """Return those of these devices."""
        return replace(self, wifi=self.wifi.among(ids)) if self.has_wifi else self

    def before(self, time: float) -> "Networks":
        """Return what is known of them just before a time."""
        return replace(self, wifi=self.wifi.during(-np.inf, time)) if self.has_wifi else self


class LinkFailures(NamedTuple):
    """A `share` of all contacts never connects. Finding that out takes so many `seconds`."""

    share: float = 0.0
    seed: int = 0
    seconds: float = 0.0

    def among(self, trace: Trace) -> Bools:
        """Return which contacts those are. Each one's draw depends on no other contact."""
        if not self.share:
            return np.zeros(len(trace), np.bool_)
        bits: _Bits = np.full(len(trace), self.seed % 2**64, np.uint64)
        for part in (trace.a, trace.b, np.ascontiguousarray(trace.start).view(np.int64)):
            bits = _mixed(bits + part.astype(np.uint64))
        return np.asarray(bits / 2.0**64 < self.share)


def _mixed(bits: _Bits) -> _Bits:
    """Make similar numbers unrelated, by a step of Steele, Lea and Flood's SplitMix64."""
    bits = bits + np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        bits = (bits ^ (bits >> np.uint64(shift))) * np.uint64(factor)
    return bits ^ (bits >> np.uint64(31))

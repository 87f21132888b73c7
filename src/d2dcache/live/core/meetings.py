"""Who has met whom, how often and how lately: a summary that each contact updates."""

from dataclasses import dataclass, replace

import numpy as np

from d2dcache.live.core.lists import Lists, insert, search
from d2dcache.runtime.compilation import inlined, loop
from d2dcache.runtime.records import padded
from d2dcache.runtime.structs import Struct
from d2dcache.support.arrays import Floats

# A pair's values. PARTED is when its last contact ended, and inf during one. COVERED is the time so
# far from which it was to meet within the horizon, in whole seconds after the first meeting.
PARTED, COVERED = range(2)


@dataclass(frozen=True, eq=False)
class Meetings(Struct):
    """The contacts so far.

    Attributes:
        partners: Those that each device has met, in rising order, with the pair's values.
        alone_since: For each device. It is inf in company, and −inf before its first contact.
        origin: One number: when the first contact began, or inf.
        horizon: In seconds.
    """

    partners: Lists
    alone_since: Floats
    origin: Floats
    horizon: float

    @classmethod
    def empty(cls) -> "Meetings":
        """Return those of no device, with a horizon that no policy asks for."""
        return cls(Lists.empty(2), np.zeros(0), np.full(1, np.inf), 0.0)

    def copy(self) -> "Meetings":
        """Return the same, in arrays of their own."""
        partners = self.partners.packed()
        return Meetings(partners, self.alone_since.copy(), self.origin.copy(), self.horizon)

    def with_room(self, devices: int) -> "Meetings":
        """Return them with room for so many devices, and for one more contact."""
        partners = self.partners.with_room(devices)
        if partners is self.partners:
            return self
        alone_since = padded(self.alone_since, devices, -np.inf)
        return replace(self, partners=partners, alone_since=alone_since)


@loop
def meet(meetings: Meetings, i: int, j: int, now: float) -> None:
    """Take note, on device i's side, that its contact with j begins."""
    cell, values = search(meetings.partners, i, j), meetings.partners.values
    if cell < 0:
        cell = insert(meetings.partners, i, ~cell, j)
        values[cell, COVERED] = meetings.horizon
    elif values[cell, PARTED] < now:
        values[cell, COVERED] += np.rint(min(now - values[cell, PARTED], meetings.horizon))
    values[cell, PARTED] = meetings.alone_since[i] = np.inf
    meetings.origin[0] = min(meetings.origin[0], now)


@inlined
def are_meeting(meetings: Meetings, i: int, j: int) -> bool:
    """Return whether a contact of theirs has begun, and not ended."""
    cell = search(meetings.partners, i, j)
    return bool(cell >= 0 and meetings.partners.values[cell, PARTED] == np.inf)


@inlined
def part(meetings: Meetings, i: int, j: int, now: float, is_alone: bool) -> None:
    """Take note, on device i's side, that its contact with j ends."""
    meetings.partners.values[search(meetings.partners, i, j), PARTED] = now
    if is_alone:
        meetings.alone_since[i] = now

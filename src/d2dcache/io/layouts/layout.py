"""What a layout is: it says how well an input fits it, and reads one that does."""

from collections.abc import Callable
from dataclasses import dataclass, field
from enum import Enum, IntEnum
from typing import Any

from d2dcache.io.opened import Opened
from d2dcache.io.table.titles import Vocabulary


class Match(IntEnum):
    """How strong a layout's claim on an input is."""

    NONE = 0
    POSSIBLE = 1  # Nothing speaks against it.
    LIKELY = 2  # The values, or some of the titles, suggest it.
    TITLED = 3  # The header names all that it needs.
    DECLARED = 4  # The file says so, or its lines have a form that nothing else has.


class Holds(Enum):
    """What a layout's `read` returns."""

    CONTACTS = "contacts"  # A Trace.
    STAYS = "stays"  # Visits of devices to access points.
    POSITIONS = "positions"  # Tracks.
    REQUESTS = "requests"  # Responses.
    RATES = "rates"
    DEVICES = "devices"
    CATALOG = "catalog"
    DEMAND = "demand"
    OFFERS = "offers"
    WIFI = "wifi"  # Visits of devices to any access points.
    LEASES = "leases"  # Visits of addresses to devices.
    UNSUPPORTED = "unsupported"  # A message that names the format.


@dataclass(frozen=True)
class Layout:
    """One way in which files are written.

    Attributes:
        name: What --layout calls it.
        what: What messages call it, after "holds".
        vocabulary: The titles by which its header is known.
    """

    name: str
    what: str
    holds: Holds
    fit: Callable[[Opened], Match]
    read: Callable[[Opened], Any]
    vocabulary: Vocabulary = field(default_factory=dict)


def declared_if(condition: object) -> Match:
    """Return the fit of a layout that is either certain or out of the question."""
    return Match.DECLARED if condition else Match.NONE


def always_possible(_: Opened) -> Match:
    """The fit of a table that the user has given for a purpose, and that has only one layout."""
    return Match.POSSIBLE

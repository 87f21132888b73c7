"""All that the policy `live` goes by while it runs."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from d2dcache.live.core.state import Core, policy_fields
from d2dcache.live.params import LiveParams
from d2dcache.live.policies.value.hurdles import Hurdles
from d2dcache.live.policies.value.popularity import OnlinePopularity
from d2dcache.live.policies.value.worth import Beliefs
from d2dcache.live.policies.waiting.patience import Patience
from d2dcache.runtime.records import padded, records
from d2dcache.runtime.structs import Struct
from d2dcache.support.arrays import Bools, Floats, Ints

# A held copy. Its worth is its file's share times `audience`, plus `own`, as appraised at that
# `version` of its file's row. It `is_counted` once the table of beliefs has it. A request counts on
# it until `awaited_until`.
COPY_FIELDS = policy_fields("awaited_until:f8 audience:f4 own:f4 version:i4 is_counted:?")
# A waiting request: Λ as it was last estimated, what a second of its wait costs others, and how
# much less than a download at the full price it is expected to cost without D2D.
_REQUEST_FIELDS = policy_fields("rate:f8 delay:f8 discount:f8")
# A request that a carrier looks out for, by its place and its number, and their rate of meeting.
_WANTED = records("rate:f8 number:i8 request:i4 is_listed:?")
_HOP = records("device:i4 parent:i4 hops:i4")


@dataclass(frozen=True, eq=False)
class Relays(Struct):
    """What relaying keeps track of.

    Attributes:
        requests: Records by request.
        wanted: Devices × places: the requests that each looks out for.
        chain, is_seen: Working space for the search for a holder.
        margin, least_gain, eviction, hops: As in the parameters.
    """

    requests: Any
    wanted: Any
    chain: Any
    is_seen: Bools
    margin: float
    least_gain: float
    eviction: float
    hops: int

    @classmethod
    def of(cls, params: LiveParams) -> "Relays":
        """Return those of no device."""
        return cls(
            requests=np.zeros(0, _REQUEST_FIELDS),
            wanted=np.zeros((0, params.carriers), _WANTED),
            chain=np.zeros(params.searched, _HOP),
            is_seen=np.zeros(0, np.bool_),
            margin=params.relay_margin,
            least_gain=params.least_relay_gain,
            eviction=params.eviction,
            hops=params.hops,
        )

    def fitted(self, core: Core) -> "Relays":
        """Return them with room for a core's devices and requests."""
        return replace(
            self,
            requests=core.request_memory.view(_REQUEST_FIELDS),
            wanted=padded(self.wanted, len(core.devices)),
            is_seen=padded(self.is_seen, len(core.devices)),
        )


class Updates(NamedTuple):
    """All files' shares are aged every `interval` seconds from `start`, at the next event.

    Attributes:
        made: One number: how many intervals had passed at the last update.
        per_table: As in the parameters.
    """

    start: float
    interval: float
    made: Ints
    per_table: int

    @classmethod
    def of(cls, start: float, lookahead: float, params: LiveParams) -> "Updates":
        """Return those of a period."""
        interval = lookahead / params.updates
        return cls(float(start), interval, np.zeros(1, np.int64), params.updates_per_table)


@dataclass(frozen=True, eq=False)
class LiveMemory(Struct):
    """Its beliefs, and its settings for one period.

    Attributes:
        copies: Records by slot.
        looks: How many files are appraised on either side of a choice. More would take too long.
        offered, worth: Working space for the files to choose among.
        most_wanted: The files that are offered for a push or a prefetch, the most wanted first.
        first_copy: As in the parameters.
    """

    popularity: OnlinePopularity
    beliefs: Beliefs
    patience: Patience
    relays: Relays
    updates: Updates
    copies: Any
    hurdles: Hurdles
    looks: int
    offered: Ints
    worth: Floats
    most_wanted: Ints
    first_copy: float

    def fitted(self, core: Core) -> "LiveMemory":
        """Return it with room for all that a core has room for."""
        files = len(core.sizes)
        return replace(
            self,
            popularity=self.popularity.with_room(files),
            beliefs=self.beliefs.with_room(len(core.devices), files),
            relays=self.relays.fitted(core),
            copies=core.slot_memory.view(COPY_FIELDS),
            offered=padded(self.offered, 2 * files + 1),  # A file may be offered twice.
            worth=padded(self.worth, 2 * files + 1),
        )

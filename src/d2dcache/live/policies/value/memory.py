"""All that the policy `live` goes by while it runs."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from d2dcache.live.core.state import Core, policy_fields
from d2dcache.live.params import KernelParams, LiveParams
from d2dcache.live.policies.value.popularity import OnlinePopularity
from d2dcache.live.policies.value.worth import Beliefs
from d2dcache.live.policies.waiting.patience import Patience
from d2dcache.runtime.records import padded, records
from d2dcache.runtime.structs import Struct
from d2dcache.support.arrays import Bools, Floats, Ints

# A held copy. Its worth is its file's share times `audience`, plus `own`, as appraised at that
# `version` of its file's row. It `is_counted` once the table of beliefs has it. If it
# `was_awaited`, a request counts on it until `awaited_until`.
_COPY_FIELDS = policy_fields(
    "awaited_until:f8 audience:f4 own:f4 version:i4 is_counted:? was_awaited:?"
)
# A waiting request: Λ as it was last estimated, and how much less than a download at the full price
# it is expected to cost without D2D.
_REQUEST_FIELDS = policy_fields("rate:f8 discount:f8")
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
    """

    requests: Any
    wanted: Any
    chain: Any
    is_seen: Bools

    @classmethod
    def of(cls, params: LiveParams) -> "Relays":
        """Return those of no device."""
        return cls(
            requests=np.zeros(0, _REQUEST_FIELDS),
            wanted=np.zeros((0, params.carriers), _WANTED),
            chain=np.zeros(params.searched, _HOP),
            is_seen=np.zeros(0, np.bool_),
        )

    def fitted(self, core: Core) -> "Relays":
        """Return them with room for a core's devices and requests."""
        return replace(
            self,
            requests=core.request_memory.view(_REQUEST_FIELDS),
            wanted=padded(self.wanted, len(core.devices)),
            is_seen=padded(self.is_seen, len(core.devices)),
        )


class Costs(NamedTuple):
    """The prices of a period, in downloads at the full price, and the settings tuned for it.

    Attributes:
        upload: It is inf where nothing may be sent.
        payback, prefetch_payback, thrift: As in `LiveParams`.
    """

    upload: float
    push: float
    payback: float
    prefetch_payback: float
    thrift: float


@dataclass(frozen=True, eq=False)
class LiveMemory(Struct):
    """Its beliefs, and its settings for one period.

    Attributes:
        looks: How many files are appraised on either side of a choice. More would take too long.
        update_interval: All files' shares are aged each time that so many more seconds of the
            period have passed, at the next event.
        last_update: One number: how many intervals had passed then.
        copies: Records by slot.
        offered, worth: Working space for the files to choose among.
        most_wanted: The files that are offered for a push or a prefetch, the most wanted first.
    """

    popularity: OnlinePopularity
    beliefs: Beliefs
    patience: Patience
    relays: Relays
    costs: Costs
    params: KernelParams
    looks: int
    update_interval: float
    last_update: Ints
    copies: Any
    offered: Ints
    worth: Floats
    most_wanted: Ints

    def fitted(self, core: Core) -> "LiveMemory":
        """Return it with room for all that a core has room for."""
        files = len(core.sizes)
        return replace(
            self,
            popularity=self.popularity.with_room(files),
            beliefs=self.beliefs.with_room(len(core.devices), files),
            relays=self.relays.fitted(core),
            copies=core.slot_memory.view(_COPY_FIELDS),
            offered=padded(self.offered, 2 * files + 1),  # A file may be offered twice.
            worth=padded(self.worth, 2 * files + 1),
        )

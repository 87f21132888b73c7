"""All that the policy `live` goes by while it runs."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from d2dcache.live.engine.state import State, records
from d2dcache.live.params import LIVE
from d2dcache.live.value.popularity import OnlinePopularity
from d2dcache.live.value.worth import Beliefs
from d2dcache.live.waiting.patience import Patience
from d2dcache.runtime.structs import Struct
from d2dcache.support.arrays import Bools, Floats, Ints

_WANTED = records("rate:f8 request:i8")
_HOP = records("device:i4 parent:i4 hops:i4")


@dataclass(frozen=True, eq=False)
class Relays(Struct):
    """What relaying keeps track of.

    Attributes:
        rate, delay: Per request: Λ as it was last estimated, and what its wait costs others.
        wanted: Devices × places: the requests that each looks out for, and its rate to meet them.
        chain, is_seen: Working space for the search for a holder.
        margin, least_gain, eviction, hops: As in the parameters.
    """

    rate: Floats
    delay: Floats
    wanted: Any
    chain: Any
    is_seen: Bools
    margin: float
    least_gain: float
    eviction: float
    hops: int

    @classmethod
    def of(cls, state: State) -> "Relays":
        """Return them with nobody looking out for anything."""
        wanted = np.zeros((len(state.devices), LIVE.carriers), _WANTED)
        wanted["request"] = -1
        return cls(
            rate=np.zeros(len(state.requests)),
            delay=np.zeros(len(state.requests)),
            wanted=wanted,
            chain=np.zeros(LIVE.searched, _HOP),
            is_seen=np.zeros(len(state.devices), np.bool_),
            margin=LIVE.relay_margin,
            least_gain=LIVE.least_relay_gain,
            eviction=LIVE.eviction,
            hops=LIVE.hops,
        )


@dataclass(frozen=True, eq=False)
class PolicyState(Struct):
    """Its beliefs, and its settings for one period.

    Attributes:
        hurdles: By action, the requests a day that a new copy must add to be worth its price.
        looks: How many files are appraised on either side of a choice. More would take too long.
        offered, worth: Working space for the files to choose among.
        margin, first_copy: As in the parameters.
    """

    popularity: OnlinePopularity
    beliefs: Beliefs
    patience: Patience
    relays: Relays
    hurdles: Floats
    looks: int
    offered: Ints
    worth: Floats
    margin: float
    first_copy: float

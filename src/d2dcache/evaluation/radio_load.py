"""Whether a figure from the model asks more of a sender than its radio can do.

The model lets a device serve any number of requests at once. Replays of real requests do not.
"""

import numpy as np

from d2dcache.mobility.stays import Stays
from d2dcache.mobility.trace import Trace, select
from d2dcache.mobility.window import Window
from d2dcache.model.plan import Plan
from d2dcache.support.arrays import Floats, Sparse, sums
from d2dcache.support.text import printable
from d2dcache.support.units import format_size

_EXAMINED = 20  # Senders, those with the highest upper bound on their load.


def overload(plan: Plan, reach: Sparse, trace: Trace, window: Window) -> list[str]:
    """Return a note if a device is expected to send more than its time in contact allows.

    Args:
        reach: Devices × devices: the chances that the figure rests on.
    """
    market, audiences = plan.market, reach.T.tocsr()
    assert market.link_rate is not None
    days = window.length / window.busiest_day
    capacity = market.link_rate * _seconds_in_contact(trace, window) / days
    asked = market.devices.requests_per_day * market.typical_size
    upper_bound = (audiences @ asked - asked) * (plan.shared > 0)
    suspects = np.argsort(capacity - upper_bound, kind="stable")[:_EXAMINED]
    suspects = suspects[(upper_bound > capacity)[suspects] & (capacity[suspects] > 0)]
    loads = np.array([_load(plan, reach, audiences, j) for j in suspects])
    if not (loads > capacity[suspects]).any():
        return []
    worst = np.argmax(loads / capacity[suspects])
    j = suspects[worst]
    return [
        f"The model overloads the radio of {printable(market.devices.ids[j])}: it would send "
        f"{format_size(loads[worst])} a day, but can send {format_size(capacity[j])} in the time "
        "that it has company. So the model's saving is too high. A replay of real requests keeps "
        "to the link rate."
    ]


def _load(plan: Plan, reach: Sparse, audiences: Sparse, j: int) -> float:
    """Return the bytes a day that j sends, if holders share each request by their chances."""
    market, placement = plan.market, plan.placement
    links, copies = audiences[[j]], placement[[j]]
    who, files = links.indices, copies.indices
    offered = (reach[who] @ placement[:, files]).toarray()
    from_j = np.outer(links.data, copies.data)
    asked = np.outer(market.crowd_requests[who], market.crowd_bytes[files])
    asked += market.taste_bytes[who][:, files].toarray()
    lacking = 1 - placement[who][:, files].toarray()
    served = np.maximum(-np.expm1(-offered), from_j)
    sent = asked * lacking * served * from_j / offered
    return float(sent[who != j].sum())


def _seconds_in_contact(trace: Trace, window: Window) -> Floats:
    """Return each device's time in contact with anyone, within the span of a window."""
    near = select(trace, window.overlaps(trace.start, trace.end))
    device, start, end = np.append(near.a, near.b), np.tile(near.start, 2), np.tile(near.end, 2)
    stays = Stays.of(trace.ids, device, start, end).during(window.start, window.end)
    return sums(stays.device, stays.end - stays.start, len(trace.ids))

"""The least that any policy can cost if it neither pushes nor prefetches, even with hindsight.

Let V be the bytes of all judged requests, C those that come over cellular, and S those sent by D2D.

- C ≥ D, the bytes of the downloads that `downloads` proves.
- C + S ≥ F, the bytes of all needs, since a file must get to a device that has no copy somehow.
- A request that no cache could serve for lack of room, such as one by a user who takes no part,
  counts toward both D and F.

A period's cellular cost is c · V_p · q(C_p / V_p), where q = Q / Q(1) is convex. So by Jensen's
inequality all periods cost at least c · V · q(C / V). With the upload price u, and since storage
and waiting cost at least 0,

    total ≥ min over D ≤ C ≤ F of c · V · q(C / V) + u · (F − C).

Link rates, failures, caps, budgets and full caches only take schedules away. Requests that are not
judged bring no file, unless they precede the first period: those, and any plan in force, are the
initial copies. A file whose size changes counts toward D and F with its least.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from d2dcache.live.bound.downloads import SearchLimits, proven_downloads
from d2dcache.live.world.recording import Recording
from d2dcache.live.world.workload import Copies
from d2dcache.model.market import Market
from d2dcache.model.service_cost import FINE, costs_at
from d2dcache.runtime.records import padded
from d2dcache.support.arrays import Bools, Floats, Ints


@dataclass(frozen=True)
class NoPushBound:
    """No policy that neither pushes nor prefetches costs less.

    Attributes:
        total, relative: In money over all periods, and over the cost without caching.
        cellular: The share of all requested bytes that must come over cellular.
    """

    total: float
    relative: float
    cellular: float


def no_push_bound(recording: Recording, limits: SearchLimits = SearchLimits()) -> NoPushBound:
    """Return the bound for periods that have the same prices."""
    workload, requests = recording.workload, recording.requests()
    market, initial = recording.periods[0].problem.market, _initial_copies(recording)
    least_size = np.full(len(workload.files), np.inf)
    later = slice(recording.first_row, None)
    np.minimum.at(least_size, workload.file[later], workload.size[later])
    is_cacheable = _is_cacheable(recording, requests["device"], least_size[requests["file"]])
    needs = _needs(requests[is_cacheable], initial, len(workload.files))
    is_proven = proven_downloads(workload.trace, recording.start, initial, needs, limits)

    volume, uncached = requests["size"].sum(), requests["size"][~is_cacheable].sum()
    needed = least_size[needs["file"]]
    downloaded = float((uncached + needed[is_proven].sum()) / volume)
    moved = float((uncached + needed.sum()) / volume)
    relative = _least_cost(market, downloaded, moved)
    baseline = market.baseline * float(volume) / market.volume
    return NoPushBound(relative * baseline, relative, downloaded)


def _is_cacheable(recording: Recording, devices: Ints, sizes: Floats) -> Bools:
    """Return whether each request's file fits on its device or, if that meets others, on any."""
    trace = recording.workload.trace
    room = np.zeros(len(trace.ids))
    for period in recording.periods:
        listed = period.problem.market.devices.room
        of_newcomer = 0.0 if period.newcomer is None else period.newcomer.room[0]
        room = np.maximum(room, padded(listed, len(room), of_newcomer))
    usable = room.copy()
    usable[trace.a] = usable[trace.b] = room.max()
    return np.asarray(sizes <= usable[devices])


def _initial_copies(recording: Recording) -> Copies:
    workload, in_force = recording.workload, recording.in_force
    earlier = workload.ours_before(recording.start)
    devices = np.append(workload.device[earlier], in_force.device)
    return Copies(devices, np.append(workload.file[earlier], in_force.file))


def _needs(requests: Any, initial: Copies, files: int) -> Any:
    """Return each device's first request for each file of which it has no initial copy."""
    device = np.append(initial.device, requests["device"]).astype(np.int64)
    pair = device * files + np.append(initial.file, requests["file"])
    firsts = np.unique(pair, return_index=True)[1] - len(initial.file)
    return requests[np.sort(firsts[firsts >= 0])]


def _least_cost(market: Market, downloaded: float, moved: float) -> float:
    """Return the minimum as a relative cost, for D and F as shares of V."""
    if market.service_cost is not None:
        # The samples of Q are among these shares, and it is linear between them.
        shares = np.clip(np.linspace(0, 1, FINE), downloaded, moved)
        costs = costs_at(market.service_cost, shares) + market.uploads(1.0) * (moved - shares)
        return float(costs.min() / market.baseline)
    exponent, upload = market.cost_exponent, market.upload_price / market.cellular_price
    if upload >= exponent:  # Even the last cellular byte is no dearer than an upload.
        cellular = moved
    elif exponent == 1:
        cellular = downloaded
    else:
        break_even = (upload / exponent) ** (1 / (exponent - 1))
        cellular = min(max(break_even, downloaded), moved)
    return float(cellular**exponent + upload * (moved - cellular))

"""The least that any policy can cost if it pushes nothing, even with hindsight.

Let V be the bytes of all judged requests, C those that come over cellular, and S those sent by D2D.

- C ≥ D, the bytes of the downloads that `downloads` proves.
- C + S ≥ F, the bytes of all needs, since a file must get to a device that has no copy somehow.
- A request that no cache could serve for lack of room, such as one by a user who takes no part,
  counts toward both D and F.

A period's cellular cost is c · V_p · (C_p / V_p)^k, so by Jensen's inequality all periods cost at
least c · V · (C / V)^k. With the upload price u, and since storage and waiting cost at least 0,

    total ≥ min over D ≤ C ≤ F of c · V · (C / V)^k + u · (F − C).

Link rates, caps, budgets and full caches only take schedules away. Requests that are not judged
bring no file, unless they precede the first period: those, and any plan in force, are the initial
copies.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from d2dcache.live.bound.downloads import Copies, proven_downloads
from d2dcache.live.engine.workload import Period, Workload
from d2dcache.model.market import Market
from d2dcache.model.plan import Plan, carried_over
from d2dcache.support.arrays import Bools, row_of
from d2dcache.support.units import GB


@dataclass(frozen=True)
class NoPushBound:
    """No policy that pushes nothing costs less.

    Attributes:
        total, relative: In money over all periods, and over the cost without caching.
        cellular: The share of all requested bytes that must come over cellular.
    """

    total: float
    relative: float
    cellular: float


def no_push_bound(
    workload: Workload, periods: Sequence[Period], requests: Any, previous: Plan | None = None
) -> NoPushBound:
    """Return the bound for periods that have the same prices.

    Args:
        requests: The judged requests, as any `Run` has them. Their outcomes are not read.
        previous: The plan in force, whose copies need no push.
    """
    market, opening = periods[0].problem.market, periods[0].window.start
    initial = _initial_copies(workload, periods[0], previous)
    sizes = workload.sizes[requests["file"]]
    is_cacheable = _is_cacheable(workload, periods, requests)
    needs = _needs(requests[is_cacheable], initial, len(workload.files))
    is_proven = proven_downloads(workload.trace, opening, initial, needs)

    volume, uncached = sizes.sum(), sizes[~is_cacheable].sum()
    needed = workload.sizes[needs["file"]]
    downloaded = float((uncached + needed[is_proven].sum()) / volume)
    moved = float((uncached + needed.sum()) / volume)
    relative = _least_cost(market, downloaded, moved)
    return NoPushBound(relative * market.cellular_price * float(volume) / GB, relative, downloaded)


def _is_cacheable(workload: Workload, periods: Sequence[Period], requests: Any) -> Bools:
    """Return whether each request's file fits on its device or, if that meets others, on any."""
    room = np.max([period.problem.market.devices.room for period in periods], axis=0)
    usable = room.copy()
    usable[workload.trace.a] = usable[workload.trace.b] = room.max()
    return np.asarray(workload.sizes[requests["file"]] <= usable[requests["device"]])


def _initial_copies(workload: Workload, first: Period, previous: Plan | None) -> Copies:
    earlier = workload.ours_before(first.window.start)
    device, file = workload.device[earlier], workload.file[earlier]
    if previous is None:
        return Copies(device, file)
    market = first.problem.market
    in_place = carried_over(previous, market)
    planned = workload.numbers(market.catalog.names)[in_place.indices]
    return Copies(np.append(device, row_of(in_place)), np.append(file, planned))


def _needs(requests: Any, initial: Copies, files: int) -> Any:
    """Return each device's first request for each file of which it has no initial copy."""
    device = np.append(initial.device, requests["device"]).astype(np.int64)
    pair = device * files + np.append(initial.file, requests["file"])
    firsts = np.unique(pair, return_index=True)[1] - len(initial.file)
    return requests[np.sort(firsts[firsts >= 0])]


def _least_cost(market: Market, downloaded: float, moved: float) -> float:
    """Return the minimum as a relative cost, for D and F as shares of V."""
    assert market.service_cost is None  # No scenario can give one.
    exponent, upload = market.cost_exponent, market.upload_price / market.cellular_price
    if upload >= exponent:  # Even the last cellular byte is no dearer than an upload.
        cellular = moved
    elif exponent == 1:
        cellular = downloaded
    else:
        break_even = (upload / exponent) ** (1 / (exponent - 1))
        cellular = min(max(break_even, downloaded), moved)
    return float(cellular**exponent + upload * (moved - cellular))

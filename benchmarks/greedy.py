"""The stated baseline: a plain lazy greedy on SciPy's sparse matrices.

It covers equal sizes, common popularity and linear cost. A device is offered the next file only
once the one before has reached the top of the heap, so the heap never holds the whole catalog.
"""

import heapq
import time
from collections import defaultdict

import numpy as np
from scipy import sparse


def lazy_greedy(problem, seconds=np.inf):
    """Return the placement that comes of always adding the copy that saves most, for so long."""
    end = time.perf_counter() + seconds
    market = problem.market
    devices, size = market.devices, market.catalog.sizes[0]
    count, files = market.shape
    served_by = sparse.csr_array(problem.reach.matrix.T)
    worth = market.demand.popularity * size * market.cellular_price / 1e9
    places = (devices.room // size).astype(int)
    price = np.diff(
        [devices.payment(np.minimum(k, places) * size) for k in range(places.max() + 1)], axis=0
    )
    missed = defaultdict(devices.requests_per_day.copy)
    held, offered = np.zeros(count, dtype=int), np.zeros(count, dtype=int)

    def audience(device):
        span = slice(served_by.indptr[device], served_by.indptr[device + 1])
        return served_by.indices[span], served_by.data[span]

    def entry(device, file):
        who, chance = audience(device)
        return (
            price[held[device], device] - worth[file] * (chance @ missed[file][who]),
            device,
            file,
        )

    alone = served_by @ devices.requests_per_day
    heap = [(-worth[0] * alone[device], device, 0) for device in range(count)]
    heapq.heapify(heap)
    copies = []
    while heap and time.perf_counter() < end:
        _, device, file = heapq.heappop(heap)
        if held[device] == places[device]:
            continue
        if file == offered[device] and file + 1 < files:
            offered[device] += 1
            heapq.heappush(heap, (-worth[file + 1] * alone[device], device, file + 1))
        fresh = entry(device, file)
        if heap and fresh > heap[0]:
            heapq.heappush(heap, fresh)
        elif fresh[0] >= 0:
            break
        else:
            who, chance = audience(device)
            missed[file][who] *= 1 - chance
            held[device] += 1
            copies.append((device, file))
    return sparse.csr_array((np.ones(len(copies)), tuple(np.transpose(copies))), market.shape)

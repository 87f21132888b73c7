"""Serving a log's requests, one by one, from caches that stand still."""

from typing import NamedTuple

import numpy as np

from d2dcache.mobility.serving.coverage import Encounters
from d2dcache.mobility.trace import Trace
from d2dcache.mobility.window import Window
from d2dcache.model.logs import Requests
from d2dcache.model.market import Market, counts_of
from d2dcache.runtime.compilation import kernel
from d2dcache.runtime.rows import Rows, entry
from d2dcache.support.arrays import Floats, Ints, Sparse, positions

SLACK = 1e-6  # A transfer that lacks fewer seconds than this has only met with rounding.


class RequestBatch(NamedTuple):
    """Rows of a log, in a market's terms.

    Attributes:
        device: Its place in the market.
        file: Its place in the catalog. Files that are not in it are numbered on from its end.
        size: The file's bytes.
        volume: Those times the number of requests that the row stands for.
    """

    device: Ints
    file: Ints
    time: Floats
    size: Floats
    volume: Floats

    @classmethod
    def of(cls, log: Requests, market: Market) -> "RequestBatch":
        """Return all requests of a timed log. The device is −1 for those outside the market."""
        log = log.compact()
        place = positions(log.devices or [""], market.devices.ids)
        assert log.time is not None
        file = positions(log.files, market.catalog.names)
        is_new = file < 0
        sizes = np.where(is_new, log.file_sizes(market.typical_size), market.catalog.sizes[file])
        file[is_new] = len(market.catalog) + np.arange(is_new.sum())
        size = sizes[log.file]
        return cls(place[log.device], file[log.file], log.time, size, size * log.weight)


def serve(
    asked: RequestBatch, placement: Sparse, trace: Trace, market: Market
) -> tuple[Floats, Floats]:
    """Return the share of each request that its own cache serves, and that it or D2D serves."""
    during = Window([(asked.time.min(), asked.time.max() + 1)])
    met = Encounters.of(trace, during, market.deadline)
    seconds = market.transfer_time(asked.size)
    holdings = Rows.of(counts_of(placement, market.segments))
    if market.segments > 1:
        return _gather(asked, seconds, float(market.deadline), met, holdings, market.segments)
    return _serve(asked, seconds, float(market.deadline), met, holdings)


@kernel
def _serve(
    asked: RequestBatch, transfer_times: Floats, deadline: float, met: Encounters, holdings: Rows
) -> tuple[Floats, Floats]:
    own, offloaded = np.zeros(len(asked.time)), np.zeros(len(asked.time))
    running = met.first[:-1].copy()  # Per device: all its contacts before this one have ended.
    for r in range(len(own)):
        i, f, now = asked.device[r], asked.file[r], asked.time[r]
        while running[i] < met.first[i + 1] and met.end[running[i]] < now:
            running[i] += 1
        if entry(holdings, i, f):
            own[r] = offloaded[r] = 1.0
            continue
        due, counted_until, lacking = now + deadline, now, transfer_times[r]
        for c in range(running[i], met.first[i + 1]):
            if met.start[c] > due:
                break
            if met.end[c] >= now and entry(holdings, met.partner[c], f):
                end = min(met.end[c], due)
                lacking -= max(end - max(met.start[c], counted_until), 0.0)
                counted_until = max(counted_until, end)
                if lacking <= SLACK:
                    offloaded[r] = 1.0
                    break
    return own, offloaded


@kernel
def _gather(
    asked: RequestBatch,
    transfer_times: Floats,
    deadline: float,
    met: Encounters,
    holdings: Rows,
    segments: int,
) -> tuple[Floats, Floats]:
    """Each device that is met gives as many of its segments as their time together allows."""
    own, offloaded = np.zeros(len(asked.time)), np.zeros(len(asked.time))
    running = met.first[:-1].copy()
    together, partners = np.zeros(len(running)), np.zeros(len(running) + 1, np.int64)
    for r in range(len(own)):
        i, f, now = asked.device[r], asked.file[r], asked.time[r]
        while running[i] < met.first[i + 1] and met.end[running[i]] < now:
            running[i] += 1
        due, count = now + deadline, 0
        for c in range(running[i], met.first[i + 1]):
            if met.start[c] > due:
                break
            if met.end[c] >= now:
                j = partners[count] = met.partner[c]
                if not together[j]:
                    together[j], count = SLACK, count + 1
                together[j] += min(met.end[c], due) - max(met.start[c], now)
        had = entry(holdings, i, f)
        own[r] = had / segments
        for j in partners[:count]:
            had += min(entry(holdings, j, f), np.floor(together[j] * segments / transfer_times[r]))
            together[j] = 0.0
        offloaded[r] = min(had / segments, 1.0)
    return own, offloaded

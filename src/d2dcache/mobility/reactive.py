"""Caches that need no plan: each device keeps what it has asked for."""

from collections import Counter

import numpy as np

from d2dcache.mobility.window import Window
from d2dcache.model.logs import Requests
from d2dcache.model.market import Market
from d2dcache.support.arrays import row_of


class Cache:
    """One device's files. It evicts the least recently used or, `by_frequency`, the least often."""

    def __init__(self, by_frequency: bool) -> None:
        self._sizes: dict[str, float] = {}  # The least recently used comes first.
        self._counts: Counter[str] | None = Counter() if by_frequency else None
        self._room = 0.0

    def __contains__(self, file: object) -> bool:
        return file in self._sizes

    def resize(self, room: float) -> None:
        """Set the bytes that it may use, and evict what no longer fits."""
        self._room = room
        while sum(self._sizes.values()) > room:
            counts = self._counts
            del self._sizes[
                next(iter(self._sizes))
                if counts is None
                else min(self._sizes, key=counts.__getitem__)
            ]

    def use(self, file: str, size: float) -> None:
        """Take in a file that the user has just had, if the policy keeps it."""
        if self._counts is not None:
            self._counts[file] += 1
        if size <= self._room:
            self._sizes.pop(file, None)
            self._sizes[file] = size
            self.resize(self._room)


def draw_requests(
    market: Market, window: Window, random: np.random.Generator, days: float = 1.0
) -> Requests:
    """Return some days' requests, drawn from the market's demand and spread over the window."""
    (devices, files), tastes = market.shape, market.tastes
    crowd = np.repeat(np.arange(devices), random.poisson(days * market.crowd_requests))
    drawn = random.choice(files, len(crowd), p=market.demand.popularity)
    drawn[random.random(len(drawn)) < market.demand.unseen] = files
    owner = row_of(tastes)
    liked = np.repeat(
        np.arange(tastes.nnz),
        random.poisson(days * tastes.data * market.devices.requests_per_day[owner]),
    )
    device = np.append(crowd, owner[liked])
    file = np.append(drawn, tastes.indices[liked]).astype(np.int64)
    # Each request for a file outside the catalog is for a new one.
    new = np.flatnonzero(file == files)
    file[new] += np.arange(len(new))
    names = (*market.catalog.names, *(f"\0{window.start}-{k}" for k in range(len(new))))
    order = random.permutation(len(device))
    return Requests(
        market.devices.ids,
        names,
        device[order],
        file[order],
        window.at(np.sort(random.random(len(order)))),
    )

"""Requests and contacts drawn from a model, where there are no real ones."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from d2dcache.mobility.trace import Trace, assemble
from d2dcache.mobility.window import Window
from d2dcache.model.logs import Requests
from d2dcache.model.market import Market
from d2dcache.support.arrays import Floats, Sparse, row_of, stated_or
from d2dcache.support.labels import joined_labels
from d2dcache.support.limits import check_memory


def draw_requests(
    market: Market, window: Window, days: float, random: np.random.Generator
) -> Requests:
    """Return so many days' requests, drawn from the market's demand and spread over the window.

    Each has its file's own deadline and size. A file outside the catalog has no size.
    """
    expected = days * market.devices.requests_per_day.sum()
    check_memory(200 * expected, f"Drawing {expected:,.0f} requests", "Use fewer periods.")
    (devices, files), demand, tastes = market.shape, market.demand, market.tastes
    device = np.repeat(np.arange(devices), random.poisson(days * market.crowd_requests))
    file = random.choice(files, len(device), p=demand.popularity)
    is_new = random.random(len(file)) < demand.unseen
    if demand.sated is not None and len(file):
        is_made = is_new | (random.random(len(file)) >= demand.sated[device, file])
        device, file, is_new = device[is_made], file[is_made], is_new[is_made]
    # Each request for a file outside the catalog is for another one.
    file[is_new] = files + np.arange(is_new.sum())
    by = f"{market.devices.ids[0]}-" if devices == 1 else ""  # Newcomers may join together.
    new_names = [f"new-{window.start:.0f}-{by}{k}" for k in range(is_new.sum())]

    owner = row_of(tastes)
    times_liked = random.poisson(days * tastes.data * market.devices.requests_per_day[owner])
    device = np.append(device, np.repeat(owner, times_liked))
    file = np.append(file, np.repeat(tastes.indices, times_liked))
    order = random.permutation(len(device))
    time = window.at(np.sort(random.random(len(order))))
    names = (*market.catalog.names, *new_names)
    device, file = device[order], file[order]
    size = np.append(market.catalog.sizes, np.full(len(new_names), np.nan))[file]
    deadline = np.append(_own_deadlines(market), np.full(len(new_names), market.deadline))[file]
    return Requests(market.devices.ids, names, device, file, time, size, deadline=deadline)


def _own_deadlines(market: Market) -> Floats:
    """Return each file's deadline, and not that of its class, which only plans use."""
    if market.usual_deadlines is not None:
        return market.usual_deadlines
    return stated_or(market.catalog.deadlines, np.full(len(market.catalog), market.deadline))


def joined(logs: Sequence[Requests]) -> Requests:
    """Return drawn logs as one, in order of time."""
    devices, device = joined_labels((log.devices, log.device) for log in logs)
    files, file = joined_labels((log.files, log.file) for log in logs)
    time = np.concatenate([np.asarray(log.time) for log in logs])
    size = np.concatenate([np.asarray(log.size) for log in logs])
    deadline = np.concatenate([np.asarray(log.deadline) for log in logs])
    log = Requests(devices, files, device, file, time, size, deadline=deadline)
    return log.select(np.argsort(time, kind="stable"))


def draw_contacts(
    ids: Sequence[str], rates: Sparse, start: float, end: float, random: np.random.Generator
) -> Trace:
    """Return instants of contact between two times, at these rates per second."""
    pairs = sparse.triu(rates, 1, format="coo")
    pair = np.repeat(np.arange(pairs.nnz), random.poisson(pairs.data * (end - start)))
    time = random.uniform(start, end, len(pair))
    return assemble(ids, pairs.row[pair], pairs.col[pair], time, time)

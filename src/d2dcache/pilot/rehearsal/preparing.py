"""A scenario as a pilot would have it on its first day: a catalog, enrolled devices and a past."""

import hashlib
from bisect import bisect
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from sqlite3 import Connection

import numpy as np

from d2dcache.live.core.periods import Period
from d2dcache.mobility.trace import before
from d2dcache.model.logs import rows_by_weight
from d2dcache.operation.operation import Operation
from d2dcache.operation.stage import Stage
from d2dcache.pilot.protocol import PublishedFile
from d2dcache.pilot.state import members, tables
from d2dcache.pilot.state.catalog import publish
from d2dcache.support.arrays import Floats
from d2dcache.support.limits import MAX_BYTES


def prepare(database: Connection, operation: Operation) -> Floats:
    """Fill a new state, in the workload's own numbering. Return each file's size."""
    stage, workload = operation.stage, operation.workload
    start, known = operation.periods[0].window.start, operation.periods[0].problem.market.devices

    sizes = np.zeros(len(workload.files))
    sizes[workload.file[::-1]] = workload.size[::-1]  # Of a file's rows, the first is written last.
    sizes[: len(workload.sizes)] = workload.sizes
    publish(database, map(_entry, workload.files, sizes.tolist()))

    for name, takes_part in zip(
        workload.trace.ids, stage.joining.population.takes_part, strict=True
    ):
        members.admit(database, name, start, MAX_BYTES if takes_part else 0, token=name)
    for name in known.ids:
        members.join(database, name, -np.inf)

    tables.write_contacts(database, before(workload.trace, start))
    tables.write_wifi(database, workload.networks.wifi.during(-np.inf, start))
    log = stage.log.select(rows_by_weight(stage.log))
    is_usual = workload.deadline == stage.scenario.settings.deadline
    log = replace(log, count=None, deadline=np.where(is_usual, np.nan, workload.deadline))
    tables.write_requests(database, log.during(-np.inf, start))
    return sizes


def requesters(stage: Stage) -> list[str]:
    """Return who makes each of the workload's requests, outsiders too."""
    log = stage.log
    return tables.labels_of(log.devices, log.device[rows_by_weight(log)])


def best_responses(stage: Stage) -> Iterator[Callable[[float, float], float]]:
    """Yield each device's answer to a price at a time, from its true values."""
    for number, takes_part in enumerate(stage.joining.population.takes_part):
        yield partial(_best_response, stage.periods, number) if takes_part else lambda *_: 0.0


def _best_response(periods: Sequence[Period], number: int, price: float, now: float) -> float:
    opened = bisect(periods, now, key=lambda period: period.window.start)
    period = periods[max(opened - 1, 0)]
    users = period.problem.market.devices
    user = users.take(np.array([number])) if number < len(users) else period.newcomer
    assert user is not None
    return float(user.best_response(price)[0])


def _entry(name: str, size: float) -> PublishedFile:
    """A scenario's files have no bytes, and their names need not be fit for a URL."""
    digest = hashlib.sha256(name.encode(errors="replace")).hexdigest()
    return PublishedFile.model_construct(name=name, size=int(size), sha256=digest)

"""Deadlines that differ. A request's own comes first, then its file's, and then the market's."""

import numpy as np

from d2dcache.model.demand import Catalog
from d2dcache.model.logs import Requests
from d2dcache.support.arrays import Floats, positions, stated_or

_CLASSES = 5  # Besides that of 0. Each costs an estimate of the reach, and time in every solver.


def deadlines_of(log: Requests, catalog: Catalog, default: float) -> Floats:
    """Return the seconds that each row of a log may wait."""
    by_file = np.full(len(log.files), default)
    if catalog.deadlines is not None:
        listed = np.append(catalog.deadlines, np.nan)[positions(log.files, catalog.names)]
        by_file = stated_or(listed, by_file)
    return stated_or(log.deadline, by_file[log.file])


def usual_deadlines(log: Requests, catalog: Catalog, default: float) -> Floats | None:
    """Return, if a log states deadlines, the lower median of each file's of the catalog."""
    if log.deadline is None:
        return None
    usual = stated_or(catalog.deadlines, np.full(len(catalog), default))
    deadline = deadlines_of(log, catalog, default)
    order = np.lexsort((deadline, log.file))
    file, passed = log.file[order], np.cumsum(log.weight[order])
    totals = np.bincount(file, log.weight[order], len(log.files))
    asked = np.flatnonzero(totals)
    middle = np.searchsorted(passed, (np.cumsum(totals) - totals / 2)[asked])
    usual[positions(log.files, catalog.names)[asked]] = deadline[order][middle]
    return usual


def in_classes(deadlines: Floats) -> Floats:
    """Return deadlines with few distinct values. If there are many, each is rounded down."""
    distinct = np.unique(deadlines[deadlines > 0])
    if len(distinct) <= _CLASSES:
        return deadlines
    edges = np.geomspace(distinct[0], distinct[-1], _CLASSES + 1)[:-1]
    shortest = np.append(0.0, distinct[np.searchsorted(distinct, edges)])
    return np.asarray(shortest[np.searchsorted(shortest, deadlines, side="right") - 1])

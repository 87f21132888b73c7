"""What an estimator is, and how one is applied. Ours and users' own have the same shape."""

import copy
import functools
from collections.abc import Callable
from typing import Any, Protocol

import numpy as np
from scipy import sparse

from d2dcache.mobility.estimators import ESTIMATORS
from d2dcache.mobility.trace import Trace
from d2dcache.mobility.window import Window
from d2dcache.model.market import Market
from d2dcache.model.reach import Reach, by_size
from d2dcache.runtime.methods import Method
from d2dcache.support.arrays import row_of, with_values
from d2dcache.support.errors import InputError
from d2dcache.support.limits import MAX_BYTES

_SIZE_CLASSES = 6
_MEASURED_COUNTS = 5
_SIZE_RANGE = 256  # Files so many times smaller than the largest that can be sent count as alike.


class Estimator(Protocol):
    """A function from contacts to a `Reach`, or to a devices × devices matrix of chances.

    If it has a parameter `transfer_time`, it is asked once for each class of file size, and given
    the seconds with holders that such a file takes. If it has a parameter `helper`, that marks the
    devices that are fixed helpers.
    """

    def __call__(self, trace: Trace, window: Window, deadline: float, /) -> Any: ...


def estimator_named(given: Any) -> Method:
    """Return the estimator for a built-in name, "FILE.py:NAME" or a function."""
    return Method.of(given, "estimator", ESTIMATORS)


def estimate(estimator: Method, trace: Trace, window: Window, market: Market) -> Reach:
    """Return the reach that an estimator sees, for each of the market's classes of file size.

    Raises:
        InputError: It failed, or its answer is no reach of these devices.
    """
    ask = functools.partial(_ask, estimator, trace, window, market.deadline)
    if "helper" in estimator.parameters:
        ask = functools.partial(ask, helper=market.devices.helper)
    if market.link_rate is None or "transfer_time" not in estimator.parameters:
        return ask()
    reaches = {}
    for largest, typical in _size_classes(market).items():
        seconds = float(market.transfer_time(typical))
        if seconds / market.segments > market.deadline:
            reaches[largest] = Reach(sparse.csr_array((len(trace.ids), len(trace.ids))))
        else:
            reaches[largest] = _on_a_slow_link(ask, seconds, market)
    return by_size(reaches)


def _on_a_slow_link(ask: Callable[..., Reach], seconds: float, market: Market) -> Reach:
    """Return the chances to get at least one segment, and the mean share that is then carried."""
    segments = market.segments
    first = ask(transfer_time=seconds / segments)
    if segments == 1:
        return first
    # The mean count is the sum, over counts, of the chance of at least that many. A few counts
    # are measured, and the chance is taken to be linear between them.
    counts = np.unique(np.rint(np.geomspace(1, segments, _MEASURED_COUNTS)))
    every_count = np.arange(1, segments + 1)
    weights = [np.interp(every_count, counts, one).mean() for one in np.eye(len(counts))]
    rows, columns = row_of(first.matrix), first.matrix.indices
    share = np.full(len(rows), weights[0])
    for count, weight in zip(counts[1:], weights[1:], strict=True):
        if count / segments * seconds <= market.deadline:
            chances = ask(transfer_time=count / segments * seconds).matrix[rows, columns]
            share += weight * np.minimum(chances / first.matrix.data, 1.0)
    carries = with_values(first.matrix, share.clip(max=1))
    return Reach(first.matrix, first.weights, carries=carries)


def _ask(estimator: Method, trace: Trace, window: Window, deadline: float, **extra: Any) -> Reach:
    given = trace if estimator.is_ours else copy.deepcopy(trace)
    with estimator.blamed():
        answer = estimator.function(given, window, deadline, **extra)
    devices = len(trace.ids)
    remedy = f"Return a Reach, or a matrix of chances with the shape {devices, devices}."
    try:
        reach = answer if isinstance(answer, Reach) else Reach(answer)
    except InputError as error:
        raise estimator.refusal(f"returned no reach: {error} {remedy}") from None
    if reach.matrix.shape[1] != devices:
        raise estimator.refusal(f"returned a reach of {reach.matrix.shape[1]:,} devices. {remedy}")
    return reach


def _size_classes(market: Market) -> dict[float, float]:
    """Return each class's limit, and the mean size of a file that is requested within it.

    With few different sizes, each has a class of its own. So have the files that are too large to
    be sent in time. The limits depend on the catalog alone, so all cells have the same.
    """
    sizes = market.catalog.sizes
    limits = np.unique(sizes[market.transfer_time(sizes) / market.segments <= market.deadline])
    if len(limits) > _SIZE_CLASSES:
        smallest = max(limits[0], limits[-1] / _SIZE_RANGE)
        limits = np.geomspace(smallest, limits[-1], _SIZE_CLASSES + 1)[1:]
    limits = np.append(limits, MAX_BYTES)
    member_of = np.searchsorted(limits, sizes)
    classes = {}
    for k in np.unique(member_of):
        members = sizes[member_of == k]
        mean = np.average(members, weights=market.demand.popularity[member_of == k] + 1e-30)
        classes[float(limits[k])] = float(np.clip(mean, members.min(), members.max()))
    return classes

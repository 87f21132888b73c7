"""The programme that picks one set of holders for each file, solved by SciPy's HiGHS.

Its variables are the columns, then each device's use of storage and the cellular share, then
the cost of each of those. Payments and Q enter through lines below them, and more lines are
added wherever a solution slips under the true curve, so its value never exceeds the true cost.
"""

import threading
from collections.abc import Callable
from concurrent.futures import Future, wait
from importlib import import_module
from typing import Any, NamedTuple

import numpy as np

from d2dcache.runtime.progress import RunControl
from d2dcache.solvers.bounds.prices import Prices
from d2dcache.solvers.instance import Instance
from d2dcache.support.arrays import Bools, Floats, Ints, Sparse, from_entries

_SCALE = 1e4  # HiGHS's tolerances are absolute. This puts them far below what we call optimal.
_STEEPEST = 1e5  # A steeper line would only upset HiGHS, and leaving one out is always valid.
_OUT_OF_TIME = 1  # SciPy's status for a limit on time or iterations. We set none on iterations.


class Columns(NamedTuple):
    """Sets of holders. At most one of each `group` is chosen.

    Attributes:
        members: Columns × devices.
        served, sent: The share of all bytes that each serves: in all, and by D2D.
        fill: Its cost of filling.
    """

    file: Ints
    group: Ints
    members: Bools
    served: Floats
    sent: Floats
    fill: Floats

    @classmethod
    def join(cls, parts: list["Columns"]) -> "Columns":
        """Return the columns of all parts."""
        return cls(*(np.concatenate(field) for field in zip(*parts, strict=True)))

    def take(self, chosen: Ints | Bools) -> "Columns":
        """Return some of the columns."""
        return Columns._make(field[chosen] for field in self)


class Solution(NamedTuple):
    """The integer programme's best choice, if it found one, and its proven lower bound.

    Attributes:
        finished: Whether it ran to its end.
        new_lines: Whether its choice slipped under a curve, so that it is worth solving again.
    """

    placement: Sparse | None
    bound: float
    finished: bool
    new_lines: bool


class Master:
    """Keeps the lines below payments and Q from one solve to the next."""

    def __init__(self, instance: Instance) -> None:
        params = instance.params.exact
        self._instance = instance
        supply = instance.supply
        # Where a device has few levels, its use is a whole number of them, which HiGHS branches on.
        self._stepped = supply.room <= params.stepped_levels * supply.grain
        self._unit = np.where(self._stepped, supply.grain, supply.room)
        self._lines: list[tuple[int, float, float]] = []  # Curve, slope, intercept; Q is the last.
        self._seen: set[tuple[int, float]] = set()
        for share in np.linspace(0, 1, params.first_lines):
            self._add_lines(share * supply.room, float(share), np.ones(len(supply.room) + 1, bool))

    def _add_lines(self, used: Floats, cellular: float, wanted: Bools) -> bool:
        """Add the wanted curves' lines at this point, and return whether any was new."""
        supply, service = self._instance.supply, self._instance.service
        grains = np.maximum(np.ceil(used / supply.grain - 1e-9), 1)
        above = np.minimum(grains * supply.grain, supply.room)
        price, slope = supply.last_price(above), service.slope(cellular)
        slopes = np.append(price * self._unit, slope)
        intercepts = np.append(supply.payment(above) - price * above, service.intercept(slope))
        known = len(self._seen)
        for curve in np.flatnonzero(wanted & (slopes < _STEEPEST)).tolist():
            if (curve, slopes[curve]) not in self._seen:
                self._seen.add((curve, slopes[curve]))
                self._lines.append((curve, slopes[curve], intercepts[curve]))
        return len(self._seen) > known

    def _tighten(self, used: Floats, cellular: float, believed: Floats) -> bool:
        market = self._instance.problem.market
        service = market.service(cellular) / market.baseline
        true = np.append(self._instance.supply.payment(used), service)
        return self._add_lines(used, cellular, true > believed / _SCALE + 1e-10)

    def _programme(self, columns: Columns, base: float) -> tuple[Floats, Sparse, Floats, Floats]:
        """Return the objective, and the A, b and upper limits of A x ≤ b, 0 ≤ x ≤ limits."""
        instance, count = self._instance, len(columns.file)
        devices = instance.shape[0]
        amounts = count + np.arange(devices + 1)
        costs = amounts + devices + 1
        groups, group = np.unique(columns.group, return_inverse=True)
        column, member = np.nonzero(columns.members)
        curve, slope, intercept = np.array(self._lines).T
        curve = curve.astype(np.int64)
        lines = devices + 2 + len(groups) + np.arange(len(curve))
        uploads = _SCALE * instance.upload_rate * columns.sent
        uploading = np.flatnonzero(uploads)
        # Rows: each device's storage, the cellular share, the budget, groups, lines.
        blocks: list[tuple[Any, Any, Any]] = [
            (member, column, instance.sizes[columns.file[column]] / self._unit[member]),
            (devices, np.arange(count), -_SCALE * columns.served),
            (np.arange(devices + 1), amounts, -1.0),
            (devices + 1, costs[:-1], 1.0),
            (devices + 1, uploading, uploads[uploading]),
            (devices + 2 + group, np.arange(count), 1.0),
            (lines, amounts[curve], np.where(curve < devices, _SCALE, 1.0) * slope),
            (lines, costs[curve], -1.0),
        ]
        entries = [np.broadcast_arrays(*block) for block in blocks]
        rows, places, values = map(np.concatenate, zip(*entries, strict=True))
        limits = np.concatenate(
            [np.ones(count), instance.supply.room / self._unit, np.full(devices + 2, np.inf)]
        )
        finite_budget = min(instance.budget, 2.0 * devices + instance.upload_rate)
        totals = [_SCALE * (base - 1), _SCALE * finite_budget]
        right = np.hstack([np.zeros(devices), totals, np.ones(len(groups)), -_SCALE * intercept])
        objective = np.concatenate(
            [_SCALE * columns.fill + uploads, np.zeros(devices + 1), np.ones(devices + 1)]
        )
        matrix = from_entries(rows, places, values, (len(right), len(objective)))
        return objective, matrix, right, limits

    def relax(
        self, columns: Columns, base: float, control: RunControl
    ) -> tuple[float, Prices, bool] | None:
        """Solve the linear programme, in which `base` of all bytes is served besides.

        Returns its value, its prices and whether it needed new lines; or None if it was not solved.
        """
        objective, matrix, right, limits = self._programme(columns, base)
        bounds = np.column_stack([np.zeros(len(limits)), limits])
        options = {"presolve": False, "time_limit": control.seconds_left}
        result = _highs().linprog(objective, matrix, right, bounds=bounds, options=options)
        if result.status == _OUT_OF_TIME:
            control.mark_cut_short()
        if result.status != 0:
            return None
        devices = len(self._unit)
        dual = np.maximum(-result.ineqlin.marginals, 0.0)
        payment_weight = 1.0 + (dual[devices + 1] if self._instance.budget < np.inf else 0.0)
        prices = Prices(
            float(dual[devices]), float(payment_weight), dual[:devices] / self._unit / _SCALE
        )
        amounts, costs = np.split(result.x[len(columns.file) :], 2)
        used = np.clip(amounts[:-1] * self._unit, 0, self._instance.supply.room)
        return result.fun / _SCALE, prices, self._tighten(used, amounts[-1] / _SCALE, costs)

    def choose(self, columns: Columns, nodes: int | None, control: RunControl) -> Solution:
        """Solve the integer programme, looking at no more than so many nodes."""
        instance = self._instance
        objective, matrix, right, limits = self._programme(columns, 0.0)
        whole = np.arange(len(objective)) < len(columns.file)
        whole[len(columns.file) :][: len(self._stepped)] = self._stepped
        options = {"mip_rel_gap": 0.0, "time_limit": control.seconds_left, "node_limit": nodes}
        result = _unless_stopped(
            lambda: _highs().milp(
                objective,
                constraints=(matrix, -np.inf, right),
                integrality=whole,
                bounds=(0, limits),
                options=options,
            ),
            control,
        )
        if result is not None and result.status == _OUT_OF_TIME:
            control.mark_cut_short()
        if result is None or result.x is None:
            return Solution(None, -np.inf, False, False)
        chosen = columns.take(result.x[: len(columns.file)] > 0.5)
        column, member = np.nonzero(chosen.members)
        placement = from_entries(member, chosen.file[column], 1.0, instance.shape)
        used = np.minimum(placement @ instance.sizes, instance.supply.room)
        again = self._tighten(used, 1 - chosen.served.sum(), result.x[-len(used) - 1 :])
        bound = result.fun if result.mip_dual_bound is None else result.mip_dual_bound
        return Solution(placement, bound / _SCALE - 1e-10, result.status == 0, again)


def _highs() -> Any:
    """Return scipy.optimize. It is slow to import, and most strategies do without it."""
    return import_module("scipy.optimize")


def _unless_stopped(solve: Callable[[], Any], control: RunControl) -> Any:
    """Return what `solve` does, or None if stopped first.

    HiGHS does not listen, and can overrun its own limit, so it is then left to end by itself.
    """
    future: Future[Any] = Future()

    def work() -> None:
        try:
            future.set_result(solve())
        except Exception as error:
            future.set_exception(error)

    thread = threading.Thread(target=work, name="HiGHS", daemon=True)
    thread.start()
    while not wait([future], timeout=0.1).done:
        if control.stopped() and not wait([future], timeout=0.3).done:
            return None
    thread.join()
    return future.result()

"""Training data: all that a planner may use, and nothing else."""

from dataclasses import InitVar, dataclass, field, replace

import numpy as np
from scipy import sparse

from d2dcache.learning.demand import LearntDemand
from d2dcache.mobility.diagnostics import notes_on_hours
from d2dcache.mobility.estimators import controls
from d2dcache.mobility.estimators.protocol import estimate
from d2dcache.mobility.trace import Trace, among_rows
from d2dcache.mobility.window import TimesOfDay, Window, weighted
from d2dcache.model.adoption import embedded
from d2dcache.model.devices import Devices, changed
from d2dcache.model.market import Market
from d2dcache.model.plan import Plan
from d2dcache.model.problem import Problem
from d2dcache.model.reach import Reach, for_each_deadline
from d2dcache.runtime.methods import Method
from d2dcache.support.arrays import Ints, Sparse


@dataclass(frozen=True, eq=False)
class TrainingData:
    """It holds no log and no scenario, so nothing that is later or held out can reach a planner.

    Attributes:
        window, trace: The request times to learn mobility from, and the time in which links carried
            data. Without a trace they are None, and there are `rates`.
        from_log: What the request log told, if there is one.
        times_of_day: When people ask, if a log tells. Contacts are weighted by it.
        cells: Each device's cell, if the network is planned cell by cell.
        previous, budget, fill_price, horizon: As in a `Problem`.
        chooses_tariff: Whether a planner is to find one price for all users.
        estimated: The store of reaches to share with training data that differ only in prices.
            `replace` does not pass it on, so any other change starts with none.
    """

    window: Window | None
    trace: Trace | None
    rates: Sparse | None
    market: Market
    from_log: LearntDemand | None
    cells: tuple[str, ...] | None
    previous: Plan | None
    budget: float | None
    fill_price: float
    horizon: float
    times_of_day: TimesOfDay | None = None
    chooses_tariff: bool = False
    estimated: InitVar[dict[Method, Reach] | None] = None
    _reaches: dict[Method, Reach] = field(init=False, repr=False)

    def __post_init__(self, estimated: dict[Method, Reach] | None) -> None:
        object.__setattr__(self, "_reaches", {} if estimated is None else estimated)

    @property
    def notes_on_hours(self) -> list[str]:
        """A note if people ask at hours when they hardly meet."""
        if self.trace is None or self.window is None or self.times_of_day is None:
            return []
        return notes_on_hours(self.trace, self.window, self.times_of_day)

    def with_devices(self, devices: Devices) -> "TrainingData":
        """Return it for these users and their tariff. All participants must already take part."""
        market = replace(self.market, devices=devices)
        has_same_links = np.array_equal(devices.takes_part, self.market.devices.takes_part)
        estimated = self._reaches if has_same_links else None
        return replace(self, market=market, chooses_tariff=False, estimated=estimated)

    def at_tariff(self, price: float | None) -> "TrainingData":
        """Return it with a fixed tariff, or with personal offers for None."""
        return self.with_devices(changed(self.market.devices, tariff=price))

    def among(self, rows: Ints) -> "TrainingData":
        """Return the contacts and the market of the devices at these positions alone."""
        return replace(
            self,
            trace=None if self.trace is None else among_rows(self.trace, rows),
            rates=None if self.rates is None else self.rates[rows][:, rows],
            market=self.market.take(rows),
            from_log=None,
            cells=None,
            previous=None,
        )

    def problem(self, estimator: Method) -> Problem:
        """Return the problem of planning on what an estimator sees, with cells disregarded."""
        if estimator not in self._reaches:
            self._reaches[estimator] = self._estimate(estimator)
        return self.problem_on(self._reaches[estimator])

    def problem_on(self, reach: Reach) -> Problem:
        """Return the problem of planning on a reach."""
        return Problem(
            self.market, reach, self.budget, self.fill_price, self.horizon, self.previous
        )

    def _estimate(self, estimator: Method) -> Reach:
        """An estimator sees only those who take part, since the others would lower its means."""
        devices = self.market.devices
        if devices.takes_part.all():
            return self._estimate_for_all(estimator)
        rows = np.flatnonzero(devices.takes_part)
        if not devices.requests_per_day[rows].any():
            return Reach(sparse.csr_array((len(devices), len(devices))))
        return embedded(self.among(rows)._estimate_for_all(estimator), rows, len(devices))

    def _estimate_for_all(self, estimator: Method) -> Reach:
        def reach_in(market: Market) -> Reach:
            if self.trace is not None and self.window is not None:
                window = weighted(self.window, self.times_of_day)
                return estimate(estimator, self.trace, window, market)
            reach = Reach.from_rates(self.rates, market.deadline)
            is_blind = estimator == controls.BLIND
            return controls.blinded(reach, market.devices.helper) if is_blind else reach

        return for_each_deadline(self.market, reach_in)

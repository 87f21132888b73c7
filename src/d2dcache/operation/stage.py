"""What a run has at any tariff: its periods, what is known as each opens, and what happens."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from d2dcache.live.core.periods import Period
from d2dcache.live.world.drawing import draw_requests, joined
from d2dcache.live.world.workload import Workload
from d2dcache.mobility.window import Window
from d2dcache.model.demand import Catalog
from d2dcache.model.logs import Requests
from d2dcache.operation.openings import KnownAtOpening, openings_of
from d2dcache.runtime.progress import RunControl
from d2dcache.scenario.scenario import Scenario
from d2dcache.scenario.schedule import StretchOfTime, schedule
from d2dcache.support.errors import InputError
from d2dcache.support.units import DAY

_WARM_DAYS = 20  # Of drawn requests before the trace, so that no cache starts cold.


class Stage:
    """A scenario cut into periods, at its own prices.

    Args:
        length: Of a period in seconds, or None for calendar days.

    Attributes:
        history, periods: Those that are only learnt from, and those that are judged.
        is_real: Whether the requests are a log's, and not drawn from the demand.

    Raises:
        InputError: The scenario has no trace, too short a one, or coded segments.
    """

    def __init__(self, scenario: Scenario, length: float | None, control: RunControl) -> None:
        _check_can_operate(scenario)
        self.scenario, self.control = scenario, control
        self.is_real = scenario.log_kind.can_be_followed
        self.schedule = schedule(scenario, length)
        self.openings = openings_of(scenario, self.schedule, control)
        self._judged = [turn.stretch for turn in self.schedule.judged]
        self.periods = list(map(self._period, self._judged, self.openings))
        self.history = [self._period(each, self.openings[0]) for each in self.schedule.history]

    @cached_property
    def workload(self) -> Workload:
        """The contacts and requests of all periods, and those before them."""
        scenario, market = self.scenario, self.periods[0].problem.market
        settings, trace = scenario.settings, scenario.usable_contacts
        assert trace is not None
        if self.is_real and scenario.requests is not None:
            other_size = None if scenario.catalog else settings.file_size
            workload = Workload.of(trace, scenario.requests, market, other_size=other_size)
        else:
            workload = Workload.of(trace, self._drawn_requests(), market, self._all_files())
        end = self.periods[-1].window.end + workload.deadline.max(initial=0.0) + DAY
        days = scenario.clock.days(Window([(self.history[0].window.start, end)]))
        return replace(
            workload,
            wait_price=settings.wait_price or 0.0,
            upload_cap=np.inf if settings.upload_cap is None else settings.upload_cap,
            midnights=np.array([day.start for day in days[1:]]),
        )

    def _period(self, stretch: StretchOfTime, opening: KnownAtOpening) -> Period:
        from_log = opening.history.training.from_log if self.is_real else None
        return Period(stretch.window, stretch.storage_days, opening.problem, from_log)

    def _all_files(self) -> Catalog:
        catalogs = [period.problem.market.catalog for period in self.periods]
        sizes = {name: size for c in catalogs for name, size in zip(c.names, c.sizes, strict=True)}
        return Catalog(sizes, list(sizes.values()))

    def _drawn_requests(self) -> Requests:
        random = np.random.default_rng(self.scenario.settings.seed)
        start, first_market = self.history[0].window.start, self.periods[0].problem.market
        warming_up = Window([(start - _WARM_DAYS * DAY, start)])
        logs = [draw_requests(first_market, warming_up, _WARM_DAYS, random)]
        stretches = [*self.schedule.history, *self._judged]
        for stretch, period in zip(stretches, [*self.history, *self.periods], strict=True):
            market = period.problem.market
            logs.append(draw_requests(market, stretch.window, stretch.demand_days, random))
        return joined(logs)


def _check_can_operate(scenario: Scenario) -> None:
    if scenario.trace is None:
        raise InputError("roll walks through a trace, but this scenario gives rates.")
    if scenario.settings.segments > 1:
        raise InputError(
            "Live policies keep and copy whole files, so roll cannot take --segments. "
            "Use compare or plan for coded segments, or leave the setting out."
        )

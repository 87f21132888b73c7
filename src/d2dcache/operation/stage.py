"""What a run has at any tariff: its periods, what is known as each opens, and what happens."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from d2dcache.live.core.periods import Period
from d2dcache.live.world.drawing import draw_requests, joined
from d2dcache.live.world.networks import LinkFailures
from d2dcache.live.world.workload import Newcomers, Workload
from d2dcache.mobility.window import Window
from d2dcache.model.demand import Catalog, Demand
from d2dcache.model.devices import Devices
from d2dcache.model.logs import Requests, sizes_so_far
from d2dcache.operation.openings import KnownAtOpening, openings_of, users_change
from d2dcache.runtime.progress import RunControl
from d2dcache.scenario.changes import market_at
from d2dcache.scenario.joining import Joining
from d2dcache.scenario.networks import networks_of
from d2dcache.scenario.scenario import Scenario
from d2dcache.scenario.schedule import Schedule, StretchOfTime, schedule
from d2dcache.scenario.windows import joined as joined_windows
from d2dcache.support.arrays import positions, stated_or
from d2dcache.support.errors import InputError
from d2dcache.support.units import DAY

_WARM_DAYS = 20  # Of drawn requests before the trace, so that no cache starts cold.


class Stage:
    """A scenario cut into periods, at its own prices.

    Args:
        joining: Every device, in the order in which the workload numbers them.
        files: The workload's numbering of files, if they are not to be numbered as they appear.

    Attributes:
        history, periods: Those that are only learnt from, and those that are judged.
        is_real: Whether the requests are a log's, and not drawn from the demand.
    """

    def __init__(
        self,
        scenario: Scenario,
        schedule: Schedule,
        joining: Joining,
        control: RunControl,
        files: tuple[str, ...] | None = None,
    ) -> None:
        self.scenario, self.schedule, self.joining = scenario, schedule, joining
        self.control, self._files = control, files
        self.is_real = scenario.log_kind.can_be_followed
        self._judged = [turn.stretch for turn in schedule.judged]
        self.openings = openings_of(scenario, schedule, joining, control)
        self.periods = list(map(self._period, self._judged, self.openings))
        for turn, (earlier, later) in enumerate(pairwise(self._judged), start=1):
            if users_change(scenario, earlier.window.start, later.window.start):
                self.periods[turn] = self.periods[turn]._replace(has_changed_users=True)
        self.history = [self._period(each, self.openings[0]) for each in schedule.history]

    @classmethod
    def of(cls, scenario: Scenario, length: float | None, control: RunControl) -> "Stage":
        """Return that of a scenario's own windows, in periods of so many seconds or else in days.

        Raises:
            InputError: The scenario has no trace, too short a one, or coded segments.
        """
        check_can_operate(scenario)
        periods = schedule(scenario, length)
        joining = Joining.of(scenario, periods.judged[0].stretch.window.start)
        return cls(scenario, periods, joining, control)

    @cached_property
    def log(self) -> Requests:
        """The requests of all periods and those before them, real or drawn."""
        real = self.scenario.requests
        return real if self.is_real and real is not None else self._drawn_requests()

    @cached_property
    def workload(self) -> Workload:
        """The contacts and requests of all periods, and those before them."""
        scenario, market, log = self.scenario, self.periods[0].problem.market, self.log
        settings, trace = scenario.settings, self.joining.as_known(scenario, np.inf).usable_contacts
        assert trace is not None
        if self.is_real:
            catalog = market.catalog
            sizes = None if scenario.catalog else sizes_so_far(log, settings.file_size)
        else:
            catalog = self._all_files()
            sizes = stated_or(log.size, np.full(len(log), market.typical_size))
        later = slice(len(market.devices), None)
        newcomers = Newcomers(self.joining.times[later], self.joining.population.takes_part[later])
        workload = Workload.of(trace, log, market, catalog, sizes, newcomers)
        if self._files is not None:
            workload = workload.numbered_as(self._files)
        end = self.periods[-1].window.end + workload.deadline.max(initial=0.0) + DAY
        days = scenario.clock.days(Window([(self.history[0].window.start, end)]))
        timetabled = Window([(days[0].start - _WARM_DAYS * DAY, end + DAY)])
        failure = settings.link_failure or 0.0
        return replace(
            workload,
            wait_price=settings.wait_price or 0.0,
            upload_cap=np.inf if settings.upload_cap is None else settings.upload_cap,
            midnights=np.array([day.start for day in days[1:]]),
            networks=networks_of(scenario, trace.ids, timetabled),
            link_failures=LinkFailures(failure, settings.seed, float(settings.link_setup)),
        )

    def unknown_requests(self) -> int:
        """Return how many real requests of the periods the trace's devices made before joining."""
        log, joining = self.scenario.requests, self.joining
        if log is None or log.time is None or not self.is_real:
            return 0
        joins = np.append(joining.times, np.inf)[positions(log.devices, joining.population.ids)]
        joins[positions(log.devices, self.scenario.ids) < 0] = -np.inf
        is_early = log.time < joins[log.device]
        judged = joined_windows(period.window for period in self.periods)
        return int(log.weight[is_early & judged.contains(log.time)].sum().round())

    def _period(self, stretch: StretchOfTime, opening: KnownAtOpening) -> Period:
        from_log = opening.history.training.from_log if self.is_real else None
        return Period(
            stretch.window,
            stretch.storage_days,
            opening.problem,
            from_log,
            _newcomer(self.scenario),
        )

    def _all_files(self) -> Catalog:
        """Return those of all periods' catalogs, each with the first size that it has."""
        sizes: dict[str, float] = {}
        for catalog in (period.problem.market.catalog for period in self.periods):
            for name, size in zip(catalog.names, catalog.sizes.tolist(), strict=True):
                sizes.setdefault(name, size)
        return Catalog(sizes, list(sizes.values()))

    def _drawn_requests(self) -> Requests:
        random = np.random.default_rng(self.scenario.settings.seed)
        start, first_market = self.history[0].window.start, self.periods[0].problem.market
        markets = [market_at(self.scenario, first_market, it.window.start) for it in self.history]
        markets += [period.problem.market for period in self.periods]
        warming_up = Window([(start - _WARM_DAYS * DAY, start)])
        logs = [draw_requests(markets[0], warming_up, _WARM_DAYS, random)]
        for stretch, market in zip([*self.schedule.history, *self._judged], markets, strict=True):
            logs.append(draw_requests(market, stretch.window, stretch.demand_days, random))
        return joined([*logs, *self._drawn_by_newcomers()])

    def _drawn_by_newcomers(self) -> Iterator[Requests]:
        """Yield each one's requests for the rest of the period in which it joins."""
        settings, times = self.scenario.settings, self.joining.times
        for stretch, period in zip(self._judged, self.periods, strict=True):
            market, window = period.problem.market, stretch.window
            crowd = Demand(market.demand.popularity, unseen=market.demand.unseen)
            for j in range(len(market.devices), np.searchsorted(times, window.end)):
                rest = window.cut([(times[j], np.inf)])
                assert rest is not None
                label = self.joining.population.ids[j]
                user = Devices([label], requests_per_day=settings.requests_per_day)
                days = stretch.demand_days * rest.length / window.length
                random = np.random.default_rng([settings.seed, j])
                yield draw_requests(replace(market, devices=user, demand=crowd), rest, days, random)


def _newcomer(scenario: Scenario) -> Devices:
    """Return a user of whom no table and no offer tells anything."""
    settings = scenario.settings
    values = settings.storage, settings.storage_value, settings.caching_cost
    return Devices(1, *values, tariff=scenario.tariff, storage_utility=scenario.utility)


def check_can_operate(scenario: Scenario) -> None:
    """Raise InputError if the scenario has no trace, or coded segments."""
    if scenario.trace is None:
        raise InputError("roll walks through a trace, but this scenario gives rates.")
    if scenario.settings.segments > 1:
        raise InputError(
            "Live policies keep and copy whole files, so roll cannot take --segments. "
            "Use compare or plan for coded segments, or leave the setting out."
        )

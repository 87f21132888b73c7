"""A scenario in operation: its periods, what happens in them, and any policy's drivers."""

import copy
from dataclasses import replace
from functools import cached_property

import numpy as np

from d2dcache.live.core.periods import Period
from d2dcache.live.policies import FALLBACKS, POLICIES
from d2dcache.live.policies.agents.agent import Acting, Agent
from d2dcache.live.policies.context import Tunable
from d2dcache.live.policies.custom import drivers_of
from d2dcache.live.policies.planned import Planned
from d2dcache.live.tuning.tuner import Tuner
from d2dcache.live.world.drawing import draw_requests, joined
from d2dcache.live.world.engine import Driver
from d2dcache.live.world.recording import Recording
from d2dcache.live.world.workload import Workload
from d2dcache.mobility.window import Window
from d2dcache.model.demand import Catalog
from d2dcache.model.devices import as_seen
from d2dcache.model.logs import Requests
from d2dcache.model.problem import with_devices
from d2dcache.operation.replanning import Replanning
from d2dcache.operation.tariff_learning import first_tariff, posted_tariffs
from d2dcache.planning.planner import Planner
from d2dcache.runtime.methods import Method
from d2dcache.runtime.progress import RunControl
from d2dcache.scenario.history import History
from d2dcache.scenario.scenario import Scenario
from d2dcache.scenario.windows import schedule
from d2dcache.support.arrays import Floats, positions
from d2dcache.support.errors import InputError
from d2dcache.support.units import DAY

_WARM_DAYS = 20  # Of drawn requests before the trace, so that no cache starts cold.
_NEARLY_WHOLE = 0.9  # A trace's last contact marks the end of its last period only roughly.


class Operation:
    """Everything that policies share, each part made when it is first needed.

    Args:
        length: Of a period in seconds, or None for calendar days.

    Attributes:
        history, periods: Those that are only learnt from, and those that are judged.
        is_real: Whether the requests are a log's, and not drawn from the demand.
        tariffs: The price that is posted in each period, if that is learnt.

    Raises:
        InputError: The scenario has no trace, too short a one, or coded segments.
    """

    def __init__(self, scenario: Scenario, length: float | None, control: RunControl) -> None:
        _check_can_operate(scenario)
        self._scenario, self._length, self._control = scenario, length or DAY, control
        self.is_real = scenario.log_kind.can_be_followed
        windows = schedule(scenario, length, self._request_times())
        self.notes = windows.notes
        self.replanning = Replanning(scenario, windows, self._length, control)
        self.periods = list(map(self._period, windows.judged, self.replanning.histories))
        self.history = [
            self.periods[0]._replace(window=window, days=self._days(window))
            for window in windows.history
        ]
        self.tariffs: list[float] = []
        if scenario.chooses_tariff:
            self._post(self._learn_tariffs())

    def at_tariff(self, price: float, keeps_tuning: bool = False) -> "Operation":
        """Return it with the same requests, and one price throughout.

        Args:
            keeps_tuning: Whether rows keep the settings that they have here, which is far quicker.
        """
        other = copy.copy(self)
        other._post([price] * len(self.periods), keeps_tuning)
        if keeps_tuning and "tuner" in vars(self):
            vars(other)["tuner"] = self.tuner.applied_to(other.periods)
        return other

    def _learn_tariffs(self) -> list[float]:
        first, seed = first_tariff(self._scenario, self.periods[0]), self._scenario.settings.seed
        return posted_tariffs(first, self.workload, self.history, self.periods, seed, self._control)

    def _post(self, prices: list[float], keeps_tuning: bool = False) -> None:
        """Fix each period's tariff. Policies see what users offer at it, and no private value."""
        self.tariffs, self.replanning = prices, self.replanning.at_tariffs(prices, keeps_tuning)
        seen = [as_seen(known.training.market.devices) for known in self.replanning.histories]
        self.periods = [
            period._replace(problem=with_devices(period.problem, devices))
            for period, devices in zip(self.periods, seen, strict=True)
        ]
        self.history = [each._replace(problem=self.periods[0].problem) for each in self.history]
        vars(self).pop("tuner", None)

    @cached_property
    def workload(self) -> Workload:
        """The contacts and requests of all periods, and those before them."""
        scenario, market = self._scenario, self.periods[0].problem.market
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

    def recording(self) -> Recording:
        """Return what happens in the judged periods, for any row to be run through."""
        return Recording(self.workload, self.periods, self._scenario.previous)

    @cached_property
    def tuner(self) -> Tuner:
        """It chooses the settings of all built-in live policies."""
        return Tuner(self.workload, self.history, self.periods, self._control)

    def drivers(self, row: str | Method) -> list[Driver]:
        """Return a driver for each period: of a built-in row, or of a user's own method."""
        if isinstance(row, str) and row in POLICIES:
            return self.tuner.drivers(*map(_tunable, self._candidates(row)))
        if isinstance(row, Method) and isinstance(row.function, Agent):
            each = zip(self.tuner.contexts, self.tuner.tuned(_tunable("lru")), strict=True)
            return [Acting(row, context, **tuned.values) for context, tuned in each]
        if isinstance(row, Method) and row.kind == "policy":
            storage = [driver.storage for driver in self.drivers("lru")]
            return drivers_of(row, storage)
        return list(map(Planned, self.replanning.plans(row)))

    def _candidates(self, policy: str) -> tuple[str, ...]:
        """Return those of which a policy is, in each period, the one that did best on the past."""
        settings = self._scenario.settings
        if policy in FALLBACKS and settings.upload_price >= settings.cellular_price:
            return ("alone",)  # No upload can pay.
        return (policy, *FALLBACKS.get(policy, ()))

    def _period(self, window: Window, known: History) -> Period:
        training = replace(known.training, previous=None)
        problem = Planner.of(known.settings).problem(training)
        from_log = training.from_log if self.is_real else None
        return Period(window, self._days(window), problem, from_log)

    def _days(self, window: Window) -> float:
        """Return a whole period's days, or fewer for one that is cut short."""
        one_day = Window([(window.start, window.start + DAY)])
        hours = self._scenario.clock.daily(one_day, self._scenario.settings.daily)
        days, whole = window.length / hours.length, self._length / DAY
        return whole if days >= _NEARLY_WHOLE * whole else days

    def _request_times(self) -> Floats:
        log = self._scenario.requests
        if log is None or log.time is None or not self.is_real:
            return np.zeros(0)
        return log.time[positions(log.devices, self._scenario.ids)[log.device] >= 0]

    def _all_files(self) -> Catalog:
        catalogs = [period.problem.market.catalog for period in self.periods]
        sizes = {name: size for c in catalogs for name, size in zip(c.names, c.sizes, strict=True)}
        return Catalog(sizes, list(sizes.values()))

    def _drawn_requests(self) -> Requests:
        start = self.history[0].window.start
        before = Window([(start - _WARM_DAYS * DAY, start)])
        stretches = [self.history[0]._replace(window=before, days=_WARM_DAYS)]
        stretches += [*self.history, *self.periods]
        random = np.random.default_rng(self._scenario.settings.seed)
        return joined(
            [draw_requests(p.problem.market, p.window, p.days, random) for p in stretches]
        )


def _tunable(name: str) -> Tunable:
    policy = Method.of(name, "policy", POLICIES).function
    assert isinstance(policy, Tunable)
    return policy


def _check_can_operate(scenario: Scenario) -> None:
    if scenario.trace is None:
        raise InputError("roll walks through a trace, but this scenario gives rates.")
    if scenario.settings.segments > 1:
        raise InputError(
            "Live policies keep and copy whole files, so roll cannot take --segments. "
            "Use compare or plan for coded segments, or leave the setting out."
        )

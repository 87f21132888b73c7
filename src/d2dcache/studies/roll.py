"""The online strategy: learn from the past, re-plan from the last plan, and pay for each push."""

from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np

from d2dcache.mobility.reactive import Cache, draw_requests
from d2dcache.mobility.replay import replay_on, serve
from d2dcache.mobility.trace import Trace
from d2dcache.mobility.window import Window
from d2dcache.model.cost import Outcome, Served
from d2dcache.model.logs import Requests
from d2dcache.model.plan import Plan, fitted
from d2dcache.model.problem import Problem
from d2dcache.model.result import Result
from d2dcache.solvers.solve import quick_plan, solve_watched
from d2dcache.studies.knowledge import Knowledge, shares_clock
from d2dcache.studies.planning import Training, finish, train
from d2dcache.studies.scenario import Scenario, load
from d2dcache.studies.windows import walk
from d2dcache.support.arrays import positions
from d2dcache.support.errors import InputError
from d2dcache.support.progress import Progress, Watch
from d2dcache.support.text import columns, plural, with_notes
from d2dcache.support.units import DAY, GB, format_money, parse_duration

MEANINGS = {
    "roll": "re-plans from the last plan",
    "once": "keeps its first plan",
    "afresh": "ignores the last plan",
    "popular": "the same files for all",
    "lru": "keeps the latest downloads",
    "lfu": "keeps the most frequent",
}
_MEMORY = 7  # Periods of contacts that a plan is made from.
_EFFORT = 0.2
_WARM_DAYS = 20


@dataclass(frozen=True)
class Account:
    """One strategy's money over one period."""

    service: float
    payments: float
    fill: float
    served: Served

    @property
    def total(self) -> float:
        """All three costs."""
        return self.service + self.payments + self.fill


@dataclass(frozen=True)
class Period:
    """A replayed window, its cost without caching, and each strategy's account."""

    window: Window
    baseline: float
    accounts: dict[str, Account]


@dataclass(frozen=True, eq=False)
class Rolling:
    """What `roll` returns. Print it for a table.

    Attributes:
        result: The plan that was in force in the last period.
    """

    periods: tuple[Period, ...]
    result: Result = field(repr=False)
    notes: tuple[str, ...]
    scenario: Scenario = field(repr=False)

    @property
    def baseline(self) -> float:
        """The cost of all periods without caching."""
        return sum(period.baseline for period in self.periods)

    @property
    def totals(self) -> dict[str, dict[str, float]]:
        """Each strategy's service, payments, fill and total over all periods, and relative cost."""
        parts = ("service", "payments", "fill", "total")
        sums = {
            name: {
                part: sum(getattr(period.accounts[name], part) for period in self.periods)
                for part in parts
            }
            for name in MEANINGS
        }
        return {
            name: money | {"relative": money["total"] / self.baseline}
            for name, money in sums.items()
        }

    def to_dict(self) -> dict[str, Any]:
        """Return the JSON document."""
        return {
            "baseline": self.baseline,
            "strategies": [{"strategy": name, **money} for name, money in self.totals.items()],
            "periods": [asdict(period) | {"window": str(period.window)} for period in self.periods],
            "notes": list(self.notes),
        }

    def context(self) -> str:
        """Return what the totals cover, in words."""
        return (
            f"Cumulative cost over {plural(len(self.periods), 'period')}, each "
            "planned from the past alone. "
            f"Without caching: {format_money(self.baseline)}."
        )

    def table(self) -> list[list[str]]:
        """Return a header, and a row of text for each strategy."""
        rows = [["strategy", "", "cellular", "payments", "fill", "total", "relative"]]
        for name, money in self.totals.items():
            *amounts, relative = money.values()
            rows.append([name, MEANINGS[name], *map(format_money, amounts), f"{relative:.4f}"])
        return rows

    def __str__(self) -> str:
        return with_notes([self.context(), columns(self.table(), left=2)], self.notes)


def roll(
    source: Any = None,
    *,
    period: str | float | None = None,
    progress: Progress | None = None,
    **settings: Any,
) -> Rolling:
    """Walk through a trace, re-planning before each period and replaying it.

    The periods are the days of the `test` window, or else of all that follows `train` or the first
    day. Unless `horizon` is set, a push is weighed against all the periods that are left.

    Args:
        period: A length of time to use in place of days, such as "6h".
        source, progress, settings: As for `plan`.
    """
    scenario = load(source, **settings)
    if scenario.contacts is None or scenario.replayable is None:
        raise InputError("roll walks through a trace, but this scenario gives rates.")
    length = DAY if period is None else parse_duration(period)
    history, periods, notes = walk(scenario, scenario.contacts, None if period is None else length)
    state = _State(scenario, scenario.replayable, length / DAY)
    done = []
    for turn in Watch(None, progress).steps("Rolling", len(periods)):
        past = Window(
            span for window in (history + periods[:turn])[-_MEMORY:] for span in window.spans
        )
        done.append(state.step(past, periods[turn], len(periods) - turn))
    if state.log is None:
        notes.append(
            "With no timed request log, LRU and LFU serve requests drawn from the demand, "
            "so their figures vary with --seed."
        )
    if scenario.settings.fill_price and len(done) > 1:
        notes.append(
            "The last plan's forecast is optimistic: it builds on plans that saw its data."
        )
    assert state.result is not None
    repeats = scenario.provenance
    if "horizon" not in scenario.settings.model_fields_set:
        del repeats["settings"]["horizon"]
    if period is not None:
        repeats["settings"]["period"] = length
    result = replace(state.result, provenance={**state.result.provenance, **repeats})
    return Rolling(
        tuple(done), result, (*notes, *(f"Last plan: {note}" for note in result.notes)), scenario
    )


class _State:
    """Every strategy's state from one period to the next."""

    def __init__(self, scenario: Scenario, trace: Trace, days: float) -> None:
        self._scenario, self._trace, self._days = scenario, trace, days
        log = scenario.requests
        self.log = log if log is not None and log.devices and shares_clock(scenario, log) else None
        self._random = np.random.default_rng(scenario.settings.seed)
        self._plans: dict[str, Plan | None] = dict.fromkeys(
            ("roll", "once", "afresh", "popular"), scenario.previous
        )
        self._caches = {
            name: [Cache(name == "lfu") for _ in scenario.ids] for name in ("lru", "lfu")
        }
        self._started = False
        self.result: Result | None = None

    def step(self, past: Window, window: Window, left: int) -> Period:
        """Plan from the past, then replay the window."""
        settings = self._scenario.settings
        horizon = (
            settings.horizon if "horizon" in settings.model_fields_set else left * self._days * DAY
        )
        scenario = replace(load(self._scenario, horizon=horizon), earlier=self._plans["roll"])
        known = Knowledge.at(scenario, window.start)
        training = train(known, past, Watch(settings.time_limit))
        plans = self._replan(training, left == 1)

        accounts, requests = {}, self._requests(known, window)
        for name, plan in plans.items():
            pushed = replace(training.problem, previous=self._plans[name]).pushed(plan.placement)
            outcome = replay_on(
                plan, self._trace, window, requests if self.log is not None else None
            )
            accounts[name] = self._account(outcome, settings.fill_price * pushed / GB)
        self._plans |= plans

        earlier = [] if self._started else self._history(known, window.start)
        for name, caches in self._caches.items():
            for cache, room in zip(caches, plans["roll"].shared.tolist(), strict=True):
                cache.resize(room)
            for device, file, size in earlier:
                caches[device].use(file, size)
            accounts[name] = self._account(
                self._react(caches, plans["roll"], window, requests), 0.0
            )
        self._started = True
        return Period(window, known.market.baseline * self._days, accounts)

    def _replan(self, training: Training, last: bool) -> dict[str, Plan]:
        settings, problem, before = self._scenario.settings, training.problem, self._plans

        def watch() -> Watch:
            return Watch(settings.time_limit)

        def planned(problem: Problem) -> Plan:
            if settings.strategy == "best":
                return quick_plan(problem, settings.seed, _EFFORT * settings.effort, watch())
            return solve_watched(problem, settings.strategy, settings.seed, 1.0, watch()).plan

        if last:  # This one is handed over, so it gets the full search and its bound.
            self.result = finish(training, watch())
        ours = self.result.plan if self.result else planned(problem)
        once = fitted(before["once"], problem.market) if self._started and before["once"] else ours
        afresh = planned(replace(problem, previous=None)) if before["roll"] else ours
        everyone = replace(problem, previous=before["popular"])
        popular = solve_watched(everyone, "popular", 0, 1.0, watch()).plan
        return {"roll": ours, "once": once, "afresh": afresh, "popular": popular}

    def _react(
        self, caches: list[Cache], plan: Plan, window: Window, requests: Requests | None
    ) -> Outcome:
        """Serve requests from caches that fill themselves, at the plan's payments."""
        own = offloaded = 0.0
        if requests is not None:
            own, offloaded = serve(
                plan.market,
                self._trace,
                window,
                requests,
                caches,
                lambda i, file, size: caches[i].use(file, size),
            )
        return Outcome.of(plan.market, own, offloaded, float(plan.payment.sum()), 0.0)

    def _history(self, known: Knowledge, now: float) -> list[tuple[int, str, float]]:
        """Return the device, file and size of earlier requests, so that no cache starts cold."""
        market = known.market
        log = self.log or draw_requests(
            market, Window([(now - DAY, now)]), self._random, _WARM_DAYS
        )
        assert log.time is not None
        device, sizes = (
            positions(log.devices, market.devices.ids)[log.device],
            market.sizes_of(log.files),
        )
        past = (device >= 0) & (log.time < now)
        return [
            (i, log.files[f], sizes[f])
            for i, f in zip(device[past].tolist(), log.file[past].tolist(), strict=True)
        ]

    def _requests(self, known: Knowledge, window: Window) -> Requests | None:
        """Return the requests of our devices in a window, or None if there are none."""
        log = draw_requests(known.market, window, self._random) if self.log is None else self.log
        assert log.time is not None
        ours = positions(log.devices, self._scenario.ids)[log.device] >= 0
        log = log.select(ours & window.contains(log.time))
        return log if len(log) else None

    def _account(self, outcome: Outcome, fill: float) -> Account:
        return Account(
            outcome.cost.service * self._days,
            outcome.cost.payments * self._days,
            fill,
            outcome.served,
        )

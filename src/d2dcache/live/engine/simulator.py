"""Running a policy through a workload, period by period."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from d2dcache.live.engine.accounts import Account, account_of, cost_of_storage
from d2dcache.live.engine.events import pause_radios, resume_radios
from d2dcache.live.engine.state import ENTRY, UNJUDGED, State
from d2dcache.live.engine.workload import Period, Workload
from d2dcache.support.arrays import Floats
from d2dcache.support.units import GB


class Driver(Protocol):
    """A policy in one period, as the simulator sees it."""

    @property
    def storage(self) -> Floats:
        """The bytes to buy from each user."""

    def open(self, state: State) -> None:
        """Make the moves with which the period opens. Each cache must then fit its storage."""

    def run(self, state: State) -> None:
        """Answer events until one is STOP."""


class Run(NamedTuple):
    """What came of a policy.

    Attributes:
        baselines: Each period's cost with no caching.
        bought: Each period's storage.
        sent_per_day: The bytes that each device uploaded, over the calendar days of the periods.
        requests, journal: Records of the judged requests, and of all events if they were asked for.
    """

    accounts: list[Account]
    baselines: list[float]
    bought: list[Floats]
    sent_per_day: Floats
    requests: Any
    journal: Any

    @property
    def total(self) -> float:
        """All costs of all periods."""
        return sum(account.total for account in self.accounts)


def simulate(
    workload: Workload,
    periods: Sequence[Period],
    drivers: Sequence[Driver],
    keep_journal: bool = False,
) -> Run:
    """Run a driver in each period, from empty caches, until the last requests are decided."""
    simulation = Simulation(workload, periods, keep_journal)
    for driver in simulation.stretches(drivers):
        driver.run(simulation.state)
    return simulation.run()


class Simulation:
    """A run that is under way."""

    def __init__(self, workload: Workload, periods: Sequence[Period], keep_journal: bool) -> None:
        self._workload, self._periods = workload, periods
        self.state = State.of(workload, periods, keep_journal)
        self._journal, self._bought = [np.zeros(0, ENTRY)], list[Floats]()
        self._sent_by_last_day: Floats | None = None

    def stretches(self, drivers: Sequence[Driver]) -> Iterator[Driver]:
        """Open each period and each day. Between them, yield the driver that must run next."""
        state, periods, clock = self.state, self._periods, self.state.clock
        openings = {period.window.start: turn for turn, period in enumerate(periods)}
        start, last_request = periods[0].window.start, periods[-1].window.end
        last_due = state.requests["due"][state.by_due].max(initial=last_request)
        end = float(np.nextafter(last_due, np.inf))
        midnights = {time for time in self._workload.midnights.tolist() if start < time < end}
        for moment in sorted({*openings, *midnights, end}):
            while clock["now"] < moment:
                clock["until"] = moment
                yield drivers[clock["period"][0]]
                self._empty_the_journal()
            pause_radios(state, moment in openings)
            if moment in midnights:
                state.devices["sent_today"] = 0.0
            if moment in midnights and moment >= last_request and self._sent_by_last_day is None:
                self._sent_by_last_day = state.devices["sent"].copy()
            if moment in openings:
                self._open(openings[moment], drivers[openings[moment]])
            if moment < end:
                resume_radios(state)
            self._empty_the_journal()

    def accounts(self) -> list[tuple[Account, float]]:
        """Return each period's account so far, and its cost with no caching."""
        price, each = self._workload.wait_price, zip(self.state.ledger, self._periods, strict=True)
        return [account_of(ledger, period, price) for ledger, period in each]

    def run(self) -> Run:
        """Return what came of it, once it has ended."""
        accounts, baselines = zip(*self.accounts(), strict=True)
        requests, midnights = self.state.requests, self._workload.midnights
        start, end = self._periods[0].window.start, self._periods[-1].window.end
        days = 1 + np.count_nonzero((start < midnights) & (midnights < end))
        sent = self._sent_by_last_day
        return Run(
            accounts=list(accounts),
            baselines=list(baselines),
            bought=self._bought,
            sent_per_day=(self.state.devices["sent"] if sent is None else sent) / days,
            requests=requests[requests["outcome"] != UNJUDGED],
            journal=np.concatenate(self._journal),
        )

    def _open(self, turn: int, driver: Driver) -> None:
        self.state.clock["period"] = turn
        buy(self.state, self._periods[turn], driver.storage)
        driver.open(self.state)
        self._bought.append(self.state.devices["bought"].copy())

    def _empty_the_journal(self) -> None:
        entries = self.state.clock["entries"][0]
        if entries:
            self._journal.append(self.state.journal[:entries].copy())
        self.state.clock["entries"] = 0


def buy(state: State, period: Period, storage: Floats) -> None:
    """Buy so many bytes from each user. What is left of the budget may go to uploads."""
    problem, turn = period.problem, state.clock["period"][0]
    state.devices["bought"] = storage
    state.ledger["payments"][turn] = payments = cost_of_storage(period, storage)
    state.clock["sendable"] = np.inf
    if problem.budget is not None and problem.market.upload_price:
        left = max(problem.budget * period.days - payments, 0.0)
        state.clock["sendable"] = (
            left / problem.market.upload_price * GB - state.ledger["sent"][turn]
        )

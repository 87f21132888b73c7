"""Running a policy through a script, period by period, and accounting for it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from d2dcache.live.engine.events import abandon_all_copies, review_everyone
from d2dcache.live.engine.state import MOVE, State
from d2dcache.live.engine.workload import Period, Workload
from d2dcache.model.cost import Served
from d2dcache.support.arrays import Floats
from d2dcache.support.units import GB


class Driver(Protocol):
    """A policy, as the simulator sees it."""

    def storage(self, turn: int) -> Floats:
        """Return the bytes to buy from each user for a period."""

    def open(self, state: State, turn: int) -> None:
        """Make the moves with which a period opens. Each cache must then fit its storage."""

    def run(self, state: State) -> None:
        """Answer events until one is STOP."""


@dataclass(frozen=True)
class Arrivals:
    """The bytes that entered caches in each of the three ways."""

    kept: float = 0.0
    copied: float = 0.0
    pushed: float = 0.0


@dataclass(frozen=True)
class Account:
    """One policy's money over one period.

    Attributes:
        payments, uploads: To users, for their storage and for what they sent.
    """

    service: float
    payments: float
    fill: float
    served: Served
    uploads: float = 0.0
    arrivals: Arrivals = Arrivals()

    @property
    def total(self) -> float:
        """All four costs."""
        return self.service + self.payments + self.fill + self.uploads


class Run(NamedTuple):
    """What came of a policy.

    Attributes:
        baselines: Each period's cost with no caching.
        bought: Each period's storage.
        sent: The bytes that each device uploaded.
        moves: Records of `state.MOVE`, if they were asked for.
    """

    accounts: list[Account]
    baselines: list[float]
    bought: list[Floats]
    sent: Floats
    moves: Any

    @property
    def total(self) -> float:
        """All costs of all periods."""
        return sum(account.total for account in self.accounts)


def simulate(
    workload: Workload, periods: Sequence[Period], driver: Driver, keep_moves: bool = False
) -> Run:
    """Run a policy from empty caches, until the last period's requests are all decided."""
    state, moves, bought = State.of(workload, periods), [np.zeros(0, MOVE)], []
    clock = state.clock
    openings = {period.window.start: turn for turn, period in enumerate(periods)}
    start, end = periods[0].window.start, periods[-1].window.end + float(clock["deadline"][0])
    midnights = set(workload.midnights(start, end).tolist() if workload.upload_cap < np.inf else ())

    def empty_the_log() -> None:
        if keep_moves:
            moves.append(state.moves[: clock["moves"][0]].copy())
        clock["moves"] = 0

    for moment in sorted({*openings, *midnights, end}):
        while clock["now"] < moment:
            clock["until"] = moment
            driver.run(state)
            empty_the_log()
        if moment in midnights:
            state.devices["sent_today"] = 0.0
        if moment in openings:
            _open(state, driver, openings[moment], periods[openings[moment]])
            bought.append(state.devices["bought"].copy())
            empty_the_log()
        review_everyone(state)
    accounts, baselines = zip(*map(_account, state.ledger, periods), strict=True)
    return Run(
        list(accounts), list(baselines), bought, state.devices["sent"], np.concatenate(moves)
    )


def _open(state: State, driver: Driver, turn: int, period: Period) -> None:
    state.clock["period"] = turn
    abandon_all_copies(state)
    buy(state, period, driver.storage(turn))
    driver.open(state, turn)


def buy(state: State, period: Period, storage: Floats) -> None:
    """Buy so many bytes from each user. What is left of the budget may go to uploads."""
    problem, turn = period.problem, state.clock["period"][0]
    state.devices["bought"] = storage
    state.ledger["payments"][turn] = payments = cost_of_storage(period, storage)
    state.clock["sendable"] = np.inf
    if problem.budget is not None and problem.market.upload_price:
        left = max(problem.budget * period.days - payments, 0.0)
        state.clock["sendable"] = left / problem.market.upload_price * GB


def cost_of_storage(period: Period, storage: Floats) -> float:
    """Return what users are paid for so many bytes each, over the period."""
    return float(period.problem.market.devices.payment(storage).sum() * period.days)


def _account(entry: Any, period: Period) -> tuple[Account, float]:
    """Return a period's account, and its cost with no caching."""
    market = period.problem.market
    sources = np.array([entry["own"], entry["d2d"], entry["cellular"]])
    volume = float(sources.sum())
    served = Served(*(sources / volume).tolist()) if volume else Served(0.0, 0.0, 1.0)
    account = Account(
        service=market.service(served.cellular) * volume / market.volume,
        payments=float(entry["payments"]),
        fill=period.problem.fill_price * float(entry["pushed"]) / GB,
        served=served,
        uploads=market.upload_price * float(entry["sent"]) / GB,
        arrivals=Arrivals(float(entry["kept"]), float(entry["copied"]), float(entry["pushed"])),
    )
    return account, market.baseline * volume / market.volume

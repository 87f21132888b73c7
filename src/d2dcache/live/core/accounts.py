"""A policy's money and waiting over a period."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from d2dcache.live.core.periods import Period
from d2dcache.model.cost import Served
from d2dcache.support.units import GB, HOUR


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
        waiting: The price of all waiting.
        requests, at_once: How many requests there were, and how many of them did not wait.
        waited: The seconds that they waited in all.
        sent: The bytes that devices sent, finished or not.
    """

    service: float
    payments: float
    fill: float
    served: Served
    uploads: float = 0.0
    arrivals: Arrivals = Arrivals()
    waiting: float = 0.0
    requests: int = 0
    at_once: int = 0
    waited: float = 0.0
    sent: float = 0.0

    @property
    def total(self) -> float:
        """All five costs."""
        return self.service + self.payments + self.fill + self.uploads + self.waiting


def account_of(ledger: Any, period: Period, wait_price: float) -> tuple[Account, float]:
    """Return the account of a period's record in the ledger, and its cost with no caching."""
    market = period.problem.market
    sources = np.array([ledger["own"], ledger["d2d"], ledger["cellular"]])
    volume = float(sources.sum())
    served = Served(*(sources / volume).tolist()) if volume else Served(0.0, 0.0, 1.0)
    account = Account(
        service=market.service(served.cellular) * volume / market.volume,
        payments=float(ledger["payments"]),
        fill=period.problem.fill_price * float(ledger["pushed"]) / GB,
        served=served,
        uploads=market.upload_price * float(ledger["sent"]) / GB,
        arrivals=Arrivals(float(ledger["kept"]), float(ledger["copied"]), float(ledger["pushed"])),
        waiting=wait_price * float(ledger["waited"]) / HOUR,
        requests=int(ledger["requests"]),
        at_once=int(ledger["at_once"]),
        waited=float(ledger["waited"]),
        sent=float(ledger["sent"]),
    )
    return account, market.baseline * volume / market.volume

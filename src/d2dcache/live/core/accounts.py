"""A policy's money and waiting over a period."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from d2dcache.live.core.periods import Period
from d2dcache.live.core.state import ON_WIFI, PEAK
from d2dcache.model.cost import Served
from d2dcache.support.units import GB, HOUR


@dataclass(frozen=True)
class Arrivals:
    """The bytes that entered caches in each of the four ways."""

    kept: float = 0.0
    copied: float = 0.0
    pushed: float = 0.0
    prefetched: float = 0.0


@dataclass(frozen=True)
class ServedWithWifi(Served):
    """The shares of all requested bytes that come from each source, where Wi-Fi is one."""

    wifi: float


@dataclass(frozen=True)
class Account:
    """One policy's money over one period.

    Attributes:
        service: For all downloads and prefetches, over any network.
        payments, uploads: To users, for their storage and for what they sent.
        waiting: The price of all waiting.
        requests, at_once: How many requests there were, and how many of them did not wait.
        waited: The seconds that they waited in all.
        sent, asked: The bytes that devices sent, finished or not, and that they asked for.
        prefetches, at_full_price: The parts of `service` that were paid for prefetches, and at the
            cellular price.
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
    asked: float = 0.0
    prefetches: float = 0.0
    at_full_price: float = 0.0

    @property
    def total(self) -> float:
        """All five costs."""
        return self.service + self.payments + self.fill + self.uploads + self.waiting


def totals_of(accounts: Sequence[Account], baseline: float) -> dict[str, Any]:
    """Return a policy's money, relative cost and waiting over some periods."""

    def total(part: str) -> float:
        return float(sum(getattr(account, part) for account in accounts))

    parts = "service", "payments", "fill", "uploads", "waiting", "total"
    return {part: total(part) for part in parts} | {
        "relative": total("total") / baseline,
        "mean_wait": total("waited") / total("requests"),
        "at_once": total("at_once") / total("requests"),
    }


def account_of(
    ledger: Any, period: Period, wait_price: float, prices: Sequence[float], has_wifi: bool
) -> tuple[Account, float]:
    """Return the account of a period's record in the ledger, and its cost with no caching.

    Args:
        prices: Each network's, over the cellular price.
    """
    market = period.problem.market
    downloaded, prefetched = ledger["downloaded"], ledger["prefetched"]
    per_byte = market.cellular_price / GB * np.array(prices)
    volume = float(ledger["asked"].sum())
    # The cost at the full price may be convex, but only if no other network is in use.
    full_price_share = downloaded[PEAK] / volume if volume else 0.0
    by_network = per_byte * downloaded
    by_network[PEAK] = market.service(full_price_share) * volume / market.volume
    by_network += per_byte * prefetched
    arrived = ledger["kept"], ledger["copied"], ledger["pushed"], prefetched.sum()
    account = Account(
        service=float(by_network.sum()),
        payments=float(ledger["payments"]),
        fill=period.problem.fill_price * float(ledger["pushed"]) / GB,
        served=_served(ledger, has_wifi),
        uploads=market.upload_price * float(ledger["sent"]) / GB,
        arrivals=Arrivals(*map(float, arrived)),
        waiting=wait_price * float(ledger["waited"]) / HOUR,
        requests=int(ledger["requests"]),
        at_once=int(ledger["at_once"]),
        waited=float(ledger["waited"]),
        sent=float(ledger["sent"]),
        asked=volume,
        prefetches=float(per_byte @ prefetched),
        at_full_price=float(by_network[PEAK]),
    )
    return account, market.baseline * float(ledger["asked"] @ np.array(prices)) / market.volume


def _served(ledger: Any, has_wifi: bool) -> Served:
    cellular, wifi = ledger["downloaded"][:ON_WIFI].sum(), ledger["downloaded"][ON_WIFI]
    sources = np.array([ledger["own"], ledger["d2d"], cellular, wifi])
    shares = (sources / sources.sum()).tolist() if sources.any() else [0.0, 0.0, 1.0, 0.0]
    return ServedWithWifi(*shares) if has_wifi else Served(*shares[:-1])

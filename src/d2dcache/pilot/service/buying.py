"""The game for storage: the core's price goes to a device, and its offer is paid for.

    bought = min(what the core wants, what the device offers, its size at enrolment)

A device's price and the amount wanted are fixed for the period once it has answered, so a restart
changes no payment. Storage is paid in advance, from the answer to the period's end. A device that
has shared and been online since before the period is paid from its start, since learning delays
the price.
"""

from sqlite3 import Connection

from d2dcache.live.core.periods import Period
from d2dcache.pilot.protocol import DeviceOrder, OfferReport
from d2dcache.pilot.state import ledger
from d2dcache.pilot.state.ledger import Prepayment, Purchase
from d2dcache.pilot.state.members import storage_limit
from d2dcache.support.units import GB


class StorageBuyer:
    """It buys for one period.

    Args:
        default_limit: The most bytes that are paid for, of a device that was enrolled with no size.
        is_provisional: Whether the period's setup only stands in until one is learnt. Then no new
            price is posted, and devices go on sharing what was last bought.
    """

    def __init__(
        self,
        database: Connection,
        period: Period,
        default_limit: float,
        is_provisional: bool,
    ) -> None:
        self._database, self._period, self._default_limit = database, period, default_limit
        self._is_provisional = is_provisional
        self._wishes: dict[str, Purchase] = {}

    def wish(self, device: str, size: float, price: float) -> None:
        """Take note of what the core would buy from a device, and at which price."""
        self._wishes[device] = Purchase(self._period.window.start, price, int(size))

    def post(self, device: str) -> tuple[float, DeviceOrder | None]:
        """Return the bytes to count on until the device answers, and any price to send it."""
        terms = self._terms(device)
        if terms is None:
            last = ledger.last_purchase(self._database, device, self._period.window.start)
            return last.bought if last else 0.0, None
        return terms.wanted, DeviceOrder(action="price", period=terms.period, price=terms.price)

    def buy(self, now: float, device: str, offer: OfferReport, online_since: float) -> float | None:
        """Pay for an answer, and return the bytes bought. One to another period's price is void."""
        terms, window = self._terms(device), self._period.window
        if terms is None or offer.period != terms.period or now >= window.end:
            return None
        purchase = terms._replace(offered=min(offer.size, self._limit(device)))
        last = ledger.prepayment(self._database, device)
        if purchase == terms and last.end == window.end:  # It has given this answer before.
            return purchase.bought
        is_renewal = last.units > 0 and last.end <= window.start and online_since <= window.start
        since = window.start if is_renewal else max(now, window.start)
        days = self._period.days * (window.end - since) / (window.end - window.start)
        units = ledger.in_units(purchase.bought / GB * purchase.price * days)
        ledger.buy(self._database, device, purchase, Prepayment(units, since, window.end), now)
        return purchase.bought

    def _terms(self, device: str) -> Purchase | None:
        last = ledger.last_purchase(self._database, device, self._period.window.start)
        if last is not None and last.period == self._period.window.start:
            return last
        if self._is_provisional:
            return None
        wish = self._wishes[device]
        return wish._replace(wanted=min(wish.wanted, self._limit(device)))

    def _limit(self, device: str) -> int:
        return int(storage_limit(self._database, device, self._default_limit))

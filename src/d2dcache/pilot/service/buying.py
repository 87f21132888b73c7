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
from d2dcache.pilot.service.sessions import Sessions
from d2dcache.pilot.state import ledger
from d2dcache.pilot.state.ledger import Prepayment, Purchase
from d2dcache.pilot.state.members import storage_limit
from d2dcache.support.units import GB


class StorageBuyer:
    """Posts prices to devices, and pays for their offers.

    Args:
        default_limit: The most bytes that are paid for, of a device that was enrolled with no size.
    """

    def __init__(self, database: Connection, sessions: Sessions, default_limit: float) -> None:
        self._database, self._sessions, self._default_limit = database, sessions, default_limit

    def open(self, period: Period, is_provisional: bool) -> None:
        """Begin to buy for a period.

        Args:
            is_provisional: Whether the period's setup only stands in until one is learnt. Then no
                new price is posted, and devices go on sharing what was last bought.
        """
        self._period, self._is_provisional = period, is_provisional
        self._wishes: dict[str, Purchase] = {}
        tariff = period.problem.market.devices.tariff
        if tariff is not None and not is_provisional:
            ledger.post_tariff(self._database, period.window.start, tariff)

    def limit(self, device: str) -> float:
        """Return the most bytes that a device may be paid for."""
        return storage_limit(self._database, device, self._default_limit)

    def wish(self, device: str, size: float, price: float) -> None:
        """Take note of what the core would buy from a device, and at which price."""
        self._wishes[device] = Purchase(self._period.window.start, price, int(size))

    def post(self, now: float, device: str) -> float:
        """Send a device its price, if any, and return the bytes to count on until it answers."""
        terms = self._terms(device)
        if terms is None:
            last = ledger.last_purchase(self._database, device, self._period.window.start)
            return last.bought if last else 0.0
        order = DeviceOrder(action="price", period=terms.period, price=terms.price)
        self._sessions.order(now, device, order)
        return terms.wanted

    def buy(self, now: float, device: str, offer: OfferReport) -> float | None:
        """Pay for an offer, and return the bytes bought, or None if it is for another period."""
        terms, window = self._terms(device), self._period.window
        if terms is None or offer.period != terms.period or now >= window.end:
            return None
        purchase = terms._replace(offered=min(offer.size, int(self.limit(device))))
        last = ledger.prepayment(self._database, device)
        if purchase == terms and last.end == window.end:  # It has given this answer before.
            return purchase.bought
        online_since = self._sessions[device].began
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
        return wish._replace(wanted=min(wish.wanted, int(self.limit(device))))

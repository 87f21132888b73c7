"""Transfers between devices: from the core's order, to a one-time secret, to the sender's pay.

A transfer is paid by its row on disk and its receiver's word, whatever the core has made of it
since. So a receipt that comes late, or after a restart, is paid too.
"""

import secrets
from sqlite3 import Connection

from d2dcache.live.online.messages import Order, Received
from d2dcache.pilot.protocol import DeviceOrder, ReceiptReport
from d2dcache.pilot.service.config import ServiceConfig
from d2dcache.pilot.service.contacts import ContactTracker
from d2dcache.pilot.service.sessions import Sessions
from d2dcache.pilot.state import ledger
from d2dcache.support.units import GB


class UploadDesk:
    """Orders transfers and takes their receipts.

    Attributes:
        midnight: When the day began, for the pay cap.
        cap: The pay cap in the ledger's units, if there is one.
    """

    def __init__(
        self,
        database: Connection,
        config: ServiceConfig,
        sessions: Sessions,
        contacts: ContactTracker,
        midnight: float,
    ) -> None:
        self._database, self._sessions, self._contacts = database, sessions, contacts
        self._price = config.scenario.settings.upload_price / GB
        self.cap = None if config.pay_cap is None else ledger.in_units(config.pay_cap)
        self.midnight = midnight
        # The transfers whose end the core has yet to be told.
        self._by_secret: dict[str, Order] = {}
        self._secrets: dict[int | None, str] = {}

    def may_cause(self, device: str, size: float) -> bool:
        """Return whether the pay cap lets a device cause one more upload of so many bytes."""
        if self.cap is None:
            return True
        caused = ledger.caused_since(self._database, device, self.midnight)
        return caused + self._payment(size) <= self.cap

    def begin(self, now: float, order: Order, requester: str) -> bool:
        """Give both devices of a `send` their orders. Return False if the pay cap forbids it."""
        sender, receiver, secret = order.device, order.peer, secrets.token_hex(16)
        if not all(self.may_cause(device, order.size) for device in {receiver, requester}):
            return False
        payment = self._payment(order.size)
        transfer = ledger.OrderedTransfer(sender, receiver, requester, int(order.size), payment)
        ledger.order_transfer(self._database, secret, transfer, now)
        if order.transfer is not None:
            self._by_secret[secret], self._secrets[order.transfer] = order, secret

        self._sessions.order(
            now, sender, DeviceOrder(action="send", file=order.file, secret=secret)
        )
        receive = DeviceOrder(
            action="receive",
            file=order.file,
            secret=secret,
            beacon=self._contacts.beacon_of(sender),
            is_copy=order.is_copy,
        )
        self._sessions.order(now, receiver, receive)
        return True

    def cancel(self, now: float, order: Order) -> None:
        """Pass the core's `cancel` on to both devices, unless the receiver has reported the end."""
        secret = self._secrets.pop(order.transfer, None)
        if secret is not None:
            del self._by_secret[secret]
            for device in (order.device, order.peer):
                self._sessions.order(now, device, DeviceOrder(action="cancel", secret=secret))

    def settle(self, device: str, receipt: ReceiptReport) -> Received | None:
        """Take a device's receipt, and return what the core has yet to be told of it."""
        is_its_own = ledger.settle_transfer(self._database, receipt.secret, device, receipt.outcome)
        if not is_its_own or receipt.secret not in self._by_secret:
            return None
        order = self._by_secret.pop(receipt.secret)
        del self._secrets[order.transfer]
        return end_of(order, is_complete=receipt.outcome != "failed")

    def _payment(self, size: float) -> int:
        return ledger.in_units(size * self._price)


def end_of(order: Order, is_complete: bool) -> Received:
    """Return the report of a `send`. Only a whole file can be verified, so no part counts."""
    assert order.transfer is not None
    size = order.size if is_complete else 0.0
    return Received(order.peer, order.device, order.transfer, size, is_complete)

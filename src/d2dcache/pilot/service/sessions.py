"""Each device's session: which of its reports are applied, and which orders it has yet to get.

Sessions live in memory. When one ends, for whatever reason, the agent begins another and reports
its whole state. That is the one way in which the two sides come to agree again.
"""

from collections import deque
from dataclasses import dataclass, field
from itertools import islice

from d2dcache.pilot.protocol import MAX_BATCH, ORDER_LIFETIME, DeviceOrder


@dataclass
class DeviceSession:
    """One device's session, under the `id` that its agent chose.

    Attributes:
        orders: The expiry time and the order, for each that is not yet acknowledged.
        holdings: The parts so far of a list that takes several reports.
        wifi_row: The database row of its open stay on Wi-Fi, if it has one.
    """

    id: str
    began: float
    last_sync: float
    next_report: int = 0
    first_order: int = 0
    orders: deque[tuple[float, DeviceOrder]] = field(default_factory=deque)
    holdings: set[str] = field(default_factory=set)
    wifi_row: int | None = None

    def acknowledge(self, next_order: int) -> None:
        """Forget the orders before this number."""
        while self.orders and self.first_order < next_order:
            self.orders.popleft()
            self.first_order += 1

    def has_missed_an_order(self, now: float) -> bool:
        """Return whether one has expired, so that the core's view of the device may be wrong."""
        return bool(self.orders) and self.orders[0][0] < now

    def pending(self, now: float) -> list[DeviceOrder]:
        """Return the next batch of orders."""
        batch = list(islice(self.orders, MAX_BATCH))
        for expiry, order in batch:
            order.expires_in = round(expiry - now, 3)
        return [order for _, order in batch]


class Sessions(dict[str, DeviceSession]):
    """The open sessions, by device.

    Attributes:
        ordered: The device of each new order, in sequence. The caller empties it.
    """

    def __init__(self) -> None:
        self.ordered: deque[str] = deque()

    def order(self, now: float, device: str, order: DeviceOrder) -> None:
        """Queue an order. A device with no session gets none, and reports its state later."""
        if device in self:
            self[device].orders.append((now + ORDER_LIFETIME, order))
            self.ordered.append(device)

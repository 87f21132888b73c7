"""Between the core and the devices: reports go to the core, and its orders to the devices."""

import heapq
import itertools
from collections import Counter, deque
from sqlite3 import Connection
from typing import cast

from d2dcache.live.online import messages
from d2dcache.live.online.controller import Controller
from d2dcache.live.online.messages import Answer, Contact, Order, Report
from d2dcache.live.world.engine import PeriodSetup
from d2dcache.pilot import protocol
from d2dcache.pilot.protocol import DeviceOrder
from d2dcache.pilot.service.buying import StorageBuyer
from d2dcache.pilot.service.config import ServiceConfig
from d2dcache.pilot.service.contacts import ContactTracker
from d2dcache.pilot.service.sessions import Sessions
from d2dcache.pilot.service.timetable import Timetable
from d2dcache.pilot.service.uploads import UploadDesk, end_of
from d2dcache.pilot.state import ledger

# The core stops using a contact once a transfer has failed on it. A real contact may last all day,
# so it is reported again after this many seconds, and twice as many after each further failure.
_FIRST_RETRY = 5.0
_MOST_DOUBLINGS = 8


class Dispatcher:
    """A core, and all that it takes to carry out its orders.

    Args:
        setup: The first period's. If it `is_provisional`, a learnt one will be installed later.

    Attributes:
        orders: How many the core has given, by action.
        setup: The setup in force.
    """

    def __init__(
        self,
        database: Connection,
        config: ServiceConfig,
        sessions: Sessions,
        contacts: ContactTracker,
        timetable: Timetable,
        now: float,
        setup: PeriodSetup,
        is_provisional: bool,
    ) -> None:
        self._database, self._sessions, self._contacts = database, sessions, contacts
        self._timetable = timetable
        self._buyer = StorageBuyer(database, sessions, config.scenario.settings.storage)
        self._uploads = UploadDesk(database, config, sessions, contacts, timetable.midnight)
        self._numbers, self.orders = itertools.count(), Counter[str]()
        self._retries: list[tuple[float, str, str]] = []  # A heap.
        self._failures = Counter[frozenset[str]]()  # Consecutive failures, by pair.
        self._core_timer = now
        self._buyer.open(setup.period, is_provisional)
        self.controller = Controller(config.rules, now, setup)
        self._carry_out(now, self.controller.advance(now))
        self._finish_opening(setup)
        self.tell(now, messages.Network(timetable.network))

    @property
    def next_timer(self) -> float:
        """When to call `ring_timers`, or inf."""
        return min(self._core_timer, self._retries[0][0]) if self._retries else self._core_timer

    def ring_timers(self, now: float) -> None:
        """Act on all that is due by now."""
        while self._retries and self._retries[0][0] <= now:
            _, device, peer = heapq.heappop(self._retries)
            if self._contacts.are_in_contact(device, peer):
                self.tell(now, Contact(device, peer, True))
        self._carry_out(now, self.controller.advance(now))

    def follow(self, now: float, timetable: Timetable) -> None:
        """Tell the core of a new network or day."""
        before, self._timetable = self._timetable, timetable
        if timetable.network != before.network:
            self.tell(now, messages.Network(timetable.network))
        if timetable.midnight != before.midnight:
            self._uploads.midnight = timetable.midnight
            self._carry_out(now, self.controller.begin_day(now))

    def install(self, now: float, setup: PeriodSetup) -> None:
        """Open a period, or replace its provisional setup."""
        self._buyer.open(setup.period, is_provisional=False)
        self._carry_out(now, self.controller.open(now, setup, begins_day=False))
        self._finish_opening(setup)

    def greet(self, now: float, device: str) -> None:
        """Take note that a device has begun a session."""
        if device in self.controller.devices.numbers:
            self._share(now, device, self._buyer.post(now, device))
        else:
            self.tell(now, messages.Joined(device, self._buyer.limit(device)))

    def request(self, now: float, device: str, file: str, size: int, due: float) -> None:
        """Take a request. A device that is past a limit is to download at once."""
        may_wait = self.controller.open_requests(device) < protocol.MAX_OPEN_REQUESTS
        may_wait = may_wait and self._uploads.may_cause(device, size)
        self.tell(now, messages.Requested(device, file, size, due if may_wait else now))

    def take_offer(self, now: float, device: str, offer: protocol.OfferReport) -> None:
        """Buy what a device offers, as far as it is wanted."""
        bought = self._buyer.buy(now, device, offer)
        if bought is not None:
            self._share(now, device, bought)

    def take_receipt(self, now: float, device: str, receipt: protocol.ReceiptReport) -> None:
        """Pay for a transfer, and tell the core how it ended."""
        received = self._uploads.settle(device, receipt)
        if received is not None:
            if received.is_complete:
                del self._failures[frozenset((device, received.sender))]
            self.tell(now, received)

    def tell(self, now: float, report: Report) -> None:
        """Give the core a report, and carry out its answer."""
        if isinstance(report, Contact) and not report.is_up:
            del self._failures[frozenset((report.device, report.peer))]
        self._carry_out(now, self._report(now, report))

    def _report(self, now: float, report: Report) -> Answer:
        return self.controller.report(now, next(self._numbers), report)

    def _finish_opening(self, setup: PeriodSetup) -> None:
        """Count the ledger's uploads of this day and period toward the core's caps and budget."""
        self.setup = setup
        today = ledger.uploads_since(self._database, self._timetable.midnight)
        in_period = ledger.uploads_since(self._database, setup.period.window.start)
        self.controller.recall_uploads(today, sum(in_period.values()))

    def _carry_out(self, now: float, answer: Answer) -> None:
        """Pass on orders. What cannot be carried out is reported back, after all of them."""
        answers = deque([answer])
        while answers:
            answer = answers.popleft()
            self._core_timer = answer.next_timer
            corrections = [self._pass_on(now, order) for order in answer.orders]
            answers += [self._report(now, report) for report in corrections if report is not None]

    def _pass_on(self, now: float, order: Order) -> Report | None:
        self.orders[order.action] += 1
        if order.action == "price":
            self._buyer.wish(order.device, order.size, order.price)
            size = self._buyer.post(now, order.device) if order.device in self._sessions else 0.0
            return None if size == order.size else messages.Shares(order.device, size)
        if order.action == "send":
            return self._send(now, order)
        if order.action == "cancel":
            self._uploads.cancel(now, order)
            self._plan_retry(now, order.device, order.peer)
        else:
            # `serve` means that the core counts on a file which the waiting device lacks.
            action = cast(protocol.Action, "fetch" if order.action == "serve" else order.action)
            self._sessions.order(now, order.device, DeviceOrder(action=action, file=order.file))
        return None

    def _send(self, now: float, order: Order) -> Report | None:
        """An instant copy that is not ordered needs no report: its receiver will report a loss."""
        receiver = order.peer
        may_be_relay = order.is_copy and self._uploads.cap is not None
        waiting = self.controller.waiting_for(order.file) if may_be_relay else []
        requester = waiting[0] if waiting else receiver
        is_in_contact = self._contacts.are_in_contact(order.device, receiver)
        if is_in_contact and self._uploads.begin(now, order, requester):
            return None
        return None if order.transfer is None else end_of(order, is_complete=False)

    def _plan_retry(self, now: float, device: str, peer: str) -> None:
        if self._contacts.are_in_contact(device, peer):
            pair = frozenset((device, peer))
            pause = _FIRST_RETRY * 2 ** min(self._failures[pair], _MOST_DOUBLINGS)
            self._failures[pair] += 1
            heapq.heappush(self._retries, (now + pause, device, peer))

    def _share(self, now: float, device: str, size: float) -> None:
        if size != self.controller.bought(device):
            self.tell(now, messages.Shares(device, size))

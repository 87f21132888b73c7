"""The operator's side, one event at a time. It runs the same compiled loops as a simulation."""

from collections import Counter, defaultdict, namedtuple
from collections.abc import Mapping
from typing import Any

import numpy as np

from d2dcache.live.core import state
from d2dcache.live.core.periods import Period
from d2dcache.live.core.reports import REPORT
from d2dcache.live.core.state import Rules
from d2dcache.live.online.checking import Impossible, Labels, checked, is_finite
from d2dcache.live.online.cold_start import cold_start
from d2dcache.live.online.messages import Answer, Order, Report
from d2dcache.live.online.repeats import SeenNumbers
from d2dcache.live.world.engine import Engine, PeriodSetup
from d2dcache.live.world.feed import Feed
from d2dcache.model.devices import linear_prices
from d2dcache.support.errors import InputError
from d2dcache.support.units import GB

_ALL_ACTIONS = range(state.START + 1)
_MOVES: dict[int, Any] = dict(enumerate(state.ACTIONS)) | {state.COPY: "keep"}
_DELIVERIES: dict[int, Any] = {state.OWN: "serve", state.CELLULAR: "fetch", state.WIFI: "fetch"}
_Entry: Any = namedtuple("_Entry", state.ENTRY.names or ())  # type: ignore[misc]


class Controller:
    """It has no clock: each call gives the time, and one that is behind counts as the latest.

    Its caller opens each period and each day. To rebuild one, give a new one the last setup, and
    then the networks, the contacts and requests that are open, and each device's `Holdings`.

    Args:
        setup: The first period's. Without one, it runs as `lru` for a day, at the usual prices.

    Attributes:
        devices, files: Labels by number. A later setup must be learnt with this numbering.
        refused, repeated: How many reports could not be true, by the reason, and came again.
    """

    def __init__(self, rules: Rules, now: float, setup: PeriodSetup | None = None) -> None:
        self.devices, self.files = Labels(), Labels()
        self.refused, self.repeated = Counter[str](), 0
        self._seen: defaultdict[str | None, SeenNumbers] = defaultdict(SeenNumbers)
        self._prices: list[Order] = []
        feed = Feed.real(np.zeros(1, REPORT))
        self.engine = Engine(rules, feed, now, self.devices, self.files, _ALL_ACTIONS)
        self._install(setup or cold_start(now))

    def report(self, now: float, number: int, report: Report) -> Answer:
        """Take a report, with its sender's number for it. A late one applies now."""
        sender = getattr(report, "device", None)
        self._run_until(now)
        try:
            if not (isinstance(number, int) and number >= 0 and isinstance(sender, str | None)):
                raise Impossible("no number or no sender")
            if sender in self._seen and number in self._seen[sender]:
                self.repeated += 1
                return self._answer()
            joined = len(self.devices)
            records = checked(report, self.engine.core, self.devices, self.files)
        except Impossible as refusal:
            self.refused[str(refusal)] += 1
            return self._answer(str(refusal))
        self._seen[sender].add(number)
        for fields in records:
            self._apply(fields)
        self._post_prices(joined)
        return self._answer()

    def advance(self, now: float) -> Answer:
        """Ring all timers up to and including a time."""
        self._run_until(now, with_timers=True)
        return self._answer()

    def begin_day(self, now: float) -> Answer:
        """Renew the caps on uploads. If a period opens at the same time, call `open` alone."""
        self._run_until(now)
        self.engine.pause(ends_period=False)
        self.engine.begin_day()
        self.engine.resume()
        return self._answer()

    def open(self, now: float, setup: PeriodSetup, begins_day: bool = True) -> Answer:
        """Begin a period, with what was learnt for it."""
        self._run_until(now)
        self._install(setup, begins_day)
        return self._answer()

    def recall_uploads(self, today: Mapping[str, float], in_period: float) -> None:
        """After a rebuild, count the bytes that were sent before it toward the caps and budget."""
        core = self.engine.core
        for device, sent in today.items():
            sender = core.devices[self.devices.numbers[device]]
            sender.sent_today = max(sender.sent_today, sent)
        core.terms[0].sendable -= in_period

    def bought(self, device: str) -> float:
        """Return the bytes that the core counts on, of a device that has joined."""
        return float(self.engine.core.devices[self.devices.numbers[device]].bought)

    def open_requests(self, device: str) -> int:
        """Return how many requests are waiting, of a device that has joined."""
        return int(self.engine.core.waiting.spans[self.devices.numbers[device]].count)

    def waiting_for(self, file: str) -> list[str]:
        """Return the devices whose requests are waiting for a known file, the oldest first."""
        requests, f = self.engine.core.requests, self.files.numbers[file]
        waiting = requests[(requests["outcome"] == state.WAITING) & (requests["file"] == f)]
        return [self.devices[j] for j in waiting["device"][waiting["number"].argsort()].tolist()]

    def _install(self, setup: PeriodSetup, begins_day: bool = True) -> None:
        self.devices.agree_with(setup.past.events.trace.ids)
        self.files.agree_with(setup.past.events.files)
        self._period: Period = setup.period
        self.engine.pause(ends_period=True)
        if begins_day:
            self.engine.begin_day()
        self.engine.open(setup)
        self.engine.resume()
        self._post_prices(0)
        self._run_until(self.engine.now)

    def _apply(self, fields: dict[str, Any]) -> None:
        inbox, now = self.engine.feed.reports, self.engine.now
        inbox[:] = 0
        for name, value in ({"time": now, "file": -1} | fields).items():
            inbox[name] = value
        self.engine.feed.cursor["report"] = 0
        self._run_until(now, with_reports=True)

    def _run_until(self, now: float, with_reports: bool = False, with_timers: bool = False) -> None:
        if not is_finite(now):
            raise InputError(f"The time must be a number of seconds, not {now!r}.")
        engine = self.engine
        engine.aim_at(max(now, engine.now), with_reports=with_reports, with_timers=with_timers)
        while engine.must_run():
            engine.run()

    def _post_prices(self, first: int) -> None:
        """Tell the devices from this number on what is bought from them."""
        core, users = self.engine.core, self._period.problem.market.devices
        if first == len(self.devices):
            return
        bought, listed = core.devices["bought"][: len(self.devices)], core.terms[0].listed
        usual_price = users.tariff or core.terms[0].usual_price * GB / self._period.days
        prices = np.full(len(bought), usual_price)
        if first < listed:  # A tariff is posted also to those from whom nothing is bought.
            personal = users.unit_payment(bought[:listed])
            prices[:listed] = personal if users.tariff is None else linear_prices(users)
        for j in range(first, len(bought)):
            size, price = float(bought[j]), float(prices[j])
            order = Order(self.engine.now, "price", self.devices[j], size=size, price=price)
            self._prices.append(order)

    def _answer(self, refusal: str | None = None) -> Answer:
        orders, self._prices = self._prices, []
        entries = map(_Entry._make, self.engine.take_entries().tolist())
        orders += filter(None, map(self._order, entries))
        return Answer(orders, self.engine.next_timer, refusal)

    def _order(self, entry: Any) -> Order | None:
        """Return what an entry of the journal asks of a device, if anything."""
        time, device, file = entry.time, self.devices[entry.device], self.files[entry.file]
        if entry.action in _MOVES:
            return Order(time, _MOVES[entry.action], device, file)
        if entry.action == state.DELIVER and entry.outcome in _DELIVERIES:
            return Order(time, _DELIVERIES[entry.outcome], device, file)
        sender, transfer = self.devices[entry.source], entry.transfer
        if entry.action == state.START:
            size, is_copy = entry.amount, entry.request < 0
            return Order(time, "send", sender, file, device, transfer, size, is_copy)
        if entry.action == state.SEND and entry.outcome != state.FINISHED:
            return Order(time, "cancel", sender, file, device, transfer)
        if entry.action == state.SEND and transfer < 0:  # An instant copy has no START.
            return Order(time, "send", sender, file, device, None, entry.amount, True)
        return None

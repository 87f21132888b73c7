"""A simulated agent. It speaks the real protocol, but its files are numbers and come at once."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

from d2dcache.live.core import state
from d2dcache.pilot import protocol
from d2dcache.pilot.agent.conversation import Conversation, DatedReport, new_id, state_reports
from d2dcache.pilot.protocol import DeviceOrder, DeviceReport
from d2dcache.pilot.rehearsal.clock import Agenda, Phase
from d2dcache.pilot.rehearsal.outcomes import Outcomes
from d2dcache.pilot.rehearsal.radio import Air

_MOVES = {"keep": state.KEEP, "push": state.PUSH, "prefetch": state.PREFETCH}


class Surroundings(NamedTuple):
    """What all simulated agents share.

    Attributes:
        files, file_numbers: Names by number, and the reverse.
        flush: Takes a device's number, and has its reports sent.
    """

    agenda: Agenda
    air: Air
    outcomes: Outcomes
    files: tuple[str, ...]
    file_numbers: dict[str, int]
    flush: Callable[[int], None]


class _Waiting(NamedTuple):
    due: float
    place: int
    request: DatedReport


class _Reception(NamedTuple):
    sender: int
    file: int
    since: float
    is_copy: bool


def beacon_of(number: int) -> str:
    """Return the id that a simulated device announces."""
    return f"{number:032x}"


class SimulatedAgent:
    """Unlike a real one, it reports each of several requests for a file, as `roll` counts each.

    Args:
        best_response: Takes a price and the time, and returns the bytes that its user offers.

    Attributes:
        conversation: None while it is not running.
        at_hand: The files that it could still keep, each with the time until which it can.
    """

    def __init__(
        self, number: int, world: Surroundings, best_response: Callable[[float, float], float]
    ) -> None:
        self._number, self._world, self._best_response = number, world, best_response
        self._held: set[int] = set()
        self._shared: set[int] = set()  # A copy may be held before it is shared, or after.
        self._heard: set[int] = set()
        self._has_wifi = False
        self._waiting: defaultdict[int, list[_Waiting]] = defaultdict(list)
        self._receiving: dict[str, _Reception] = {}
        self._receipts: set[str] = set()  # On its disk.
        self.at_hand: dict[int, float] = {}
        self.conversation: Conversation | None = None

    def start(self) -> None:
        """Begin a session, with the files and receipts that are on its disk."""
        self._shared = set(self._held)
        self.conversation = Conversation(self._state)
        for secret in sorted(self._receipts):
            self._confirm(secret, "verified")
        self._world.flush(self._number)

    def kill(self) -> None:
        """Lose all that is in memory. Its apps download what they were waiting for themselves."""
        self.conversation = None
        self._receiving.clear()
        for file, waiting in list(self._waiting.items()):
            while waiting:
                self._serve(file, state.CELLULAR)
        self.at_hand.clear()

    def hear(self, peer: int, is_heard: bool) -> None:
        """Take note that a neighbour has come or gone."""
        if is_heard:
            self._heard.add(peer)
        else:
            self._heard.discard(peer)
        beacon = beacon_of(peer)
        self._report(protocol.NeighbourReport(kind="neighbour", beacon=beacon, is_heard=is_heard))

    def set_wifi(self, is_on: bool) -> None:
        """Take note of a Wi-Fi of its own."""
        self._has_wifi = is_on
        self._report(protocol.WifiReport(kind="wifi", is_on=is_on))

    def ask(self, place: int, file: int, deadline: float, own_deadline: float | None) -> None:
        """Take an app's request."""
        agenda, is_held = self._world.agenda, file in self._held
        report = protocol.RequestReport(
            kind="request",
            id=new_id(),
            file=self._world.files[file],
            deadline=own_deadline,
            patience=0.0 if is_held else deadline,
        )
        waiting = _Waiting(agenda.now + deadline, place, DatedReport(agenda.now, report))
        self._waiting[file].append(waiting)
        if self.conversation is None:
            self._serve(file, state.CELLULAR)
        elif is_held:
            self._serve(file, state.OWN)
        else:
            agenda.at(waiting.due, Phase.LAST, partial(self._give_up, file, waiting))
        self._report(report)

    def acknowledge(self, reports: list[DeviceReport]) -> None:
        """Take note that the controller has these on its disk."""
        self._receipts -= {each.secret for each in reports if each.kind == "receipt"}

    def obey(self, order: DeviceOrder) -> None:
        """Carry out an order."""
        file = self._world.file_numbers.get(order.file, -1)
        match order.action:
            case "price":
                offer = math.floor(self._best_response(order.price, self._world.agenda.now))
                self._report(protocol.OfferReport(kind="offer", period=order.period, size=offer))
            case "keep" | "push" | "prefetch":
                self._keep(file, _MOVES[order.action])
            case "drop":
                self._drop(file)
            case "fetch" if self._waiting[file]:
                self._serve(file, state.CELLULAR)
            case "send" if file in self._held:
                self._world.air.grant(order.secret)
            case "receive":
                self._call_sender(file, order)
            case "cancel":
                self._world.air.withdraw(order.secret)
                if self._receiving.pop(order.secret, None):
                    self._confirm(order.secret, "failed")

    def _report(self, report: DeviceReport) -> None:
        if self.conversation is not None:
            self.conversation.report(self._world.agenda.now, report)
            self._world.flush(self._number)

    def _state(self) -> Iterator[DatedReport]:
        shared = [self._world.files[file] for file in sorted(self._shared)]
        heard = map(beacon_of, sorted(self._heard))
        reports = state_reports(beacon_of(self._number), self._has_wifi, shared, heard)
        yield from (DatedReport(self._world.agenda.now, report) for report in reports)
        yield from (each.request for waiting in self._waiting.values() for each in waiting)

    def _serve(self, file: int, way: int, sender: int = -1) -> None:
        """End the most urgent request for a file."""
        now, waiting = self._world.agenda.now, min(self._waiting[file])
        self._waiting[file].remove(waiting)
        self._world.outcomes.deliver(now, waiting.place, way, sender)
        self.at_hand[file] = now + protocol.ORDER_LIFETIME

    def _give_up(self, file: int, waiting: _Waiting) -> None:
        if waiting in self._waiting[file]:
            self._serve(file, state.CELLULAR)

    def _keep(self, file: int, action: int) -> None:
        self._shared.add(file)
        is_at_hand = self._world.agenda.now <= self.at_hand.get(file, -math.inf)
        if file not in self._held and (action != state.KEEP or is_at_hand):
            self._gain(file, action)
        self._report_if_lost(file)

    def _report_if_lost(self, file: int) -> None:
        is_coming = any(each.file == file and each.is_copy for each in self._receiving.values())
        if file in self._shared and file not in self._held and not is_coming:
            self._shared.remove(file)
            self._report(protocol.LossReport(kind="loss", file=self._world.files[file]))

    def _gain(self, file: int, action: int, source: int = -1) -> None:
        self._held.add(file)
        self._world.outcomes.move(self._world.agenda.now, action, self._number, file, source)
        while self._waiting[file]:
            self._serve(file, state.OWN)

    def _drop(self, file: int) -> None:
        self._shared.discard(file)
        if file in self._held:
            self._held.remove(file)
            self._world.outcomes.move(self._world.agenda.now, state.DROP, self._number, file)

    def _drop_unless_shared(self, file: int) -> None:
        if file not in self._shared:
            self._drop(file)

    def _call_sender(self, file: int, order: DeviceOrder) -> None:
        agenda, air, secret = self._world.agenda, self._world.air, order.secret
        self._receiving[secret] = _Reception(int(order.beacon, 16), file, agenda.now, order.is_copy)
        if air.is_granted(secret):
            self._begin_transfer(secret)
        else:
            air.when_granted(secret, partial(self._begin_transfer, secret))
            agenda.after(protocol.ORDER_DELAY, partial(self._end_unless_granted, secret))

    def _begin_transfer(self, secret: str) -> None:
        if secret not in self._receiving:
            return
        agenda, (sender, file, _, is_copy) = self._world.agenda, self._receiving[secret]
        seconds = self._world.outcomes.sizes[file] * self._world.air.seconds_per_byte
        if is_copy and not seconds:  # The core counts on an instant copy from now on.
            self._end_transfer(secret)
        else:
            end = partial(self._end_transfer, secret)
            agenda.at(agenda.now + seconds, Phase.TRANSFER_END, end, turn=sender)

    def _end_unless_granted(self, secret: str) -> None:
        if not self._world.air.is_granted(secret):
            self._end_transfer(secret)

    def _end_transfer(self, secret: str) -> None:
        if secret not in self._receiving:
            return
        agenda, air, outcomes = self._world.agenda, self._world.air, self._world.outcomes
        sender, file, since, is_copy = self._receiving.pop(secret)
        is_whole = air.is_granted(secret) and air.carries(sender, self._number)
        air.withdraw(secret)
        if file in self._held or not (is_copy or self._waiting[file]):
            self._confirm(secret, "unneeded")
            return
        outcomes.transfer(agenda.now, since, self._number, file, sender, is_whole)
        if is_whole and is_copy:
            self._gain(file, state.COPY, sender)
            agenda.after(protocol.ORDER_LIFETIME, partial(self._drop_unless_shared, file))
        elif is_whole:
            self._serve(file, state.D2D, sender)
        self._confirm(secret, "verified" if is_whole else "failed")
        self._report_if_lost(file)

    def _confirm(self, secret: str, outcome: protocol.TransferOutcome) -> None:
        if outcome == "verified":
            self._receipts.add(secret)
        self._report(protocol.ReceiptReport(kind="receipt", secret=secret, outcome=outcome))

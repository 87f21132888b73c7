"""The simulated agents' connections to the service, which lose, delay and repeat syncs."""

import random
from collections import Counter, defaultdict, deque
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

from d2dcache.pilot.protocol import MAX_POLL, DeviceOrder, Sync, SyncReply
from d2dcache.pilot.rehearsal.clock import Agenda
from d2dcache.pilot.rehearsal.device import SimulatedAgent
from d2dcache.pilot.rehearsal.faults import Faults

_RETRY = 1.0  # The seconds after which a sync with no reply is sent again.
_KNOWS_ALL_FILES = 2**53 - 1


class _Line(NamedTuple):
    """One of a device's two connections. It has one sync under way at a time."""

    device: int
    is_poll: bool


class Uplinks:
    """Like a real agent, each one sends reports on one connection and polls on another.

    A long poll is simulated only as it is answered, and meets its faults then. With no fault,
    orders are obeyed one by one in the core's own sequence, across all devices.

    Args:
        exchange: Takes a device's number and a sync. It returns None if the service is down.

    Attributes:
        counts: The numbers of "syncs" and of each fault. The world adds its restarts.
    """

    def __init__(
        self,
        agenda: Agenda,
        agents: Sequence[SimulatedAgent],
        exchange: Callable[[int, Sync], SyncReply | None],
        faults: Faults,
        chance: random.Random,
    ) -> None:
        self._agenda, self._agents, self._exchange = agenda, agents, exchange
        self._faults, self._chance = faults, chance
        self._inboxes: defaultdict[int, deque[DeviceOrder]] = defaultdict(deque)
        self._turns: deque[int] = deque()
        self._busy: set[_Line] = set()
        self._owing: set[_Line] = set()  # Those that must sync again once they are not busy.
        self.counts = Counter[str]()

    def send_reports(self, device: int) -> None:
        """Have an agent send its reports, now or once its last ones are acknowledged."""
        self._sync(_Line(device, is_poll=False))

    def notify(self, device: int) -> None:
        """Take note that the service has one more order for a device, or has ended its session."""
        self._turns.append(device)

    def obey_orders(self) -> None:
        """Let the agents get and obey all that has been ordered."""
        while self._turns or self._inboxes:
            # Orders that came late have missed their turns.
            device = self._turns.popleft() if self._turns else next(iter(self._inboxes))
            if device not in self._inboxes:
                self._sync(_Line(device, is_poll=True))
            if device in self._inboxes:
                self._obey_one(device)

    def _obey_one(self, device: int) -> None:
        order = self._inboxes[device].popleft()
        if not self._inboxes[device]:
            del self._inboxes[device]
        self._agents[device].obey(order)

    def _sync(self, line: _Line) -> None:
        conversation = self._agents[line.device].conversation
        if conversation is None:
            return
        if line in self._busy:
            self._owing.add(line)
            return
        wait = MAX_POLL if line.is_poll else 0.0
        sync = conversation.sync(self._agenda.now, _KNOWS_ALL_FILES, wait)
        self.counts["syncs"] += 1
        if self._happens("repeated"):
            self._agenda.after(self._delay(), partial(self._repeat, line.device, sync))
        if self._happens("late"):
            self._busy.add(line)
            self._agenda.after(self._delay(), partial(self._arrive, line, sync))
        else:
            self._arrive(line, sync)

    def _arrive(self, line: _Line, sync: Sync) -> None:
        reply = None if self._happens("lost") else self._exchange(line.device, sync)
        if reply is None or self._happens("lost"):
            self._busy.add(line)
            self._agenda.after(_RETRY, partial(self._retry, line))
            return
        self._busy.discard(line)
        agent = self._agents[line.device]
        if agent.conversation is None:
            return
        acknowledged, orders = agent.conversation.take(sync, reply)
        agent.acknowledge(acknowledged)
        if orders:
            self._inboxes[line.device] += orders
        if line in self._owing:
            self._owing.remove(line)
            self._sync(line)
        if agent.conversation.has_reports:
            self.send_reports(line.device)

    def _retry(self, line: _Line) -> None:
        self._busy.discard(line)
        self._sync(line)

    def _repeat(self, device: int, sync: Sync) -> None:
        """Nobody reads the reply. The repeat of a session's first sync may end a later session."""
        self._exchange(device, sync)
        if not sync.first_report:
            self.notify(device)

    def _happens(self, fault: str) -> bool:
        share = getattr(self._faults, fault)
        if not share or self._chance.random() >= share:
            return False
        self.counts[fault] += 1
        return True

    def _delay(self) -> float:
        return self._chance.expovariate(1 / self._faults.delay)

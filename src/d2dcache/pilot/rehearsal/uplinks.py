"""The simulated agents' connections to the service, which lose, delay and repeat syncs."""

import random
from collections import Counter, deque
from collections.abc import Callable, Sequence
from functools import partial

from d2dcache.pilot.protocol import DeviceOrder, Sync, SyncReply
from d2dcache.pilot.rehearsal.clock import Agenda
from d2dcache.pilot.rehearsal.device import SimulatedAgent
from d2dcache.pilot.rehearsal.faults import Faults

_RETRY = 1.0  # The seconds after which a sync with no reply is sent again.
_KNOWS_ALL_FILES = 2**53 - 1


class Uplinks:
    """Each agent has one sync under way at a time, and syncs whenever an order waits for it.

    With no fault, orders are obeyed one by one in the core's own sequence, across all devices.

    Args:
        exchange: Takes a device's number and a sync. It returns None if the service is down.

    Attributes:
        counts: Of syncs, and of those that were "lost", "late" and "repeated".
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
        self._inboxes: dict[int, deque[DeviceOrder]] = {}
        self._turns: deque[int] = deque()
        self._busy: set[int] = set()
        self._owing: set[int] = set()  # Those that must sync again once they are not busy.
        self.counts = Counter[str]()

    def notify(self, device: int) -> None:
        """Take note that the service has one more order for a device."""
        self._turns.append(device)

    def obey_orders(self) -> None:
        """Let the agents get and obey all that has been ordered."""
        while self._turns:
            device = self._turns.popleft()
            if not self._inboxes.get(device):
                self.sync(device)
            if self._inboxes.get(device):
                self._agents[device].obey(self._inboxes[device].popleft())

    def sync(self, device: int) -> None:
        """Have an agent send its reports and ask for orders, now or once its last sync is over."""
        conversation = self._agents[device].conversation
        if conversation is None:
            return
        if device in self._busy:
            self._owing.add(device)
            return
        sync = conversation.sync(self._agenda.now, _KNOWS_ALL_FILES)
        self.counts["syncs"] += 1
        if self._happens("repeated"):
            self._agenda.after(self._delay(), partial(self._repeat, device, sync))
        if self._happens("late"):
            self._busy.add(device)
            self._agenda.after(self._delay(), partial(self._arrive, device, sync, is_late=True))
        else:
            self._arrive(device, sync, is_late=False)

    def _arrive(self, device: int, sync: Sync, is_late: bool) -> None:
        reply = None if self._happens("lost") else self._exchange(device, sync)
        if reply is None or self._happens("lost"):
            self._busy.add(device)
            self._agenda.after(_RETRY, partial(self._retry, device))
            return
        self._busy.discard(device)
        agent = self._agents[device]
        if agent.conversation is None:
            return
        acknowledged, orders = agent.conversation.take(sync, reply)
        agent.acknowledge(acknowledged)
        self._inboxes.setdefault(device, deque()).extend(orders)
        if self._faults.lost or is_late:  # Their turns may have passed.
            self._turns += [device] * len(orders)
        if agent.conversation.has_reports or device in self._owing:
            self._owing.discard(device)
            self.sync(device)

    def _retry(self, device: int) -> None:
        self._busy.discard(device)
        self.sync(device)

    def _repeat(self, device: int, sync: Sync) -> None:
        """Nobody reads the reply. If the repeat has ended a session, the long poll tells of it."""
        self._exchange(device, sync)
        if not sync.first_report:
            self.sync(device)

    def _happens(self, fault: str) -> bool:
        share = getattr(self._faults, fault)
        does = bool(share) and self._chance.random() < share
        self.counts[fault] += does
        return does

    def _delay(self) -> float:
        return self._chance.expovariate(1 / self._faults.delay)

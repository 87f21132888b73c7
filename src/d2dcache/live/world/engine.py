"""A core, its feed and its policy, run together. This is all the Python between two kernels."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from d2dcache.live.core.caches import used_slots
from d2dcache.live.core.growth import new_core, with_room
from d2dcache.live.core.meetings import meet
from d2dcache.live.core.notices import ENTRIES_BETWEEN_PAUSES
from d2dcache.live.core.periods import (
    Period,
    pause_transfers,
    pay_for_storage,
    resume_transfers,
    set_terms,
)
from d2dcache.live.core.reports import next_timer
from d2dcache.live.core.state import START, Core, Rules
from d2dcache.live.world.feed import Feed, pass_on_orders
from d2dcache.live.world.networks import NetworksInUse
from d2dcache.live.world.past import Past
from d2dcache.live.world.workload import Copies
from d2dcache.runtime.records import padded
from d2dcache.support.arrays import Floats, Ints

_NEGLIGIBLE = 0.01  # Of the cellular price: a saving that is worth neither a wait nor an upload.


class Driver(ABC):
    """A policy in one period, with its settings and all that was learnt for it.

    Attributes:
        storage: The bytes to buy from each user who is known as the period opens.
        next_timer: When it wants `ring` to be called, before anything else that happens then.
        sends: Whether it uses D2D at all.
        spares_d2d: Whether a request is downloaded at once, and the policy not asked, on a network
            so cheap that nothing is to be gained.
    """

    storage: Floats
    next_timer: float = np.inf
    sends: bool = True
    spares_d2d: bool = True

    def usual_storage(self, period: Period) -> float:
        """Return the bytes to buy from a device that joins: the median of the users'."""
        devices = period.problem.market.devices
        of_users = self.storage[devices.takes_part & ~devices.helper]
        return float(np.sort(of_users)[(len(of_users) - 1) // 2]) if len(of_users) else 0.0

    @abstractmethod
    def open(self, engine: "Engine", setup: "PeriodSetup", previous: "Driver | None") -> None:
        """Make the moves with which the period opens. Each cache must then fit its storage.

        Args:
            previous: The last period's driver, if it was of the same class.
        """

    def fit(self, core: Core) -> None:  # noqa: B027
        """Enlarge its own memory, to suit a core that may have grown."""

    @abstractmethod
    def run(self, core: Core, feed: Feed) -> None:
        """Answer events until one is STOP, or until `next_timer` has moved forward."""

    def ring(self, engine: "Engine") -> None:  # noqa: B027
        """Act at the time of `next_timer`, and set that anew."""


class PeriodSetup(NamedTuple):
    """All that is installed as a period opens. It is made from the past alone.

    Attributes:
        in_force: Copies that are on the devices already, and so need no push. Only a simulation's
            first period has them. Devices may then also keep whatever they have asked for.
        networks: Only a first period has them. From then on, each change is reported.
    """

    period: Period
    past: Past
    driver: Driver
    in_force: Copies | None = None
    networks: NetworksInUse | None = None


class Engine:
    """Its caller sets a goal by `aim_at`, and calls `run` for as long as it `must_run`.

    Args:
        devices, files: Labels, by number. The caller may add to them.
        recorded: The actions whose entries in the journal are kept for `take_entries`.

    Attributes:
        core, feed: They are replaced as they grow.
    """

    driver: Driver

    def __init__(
        self,
        rules: Rules,
        feed: Feed,
        now: float,
        devices: Sequence[str],
        files: Sequence[str],
        recorded: Sequence[int] = (),
    ) -> None:
        self.core, self.feed = new_core(rules, now), feed
        self.devices, self.files = devices, files
        self._is_recorded = np.array([action in recorded for action in range(START + 1)])
        self._records_any, self._entries = bool(recorded), [self.core.journal]
        self.aim_at(now)

    @property
    def now(self) -> float:
        """The core's time."""
        return float(self.core.status["now"][0])

    @property
    def next_timer(self) -> float:
        """When the core or the policy next acts by itself, or inf."""
        return min(self.driver.next_timer, next_timer(self.core))

    def open(self, setup: PeriodSetup) -> None:
        """Begin a period. Transfers must be paused."""
        status, previous = self.core.status[0], getattr(self, "driver", None)
        self.driver = setup.driver
        status.period += 1
        if status.period == len(self.core.ledger):
            self.core = replace(self.core, ledger=padded(self.core.ledger, 2 * status.period + 8))
        self._install_files(setup.past.sizes, len(self.driver.storage))
        self._buy(setup.period)
        self._limit_d2d(setup.period)
        if setup.networks is not None:
            self.core.status["network"] = setup.networks.common
            self.core.devices["has_wifi"][setup.networks.with_wifi] = True
        if type(previous) is not type(self.driver):
            previous = None
            self.core.slot_memory[used_slots(self.core)[1]] = 0
            self.core.request_memory[:] = 0
        self.driver.open(self, setup, previous)
        self.driver.fit(self.core)

    def pause(self, ends_period: bool) -> None:
        """Cancel all transfers, and start none. Copies on their way do not outlast their period."""
        self.core.status["is_paused"] = True
        if self.core.devices["incoming"].any() or (self.core.transfers["receiver"] >= 0).any():
            pause_transfers(self.core, ends_period)

    def begin_day(self) -> None:
        """Renew the caps on uploads. Transfers must be paused."""
        self.core.devices["sent_today"] = 0.0

    def resume(self) -> None:
        """Let transfers begin again."""
        resume_transfers(self.core)

    def aim_at(self, time: float, *, with_reports: bool = False, with_timers: bool = False) -> None:
        """Set the time to run until, and whether the reports and timers of that instant count."""
        just_after = math.nextafter(time, math.inf)
        self._goal = time
        self._reports_until = just_after if with_reports or with_timers else time
        self._timers_until = just_after if with_timers else time
        self.feed.cursor["is_finished"] = False

    def must_run(self) -> bool:
        """Do what the kernels stopped for, and return whether the goal is still ahead."""
        self._empty_journal()
        if self.core.status[0].lacks_room:
            self.make_room()
            self.driver.fit(self.core)
        cursor = self.feed.cursor[0]
        if cursor.is_finished:
            rings = self.driver.next_timer < self._reports_until
            self.core.status["now"] = max(self.driver.next_timer if rings else self._goal, self.now)
            if not rings:
                return False
            self.driver.ring(self)
        cursor = self.feed.cursor[0]
        cursor.reports_until = min(self.driver.next_timer, self._reports_until)
        cursor.timers_until = min(self.driver.next_timer, self._timers_until)
        cursor.is_finished = False
        return True

    def run(self) -> None:
        """Let the policy answer events, until the kernels stop."""
        self.driver.run(self.core, self.feed)

    def make_room(self, devices: int = 0, files: int = 0, copies: Ints | int = 0) -> None:
        """Enlarge the core for the next report, and for what `growth.with_room` takes.

        It may gain devices by that, so `copies` by device must be counted after a call without any.
        """
        place = self.feed.cursor["report"][0]
        for report in self.feed.reports[place : place + 1]:
            devices, files = max(devices, report.device + 1), max(files, report.file + 1)
            if report.file >= 0:
                self._allow_size(report.size)
        self.core = with_room(self.core, devices, files, copies)
        if len(self.feed.radios.reports) < len(self.core.devices):
            radios = self.feed.radios.with_room(len(self.core.devices))
            self.feed = replace(self.feed, radios=radios)

    def make_room_for_a_move(self) -> None:
        """Let a policy that runs in Python make any number of moves in answer to one event."""
        status = self.core.status[0]
        if status.entries >= ENTRIES_BETWEEN_PAUSES:
            self._empty_journal()
        if status.lacks_room:
            self.make_room()

    def recall_meetings(self, past: Past, horizon: float) -> None:
        """Start the core's summary of contacts from the past, unless it has done so already."""
        if self.core.meetings.horizon == horizon:
            return
        devices, links = len(self.core.devices), self.core.links
        meetings = past.meetings(horizon).with_room(devices)
        owners, cells = links.cells()
        for i, j in zip(owners.tolist(), links.keys[cells].tolist(), strict=True):
            meet(meetings, i, j, self.now)
            meetings = meetings.with_room(devices)
        self.core = replace(self.core, meetings=meetings)

    def take_entries(self) -> Any:
        """Return the journal's recorded entries since the last call."""
        self._empty_journal()
        entries = np.concatenate(self._entries, dtype=self.core.journal.dtype)
        self._entries = [entries[:0].copy()]
        return entries

    def _empty_journal(self) -> None:
        status, cursor = self.core.status[0], self.feed.cursor[0]
        if not status.entries:
            return
        if cursor.entries < status.entries and self.feed.is_simulated:
            pass_on_orders(self.core, self.feed)
        if status.entries > len(self.core.journal):
            raise RuntimeError("A policy made more moves at once than the journal has room for.")
        if self._records_any:
            entries = self.core.journal[: status.entries]
            self._entries.append(entries.compress(self._is_recorded[entries["action"]]))
        status.entries = cursor.entries = 0

    def _allow_size(self, size: float) -> None:
        """Halving it each time keeps ever smaller files from moving the slots ever again."""
        status = self.core.status[0]
        if size < status.smallest:
            status.smallest = min(size, status.smallest / 2)

    def _install_files(self, sizes: Floats, devices: int) -> None:
        self.make_room(devices, len(sizes))
        known = self.core.sizes[: len(sizes)]
        np.copyto(known, sizes, where=known == 0)
        self._allow_size(sizes.min(initial=np.inf, where=sizes > 0))

    def _buy(self, period: Period) -> None:
        """Those who joined after the setup was made get the usual storage."""
        core, storage = self.core, self.driver.storage
        status, terms = core.status[0], core.terms[0]
        set_terms(core, period, len(storage), self.driver.usual_storage(period))
        status.devices = max(status.devices, len(storage))
        listed, others = core.devices[: len(storage)], core.devices[len(storage) : status.devices]
        listed["bought"] = storage
        listed["room"] = np.maximum(period.problem.market.devices.room, storage)
        others["bought"] = np.minimum(others["room"], terms.usual_storage)
        pay_for_storage(core, period)

    def _limit_d2d(self, period: Period) -> None:
        terms, market = self.core.terms[0], period.problem.market
        if self.driver.sends:
            least_cost = market.upload_price / market.cellular_price
        else:
            least_cost, terms.sendable = min(self.core.rules.prices), 0.0
        terms.cheap = least_cost + _NEGLIGIBLE if self.driver.spares_d2d else -np.inf

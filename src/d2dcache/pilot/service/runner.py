"""The service on the wall clock: commits, long polls, timers, learning and recovery."""

import asyncio
import logging
import os
import sqlite3
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path

from d2dcache.live.world.engine import PeriodSetup
from d2dcache.pilot.protocol import Sync, SyncReply
from d2dcache.pilot.service.config import ServiceConfig
from d2dcache.pilot.service.gate import Refusal
from d2dcache.pilot.service.learning import LearningTask, learn
from d2dcache.pilot.service.service import PilotService, Renumbered
from d2dcache.runtime.methods import MethodError
from d2dcache.runtime.processes import Processes
from d2dcache.support.errors import InputError
from d2dcache.support.units import format_size

_HOUSEKEEPING = 1.0  # Seconds between rounds of housekeeping, and between tries to recover.
_NICENESS = 10  # Of the process that learns, so that syncs come first.
_log = logging.getLogger(__name__)


class Unavailable(Refusal):
    """The service cannot answer now, as when its disk is full. Nothing has been acknowledged."""

    detail = "The controller is restarting, or cannot write its state."

    def __init__(self) -> None:
        super().__init__(503, self.detail, {"Retry-After": "1"})


class ServiceRunner:
    """Runs the service in the event loop's thread, and learning in a process of its own.

    The syncs that come in together share one commit, and so one wait for the disk.

    Attributes:
        service: None while it cannot be rebuilt.
        rebuilds: How often the service was rebuilt after a failure.
        learning: The task that waits for the learning process, if one is running.
    """

    def __init__(self, database: sqlite3.Connection, state: Path, config: ServiceConfig) -> None:
        self.database, self._state, self._config = database, state, config
        self._loop = asyncio.get_running_loop()
        self._commit: asyncio.Future[bool] | None = None
        self._polls: dict[str, asyncio.Event] = {}
        self._timer: asyncio.TimerHandle | None = None
        self._timer_due = 0.0
        self._may_learn, self._is_stopping = True, False
        self._described: PeriodSetup | None = None
        self.service: PilotService | None = None
        self.learning: asyncio.Task[None] | None = None
        self.rebuilds = 0
        self._try(self._build)

    async def sync(self, device: str, sync: Sync) -> SyncReply:
        """Apply a sync, and return its reply once all that it tells of is on disk.

        Raises:
            Unavailable: The agent is to repeat it later.
        """
        with self._working(answering=device) as service:
            service.apply(time.time(), device, sync)
        if sync.wait and self._is_stopping:
            raise Unavailable
        if sync.wait and not service.has_news(device, sync):
            await self._wait_for_news(device, sync.wait)
        if self.service is None:
            raise Unavailable
        reply = self.service.reply(time.time(), device, sync)
        if self._commit is not None and not await asyncio.shield(self._commit):
            raise Unavailable
        return reply

    async def run(self, stop: asyncio.Event) -> None:
        """Keep house until told to stop, and then answer all long polls."""
        while not stop.is_set():
            if self.service is None:
                self._try(self._build)
            self._try(self._keep_house)
            with suppress(TimeoutError):
                await asyncio.wait_for(stop.wait(), _HOUSEKEEPING)
        self._is_stopping = True
        self._try(self._keep_house)
        if self.learning is not None:
            self.learning.cancel()
        self._end_polls()

    def _build(self) -> None:
        with self._recovering():
            service = PilotService(self.database, self._config, time.time(), self._may_learn)
            self.database.commit()
            self.service, self._may_learn = service, True
            self._follow_up(service)

    def _keep_house(self) -> None:
        with self._working() as service:
            service.keep_house(time.time())

    def _ring(self) -> None:
        self._timer = None
        with self._working() as service:
            now = time.time()
            if now >= service.next_change:
                service.follow_timetable(now)
            service.ring_timers(now)

    @staticmethod
    def _try(step: Callable[[], None]) -> None:
        with suppress(Unavailable):
            step()

    @contextmanager
    def _working(self, answering: str | None = None) -> Iterator[PilotService]:
        """Yield the service, and then see to its commit, long polls, timer and learning."""
        service = self.service
        if service is None:
            raise Unavailable
        with self._recovering():
            yield service
        self._follow_up(service, answering)

    @contextmanager
    def _recovering(self) -> Iterator[None]:
        """After any failure, give up the service and what it has not committed."""
        try:
            yield
        except Exception as error:
            self._tell_of(error)
            with suppress(sqlite3.Error):
                self.database.rollback()
            self.service = None
            self._may_learn = isinstance(error, Renumbered | sqlite3.Error)
            self.rebuilds += 1
            self._end_commit(is_done=False)
            self._end_polls()
            if self.learning is not None:
                self.learning.cancel()
                self.learning = None
            if isinstance(error, Renumbered):
                self._loop.call_soon(self._try, self._build)
            raise Unavailable from error

    def _tell_of(self, error: Exception) -> None:
        if isinstance(error, Renumbered):
            _log.info("A device has been forgotten. All agents will report their state again.")
        elif isinstance(error, sqlite3.Error):
            if self.service is not None:
                _log.error("The state cannot be written: %s. Syncs wait until it can.", error)
        elif isinstance(error, MethodError):
            _log.error("%s The rest of this period runs as lru.", error)
        else:
            _log.exception("The core has failed, so the rest of this period runs as lru.")

    def _follow_up(self, service: PilotService, answering: str | None = None) -> None:
        if self._commit is None and self.database.in_transaction:
            self._commit = self._loop.create_future()
            self._loop.call_soon(self._try, self._commit_now)
        while service.sessions.ordered:
            device = service.sessions.ordered.popleft()
            if device != answering and device in self._polls:
                self._polls[device].set()
        due = min(service.next_change, service.next_timer)
        if self._timer is None or due < self._timer_due:
            if self._timer is not None:
                self._timer.cancel()
            self._timer_due = min(due, time.time() + _HOUSEKEEPING)  # The clock may be set.
            delay = self._timer_due - time.time()
            self._timer = self._loop.call_later(delay, self._try, self._ring)
        if service.dispatcher is not None and service.dispatcher.setup is not self._described:
            self._described = service.dispatcher.setup
            _log.info("%s", _describe(self._described))
        if service.task is not None and self.learning is None:
            task, service.task = service.task, None
            self.learning = asyncio.create_task(self._learn(task))

    def _commit_now(self) -> None:
        with self._working() as service:
            service.notice_commands(time.time())  # One may have ended as this transaction began.
            self.database.commit()
        self._end_commit(is_done=True)

    def _end_commit(self, is_done: bool) -> None:
        if self._commit is not None:
            self._commit.set_result(is_done)
            self._commit = None

    async def _wait_for_news(self, device: str, seconds: float) -> None:
        """A device has one long poll at a time, so a new one ends the last."""
        if device in self._polls:
            self._polls[device].set()
        news = self._polls[device] = asyncio.Event()
        timeout = self._loop.call_later(seconds, news.set)
        try:
            await news.wait()
        finally:
            timeout.cancel()
            if self._polls.get(device) is news:
                del self._polls[device]

    def _end_polls(self) -> None:
        for news in self._polls.values():
            news.set()

    async def _learn(self, task: LearningTask) -> None:
        began, setup = time.monotonic(), None
        try:
            with closing(Processes(1)) as worker:
                setup = await asyncio.wrap_future(worker.submit(_learn_beside, task, self._state))
            _log.info("Learnt the period's settings in %.0f s.", time.monotonic() - began)
        except InputError as error:
            _log.warning("Nothing could be learnt, so this period runs as lru: %s", error)
        except Exception:
            _log.exception("Learning has failed, so this period runs as lru.")
        self.learning = None
        with suppress(Unavailable), self._working() as service:
            service.install(time.time(), setup)


def _describe(setup: PeriodSetup) -> str:
    """Return what an operator needs to know if nothing is being shared."""
    period, driver = setup.period, setup.driver
    tariff = period.problem.market.devices.tariff
    price = "personal prices" if tariff is None else f"{tariff:.4g} per GB and day"
    storage = format_size(driver.usual_storage(period))
    d2d = "on" if driver.sends else "off, by the policy's choice"
    return f"This period buys up to {storage} from a typical device, at {price}. D2D is {d2d}."


def _learn_beside(task: LearningTask, state: Path) -> PeriodSetup:
    if hasattr(os, "nice"):
        os.nice(_NICENESS)
    with warnings.catch_warnings(action="ignore"):
        return learn(task, state)

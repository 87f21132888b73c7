"""The controller's work, with no clock and no network. A rehearsal drives it as the server does.

Its caller gives each call the time, and commits the database before it sends any reply. If a call
or a commit fails, memory is ahead of the disk: the caller must roll back, and make a new service.
"""

import math
from collections import Counter
from sqlite3 import Connection

from d2dcache.live.online.messages import Holdings, Listed, Lost, Observed, Report, Wifi
from d2dcache.live.world.engine import PeriodSetup
from d2dcache.pilot import protocol
from d2dcache.pilot.protocol import DeviceReport, Sync, SyncReply
from d2dcache.pilot.service.config import ServiceConfig
from d2dcache.pilot.service.contacts import ContactTracker
from d2dcache.pilot.service.dispatch import Dispatcher
from d2dcache.pilot.service.learning import LearningTask, learning_task, unlearnt
from d2dcache.pilot.service.sessions import DeviceSession, Sessions
from d2dcache.pilot.service.timetable import Timetable
from d2dcache.pilot.state import events, members
from d2dcache.pilot.state.catalog import published
from d2dcache.pilot.state.database import fact, set_fact, value_of


class Renumbered(Exception):
    """A device has been forgotten, so the service must be made anew without it."""


class PilotService:
    """Applies syncs and answers them. It runs `lru` until its caller has learnt any `task`.

    Args:
        may_learn: If False, the rest of the first period runs as `lru`.

    Attributes:
        task: What is to be learnt and given to `install`, if anything. The caller takes it.
        dispatcher: None if the service only observes.
        reports: How many have been applied, by kind.
    """

    def __init__(
        self, database: Connection, config: ServiceConfig, now: float, may_learn: bool = True
    ) -> None:
        self._database, self._config = database, config
        self._timetable = Timetable(config, now)
        self._contacts = ContactTracker(database)
        self._catalog, self._sizes = fact(database, "catalog"), dict[str, int]()
        self._forgotten, self._data_version = members.count_forgotten(database), None
        self.sessions, self.reports = Sessions(), Counter[str]()
        self.task: LearningTask | None = None
        self.dispatcher: Dispatcher | None = None

        events.end_all(database)
        if not config.is_observing:
            if fact(database, "first_opening") is None:
                set_fact(database, "first_opening", self._timetable.period.start)
            self.task = self._learning_task(now) if may_learn else None
            setup = unlearnt(database, config, self._timetable.period)
            parts = self.sessions, self._contacts, self._timetable
            self.dispatcher = Dispatcher(database, config, *parts, now, setup, bool(self.task))
        self.notice_commands(now)

    @property
    def next_change(self) -> float:
        """When to call `follow_timetable`, before anything else that happens then."""
        return self._timetable.next_change

    @property
    def next_timer(self) -> float:
        """When to call `ring_timers`, after all else that happens then. It may be inf."""
        return self.dispatcher.next_timer if self.dispatcher else math.inf

    @property
    def contacts(self) -> int:
        """How many pairs of devices are in contact."""
        return self._contacts.count

    def apply(self, now: float, device: str, sync: Sync) -> None:
        """Apply those of a sync's reports that are new."""
        self.notice_commands(now)
        session = self._session_of(now, device, sync)
        if session is None:
            return
        for report in sync.reports[session.next_report - sync.first_report :]:
            session.next_report += 1
            self.reports[report.kind] += 1
            self._apply_report(now, device, report)

    def has_news(self, device: str, sync: Sync) -> bool:
        """Return whether a long poll should be answered now."""
        session = self.sessions.get(device)
        if session is None or session.id != sync.session:
            return True
        return bool(session.orders) or sync.next_file < len(self._sizes)

    def reply(self, now: float, device: str, sync: Sync) -> SyncReply:
        """Return the answer to a sync that has been applied."""
        session = self.sessions.get(device)
        if session is not None and session.id != sync.session:
            session = None
        files = []
        if sync.next_file < len(self._sizes):
            files = published(self._database, sync.next_file, protocol.MAX_BATCH)
        return SyncReply(
            is_known=session is not None,
            next_report=session.next_report if session else 0,
            first_order=session.first_order if session else 0,
            orders=session.pending(now) if session else [],
            catalog=self._catalog,
            files=files,
            deadline=self._config.scenario.settings.deadline,
            is_observing=self._config.is_observing,
        )

    def observe(self, now: float, requester: str, file: str, deadline: float | None) -> None:
        """Take a request that no agent reports, and that is only learnt from."""
        events.add_request(self._database, requester, None, file, now, deadline)
        if self.dispatcher:
            has_joined = requester in self.dispatcher.controller.devices.numbers
            self._tell(now, Observed(file, self._sizes[file], requester if has_joined else None))

    def follow_timetable(self, now: float) -> None:
        """Begin a new day, network or period. The last period goes on while the next is learnt."""
        last, self._timetable = self._timetable, Timetable(self._config, now)
        if self.dispatcher is None:
            return
        self.dispatcher.follow(now, self._timetable)
        if self._timetable.period != last.period:
            self.task = self._learning_task(self._timetable.period.start)
            if self.task is None:
                self.install(now, None)

    def ring_timers(self, now: float) -> None:
        """Let the core act on all that is due."""
        if self.dispatcher:
            self.dispatcher.ring_timers(now)

    def install(self, now: float, setup: PeriodSetup | None) -> None:
        """Open a period with what was learnt for it or, if nothing could be, with `lru`."""
        assert self.dispatcher is not None
        self.notice_commands(now)
        setup = setup or unlearnt(self._database, self._config, self._timetable.period)
        self.dispatcher.install(now, setup)

    def keep_house(self, now: float) -> None:
        """End silent sessions, and delete old events. It is to be called about once a second."""
        self.notice_commands(now)
        for device, session in list(self.sessions.items()):
            if now - session.last_sync > protocol.SESSION_LIFETIME:
                self._end_session(now, device, session.last_sync)
        if self.sessions:
            events.note_alive(self._database, now)
        events.delete_some_before(self._database, now - self._config.retention)

    def notice_commands(self, now: float) -> None:
        """Take in what other processes have published and revoked.

        Raises:
            Renumbered: One has forgotten a device. What is not yet committed may name that.
        """
        version = value_of(self._database, "PRAGMA data_version")
        if version == self._data_version:
            return
        self._data_version = version
        if members.count_forgotten(self._database) != self._forgotten:
            raise Renumbered
        for file in published(self._database, len(self._sizes)):
            self._sizes[file.name] = file.size
            self._tell(now, Listed(file.name, file.size))
        for device in members.revoked(self._database) & self.sessions.keys():
            self._end_session(now, device, now)

    def _learning_task(self, now: float) -> LearningTask | None:
        return learning_task(self._database, self._config, now, self._timetable.period)

    def _session_of(self, now: float, device: str, sync: Sync) -> DeviceSession | None:
        """Return a sync's session, which may begin with it, or None if that has ended."""
        session = self.sessions.get(device)
        if session is not None and session.id == sync.session:
            session.last_sync = now
            session.acknowledge(sync.next_order)
            has_missed_a_report = sync.first_report > session.next_report
            if not (has_missed_a_report or session.has_missed_an_order(now)):
                return session
            self._end_session(now, device, now)
            return None
        if sync.first_report or sync.next_order:
            return None
        if session is not None:
            self._end_session(now, device, session.last_sync)
        self.sessions[device] = DeviceSession(sync.session, now, now)
        members.join(self._database, device, now)
        if self.dispatcher:
            self.dispatcher.greet(now, device)
        return self.sessions[device]

    def _end_session(self, now: float, device: str, last_seen: float) -> None:
        session = self.sessions.pop(device)
        self._tell(now, *self._contacts.leave(last_seen, device))
        self._switch_wifi(now, last_seen, device, session, is_on=False)

    def _apply_report(self, now: float, device: str, report: DeviceReport) -> None:
        time = now - min(report.age, protocol.MAX_DEADLINE)
        match report:
            case protocol.NeighbourReport(beacon=beacon, is_heard=is_heard):
                self._tell(now, *self._contacts.hear(time, device, beacon, is_heard))
            case protocol.BeaconReport(beacon=beacon):
                self._tell(now, *self._contacts.announce(time, device, beacon))
            case protocol.WifiReport(is_on=is_on):
                self._switch_wifi(now, time, device, self.sessions[device], is_on)
            case protocol.RequestReport(file=file) if file in self._sizes:
                self._take_request(now, time, device, report)
            case protocol.HoldingsReport():
                self._take_holdings(now, device, report)
            case protocol.LossReport(file=file):
                self._tell(now, Lost(device, file))
            case protocol.OfferReport() if self.dispatcher:
                self.dispatcher.take_offer(now, device, report)
            case protocol.ReceiptReport() if self.dispatcher:
                self.dispatcher.take_receipt(now, device, report)

    def _take_request(
        self, now: float, time: float, device: str, request: protocol.RequestReport
    ) -> None:
        """A new session repeats its open requests, which the core may still have."""
        file, dispatcher = request.file, self.dispatcher
        is_new = events.add_request(
            self._database, device, request.id, file, time, request.deadline
        )
        if dispatcher and (is_new or device not in dispatcher.controller.waiting_for(file)):
            dispatcher.request(now, device, file, self._sizes[file], time + request.patience)

    def _take_holdings(self, now: float, device: str, report: protocol.HoldingsReport) -> None:
        holdings = self.sessions[device].holdings
        holdings.update(file for file in report.files if file in self._sizes)
        if report.is_last:
            self._tell(now, Holdings(device, frozenset(holdings)))
            holdings.clear()

    def _switch_wifi(
        self, now: float, time: float, device: str, session: DeviceSession, is_on: bool
    ) -> None:
        if is_on == (session.wifi_row is not None):
            return
        if session.wifi_row is None:
            session.wifi_row = events.begin_wifi(self._database, device, time)
        else:
            events.end(self._database, "wifi", session.wifi_row, time)
            session.wifi_row = None
        self._tell(now, Wifi(device, is_on))

    def _tell(self, now: float, *reports: Report) -> None:
        if self.dispatcher:
            for report in reports:
                self.dispatcher.tell(now, report)

"""A scenario's events, played to simulated agents, who talk to the real service."""

import math
import random
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from sqlite3 import Connection

import numpy as np

from d2dcache.live.core import reports
from d2dcache.live.world.engine import PeriodSetup
from d2dcache.live.world.simulator import Run
from d2dcache.operation.operation import Operation
from d2dcache.pilot.protocol import MAX_DEADLINE, Sync, SyncReply
from d2dcache.pilot.rehearsal.clock import Agenda, Phase
from d2dcache.pilot.rehearsal.device import SimulatedAgent, Surroundings
from d2dcache.pilot.rehearsal.faults import Faults
from d2dcache.pilot.rehearsal.outcomes import Outcomes
from d2dcache.pilot.rehearsal.preparing import best_responses, prepare, requesters
from d2dcache.pilot.rehearsal.radio import Air
from d2dcache.pilot.rehearsal.uplinks import Uplinks
from d2dcache.pilot.service.config import ServiceConfig
from d2dcache.pilot.service.learning import learn
from d2dcache.pilot.service.service import PilotService
from d2dcache.pilot.state.events import note_alive
from d2dcache.support.errors import InputError

_TIME_TO_SETTLE = 600.0  # After the last deadline, for the last receipts.
_PHASES = {
    reports.WIFI_UP: Phase.WIFI,
    reports.WIFI_DOWN: Phase.WIFI,
    reports.JOINED: Phase.JOINING,
    reports.CONTACT_UP: Phase.CONTACT_UP,
    reports.REQUESTED: Phase.REQUEST,
    reports.OBSERVED: Phase.REQUEST,
    reports.CONTACT_DOWN: Phase.CONTACT_DOWN,
}


class RehearsalWorld:
    """The service sees only the scenario's past, its settings, and what agents report."""

    def __init__(
        self,
        operation: Operation,
        config: ServiceConfig,
        faults: Faults,
        database: Connection,
        state: Path,
    ) -> None:
        self._faults, self._database, self._state = faults, database, state
        self._control, self._recording = operation.stage.control, operation.recording()
        workload = self._workload = operation.workload
        windows = [period.window for period in (*operation.history, *operation.periods)]
        self._config = replace(config, windows=windows)
        self._numbers = {name: number for number, name in enumerate(workload.trace.ids)}
        self._requesters = requesters(operation.stage)
        self._chance = random.Random(config.scenario.settings.seed)

        self._agenda = Agenda(self._recording.start)
        self._air = Air(config.rules.seconds_per_byte, faults.failed_transfers, self._chance)
        self._outcomes = Outcomes(self._recording, prepare(database, operation))
        self._agents: list[SimulatedAgent] = []
        self._uplinks = Uplinks(self._agenda, self._agents, self._exchange, faults, self._chance)
        file_numbers = {name: number for number, name in enumerate(workload.files)}
        shared = self._agenda, self._air, self._outcomes, workload.files, file_numbers
        surroundings = Surroundings(*shared, self._uplinks.send_reports)
        for number, best_response in enumerate(best_responses(operation.stage)):
            self._agents.append(SimulatedAgent(number, surroundings, best_response))

        self._service: PilotService | None = None
        self._reports = (report for report in self._recording.reports if report["kind"] in _PHASES)
        self._rows = iter(range(self._recording.first_row, len(workload.time)))

    @property
    def counts(self) -> dict[str, int]:
        """The numbers of syncs, of those that went wrong, and of restarts."""
        names = "syncs", "lost", "late", "repeated", "controller_restarts", "agent_restarts"
        return {name: self._uplinks.counts[name] for name in names}

    def run(self) -> Run:
        """Play all events, and return what came of them."""
        self._begin()
        end = self._recording.end + (_TIME_TO_SETTLE if self._faults.lost else 0.0)
        self._schedule_next_report()
        while True:
            service, event = self._service, self._agenda.next_event
            change = (service.next_change if service else math.inf), Phase.TIMETABLE
            timer = (service.next_timer if service else math.inf), Phase.CORE_TIMERS
            first = min(event, change, timer)
            if first[0] >= end:
                return self._outcomes.run(self._database)
            self._agenda.now = now = max(first[0], self._agenda.now)
            if service is None or first is event:
                self._agenda.step()
            elif first is change:
                service.follow_timetable(now)
            else:
                service.ring_timers(now)
            self._follow_up()

    def _begin(self) -> None:
        """As in `roll`, devices can begin with whatever they have asked for before."""
        recording, start = self._recording, self._recording.start
        service = self._service = PilotService(self._database, self._config, start)
        task, service.task = service.task, None
        for number in recording.first_networks().with_wifi.tolist():
            self._agents[number].set_wifi(True)
        for number in range(len(recording.periods[0].problem.market.devices)):
            self._join(number)
        service.ring_timers(start)
        self._follow_up()

        pairs, in_force = recording.past(0).pairs, recording.in_force
        devices = np.append(pairs.device, in_force.device)
        files = np.append(pairs.file, in_force.file)
        for device, file in zip(devices.tolist(), files.tolist(), strict=True):
            self._agents[device].at_hand[file] = start + self._faults.downtime
        if task is not None:
            self._database.commit()
            service.install(start, learn(task, self._state)._replace(in_force=in_force))
        self._follow_up()
        self._plan_restart(self._restart_controller)

    def _follow_up(self) -> None:
        """Do what the service leaves to its caller."""
        service = self._service
        if service is not None and service.task is not None:
            task, service.task = service.task, None
            self._database.commit()
            start, end = self._recording.start, self._recording.end
            self._control.report("Rehearsing", (task.now - start) / (end - start))
            try:
                setup = learn(task, self._state)
            except InputError:
                setup = None
            install = partial(self._install, service, setup)
            self._agenda.at(self._agenda.now + self._faults.learning_time, Phase.TIMETABLE, install)
        self._pass_on_notices()
        self._uplinks.obey_orders()

    def _install(self, learnt_for: PilotService, setup: PeriodSetup | None) -> None:
        if self._service is learnt_for:
            learnt_for.install(self._agenda.now, setup)

    def _exchange(self, device: int, sync: Sync) -> SyncReply | None:
        if self._service is None:
            return None
        now, name = self._agenda.now, self._workload.trace.ids[device]
        self._service.apply(now, name, sync)
        self._database.commit()
        self._pass_on_notices()
        return self._service.reply(now, name, sync)

    def _pass_on_notices(self) -> None:
        while self._service is not None and self._service.sessions.ordered:
            self._uplinks.notify(self._numbers[self._service.sessions.ordered.popleft()])

    def _schedule_next_report(self) -> None:
        """Schedule the recording's next report that agents have a part in."""
        report = next(self._reports, None)
        if report is not None:
            time, phase = float(report["time"]), _PHASES[report["kind"]]
            self._agenda.at(time, phase, partial(self._happen, report))

    def _happen(self, report: np.void) -> None:
        kind, device, peer = int(report["kind"]), int(report["device"]), int(report["peer"])
        if kind == reports.JOINED:
            self._join(device)
        elif kind in (reports.WIFI_UP, reports.WIFI_DOWN):
            self._agents[device].set_wifi(kind == reports.WIFI_UP)
        elif kind in (reports.REQUESTED, reports.OBSERVED):
            self._request(next(self._rows), is_judged=kind == reports.REQUESTED)
        else:
            is_up = kind == reports.CONTACT_UP
            if is_up:
                self._air.meet(device, peer, connects=not report["is_dead"])
            else:
                self._air.part(device, peer)
            self._agents[device].hear(peer, is_up)
            self._agents[peer].hear(device, is_up)
        self._schedule_next_report()

    def _request(self, row: int, is_judged: bool) -> None:
        workload, file = self._workload, int(self._workload.file[row])
        deadline = min(float(workload.deadline[row]), MAX_DEADLINE)
        own_deadline = None if deadline == self._config.scenario.settings.deadline else deadline
        if is_judged:
            place = int(np.searchsorted(self._recording.judged, row))
            self._agents[workload.device[row]].ask(place, file, deadline, own_deadline)
        elif self._service is not None:
            requester, name = self._requesters[row], workload.files[file]
            self._service.observe(self._agenda.now, requester, name, own_deadline)

    def _join(self, device: int) -> None:
        self._agents[device].start()
        self._plan_restart(partial(self._restart_agent, device))

    def _plan_restart(self, restart: Callable[[], None]) -> None:
        if self._faults.restarts:
            time = self._agenda.now + self._chance.expovariate(self._faults.restarts)
            if time < self._recording.periods[-1].window.end:
                self._agenda.at(time, Phase.LAST, restart)

    def _restart_agent(self, device: int) -> None:
        self._uplinks.counts["agent_restarts"] += 1
        self._agents[device].kill()
        self._agenda.after(self._faults.downtime, partial(self._join, device))

    def _restart_controller(self) -> None:
        self._uplinks.counts["controller_restarts"] += 1
        note_alive(self._database, self._agenda.now)
        self._database.commit()
        self._service = None
        self._agenda.after(self._faults.downtime, self._start_controller)

    def _start_controller(self) -> None:
        self._service = PilotService(self._database, self._config, self._agenda.now)
        for device in range(len(self._agents)):  # Each has been trying its long poll.
            self._uplinks.notify(device)
        self._plan_restart(self._restart_controller)

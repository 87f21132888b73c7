"""A world in plain Python. It tells a controller one event at a time, and obeys its orders."""

import heapq
import itertools
from collections import Counter

import numpy as np

from d2dcache.live.core.state import ENTRY, NETWORKS, START
from d2dcache.live.online.controller import Controller
from d2dcache.live.online.messages import (
    Contact,
    Joined,
    Listed,
    Network,
    Observed,
    Received,
    Requested,
    Wifi,
)
from d2dcache.live.world.engine import PeriodSetup

# The order within one instant.
NETWORK, OPENING, MIDNIGHT, TRANSFER_END, JOINING, CONTACT_UP, REQUEST, CONTACT_DOWN = range(8)


class PlainWorld:
    """Its reports are honest, and each comes once and in time."""

    def __init__(self, recording, drivers, rules):
        self.recording, self.rules = recording, rules
        self.setups = [
            PeriodSetup(period, recording.past(turn), driver, None if turn else recording.in_force)
            for turn, (period, driver) in enumerate(zip(recording.periods, drivers, strict=True))
        ]
        self.setups[0] = self.setups[0]._replace(networks=recording.first_networks())
        self.events, self.order = [], itertools.count()
        self.numbers, self.cancelled, self.orders, self.entries = Counter(), set(), [], []
        self.now = self.next_timer = recording.start
        self.controller = Controller(rules, recording.start, self.setups[0])
        self.record_journal()
        self.schedule_recording()
        self.schedule_networks()

    def run(self):
        while True:
            time = self.events[0][0] if self.events else np.inf
            if min(time, self.next_timer) >= self.recording.end:
                break
            if self.next_timer < time:
                self.now = self.next_timer
                self.take(self.controller.advance(self.now))
            else:
                self.now, rank, *_, event = heapq.heappop(self.events)
                self.happen(rank, event)
        self.take(self.controller.begin_day(self.recording.end))
        return self

    @property
    def journal(self):
        entries = np.concatenate(self.entries, dtype=ENTRY)
        return entries[entries["action"] != START]

    def happen(self, rank, event):
        if rank == OPENING:
            begins_day = self.now in self.recording.workload.midnights
            self.take(self.controller.open(self.now, event, begins_day))
        elif rank == MIDNIGHT:
            self.take(self.controller.begin_day(self.now))
        elif not (isinstance(event, Received) and event.transfer in self.cancelled):
            self.send(self.number_for(event), event)

    def number_for(self, report):
        sender = getattr(report, "device", None)
        self.numbers[sender] += 1
        return self.numbers[sender] - 1

    def send(self, number, report):
        answer = self.controller.report(self.now, number, report)
        assert answer.refusal is None
        self.take(answer)

    def take(self, answer):
        self.next_timer = answer.next_timer
        self.orders += answer.orders
        for order in answer.orders:
            if order.action == "send" and order.transfer is not None:
                end = order.time + order.size * self.rules.seconds_per_byte
                done = Received(order.peer, order.device, order.transfer, order.size, True)
                self.schedule(end, TRANSFER_END, done, self.controller.devices.index(order.device))
            elif order.action == "cancel":
                self.cancelled.add(order.transfer)

    def schedule(self, time, rank, event, turn=0):
        heapq.heappush(self.events, (float(time), rank, turn, next(self.order), event))

    def record_journal(self):
        take_entries = self.controller.engine.take_entries

        def recorded():
            self.entries.append(take_entries())
            return self.entries[-1]

        self.controller.engine.take_entries = recorded

    def schedule_recording(self):
        recording, workload = self.recording, self.recording.workload
        openings = [setup.period.window.start for setup in self.setups]
        for time, setup in zip(openings[1:], self.setups[1:], strict=True):
            self.schedule(time, OPENING, setup)
        for time in set(workload.midnights) - set(openings):
            self.schedule(time, MIDNIGHT, None)
        trace, ids = workload.trace, workload.trace.ids
        for label, time in zip(
            ids[workload.first_newcomer :], workload.newcomers.time, strict=True
        ):
            self.schedule(time, JOINING, Joined(label, 1e15))
        starts = np.maximum(trace.start, recording.start)
        for c in np.argsort(starts, kind="stable"):
            if trace.end[c] >= recording.start:
                a, b = ids[trace.a[c]], ids[trace.b[c]]
                self.schedule(starts[c], CONTACT_UP, Contact(a, b, True))
                self.schedule(trace.end[c], CONTACT_DOWN, Contact(b, a, False))
        sizes = dict(enumerate(self.setups[0].past.sizes))
        last_row = workload.count_before(recording.periods[-1].window.end)
        for row in range(recording.first_row, last_row):
            time, j, f = workload.time[row], workload.device[row], workload.file[row]
            file, size = workload.files[f], float(workload.size[row])
            if sizes.setdefault(f, size) != size:
                sizes[f] = size
                self.schedule(time, REQUEST, Listed(file, size))
            if row in recording.judged:
                due = float(time + workload.deadline[row])
                self.schedule(time, REQUEST, Requested(ids[j], file, size, due))
            else:
                self.schedule(time, REQUEST, Observed(file, size, ids[j] if j >= 0 else None))

    def schedule_networks(self):
        workload, start = self.recording.workload, self.recording.start
        networks = workload.networks
        for time, network in zip(networks.changes, networks.common[1:], strict=True):
            if time > start:
                self.schedule(time, NETWORK, Network(NETWORKS[network]))
        joins = [-np.inf] * workload.first_newcomer + workload.newcomers.time.tolist()
        for j, since, until in zip(*networks.wifi[1:], strict=True):
            label = workload.trace.ids[j]
            if until > max(start, joins[j]):
                self.schedule(until, NETWORK, Wifi(label, False), 2)
            if since > max(start, joins[j]):
                self.schedule(since, NETWORK, Wifi(label, True), 1)
            elif since <= joins[j] < until and joins[j] >= start:
                self.schedule(joins[j], JOINING, Wifi(label, True), 1)

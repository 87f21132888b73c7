from collections import Counter, OrderedDict, defaultdict
from dataclasses import replace

import numpy as np
import pytest

import d2dcache as d
from d2dcache import Move
from d2dcache.live.core.state import COPY, DROP, KEEP
from d2dcache.live.policies.custom import drivers_of
from d2dcache.live.policies.gdsf import Gdsf
from d2dcache.live.policies.qcr import Qcr
from d2dcache.live.policies.qlru import Qlru
from d2dcache.live.policies.sieve import Sieve
from d2dcache.live.policies.votes import Votes
from d2dcache.live.tuning.tuner import Tuner
from d2dcache.runtime.methods import Method
from d2dcache.runtime.progress import RunControl
from tests.live.support import simulated
from tests.live.test_simulator import random_case
from tests.live.twin import Twin
from tests.support import MB

RIVALS = {
    Sieve: {"remote_hits": 1.0},
    Gdsf: {"remote_hits": 1.0},
    Qlru: {"q": 0.7, "lookback": 0.5},
    Votes: {"threshold": 0.3, "half_life": 0.1, "lookback": 0.5},
    Qcr: {"threshold": 0.5, "after_cellular": 1.0},
}


def contexts_of(workload, periods):
    history = [periods[0]._replace(window=d.Window([(0, 400)]))]
    return Tuner(workload, history, periods, RunControl()).contexts


def run_of(rival, workload, periods, storage, impatience=0.0):
    drivers = [
        rival(each, 0.5, impatience, **RIVALS[rival]) for each in contexts_of(workload, periods)
    ]
    for driver, bought in zip(drivers, storage, strict=True):
        driver.storage = bought
    return simulated(workload, periods, drivers)


@pytest.mark.parametrize("rival", RIVALS)
@pytest.mark.parametrize(("link_rate", "cap"), [(None, None), (MB, None), (0.7 * MB, 90 * MB)])
@pytest.mark.parametrize("seed", range(4))
def test_a_rival_keeps_the_rules(rival, link_rate, cap, seed):
    workload, periods, _ = random_case(seed, link_rate, cap)
    rng = np.random.default_rng(seed)
    workload = replace(workload, deadline=rng.choice([0.0, 25, 300], len(workload.time)))
    run = run_of(rival, workload, periods, rng.choice([0, 20, 50, 70], (2, 6)) * MB, seed % 2 / 10)
    assert Twin(workload, periods, run.bought).check(run.journal)[0] == pytest.approx(run.total)


class Plain(d.Policy):
    """What the twins share. They run from empty caches, in storage that never changes."""

    def __init__(self, workload, settings):
        self.workload, self.settings = workload, settings
        self.waiting, self.number = defaultdict(list), -1
        self.held = defaultdict(OrderedDict)

    def on_request(self, event, caches):
        self.number += 1
        if event.device is not None and event.peer == event.device:
            return self.serve(event, caches, self.number)
        self.waiting[event.device, event.file].append(self.number)
        return None

    def on_delivery(self, event, caches):
        return self.serve(event, caches, self.waiting[event.device, event.file].pop())

    def reach(self, event, number):
        trace, since = self.workload.trace, self.workload.time[number]
        since = min(since, event.time - self.settings["lookback"] * self.workload.deadline[number])
        recent = (trace.start <= event.time) & (trace.end >= since)
        pairs = [
            {trace.ids[a], trace.ids[b]}
            for a, b in zip(trace.a[recent], trace.b[recent], strict=True)
        ]
        return {event.device}.union(*(pair for pair in pairs if event.device in pair))

    def insert(self, device, file, value, caches, source=None):
        while caches.free(device) < caches.size(file):
            victim = self.victim(device)
            del self.held[device][victim]
            yield Move.drop(device, victim)
        self.held[device][file] = value
        yield Move.copy(device, file, source) if source else Move.keep(device, file)

    def victim(self, device):
        return next(iter(self.held[device]))


class PlainSieve(Plain):
    def __init__(self, *arguments):
        super().__init__(*arguments)
        self.hands = Counter()

    def serve(self, event, caches, _):
        if event.peer:
            self.held[event.peer][event.file] = True
        if event.peer != event.device:
            yield from self.insert(event.device, event.file, False, caches)

    def victim(self, device):
        marks, hand = self.held[device], self.hands[device]
        files = list(marks)
        while marks[files[hand]]:
            marks[files[hand]] = False
            hand = (hand + 1) % len(files)
        self.hands[device] = hand if hand < len(files) - 1 else 0
        return files[hand]


class PlainGdsf(Plain):
    def __init__(self, *arguments):
        super().__init__(*arguments)
        self.inflation = Counter()

    def use(self, device, file, caches):
        uses = self.held[device].pop(file, (0, 0))[1] + 1
        self.held[device][file] = self.inflation[device] + uses * MB / caches.size(file), uses

    def serve(self, event, caches, _):
        for device in {event.peer, event.device} - {None}:
            self.use(device, event.file, caches)
        held = self.held[event.device]
        while sum(map(caches.size, held)) > caches.storage(event.device):
            victim = min(held, key=lambda file: held[file][0])
            self.inflation[event.device] = held.pop(victim)[0]
            if victim != event.file:
                yield Move.drop(event.device, victim)
        if event.file in held and event.peer != event.device:
            yield Move.keep(event.device, event.file)


class PlainQlru(Plain):
    def serve(self, event, caches, number):
        holders = [j for j in self.reach(event, number) if event.file in self.held[j]]
        if len(holders) == 1:
            self.held[holders[0]].move_to_end(event.file)
        if not holders and number * (5**0.5 - 1) / 2 % 1 < self.settings["q"]:
            yield from self.insert(event.device, event.file, None, caches)


class PlainVotes(Plain):
    def __init__(self, *arguments):
        super().__init__(*arguments)
        self.credits = defaultdict(Counter)

    def vote(self, event):
        return 2 ** (event.time / 3600 / self.settings["half_life"])

    def serve(self, event, caches, number):
        reach = self.reach(event, number)
        for device in reach:
            if not any(event.file in caches.files(other) for other in reach - {device}):
                self.credits[device][event.file] += self.vote(event)
        if event.peer != event.device:
            yield from self.take(event.device, event.file, None, 0, caches)

    def on_contact(self, event, caches):
        margin = self.settings["threshold"] * self.vote(event)
        for device, source in (event.device, event.peer), (event.peer, event.device):
            credits, is_taken = self.credits[device], True
            while is_taken:
                offered = sorted(set(caches.files(source)) - set(caches.files(device)))
                best = max(offered, key=credits.__getitem__, default=None)
                is_taken = credits[best] > margin and (
                    yield from self.take(device, best, source, margin, caches)
                )

    def take(self, device, file, source, margin, caches):
        credits = self.credits[device]
        while caches.free(device) < caches.size(file):
            worst = min(caches.files(device), key=credits.__getitem__)
            if credits[worst] + margin >= credits[file]:
                return False
            yield Move.drop(device, worst)
        yield Move.copy(device, file, source) if source else Move.keep(device, file)
        return True


class PlainQcr(Plain):
    def __init__(self, *arguments):
        super().__init__(*arguments)
        self.meetings = Counter()

    def on_request(self, event, caches):
        if event.device is not None:
            self.meetings[event.device, event.file] = len(caches.contacts(event.device))
        return super().on_request(event, caches)

    def serve(self, event, caches, _):
        if event.peer != event.device:
            orders = self.meetings[event.device, event.file] / self.settings["threshold"]
            yield from self.insert(event.device, event.file, orders, caches)
        self.held[event.device].move_to_end(event.file)

    def on_contact(self, event, caches):
        self.meetings.update([key for key in self.meetings if key[0] in (event.device, event.peer)])
        for source, device in (event.device, event.peer), (event.peer, event.device):
            for file in caches.files(source):
                left = self.held[source][file] - 1
                if left >= 0 and file not in self.held[device]:
                    self.held[source][file] = left - left // 2
                    yield from self.insert(device, file, left // 2, caches, source)


TWINS = {Sieve: PlainSieve, Gdsf: PlainGdsf, Qlru: PlainQlru, Votes: PlainVotes, Qcr: PlainQcr}


def apart(workload, seed):
    """The workload from 400 s on, less requests that a device makes while it may be waiting."""
    time = workload.time + np.sort(np.random.default_rng(seed).random(len(workload.time)))
    last, kept = defaultdict(lambda: -np.inf), []
    for r in np.flatnonzero(time >= 400):
        if time[r] > last[workload.device[r], workload.file[r]] + 60:
            last[workload.device[r], workload.file[r]] = time[r]
            kept.append(r)
    columns = {
        "time": time,
        "device": workload.device,
        "file": workload.file,
        "size": workload.size,
    }
    chosen = {name: column[kept] for name, column in columns.items()}
    return replace(workload, deadline=np.full(len(kept), 60.0), **chosen)


@pytest.mark.parametrize("rival", RIVALS)
@pytest.mark.parametrize("seed", range(5))
def test_a_rival_makes_the_moves_of_its_plain_twin_across_periods(rival, seed):
    workload, periods, _ = random_case(seed)
    workload, storage = apart(workload, seed), np.full((2, 6), 60.0 * MB)
    twin = Method.of(TWINS[rival](workload, RIVALS[rival]), "policy", {})
    plain = simulated(workload, periods, drivers_of(twin, storage))
    run = run_of(rival, workload, periods, storage)
    assert run.journal.tolist() == plain.journal.tolist()
    assert {KEEP, DROP} <= set(run.journal["action"])
    assert (COPY in run.journal["action"]) == (rival in (Votes, Qcr))


def test_rivals_run_only_when_asked_for_and_give_up_as_lru_does():
    trace, log = d.synthetic_trace(10, 2), d.synthetic_requests(10, 2, half_life="6h")
    scenario = d.load(trace, requests=log, deadline="1h", file_size="20MB", wait_price=0.1)
    names = ["sieve", "gdsf", "qlru", "votes", "qcr"]
    totals = d.roll(scenario, policies=names).totals
    assert list(totals) == names
    patient = d.roll(scenario, policies=names, wait_price=0).totals
    assert all(totals[name]["mean_wait"] < patient[name]["mean_wait"] / 2 for name in names)
    assert not d.roll(scenario, strategy="popular").totals.keys() & names

"""The rules of live caching, in plain Python: it checks a log of moves, and works out its cost.

Time goes in whole seconds, so every size must take a whole number of them over the link.
"""

from collections import Counter, defaultdict
from dataclasses import dataclass, field
from itertools import takewhile

import numpy as np

from d2dcache.live.engine.state import COPY, DROP, KEEP, PUSH

DAY = 86400


@dataclass
class Waiting:
    device: int
    file: int
    due: float
    lacking: float


@dataclass
class Twin:
    workload: object
    periods: list
    bought: list
    bytes: Counter = field(default_factory=Counter)

    def __post_init__(self):
        self.market, trace = self.periods[0].problem.market, self.workload.trace
        self.contacts = list(zip(trace.a, trace.b, trace.start, trace.end, strict=True))
        self.held, self.sent = defaultdict(set), Counter()
        self.waiting, self.may_keep, self.up = [], set(), []
        self.busy_until, self.turn = {}, 0

    def cost(self, moves):
        """Return the total cost of the moves, which are records in order of time."""
        workload, self.moves = self.workload, list(moves)
        start = int(self.periods[0].window.start)
        asked = list(zip(workload.time, workload.device, workload.file, strict=True))
        for now in range(start, int(self.periods[-1].window.end + self.market.deadline)):
            self.now = now
            self.may_keep, self.may_push = set(), False
            if (self.now - workload.midnight) % DAY == 0:
                self.sent.clear()
            for turn, period in enumerate(self.periods):
                if period.window.start == self.now:
                    self.open(turn, {(i, f) for t, i, f in asked if t < start and turn == 0})
            self.second([(i, f) for t, i, f in asked if t == self.now and i >= 0], start)
        assert not self.moves, f"this move breaks a rule: {self.moves[0]}"
        assert not self.waiting
        problem, users = self.periods[0].problem, self.market.devices
        storage = zip(self.bought, self.periods, strict=True)
        prices = {
            "cellular": self.market.cellular_price,
            "sent": self.market.upload_price,
            "pushed": problem.fill_price,
        }
        traffic = sum(price * self.bytes[name] / 1e9 for name, price in prices.items())
        return traffic + sum(users.payment(size).sum() * period.days for size, period in storage)

    def open(self, turn, asked_earlier):
        self.turn, self.may_keep, self.may_push, self.busy_until = turn, asked_earlier, True, {}
        self.react(copies=False, last_chance=True)
        self.may_push = False
        assert all(self.used(j) <= size for j, size in enumerate(self.bought[turn]))

    def second(self, requests, first):
        self.react()
        for contact in sorted(self.contacts, key=lambda contact: max(contact[2], first)):
            if max(contact[2], first) == self.now <= contact[3]:
                self.up.append(contact)
                self.react()
        self.pass_deadlines()
        for i, f in requests if any(self.now in window(p) for p in self.periods) else []:
            if f not in self.held[i]:
                seconds = self.workload.sizes[f] / (self.market.link_rate or np.inf)
                self.waiting.append(Waiting(i, f, self.now + self.market.deadline, seconds))
                self.react()
                self.pass_deadlines()
        self.react(last_chance=True)
        self.up = [contact for contact in self.up if contact[3] > self.now]
        for request in self.waiting:
            request.lacking -= bool(self.senders(request.device, request.file))

    def pass_deadlines(self):
        while self.waiting and self.waiting[0].due == self.now:
            request = self.waiting.pop(0)
            self.bytes["cellular"] += self.workload.sizes[request.file]
            self.may_keep.add((request.device, request.file))
            self.react()

    def react(self, copies=True, last_chance=False):
        """Serve what can be served, and make the next moves for as long as the rules allow them.

        A drop is always allowed. So that none is made too early, it waits for the move after it.
        """
        self.serve()
        while this_second := list(takewhile(lambda move: move["time"] == self.now, self.moves)):
            gains = [move for move in this_second if move["action"] != DROP]
            may_drop = last_chance and this_second[0]["action"] == DROP
            if not (may_drop or (gains and self.is_allowed(gains[0], copies))):
                return
            self.make(self.moves.pop(0))
            self.serve()

    def serve(self):
        for request in list(self.waiting):
            senders = self.senders(request.device, request.file)
            if senders and request.lacking <= 0:
                self.waiting.remove(request)
                self.send(min(senders, key=lambda j: (self.sent[j], j)), request.file)
                self.may_keep.add((request.device, request.file))

    def is_allowed(self, move, copies):
        j, f, source = move["device"], move["file"], move["source"]
        if move["action"] == COPY:
            return copies and source in self.senders(j, f) and self.had_time(j, source, f)
        return (j, f) in self.may_keep if move["action"] == KEEP else self.may_push

    def make(self, move):
        j, f, source, action = move["device"], move["file"], move["source"], move["action"]
        assert (f in self.held[j]) == (action == DROP)
        self.held[j] ^= {f}
        assert action == DROP or self.used(j) <= self.bought[self.turn][j]
        if action == COPY:
            self.send(source, f)
            self.busy_until[frozenset((j, source))] = self.now
        if action == PUSH:
            self.bytes["pushed"] += self.workload.sizes[f]

    def had_time(self, j, source, f):
        began = next(start for a, b, start, _ in self.up if {a, b} == {j, source})
        free_since = max(began, self.busy_until.get(frozenset((j, source)), began))
        return self.now - free_since >= self.workload.sizes[f] / (self.market.link_rate or np.inf)

    def senders(self, i, f):
        near = [a + b - i for a, b, _, _ in self.up if i in (a, b)]
        within_cap = self.workload.upload_cap - self.workload.sizes[f]
        return [j for j in near if f in self.held[j] and self.sent[j] <= within_cap]

    def send(self, j, f):
        self.sent[j] += self.workload.sizes[f]
        self.bytes["sent"] += self.workload.sizes[f]

    def used(self, j):
        return sum(self.workload.sizes[f] for f in self.held[j])


def window(period):
    return range(int(period.window.start), int(period.window.end))

"""The rules of live caching, in plain Python: it checks a run's journal, and works out its cost.

It goes through the entries in their order, so nothing can be used before it is there, even within
one instant.
"""

from collections import Counter, defaultdict

import numpy as np

from d2dcache.live.core.state import COPY, DELIVER, DROP, KEEP, PUSH, SEND

ROUNDING = 1e-5  # In seconds, or as a share of a file.


class Twin:
    def __init__(self, workload, periods, bought, sends_allowed=True):
        self.workload, self.periods, self.bought = workload, periods, bought
        self.market, self.sizes = periods[0].problem.market, workload.sizes
        self.rate, self.sends_allowed = self.market.link_rate or np.inf, sends_allowed
        trace, start = workload.trace, periods[0].window.start
        self.contacts = list(zip(trace.a, trace.b, trace.start, trace.end, strict=True))
        first = workload.count_before(start)
        rows = list(
            zip(workload.time, workload.device, workload.file, workload.deadline, strict=True)
        )
        self.asked_earlier = {(i, f) for _, i, f, _ in rows[:first]}
        self.open_requests = {
            r: (time, i, f, time + deadline)
            for r, (time, i, f, deadline) in enumerate(rows[first:])
            if i >= 0 and any(p.window.start <= time < p.window.end for p in periods)
        }
        self.held_since = defaultdict(dict)
        self.busy_until, self.sent_on_day = Counter(), Counter()
        self.received = Counter()  # Toward a request, or toward a copy.
        self.delivered = set()
        self.bytes, self.waits = Counter(), []
        self.now, self.last_send = start, None

    def check(self, journal):
        """Return the total cost of a journal that keeps the rules, and the mean wait."""
        steps = {SEND: self.send, DELIVER: self.deliver, DROP: self.drop}
        for entry in journal:
            assert entry["time"] >= self.now
            if entry["time"] > self.now:
                self.leave_instant(entry["time"])
            steps.get(entry["action"], self.gain)(entry)
        assert not self.open_requests

        problem, users = self.periods[0].problem, self.market.devices
        prices = {
            "cellular": self.market.cellular_price,
            "sent": self.market.upload_price,
            "pushed": problem.fill_price,
        }
        traffic = sum(price * self.bytes[name] / 1e9 for name, price in prices.items())
        storage = zip(self.bought, self.periods, strict=True)
        payments = sum(users.payment(size).sum() * period.days for size, period in storage)
        waiting = self.workload.wait_price * sum(self.waits) / 3600
        return traffic + payments + waiting, np.mean(self.waits)

    def leave_instant(self, time):
        """Nobody waits for what they hold or, on a free and instant link, for what is in reach."""
        assert all(self.used(j) <= size for j, size in enumerate(self.storage()))
        is_free = self.rate == self.workload.upload_cap == np.inf and self.sends_allowed
        for asked, i, f, due in self.open_requests.values():
            assert due >= time
            if asked < time:
                assert f not in self.held_since[i]
                holders = [j for j, files in self.held_since.items() if f in files]
                since = max(asked, self.now)
                assert not is_free or not any(self.meet_within(i, j, since, time) for j in holders)
        self.now = time
        self.delivered.clear()

    def send(self, entry):
        j, f, source, since = entry["device"], entry["file"], entry["source"], entry["since"]
        assert self.sends_allowed
        assert self.held_since[source][f] <= since
        assert self.together(j, source, since, self.now)
        assert max(self.busy_until[source], self.busy_until[j]) <= since or self.rate == np.inf
        if self.rate < np.inf:
            assert abs(entry["amount"] / self.rate - (self.now - since)) <= ROUNDING
        self.busy_until[source] = self.busy_until[j] = self.now
        day = source, np.searchsorted(self.workload.midnights, since, side="right")
        self.sent_on_day[day] += entry["amount"]
        assert self.sent_on_day[day] <= self.workload.upload_cap * (1 + 1e-12)
        self.bytes["sent"] += entry["amount"]
        if entry["request"] >= 0:
            assert self.open_requests[entry["request"]][0] <= since
        self.received[entry["request"] if entry["request"] >= 0 else (j, f, source)] += entry[
            "amount"
        ]
        self.last_send = j, f, source, self.now

    def deliver(self, entry):
        j, f, source, r = entry["device"], entry["file"], entry["source"], entry["request"]
        asked, *request, due = self.open_requests.pop(r)
        assert request == [j, f]
        assert asked <= self.now <= due + ROUNDING
        self.waits.append(self.now - asked)
        if source >= 0:
            self.has_just_been_sent(r, entry)
        elif f in self.held_since[j]:
            return
        else:
            self.bytes["cellular"] += self.sizes[f]
        self.delivered.add((j, f))

    def gain(self, entry):
        j, f, action = entry["device"], entry["file"], entry["action"]
        openings = [period.window.start for period in self.periods]
        if action == COPY:
            self.has_just_been_sent((j, f, entry["source"]), entry)
        if action == KEEP and (j, f) not in self.delivered:
            assert self.now == openings[0]
            assert (j, f) in self.asked_earlier
        if action == PUSH:
            assert self.now in openings
            self.bytes["pushed"] += self.sizes[f]
        assert f not in self.held_since[j]
        self.held_since[j][f] = self.now
        assert self.used(j) <= self.storage()[j]

    def drop(self, entry):
        del self.held_since[entry["device"]][entry["file"]]

    def has_just_been_sent(self, transfer, entry):
        assert self.last_send == (entry["device"], entry["file"], entry["source"], self.now)
        assert self.received.pop(transfer) >= self.sizes[entry["file"]] * (1 - ROUNDING)

    def together(self, i, j, start, end):
        return any({a, b} == {i, j} and s <= start and end <= e for a, b, s, e in self.contacts)

    def meet_within(self, i, j, start, end):
        return any({a, b} == {i, j} and s < end and start < e for a, b, s, e in self.contacts)

    def storage(self):
        return self.bought[sum(period.window.start <= self.now for period in self.periods) - 1]

    def used(self, j):
        return sum(self.sizes[f] for f in self.held_since[j])

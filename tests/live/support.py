import numpy as np

import d2dcache as d
from d2dcache.live.policies import POLICIES
from d2dcache.live.world.recording import Recording
from d2dcache.live.world.simulator import Keeps, simulate
from tests.support import MB

HOUR, DAY = 3600, 86400


def simulated(workload, periods, drivers):
    """A run with its whole journal."""
    return simulate(Recording(workload, periods), drivers, Keeps.JOURNAL)


def venue(seed, has_news=True):
    """Three days of a trace and a log. With news, devices join, and files come and change size."""
    rng, devices, count = np.random.default_rng(seed), 9, 700
    start = np.sort(rng.uniform(0, 3 * DAY, count))
    present = np.minimum(4 + start // (12 * HOUR), devices) if has_news else np.full(count, devices)
    a = rng.integers(0, present)
    b = (a + rng.integers(1, present)) % present.astype(int)
    # Newcomers' labels sort among the others'.
    labels = np.array([f"d{4 * k % devices}" for k in range(devices)] + ["outsider"])
    start[0] = 0.0
    trace = d.Trace.from_contacts(labels[a], labels[b], start, start + rng.exponential(900, count))

    time = np.sort(rng.uniform(0, 3 * DAY - HOUR, count))
    file = rng.zipf(1.4, count) % 12
    size = 10 * MB * (1 + file % 3)
    if has_news:
        file += (time // (8 * HOUR)).astype(int)
        size = 10 * MB * (1 + file % 3) * np.where((file % 4 == 0) & (time > 1.4 * DAY), 2, 1)
    else:
        file[:12], size[:12] = np.arange(12), 10 * MB * (1 + np.arange(12) % 3)
    device = labels[rng.integers(0, devices + 1, count)]
    return trace, {"device": device, "file": file, "time": time, "size": size}


def own_wifi(seed):
    """Stays of the venue's devices, in no order. Some overlap, and some precede their joining."""
    rng = np.random.default_rng(seed)
    start = rng.uniform(0, 3 * DAY, 60).round(-2)
    devices = [f"d{k}" for k in rng.integers(0, 10, 60)]
    return {"device": devices, "start": start, "end": start + rng.integers(1, 9, 60) * 1800}


NETWORKS = {
    "wifi": own_wifi(0),
    "wifi_hours": "22:00-06:00",
    "wifi_price": 0.05,
    "busy_hours": "12:00-23:00",
    "off_peak_price": 4,
}


class Curious(d.Policy):
    """It makes every kind of move, by all that it can ask of the caches."""

    def on_period(self, opening, caches):
        favourite = self.favourite = opening.problem.market.catalog.names[0]
        users = opening.problem.market.devices
        for device in caches.devices:
            room = users.room[users.ids.index(device)]
            yield d.Move.buy(device, min(10 * MB * len(caches.devices), room))
            yield from (d.Move.drop(device, file) for file in caches.files(device))
            if caches.size(favourite) <= caches.free(device):
                yield d.Move.push(device, favourite)

    def on_request(self, event, caches):
        if event.device is not None and event.file in caches.waiting(event.device):
            yield d.Move.wake(event.device, event.file, event.time + 61 * len(caches.devices))

    def on_network(self, event, caches):
        if caches.price(event.device) < 10 and caches.size(self.favourite) <= caches.free(
            event.device
        ):
            yield d.Move.prefetch(event.device, self.favourite)

    def on_wake(self, event, caches):
        if not caches.contacts(event.device):
            yield d.Move.fetch(event.device, event.file)

    def on_delivery(self, event, caches):
        if caches.size(event.file) <= caches.free(event.device):
            yield d.Move.keep(event.device, event.file)

    def on_contact(self, event, caches):
        for file in sorted(caches.files(event.peer)):
            if caches.size(file) <= caches.free(event.device) and caches.may_send(event.peer, file):
                yield d.Move.copy(event.device, file, event.peer)


def by_its_features(observation, mask):
    """An agent whose choice turns on every feature."""
    allowed = np.flatnonzero(mask)
    return allowed[int(1000 * observation.sum()) % len(allowed)]


OWN_ROWS = {"Curious": Curious, "by_its_features": d.Agent(by_its_features)}
ROWS = [*POLICIES, "roll", *OWN_ROWS]

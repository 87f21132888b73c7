from collections import defaultdict, deque

from d2dcache import Move, Policy


class Fifo(Policy):
    def __init__(self):
        self.queue = defaultdict(deque)

    def on_request(self, event, caches):
        if event.device is None or event.file not in caches.waiting(event.device):
            return  # The request is an outsider's, or has been served.
        if any(event.file in queue for queue in self.queue.values()):
            yield Move.wake(event.device, event.file, event.time + 600)
        else:
            yield Move.fetch(event.device, event.file)

    def on_wake(self, event, caches):
        yield Move.fetch(event.device, event.file)

    def on_delivery(self, event, caches):
        device, file, size = event.device, event.file, caches.size(event.file)
        if file not in self.queue[device] and size <= caches.storage(device):
            yield from self.make_room(device, size, caches)
            yield Move.keep(device, file)
            self.queue[device].append(file)

    def on_period(self, opening, caches):
        for device in caches.devices:  # Less storage may have been bought than before.
            yield from self.make_room(device, 0, caches)

    def make_room(self, device, size, caches):
        while caches.free(device) < size:
            yield Move.drop(device, self.queue[device].popleft())

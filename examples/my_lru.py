"""LRU as a policy of one's own, and the same with a shorter wait: `roll --also my_lru.py:MyLRU`."""

from d2dcache import Move, Policy


class MyLRU(Policy):
    """With no wait price, it equals the built-in `lru`."""

    def __init__(self):
        self.last_used = {}

    def touch(self, event):
        files = self.last_used.setdefault(event.device, {})
        files.pop(event.file, None)
        files[event.file] = event.time  # The most recent comes last.

    def make_room(self, device, size, caches):
        held = set(caches.files(device))
        for file in [file for file in self.last_used.get(device, ()) if file in held]:
            if caches.free(device) < size:
                yield Move.drop(device, file)

    def on_delivery(self, event, caches):
        size, held = caches.size(event.file), caches.files(event.device)
        if event.file not in held and size <= caches.storage(event.device):
            yield from self.make_room(event.device, size, caches)
            yield Move.keep(event.device, event.file)
        self.touch(event)

    def on_request(self, event, caches):
        if event.peer is not None:  # Its own cache has the file.
            self.touch(event)

    def on_period(self, opening, caches):
        for event in opening.earlier:
            yield from self.on_delivery(event, caches)
        for device in caches.devices:
            yield from self.make_room(device, 0, caches)


class Impatient(MyLRU):
    """It waits five minutes at most."""

    def on_request(self, event, caches):
        super().on_request(event, caches)
        if event.device is not None and event.file in caches.waiting(event.device):
            yield Move.wake(event.device, event.file, event.time + 300)

    def on_wake(self, event, caches):
        yield Move.fetch(event.device, event.file)

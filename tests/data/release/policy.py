"""A user's policy, as written against release f690118. It uses all that the release offered."""

from d2dcache import Move, Policy

FILES_HELD = 3


class Neighbourly(Policy):
    """Starts from the most popular file, keeps downloads, and copies into free storage."""

    def on_period(self, opening, caches):
        market = opening.problem.market
        favourite = market.catalog.names[market.demand.popularity.argmax()]
        for device in caches.devices:
            yield Move.buy(device, FILES_HELD * caches.size(favourite))
            for file in caches.files(device):
                yield Move.drop(device, file)
            yield Move.push(device, favourite)
        for event in opening.earlier[-1:]:
            yield from self.on_delivery(event, caches)

    def on_request(self, event, caches):
        assert event.peer in (None, event.device)

    def on_delivery(self, event, caches):
        held = sorted(caches.files(event.device))
        if event.file in held or caches.size(event.file) > caches.storage(event.device):
            return
        for file in held:
            if caches.free(event.device) < caches.size(event.file):
                yield Move.drop(event.device, file)
        yield Move.keep(event.device, event.file)

    def on_contact(self, event, caches):
        for file in sorted(set(caches.files(event.peer)) - set(caches.files(event.device))):
            if caches.free(event.device) >= caches.size(file) and caches.may_send(event.peer, file):
                yield Move.copy(event.device, file, event.peer)

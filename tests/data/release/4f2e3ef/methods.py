"""A user's methods, as written against release 4f2e3ef. They use all that the release offered."""

import numpy as np

from d2dcache import Agent, Move, Policy

FILES_HELD = 15
PATIENCE = 600


class Courier(Policy):
    """Waits while someone holds the file, and carries copies to those who are waiting."""

    def on_period(self, opening, caches):
        market = opening.problem.market
        favourite = min(market.catalog.names)
        for device in caches.devices:
            yield Move.buy(device, FILES_HELD * caches.size(favourite))
        if opening.earlier:
            yield Move.push(caches.devices[0], favourite)
        for event in opening.earlier:
            yield from self.on_delivery(event, caches)
        yield Move.wake(caches.devices[0], None, (opening.start + opening.end) / 2)

    def on_request(self, event, caches):
        if event.device is None or event.file not in caches.waiting(event.device):
            return
        if any(event.file in caches.files(device) for device in caches.devices):
            yield Move.wake(event.device, event.file, event.time + PATIENCE)
        else:
            yield Move.fetch(event.device, event.file)

    def on_wake(self, event, caches):
        if event.file is None:  # At midday, the first device empties its cache.
            return [Move.drop(event.device, file) for file in sorted(caches.files(event.device))]
        due = caches.waiting(event.device).get(event.file)
        if due is None:
            return None
        if caches.contacts(event.device) and event.time + PATIENCE < due:
            return Move.wake(event.device, event.file, event.time + PATIENCE)
        return Move.fetch(event.device, event.file)

    def on_delivery(self, event, caches):
        if event.file not in caches.files(event.device):
            yield from self.make_room(event.device, event.file, caches)
            yield Move.keep(event.device, event.file)

    def on_contact(self, event, caches):
        awaited = {file for device in caches.devices for file in caches.waiting(device)}
        lacking = set(caches.files(event.peer)) - set(caches.files(event.device))
        for file in sorted(awaited & lacking)[:1]:
            if caches.may_send(event.peer, file):
                yield from self.make_room(event.device, file, caches)
                yield Move.copy(event.device, file, event.peer)

    def make_room(self, device, file, caches):
        assert caches.size(file) <= caches.storage(device)
        for victim in sorted(caches.files(device)):
            if caches.free(device) < caches.size(file):
                yield Move.drop(device, victim)


def counted(trace, window, deadline, transfer_time=0.0, helper=None):
    """Take each pair's contacts that are long enough for a transfer as a Poisson process."""
    usable = window.contains(trace.start) & (trace.end - trace.start >= transfer_time)
    contacts = np.zeros((len(trace.ids), len(trace.ids)))
    np.add.at(contacts, (trace.a[usable], trace.b[usable]), 1)
    contacts += contacts.T
    if helper is not None:
        contacts[np.ix_(helper, helper)] = 0
    seconds = sum(end - start for start, end in window.spans)
    return 1 - np.exp(-contacts * deadline / seconds)


def hoard(observation, mask):
    """Keep every download, copy nothing, and wait only for a file that someone holds."""
    seen = dict(zip(Agent.FEATURES, observation, strict=True))
    if seen["copy"] or (seen["wait"] and seen["file.holders"]):
        return Agent.ACTIONS.index("pass")
    wishes = map(Agent.ACTIONS.index, ["give_up", "take", "replace_least_popular", "pass"])
    return next(action for action in wishes if mask[action])


hoarder = Agent(hoard, name="hoarder")

"""From the rotating ids that devices announce and hear, to contacts between devices.

Two devices are in contact while each hears the other, so one alone cannot invent a contact.
"""

from collections import defaultdict
from sqlite3 import Connection

from d2dcache.live.online.messages import Contact
from d2dcache.pilot.protocol import MAX_NEIGHBOURS
from d2dcache.pilot.state import events

_BEACONS_KEPT = 2  # Neighbours hear of a new one only at their next heartbeat.


class ContactTracker:
    """Records contacts. Each method that takes a time returns the contacts that began or ended."""

    def __init__(self, database: Connection) -> None:
        self._database = database
        self._owners: dict[str, str] = {}
        self._beacons: defaultdict[str, list[str]] = defaultdict(list)
        self._heard: defaultdict[str, set[str]] = defaultdict(set)
        self._rows: defaultdict[str, dict[str, int]] = defaultdict(dict)  # By device and peer.

    @property
    def count(self) -> int:
        """How many pairs are in contact."""
        return sum(map(len, self._rows.values())) // 2

    def beacon_of(self, device: str) -> str:
        """Return the current id of a device that is in some contact."""
        return self._beacons[device][-1]

    def are_in_contact(self, device: str, peer: str) -> bool:
        """Return whether each hears the other."""
        return peer in self._rows[device]

    def announce(self, time: float, device: str, beacon: str) -> list[Contact]:
        """Take note of a device's new id, unless that id is taken."""
        if beacon in self._owners:
            return []
        self._owners[beacon], beacons = device, self._beacons[device]
        beacons.append(beacon)
        if len(beacons) > _BEACONS_KEPT:
            del self._owners[beacons.pop(0)]
        heard = {self._owners[each] for each in self._heard[device] if each in self._owners}
        return self._review(time, device, sorted(heard | self._rows[device].keys()))

    def hear(self, time: float, device: str, beacon: str, is_heard: bool) -> list[Contact]:
        """Take note that a device has begun or ceased to hear an id, which may be nobody's yet."""
        heard = self._heard[device]
        if not is_heard:
            heard.discard(beacon)
        elif len(heard) < MAX_NEIGHBOURS:
            heard.add(beacon)
        return self._review(time, device, [self._owners[beacon]] if beacon in self._owners else [])

    def leave(self, time: float, device: str) -> list[Contact]:
        """Forget all that a device has announced and heard."""
        self._heard[device].clear()
        for beacon in self._beacons.pop(device, []):
            del self._owners[beacon]
        return self._review(time, device, list(self._rows[device]))

    def _review(self, time: float, device: str, peers: list[str]) -> list[Contact]:
        changes = []
        for peer in peers:
            is_up = peer != device and self._hears(device, peer) and self._hears(peer, device)
            if is_up == self.are_in_contact(device, peer):
                continue
            if is_up:
                row = events.begin_contact(self._database, device, peer, time)
                self._rows[device][peer] = self._rows[peer][device] = row
            else:
                del self._rows[peer][device]
                events.end(self._database, "contacts", self._rows[device].pop(peer), time)
            changes.append(Contact(device, peer, is_up))
        return changes

    def _hears(self, device: str, peer: str) -> bool:
        return not self._heard[device].isdisjoint(self._beacons[peer])

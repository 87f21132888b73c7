"""Who can really reach whom in a rehearsal, whatever the controller has heard of it."""

import random
from typing import NamedTuple


class Grant(NamedTuple):
    """A sender's readiness to give a file for one secret."""

    sender: int
    file: int


class Air:
    """Devices have the workload's numbers.

    Args:
        failures: The share of transfers that fail on a contact that works.

    Attributes:
        grants: By secret.
    """

    def __init__(self, seconds_per_byte: float, failures: float, chance: random.Random) -> None:
        self.seconds_per_byte, self._failures, self._chance = seconds_per_byte, failures, chance
        self.grants: dict[str, Grant] = {}
        self._connects: dict[frozenset[int], bool] = {}

    def meet(self, a: int, b: int, connects: bool) -> None:
        """Begin a contact, which may be one that never carries data."""
        self._connects[frozenset((a, b))] = connects

    def part(self, a: int, b: int) -> None:
        """End a contact."""
        del self._connects[frozenset((a, b))]

    def carries(self, a: int, b: int) -> bool:
        """Return whether a transfer that is to end now does so."""
        is_unlucky = bool(self._failures) and self._chance.random() < self._failures
        return self._connects.get(frozenset((a, b)), False) and not is_unlucky

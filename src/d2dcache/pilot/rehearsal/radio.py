"""Who can really reach whom in a rehearsal, whatever the controller has heard of it."""

import random
from collections.abc import Callable


class Air:
    """Devices have the workload's numbers.

    Args:
        failures: The share of transfers that fail on a contact that works.
    """

    def __init__(self, seconds_per_byte: float, failures: float, chance: random.Random) -> None:
        self.seconds_per_byte, self._failures, self._chance = seconds_per_byte, failures, chance
        self._granted: set[str] = set()
        self._early: dict[str, Callable[[], None]] = {}
        self._connects: dict[frozenset[int], bool] = {}

    def meet(self, a: int, b: int, connects: bool) -> None:
        """Begin a contact, which may be one that never carries data."""
        self._connects[frozenset((a, b))] = connects

    def part(self, a: int, b: int) -> None:
        """End a contact."""
        del self._connects[frozenset((a, b))]

    def grant(self, secret: str) -> None:
        """Take note that a sender is ready for a transfer."""
        self._granted.add(secret)
        if secret in self._early:
            self._early.pop(secret)()

    def when_granted(self, secret: str, begin: Callable[[], None]) -> None:
        """Call a function once a sender who is not ready yet becomes so."""
        self._early[secret] = begin

    def withdraw(self, secret: str) -> None:
        """Forget a transfer."""
        self._granted.discard(secret)
        self._early.pop(secret, None)

    def is_granted(self, secret: str) -> bool:
        """Return whether the sender is ready."""
        return secret in self._granted

    def carries(self, a: int, b: int) -> bool:
        """Return whether a transfer that is to end now does so."""
        is_unlucky = bool(self._failures) and self._chance.random() < self._failures
        return self._connects.get(frozenset((a, b)), False) and not is_unlucky

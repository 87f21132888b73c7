"""Telling a repeated report from a late one, in bounded memory."""

_WINDOW = 4096  # Reports further behind their sender's latest are taken for repeats.


class SeenNumbers:
    """Which of one sender's latest numbers have come, as bits counted back from the highest."""

    def __init__(self) -> None:
        self._highest, self._bits = -1, 0

    def __contains__(self, number: int) -> bool:
        behind = self._highest - number
        return behind >= _WINDOW or (behind >= 0 and bool(self._bits >> behind & 1))

    def add(self, number: int) -> None:
        """Take note of a number that has not come before."""
        ahead = max(number - self._highest, 0)
        self._highest += ahead
        moved = self._bits << min(ahead, _WINDOW)
        self._bits = (moved | 1 << (self._highest - number)) & ((1 << _WINDOW) - 1)

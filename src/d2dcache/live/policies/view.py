"""A core's caches as a user's policy sees them: by label, and with nothing that is yet to come."""

from collections.abc import Callable, Iterable

from d2dcache.live.core.caches import held_files
from d2dcache.live.core.lists import Lists
from d2dcache.live.core.networks import price_of
from d2dcache.live.core.transfers import may_send
from d2dcache.live.world.engine import Engine
from d2dcache.support.units import GB


class Appeared:
    """The devices that have joined, and the files that a catalog or a request has named.

    Attributes:
        files: Their numbers, by label.
    """

    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        self._labels: tuple[str, ...] = ()
        self._devices: dict[str, int] = {}
        self.files: dict[str, int] = {}

    def devices(self) -> tuple[str, ...]:
        """Return the devices' labels."""
        known, joined = len(self._labels), self._engine.core.status["devices"][0]
        if joined > known:
            self._labels = tuple(self._engine.devices[:joined])
            self._devices.update(zip(self._labels[known:], range(known, joined), strict=True))
        return self._labels

    def device(self, label: str) -> int:
        """Return a device's number. Raises KeyError."""
        if label not in self._devices:
            self.devices()
        return self._devices[label]

    def add_files(self, numbers: Iterable[int]) -> None:
        """Take note of files that are named."""
        self.files.update((self._engine.files[f], f) for f in numbers)


class CachesView:
    """The `Caches` protocol. A device or file that has not appeared raises KeyError.

    The device None, which asks where the requester has not joined, holds and awaits nothing.

    Args:
        settle: Brings the budget up to date with the storage that is bought.
    """

    def __init__(self, engine: Engine, appeared: Appeared, settle: Callable[[], None]) -> None:
        self._engine, self._appeared, self._settle = engine, appeared, settle
        self._place = appeared.device

    @property
    def devices(self) -> tuple[str, ...]:
        return self._appeared.devices()

    def files(self, device: str | None) -> list[str]:
        if device is None:
            return []
        labels = self._engine.files
        return [labels[f] for f in held_files(self._engine.core, self._place(device))]

    def storage(self, device: str | None) -> float:
        return self._bytes("bought", device)

    def free(self, device: str | None) -> float:
        return self._bytes("bought", device) - self._bytes("used", device)

    def size(self, file: str) -> float:
        return float(self._engine.core.sizes[self._appeared.files[file]])

    def price(self, device: str) -> float:
        core = self._engine.core
        return float(price_of(core, self._place(device)) * core.terms[0].cellular_price * GB)

    def may_send(self, device: str, file: str) -> bool:
        self._settle()
        return may_send(self._engine.core, self._place(device), self.size(file))

    def waiting(self, device: str | None) -> dict[str, float]:
        core, deadlines = self._engine.core, dict[str, float]()
        for r in self._listed(core.waiting, device):
            file = self._engine.files[core.requests["file"][r]]
            due = float(core.requests["due"][r])
            deadlines[file] = min(deadlines.get(file, due), due)
        return deadlines

    def contacts(self, device: str | None) -> list[str]:
        partners = self._listed(self._engine.core.links, device)
        return [self._engine.devices[j] for j in reversed(partners)]

    def _bytes(self, field: str, device: str | None) -> float:
        if device is None:
            return 0.0
        return float(self._engine.core.devices[field][self._place(device)])

    def _listed(self, lists: Lists, device: str | None) -> list[int]:
        if device is None:
            return []
        first, count, _ = lists.spans[self._place(device)].item()
        return list(lists.keys[first : first + count].tolist())

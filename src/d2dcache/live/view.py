"""The caches of a running simulation, as a user's policy sees them: by label."""

from d2dcache.live.engine.radios import may_send
from d2dcache.live.engine.state import WAITING, State
from d2dcache.live.engine.workload import Workload


class CachesView:
    """The `Caches` protocol, on the simulator's state."""

    def __init__(self, state: State, workload: Workload) -> None:
        self._state, self._files = state, workload.files
        self.devices = workload.trace.ids
        self.places = {label: place for place, label in enumerate(self.devices)}
        self.numbers = {name: number for number, name in enumerate(workload.files)}

    def files(self, device: str) -> list[str]:
        record = self._state.devices[self.places[device]]
        held = self._state.files[record["first"] : record["first"] + record["count"]]
        return [self._files[f] for f in held.tolist() if f >= 0]

    def storage(self, device: str) -> float:
        return float(self._state.devices["bought"][self.places[device]])

    def free(self, device: str) -> float:
        return self.storage(device) - float(self._state.devices["used"][self.places[device]])

    def size(self, file: str) -> float:
        return float(self._state.sizes[self.numbers[file]])

    def may_send(self, device: str, file: str) -> bool:
        return may_send(self._state, self.places[device], self.size(file))

    def waiting(self, device: str) -> dict[str, float]:
        requests, made = self._state.requests, self._state.clock["next_request"][0]
        deadlines: dict[str, float] = {}
        r = self._state.devices["oldest"][self.places[device]]
        while r < made:
            if requests["outcome"][r] == WAITING:
                file, due = self._files[requests["file"][r]], float(requests["due"][r])
                deadlines[file] = min(deadlines.get(file, due), due)
            r = requests["next"][r]
        return deadlines

    def contacts(self, device: str) -> list[str]:
        links, partners = self._state.links, []
        link = self._state.devices["link"][self.places[device]]
        while link >= 0:
            partners.append(self.devices[links["partner"][link]])
            link = links["next"][link]
        return partners

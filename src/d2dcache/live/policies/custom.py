"""Running a user's own policy: it is told of events by label, and its moves are checked."""

import copy
import inspect
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from d2dcache.live.engine import moves, transfers
from d2dcache.live.engine.events import next_event
from d2dcache.live.engine.queues import CONTACT, DELIVERY, REQUEST, STOP
from d2dcache.live.engine.simulator import buy, cost_of_storage
from d2dcache.live.engine.state import ACTIONS, KEEP, PUSH, State
from d2dcache.live.engine.workload import Period, Workload
from d2dcache.live.protocol import Event, Move, Opening
from d2dcache.runtime.methods import Method, MethodError
from d2dcache.support.arrays import Floats
from d2dcache.support.units import format_money, format_size

HANDLERS = {REQUEST: "on_request", DELIVERY: "on_delivery", CONTACT: "on_contact"}
_RULES = {
    moves.NO_ROOM: "the storage that is bought is never exceeded, so drop something first",
    moves.NOT_HELD: "only a file that is held can be dropped or sent",
    moves.NOT_IN_CONTACT: "a copy needs the two devices to be in contact",
    moves.MAY_NOT_SEND: "the source's upload cap, or the budget, does not allow it",
}


def is_policy(given: Any) -> bool:
    """Return whether a class or object has any of a policy's methods."""
    return any(hasattr(given, name) for name in ("on_period", *HANDLERS.values()))


class Custom:
    """The driver of a user's policy.

    Args:
        storage: What it has in each period, unless it buys its own.
    """

    def __init__(
        self,
        method: Method,
        workload: Workload,
        periods: Sequence[Period],
        storage: Sequence[Floats],
    ) -> None:
        self._method, self._workload, self._periods, self._storage = (
            method,
            workload,
            periods,
            storage,
        )
        given = method.function
        with method.blamed():
            self._policy = given() if inspect.isclass(given) else given
        self._known = np.zeros(len(workload.files), np.bool_)  # Files that it can have heard of.
        self._free_to_keep: set[tuple[str | None, str | None]] = set()
        self._opening: Period | None = None

    def storage(self, turn: int) -> Floats:
        return self._storage[turn]

    def open(self, state: State, turn: int) -> None:
        workload, period = self._workload, self._periods[turn]
        self._state, self._caches = state, _Caches(state, workload)
        self._known[workload.numbers(period.problem.market.catalog.names)] = True
        self._known[workload.file[: workload.count_before(period.window.start)]] = True
        rows = workload.ours_before(period.window.start).tolist() if turn == 0 else []
        earlier = [
            self._event(workload.time[r], workload.device[r], workload.file[r], -1) for r in rows
        ]
        self._free_to_keep = {(event.device, event.file) for event in earlier}
        problem = copy.deepcopy(period.problem)
        self._opening = period
        self._tell("on_period", Opening(period.window.start, period.window.end, problem, earlier))
        self._opening = None
        self._check_storage(period)

    def run(self, state: State) -> None:
        while True:
            kind, j, f, peer, _ = next_event(state)
            if kind == STOP:
                return
            if kind == REQUEST:
                self._known[f] = True
            if kind in HANDLERS:
                event = self._event(state.clock["now"][0], j, f, peer)
                self._free_to_keep = {(event.device, event.file)} if kind == DELIVERY else set()
                self._tell(HANDLERS[kind], event)

    def _event(self, time: float, j: int, f: int, peer: int) -> Event:
        ids, files = self._workload.trace.ids, self._workload.files
        return Event(
            float(time),
            ids[j] if j >= 0 else None,
            files[f] if f >= 0 else None,
            ids[peer] if peer >= 0 else None,
        )

    def _tell(self, handler: str, news: Event | Opening) -> None:
        if hasattr(self._policy, handler):
            for move in self._answers(handler, news):
                self._make(move)
                self._state.clock["moves"] = 0  # Nobody reads its log.

    def _answers(self, handler: str, news: Event | Opening) -> Iterator[Any]:
        with self._method.blamed():
            answer = getattr(self._policy, handler)(news, self._caches)
            yield from [answer] if isinstance(answer, Move) else answer or ()

    def _make(self, move: Any) -> None:
        if not isinstance(move, Move) or move.action not in (*ACTIONS, "buy"):
            raise self._method.refusal(f"answered {move!r}, which is no Move.")
        j = self._device(move, move.device)
        if move.action == "buy":
            self._buy(move, j)
            return
        f = self._caches.numbers.get(str(move.file), -1)
        if f < 0 or not self._known[f]:
            raise self._broken(move, "no catalog or request has named that file so far")
        outcome = self._apply(move, j, f)
        if outcome != moves.DONE:
            raise self._broken(move, _RULES[outcome])

    def _apply(self, move: Move, j: int, f: int) -> int:
        if move.action == "drop":
            return moves.drop(self._state, j, f)
        if move.action == "copy":
            return moves.copy(self._state, j, f, self._device(move, move.source))
        if move.action == "push" and self._opening is None:
            raise self._broken(move, "a file is pushed only as a period opens")
        if move.action == "keep" and (move.device, move.file) not in self._free_to_keep:
            raise self._broken(move, "a device keeps a file only as its own request is delivered")
        return moves.take(self._state, KEEP if move.action == "keep" else PUSH, j, f)

    def _buy(self, move: Move, j: int) -> None:
        if self._opening is None:
            raise self._broken(move, "storage is bought only as a period opens")
        room = self._opening.problem.market.devices.room[j]
        if not (isinstance(move.storage, int | float | np.number) and 0 <= move.storage <= room):
            raise self._broken(move, f"that user shares from 0 to under {format_size(room + 1)}")
        self._state.devices["bought"][j] = move.storage

    def _check_storage(self, period: Period) -> None:
        devices, budget = self._state.devices, period.problem.budget
        for j in np.flatnonzero(devices["used"] > devices["bought"])[:1]:
            raise self._method.refusal(
                f"left device {self._caches.devices[j]!r} with {format_size(devices['used'][j])} "
                f"as a period opened, but the {format_size(devices['bought'][j])} of storage that "
                "is bought is never exceeded."
            )
        daily = cost_of_storage(period, devices["bought"]) / period.days
        if budget is not None and daily > budget * (1 + 1e-9):
            cause = (
                f"bought storage for {format_money(daily)} a day, over the budget of {budget:g}."
            )
            raise self._method.refusal(cause)
        buy(self._state, period, devices["bought"])

    def _device(self, move: Move, label: str | None) -> int:
        if label not in self._caches.places:
            raise self._broken(move, f"there is no device {label!r}")
        return self._caches.places[str(label)]

    def _broken(self, move: Move, rule: str) -> MethodError:
        given = ", ".join(repr(part) for part in move[1:] if part is not None)
        now = self._state.clock["now"][0]
        return self._method.refusal(f"tried {move.action}({given}) at {now:.15g}, but {rule}.")


class _Caches:
    """The `Caches` of a running simulation."""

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
        return transfers.may_send(self._state, self.places[device], self.numbers[file])

"""Running a user's own policy: it is told of events by label, and its moves are checked."""

import copy
import heapq
import inspect
import itertools
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from d2dcache.live.engine import moves
from d2dcache.live.engine.accounts import cost_of_storage
from d2dcache.live.engine.arrivals import oldest_waiting
from d2dcache.live.engine.events import next_event
from d2dcache.live.engine.notices import CONTACT, DELIVERY, REQUEST, STOP
from d2dcache.live.engine.simulator import Driver, buy
from d2dcache.live.engine.state import ACTIONS, KEEP, PUSH, State
from d2dcache.live.engine.workload import Period, Workload
from d2dcache.live.protocol import Event, Move, Opening
from d2dcache.live.view import CachesView
from d2dcache.runtime.methods import Method, MethodError
from d2dcache.support.arrays import Floats
from d2dcache.support.money import format_money
from d2dcache.support.units import format_size

HANDLERS = {REQUEST: "on_request", DELIVERY: "on_delivery", CONTACT: "on_contact"}
_RULES = {
    moves.NO_ROOM: "the storage that is bought is never exceeded, so drop something first",
    moves.NOT_HELD: "only a file that is held can be dropped or sent",
    moves.NOT_IN_CONTACT: "a copy needs the two devices to be in contact",
    moves.MAY_NOT_SEND: "the source's upload cap, or the budget, does not allow it",
}


def is_policy(given: Any) -> bool:
    """Return whether a class or object has any of a policy's methods."""
    return any(hasattr(given, name) for name in ("on_period", "on_wake", *HANDLERS.values()))


class _InPeriod(NamedTuple):
    """The driver of a user's policy in one period."""

    custom: "Custom"
    period: Period
    storage: Floats

    def open(self, state: State) -> None:
        self.custom.open(state, self.period)

    def run(self, state: State) -> None:
        self.custom.run(state)


class Custom:
    """A user's policy, through all periods."""

    def __init__(self, method: Method, workload: Workload) -> None:
        self._method, self._workload = method, workload
        given = method.function
        with method.blamed():
            self._policy = given() if inspect.isclass(given) else given
        self._known = np.zeros(len(workload.files), np.bool_)  # Files that it can have heard of.
        self._asked: set[tuple[int, int]] = set()
        self._free_to_keep: set[tuple[str | None, str | None]] = set()
        self._opening: Period | None = None
        self._wakes: list[tuple[float, int, Event]] = []  # A heap.
        self._wake_numbers = itertools.count()

    def drivers(self, periods: Sequence[Period], storage: Sequence[Floats]) -> list[Driver]:
        """Return one for each period, with the storage that it has unless it buys its own."""
        return [_InPeriod(self, *each) for each in zip(periods, storage, strict=True)]

    def open(self, state: State, period: Period) -> None:
        workload, is_first = self._workload, state.clock["period"][0] == 0
        self._state, self._caches = state, CachesView(state, workload)
        self._known[workload.numbers(period.problem.market.catalog.names)] = True
        self._known[workload.file[: workload.count_before(period.window.start)]] = True
        rows = workload.ours_before(period.window.start).tolist() if is_first else []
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
        """Answer events until one is STOP, and wake the policy on the way."""
        clock, until = state.clock, state.clock["until"][0]
        while True:
            clock["until"] = min(until, self._wakes[0][0]) if self._wakes else until
            kind, j, f, peer, _ = next_event(state)
            now = clock["now"][0]
            if kind == REQUEST:
                self._known[f] = True
                self._asked.add((j, f))
            if kind in HANDLERS:
                event = self._event(now, j, f, peer)
                self._free_to_keep = {(event.device, event.file)} if kind == DELIVERY else set()
                self._tell(HANDLERS[kind], event)
            elif kind == STOP and self._wakes and self._wakes[0][0] <= now < until:
                self._free_to_keep = set()
                self._tell("on_wake", heapq.heappop(self._wakes)[2])
            elif kind == STOP:
                return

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

    def _answers(self, handler: str, news: Event | Opening) -> Iterator[Any]:
        with self._method.blamed():
            answer = getattr(self._policy, handler)(news, self._caches)
            yield from [answer] if isinstance(answer, Move) else answer or ()

    def _make(self, move: Any) -> None:
        if not isinstance(move, Move) or move.action not in (*ACTIONS, "buy", "fetch", "wake"):
            raise self._method.refusal(f"answered {move!r}, which is no Move.")
        j = self._device(move, move.device)
        if move.action == "buy":
            self._buy(move, j)
            return
        if move.action == "wake":
            self._wake(move)
            return
        f = self._caches.numbers.get(str(move.file), -1)
        if f < 0 or not self._known[f]:
            raise self._broken(move, "no catalog or request has named that file so far")
        outcome = self._apply(move, j, f)
        if outcome != moves.DONE:
            raise self._broken(move, _RULES[outcome])

    def _apply(self, move: Move, j: int, f: int) -> int:
        if move.action == "fetch":
            return self._fetch(move, j, f)
        if move.action == "drop":
            return moves.drop(self._state, j, f)
        if move.action == "copy":
            return moves.copy(self._state, j, f, self._device(move, move.source))
        if move.action == "push" and self._opening is None:
            raise self._broken(move, "a file is pushed only as a period opens")
        if move.action == "keep" and (move.device, move.file) not in self._free_to_keep:
            raise self._broken(move, "a device keeps a file only as its own request is delivered")
        return moves.take(self._state, KEEP if move.action == "keep" else PUSH, j, f)

    def _fetch(self, move: Move, j: int, f: int) -> int:
        if (j, f) not in self._asked:
            raise self._broken(move, "only a file that the device has asked for can be fetched")
        r = oldest_waiting(self._state, j, f)
        if r >= 0:
            moves.give_up(self._state, r)
        return moves.DONE

    def _wake(self, move: Move) -> None:
        now = self._state.clock["now"][0]
        if not (isinstance(move.time, int | float | np.number) and move.time > now):
            raise self._broken(move, "it can be woken only at a later time")
        event = Event(float(move.time), move.device, move.file, None)
        heapq.heappush(self._wakes, (event.time, next(self._wake_numbers), event))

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

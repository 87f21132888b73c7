"""Running a user's own policy: it is told of events by label, and its moves are checked."""

import copy
import heapq
import inspect
import itertools
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from d2dcache.live.core import moves
from d2dcache.live.core.deliveries import oldest_waiting
from d2dcache.live.core.notices import CONTACT, DELIVERY, LOSS, REQUEST, STOP, SWITCH
from d2dcache.live.core.periods import Period, pay_for_storage
from d2dcache.live.core.state import ACTIONS, KEEP, PREFETCH, PUSH, Core
from d2dcache.live.policies.view import Appeared, CachesView
from d2dcache.live.protocol import Event, Move, Opening
from d2dcache.live.world.engine import Driver, Engine, PeriodSetup
from d2dcache.live.world.feed import Feed, next_event
from d2dcache.runtime.methods import Method, MethodError
from d2dcache.support.arrays import Floats
from d2dcache.support.money import format_money
from d2dcache.support.units import format_size

HANDLERS = {
    REQUEST: "on_request",
    DELIVERY: "on_delivery",
    CONTACT: "on_contact",
    SWITCH: "on_network",
}
_RULES = {
    moves.NO_ROOM: "the storage that is bought is never exceeded, so drop something first",
    moves.NOT_HELD: "only a file that is held can be dropped or sent",
    moves.NOT_IN_CONTACT: "a copy needs the two devices to be in contact",
    moves.MAY_NOT_SEND: "the source's upload cap, or the budget, does not allow it",
}


def is_policy(given: Any) -> bool:
    """Return whether a class or object has any of a policy's methods."""
    return any(hasattr(given, name) for name in ("on_period", "on_wake", *HANDLERS.values()))


def drivers_of(method: Method, storage: Sequence[Floats]) -> list[Driver]:
    """Return a driver for each period, with the storage that it has unless it buys its own."""
    return [_InPeriod(method, each) for each in storage]


class _InPeriod(Driver):
    """The driver of a user's policy in one period. It takes the policy over from the last."""

    _custom: "_Custom"
    spares_d2d = False

    def __init__(self, method: Method, storage: Floats) -> None:
        self._method, self.storage = method, storage

    def open(self, engine: Engine, setup: PeriodSetup, previous: Driver | None) -> None:
        if isinstance(previous, _InPeriod) and previous._method.name == self._method.name:
            self._custom = previous._custom
        else:
            self._custom = _Custom(self._method, engine)
        self._custom.open(setup)
        self.next_timer = self._custom.next_wake

    def run(self, core: Core, feed: Feed) -> None:
        while self._custom.next_wake == self.next_timer and self._custom.answer_event():
            pass
        self.next_timer = self._custom.next_wake

    def ring(self, engine: Engine) -> None:
        self._custom.wake()
        self.next_timer = self._custom.next_wake


class _Custom:
    """A user's policy, through all periods."""

    def __init__(self, method: Method, engine: Engine) -> None:
        self._method, self._engine = method, engine
        given = method.function
        with method.blamed():
            self._policy = given() if inspect.isclass(given) else given
        self._appeared = Appeared(engine)
        self._caches = CachesView(engine, self._appeared, self._settle)
        # Each of these has pairs of a device and a file.
        self._asked: set[tuple[int, int]] = set()
        self._free_to_keep: set[tuple[int, int]] = set()
        self._in_force: set[tuple[int, int]] = set()
        self._lost: set[tuple[int, int]] = set()
        self._opening: Period | None = None
        self._is_settled = True
        self._wakes: list[tuple[float, int, Event]] = []  # A heap.
        self._wake_numbers = itertools.count()

    @property
    def next_wake(self) -> float:
        """When the policy has asked to be woken, or inf."""
        return self._wakes[0][0] if self._wakes else np.inf

    def open(self, setup: PeriodSetup) -> None:
        """Tell the policy that a period opens, and check the storage that it leaves."""
        period, past = setup.period, setup.past.events
        self._engine.make_room()
        self._appeared.add_files(past.numbers(period.problem.market.catalog.names).tolist())
        self._appeared.add_files(np.unique(past.file).tolist())
        earlier: list[Event] = []
        self._free_to_keep = set()
        if setup.in_force is not None:
            rows = past.ours_before(period.window.start)
            time, device, file = (
                each[rows].tolist() for each in (past.time, past.device, past.file)
            )
            earlier = list(map(self._event, time, device, file, itertools.repeat(-1)))
            self._in_force = set(zip(*(each.tolist() for each in setup.in_force), strict=True))
            self._free_to_keep = self._in_force.union(zip(device, file, strict=True))
        problem = copy.deepcopy(period.problem)
        self._opening = period
        self._tell("on_period", Opening(period.window.start, period.window.end, problem, earlier))
        self._check_storage(period)
        self._opening, self._in_force = None, set()

    def answer_event(self) -> bool:
        """Tell the policy of the next event, and return whether there was one."""
        kind, j, f, peer, _ = next_event(self._engine.core, self._engine.feed)
        if kind == REQUEST:
            self._appeared.add_files([f])
            self._asked.add((j, f))
        if kind == LOSS:
            self._lost.add((j, f))
        if kind in HANDLERS:
            self._free_to_keep = {(j, f)} if kind == DELIVERY else set()
            self._tell(HANDLERS[kind], self._event(self._engine.now, j, f, peer))
        return kind != STOP

    def wake(self) -> None:
        """Tell the policy that the time of its first wake has come."""
        self._free_to_keep = set()
        self._tell("on_wake", heapq.heappop(self._wakes)[2])

    def _event(self, time: float, j: int, f: int, peer: int) -> Event:
        devices, files = self._engine.devices, self._engine.files
        return Event(
            time,
            devices[j] if j >= 0 else None,
            files[f] if f >= 0 else None,
            devices[peer] if peer >= 0 else None,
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
        if move.device is None and move.action in ("wake", "fetch"):  # It is waiting for nothing.
            return
        j = self._device(move, move.device)
        if move.action == "buy":
            self._buy(move, j)
            return
        if move.action == "wake":
            self._wake(move)
            return
        f = self._appeared.files.get(str(move.file))
        if f is None:
            raise self._broken(move, "no catalog or request has named that file so far")
        self._engine.make_room_for_a_move()
        outcome = self._apply(move, j, f)
        if outcome != moves.DONE:
            raise self._broken(move, _RULES[outcome])

    def _apply(self, move: Move, j: int, f: int) -> int:
        core = self._engine.core
        if move.action == "fetch":
            return self._fetch(move, j, f)
        if move.action == "drop":
            outcome = moves.drop(core, j, f)
            return moves.DONE if (j, f) in self._lost else outcome  # It was not told of that.
        if move.action == "copy":
            return self._copy(j, f, self._device(move, move.source))
        if move.action == "prefetch":
            return moves.take(core, PREFETCH, j, f)
        if move.action == "push" and self._opening is None:
            raise self._broken(move, "a file is pushed only as a period opens")
        if move.action == "keep" and (j, f) not in self._free_to_keep:
            raise self._broken(move, "a device keeps a file only as its own request is delivered")
        is_free = move.action == "keep" or (j, f) in self._in_force
        return moves.take(core, KEEP if is_free else PUSH, j, f)

    def _copy(self, j: int, f: int, source: int) -> int:
        """A contact that does not connect breaks no rule, since nobody can know that before."""
        self._settle()
        outcome = moves.copy(self._engine.core, j, f, source)
        if outcome != moves.NOT_CONNECTED:
            return outcome
        self._lost.add((j, f))
        return moves.DONE

    def _fetch(self, move: Move, j: int, f: int) -> int:
        if (j, f) not in self._asked:
            raise self._broken(move, "only a file that the device has asked for can be fetched")
        r = oldest_waiting(self._engine.core, j, f)
        if r >= 0:
            moves.give_up(self._engine.core, r)
        return moves.DONE

    def _wake(self, move: Move) -> None:
        now = self._engine.now
        if not (isinstance(move.time, int | float | np.number) and move.time > now):
            raise self._broken(move, "it can be woken only at a later time")
        event = Event(float(move.time), move.device, move.file, None)
        heapq.heappush(self._wakes, (event.time, next(self._wake_numbers), event))

    def _buy(self, move: Move, j: int) -> None:
        if self._opening is None:
            raise self._broken(move, "storage is bought only as a period opens")
        device = self._engine.core.devices[j]
        storage = move.storage
        if not (isinstance(storage, int | float | np.number) and 0 <= storage <= device.room):
            most = format_size(device.room + 1)
            raise self._broken(move, f"that user shares from 0 to under {most}")
        device.bought, self._is_settled = storage, False

    def _settle(self) -> None:
        """Pay for the storage that is bought by now, so that no upload spends the same money."""
        if not self._is_settled and self._opening is not None:
            pay_for_storage(self._engine.core, self._opening)
            self._is_settled = True

    def _check_storage(self, period: Period) -> None:
        self._settle()
        core, budget = self._engine.core, period.problem.budget
        devices, terms = core.devices, core.terms[0]
        for j in np.flatnonzero(devices["used"] > devices["bought"])[:1]:
            raise self._method.refusal(
                f"left device {self._caches.devices[j]!r} with {format_size(devices['used'][j])} "
                f"as a period opened, but the {format_size(devices['bought'][j])} of storage that "
                "is bought is never exceeded."
            )
        ledger = core.ledger[core.status[0].period]
        spent = ledger.payments + terms.upload_price * ledger.sent
        if spent > terms.budget * (1 + 1e-9):
            what = "storage and copies" if ledger.sent else "storage"
            daily = format_money(spent / period.days)
            raise self._method.refusal(
                f"bought {what} for {daily} a day, over the budget of {budget:g}."
            )

    def _device(self, move: Move, label: str | None) -> int:
        try:
            return self._appeared.device(label)  # type: ignore[arg-type]
        except (KeyError, TypeError):
            raise self._broken(move, f"there is no device {label!r} so far") from None

    def _broken(self, move: Move, rule: str) -> MethodError:
        given = ", ".join(repr(part) for part in move[1:] if part is not None)
        now = self._engine.now
        return self._method.refusal(f"tried {move.action}({given}) at {now:.15g}, but {rule}.")

"""Pushing a plan as each period opens, and then leaving it alone."""

import numpy as np

from d2dcache.live.engine.events import next_event
from d2dcache.live.engine.moves import drop, take
from d2dcache.live.engine.notices import STOP
from d2dcache.live.engine.state import PUSH, State
from d2dcache.live.engine.workload import Workload
from d2dcache.model.plan import Plan
from d2dcache.runtime.compilation import loop
from d2dcache.runtime.rows import Rows
from d2dcache.support.arrays import Bools, Sparse, from_entries, row_of


class Planned:
    """The driver of one period's plan. Its requests wait to their deadlines.

    Args:
        in_place: Copies that are there already, and need no push.
    """

    def __init__(self, workload: Workload, plan: Plan, in_place: Sparse | None = None) -> None:
        self._workload, self._plan, self._in_place = workload, plan, in_place
        self.storage = plan.shared

    def open(self, state: State) -> None:
        placement, catalog = self._plan.placement, self._plan.market.catalog
        number = self._workload.numbers(catalog.names)
        shape = len(state.devices), len(state.sizes)
        wanted = from_entries(row_of(placement), number[placement.indices], 1.0, shape)
        _change_to(state, Rows.of(wanted), np.zeros(len(state.sizes), np.bool_))
        if self._in_place is not None:
            already = self._in_place.multiply(placement) @ catalog.sizes
            state.ledger["pushed"][state.clock["period"][0]] -= already.sum()

    def run(self, state: State) -> None:
        _let_time_pass(state)


@loop
def _change_to(state: State, wanted: Rows, is_wanted: Bools) -> None:
    for j in range(len(state.devices)):
        files, device = wanted.column[wanted.first[j] : wanted.first[j + 1]], state.devices[j]
        for f in files:
            is_wanted[f] = True
        for slot in range(device.first + device.count - 1, device.first - 1, -1):
            if not is_wanted[state.files[slot]]:
                drop(state, j, state.files[slot])
        for f in files:
            take(state, PUSH, j, f)
            is_wanted[f] = False


@loop
def _let_time_pass(state: State) -> None:
    while next_event(state)[0] != STOP:
        pass

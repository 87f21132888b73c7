"""Pushing a plan as each period opens, and then leaving it alone."""

import numpy as np

from d2dcache.live.core.moves import drop, take
from d2dcache.live.core.periods import Period
from d2dcache.live.core.state import KEEP, PUSH, Core
from d2dcache.live.policies.keeping import let_time_pass
from d2dcache.live.world.engine import Driver, Engine, PeriodSetup
from d2dcache.live.world.feed import Feed
from d2dcache.model.plan import Plan
from d2dcache.runtime.compilation import loop
from d2dcache.runtime.rows import Rows
from d2dcache.support.arrays import Bools, from_entries, with_values


class Planned(Driver):
    """The driver of one period's plan. Its requests wait to their deadlines."""

    def __init__(self, plan: Plan) -> None:
        self._plan, self.storage = plan, plan.shared

    def usual_storage(self, period: Period) -> float:
        """A plan has nothing for a device that it did not know."""
        return 0.0

    def open(self, engine: Engine, setup: PeriodSetup, previous: Driver | None) -> None:
        shape = len(engine.core.devices), len(engine.core.sizes)
        copies = setup.past.events.copies_of(self._plan, self._plan.market)
        wanted = from_entries(*copies, 1.0, shape)
        actions = np.full(wanted.nnz, PUSH)
        if setup.in_force is not None:
            in_force = wanted.multiply(from_entries(*setup.in_force, 1.0, shape))
            actions[(wanted + in_force).data > 1] = KEEP
        engine.make_room(copies=np.diff(wanted.indptr))
        is_wanted = np.zeros(len(engine.core.sizes), np.bool_)
        _change_to(engine.core, Rows.of(with_values(wanted, actions)), is_wanted)

    def run(self, core: Core, feed: Feed) -> None:
        let_time_pass(core, feed)


@loop
def _change_to(core: Core, wanted: Rows, is_wanted: Bools) -> None:
    """The value of each wanted copy is the action by which it comes."""
    for j in range(len(wanted.first) - 1):
        copies, device = range(wanted.first[j], wanted.first[j + 1]), core.devices[j]
        for copy in copies:
            is_wanted[wanted.column[copy]] = True
        for slot in range(device.first + device.count - 1, device.first - 1, -1):
            if not is_wanted[core.files[slot]]:
                drop(core, j, core.files[slot])
        for copy in copies:
            take(core, int(wanted.value[copy]), j, wanted.column[copy])
            is_wanted[wanted.column[copy]] = False

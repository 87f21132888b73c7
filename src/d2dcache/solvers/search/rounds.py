"""Rounds of best responses: each device in turn takes the best cache, given all the others.

That cache is a knapsack over what each file would add. The most requested files, the head, are
tracked densely. Of the rest, the tail, only tastes are tracked; the crowd's small demand for a tail
file is counted as if its holders never overlapped. The head widens whenever a tail file would beat
something that a device holds even on that demand alone.
"""

import numpy as np

from d2dcache.runtime.progress import RunControl
from d2dcache.runtime.rows import Rows
from d2dcache.runtime.threads import in_threads
from d2dcache.solvers.instance import Instance
from d2dcache.solvers.search.packing import Knapsack
from d2dcache.solvers.search.responses import (
    NOISE_OFFSETS,
    Objective,
    RoundInputs,
    TailBuffers,
    respond_in_turn,
)
from d2dcache.solvers.search.unserved import LEAST_MISS, SCALE, Unserved, measure_unserved
from d2dcache.support.arrays import Sparse, ones_at


class Rounds:
    """Holds a placement and improves it, one round at a time.

    Attributes:
        width: The number of files in the head.
        threshold: Per device, the worth per byte that a file must beat to be taken.
    """

    def __init__(self, instance: Instance, placement: Sparse, seed: int, width: int = 0) -> None:
        self._params = instance.params.search
        self._instance, self.placement = instance, placement
        self._random = np.random.default_rng(seed)
        devices, files = instance.shape
        links = Rows.of(instance.served_by)
        self._inputs = RoundInputs(
            audiences=links._replace(value=np.maximum(1 - links.value, LEAST_MISS)),
            requesters=instance.requesters,
            influence=instance.influence,
            supply=instance.supply,
            sizes=instance.sizes,
            per_byte=(1 / instance.sizes).astype(np.float32),
            sizes_differ=not instance.problem.market.catalog.equal_sizes,
            in_place=Rows.of(instance.in_place),
            fill_rate=instance.fill_rate,
            upload_rate=instance.upload_rate,
            filler_density=self._params.filler_density,
            hold_bias=self._params.hold_bias,
        )
        self._knapsack = Knapsack.of(files, self._params)
        self._tail_buffers = TailBuffers(
            np.zeros(files, np.int32), np.zeros(files, np.bool_), np.zeros(files + 1, np.int32)
        )
        self.threshold = np.zeros(devices)
        requesters = len(instance.crowd)
        places = np.minimum(instance.supply.room // instance.sizes.mean(), files).sum()
        cells = max(self._params.cells_per_copy * int(places), self._params.least_cells)
        self._widest = min(max(cells // requesters, self._params.least_width), files)
        # A lesser file may be worth holding just because it is small, so start wide.
        for_fillers = self._params.filler_cells // requesters if self._inputs.sizes_differ else 0
        self._track(max(self._params.first_width, for_fillers, width))

    def restart(self, placement: Sparse) -> None:
        """Go on from another placement."""
        self.placement = placement
        self._track(self.width)

    def _track(self, width: int) -> None:
        instance = self._instance
        self.width = width = min(width, self._widest)
        self._unserved: Unserved | None = None  # Its memory is needed for the new one.
        likes = instance.likes[:, width:]
        tail = Rows.of(likes)._replace(
            column=likes.indices.astype(np.int32) + width, value=SCALE * likes.data
        )
        unserved = Unserved(np.empty((likes.shape[0], width), np.float32), tail)
        requesters, holdings = instance.requesters, Rows.of(self.placement)
        rows = self._params.rows_per_task
        in_threads(
            lambda first: measure_unserved(requesters, holdings, unserved, first, first + rows),
            range(0, likes.shape[0], rows),
        )
        self._unserved = unserved

    def play(self, objective: Objective, control: RunControl) -> bool:
        """Let every device respond once, or as many as `control` allows.

        Returns whether any copy changed, or the head widened.
        """
        changes = self._respond(Objective(*map(float, objective)), control)
        if not objective.noise and self.width < self._widest and self.threshold.all():
            width = self._width_needed(objective)
            if width > self.width:
                self._track(width)
                return True
        return changes > 0

    def _respond(self, objective: Objective, control: RunControl) -> int:
        instance, before = self._instance, Rows.of(self.placement)
        devices, files = instance.shape
        noise = np.zeros(NOISE_OFFSETS + self.width, np.float32)
        if objective.noise:
            noise[:] = objective.noise * self._random.gumbel(size=len(noise))
        first = np.zeros(devices + 1, np.int64)
        held = np.zeros(int(1.05 * len(before.column)) + 2 * files, np.int32)
        step = int(self._params.work_per_step * devices / (instance.reach.nnz * self.width)) + 1
        device, spent, changes = 0, instance.payments(self.placement), 0
        # An empty placement is no plan to stop at.
        while device < devices and not (len(before.column) and control.stopped()):
            if first[device] + files > len(held):
                held = np.append(held, np.zeros(len(held) // 2 + files, np.int32))
            assert self._unserved is not None
            device, spent, changed = respond_in_turn(
                self._inputs,
                self._unserved,
                objective,
                before,
                Rows(first, held, before.value),
                (device, min(device + step, devices)),
                spent,
                noise,
                self._knapsack,
                self._tail_buffers,
                self.threshold,
            )
            changes += changed
        held = np.append(held[: first[device]], before.column[before.first[device] :])
        first[device:] = before.first[device:] - before.first[device] + first[device]
        self.placement = ones_at(first, held, instance.shape)
        return changes

    def _width_needed(self, objective: Objective) -> int:
        """Return a width that covers the files that some device would take as their only holder."""
        instance = self._instance
        to_beat = self.threshold + instance.fill_rate
        appeal = objective.slope * (instance.influence / to_beat[:, None]).max(axis=0)
        wanted = np.flatnonzero(appeal[instance.file_class] * instance.popularity > instance.sizes)
        if len(wanted) and wanted[-1] >= self.width:
            steps = int(wanted[-1]) // self._params.width_step + 1
            return min(steps * self._params.width_step, 2 * self.width)
        could_fill_gaps = self._inputs.sizes_differ and objective.budget == np.inf
        if could_fill_gaps and self._lacks_fillers(objective):
            return 2 * self.width
        return self.width

    def _lacks_fillers(self, objective: Objective) -> bool:
        """Return whether much room is idle that one of the next files would fit and pay for."""
        instance, supply = self._instance, self._instance.supply
        smallest = self.width + np.argmin(instance.sizes[self.width : 2 * self.width])
        size = instance.sizes[smallest]
        influence = instance.influence[:, instance.file_class[smallest]]
        served = influence * instance.popularity[smallest]
        used = self.placement @ instance.sizes
        price = objective.payment_weight * supply.last_price(np.minimum(used + size, supply.room))
        pays = objective.slope * served / size > price + instance.fill_rate
        idle = supply.room - used
        return bool(idle[pays & (idle >= size)].sum() > self._params.idle_room * supply.room.sum())

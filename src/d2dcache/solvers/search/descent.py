"""The default search: sweeps until they settle, sweeps with fading noise, then annealing."""

from dataclasses import dataclass

import numpy as np

from d2dcache.solvers.record import Record
from d2dcache.solvers.search.annealing import anneal
from d2dcache.solvers.search.responses import Terms
from d2dcache.solvers.search.rounds import Sweeper
from d2dcache.support.arrays import Floats, Ints
from d2dcache.support.progress import Watch
from d2dcache.support.threads import in_threads

# Work is counted in steps of roughly a nanosecond, so that results do not depend on the clock.
_SWEEP_WORK = 2e9
_ANNEAL_WORK = 2e9
_CHAINS = 2
_DENSE_CELLS = 2**19
_HEAT = 0.08  # Noise and temperature start at this share of what a marginal copy is worth.


@dataclass(frozen=True)
class Frontier:
    """Where the search ended, as a guide for the bound.

    Attributes:
        files: Those that are held or nearly worth holding, as far as they can be tracked densely.
        bar: Per device, the share of all bytes that a byte of storage must serve.
    """

    files: Ints
    bar: Floats


def search(record: Record, effort: float, seed: int, watch: Watch) -> Frontier:
    """Improve the record's plan."""
    instance = record.instance
    devices, requesters = instance.served_by.shape
    descent = _Descent(record, seed, watch)
    descent.settle(8)
    sweeper = descent.sweeper
    thrift = descent.meet_budget()
    worth = sweeper.bar[record.placement.nonzero()[0]] * instance.sizes[record.placement.indices]
    heat = _HEAT * float(np.median(worth) if len(worth) else 0.01 / devices)

    small = devices * requesters <= _DENSE_CELLS
    per_sweep = (
        instance.reach.nnz * (40 + sweeper.width + 20 * instance.tastes.nnz / requesters) + 1e6
    )
    sweeps = max(min(_SWEEP_WORK / per_sweep, 30 if small else 400), 8) * effort
    descent.shake(int(sweeps), heat, thrift)

    held = np.unique(record.placement.indices)
    near = np.arange(min(int(1.1 * held[held < sweeper.width].max(initial=0)) + 12, sweeper.width))
    files = np.union1d(near, held)
    if requesters * len(files) > 4 * _DENSE_CELLS:
        files = near
    elif small and not watch.stopped():
        moves = min(_ANNEAL_WORK / (120 + requesters), 20_000 * (record.placement.nnz + 1)) * effort
        start = record.placement
        for annealed in in_threads(
            lambda chain: anneal(instance, start, files, heat, int(moves), chain, watch),
            np.random.SeedSequence(seed).spawn(_CHAINS),
        ):
            record.offer(annealed)
        sweeper.restart(record.placement)
        descent.settle(4)
    return Frontier(files, (sweeper.bar + instance.fill_rate) / descent.slope)


class _Descent:
    """Runs sweeps, keeping their linear objective tangent to Q and their payments in budget."""

    def __init__(self, record: Record, seed: int, watch: Watch) -> None:
        self._record, self._watch = record, watch
        self.sweeper = Sweeper(record.instance, record.placement, seed)
        self.slope = max(record.instance.service.slope(self.sweeper.cellular), 1e-9)

    def _sweep(self, thrift: float, capped: bool = True, noise: float = 0.0) -> bool:
        instance = self._record.instance
        budget = instance.budget if capped else np.inf
        changed = self.sweeper.sweep(Terms(self.slope, thrift, budget, noise))
        if not instance.service.linear:
            # Half a step, or the plan would swing between too many copies and too few.
            slope = (self.slope + max(instance.service.slope(self.sweeper.cellular), 1e-9)) / 2
            changed |= abs(slope - self.slope) > 1e-2 * slope
            self.slope = slope
        return changed

    def settle(self, most: int, thrift: float = 1.0, capped: bool = True) -> None:
        """Sweep until nothing changes, or `most` times. Sweeps that widen the head are extra."""
        for _ in self._watch.steps("Searching", most, least=1):
            width, changed = 0, True
            while width < self.sweeper.width and not (width and self._watch.stopped()):
                width, changed = self.sweeper.width, self._sweep(thrift, capped)
            if not changed:
                break
        self._record.offer(self.sweeper.placement)

    def shake(self, sweeps: int, noise: float, thrift: float) -> None:
        """Sweep with noise that fades, and settle again."""
        for step in self._watch.steps("Shaking", sweeps):
            self._sweep(thrift, noise=noise * (1 - step / sweeps))
        if sweeps and not self._watch.stopped():
            if thrift > 1:
                self.settle(2, thrift)
            self.settle(4)

    def meet_budget(self) -> float:
        """Find the weight on payments at which the budget is just spent, and return it.

        Under a bare cap the first devices to move would take all the money.
        """
        record, sweeper = self._record, self.sweeper
        instance = record.instance
        if instance.budget == np.inf:
            return 1.0
        low, high, thrift, within = 1.0, np.inf, 1.0, record.placement
        for _ in self._watch.steps("Meeting the budget", 14):
            self.settle(2, thrift, capped=False)
            if instance.payments(sweeper.placement) > instance.budget:
                low = thrift
            else:
                high, within = thrift, sweeper.placement
            if high == 1:
                break
            thrift = min(8 * low, (low * high) ** 0.5)
        sweeper.restart(within)
        self.settle(3, low)
        self.settle(3)
        return low

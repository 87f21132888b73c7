"""The default search: rounds until they settle, rounds with fading noise, then annealing."""

from dataclasses import dataclass

import numpy as np

from d2dcache.solvers.record import Record
from d2dcache.solvers.search.annealing import anneal
from d2dcache.solvers.search.responses import Terms
from d2dcache.solvers.search.rounds import Rounds
from d2dcache.support.arrays import Floats, Ints, row_of
from d2dcache.support.progress import Watch
from d2dcache.support.threads import in_threads

# Work is counted in steps of roughly a nanosecond, so that results do not depend on the clock.
_SHAKING_WORK = 2e9
_ANNEALING_WORK = 2e9
_CHAINS = 2
_DENSE_CELLS = 2**19
_HEAT = 0.08  # Noise and temperature start at this share of what a marginal copy is worth.
_LEAST_SLOPE = 1e-9


@dataclass(frozen=True)
class Frontier:
    """Where the search ended, as a guide for the bound.

    Attributes:
        files: Those that are held or nearly worth holding, as far as they can be tracked densely.
        threshold: Per device, the share of all bytes that a byte of storage must serve.
    """

    files: Ints
    threshold: Floats


def search(record: Record, effort: float, seed: int, watch: Watch) -> Frontier:
    """Improve the record's plan."""
    instance = record.instance
    devices, requesters = instance.served_by.shape
    is_small = devices * requesters <= _DENSE_CELLS
    descent = _Descent(record, seed, watch)
    descent.settle(8)
    payment_weight = descent.meet_budget()
    heat = _HEAT * descent.marginal_worth()

    per_link = 40 + descent.rounds.width + 20 * instance.tastes.nnz / requesters
    affordable = _SHAKING_WORK / (instance.reach.nnz * per_link + 1e6)
    shakes = np.clip(affordable, 8, 30 if is_small else 400) * effort
    descent.shake(int(shakes), heat, payment_weight)

    held, width = np.unique(record.placement.indices), descent.rounds.width
    last_held = held[held < width].max(initial=0)
    near = np.arange(min(int(1.1 * last_held) + 12, width))
    files = np.union1d(near, held)
    if requesters * len(files) > 4 * _DENSE_CELLS:
        files = near
    elif is_small and not watch.stopped():
        moves = min(_ANNEALING_WORK / (120 + requesters), 20_000 * (record.placement.nnz + 1))
        descent.anneal(files, heat, int(moves * effort), seed)
    return Frontier(files, (descent.rounds.threshold + instance.fill_rate) / descent.slope)


class _Descent:
    """Plays rounds, keeping their linear objective tangent to Q and their payments in budget."""

    def __init__(self, record: Record, seed: int, watch: Watch) -> None:
        self._record, self._instance, self._watch = record, record.instance, watch
        self.rounds = Rounds(record.instance, record.placement, seed)
        self.slope = self._slope_of_service()

    def _slope_of_service(self) -> float:
        instance = self._instance
        share = 1.0 if instance.service.linear else instance.cellular(self.rounds.placement)
        return max(instance.service.slope(share), _LEAST_SLOPE)

    def _play(self, payment_weight: float, capped: bool = True, noise: float = 0.0) -> bool:
        instance, for_storage = self._instance, np.inf
        if capped and instance.budget < np.inf:
            for_storage = instance.budget - instance.uploads(self.rounds.placement)
        changed = self.rounds.play(Terms(self.slope, payment_weight, for_storage, noise))
        # Half a step, or the plan would swing between too many copies and too few.
        slope = (self.slope + self._slope_of_service()) / 2
        changed |= abs(slope - self.slope) > 1e-2 * slope
        self.slope = slope
        return changed

    def settle(self, most: int, payment_weight: float = 1.0, capped: bool = True) -> None:
        """Play until nothing changes, or `most` rounds. Those that widen the head are extra."""
        for _ in self._watch.steps("Searching", most, least=1):
            width = self.rounds.width
            changed = self._play(payment_weight, capped)
            while self.rounds.width > width and not self._watch.stopped():
                width = self.rounds.width
                changed = self._play(payment_weight, capped)
            if not changed:
                break
        placement = self.rounds.placement
        # A round caps payments for storage, and its uploads may then take it over.
        self._record.offer(self._instance.cut_to_budget(placement) if capped else placement)

    def marginal_worth(self) -> float:
        """Return what a copy at its device's threshold is typically worth."""
        placement, instance = self._record.placement, self._instance
        if not placement.nnz:
            return 0.01 / instance.shape[0]
        worth = self.rounds.threshold[row_of(placement)] * instance.sizes[placement.indices]
        return float(np.median(worth))

    def shake(self, rounds: int, noise: float, payment_weight: float) -> None:
        """Play with noise that fades, and settle again."""
        for step in self._watch.steps("Shaking", rounds):
            self._play(payment_weight, noise=noise * (1 - step / rounds))
        if rounds and not self._watch.stopped():
            if payment_weight > 1:
                self.settle(2, payment_weight)
            self.settle(4)

    def anneal(self, files: Ints, heat: float, moves: int, seed: int) -> None:
        """Anneal the best plan among these files, in several chains, and settle again."""
        instance, start, watch = self._instance, self._record.placement, self._watch
        chains = np.random.SeedSequence(seed).spawn(_CHAINS)
        for annealed in in_threads(
            lambda chain: anneal(instance, start, files, heat, moves, chain, watch), chains
        ):
            self._record.offer(annealed)
        self.rounds.restart(self._record.placement)
        self.settle(4)

    def meet_budget(self) -> float:
        """Find the weight on payments at which the budget is just spent, and return it.

        Under a bare cap the first devices to move would take all the money.
        """
        if self._instance.budget == np.inf:
            return 1.0
        too_low, high_enough, weight = 1.0, np.inf, 1.0
        affordable = self._record.placement
        for _ in self._watch.steps("Meeting the budget", 14):
            self.settle(2, weight, capped=False)
            if self._instance.affords(self.rounds.placement):
                high_enough, affordable = weight, self.rounds.placement
            else:
                too_low = weight
            if high_enough == 1:
                break
            weight = min(8 * too_low, (too_low * high_enough) ** 0.5)
        self.rounds.restart(affordable)
        self.settle(3, too_low)
        self.settle(3)
        return too_low

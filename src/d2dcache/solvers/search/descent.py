"""The default search: rounds until they settle, rounds with fading noise, then annealing."""

from dataclasses import dataclass

import numpy as np

from d2dcache.runtime.progress import RunControl
from d2dcache.runtime.threads import in_threads
from d2dcache.solvers.incumbent import Incumbent
from d2dcache.solvers.search.annealing import anneal
from d2dcache.solvers.search.responses import Objective
from d2dcache.solvers.search.rounds import Rounds
from d2dcache.solvers.search.water_filling import water_filling
from d2dcache.support.arrays import Floats, Ints, Sparse, row_of

# Work is counted in steps of roughly a nanosecond, so that results do not depend on the clock.
_SHAKING_WORK = 2e9
_ANNEALING_WORK = 4e9
_MANY_FILES_WORK = 6e9
_NEGLIGIBLE = 0.01  # Among many files, a round that changes no more of the copies is the last.
_ENOUGH_SHAKES = 30
_LEAST_MOVES_PER_COPY, _MOST_MOVES_PER_COPY = 300, 40_000
_CHAIN_HEATS = (1.0, 0.5)  # Some problems need the hotter start, and others the longer cooling.
_DENSE_CELLS = 2**19
_HEAT = 0.08  # Noise starts at this share of what a marginal copy is worth.
_LEAST_SLOPE = 1e-9


@dataclass(frozen=True)
class ActiveSet:
    """Where the search ended, as a guide for the bound.

    Attributes:
        files: Those that are held or nearly worth holding, as far as they can be tracked densely.
        threshold: Per device, the share of all bytes that a byte of storage must serve.
    """

    files: Ints
    threshold: Floats


def search(
    incumbent: Incumbent, effort: float, seed: int, control: RunControl, quick: bool = False
) -> ActiveSet:
    """Improve the incumbent's plan. A `quick` one, of many files on each device, is not annealed."""
    instance = incumbent.instance
    descent = _Descent(incumbent, seed, control)
    settling, noisy = _schedule(descent, effort)
    descent.settle(settling)
    payment_weight = descent.meet_budget()
    temperature = _HEAT * descent.marginal_worth()
    descent.perturb(noisy, temperature, payment_weight)
    if not (quick and instance.has_many_places):
        descent.anneal(temperature, effort, seed)
    threshold = (descent.rounds.threshold + instance.fill_rate) / descent.slope
    # A fractional plan spreads over more files than a whole one, and the bound must follow it.
    return ActiveSet(descent.files_in_play(1.25 if descent.is_small else 1.1), threshold)


def _schedule(descent: "_Descent", effort: float) -> tuple[int, int]:
    """Return the rounds to settle and to perturb for."""
    if not descent.instance.has_many_places:
        # Where a device holds a few files, each choice matters, and local optima are deep.
        most = _ENOUGH_SHAKES if descent.is_small else 400
        noisy = np.clip(_SHAKING_WORK / descent.work_per_round, 16, most)
        return 8 if descent.is_small else 4, int(effort * noisy)
    # Where it holds hundreds, single choices average out. A good start and a few rounds come near the best.
    affordable = effort * _MANY_FILES_WORK / descent.work_per_round
    settling = int(np.clip(affordable / 3, 3, 6))
    noisy = int(min(affordable / 2, _ENOUGH_SHAKES * effort))
    return settling, noisy if noisy >= 3 else 0


def _annealing_moves(copies: int, requesters: int, effort: float) -> int:
    """Return each chain's moves. A plan of few copies stops short of what usual effort allows."""
    allowed = min(_ANNEALING_WORK / (120 + requesters), _MOST_MOVES_PER_COPY * (copies + 1))
    enough = max(130 * copies, _MOST_MOVES_PER_COPY / 2) * (copies + 1)
    return int(min(effort * allowed, max(effort, 1.0) * enough))


class _Descent:
    """Plays rounds, keeping their linear objective tangent to Q and their payments in budget."""

    def __init__(self, incumbent: Incumbent, seed: int, control: RunControl) -> None:
        self._incumbent, self.instance, self._control = incumbent, incumbent.instance, control
        start, width, self._negligible = incumbent.placement, 0, 0.0
        if self.instance.has_many_places:
            drawn = water_filling(self.instance, seed)
            if not start.nnz or self.instance.cost(drawn) < incumbent.cost:
                start = drawn
            width, self._negligible = int(1.1 * drawn.indices.max(initial=0)), _NEGLIGIBLE
        self.rounds = Rounds(self.instance, start, seed, width)
        self.slope = self._slope_of_service()

    @property
    def work_per_round(self) -> float:
        """The steps that a round takes."""
        instance = self.instance
        per_link = 40 + self.rounds.width + 20 * instance.tastes.nnz / len(instance.crowd)
        return instance.reach.nnz * per_link + 1e6

    @property
    def is_small(self) -> bool:
        """Whether all links fit in a dense table."""
        devices, requesters = self.instance.served_by.shape
        return bool(devices * requesters <= _DENSE_CELLS)

    def files_in_play(self, leeway: float = 1.1) -> Ints:
        """Return those that are held or nearly so, as far as they can be tracked densely."""
        held, width = (
            np.flatnonzero(np.bincount(self._incumbent.placement.indices)),
            self.rounds.width,
        )
        last_held = held[held < width].max(initial=0)
        most = self.instance.shape[1] if self.is_small else width
        near = np.arange(min(int(leeway * last_held) + 12, most))
        files = np.union1d(near, held)
        return files if len(self.instance.crowd) * len(files) <= 4 * _DENSE_CELLS else near

    def _slope_of_service(self) -> float:
        instance = self.instance
        share = 1.0 if instance.service.linear else instance.cellular(self.rounds.placement)
        return max(instance.service.slope(share), _LEAST_SLOPE)

    def _play(self, payment_weight: float, capped: bool = True, noise: float = 0.0) -> bool:
        instance, for_storage = self.instance, np.inf
        if capped and instance.budget < np.inf:
            for_storage = instance.budget - instance.uploads(self.rounds.placement)
        objective = Objective(self.slope, payment_weight, for_storage, noise)
        changed = self.rounds.play(objective, self._control) > self._negligible
        # Half a step, or the plan would swing between too many copies and too few.
        slope = (self.slope + self._slope_of_service()) / 2
        changed |= abs(slope - self.slope) > 1e-2 * slope
        self.slope = slope
        return changed

    def settle(self, most: int, payment_weight: float = 1.0, capped: bool = True) -> None:
        """Play until nothing changes, or `most` rounds. Those that widen the head are extra."""
        for _ in self._control.steps("Searching", most, least=1):
            width = self.rounds.width
            changed = self._play(payment_weight, capped)
            while self.rounds.width > width and not self._control.stopped():
                width = self.rounds.width
                changed = self._play(payment_weight, capped)
            if not changed:
                break
        placement = self.rounds.placement
        # A round caps payments for storage, and its uploads may then take it over.
        self._incumbent.offer(self.instance.cut_to_budget(placement) if capped else placement)

    def marginal_worth(self) -> float:
        """Return what a copy at its device's threshold is typically worth."""
        placement, instance = self._incumbent.placement, self.instance
        if not placement.nnz:
            return 0.01 / instance.shape[0]
        worth = self.rounds.threshold[row_of(placement)] * instance.sizes[placement.indices]
        return float(np.median(worth))

    def perturb(self, rounds: int, noise: float, payment_weight: float) -> None:
        """Play with noise that fades, and settle again."""
        for step in self._control.steps("Perturbing", rounds):
            self._play(payment_weight, noise=noise * (1 - step / rounds))
        if rounds and not self._control.stopped():
            if payment_weight > 1:
                self.settle(2, payment_weight)
            self.settle(4)

    def anneal(self, temperature: float, effort: float, seed: int) -> None:
        """If it is small enough, anneal the best plan in several chains, and settle again."""
        instance, start, control = self.instance, self._incumbent.placement, self._control
        files, requesters = self.files_in_play(), len(instance.crowd)
        if not self.is_small or requesters * len(files) > 4 * _DENSE_CELLS or control.stopped():
            return
        moves = _annealing_moves(start.nnz, requesters, effort)
        if instance.has_many_places and moves < _LEAST_MOVES_PER_COPY * start.nnz:
            return
        seeds = np.random.SeedSequence(seed).spawn(len(_CHAIN_HEATS))

        def chain(k: int) -> Sparse:
            return anneal(
                instance, start, files, _CHAIN_HEATS[k] * temperature, moves, seeds[k], control
            )

        for annealed in in_threads(chain, range(len(seeds))):
            self._incumbent.offer(annealed)
        self.rounds.restart(self._incumbent.placement)
        self.settle(4)

    def meet_budget(self) -> float:
        """Find the weight on payments at which the budget is just spent, and return it.

        Under a bare cap the first devices to move would take all the money.
        """
        if self.instance.budget == np.inf:
            return 1.0
        too_low, high_enough, weight = 1.0, np.inf, 1.0
        affordable = self._incumbent.placement
        for _ in self._control.steps("Meeting the budget", 14):
            self.settle(2, weight, capped=False)
            if self.instance.affords(self.rounds.placement):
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

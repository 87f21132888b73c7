"""The default search: rounds until they settle, rounds with fading noise, then annealing."""

from dataclasses import dataclass

import numpy as np

from d2dcache.runtime.progress import RunControl
from d2dcache.runtime.threads import in_threads
from d2dcache.solvers.curves import LEAST_SLOPE
from d2dcache.solvers.incumbent import Incumbent
from d2dcache.solvers.search.annealing import anneal
from d2dcache.solvers.search.params import SearchParams
from d2dcache.solvers.search.responses import Objective
from d2dcache.solvers.search.rounds import Rounds
from d2dcache.solvers.search.water_filling import water_filling
from d2dcache.support.arrays import Floats, Ints, Sparse, row_of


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
    """Improve the incumbent's plan. A `quick` one, of many files per device, is not annealed."""
    instance = incumbent.instance
    params = instance.params.search
    descent = _Descent(incumbent, seed, control)
    noisy_rounds = _noisy_rounds(descent, effort)  # Before settling widens the head.
    descent.settle(_settling_rounds(descent, effort))
    payment_weight = descent.meet_budget()
    temperature = params.noise * descent.marginal_worth()
    descent.perturb(noisy_rounds, temperature, payment_weight)
    if not (quick and instance.has_many_places):
        descent.anneal(temperature, effort, seed)
    threshold = (descent.rounds.threshold + instance.fill_rate) / descent.slope
    # A fractional plan spreads over more files than a whole one, and the bound must follow it.
    leeway = params.small_bound_leeway if descent.is_small else params.leeway
    return ActiveSet(descent.files_in_play(leeway), threshold)


def _settling_rounds(descent: "_Descent", effort: float) -> int:
    """Return the most rounds to play before any noise."""
    params = descent.instance.params.search
    if descent.instance.has_many_places:
        affordable = effort * params.many_places_work / descent.work_per_round
        rounds = affordable / params.settling_divisor
        return int(np.clip(rounds, *params.many_places_settling_rounds))
    return params.settling_rounds


def _noisy_rounds(descent: "_Descent", effort: float) -> int:
    """Return the rounds to play with noise."""
    params = descent.instance.params.search
    if descent.instance.has_many_places:
        # Single choices average out, so a good start and a few rounds come near the best.
        affordable = effort * params.many_places_work / descent.work_per_round
        rounds = int(min(affordable / params.noisy_divisor, params.enough_noisy_rounds * effort))
        return rounds if rounds >= params.many_places_least_noisy_rounds else 0
    # Where a device holds a few files, each choice matters, and local optima are deep.
    most = params.enough_noisy_rounds if descent.is_small else params.most_noisy_rounds
    affordable = params.noisy_work / descent.work_per_round
    return int(effort * np.clip(affordable, params.least_noisy_rounds, most))


def _annealing_moves(copies: int, requesters: int, effort: float, params: SearchParams) -> int:
    """Return each chain's moves. A plan of few copies stops short of what usual effort allows."""
    affordable = params.annealing_work / (params.move_work + requesters)
    allowed = min(affordable, params.most_moves_per_copy * (copies + 1))
    enough_per_copy = max(params.moves_per_pair * copies, params.most_moves_per_copy / 2)
    enough = enough_per_copy * (copies + 1)
    return int(min(effort * allowed, max(effort, 1.0) * enough))


class _Descent:
    """Plays rounds, keeping their linear objective tangent to Q and their payments in budget."""

    def __init__(self, incumbent: Incumbent, seed: int, control: RunControl) -> None:
        self._params = incumbent.instance.params.search
        self._incumbent, self.instance, self._control = incumbent, incumbent.instance, control
        start, width = incumbent.placement, 0
        if self.instance.has_many_places:
            drawn = water_filling(self.instance, seed)
            if not start.nnz or self.instance.cost(drawn) < incumbent.cost:
                start = drawn
            width = int(self._params.drawn_leeway * drawn.indices.max(initial=0))
        self.rounds = Rounds(self.instance, start, seed, width)
        self.slope = self._slope_of_service()

    @property
    def work_per_round(self) -> float:
        """The steps that a round takes."""
        params = self._params
        instance = self.instance
        for_tastes = params.taste_work * instance.tastes.nnz / len(instance.crowd)
        per_link = params.link_work + self.rounds.width + for_tastes
        return instance.reach.nnz * per_link + params.round_work

    @property
    def is_small(self) -> bool:
        """Whether all links fit in a dense table."""
        devices, requesters = self.instance.served_by.shape
        return bool(devices * requesters <= self._params.dense_links)

    def files_in_play(self, leeway: float) -> Ints:
        """Return those that are held or nearly so, as far as they can be tracked densely."""
        held = np.flatnonzero(np.bincount(self._incumbent.placement.indices))
        width = self.rounds.width
        last_held = held[held < width].max(initial=0)
        most = self.instance.shape[1] if self.is_small else width
        near = np.arange(min(int(leeway * last_held) + self._params.spare_files, most))
        files = np.union1d(near, held)
        return files if len(self.instance.crowd) * len(files) <= self._params.dense_demand else near

    def _slope_of_service(self) -> float:
        instance = self.instance
        share = 1.0 if instance.service.linear else instance.cellular(self.rounds.placement)
        return max(instance.service.slope(share), LEAST_SLOPE)

    def _play(self, payment_weight: float, capped: bool = True, noise: float = 0.0) -> bool:
        instance, for_storage = self.instance, np.inf
        if capped and instance.budget < np.inf:
            for_storage = instance.budget - instance.uploads(self.rounds.placement)
        objective = Objective(self.slope, payment_weight, for_storage, noise)
        changed = self.rounds.play(objective, self._control)
        # Half a step, or the plan would swing between too many copies and too few.
        slope = (self.slope + self._slope_of_service()) / 2
        changed |= abs(slope - self.slope) > self._params.negligible_slope * slope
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
            return self._params.empty_plan_worth / instance.shape[0]
        worth = self.rounds.threshold[row_of(placement)] * instance.sizes[placement.indices]
        return float(np.median(worth))

    def perturb(self, rounds: int, noise: float, payment_weight: float) -> None:
        """Play with noise that fades, and settle again."""
        for step in self._control.steps("Perturbing", rounds):
            self._play(payment_weight, noise=noise * (1 - step / rounds))
        if rounds and not self._control.stopped():
            self.settle(self._params.settling_rounds)

    def anneal(self, temperature: float, effort: float, seed: int) -> None:
        """If it is small enough, anneal the best plan in several chains, and settle again."""
        params = self._params
        instance, start, control = self.instance, self._incumbent.placement, self._control
        if not self.is_small or control.stopped():
            return
        files, requesters = self.files_in_play(params.leeway), len(instance.crowd)
        if requesters * len(files) > params.dense_demand:
            return
        moves = _annealing_moves(start.nnz, requesters, effort, params)
        if instance.has_many_places and moves < params.least_moves_per_copy * start.nnz:
            return
        seeds = np.random.SeedSequence(seed).spawn(len(params.chain_temperatures))

        def chain(k: int) -> Sparse:
            first_temperature = params.chain_temperatures[k] * temperature
            return anneal(instance, start, files, first_temperature, moves, seeds[k], control)

        for annealed in in_threads(chain, range(len(seeds))):
            self._incumbent.offer(annealed)
        self.rounds.restart(self._incumbent.placement)
        self.settle(params.settling_rounds)

    def meet_budget(self) -> float:
        """Find the weight on payments at which the budget is just spent, and return it.

        Under a bare cap the first devices to move would take all the money.
        """
        params = self._params
        if self.instance.budget == np.inf:
            return 1.0
        too_low, high_enough, weight = 1.0, np.inf, 1.0
        affordable = self._incumbent.placement
        for _ in self._control.steps("Meeting the budget", params.budget_steps):
            self.settle(params.rounds_per_weight, weight, capped=False)
            if self.instance.affords(self.rounds.placement):
                high_enough, affordable = weight, self.rounds.placement
            else:
                too_low = weight
            if high_enough == 1:
                break
            weight = min(params.budget_growth * too_low, (too_low * high_enough) ** 0.5)
        self.rounds.restart(affordable)
        self.settle(params.rounds_within_budget, too_low)
        self.settle(params.rounds_within_budget)
        return too_low

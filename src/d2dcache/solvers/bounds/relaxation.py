"""A lower bound at any size, from linear functions that lie above each file's service.

Any choice of those functions, and any average of them, is valid. A fractional plan, moved by mirror
ascent, only serves to choose them well, so the bound holds wherever the work is stopped.
"""

import numpy as np

from d2dcache.runtime.progress import RunControl
from d2dcache.solvers.bounds.fractional import Damping, Fractional, shift
from d2dcache.solvers.bounds.head import Head
from d2dcache.solvers.bounds.overlap import Overlap
from d2dcache.solvers.bounds.params import BoundParams
from d2dcache.solvers.bounds.prover import Prover, Relaxation, net_worth
from d2dcache.solvers.bounds.tangents import Tangents
from d2dcache.solvers.incumbent import Incumbent
from d2dcache.solvers.instance import Instance
from d2dcache.solvers.search.descent import ActiveSet
from d2dcache.support.arrays import Floats, Ints


def relax(
    incumbent: Incumbent, active: ActiveSet, effort: float, control: RunControl
) -> Relaxation:
    """Raise the incumbent's bound."""
    instance = incumbent.instance
    params = instance.params.bounds
    level_ratio = _level_ratio(instance, active)
    head = Head.of(instance, active.files, incumbent.placement, level_ratio)
    prover = Prover(incumbent, head, active.threshold)
    ascent = _Ascent(incumbent, head, prover)
    devices, links = instance.shape[0], instance.reach.nnz
    per_column = links + params.requester_work * len(instance.crowd)
    per_step = per_column * len(head.sizes) + params.step_work

    crowded = _most_held(head, params)
    sharper_steps = 0
    if len(crowded) and devices >= params.overlap_devices and level_ratio is None:
        per_file = params.overlap_pair_work * devices**2 + params.overlap_link_work * links
        affordable = params.overlap_work / (per_step + len(crowded) * per_file)
        sharper_steps = int(min(affordable, params.most_overlap_steps) * effort)
    is_sharpened = sharper_steps >= params.least_overlap_steps

    most_steps = params.most_steps_before_overlap if is_sharpened else params.most_steps
    steps = np.clip(params.work / per_step, params.least_steps, most_steps)
    ascent.run(max(int(steps * effort), 1), control)
    if is_sharpened:
        ascent.sharpen(sharper_steps, Overlap(instance, crowded, head.demand), control)
    return prover.best


def _level_ratio(instance: Instance, active: ActiveSet) -> float | None:
    """Return the ratio between levels of demand, or None to bound files one by one."""
    params = instance.params.bounds
    if instance.shape[0] > params.small_network:
        return params.coarse_levels
    return params.fine_levels if len(active.files) > params.few_files else None


def _most_held(head: Head, params: BoundParams) -> Ints:
    """Return the columns with enough holders for their overlap to be worth bounding."""
    holders = head.held[:, : len(head.singles)].sum(axis=0)
    columns = np.argsort(-holders, kind="stable")[: params.overlap_files]
    return np.asarray(columns[holders[columns] >= params.overlap_holders])


class _Ascent:
    """The fractional plan, whose tangents go to the prover."""

    def __init__(self, incumbent: Incumbent, head: Head, prover: Prover) -> None:
        self._params = incumbent.instance.params.bounds
        self._incumbent, self._instance, self._head = incumbent, incumbent.instance, head
        self._prover = prover
        self._tangents = Tangents(incumbent.instance.sources, head.demand, self._params)
        even = head.held.mean(axis=0) + self._params.first_share / len(head.held) ** 0.5
        self._plan = Fractional.at(even.clip(max=1) * head.fits)
        self._target = self._plan.share @ head.sizes
        self._steps_taken = 0

    def run(self, steps: int, control: RunControl) -> None:
        """Average the linear functions met along so many steps, and prove what they give."""
        params = self._params
        base, gain = np.zeros(len(self._head.sizes)), np.zeros(self._plan.share.shape)
        follows_closely = self._prover.has_shortlists or len(gain) <= params.small_network
        momentum = params.momentum if steps < params.steps_without_momentum else 0.0
        for step in control.steps("Bounding", steps, least=1):
            new_base, new_gain = self._tangents.at(self._plan.share)
            weight = params.averaging / (step + params.averaging)
            base += weight * (new_base - base)
            gain += weight * (new_gain - gain)
            if follows_closely or not step or (steps - step) % params.proof_every == 1:
                self._prove(base.copy(), gain, weight / 2)
            if self._incumbent.optimal:
                return
            self._move(new_gain, momentum)

    def sharpen(self, steps: int, overlap: Overlap, control: RunControl) -> None:
        """Do the same, with the term for holders who meet each other."""
        params = self._params
        base, gain = np.zeros(len(self._head.sizes)), np.zeros(self._plan.share.shape)
        opening = self._prover.bound
        for step in control.steps("Bounding", steps):
            new_base, new_gain = self._tangents.at(self._plan.share)
            weight = params.averaging / (step + params.averaging)
            steering = overlap.update(self._plan.share, new_base, new_gain, weight)
            base += weight * (new_base - base)
            gain += weight * (new_gain - gain)
            is_due = (steps - step) % params.overlap_proof_every == 1
            if is_due and step >= params.overlap_proof_every:
                sharp_base, sharp_gain = base.copy(), gain.copy()
                more_base, more_gain = overlap.correction()
                sharp_base[overlap.columns] += more_base
                sharp_gain[:, overlap.columns] += more_gain
                self._prove(sharp_base, sharp_gain, params.overlap_rate)
                is_stalled = 1 - self._prover.bound > params.overlap_stalled * (1 - opening)
                if (is_stalled and step >= params.overlap_patience) or self._incumbent.optimal:
                    return
            self._move(steering, 0.0)

    def _prove(self, base: Floats, gain: Floats, rate: float) -> None:
        """Prove these functions' bound, and move the storage this far toward what it buys."""
        bought = self._prover.prove(base, gain, self._plan.share, rate)
        self._target += rate * (bought - self._target)

    def _move(self, gain: Floats, momentum: float) -> None:
        """Shift each device's storage toward the files that are worth more than they cost."""
        params = self._params
        self._steps_taken += 1
        prices = self._prover.prices
        shift(
            self._plan,
            net_worth(self._instance, gain, self._head.own, prices.slope),
            self._head.sizes,
            self._head.in_place,
            self._instance.fill_rate,
            prices.storage,
            self._target,
            params.first_step / self._steps_taken**params.step_decay,
            momentum,
            Damping(params.oscillation, params.shrink, params.recovery, params.least_step_scale),
        )

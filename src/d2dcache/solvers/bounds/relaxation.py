"""A lower bound at any size, from linear functions that lie above each file's service.

Any choice of those functions, and any average of them, is valid. A fractional plan, moved by mirror
ascent, only serves to choose them well, so the bound holds wherever the work is stopped.
"""

import numpy as np

from d2dcache.runtime.progress import RunControl
from d2dcache.solvers.bounds.fractional import Fractional, shift
from d2dcache.solvers.bounds.head import COARSE_LEVELS, FINE_LEVELS, Head
from d2dcache.solvers.bounds.overlap import Overlap
from d2dcache.solvers.bounds.prover import Prover, Relaxation, net_worth
from d2dcache.solvers.bounds.tangents import Tangents
from d2dcache.solvers.incumbent import Incumbent
from d2dcache.solvers.search.descent import ActiveSet
from d2dcache.support.arrays import Floats

# Up to so many devices and files in play, files are worth bounding one by one.
SMALL_NETWORK, FEW_FILES = 128, 2000
_WORK = 1e9
_OVERLAP_WORK = 3e9
_LEAST_STEPS = 30
_CROWDED = 8  # Holders from which their overlap is worth bounding.
_CROWDED_FILES = 10
_MOMENTUM = 0.8
_UNHURRIED_STEPS = 100  # Given so many, the ascent ends higher without momentum.
_PROOF_EVERY = 3  # Steps, on a large network.
_FIRST_STEP = 0.6  # From 1 on, the ascent swings and the bound suffers.


def relax(
    incumbent: Incumbent, active: ActiveSet, effort: float, control: RunControl
) -> Relaxation:
    """Raise the incumbent's bound."""
    instance = incumbent.instance
    devices, links = instance.shape[0], instance.reach.nnz
    by_levels = devices > SMALL_NETWORK or len(active.files) > FEW_FILES
    level_ratio = COARSE_LEVELS if devices > SMALL_NETWORK else FINE_LEVELS
    head = Head.of(instance, active.files, incumbent.placement, level_ratio if by_levels else None)
    prover = Prover(incumbent, head, active.threshold)
    ascent = _Ascent(incumbent, head, prover)
    per_step = (links + 40 * len(instance.crowd)) * len(head.sizes) + 1e5

    holders = head.held[:, : len(head.singles)].sum(axis=0)
    crowded = np.argsort(-holders, kind="stable")[:_CROWDED_FILES]
    crowded = crowded[holders[crowded] >= _CROWDED]
    sharper_steps = 0
    if len(crowded) and devices >= 32 and not by_levels:
        per_sharper_step = per_step + len(crowded) * (15 * devices**2 + 5 * links)
        sharper_steps = int(min(_OVERLAP_WORK / per_sharper_step, 1500) * effort)
    is_sharpened = sharper_steps >= 100

    steps = np.clip(_WORK / per_step, _LEAST_STEPS, 100 if is_sharpened else 300)
    ascent.run(max(int(steps * effort), 1), control)
    if is_sharpened:
        ascent.sharpen(sharper_steps, Overlap(instance, crowded, head.demand), control)
    return prover.best


class _Ascent:
    """The fractional plan, whose tangents go to the prover."""

    def __init__(self, incumbent: Incumbent, head: Head, prover: Prover) -> None:
        self._incumbent, self._instance, self._head = incumbent, incumbent.instance, head
        self._prover = prover
        self._tangents = Tangents(incumbent.instance.sources, head.demand)
        even = head.held.mean(axis=0) + 1e-3 / len(head.held) ** 0.5
        self._plan = Fractional.at(even.clip(max=1) * head.fits)
        self._share = self._plan.share
        self._target = self._share @ head.sizes
        self._steps_taken = 0

    def run(self, steps: int, control: RunControl) -> None:
        """Average the linear functions met along so many steps, and prove what they give."""
        base, gain = np.zeros(len(self._head.sizes)), np.zeros(self._share.shape)
        follows_closely = self._prover.has_shortlists or len(gain) <= SMALL_NETWORK
        momentum = _MOMENTUM if steps < _UNHURRIED_STEPS else 0.0
        for step in control.steps("Bounding", steps, least=1):
            new_base, new_gain = self._tangents.at(self._share)
            weight = 4 / (step + 4)
            base += weight * (new_base - base)
            gain += weight * (new_gain - gain)
            if follows_closely or not step or (steps - step) % _PROOF_EVERY == 1:
                self._prove(base.copy(), gain, weight / 2)
            if self._incumbent.optimal:
                return
            self._move(new_gain, momentum)

    def sharpen(self, steps: int, overlap: Overlap, control: RunControl) -> None:
        """Do the same, with the term for holders who meet each other."""
        base, gain = np.zeros(len(self._head.sizes)), np.zeros(self._share.shape)
        opening = self._prover.bound
        for step in control.steps("Bounding", steps):
            new_base, new_gain = self._tangents.at(self._share)
            weight = 4 / (step + 4)
            steering = overlap.update(self._share, new_base, new_gain, weight)
            base += weight * (new_base - base)
            gain += weight * (new_gain - gain)
            if (steps - step) % 50 == 1 and step >= 50:
                sharp_base, sharp_gain = base.copy(), gain.copy()
                more_base, more_gain = overlap.correction()
                sharp_base[overlap.columns] += more_base
                sharp_gain[:, overlap.columns] += more_gain
                self._prove(sharp_base, sharp_gain, 0.3)
                has_other_causes = step >= 250 and 1 - self._prover.bound > 0.995 * (1 - opening)
                if has_other_causes or self._incumbent.optimal:
                    return
            self._move(steering, 0.0)

    def _prove(self, base: Floats, gain: Floats, rate: float) -> None:
        """Prove these functions' bound, and move the storage this far toward what it buys."""
        bought = self._prover.prove(base, gain, self._share, rate)
        self._target += rate * (bought - self._target)

    def _move(self, gain: Floats, momentum: float) -> None:
        """Shift each device's storage toward the files that are worth more than they cost."""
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
            _FIRST_STEP / self._steps_taken**0.3,
            momentum,
        )

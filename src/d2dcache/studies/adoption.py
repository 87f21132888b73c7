"""Saving against adoption, and the adoption below which D2D adds nothing."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from d2dcache.model.adoption import draw_participants
from d2dcache.model.devices import changed
from d2dcache.planning.planner import Planner
from d2dcache.runtime.progress import RunControl
from d2dcache.scenario.history import History
from d2dcache.scenario.loading import load
from d2dcache.scenario.scenario import Scenario
from d2dcache.solvers.protocol import Work
from d2dcache.studies.roll import roll

# Finer shares place the threshold better, and each takes a plan or a roll for every draw.
_SHARES = (0.05, 0.1, 0.2, 0.35, 0.5, 0.75, 1.0)
NOTHING = 0.002  # Of the cost without caching: a saving that is too small to count.
# From a share and a seed to the relative savings with D2D and without.
_Savings = Callable[[float, int], tuple[float, float]]


@dataclass(frozen=True)
class AdoptionPoint:
    """The savings at one adoption for each draw, as shares of the cost without caching."""

    adoption: float
    savings: tuple[float, ...]
    rival_savings: tuple[float, ...]

    @property
    def added(self) -> float:
        """What D2D adds to the rival, on average."""
        return float(np.mean(self.savings) - np.mean(self.rival_savings))


@dataclass(frozen=True)
class AdoptionCurve:
    """Our plan against "popular" or, on a timed log, the policy "live" against "solo".

    There the rival's saving is that of "live" less D2D's gain, as `roll` states it.

    Attributes:
        threshold: The adoption below which D2D adds under 0.2% of the cost without caching, by
            linear interpolation. It is None if D2D adds that little even when all take part.
    """

    strategy: str
    rival: str
    points: tuple[AdoptionPoint, ...]
    threshold: float | None


def of_plans(
    scenario: Scenario, planner: Planner, work: Work, draws: int, control: RunControl
) -> AdoptionCurve:
    """Return the curve under the contact model."""
    everyone = History.of(_changed(scenario, 1.0, planner.seed)).training

    def savings(share: float, seed: int) -> tuple[float, float]:
        takes_part = draw_participants(scenario.helper, share, seed)
        training = everyone.with_devices(changed(everyone.market.devices, takes_part=takes_part))
        ours = replace(planner, seed=seed)
        costs = [each(training, work).cost.relative for each in (ours, ours.using("popular"))]
        return 1 - costs[0], 1 - costs[1]

    return _curve(planner.strategy.name, "popular", savings, planner.seed, draws, control)


def of_policies(scenario: Scenario, draws: int, control: RunControl) -> AdoptionCurve:
    """Return the curve on a timed log's own requests. Raises InputError if `roll` cannot run."""

    def savings(share: float, seed: int) -> tuple[float, float]:
        done = roll(_changed(scenario, share, seed), policies="live,solo")
        saving, gain = 1 - done.totals["live"]["relative"], done.d2d_gain
        assert gain is not None
        return saving, saving - gain.relative

    with warnings.catch_warnings(action="ignore"):  # They were given when the inputs were read.
        return _curve("live", "solo", savings, scenario.settings.seed, draws, control)


def _changed(scenario: Scenario, adoption: float, seed: int) -> Scenario:
    with warnings.catch_warnings(action="ignore"):
        return load(scenario, adoption=adoption, seed=seed)


def _curve(
    strategy: str, rival: str, savings: _Savings, seed: int, draws: int, control: RunControl
) -> AdoptionCurve:
    points = []
    for turn in control.steps("Varying adoption", len(_SHARES)):
        share = _SHARES[turn]
        seeds = range(seed, seed + (draws if share < 1 else 1))
        ours, theirs = zip(*(savings(share, each) for each in seeds), strict=True)
        points.append(AdoptionPoint(share, ours, theirs))
    return AdoptionCurve(strategy, rival, tuple(points), threshold(points))


def threshold(points: list[AdoptionPoint]) -> float | None:
    """Return the adoption above which D2D always adds something, or None if there is none."""
    shares = [0.0, *(point.adoption for point in points)]
    added = [0.0, *(point.added for point in points)]
    last = max(k for k, saving in enumerate(added) if saving < NOTHING)
    if last == len(points):
        return None
    return float(np.interp(NOTHING, added[last : last + 2], shares[last : last + 2]))

"""The solvers' tuned constants, as one argument.

`Work` carries them to a strategy, and the strategy's `Instance` to each of its stages.
"""

from dataclasses import dataclass, field

from d2dcache.solvers.bounds.params import BoundParams
from d2dcache.solvers.coded.params import CodedParams
from d2dcache.solvers.exact.params import ExactParams
from d2dcache.solvers.search.params import SearchParams


@dataclass(frozen=True)
class BaselineParams:
    """The strategies `popular` and `random`. Each comment says what its values trade."""

    # Cache sizes tried in each pass of the line search: more miss fewer dips, in more time.
    sizes_per_pass: int = 32

    # Draws for `random`: more take memory, and leave fewer devices to the slow way of drawing.
    draws_per_place: int = 2
    spare_draws: int = 16


@dataclass(frozen=True)
class TariffParams:
    """How prices are tried.

    Attributes:
        step: The factor between trials until cost rises on both sides. A larger one gets there
            sooner, and leaves a wider range to narrow down.
        most_steps: Limits that walk where cost keeps falling by ever less.
        trials, trial_devices: Trials number `trial_devices` over the devices, kept within `trials`.
            A few users make cost jagged, so that more trials pay. Many make it smooth and slow.
        trial_effort: Of each, as a share of the final plan's. More ranks close prices better.
        trial_time: The share of any time limit that is not left for the final plan.
        enumerated, enumerated_exactly: The most thresholds × devices at which every threshold is
            solved in full, usually and for `exact`. That gives the tightest bound, but is slow.
    """

    step: float = 1.5
    most_steps: int = 12
    trials: tuple[int, int] = (6, 14)
    trial_devices: int = 5000
    trial_effort: float = 0.02
    trial_time: float = 0.6
    enumerated: int = 150
    enumerated_exactly: int = 5000


@dataclass(frozen=True)
class SolverParams:
    """A group for each part of the solvers.

    To change a value, name its group: `SolverParams(search=SearchParams(first_width=2))`.
    """

    search: SearchParams = field(default_factory=SearchParams)
    bounds: BoundParams = field(default_factory=BoundParams)
    exact: ExactParams = field(default_factory=ExactParams)
    coded: CodedParams = field(default_factory=CodedParams)
    baselines: BaselineParams = field(default_factory=BaselineParams)
    tariff: TariffParams = field(default_factory=TariffParams)

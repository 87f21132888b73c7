"""The tuned constants of the baselines."""

from dataclasses import dataclass


@dataclass(frozen=True)
class _BaselineParams:
    """Each comment says what its values trade."""

    # Cache sizes tried in each pass of the line search: more miss fewer dips, in more time.
    sizes_per_pass: int = 32

    # Draws for `random`: more take memory, and leave fewer devices to the slow way of drawing.
    draws_per_place: int = 2
    spare_draws: int = 16


BASELINES = _BaselineParams()

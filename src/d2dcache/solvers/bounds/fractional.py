"""A fractional plan, and one step of its mirror ascent."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from d2dcache.runtime.compilation import kernel
from d2dcache.support.arrays import Floats

_LEAST_SHARE = 1e-7


class Damping(NamedTuple):
    """How `step_scale` adapts, as in `params`."""

    oscillation: float
    shrink: float
    recovery: float
    least_step_scale: float


class Fractional(NamedTuple):
    """Devices × columns.

    Attributes:
        share: The part that is held.
        last_step: The logarithm of its last change.
        step_scale: A factor on its steps. A share that oscillates takes smaller ones, as do
            those of neighbours who would all serve the same taste.
    """

    share: Floats
    last_step: NDArray[np.float32]
    step_scale: NDArray[np.float32]

    @classmethod
    def at(cls, share: Floats) -> "Fractional":
        """Return one that is at rest."""
        return cls(share, np.zeros(share.shape, np.float32), np.ones(share.shape, np.float32))


@kernel
def shift(
    plan: Fractional,
    worth: Floats,
    sizes: Floats,
    in_place: Floats,
    fill_rate: float,
    price: Floats,
    target: Floats,
    step: float,
    momentum: float,
    damping: Damping,
) -> None:
    """Multiply each share by a power of its worth over its cost, and keep to the `target` bytes.

    Args:
        momentum: The part of each share's last step that carries on.
    """
    before = np.empty(len(sizes))
    for j in range(len(target)):
        share, last_step, step_scale = plan.share[j], plan.last_step[j], plan.step_scale[j]
        for f in range(len(sizes)):
            cost = (price[j] + fill_rate * (1 - in_place[j, f])) * sizes[f] + 1e-300
            pull = np.log(min(max(worth[j, f] / cost, 1e-3), 1e3))
            carried = momentum * np.sqrt(step_scale[f]) * last_step[f]
            before[f] = max(share[f], _LEAST_SHARE)
            share[f] = before[f] * np.exp(step_scale[f] * step * pull + carried)
        _rescale(share, sizes, target[j])
        for f in range(len(sizes)):
            change = np.log(share[f] / before[f])
            if change * last_step[f] < -damping.oscillation:
                step_scale[f] = max(damping.shrink * step_scale[f], damping.least_step_scale)
            else:
                step_scale[f] = min(damping.recovery * step_scale[f], 1.0)
            last_step[f] = change


@kernel
def _rescale(share: Floats, sizes: Floats, target: float) -> None:
    """Scale a device's shares, none above 1, until they take up about `target` bytes."""
    for attempt in range(4):
        whole = partial = 0.0
        for f in range(len(sizes)):
            if attempt > 0 and share[f] >= 1:
                whole += sizes[f]
            else:
                partial += share[f] * sizes[f]
        scale = min(max(target - whole, 0.0) / max(partial, 1e-30), 1e6)
        for f in range(len(sizes)):
            if attempt == 0 or share[f] < 1:
                share[f] = min(max(share[f] * scale, _LEAST_SHARE), 1.0)

"""Settings that are known only within a range, and draws of them."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from d2dcache.scenario.settings import Settings
from d2dcache.support.arrays import Floats
from d2dcache.support.errors import InputError, nearest

_DIGITS = 4  # Of a drawn value. More would only make tables harder to read.


class UncertainSetting(NamedTuple):
    """It is uniform between its ends, or uniform in its logarithm if it `is_logarithmic`."""

    name: str
    low: float
    high: float

    @classmethod
    def parse(cls, name: str, ends: str | Sequence[Any]) -> "UncertainSetting":
        """Return it from "A..B" or a pair, each as the setting takes it. Raises InputError."""
        name = name.strip().replace("-", "_")
        if name in ("population", "yearly_cost"):
            raise InputError(f"{name} takes one value, by its own flag, and no range.")
        if name not in Settings.model_fields:
            raise InputError(f"Unknown setting {name!r}.{nearest(name, Settings.model_fields)}")
        if name == "seed":
            raise InputError("The seed is drawn anyway. Leave it out of --uncertain.")
        pair = ends.split("..") if isinstance(ends, str) else ends
        if (
            not isinstance(pair, Sequence)
            or len(pair) != 2
            or not all(str(end).strip() for end in pair)
        ):
            raise InputError(f"{name} needs a range with two ends, such as {name}=0.3..3.")
        low, high = (getattr(Settings.parse({name: str(end).strip()}), name) for end in pair)
        if type(low) not in (int, float):
            raise InputError(f"{name} is no number, so it has no range. Vary it with `sweep`.")
        if low == high:
            raise InputError(f"The range of {name} is empty. Give it as a plain setting.")
        if low > high:
            raise InputError(f"The range of {name} is reversed. Write {name}={pair[1]}..{pair[0]}.")
        return cls(name, low, high)

    @property
    def ends(self) -> tuple[float, float]:
        """The lower and the higher."""
        return self.low, self.high

    @property
    def is_logarithmic(self) -> bool:
        """Whether it is above 0, and spans more than a factor of ten."""
        return self.low > 0 and self.high > 10 * self.low * (1 + 1e-12)

    def at(self, quantile: float) -> float:
        """Return the value below which this share of the range lies. A count stays whole."""
        if self.is_logarithmic:
            value = math.exp((1 - quantile) * math.log(self.low) + quantile * math.log(self.high))
        else:
            value = (1 - quantile) * self.low + quantile * self.high
        if isinstance(self.low, int):
            return round(value)
        # A narrow range needs more digits.
        digits = _DIGITS + max(math.floor(math.log10(abs(self.high) / (self.high - self.low))), 0)
        return min(max(float(f"{value:.{digits}g}"), self.low), self.high)


def quantiles(draws: int, settings: int, seed: int) -> Floats:
    """Return draws × settings, as a Latin hypercube with a point mid-way in each stratum."""
    parts = np.tile(np.arange(draws), (settings, 1))
    shuffled = np.random.default_rng(seed).permuted(parts, axis=1)
    return np.asarray((shuffled.T + 0.5) / draws)

"""Lagrangian prices, under which the problem falls apart into one small problem per file.

For any slope σ ≥ 0, thrift m ≥ 1 and storage prices π ≥ 0, every plan within the budget B costs

    at least  b(σ) + σ − Σ_f profit_f − Σ_j max_v (π_j v − m · payment_j(v)) − (m − 1) B,

where b(σ) + σP lies below Q(P), and profit_f is the most that any set of holders makes of
σ · (the share that they serve) − (their fill) − Σ π_j · (the file's size).
"""

from typing import NamedTuple

import numpy as np

from d2dcache.solvers.instance import Instance
from d2dcache.support.arrays import Floats

_ROUNDING = 1e-12


class Prices(NamedTuple):
    """σ, m and π, the last per device and byte."""

    slope: float
    thrift: float
    storage: Floats

    def bound(self, instance: Instance, profit: float) -> float:
        """Return the lower bound, given an upper bound on the sum of all files' profits."""
        surplus = self.thrift * instance.supply.surplus(self.storage / self.thrift).sum()
        allowance = (self.thrift - 1) * instance.budget if self.thrift > 1 else 0.0
        taken = profit + surplus + allowance
        line = instance.service.intercept(self.slope) + self.slope
        return float(line - taken - _ROUNDING * (self.slope + taken))

    def toward(self, other: "Prices", share: float) -> "Prices":
        """Return the prices this share of the way to others."""
        return Prices(
            self.slope + share * (other.slope - self.slope),
            self.thrift + share * (other.thrift - self.thrift),
            self.storage + share * (other.storage - self.storage),
        )


def clear_market(
    instance: Instance, slope: float, worth: Floats, sizes: Floats, floor: Floats
) -> tuple[Prices, Floats]:
    """Return the best prices, and the bytes then bought, if files can be held in part.

    Args:
        worth, sizes: Devices × candidates: each one's value per byte, and its size.
        floor: Per device, the value per byte of an unlimited supply of further files.
    """
    supply = instance.supply
    order = np.argsort(-worth, axis=1)
    sizes = np.take_along_axis(sizes, order, axis=1)
    reached = np.cumsum(sizes, axis=1)
    depth = int((reached <= supply.room[:, None]).sum(axis=1).max()) + 1
    ranked = np.take_along_axis(worth, order[:, :depth], axis=1)
    ranked = np.vstack([np.maximum(ranked.T, floor), floor])
    ends = np.vstack([reached[:, :depth].T, np.full(len(floor), np.inf)])

    def buy(thrift: float) -> Floats:
        return np.asarray(np.minimum(supply.worth_buying(ranked / thrift), ends).max(axis=0))

    thrift = 1.0
    if supply.payment(used := buy(thrift)).sum() > instance.budget:
        low, thrift = 1.0, 1e12
        for _ in range(24):
            middle = (low * thrift) ** 0.5
            over = supply.payment(buy(middle)).sum() > instance.budget
            low, thrift = (middle, thrift) if over else (low, middle)
        used = buy(thrift)
    unmet = np.take_along_axis(ranked, (ends <= used).sum(axis=0)[None], axis=0)[0]
    return Prices(slope, thrift, np.maximum(unmet, thrift * supply.last_price(used))), used

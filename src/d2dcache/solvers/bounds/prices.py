"""Lagrangian prices, under which the problem falls apart into one small problem per file.

For any slope σ ≥ 0, weight m ≥ 1 on what users are paid, and storage prices π ≥ 0, every plan
within the budget B costs

    at least  b(σ) + σ − Σ_f profit_f − Σ_j max_v (π_j v − m · payment_j(v)) − (m − 1) B,

where b(σ) + σP lies below Q(P), and profit_f is the most that any set of holders makes of

    (σ − e) · (all that they serve) + e · (what they serve to themselves)
    − (their fill) − Σ π_j · (the file's size).

Here e = min(m·u, σ) for the upload rate u. Capping it only undercharges uploads, and keeps the
profit submodular.
"""

from typing import NamedTuple

import numpy as np

from d2dcache.solvers.instance import Instance
from d2dcache.support.arrays import Floats

_ROUNDING = 1e-12


class Prices(NamedTuple):
    """σ, m and π, the last per device and byte."""

    slope: float
    payment_weight: float
    storage: Floats

    def upload_charge(self, instance: Instance) -> float:
        """Return e."""
        return min(self.payment_weight * instance.upload_rate, self.slope)

    def bound(self, instance: Instance, profit: float) -> float:
        """Return the lower bound, given an upper bound on the sum of all files' profits."""
        weight = self.payment_weight
        surplus = weight * instance.supply.surplus(self.storage / weight).sum()
        allowance = (weight - 1) * instance.budget if weight > 1 else 0.0
        taken = profit + surplus + allowance
        line = instance.service.intercept(self.slope) + self.slope
        return float(line - taken - _ROUNDING * (self.slope + taken))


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

    def buy(payment_weight: float) -> Floats:
        wanted = supply.worth_buying(ranked / payment_weight)
        return np.asarray(np.minimum(wanted, ends).max(axis=0))

    payment_weight = 1.0
    used = buy(payment_weight)
    if supply.payment(used).sum() > instance.budget:
        low, payment_weight = 1.0, 1e12
        for _ in range(instance.params.bounds.budget_bisections):
            middle = (low * payment_weight) ** 0.5
            over = supply.payment(buy(middle)).sum() > instance.budget
            low, payment_weight = (middle, payment_weight) if over else (low, middle)
        used = buy(payment_weight)
    unmet = np.take_along_axis(ranked, (ends <= used).sum(axis=0)[None], axis=0)[0]
    storage = np.maximum(unmet, payment_weight * supply.last_price(used))
    return Prices(slope, payment_weight, storage), used

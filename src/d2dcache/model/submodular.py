"""The paper's reformulation: a non-negative submodular function over a partition matroid.

A set Y of copies is written as a placement, and Y_i is its part on device i. For files of equal
size s, with the equation numbers of Wang, Zhang and Letaief, arXiv 1705.03429:

    matroid     |Y_i| ≤ n_i = max(0, ⌈c_i / s⌉ − 1)           (8), Lemma 1
    objective   g(Y) = θ − Q(P(Y)) − Σ_i C_i(|Y_i|)           (9), with P from (10)
    constant    θ = Q(1) + Σ_i C_i(all files)

C_i(k) is the payment for k files. Past n_i it continues along its last slope, as in (11), so that
g is defined on every set. Lemma 2 states that g is non-negative and submodular.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from d2dcache.model.problem import Problem
from d2dcache.support.arrays import Floats, as_sparse
from d2dcache.support.errors import InputError


@dataclass(frozen=True)
class SetFunction:
    """The paper's g and its matroid, for a problem. Call it on a devices × files placement.

    Raises:
        InputError: The files differ in size.
    """

    problem: Problem

    def __post_init__(self) -> None:
        if not self.problem.market.catalog.equal_sizes:
            raise InputError("The paper's set function needs files of equal size.")

    @property
    def capacity(self) -> Floats:
        """The most files that each device can hold."""
        market = self.problem.market
        return np.asarray(market.devices.room // market.catalog.sizes[0])

    @property
    def theta(self) -> float:
        """The constant that keeps g non-negative."""
        market = self.problem.market
        return market.baseline + self._payments(np.full(market.shape[0], float(market.shape[1])))

    def independent(self, placement: Any) -> bool:
        """Return whether the placement is in the matroid: no device is over its capacity."""
        return bool((as_sparse(placement, "placement").sum(axis=1) <= self.capacity).all())

    def __call__(self, placement: Any) -> float:
        """Return g, in money per day, for any placement, independent or not."""
        copies = as_sparse(placement, "placement")
        service = self.problem.market.service(1 - self.problem.offloaded(copies))
        return self.theta - service - self._payments(np.asarray(copies.sum(axis=1), np.float64))

    def _payments(self, held: Floats) -> float:
        market, capacity = self.problem.market, self.capacity

        def pay(files: Floats) -> Floats:
            return market.devices.payment(files * market.catalog.sizes[0])

        slope = pay(capacity) - pay(np.maximum(capacity - 1, 0))
        return float(
            (pay(np.minimum(held, capacity)) + slope * np.maximum(held - capacity, 0)).sum()
        )

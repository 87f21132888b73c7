"""From linear functions that lie above the head's service, to prices and a lower bound."""

from dataclasses import dataclass

import numpy as np

from d2dcache.solvers.bounds.head import Head
from d2dcache.solvers.bounds.prices import Prices, clear_market
from d2dcache.solvers.bounds.tail import Tail
from d2dcache.solvers.incumbent import Incumbent
from d2dcache.solvers.instance import Instance
from d2dcache.support.arrays import Floats, Ints


@dataclass(frozen=True)
class Relaxation:
    """Holders x of files[k] serve at most base[k] + Σ_j gain[j, k] · x_j of all bytes.

    Attributes:
        prices: Those that gave the best bound.
    """

    files: Ints
    base: Floats
    gain: Floats
    prices: Prices


class Prover:
    """It raises an incumbent's bound, and between proofs adapts the slope of Q and the tail.

    Attributes:
        prices: Those of the last proof.
        bound, best: The highest so far, and what gave it.
    """

    prices: Prices
    best: Relaxation

    def __init__(self, incumbent: Incumbent, head: Head, threshold: Floats) -> None:
        self._incumbent, self._instance, self._head = incumbent, incumbent.instance, head
        self._tail = Tail(incumbent.instance, head.covered, threshold)
        self.has_shortlists = bool(self._tail.gain.size)
        self.bound, self._cellular = -np.inf, 1.0
        if not self._instance.service.linear:
            self._cellular = self._instance.cellular(incumbent.placement)

    def prove(self, base: Floats, gain: Floats, share: Floats, rate: float) -> Floats:
        """Prove these functions' bound, and return the bytes of the head that its prices buy.

        Args:
            share: A fractional plan near which the functions are tight.
            rate: How far the slope of Q is to move toward that plan's.
        """
        instance, tail = self._instance, self._tail
        slope = instance.service.slope(self._cellular)
        worth, sizes = self._candidates(gain, slope)
        floor = np.maximum(slope * tail.cap - instance.fill_rate, 0.0)
        self.prices, used = clear_market(instance, slope, worth, sizes, floor)
        margin = np.subtract(worth, self.prices.storage[:, None], out=worth).clip(0, out=worth)
        # The last bits of BLAS's sum would depend on the number of threads.
        profit = float(np.einsum("ij,ij->", margin, sizes))
        profit += (slope - _upload_charge(instance, slope)) * base.sum() + slope * tail.base
        bound = self.prices.bound(instance, profit)
        self._incumbent.prove(bound)
        if bound >= self.bound:
            files, singles = self._head.singles, slice(len(self._head.singles))
            self.bound = bound
            self.best = Relaxation(files, base[singles], gain[:, singles].copy(), self.prices)

        taken = margin[:, : tail.gain.shape[1]] > 0
        served = base.sum() + np.einsum("ij,ij->", gain, share)
        served += tail.base + (tail.gain * taken).sum()
        self._cellular += rate * (1 - served - self._cellular)
        tail.adapt(taken)
        return np.asarray(used - (tail.sizes * taken).sum(axis=1)).clip(0)

    def _candidates(self, gain: Floats, slope: float) -> tuple[Floats, Floats]:
        """Return devices × candidates: the worth per byte, and the bytes. The tail comes first."""
        head, tail, fill_rate = self._head, self._tail, self._instance.fill_rate
        density = net_worth(self._instance, gain, head.own, slope) / head.sizes
        density = np.where(head.fits, density, -np.inf)
        worth = [(slope * tail.gain - tail.fill) / tail.sizes, density - fill_rate]
        sizes = [tail.sizes, head.sizes * (1 - head.in_place)]
        if head.in_place.any():
            worth.append(density)
            sizes.append(head.sizes * head.in_place)
        return np.hstack(worth), np.hstack(sizes)


def net_worth(instance: Instance, gain: Floats, own: Floats, slope: float) -> Floats:
    """Return what gains are worth once uploads are paid for. Serving its `own` needs none."""
    charge = _upload_charge(instance, slope)
    return (slope - charge) * gain + charge * own if charge else slope * gain


def _upload_charge(instance: Instance, slope: float) -> float:
    """The `Prices.upload_charge` is never less, whatever the weight on payments."""
    return min(instance.upload_rate, slope)

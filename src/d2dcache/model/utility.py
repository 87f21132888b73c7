"""What storage is worth to its owner, and the prices that follow from that.

A user with storage c who shares v keeps the share w = 1 − v / c, which is worth a · f(w). In Wang,
Zhang and Letaief, arXiv 1705.03429, f is the logarithm. For any increasing, concave f, and with the
caching cost ρ left aside:

    price of v bytes    a · f′(w) / c
    payment for them    a · h(w),  where h(w) = (1 − w) · f′(w)

Every proof needs payments to be convex. The logarithm has closed forms. Any other f is known by
samples, from which h is tabulated and made exactly convex. So no solver calls a user's code, and a
stored plan needs none. For a smooth f, the table's h is off by about 1e-8 of its size.
"""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from d2dcache.model.sampling import Chords, FunctionCheck
from d2dcache.support.arrays import Floats, Ints

# f is sampled evenly in ln w. Below the least share, f′ goes on as a power of w.
_LOG_SHARES = np.linspace(-10, 0, 1281)
_SHARES = np.exp(_LOG_SHARES)
SAMPLES = len(_SHARES)
_SAMPLE_ROUNDING = 1e-12  # Of a function's values. It allows for some cancellation within it.
_MOST_ERROR, _LEAST_CHECKED = 0.05, 0.01  # Of the table against the samples, from this w up.
_STEEPEST = 1e150  # Of f′, so that no payment overflows.

# The table's knots run from w = 1 down, evenly in w^¼. They crowd where prices rise fastest.
KNOTS = 2**16
_KEPT = (1 - np.arange(KNOTS) / KNOTS) ** 4
PAYMENT, MARGINAL, _PRICE, _LOSS = range(4)
_LIFT = 1 + 2.0**-40  # On an offer, so that the response is never short where prices are flat.


@dataclass(frozen=True, eq=False)
class Utility:
    """f, by its samples. The logarithm has none."""

    samples: Floats

    @classmethod
    def of(cls, function: "Utility | Callable[[Any], Any]", title: str) -> "Utility":
        """Sample and check a function.

        Raises:
            InputError: It fails, is not increasing and concave, or its payments are not convex.
        """
        if isinstance(function, Utility):
            return function
        checked = FunctionCheck(title, "w")
        samples = checked.sample(function, _SHARES)
        if np.allclose(samples - samples[-1], _LOG_SHARES, rtol=0, atol=_SAMPLE_ROUNDING):
            return LOGARITHM
        _check_samples(checked, samples)
        return cls(samples)

    @classmethod
    def from_samples(cls, samples: Sequence[float]) -> "Utility":
        """Return one that was stored. Raises InputError if it has the wrong shape."""
        stored = np.array(samples, dtype=np.float64)
        _check_samples(FunctionCheck("its utility", "w"), stored)
        return cls(stored)

    @property
    def curve(self) -> "PriceCurve":
        """Its prices and payments."""
        return _curve_of(self.samples.tobytes())


LOGARITHM = Utility(np.zeros(0))


def _check_samples(checked: FunctionCheck, samples: Floats) -> None:
    rise_in_upper_half = abs(samples[-1] - np.interp(0.5, _SHARES, samples))
    rounding = _SAMPLE_ROUNDING * (np.abs(samples) + rise_in_upper_half)
    chords = Chords.of(_SHARES, samples, rounding)
    is_constant = samples[-1] <= samples[0]
    falls = np.flatnonzero(chords.slopes < -chords.errors)
    if len(falls) or is_constant:
        k = falls[0] if len(falls) else 0
        values = f"it goes from {samples[k]:.10g} to {samples[k + 1]:.10g}"
        raise checked.refusal("is not increasing", _SHARES[k], values)

    place = chords.first_rise()
    if place is not None:
        raise checked.refusal("is not concave", place, "its slope rises there")

    payments = (1 - chords.middles) * chords.slopes
    place = Chords.of(chords.middles, payments, chords.errors).first_fall()
    if place is not None:
        why = "the proofs need (1 − w) f′(w) to be convex"
        raise checked.refusal("makes payments that are not convex", place, why)

    tabulated = Utility(samples).curve.payment(chords.middles)
    tolerance = _MOST_ERROR * (payments + rise_in_upper_half) + chords.errors
    is_off = np.abs(tabulated - payments) > tolerance
    places_off = chords.middles[is_off & (chords.middles > _LEAST_CHECKED)]
    if len(places_off):
        why = "it is too steep toward w = 0"
        raise checked.refusal("cannot be tabulated", places_off[-1], why)


class PriceCurve(NamedTuple):
    """Prices and payments, less the caching cost. Arguments are in any units that agree.

    Attributes:
        table: At each knot h, its slope −h′ toward the next knot, f′, and f(1) − f(w). For the
            logarithm it has no columns.
    """

    table: Floats

    @property
    def is_logarithm(self) -> bool:
        """Whether it is the paper's."""
        return not self.table.size

    def price_factor(self, kept_share: Floats) -> Any:
        """Return w · f′(w): the price, over that of a user with the logarithm."""
        if self.is_logarithm:
            return 1.0
        kept = np.maximum(kept_share, _KEPT[-1])
        priced_at = np.minimum(kept, _KEPT[1])  # The first cell has one price.
        return kept * self._at(PAYMENT, priced_at) / (1 - priced_at) * _LIFT

    def loss(self, shared_share: Floats) -> Floats:
        """Return f(1) − f(w), for 1 − w."""
        if self.is_logarithm:
            return -np.log1p(-shared_share)
        return self._at(_LOSS, 1 - shared_share)

    def payment(self, kept_share: Floats) -> Floats:
        """Return h(w), from the table."""
        return self._at(PAYMENT, kept_share)

    def marginal(self, kept_share: Any) -> Floats:
        """Return −h′(w), from the table."""
        return np.asarray(self.table[MARGINAL, _knot_before(kept_share)])

    def mean_marginal(self, kept_share: Floats, more_kept: Floats) -> Floats:
        """Return the mean of −h′ between two shares, from the table."""
        rise = self.payment(kept_share) - self.payment(more_kept)
        mean = rise / np.maximum(more_kept - kept_share, _KEPT[-1])
        # Over a few bytes the rise is mostly rounding, but the two ends then agree.
        return np.asarray(np.clip(mean, self.marginal(more_kept), self.marginal(kept_share)))

    def kept_at_payment(self, payment: Floats) -> Floats:
        """Return the w at which h(w) is this much, from the table."""
        return np.asarray(np.interp(payment, self.table[PAYMENT], _KEPT))

    def kept_at_price(self, storage: Floats, value: Floats, price: Floats) -> Floats:
        """Return the storage that a user keeps. Below the first byte's price it is over c."""
        if self.is_logarithm:
            return value / price
        prices, payments = self.table[_PRICE], self.table[PAYMENT]
        slope = np.minimum(price * storage / value, prices[-1])
        knot = np.clip(np.searchsorted(prices, slope, side="right") - 1, 1, KNOTS - 2)
        # Within a cell, h(w) − slope · (1 − w) is linear, and the answer is where it is 0.
        short = slope * (1 - _KEPT[knot]) - payments[knot]
        over = payments[knot + 1] - slope * (1 - _KEPT[knot + 1])
        part = np.divide(short, short + over, out=np.ones_like(short), where=short + over > 0)
        kept = _KEPT[knot] + part.clip(0, 1) * (_KEPT[knot + 1] - _KEPT[knot])
        beyond_all = prices[0] / np.maximum(slope, 1e-200)
        return np.asarray(storage * np.where(slope < prices[0], beyond_all, kept))

    def responsiveness(self, storage: Floats, value: Floats, price: Floats) -> Floats:
        """Return price² times the rate at which the kept storage falls with the price."""
        if self.is_logarithm:
            return value
        step = 1e-3
        at_less = self.kept_at_price(storage, value, price * np.exp(-step))
        at_more = self.kept_at_price(storage, value, price * np.exp(step))
        return price * (at_less - at_more) / (2 * step)

    def kept_at_marginal(self, storage: Floats, value: Floats, marginal: Floats) -> Floats:
        """Return the storage that is kept where one more byte adds so much to the payment."""
        if self.is_logarithm:
            return np.sqrt(value * storage / marginal)
        knot = np.searchsorted(self.table[MARGINAL], marginal * storage / value)
        return storage * _KEPT[np.minimum(knot, KNOTS - 1)]

    def _at(self, row: int, kept_share: Floats) -> Floats:
        knot = _knot_before(kept_share)
        part = (_KEPT[knot] - kept_share) / (_KEPT[knot] - _KEPT[knot + 1])
        values = self.table[row]
        return np.asarray(values[knot] + part * (values[knot + 1] - values[knot]))


def _knot_before(kept_share: Floats) -> Ints:
    place = KNOTS * (1 - np.sqrt(np.sqrt(np.maximum(kept_share, 0.0))))
    return np.asarray(np.clip(place, 0, KNOTS - 2), dtype=np.int64)


@functools.lru_cache(maxsize=16)
def _curve_of(samples: bytes) -> PriceCurve:
    """A process tabulates each utility once, however many copies of it are sent there."""
    if not samples:
        return PriceCurve(np.zeros((4, 0)))
    from scipy.optimize import isotonic_regression

    widths, shared = -np.diff(_KEPT), 1 - _KEPT
    rough_payments = shared * _slopes_at_knots(np.frombuffer(samples))
    # These are the slopes of the greatest convex function below them.
    marginals = isotonic_regression(np.diff(rough_payments) / widths, weights=widths).x
    payments = np.append(0.0, np.cumsum(marginals * widths))
    prices = np.maximum.accumulate(np.append(marginals[0], payments[1:] / shared[1:]))
    losses = np.append(0.0, np.cumsum((prices[:-1] + prices[1:]) / 2 * widths))
    return PriceCurve(np.array([payments, np.append(marginals, marginals[-1]), prices, losses]))


def _slopes_at_knots(samples: Floats) -> Floats:
    """Return f′, from a quintic spline of f over ln w."""
    from scipy.interpolate import make_interp_spline

    spline = make_interp_spline(_LOG_SHARES, samples - samples[-1], k=5)
    rises = np.diff(samples)
    least = 1e-6 * rises[rises > 0].min()  # Where f′ nears 0, rounding could take it below.

    def slopes_at(kept: Floats) -> Floats:
        return np.asarray(np.maximum(spline(np.log(kept), nu=1) / kept, least))

    ends = _SHARES[[0, 32]]
    exponent = min(np.diff(np.log(slopes_at(ends)))[0] / np.diff(np.log(ends))[0], 0.0)
    sampled = np.maximum(_KEPT, _SHARES[0])
    with np.errstate(over="ignore"):
        return np.asarray(np.minimum(slopes_at(sampled) * (_KEPT / sampled) ** exponent, _STEEPEST))

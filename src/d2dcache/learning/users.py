"""Users' c, a and ρ, learnt from what they shared at past offers.

A user offered r shares their best response, give or take noise: max(0, c − a / (r − ρ)) under the
paper's utility. A share of zero says only that the response was at most zero. All users are fitted
at once by Levenberg–Marquardt steps on (ln c, ln a, ρ). Those whom their own offers identify then
give a prior for everyone, which matters only where a user's data are thin. The utility is given,
and not learnt. Inside, storage is in GB.
"""

from dataclasses import dataclass, field
from statistics import NormalDist
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from d2dcache.learning.recency import decayed
from d2dcache.model.devices import Devices, changed
from d2dcache.model.logs import Offers
from d2dcache.model.utility import LOGARITHM, PriceCurve, Utility
from d2dcache.support.arrays import Bools, Floats, Ints, as_number, latest_of_each, sums
from d2dcache.support.errors import InputError
from d2dcache.support.printing import Summarised
from d2dcache.support.units import GB

_HALF_LIVES = (1.0, 1 / 5, 1 / 20)  # As shares of the offers' span.
_LEAST_NOISE, _USUAL_NOISE = 1e-7, 0.03
_IDENTIFIED = 0.25  # The largest relative standard error of c at which a user counts as known.


@dataclass(frozen=True, eq=False)
class Learnt(Summarised):
    """What `learn` returns. Print it for a summary.

    Attributes:
        devices: The best estimates.
        covariance: Per device, 3 × 3, of ln c, ln a and ρ.
        identified: Whether a device's own offers determine it. The others lean on the population.
        offers: How many offers each had.
        noise: The usual scatter of a share, as a part of storage.
        half_life: Seconds of age that halve an offer's weight, or inf.
    """

    _summary = "inputs:of_users"

    devices: Devices
    covariance: Floats = field(repr=False)
    identified: Bools = field(repr=False)
    offers: Ints = field(repr=False)
    noise: float
    half_life: float

    @property
    def errors(self) -> Floats:
        """Devices × 3: the standard errors of storage in bytes, storage value and caching cost."""
        scale = np.column_stack(
            [self.devices.storage, self.devices.storage_value, np.ones(len(self.devices))]
        )
        return np.asarray(scale * np.sqrt(np.einsum("ijj->ij", self.covariance)))

    def with_margin(self, confidence: float | None) -> Devices:
        """Return devices so reluctant that an offer made for them suffices with about this chance.

        Their response is the curve nearest to the lower confidence limit of the fitted one.
        """
        if confidence is None:
            return self.devices
        if not 0.5 <= as_number(confidence, "confidence") < 1:
            raise InputError(f"confidence must be at least 0.5 and below 1, not {confidence:g}.")
        c, a = self.devices.storage[:, None] / GB, self.devices.storage_value[:, None]
        curve = self.devices.storage_utility.curve
        kept = np.linspace(0.15, 0.8, 14)  # The part of storage that the user keeps.
        # The response's slopes by the parameters, for a user with c = a = 1, and then for each.
        one = np.ones(len(kept))
        by_c, by_a, by_rho = _response(curve, one, one, curve.price_factor(kept) / kept)[1].T
        slopes = np.stack(np.broadcast_arrays(by_c, by_a, by_rho * c / a), axis=-1)
        doubt = np.sqrt(np.einsum("ikj,ijl,ikl->ik", slopes, self.covariance, slopes))
        shortfall = NormalDist().inv_cdf(confidence) * doubt.T
        tilt, drop = np.linalg.lstsq(np.column_stack([-by_a, by_c]), shortfall)[0]
        return changed(
            self.devices,
            storage=self.devices.storage * np.maximum(1 - drop, 0.0),
            storage_value=self.devices.storage_value * np.maximum(1 + tilt, 0.1),
        )

    def to_dict(self) -> dict[str, Any]:
        """Return the JSON document."""
        devices = self.devices
        estimates = {
            "storage_bytes": devices.storage,
            "storage_value": devices.storage_value,
            "caching_cost": devices.caching_cost,
        }
        errors = {f"{name}_error": self.errors[:, k] for k, name in enumerate(estimates)}
        columns = {**estimates, **errors, "identified": self.identified, "offers": self.offers}
        rows = [
            {"id": label} | {name: column[j].item() for name, column in columns.items()}
            for j, label in enumerate(devices.ids)
        ]
        return {"devices": rows, "noise": self.noise}


def learn_users(offers: Offers, utility: Utility = LOGARITHM) -> Learnt:
    """Return the fit. Raises InputError if nobody ever shared anything."""
    if not ((offers.shared > 0) & (offers.unit_payment > 0)).any():
        raise InputError("No offer above 0 was ever taken up, so there is nothing to learn from.")
    span = 0.0 if offers.time is None else float(np.ptp(offers.time))
    if not span:
        return _learn(offers, np.inf, utility)
    sample = offers.select(offers.device % (len(offers.devices) // 500 + 1) == 0)
    held_out = latest_of_each(sample.device, 0.2)
    past, later = sample.select(~held_out), sample.select(held_out)

    def error(half_life: float) -> float:
        if not held_out.any() or not past.shared.any():
            return 0.0
        users = _learn(past, half_life, utility).devices
        c, a, rho = (
            x[later.device] for x in (users.storage, users.storage_value, users.caching_cost)
        )
        margin = np.maximum(later.unit_payment - rho, 1e-30)
        predicted = np.maximum(c - utility.curve.kept_at_price(c, GB * a, margin), 0)
        return round(float(np.mean(np.abs(predicted - later.shared) / c)), 4)

    return _learn(offers, min((share * span for share in _HALF_LIVES), key=error), utility)


def _learn(offers: Offers, half_life: float, utility: Utility) -> Learnt:
    fit = _Fit(offers, half_life, utility.curve)
    for _ in range(3):
        fit.descend(25)
        fit.update_noise()
    identified = (fit.prices >= 3) & (fit.covariance()[:, 0, 0] < _IDENTIFIED**2)
    if identified.sum() >= 3:
        known = fit.theta[identified]
        fit.centre = np.broadcast_to(known.mean(axis=0), fit.theta.shape)
        # The population may be less varied than its next member, so the prior is kept wide.
        least = np.array([0.15, 0.15, 0.05 * np.exp(fit.centre[0, 1] - fit.centre[0, 0])])
        fit.spread = np.broadcast_to(np.hypot(1.5 * known.std(axis=0), least), fit.theta.shape)
        fit.theta[fit.prices == 0] = fit.centre[0]
        fit.descend(60)
    c, a = np.exp(fit.theta[:, :2].T)
    devices = Devices(offers.devices, c * GB, a, fit.theta[:, 2], storage_utility=utility)
    counts = np.bincount(offers.device, minlength=len(devices))
    noise = float(np.median(fit.noise))
    return Learnt(devices, fit.covariance(), identified, counts, noise, half_life)


def _response(curve: PriceCurve, c: Floats, a: Floats, margin: Floats) -> tuple[Floats, Floats]:
    """Return the response to r − ρ, which may be below 0, and its slopes by ln c, ln a and ρ."""
    kept, rate = curve.kept_at_price(c, a, margin), curve.responsiveness(c, a, margin)
    slopes = [c - (kept - rate / margin), -rate / margin, -rate / margin**2]
    return c - kept, np.column_stack(slopes)


class _Fit:
    """The state of the regression. Arrays run over offers or over users."""

    def __init__(self, offers: Offers, half_life: float, curve: PriceCurve) -> None:
        self.curve = curve
        self.user, self.count = offers.device, len(offers.devices)
        self.price, self.share = offers.unit_payment, offers.shared / GB
        age = np.zeros(len(self.user)) if offers.time is None else offers.time.max() - offers.time
        weight = decayed(age, half_life)
        self.weight = np.maximum(weight / self._most(weight)[self.user], 1e-6)
        self.largest = self._most(self.share)
        # Small shares may be noise around zero, so the first guess rests on the others.
        clear = (self.share > 0.15 * self.largest[self.user]) & (self.price > 0)
        user_and_price = self.user[clear] + 1j * self.price[clear]  # These compare as pairs.
        tried = np.unique(user_and_price).real.astype(np.int64)
        self.prices = np.bincount(tried, minlength=self.count)
        self.theta = self._first_guess(clear)
        self.largest = np.where(self.prices > 0, self.largest, np.exp(self.theta[:, 0]))
        self.noise = np.full(self.count, _USUAL_NOISE)
        self.centre = self.theta.copy()
        threshold = np.exp(self.theta[:, 1] - self.theta[:, 0]) + self.theta[:, 2]
        self.spread = np.column_stack([np.ones(self.count), np.full(self.count, 2.0), threshold])

    def _sum(self, values: ArrayLike) -> Floats:
        return sums(self.user, values, self.count)

    def _most(self, values: Floats) -> Floats:
        most = np.zeros(self.count)
        np.maximum.at(most, self.user, values)
        return most

    def _first_guess(self, clear: Bools) -> Floats:
        """For a given ρ the paper's model is linear in c and a, so ρ is found on a grid."""
        weight = self.weight * clear
        total = np.maximum(self._sum(weight), 1e-300)
        lowest = 1 / np.maximum(self._most(clear / np.maximum(self.price, 1e-300)), 1e-300)
        mean = self._sum(weight * self.share) / total
        some = self.prices > 0
        # With one price, guess that the user keeps a third of their storage.
        c = np.where(some, 1.5 * mean, np.median(1.5 * mean[some]))
        a = c / 3 * np.where(some, lowest, np.median(lowest[some]))
        best, theta = np.full(self.count, np.inf), np.column_stack([np.log(c), np.log(a), 0 * c])
        for gap in np.geomspace(1, 1e-4, 60):
            rho = np.where(some, lowest * (1 - gap), 0.0)
            x = clear / np.maximum(self.price - rho[self.user], 1e-100)
            centre = self._sum(weight * x) / total
            x, y = x - centre[self.user], self.share - mean[self.user]
            a = -self._sum(weight * x * y) / np.maximum(self._sum(weight * x * x), 1e-300)
            error = self._sum(weight * (y + a[self.user] * x) ** 2)
            better = (error < best) & (a > 0) & (self.prices >= (2 if gap == 1 else 3))
            best[better] = error[better]
            theta[better] = np.column_stack(
                [np.log((mean + a * centre)[better]), np.log(a[better]), rho[better]]
            )
        # Under another utility, a is that at which the user would share as much at their mean.
        kept = np.where(some, 1 - mean / np.exp(theta[:, 0]), 1 / 3)
        theta[:, 1] -= np.log(self.curve.price_factor(kept))
        return theta

    def _residuals(self, theta: Floats) -> tuple[Floats, Floats]:
        """Return each offer's residual in units of noise, and its derivatives by the parameters."""
        c, a = np.exp(theta[self.user, :2].T)
        margin = np.maximum(self.price - theta[self.user, 2], 0.01 * a / c)
        noise = (self.noise * self.largest)[self.user]
        shared, response_slopes = _response(self.curve, c, a, margin)
        response = shared / noise
        residual, slope = np.maximum(response, 0) - self.share / noise, 1.0 * (response > 0)
        zero = self.share == 0
        z = np.maximum(response[zero], -30)
        residual[zero] = np.sqrt(-2 * special.log_ndtr(-z))
        slope[zero] = np.sqrt(2 / np.pi) / special.erfcx(z / np.sqrt(2)) / residual[zero]
        root = np.sqrt(self.weight)
        return root * residual, response_slopes * (root * slope / noise)[:, None]

    def _loss(self, theta: Floats) -> Floats:
        prior = (((theta - self.centre) / self.spread) ** 2).sum(axis=1)
        return np.asarray(self._sum(self._residuals(theta)[0] ** 2) + prior)

    def _system(self) -> tuple[Floats, Floats]:
        """Return each user's gradient and Gauss–Newton curvature."""
        residual, slopes = self._residuals(self.theta)
        gradient = np.column_stack([self._sum(residual * slope) for slope in slopes.T])
        curvature = np.array([[self._sum(u * v) for u in slopes.T] for v in slopes.T]).T
        prior = self.spread**-2.0
        return gradient + prior * (self.theta - self.centre), curvature + prior[:, None] * np.eye(3)

    def covariance(self) -> Floats:
        """Return each user's, of ln c, ln a and ρ: the inverse of the curvature."""
        return np.asarray(np.linalg.pinv(self._system()[1], hermitian=True, rtol=1e-30))

    def descend(self, steps: int) -> None:
        """Take damped Gauss–Newton steps, each user keeping only those that help."""
        damping, loss = np.full(self.count, 1e-4), self._loss(self.theta)
        for _ in range(steps):
            gradient, curvature = self._system()
            pinned = (self.theta[:, 2] == 0) & (gradient[:, 2] > 0)
            gradient[pinned, 2] = curvature[pinned, 2, :2] = curvature[pinned, :2, 2] = 0
            curvature *= 1 + damping[:, None, None] * np.eye(3)
            step = np.linalg.solve(curvature, -gradient[:, :, None])[:, :, 0]
            longest = np.abs(step[:, :2]).max(axis=1, keepdims=True)
            trial = self.theta + step / np.maximum(longest, 1)
            trial = np.clip(trial, [-20, -60, 0], [13, 60, np.inf])
            tried = self._loss(trial)
            better = tried < loss
            self.theta[better], loss[better] = trial[better], tried[better]
            damping = np.clip(damping * np.where(better, 0.1, 10), 1e-13, 1e8)

    def update_noise(self) -> None:
        """Estimate each user's noise from their residuals, drawn toward the population's."""
        residual, slopes = self._residuals(self.theta)
        used = (self.share > 0) & (slopes[:, 0] > 0)
        squares = self._sum(used * residual**2) * self.noise**2
        weight = self._sum(used * self.weight)
        per_parameter = self._sum(used * self.weight**2) / np.maximum(weight, 1e-300)
        free = np.maximum(weight - 3 * per_parameter, 0)  # Degrees of freedom.
        pooled = squares[free > 0].sum() / free.sum() if free.sum() >= 0.5 else _USUAL_NOISE**2
        variance = (squares * (free > 0) + 8 * pooled) / (free + 8)
        self.noise = np.maximum(np.sqrt(variance), _LEAST_NOISE)

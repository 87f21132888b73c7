"""The two convex costs, service and payments, in units of Q(1), and lines below them."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from d2dcache.model.devices import asking_price, linear_prices
from d2dcache.model.market import Market
from d2dcache.model.service_cost import FINE, costs_at
from d2dcache.model.utility import KNOTS, MARGINAL, PAYMENT, PriceCurve
from d2dcache.runtime.compilation import inlined, outlined
from d2dcache.support.arrays import Floats
from d2dcache.support.units import GB

LEAST_SLOPE = 1e-9  # Where Q is flat, solvers that divide by its slope use this.


@dataclass(frozen=True)
class Service:
    """Q at evenly spaced cellular shares, so that kernels can use any Q.

    Between the knots a smooth Q is off by about 1e-10.
    """

    table: Floats

    @classmethod
    def of(cls, market: Market) -> "Service":
        """Return the market's Q."""
        shares = np.linspace(0, 1, 3 if market.linear else FINE)
        if market.service_cost is None:
            return cls(shares**market.cost_exponent)
        return cls(costs_at(market.service_cost, shares) / market.baseline)

    @cached_property
    def _knots(self) -> Floats:
        return np.arange(len(self.table), dtype=np.float64)

    @cached_property
    def _slopes(self) -> Floats:
        return np.maximum.accumulate(np.diff(self.table).clip(0)) * (len(self.table) - 1)

    @property
    def linear(self) -> bool:
        """Whether the slope is the same everywhere."""
        return len(self.table) == 3

    def at(self, shares: ArrayLike) -> Floats:
        """Return Q at these cellular shares."""
        places = np.asarray(shares) * (len(self.table) - 1)
        return np.asarray(np.interp(places, self._knots, self.table))

    def slope(self, share: float) -> float:
        """Return Q's slope at a cellular share."""
        steps = len(self._slopes)
        step = min(max(int(share * steps), 0), steps - 1)
        return float(self._slopes[step])

    def intercept(self, slope: float) -> float:
        """Return a b with Q(P) ≥ b + slope · P for every P, between the knots too."""
        steps = len(self._slopes)
        lowest = int(np.searchsorted(self._slopes, slope))
        near = np.arange(max(lowest - 3, 0), min(lowest + 3, steps) + 1)
        height = self.table[near] - slope * near / steps
        # Between two knots a convex function lies above each neighbouring chord, extended.
        from_left = np.minimum(height[1:-1], 2 * height[1:-1] - height[:-2])
        from_right = np.minimum(height[1:-1], 2 * height[1:-1] - height[2:])
        between_knots = np.maximum(np.append(-np.inf, from_left), np.append(from_right, -np.inf))
        return float(between_knots.min())


class Supply(NamedTuple):
    """What storage costs: each device's `asking_price`, per byte and in units of Q(1).

    Every plan uses a multiple of `grain` bytes on each device, and no more than its `room`.
    Methods take one amount per device along the last axis.
    """

    storage: Floats
    value: Floats
    cost: Floats
    room: Floats
    grain: float
    curve: PriceCurve

    @classmethod
    def of(cls, market: Market, most: float) -> "Supply":
        """Return the market's supply, less any storage for which one user needs over `most`."""
        devices, unit, grain = market.devices, market.baseline, market.catalog.grain
        # A helper is a user who sets no value on storage, and so would never run short of it.
        # Under a tariff, every user is like that up to what they offer.
        is_linear = devices.helper | (devices.tariff is not None)
        most_let = np.where(devices.helper, devices.storage, devices.room)
        c = np.where(is_linear, 2 * most_let + 1, devices.storage)
        a = np.where(is_linear, 0.0, devices.storage_value / unit)
        rho = linear_prices(devices) / GB / unit
        curve = devices.storage_utility.curve
        dear = _bytes_beyond(most, c, a, rho, curve)
        grains = np.minimum(devices.room, dear * (1 + 1e-7)) * market.segments // grain
        room = grains * grain / market.segments
        return cls(np.maximum(c, 1.0), a, rho, room, grain / market.segments, curve)

    def payment(self, used: ArrayLike) -> Floats:
        """Return the payments for so many bytes."""
        size = np.asarray(used, dtype=np.float64)
        kept = self.storage - size
        if self.curve.is_logarithm:
            return np.asarray(asking_price(self.value, kept, self.cost) * size)
        return np.asarray(self.value * self.curve.payment(kept / self.storage) + self.cost * size)

    def extra_payment(self, used: Floats, more: Floats) -> Floats:
        """Return what so many more bytes add to each payment, or inf where they do not fit."""
        extra = self.payment(np.clip(used + more, 0, self.room)) - self.payment(used)
        return np.where(used + more <= self.room * (1 + 1e-13), extra, np.inf)

    def of_device(self, j: int) -> "Supply":
        """Return the supply of one device alone."""
        own = self.storage[j], self.value[j], self.cost[j], self.room[j]
        return Supply(*own, self.grain, self.curve)

    def marginal_price(self, kept_share: float) -> Floats:
        """Return what one more byte adds to the payment of each who keeps this share."""
        if self.curve.is_logarithm:
            return self.value / self.storage / kept_share**2 + self.cost
        return self.value / self.storage * self.curve.marginal(kept_share) + self.cost

    def last_price(self, used: Floats) -> Floats:
        """Return the payment per byte of the last grain in use, or 0 where none is."""
        less = np.maximum(used - self.grain, 0.0)
        kept, more_kept = self.storage - used, self.storage - less
        if self.curve.is_logarithm:
            price = self.value * self.storage / (kept * more_kept)
        else:
            slope = self.curve.mean_marginal(kept / self.storage, more_kept / self.storage)
            price = self.value / self.storage * slope
        return np.where(used > 0, price + self.cost, 0.0)

    def worth_buying(self, worth: Floats) -> Floats:
        """Return the bytes v that maximise worth · v − payment(v)."""
        with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
            net_worth = np.maximum(worth - self.cost, 0.0)
            kept = self.curve.kept_at_marginal(self.storage, self.value, net_worth)
        kept = np.where(worth > self.cost, kept, np.inf)
        above = np.clip(np.ceil((self.storage - kept) / self.grain) * self.grain, 0.0, self.room)
        return np.where(self.last_price(above) > worth, np.maximum(above - self.grain, 0.0), above)

    def surplus(self, worth: Floats) -> Floats:
        """Return each device's maximum of worth · v − payment(v)."""
        used = self.worth_buying(worth)
        return worth * used - self.payment(used)


def _bytes_beyond(most: float, c: Floats, a: Floats, rho: Floats, curve: PriceCurve) -> Floats:
    """Return, per device, an amount past which the payment is over `most`."""
    if curve.is_logarithm:
        # The smaller root of payment(v) = most, in the form that does not cancel.
        middle = a + rho * c + most
        root = np.sqrt(np.maximum(middle**2 - 4 * rho * most * c, 0))
        return np.asarray(np.divide(2 * most * c, middle + root, out=c.copy(), where=middle > 0))
    with np.errstate(divide="ignore", invalid="ignore"):
        by_value = c * (1 - curve.kept_at_payment(most / a))
        return np.asarray(np.fmin(np.fmin(by_value, most / rho), c))


_asking_price = inlined(asking_price)


@inlined
def payment_to(supply: Supply, j: int, used: float) -> float:
    """Return, within a kernel, the payment to device j for so many bytes."""
    kept = supply.storage[j] - used
    table = supply.curve.table
    if table.shape[1]:
        payment = _tabulated_payment(table, kept / supply.storage[j])
        return float(supply.value[j] * payment + supply.cost[j] * used)
    return float(_asking_price(supply.value[j], kept, supply.cost[j], 1.0) * used)


@outlined
def _tabulated_payment(table: Floats, kept_share: float) -> float:
    """Do as `PriceCurve.payment`."""
    knot = min(max(int(KNOTS * (1 - np.sqrt(np.sqrt(max(kept_share, 0.0))))), 0), KNOTS - 1)
    kept_at_knot = (1 - knot / KNOTS) ** 4
    return float(table[PAYMENT, knot] + table[MARGINAL, knot] * (kept_at_knot - kept_share))


@inlined
def supplied(supply: Supply, j: int, price: float) -> float:
    """Return, within a kernel, the bytes at which one more adds this price to j's payment."""
    if price <= supply.cost[j]:
        return 0.0
    storage, value, table = supply.storage[j], supply.value[j], supply.curve.table
    if table.shape[1] and value:
        knot = np.searchsorted(table[MARGINAL], (price - supply.cost[j]) * storage / value)
        kept = storage * (1 - knot / KNOTS) ** 4
    else:
        kept = np.sqrt(value * storage / (price - supply.cost[j]))
    return float(min(max(storage - kept, 0.0), supply.room[j]))


@inlined
def service_at(table: Floats, share: float) -> float:
    """Return, within a kernel, the cost of a cellular share from a `Service`'s table."""
    place = min(max(share, 0.0), 1.0) * (len(table) - 1)
    knot = min(int(place), len(table) - 2)
    return float(table[knot] + (place - knot) * (table[knot + 1] - table[knot]))

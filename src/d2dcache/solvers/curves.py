"""The two convex costs, service and payments, in units of Q(1), and lines below them."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from d2dcache.model.devices import asking_price, linear_prices
from d2dcache.model.market import Market
from d2dcache.runtime.compilation import inlined
from d2dcache.support.arrays import Floats
from d2dcache.support.units import GB

LEAST_SLOPE = 1e-9  # Where Q is flat, solvers that divide by its slope use this.
_KNOTS = 2**16 + 1


@dataclass(frozen=True)
class Service:
    """Q at evenly spaced cellular shares, so that kernels can use any Q.

    Between the knots a smooth Q is off by about 1e-10.
    """

    table: Floats

    @classmethod
    def of(cls, market: Market) -> "Service":
        """Return the market's Q."""
        shares = np.linspace(0, 1, 3 if market.linear else _KNOTS)
        if market.service_cost is None:
            return cls(shares**market.cost_exponent)
        costs = np.fromiter(map(market.service_cost, shares.tolist()), np.float64)
        return cls(costs / market.baseline)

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
        # The smaller root of payment(v) = most, in the form that does not cancel.
        middle = a + rho * c + most
        root = np.sqrt(np.maximum(middle**2 - 4 * rho * most * c, 0))
        dear = np.divide(2 * most * c, middle + root, out=c.copy(), where=middle > 0)
        grains = np.minimum(devices.room, dear * (1 + 1e-7)) * market.segments // grain
        room = grains * grain / market.segments
        return cls(np.maximum(c, 1.0), a, rho, room, grain / market.segments)

    def payment(self, used: ArrayLike) -> Floats:
        """Return the payments for so many bytes."""
        size = np.asarray(used, dtype=np.float64)
        return np.asarray(asking_price(self.value, self.storage - size, self.cost) * size)

    def extra_payment(self, used: Floats, more: Floats) -> Floats:
        """Return what so many more bytes add to each payment, or inf where they do not fit."""
        extra = self.payment(np.clip(used + more, 0, self.room)) - self.payment(used)
        return np.where(used + more <= self.room * (1 + 1e-13), extra, np.inf)

    def of_device(self, j: int) -> "Supply":
        """Return the supply of one device alone."""
        return Supply(self.storage[j], self.value[j], self.cost[j], self.room[j], self.grain)

    def last_price(self, used: Floats) -> Floats:
        """Return the payment per byte of the last grain in use, or 0 where none is."""
        less = np.maximum(used - self.grain, 0.0)
        price = self.value * self.storage / ((self.storage - used) * (self.storage - less))
        return np.where(used > 0, price + self.cost, 0.0)

    def worth_buying(self, worth: Floats) -> Floats:
        """Return the bytes v that maximise worth · v − payment(v)."""
        with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
            kept = np.sqrt(self.value * self.storage / np.maximum(worth - self.cost, 0.0))
        kept = np.where(worth > self.cost, kept, np.inf)
        above = np.clip(np.ceil((self.storage - kept) / self.grain) * self.grain, 0.0, self.room)
        return np.where(self.last_price(above) > worth, np.maximum(above - self.grain, 0.0), above)

    def surplus(self, worth: Floats) -> Floats:
        """Return each device's maximum of worth · v − payment(v)."""
        used = self.worth_buying(worth)
        return worth * used - self.payment(used)


_asking_price = inlined(asking_price)


@inlined
def payment_to(supply: Supply, j: int, used: float) -> float:
    """Return, within a kernel, the payment to device j for so many bytes."""
    kept = supply.storage[j] - used
    return float(_asking_price(supply.value[j], kept, supply.cost[j], 1.0) * used)


@inlined
def service_at(table: Floats, share: float) -> float:
    """Return, within a kernel, the cost of a cellular share from a `Service`'s table."""
    place = min(max(share, 0.0), 1.0) * (len(table) - 1)
    knot = min(int(place), len(table) - 2)
    return float(table[knot] + (place - knot) * (table[knot + 1] - table[knot]))

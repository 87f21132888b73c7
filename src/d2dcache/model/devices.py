"""Users' phones, and the game that each user plays against the operator.

A user with storage c shares v of it for a unit payment r. With the equation numbers of Wang, Zhang
and Letaief, arXiv 1705.03429:

    utility         U(v) = a · ln(1 − v / c) + (r − ρ) · v     from (1), and maximised in (2)
    best response   v = max(0, c − a / (r − ρ)) if r > ρ       (3)
    unit payment    r = a / (c − v) + ρ                        (5)
    payment         C(v) = r · v                               (6)

U is the gain over staying out, so the b of (1) cancels. The floor at 0 is ours: (3) is negative for
ρ < r < ρ + a / c. Storage is in bytes, and r and ρ are per GB and day. Another function may take
the logarithm's place: see `utility`.

A fixed helper plays no game. It asks for nothing, can be filled to its last byte, and costs ρ.

Under a tariff, r is one public price. Each user offers their best response to it, and is paid r on
the part that is used. U is concave with U(0) = 0, so no part of that offer leaves them worse off.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from d2dcache.model import defaults
from d2dcache.model.overrides import refuse_overrides
from d2dcache.model.utility import LOGARITHM, Utility
from d2dcache.support.arrays import Bools, Floats, Ints, as_column, as_labels, as_number
from d2dcache.support.limits import MAX_BYTES, MAX_DEVICES
from d2dcache.support.units import GB

# Offers are rounded up by a few units in the last place, so that the response is never short.
_ROUNDING = 2.0**-49


def asking_price(value: Any, kept: Any, cost: Any, margin: float = 1.0) -> Any:
    """Return r = a / (c − v) + ρ, for numbers or arrays in any units that agree.

    Args:
        kept: The storage c − v that the user keeps.
        margin: A factor on the first term. It is w · f′(w) for a utility f.
    """
    return value / kept * margin + cost


@dataclass(frozen=True, init=False, eq=False)
class Devices:
    """The population. Each parameter is one number for all, or one per device.

    Args:
        ids: Labels, or a count for "1", "2", …
        storage: c, in bytes. Always more than a user shares.
        storage_value: a, per day, above 0: how much the user values their own storage.
        caching_cost: ρ, per GB and day.
        requests_per_day: Files that the user asks for in a day.
        helper: Whether it is a fixed helper, such as an access point, and not a user's phone.
        takes_part: If not, it holds nothing, and gets everything over cellular at once.
        tariff: One price per GB and day for all users, in place of an offer to each.
        storage_utility: f, in place of the logarithm: a user who keeps the share w of their storage
            has the utility a · f(w).

    Raises:
        InputError: A label is repeated, a number is out of range, or f is not increasing and
            concave, or makes payments that are not convex.
    """

    ids: tuple[str, ...]
    storage: Floats
    storage_value: Floats
    caching_cost: Floats
    requests_per_day: Floats
    helper: Bools
    takes_part: Bools
    tariff: float | None
    storage_utility: Utility

    def __init__(
        self,
        ids: int | Iterable[object],
        storage: ArrayLike = defaults.STORAGE,
        storage_value: ArrayLike = defaults.STORAGE_VALUE,
        caching_cost: ArrayLike = 0.0,
        requests_per_day: ArrayLike = 1.0,
        helper: ArrayLike = False,
        takes_part: ArrayLike = True,
        tariff: float | None = None,
        storage_utility: Utility | Callable[[Any], Any] | None = None,
    ) -> None:
        labels = as_labels(ids, "devices", MAX_DEVICES)
        count = len(labels)
        is_helper = as_column(helper, "helper", count, most=1) > 0
        requests = as_column(requests_per_day, "requests_per_day", count) * ~is_helper
        is_inside = as_column(takes_part, "takes_part", count, most=1) > 0
        is_helper.flags.writeable = requests.flags.writeable = is_inside.flags.writeable = False
        vars(self).update(
            ids=labels,
            storage=as_column(storage, "storage", count, most=MAX_BYTES),
            storage_value=as_column(storage_value, "storage_value", count, positive=True),
            caching_cost=as_column(caching_cost, "caching_cost", count),
            requests_per_day=requests,
            helper=is_helper,
            takes_part=is_inside,
            tariff=None if tariff is None else as_number(tariff, "tariff", positive=True),
            storage_utility=Utility.of(storage_utility or LOGARITHM, "storage_utility"),
        )

    def __len__(self) -> int:
        return len(self.ids)

    def __repr__(self) -> str:
        return f"<Devices: {len(self):,}>"

    @property
    def room(self) -> Floats:
        """The most whole bytes that each user can be paid to share: under a tariff, their offer."""
        spare = np.ceil(self.storage) - 1
        if self.tariff is not None:
            spare = np.minimum(spare, np.floor(self.best_response(self.tariff)))
        room = np.where(self.helper, np.floor(self.storage), spare.clip(0))
        return np.where(self.takes_part, room, 0.0)

    def utility(self, shared: ArrayLike, unit_payment: ArrayLike) -> Floats:
        """Return each user's gain per day, over staying out, from sharing so many bytes."""
        size = np.asarray(shared, dtype=np.float64)
        with np.errstate(divide="ignore", invalid="ignore"):
            share = np.fmin(size / self.storage, 1.0)
            given_up = self.storage_value * self.storage_utility.curve.loss(share)
        earned = (np.asarray(unit_payment) - self.caching_cost) * size / GB
        return np.where(size > 0, earned - np.where(self.helper, 0.0, given_up), 0.0)

    def best_response(self, unit_payment: ArrayLike) -> Floats:
        """Return the bytes that each user shares when offered so much per GB and day."""
        margin = np.maximum(np.asarray(unit_payment, dtype=np.float64) - self.caching_cost, 0.0)
        curve = self.storage_utility.curve
        with np.errstate(divide="ignore", over="ignore"):
            kept = curve.kept_at_price(self.storage, GB * self.storage_value, margin)
        rented = self.storage * (np.asarray(unit_payment) >= self.caching_cost)
        response = np.where(self.helper, rented, np.maximum(self.storage - kept, 0.0))
        return np.where(self.takes_part, response, 0.0)

    def unit_payment(self, shared: ArrayLike) -> Floats:
        """Return the offer per GB and day that buys so many bytes: 0 for none, inf for all.

        Under a tariff, it is that price for any amount that is offered.
        """
        size = np.asarray(shared, dtype=np.float64)
        if self.tariff is not None:
            return np.where(size > 0, linear_prices(self), 0.0)
        kept = np.maximum(self.storage - size - self.storage * _ROUNDING, 0.0)
        factor = self.storage_utility.curve.price_factor(kept / np.maximum(self.storage, 1.0))
        with np.errstate(divide="ignore"):
            offer = asking_price(
                GB * self.storage_value, kept, self.caching_cost, factor * (1 + _ROUNDING)
            )
        offer = np.where(self.helper, self.caching_cost, np.nextafter(offer, np.inf))
        return np.where(size > 0, offer, 0.0)

    def payment(self, shared: ArrayLike) -> Floats:
        """Return what the operator pays each user per day for so many bytes."""
        return self.unit_payment(shared) * np.asarray(shared, dtype=np.float64) / GB

    def take(self, rows: Ints) -> "Devices":
        """Return the devices at these positions."""
        check_is_plain(self)
        return Devices(
            [self.ids[row] for row in np.asarray(rows).tolist()],
            self.storage[rows],
            self.storage_value[rows],
            self.caching_cost[rows],
            self.requests_per_day[rows],
            self.helper[rows],
            self.takes_part[rows],
            self.tariff,
            self.storage_utility,
        )


def check_is_plain(devices: Devices) -> None:
    """Raise InputError if a subclass has changed the game."""
    game = "room", "utility", "best_response", "unit_payment", "payment"
    remedy = "Give your function as storage_utility, or as the setting utility."
    refuse_overrides(devices, Devices, game, remedy)


def changed(devices: Devices, **columns: Any) -> Devices:
    """Return the same devices with other values of some parameters."""
    check_is_plain(devices)
    return Devices(**vars(devices) | columns)


def linear_prices(devices: Devices) -> Floats:
    """Return the part of each device's price per GB and day that does not rise with the amount."""
    if devices.tariff is None:
        return devices.caching_cost
    return np.where(devices.helper, devices.caching_cost, devices.tariff)


def as_seen(devices: Devices) -> Devices:
    """Return users who offer the same at the tariff, but of whose private values nothing shows."""
    assert devices.tariff is not None
    is_user, half_a_byte = ~devices.helper, 0.5 / GB
    return changed(
        devices,
        storage=np.where(is_user, devices.room + 1, devices.storage),
        storage_value=devices.tariff * half_a_byte,
        caching_cost=np.where(is_user, 0.0, devices.caching_cost),
        storage_utility=LOGARITHM,
    )

"""What a download is expected to cost later, and whether a request should wait for that.

The timetable of networks is known. The rate at which a device joins a Wi-Fi of its own is learnt,
for each quarter of an hour of the day. A request that would be given up at the time τ costs

    E[ the price at T + the cost of waiting until T ],  T = min(τ, when its device joins Wi-Fi).

The price is constant between two changes, so the best τ is now or one of those changes.
"""

from dataclasses import dataclass

import numpy as np

from d2dcache.live.core.networks import price_of
from d2dcache.live.core.state import ON_WIFI, Core
from d2dcache.live.policies.waiting.rates import shrunk_rates
from d2dcache.live.world.contact_history import first_after
from d2dcache.live.world.workload import Workload
from d2dcache.mobility.stays import Stays
from d2dcache.runtime.compilation import inlined, loop
from d2dcache.runtime.structs import Struct
from d2dcache.support.arrays import Floats, sums
from d2dcache.support.units import DAY

_PARTS = 96  # Of a day. More follow habits more closely, and each has less to learn from.
_PART = DAY / _PARTS
_MEMORY = 28 * DAY  # Older stays are not learnt from.
_PRIOR_STAYS = 1.0
_PRIOR_REQUESTS = 5.0


@dataclass(frozen=True, eq=False)
class PriceForecast(Struct):
    """Prices are shares of the cellular price.

    Attributes:
        changes, prices: The timetable: prices[k] holds until changes[k]. The last change is at inf.
        joining: Devices × parts of the day, in joins a second. The last row is for newcomers. With
            no rows, nobody has Wi-Fi of their own.
        midnight: Any one.
    """

    changes: Floats
    prices: Floats
    joining: Floats
    midnight: float

    @classmethod
    def of(cls, past: Workload, now: float) -> "PriceForecast":
        """Return what is known of networks, from a workload that is cut at this time."""
        networks, midnights = past.networks, past.midnights
        midnight = midnights[np.abs(midnights - now).argmin()] if len(midnights) else 0.0
        return cls(
            changes=np.append(networks.changes, np.inf),
            prices=np.array(networks.prices)[networks.common],
            joining=_joining_rates(networks.wifi, now, midnight),
            midnight=float(midnight),
        )

    @classmethod
    def constant(cls) -> "PriceForecast":
        """Return that of the cellular price alone."""
        return cls(np.full(1, np.inf), np.ones(1), np.zeros((0, _PARTS)), 0.0)

    def next_rise(self, time: float) -> float:
        """Return when the timetable's price first rises after a time, or inf."""
        rises = self.changes[:-1][np.diff(self.prices) > 0]
        return float(rises[rises > time].min(initial=np.inf))


def _joining_rates(wifi: Stays, now: float, midnight: float) -> Floats:
    """Return joins over the seconds without Wi-Fi, shrunk toward a factor for device and time."""
    stays, devices = wifi.during(now - _MEMORY, now), len(wifi.ids)
    if not len(stays.device):
        return np.zeros((0, _PARTS))
    first, start, end = stays.start.min() - midnight, stays.start - midnight, stays.end - midnight
    joins, seconds = np.zeros((2, devices, _PARTS))
    is_seen = start > first  # The others may have begun earlier.
    # A stay that begins as a part ends counts toward it, since the wait before it lay there.
    part_of_join = (np.ceil(start[is_seen] / _PART).astype(np.int64) - 1) % _PARTS
    np.add.at(joins, (stays.device[is_seen], part_of_join), 1.0)
    for part in range(_PARTS):
        in_all = _seconds_within(part, now - midnight) - _seconds_within(part, first)
        on_wifi = _seconds_within(part, end) - _seconds_within(part, start)
        seconds[:, part] = np.maximum(in_all - sums(stays.device, on_wifi, devices), 0.0)
    rates = shrunk_rates(joins, seconds + 1.0, _PRIOR_STAYS)
    return np.vstack([rates, joins.sum(axis=0) / (seconds + 1.0).sum(axis=0)])


def _seconds_within(part: int, time: Floats | float) -> Floats:
    """Return how many of the seconds from a midnight to these times lie in one part of a day."""
    days, time_of_day = np.divmod(time, DAY)
    return np.asarray(days * _PART + np.clip(time_of_day - part * _PART, 0.0, _PART))


def mean_prices(past: Workload, now: float) -> Floats:
    """Return the price at which each device has asked, on average. It is 1 with only cellular."""
    devices = len(past.trace.ids)
    rows = past.ours_before(now)
    rows = rows[past.time[rows] >= now - _MEMORY]
    if past.networks.have_one_price or not len(rows):
        return np.ones(devices)
    device = past.device[rows]
    prices = past.networks.prices_at(device, past.time[rows])
    usual = (prices.sum() + 1) / (len(prices) + 1)  # It is never 0.
    total = sums(device, prices, devices) + _PRIOR_REQUESTS * usual
    return np.asarray(total / (np.bincount(device, minlength=devices) + _PRIOR_REQUESTS))


@inlined
def prices_vary(forecast: PriceForecast) -> bool:
    """Return whether any device may be on another network later."""
    return len(forecast.prices) > 1 or len(forecast.joining) > 0


@inlined
def _place(forecast: PriceForecast, time: float) -> int:
    return first_after(forecast.changes, 0, len(forecast.changes), time)


@loop
def cheapest_wait(
    core: Core, forecast: PriceForecast, r: int, wait_cost: float
) -> tuple[float, float]:
    """Return the least expected cost of a request without D2D, in downloads, and its τ.

    A device may leave its own Wi-Fi at any moment, so there τ is now.

    Args:
        wait_cost: Of each second, in downloads.
    """
    request, time = core.requests[r], core.status[0].now
    least, best_time = price_of(core, request.device), time
    if not prices_vary(forecast) or core.devices[request.device].has_wifi:
        return least, best_time
    place, row = _place(forecast, time), min(request.device, len(forecast.joining) - 1)
    part = int((time - forecast.midnight) // _PART)
    still_waiting, spent = 1.0, 0.0
    while time < request.due and spent < least:
        end_of_part = forecast.midnight + (part + 1) * _PART if row >= 0 else np.inf
        end = min(forecast.changes[place], end_of_part, request.due)
        rate = forecast.joining[row, part % _PARTS] if row >= 0 else 0.0
        joins = -np.expm1(-rate * (end - time))
        wait = joins / rate if rate else end - time
        spent += still_waiting * (joins * core.rules.prices[ON_WIFI] + wait * wait_cost)
        still_waiting *= 1 - joins
        if end == forecast.changes[place]:
            place += 1
        if end == end_of_part:
            part += 1
        time, cost = end, spent + still_waiting * forecast.prices[place]
        if cost < least:
            least, best_time = cost, time
    return least, best_time


@loop
def next_change(forecast: PriceForecast, time: float, is_rise: bool) -> float:
    """Return when the timetable's price is first higher than at a time, or else lower, or inf."""
    place = _place(forecast, time)
    for later in range(place + 1, min(place + 5, len(forecast.prices))):  # A day has at most four.
        difference = forecast.prices[later] - forecast.prices[place]
        is_wanted = difference > 0 if is_rise else difference < 0
        if is_wanted:
            return float(forecast.changes[later - 1])
    return np.inf


@inlined
def until_midnight(forecast: PriceForecast, time: float) -> float:
    """Return the seconds that are left of a day."""
    return float(DAY - (time - forecast.midnight) % DAY)

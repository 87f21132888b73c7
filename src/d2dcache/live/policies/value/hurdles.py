"""What a new copy must earn: its price, within a payback time.

Prices are in downloads at the full price. Under a cap, an upload also uses up allowance, which has

    a shadow price of  thrift · demand · (share of the day left) / (share of the allowance left),

where the demand is for the sender's uploads, over that for the average device's.
"""

from typing import NamedTuple

import numpy as np

from d2dcache.live.core.networks import is_on_cheap_network, price_of
from d2dcache.live.core.state import COPY, KEEP, PREFETCH, PUSH, Core
from d2dcache.live.policies.waiting.prices import PriceForecast, next_change, until_midnight
from d2dcache.runtime.compilation import inlined, loop
from d2dcache.support.arrays import Floats
from d2dcache.support.units import DAY


class Hurdles(NamedTuple):
    """The prices and settings from which a hurdle is worked out.

    Attributes:
        upload, push: Their prices. The first is inf where nothing may be sent.
        payback, prefetch_payback, thrift, margin, prefetch_margin, least_prefetch_price: As in the
            parameters.
        demand: By device that was known as the period opened.
    """

    upload: float
    push: float
    payback: float
    prefetch_payback: float
    thrift: float
    margin: float
    prefetch_margin: float
    least_prefetch_price: float
    demand: Floats


@loop
def hurdle(
    core: Core, hurdles: Hurdles, forecast: PriceForecast, action: int, j: int, source: int
) -> float:
    """Return the requests a day that a new copy on device j must add, if it comes in this way."""
    if action == KEEP:
        return 0.0
    if action == PREFETCH:
        return max(price_of(core, j), hurdles.least_prefetch_price) / hurdles.prefetch_payback
    if action == PUSH:
        is_dearer_than_a_prefetch = price_of(core, j) < min(hurdles.push, 1.0)
        return np.inf if is_dearer_than_a_prefetch else _per_day(hurdles.push, hurdles.payback)
    if is_on_cheap_network(core, j):
        return np.inf
    price = hurdles.upload + shadow_price(core, hurdles, forecast, source)
    return _per_day(price, min(hurdles.payback, _days_until_cheaper(core, forecast)))


@inlined
def margin_of(hurdles: Hurdles, action: int) -> float:
    """Return the factor by which a new copy must beat what it replaces."""
    if action in (COPY, PUSH):
        return hurdles.margin
    return hurdles.prefetch_margin if action == PREFETCH else 1.0


@loop
def shadow_price(core: Core, hurdles: Hurdles, forecast: PriceForecast, source: int) -> float:
    """Return what an upload costs in later ones that the sender's cap will then not allow."""
    if not hurdles.thrift:
        return 0.0
    allowance_left = 1 - core.devices[source].sent_today / core.rules.upload_cap
    day_left = until_midnight(forecast, core.status[0].now) / DAY
    day_left = min(day_left, _days_until_cheaper(core, forecast))
    demand = hurdles.demand[source] if source < len(hurdles.demand) else 1.0
    if allowance_left <= 0:
        return np.inf
    return float(hurdles.thrift * demand * day_left / allowance_left)


@inlined
def _days_until_cheaper(core: Core, forecast: PriceForecast) -> float:
    now = core.status[0].now
    return float((next_change(forecast, now, False) - now) / DAY)


@inlined
def _per_day(price: float, days: float) -> float:
    if not price:
        return 0.0
    return price / days if days else np.inf

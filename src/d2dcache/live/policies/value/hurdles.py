"""What a new copy must earn: its price, within a payback time.

Prices are in downloads at the full price. Under a cap, an upload also uses up allowance, which has

    a shadow price of  thrift · (share of the day left) / (share of the allowance left).
"""

import numpy as np

from d2dcache.live.core.networks import is_on_cheap_network, price_of
from d2dcache.live.core.state import COPY, KEEP, PREFETCH, PUSH, Core
from d2dcache.live.policies.value.memory import LiveMemory
from d2dcache.live.policies.waiting.prices import next_change, until_midnight
from d2dcache.runtime.compilation import inlined, loop
from d2dcache.support.units import DAY


@loop
def hurdle(core: Core, policy: LiveMemory, action: int, j: int, source: int) -> float:
    """Return the requests a day that a new copy on device j must add, if it comes in this way."""
    costs = policy.costs
    if action == KEEP:
        return 0.0
    if action == PREFETCH:
        return max(price_of(core, j), policy.params.least_prefetch_price) / costs.prefetch_payback
    if action == PUSH:
        is_dearer_than_a_prefetch = price_of(core, j) < min(costs.push, 1.0)
        return np.inf if is_dearer_than_a_prefetch else _per_day(costs.push, costs.payback)
    if is_on_cheap_network(core, j):
        return np.inf
    price = costs.upload + shadow_price(core, policy, source)
    return _per_day(price, min(costs.payback, _days_until_cheaper(core, policy)))


@inlined
def margin_of(policy: LiveMemory, action: int) -> float:
    """Return the factor by which a new copy must beat what it replaces."""
    if action in (COPY, PUSH):
        return policy.params.margin
    return policy.params.prefetch_margin if action == PREFETCH else 1.0


@loop
def shadow_price(core: Core, policy: LiveMemory, source: int) -> float:
    """Return what an upload costs in later ones that the sender's cap will then not allow."""
    if not policy.costs.thrift:
        return 0.0
    allowance_left = 1 - core.devices[source].sent_today / core.rules.upload_cap
    day_left = until_midnight(policy.patience.forecast, core.status[0].now) / DAY
    day_left = min(day_left, _days_until_cheaper(core, policy))
    if allowance_left <= 0:
        return np.inf
    return float(policy.costs.thrift * day_left / allowance_left)


@inlined
def _days_until_cheaper(core: Core, policy: LiveMemory) -> float:
    now = core.status[0].now
    return float((next_change(policy.patience.forecast, now, False) - now) / DAY)


@inlined
def _per_day(price: float, days: float) -> float:
    if not price:
        return 0.0
    return price / days if days else np.inf

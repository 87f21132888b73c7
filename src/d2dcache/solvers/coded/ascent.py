"""The best fractional plan, by stochastic gradient ascent.

Each step draws who meets whom, and moves every share along the gradient of that draw. Each device
then takes the price of storage at which it would supply just what it holds. The corner of
min(1, S) is rounded off, so that the gradient at the end is also that of a good bound.
"""

from typing import NamedTuple

import numpy as np

from d2dcache.model.gathering import limits_of
from d2dcache.runtime.compilation import fast_kernel, inlined
from d2dcache.runtime.progress import RunControl
from d2dcache.runtime.rows import Rows
from d2dcache.solvers.bounds.head import Head
from d2dcache.solvers.bounds.prover import net_worth
from d2dcache.solvers.curves import LEAST_SLOPE, Supply, supplied
from d2dcache.solvers.instance import Instance
from d2dcache.support.arrays import Bools, Floats, Sparse


def still_wanted(gathered: Floats, corner: float) -> Floats:
    """Return λ: how much a little more counts, once this share of a file is gathered."""
    return np.minimum(np.maximum((1 + corner - gathered) / (2 * corner), 0.0), 1.0)


_still_wanted = inlined(still_wanted)


class _StepInputs(NamedTuple):
    """What a step weighs the gradient against.

    Attributes:
        step_size: Devices × columns: how far a share moves for each unit of worth per byte.
        fixed: Per device, the bytes that it holds outside the head.
    """

    supply: Supply
    sizes: Floats
    in_place: Floats
    step_size: Floats
    fixed: Floats
    fill_rate: float
    bisections: int


def ascend(
    instance: Instance, head: Head, outside: Sparse, steps: int, seed: int, control: RunControl
) -> Floats:
    """Return devices × the head's columns: the share to hold, beside the copies `outside` it."""
    params = instance.params.coded
    random, reach = np.random.default_rng(seed), instance.requesters.reach
    limits = limits_of(instance.requesters.carries, instance.segments) / instance.segments
    step_size, fixed = _step_sizes(instance, head), instance.used(outside)
    inputs = _StepInputs(
        instance.supply,
        head.sizes,
        head.in_place,
        step_size,
        fixed,
        instance.fill_rate,
        params.price_bisections,
    )
    served_outside = 1 - instance.cellular(outside) if outside.nnz else 0.0

    share = (head.held + head.held.mean(axis=0)) / 2 * head.fits
    mean, weight, served = share.copy(), 1.0, 0.0
    for step in control.steps("Optimising segments", steps):
        met = random.random(len(reach.value), np.float32) < reach.value
        gain, served_now = _draw(reach, met, limits, share, head.demand, params.corner)
        served += (served_now - served) * max(1 / (step + 1), params.least_served_rate)
        slope = max(instance.service.slope(1 - served - served_outside), LEAST_SLOPE)
        worth = net_worth(instance, gain, head.own, slope)
        decay = (params.last_step / params.first_step) ** (step / steps)
        length = params.first_step * decay / slope
        _step(share, worth, inputs, length, weight)
        mean += (share - mean) * min(params.averaging / (step + 1), 1.0)
        if instance.budget < np.inf:
            used = np.minimum(share @ head.sizes + fixed, instance.supply.room)
            paid = instance.supply.payment(used)
            uploads = instance.upload_rate * max(served - (share * head.own).sum(), 0.0)
            overspent = (paid.sum() + uploads) / max(instance.budget, 1e-300)
            growth = np.clip(overspent, *params.overspending) ** params.budget_exponent
            weight = max(weight * growth, 1.0)
    return np.asarray(mean)


def _step_sizes(instance: Instance, head: Head) -> Floats:
    """A share moves by its gain over the most that it could gain, and less far in a crowd.

    Holders who are met together all answer the same shortage, and would overshoot.
    """
    params = instance.params.coded
    alone = instance.served_by @ head.demand / head.sizes
    least = 1e-6 * alone.max(axis=1, keepdims=True) + 1e-200  # For columns that nobody wants.
    asking = head.demand.sum(axis=1) + 1e-200
    holders_met = instance.reach.sum(axis=1)
    crowding = (instance.served_by @ (asking * holders_met)) / (instance.served_by @ asking)
    return np.asarray(head.fits / np.maximum(alone, least) / (params.damping + crowding[:, None]))


@fast_kernel
def _draw(
    reach: Rows, met: Bools, limits: Floats, share: Floats, demand: Floats, corner: float
) -> tuple[Floats, float]:
    """Return the gradient, and the share of all bytes served, if just these links are met."""
    gain, served = np.zeros(share.shape), 0.0
    gathered, wanted = np.zeros(share.shape[1]), np.zeros(share.shape[1])
    for r in range(len(demand)):
        for link in range(reach.first[r], reach.first[r + 1]):
            if met[link]:
                j, limit = reach.column[link], limits[link]
                for f in range(len(gathered)):
                    gathered[f] += min(share[j, f], limit)
        for f in range(len(gathered)):
            served += demand[r, f] * min(gathered[f], 1.0)
            wanted[f] = demand[r, f] * _still_wanted(gathered[f], corner)
            gathered[f] = 0.0
        for link in range(reach.first[r], reach.first[r + 1]):
            if met[link]:
                j, limit = reach.column[link], limits[link]
                for f in range(len(gathered)):
                    gain[j, f] += wanted[f] if share[j, f] <= limit else 0.0
    return gain, served


@fast_kernel
def _step(share: Floats, worth: Floats, inputs: _StepInputs, length: float, weight: float) -> None:
    """Move the shares, at each device's clearing price.

    Args:
        weight: On payments, where a budget binds.
    """
    free = np.empty(share.shape[1])  # Shares at a price of 0.
    step_size = np.empty(share.shape[1])
    for j in range(len(share)):
        highest = 0.0
        for f in range(len(free)):
            step_size[f] = length * inputs.step_size[j, f]
            free[f] = share[j, f] + step_size[f] * worth[j, f] / inputs.sizes[f]
            highest = max(highest, free[f] / step_size[f] if step_size[f] else 0.0)
        low, high = 1e-7 * highest, highest
        for _ in range(inputs.bisections):
            price = np.sqrt(low) * np.sqrt(high)
            held = _hold(share[j], free, step_size, price, inputs, j)
            is_dear = held + inputs.fixed[j] <= supplied(inputs.supply, j, price / weight)
            low, high = (low, price) if is_dear else (price, high)
        _hold(share[j], free, step_size, high, inputs, j)


@inlined
def _hold(
    share: Floats, free: Floats, step_size: Floats, price: float, inputs: _StepInputs, j: int
) -> float:
    """Set one device's shares for a price, and return their bytes. What is in place is free."""
    held = 0.0
    for f in range(len(share)):
        unpushed = free[f] - step_size[f] * price
        pushed = unpushed - step_size[f] * inputs.fill_rate
        share[f] = min(max(pushed, min(unpushed, inputs.in_place[j, f]), 0.0), 1.0)
        held += share[f] * inputs.sizes[f]
    return held

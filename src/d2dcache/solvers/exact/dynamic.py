"""The optimal baseline of Wang, Zhang and Letaief, arXiv 1705.03429: Section V's first strategy.

It solves problem (7) by a dynamic programme. The paper gives no details of its own, so this one is
ours. The strategy `exact` runs it on the smallest networks, and reaches the same optimum on larger
ones by `columns`. For file f of size s_f,

    served_f(u) = max over sets H of holders:  served_{f−1}(u − s_f · 1_H) + (what H serves of f),
    least cost  = min over u:  Q(1 − served_last(u)) + Σ_j C_j(u_j),   with C_j as in (6).

The state u is the storage used on each device, and its value the most demand that the files so far
can serve with exactly that. Payments depend on the state alone, so the last step can apply any
increasing Q and any budget. Fill and uploads are counted against the demand served, which needs a
linear Q, and uploads then cannot count toward a budget.
"""

import math

import numpy as np

from d2dcache.runtime.compilation import kernel
from d2dcache.runtime.progress import RunControl
from d2dcache.solvers.incumbent import Incumbent
from d2dcache.solvers.instance import Instance
from d2dcache.support.arrays import Floats, Ints


def dynamic_work(instance: Instance) -> float:
    """Return the steps that the programme takes, or inf if it cannot solve this instance."""
    params = instance.params.exact
    devices, files = instance.shape
    needs_linear_cost = instance.fill_rate or instance.upload_rate
    if devices > params.programme_devices or (needs_linear_cost and not instance.service.linear):
        return math.inf
    if instance.upload_rate and instance.budget < np.inf:
        return math.inf
    levels = _levels(instance)
    if levels is None:
        return math.inf
    return float(math.prod(len(level) for level in levels) * files * 2**devices)


def _levels(instance: Instance) -> list[Floats] | None:
    """Return the amounts that each device can use, or None if there are far too many."""
    params = instance.params.exact
    sums = np.zeros(1)
    for size in instance.sizes:
        sums = np.union1d(sums, sums + size)
        sums = sums[sums <= instance.supply.room.max()]
        states = np.searchsorted(sums, instance.supply.room, side="right").prod(dtype=np.float64)
        if len(sums) > params.most_levels or states * len(instance.sizes) > params.most_choices:
            return None
    return [sums[sums <= room] for room in instance.supply.room]


def dynamic_programme(incumbent: Incumbent, control: RunControl) -> None:
    """Find and prove the optimum, unless stopped. `dynamic_work` must be finite."""
    instance = incumbent.instance
    (devices, count), levels = instance.shape, _levels(instance)
    assert levels is not None
    files, shape = np.arange(count), np.array([len(level) for level in levels])
    strides = np.append(np.cumprod(shape[:0:-1])[::-1], 1)
    # Set number k has device j as a member if bit j of k is 1.
    members = (np.arange(2**devices)[:, None] >> np.arange(devices)) % 2 == 1
    missed = np.ones((1, len(instance.crowd)))
    for chance in instance.served_by.toarray():
        missed = np.vstack([missed, missed * (1 - chance)])
    demand, own, fill = instance.demand(files), instance.own_demand(files), instance.fill(files)

    saved = np.full(shape.prod(), -np.inf)
    saved[0] = 0.0
    choices = np.zeros((count, len(saved)), dtype=np.int16)
    done = 0
    for f in control.steps("Dynamic programme", count):
        served = (1 - missed) @ demand[:, f]
        uploads = instance.upload_rate * (served - members @ own[:, f])
        jumps = _jumps(levels, instance.sizes[f]) * strides[:, None]
        _advance(saved, choices[f], served - uploads - members @ fill[:, f], jumps, shape, strides)
        done += 1

    state, cost = _cheapest_state(instance, levels, saved)
    used = np.array(
        [level[k] for level, k in zip(levels, np.unravel_index(state, shape), strict=True)]
    )
    holds = np.zeros((devices, count), dtype=np.bool_)
    for f in files[::-1]:
        places = [np.searchsorted(level, v) for level, v in zip(levels, used, strict=True)]
        holds[:, f] = members[choices[f, np.dot(places, strides)]]
        used -= instance.sizes[f] * holds[:, f]
    incumbent.offer(instance.from_dense(holds, files))
    if done == count:
        incumbent.prove(cost - 1e-12)


def _jumps(levels: list[Floats], size: float) -> Ints:
    """Return devices × levels: how many levels a file takes a device up, or 0 if it cannot fit."""
    jumps = np.zeros((len(levels), max(map(len, levels))), dtype=np.int64)
    for j, level in enumerate(levels):
        fits = np.flatnonzero(np.isin(level + size, level))
        jumps[j, fits] = np.searchsorted(level, level[fits] + size) - fits
    return jumps


def _cheapest_state(instance: Instance, levels: list[Floats], saved: Floats) -> tuple[int, float]:
    """Return the state within the budget that costs least in all, and that cost."""
    supply, market = instance.supply, instance.problem.market
    payments = np.zeros(1)
    for j, level in enumerate(levels):
        own_payments = supply.payment(level[:, None].clip(0, supply.room))[:, j]
        payments = np.add.outer(payments, own_payments).ravel()
    states = np.argsort(payments, kind="stable")
    states = states[payments[states] <= instance.budget]
    # Only a state that saves more than every cheaper one can be the best.
    saved_for_less = np.append(-np.inf, np.maximum.accumulate(saved[states])[:-1])
    states = states[saved[states] > saved_for_less]
    service = np.array([market.service(1 - share) for share in saved[states].tolist()])
    costs = service / market.baseline + payments[states]
    return int(states[costs.argmin()]), float(costs.min())


@kernel
def _advance(
    served: Floats, choices: Ints, values: Floats, jumps: Ints, shape: Ints, strides: Ints
) -> None:
    """Offer one file to every set of devices. States only rise, so going down works in place."""
    sets, targets = np.zeros(len(values), np.int64), np.zeros(len(values), np.int64)
    for state in range(len(served) - 1, -1, -1):
        if served[state] == -np.inf:
            continue
        count, targets[0] = 1, state
        for j in range(len(shape)):
            jump = jumps[j, state // strides[j] % shape[j]]
            if jump:
                for k in range(count):
                    sets[count + k], targets[count + k] = sets[k] | 1 << j, targets[k] + jump
                count *= 2
        for k in range(1, count):
            if served[state] + values[sets[k]] > served[targets[k]]:
                served[targets[k]], choices[targets[k]] = served[state] + values[sets[k]], sets[k]

"""The paper's optimal strategy: a dynamic programme over files.

The state is the storage used on each device, and its value the most demand that the files so far
can serve with exactly that. Payments depend on the state alone, so the last step can apply any
increasing Q and any budget. Fill is counted against the demand served, which needs a linear Q.
"""

import math

import numpy as np

from d2dcache.solvers.instance import Instance
from d2dcache.solvers.record import Record
from d2dcache.support.arrays import Floats, Ints
from d2dcache.support.compilation import kernel
from d2dcache.support.progress import Watch

_MOST_DEVICES = 14
_MOST_CHOICES = 2**28  # One is stored for each state and file.


def dynamic_work(instance: Instance) -> float:
    """Return the steps that the programme takes, or inf if it cannot solve this instance."""
    devices, files = instance.shape
    if devices > _MOST_DEVICES or (instance.fill_rate and not instance.service.linear):
        return math.inf
    if (levels := _levels(instance)) is None:
        return math.inf
    return float(math.prod(len(level) for level in levels) * files * 2**devices)


def _levels(instance: Instance) -> list[Floats] | None:
    """Return the amounts that each device can use, or None if there are far too many."""
    sums = np.zeros(1)
    for size in instance.sizes:
        sums = np.union1d(sums, sums + size)
        sums = sums[sums <= instance.supply.room.max()]
        states = np.searchsorted(sums, instance.supply.room, side="right").prod(dtype=np.float64)
        if len(sums) > 2**14 or states * len(instance.sizes) > _MOST_CHOICES:
            return None
    return [sums[sums <= room] for room in instance.supply.room]


def dynamic_programme(record: Record, watch: Watch) -> None:
    """Find and prove the optimum, unless stopped. `dynamic_work` must be finite."""
    instance = record.instance
    (devices, count), levels = instance.shape, _levels(instance)
    assert levels is not None
    files, shape = np.arange(count), np.array([len(level) for level in levels])
    strides = np.append(np.cumprod(shape[:0:-1])[::-1], 1)
    members = (np.arange(2**devices)[:, None] >> np.arange(devices)) % 2 == 1
    missed = np.ones((1, len(instance.crowd)))
    for chance in instance.served_by.toarray():
        missed = np.vstack([missed, missed * (1 - chance)])
    demand, fill = instance.demand(files), instance.fill(files)

    served = np.full(shape.prod(), -np.inf)
    served[0] = 0.0
    choices = np.zeros((count, len(served)), dtype=np.int16)
    done = 0
    for f in watch.steps("Dynamic programme", count):
        done += 1
        jumps = np.zeros((devices, shape.max()), dtype=np.int64)
        for j, level in enumerate(levels):
            fits = np.flatnonzero(np.isin(level + instance.sizes[f], level))
            jumps[j, fits] = (
                np.searchsorted(level, level[fits] + instance.sizes[f]) - fits
            ) * strides[j]
        _advance(
            served,
            choices[f],
            (1 - missed) @ demand[:, f] - members @ fill[:, f],
            jumps,
            shape,
            strides,
        )

    payments = np.zeros(1)
    for j, level in enumerate(levels):
        payments = np.add.outer(
            payments, instance.supply.payment(level[:, None].clip(0, instance.supply.room))[:, j]
        ).ravel()
    # Only a state that serves more than every cheaper one can be the best.
    states = np.argsort(payments, kind="stable")
    states = states[payments[states] <= instance.budget]
    states = states[served[states] > np.append(-np.inf, np.maximum.accumulate(served[states])[:-1])]
    market = instance.problem.market
    costs = [market.service(1 - served[s]) / market.baseline + payments[s] for s in states.tolist()]

    place = np.unravel_index(states[np.argmin(costs)], shape)
    used = np.array([level[k] for level, k in zip(levels, place, strict=True)])
    holds = np.zeros((devices, count), dtype=np.bool_)
    for f in files[::-1]:
        state = np.dot(
            [np.searchsorted(level, v) for level, v in zip(levels, used, strict=True)], strides
        )
        holds[:, f] = members[choices[f, state]]
        used -= instance.sizes[f] * holds[:, f]
    record.offer(instance.from_dense(holds, files))
    if done == count:
        record.prove(min(costs) - 1e-12)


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

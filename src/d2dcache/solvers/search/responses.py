"""Devices' best responses, compiled. `rounds` has the method, and keeps the state."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from d2dcache.model.offloading import Requesters
from d2dcache.runtime.compilation import fast_loop, inlined
from d2dcache.runtime.rows import Rows
from d2dcache.runtime.structs import Struct
from d2dcache.solvers.curves import Supply, payment_to
from d2dcache.solvers.search.packing import Budget, Knapsack, choose, price
from d2dcache.solvers.search.unserved import SCALE, Singles, Unserved, update_unserved
from d2dcache.support.arrays import Bools, Floats, Ints

NOISE_OFFSETS = 4096


@dataclass(frozen=True, eq=False)
class RoundInputs(Struct):
    """What no round changes.

    Attributes:
        audiences: For each holder, the requesters that it reaches, and its chance to miss each.
        per_byte: One over each file's size.
        filler_density, hold_bias: As in `params`.
    """

    audiences: Rows
    requesters: Requesters
    influence: Floats
    supply: Supply
    sizes: Floats
    per_byte: Singles
    sizes_differ: bool
    in_place: Rows
    fill_rate: float
    upload_rate: float
    filler_density: float
    hold_bias: float


class Objective(NamedTuple):
    """The linear objective of one round.

    Attributes:
        slope: The cost of the whole demand over cellular.
        payment_weight: On what users are paid: 1, or more to meet a budget.
        budget: The cap on payments for storage.
        noise: The scale of random noise on each file's worth, to escape local optima.
    """

    slope: float
    payment_weight: float
    budget: float
    noise: float


class TailBuffers(NamedTuple):
    """Working space: for the files outside the head that a device might hold, and its changes."""

    files: Ints
    is_listed: Bools
    changed: Ints


@fast_loop
def _respond(
    inputs: RoundInputs,
    unserved: Unserved,
    objective: Objective,
    j: int,
    held: Ints,
    allowance: float,
    last_threshold: float,
    noise: Singles,
    knapsack: Knapsack,
    tail: TailBuffers,
) -> tuple[int, float, float, int]:
    """Let device j take its best cache. Returns what `packing.choose` does, and the changes."""
    for f in held:
        knapsack.held[f] = True
    _head_gains(inputs, unserved.head, j, held, knapsack.density)
    in_tail = tail.files[: _tail_gains(inputs, unserved, j, held, knapsack, tail)]
    _to_density(
        inputs, objective, j, held, noise, unserved.head.shape[1], in_tail, knapsack.density
    )

    budget = Budget(inputs.supply, j, objective.payment_weight, allowance)
    floor = _least_worth_listing(inputs, budget, held, knapsack.density)
    count = _list_head(floor, unserved.head.shape[1], knapsack)
    count = _list_tail(max(floor, inputs.filler_density * last_threshold), in_tail, knapsack, count)
    chosen, used, threshold = choose(budget, knapsack, count, inputs.sizes, inputs.sizes_differ)

    # As in `_list_head`, adding a boolean to the count avoids a branch.
    made = dropped = 0
    for f in knapsack.listed[:chosen]:
        tail.changed[made] = f
        made += not knapsack.held[f]
        knapsack.held[f] = False
    for f in held:
        tail.changed[made + dropped] = f
        dropped += knapsack.held[f]
        knapsack.held[f] = False
    for f in in_tail:
        tail.is_listed[f] = False
    if made + dropped:
        update_unserved(
            inputs.audiences, unserved, j, tail.changed[:made], tail.changed[made : made + dropped]
        )
    return chosen, used, threshold, made + dropped


@fast_loop
def respond_in_turn(
    inputs: RoundInputs,
    unserved: Unserved,
    objective: Objective,
    before: Rows,
    after: Rows,
    devices: tuple[int, int],
    spent: float,
    noise: Singles,
    knapsack: Knapsack,
    tail: TailBuffers,
    threshold: Floats,
) -> tuple[int, float, int]:
    """Let a range of devices respond, as far as `after` has space for any choice of theirs.

    Returns the next device, the payments now, and how many copies were made or dropped.
    """
    supply, changes = inputs.supply, 0
    for j in range(*devices):
        start = after.first[j]
        if start + len(inputs.sizes) > len(after.column):
            return j, spent, changes
        after.first[j + 1] = start
        if not supply.room[j]:
            threshold[j] = np.inf
            continue
        held = before.column[before.first[j] : before.first[j + 1]]
        spent -= payment_to(supply, j, _bytes(held, inputs.sizes))
        # A multiplicative hash gives each device its own stretch of the noise.
        own_noise = noise[(j * 2654435761 >> 7) % NOISE_OFFSETS :]
        allowance = objective.budget - spent
        chosen, used, threshold[j], changed = _respond(
            inputs, unserved, objective, j, held, allowance, threshold[j], own_noise, knapsack, tail
        )
        spent += payment_to(supply, j, used)
        changes += changed
        after.first[j + 1] = start + chosen
        for place in range(chosen):
            after.column[start + place] = knapsack.listed[place]
    return devices[1], spent, changes


@inlined
def _bytes(files: Ints, sizes: Floats) -> float:
    total = 0.0
    for f in files:
        total += sizes[f]
    return total


@fast_loop
def _head_gains(inputs: RoundInputs, head: Singles, j: int, held: Ints, served: Singles) -> None:
    """Set the share of all bytes that each file of the head would serve from device j."""
    links, width = inputs.audiences, head.shape[1]
    who, miss, last = links.column, links.value, links.first[j + 1] - 1
    for f in range(width):
        served[f] = 0
    # Four rows at a time let the processor fetch them side by side. The last is repeated to fill.
    for a in range(links.first[j], last + 1, 4):
        b, c, d = min(a + 1, last), min(a + 2, last), min(a + 3, last)
        row_a, row_b, row_c, row_d = head[who[a]], head[who[b]], head[who[c]], head[who[d]]
        qa, qb = np.float32(1 - miss[a]), np.float32((1 - miss[b]) * (b > a))
        qc, qd = np.float32((1 - miss[c]) * (c > b)), np.float32((1 - miss[d]) * (d > c))
        for f in range(width):
            served[f] += qa * row_a[f] + qb * row_b[f] + qc * row_c[f] + qd * row_d[f]
    # What a copy that is held serves was left out of what is unserved. Odds put it back.
    in_head = len(held)
    while in_head and held[in_head - 1] >= width:
        in_head -= 1
    for f in held[:in_head]:
        served[f] = 0
    for link in range(links.first[j], last + 1):
        odds, row = np.float32(1 / miss[link] - 1), head[who[link]]
        for f in held[:in_head]:
            served[np.uint32(f)] += odds * row[np.uint32(f)]


@fast_loop
def _tail_gains(
    inputs: RoundInputs,
    unserved: Unserved,
    j: int,
    held: Ints,
    knapsack: Knapsack,
    tail: TailBuffers,
) -> int:
    """Do the same for the tail's files that are held, in place or liked. Return their number."""
    links, in_place, likes = inputs.audiences, inputs.in_place, unserved.tail
    count = 0
    for files in (held, in_place.column[in_place.first[j] : in_place.first[j + 1]]):
        for f in files:
            if f >= unserved.head.shape[1]:
                count = _list_once(inputs, j, f, knapsack.density, tail, count)
    for link in range(links.first[j], links.first[j + 1]):
        r, miss = links.column[link], links.value[link]
        for cell in range(likes.first[r], likes.first[r + 1]):
            f = likes.column[cell]
            count = _list_once(inputs, j, f, knapsack.density, tail, count)
            factor = 1 / miss - 1 if knapsack.held[f] else 1 - miss
            knapsack.density[f] += factor * likes.value[cell]
    return count


@inlined
def _list_once(
    inputs: RoundInputs, j: int, f: int, served: Singles, tail: TailBuffers, count: int
) -> int:
    """List a file of the tail, if it is new, at what it would serve of the crowd's demand."""
    if not tail.is_listed[f]:
        requesters = inputs.requesters
        served[f] = SCALE * inputs.influence[j, requesters.file_class[f]] * requesters.popularity[f]
        tail.is_listed[f] = True
        tail.files[count] = f
        count += 1
    return count


@fast_loop
def _to_density(
    inputs: RoundInputs,
    objective: Objective,
    j: int,
    held: Ints,
    noise: Singles,
    width: int,
    in_tail: Ints,
    density: Singles,
) -> None:
    """Turn the share that each file would serve into its worth per byte, net of other costs."""
    per_byte, popularity = inputs.per_byte, inputs.requesters.popularity
    # What a holder serves to itself needs no upload.
    charge = objective.payment_weight * inputs.upload_rate
    slope, own = (objective.slope - charge) / SCALE, charge * inputs.requesters.crowd[j]
    for f in range(width):
        worth = slope * density[f] + own * popularity[f] + noise[f]
        density[f] = worth * per_byte[f] - inputs.fill_rate
    for f in in_tail:
        density[f] = (slope * density[f] + own * popularity[f]) * per_byte[f] - inputs.fill_rate

    tastes, in_place = inputs.requesters.tastes, inputs.in_place
    if charge:
        for cell in range(tastes.first[j], tastes.first[j + 1]):
            f = tastes.column[cell]
            density[f] += charge * tastes.value[cell] * per_byte[f]
    for f in in_place.column[in_place.first[j] : in_place.first[j + 1]]:
        density[f] += inputs.fill_rate
    for f in held:
        density[f] *= inputs.hold_bias


@inlined
def _least_worth_listing(
    inputs: RoundInputs, budget: Budget, held: Ints, density: Singles
) -> float:
    """Return a density below which no file can be in the best cache."""
    if inputs.sizes_differ:
        return price(budget, 0.0)
    # Of equal files, none is taken before the worst held, nor after it at less than the price.
    used = len(held) * inputs.sizes[0]
    floor = price(budget, used) if used < budget.supply.room[budget.device] else np.inf
    for f in held:
        floor = min(floor, density[f])
    return max(floor, price(budget, 0.0))


@inlined
def _list_head(floor: float, width: int, knapsack: Knapsack) -> int:
    """List the head's files that reach the floor, and return their number.

    Each is written, and kept only if the count moves on. That avoids an unpredictable branch.
    """
    count = 0
    for f in range(width):
        knapsack.listed[count] = f
        count += knapsack.density[f] >= floor
    return count


@inlined
def _list_tail(floor: float, in_tail: Ints, knapsack: Knapsack, count: int) -> int:
    """Append the tail's files that are held or reach the floor, likewise without a branch."""
    for f in in_tail:
        knapsack.listed[count] = f
        count += knapsack.held[f] or knapsack.density[f] >= floor
    return count

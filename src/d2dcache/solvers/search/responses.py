"""Devices' best responses, compiled. `rounds` has the method, and keeps the state."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from d2dcache.model.offloading import Requesters
from d2dcache.solvers.curves import Supply, payment_to
from d2dcache.solvers.instance import Links
from d2dcache.solvers.search.packing import Purse, Shelf, choose, price
from d2dcache.support.arrays import Bools, Floats, Ints
from d2dcache.support.compilation import inlined
from d2dcache.support.loops import fast_loop
from d2dcache.support.rows import Rows

Singles = NDArray[np.float32]
NOISE_OFFSETS = 4096
DEEPEST = 80.0  # Past this depth, single precision holds nothing.
_LOYALTY = 1 + 2e-6  # Ties, up to rounding, go to what is held, so that rounds come to an end.


class Inputs(NamedTuple):
    """What no round changes.

    Attributes:
        odds: Per link, e^w − 1. It turns what is unserved into what this holder serves.
        per_byte: One over each file's size.
    """

    audiences: Links
    odds: Floats
    requesters: Requesters
    influence: Floats
    supply: Supply
    sizes: Floats
    per_byte: Singles
    sizes_differ: bool
    in_place: Rows
    fill_rate: float
    upload_rate: float


class Unserved(NamedTuple):
    """Demand that no holder serves, e^−depth. A holder adds its exposure to the depth."""

    head: Singles
    head_depth: Floats
    tail: Rows
    tail_depth: Floats


class Terms(NamedTuple):
    """The linear objective of one round.

    Attributes:
        slope: The cost of the whole demand over cellular.
        payment_weight: On what users are paid: 1, or more to meet a budget.
        budget: The cap on payments for storage.
        noise: The scale of random noise on each file's worth, which shakes the search loose.
    """

    slope: float
    payment_weight: float
    budget: float
    noise: float


class Appraisal(NamedTuple):
    """Working space for the files outside the head that a device might hold."""

    files: Ints
    is_listed: Bools


@fast_loop
def respond(
    inputs: Inputs,
    unserved: Unserved,
    terms: Terms,
    j: int,
    held: Ints,
    allowance: float,
    noise: Singles,
    shelf: Shelf,
    tail: Appraisal,
) -> tuple[int, float, float]:
    """Let device j take its best cache, and update `unserved`. Returns as `packing.choose`."""
    for f in held:
        shelf.held[f] = True
    _appraise_head(inputs, unserved.head, j, held, shelf.density)
    in_tail = tail.files[: _appraise_tail(inputs, unserved, j, held, shelf, tail)]
    _to_density(inputs, terms, j, held, noise, unserved.head.shape[1], in_tail, shelf.density)

    purse = Purse(inputs.supply, j, terms.payment_weight, allowance)
    floor = _least_worth_listing(inputs, purse, held, shelf.density)
    count = _list_above(floor, unserved.head.shape[1], in_tail, shelf)
    chosen, used, threshold = choose(purse, shelf, count, inputs.sizes, inputs.sizes_differ)

    for f in shelf.listed[:chosen]:
        if not shelf.held[f]:
            _expose(inputs.audiences, unserved, j, f, 1.0)
        shelf.held[f] = False
    for f in held:
        if shelf.held[f]:
            _expose(inputs.audiences, unserved, j, f, -1.0)
        shelf.held[f] = False
    for f in in_tail:
        tail.is_listed[f] = False
    return chosen, used, threshold


@fast_loop
def respond_in_turn(
    inputs: Inputs,
    unserved: Unserved,
    terms: Terms,
    before: Rows,
    after: Rows,
    devices: tuple[int, int],
    spent: float,
    noise: Singles,
    shelf: Shelf,
    tail: Appraisal,
    threshold: Floats,
) -> tuple[int, float]:
    """Let a range of devices respond, as far as `after` has space for any choice of theirs.

    Returns the next device, and the payments now.
    """
    supply = inputs.supply
    for j in range(*devices):
        start = after.first[j]
        if start + len(inputs.sizes) > len(after.column):
            return j, spent
        after.first[j + 1], threshold[j] = start, np.inf
        if not supply.room[j]:
            continue
        held = before.column[before.first[j] : before.first[j + 1]]
        spent -= payment_to(supply, j, _bytes(held, inputs.sizes))
        own_noise = noise[(j * 2654435761 >> 7) % NOISE_OFFSETS :]
        chosen, used, threshold[j] = respond(
            inputs, unserved, terms, j, held, terms.budget - spent, own_noise, shelf, tail
        )
        spent += payment_to(supply, j, used)
        after.first[j + 1] = start + chosen
        for place in range(chosen):
            after.column[start + place] = shelf.listed[place]
    return devices[1], spent


@inlined
def _bytes(files: Ints, sizes: Floats) -> float:
    total = 0.0
    for f in files:
        total += sizes[f]
    return total


@fast_loop
def _appraise_head(inputs: Inputs, head: Singles, j: int, held: Ints, served: Singles) -> None:
    """Set the share of all bytes that each file of the head would serve from device j."""
    links, width = inputs.audiences, head.shape[1]
    who, chance, last = links.column, links.chance, links.first[j + 1] - 1
    for f in range(width):
        served[f] = 0
    # Four rows at a time let the processor fetch them side by side. The last is repeated to fill.
    for a in range(links.first[j], last + 1, 4):
        b, c, d = min(a + 1, last), min(a + 2, last), min(a + 3, last)
        row_a, row_b, row_c, row_d = head[who[a]], head[who[b]], head[who[c]], head[who[d]]
        qa, qb = np.float32(chance[a]), np.float32(chance[b] * (b > a))
        qc, qd = np.float32(chance[c] * (c > b)), np.float32(chance[d] * (d > c))
        for f in range(width):
            served[f] += qa * row_a[f] + qb * row_b[f] + qc * row_c[f] + qd * row_d[f]
    for f in held:
        if f < width:
            total = 0.0
            for link in range(links.first[j], last + 1):
                total += inputs.odds[link] * head[who[link], f]
            served[f] = total


@fast_loop
def _appraise_tail(
    inputs: Inputs, unserved: Unserved, j: int, held: Ints, shelf: Shelf, tail: Appraisal
) -> int:
    """Do the same for the tail's files that are held, in place or liked. Return their number."""
    links, in_place, likes = inputs.audiences, inputs.in_place, unserved.tail
    count = 0
    for files in (held, in_place.column[in_place.first[j] : in_place.first[j + 1]]):
        for f in files:
            if f >= unserved.head.shape[1]:
                count = _enlist(inputs, j, f, shelf.density, tail, count)
    for link in range(links.first[j], links.first[j + 1]):
        r = links.column[link]
        for cell in range(likes.first[r], likes.first[r + 1]):
            f = likes.column[cell]
            count = _enlist(inputs, j, f, shelf.density, tail, count)
            factor = inputs.odds[link] if shelf.held[f] else links.chance[link]
            shelf.density[f] += factor * likes.value[cell]
    return count


@inlined
def _enlist(inputs: Inputs, j: int, f: int, served: Singles, tail: Appraisal, count: int) -> int:
    """List a file of the tail, if it is new, at what it would serve of the crowd's demand."""
    if not tail.is_listed[f]:
        requesters = inputs.requesters
        served[f] = inputs.influence[j, requesters.file_class[f]] * requesters.popularity[f]
        tail.is_listed[f] = True
        tail.files[count] = f
        count += 1
    return count


@fast_loop
def _to_density(
    inputs: Inputs,
    terms: Terms,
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
    charge = terms.payment_weight * inputs.upload_rate
    slope, own = terms.slope - charge, charge * inputs.requesters.crowd[j]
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
        density[f] *= _LOYALTY


@inlined
def _least_worth_listing(inputs: Inputs, purse: Purse, held: Ints, density: Singles) -> float:
    """Return a density below which no file can be in the best cache."""
    if inputs.sizes_differ:
        return price(purse, 0.0)
    # Of equal files, none is taken before the worst held, nor after it at less than the price.
    used = len(held) * inputs.sizes[0]
    floor = price(purse, used) if used < purse.supply.room[purse.device] else np.inf
    for f in held:
        floor = min(floor, density[f])
    return max(floor, price(purse, 0.0))


@inlined
def _list_above(floor: float, width: int, in_tail: Ints, shelf: Shelf) -> int:
    count = 0
    for f in range(width):
        shelf.listed[count] = f
        count += shelf.density[f] >= floor
    for f in in_tail:
        shelf.listed[count] = f
        count += shelf.density[f] >= floor
    return count


@fast_loop
def _expose(links: Links, unserved: Unserved, j: int, f: int, sign: float) -> None:
    """Record that j took up f (sign 1) or dropped it (sign −1)."""
    head, depth, tail = unserved.head, unserved.head_depth, unserved.tail
    for link in range(links.first[j], links.first[j + 1]):
        r = links.column[link]
        if f < head.shape[1]:
            depth[r, f] += sign * links.exposure[link]
            head[r, f] = np.exp(-depth[r, f]) if depth[r, f] < DEEPEST else 0.0
            continue
        for cell in range(tail.first[r], tail.first[r + 1]):
            if tail.column[cell] == f:
                unserved.tail_depth[cell] += sign * links.exposure[link]
                tail.value[cell] = np.exp(-unserved.tail_depth[cell])

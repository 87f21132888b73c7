"""How much storage to buy from each user, at a level from 0 to 1."""

from collections.abc import Callable

import numpy as np

from d2dcache.live.params import Axis
from d2dcache.live.policies.value.audiences import Audiences
from d2dcache.model.problem import Problem
from d2dcache.solvers.curves import Supply
from d2dcache.support.arrays import Floats
from d2dcache.support.units import GB

_LEAST_KEPT = 1e-3  # Of a user's storage, at the highest level.
# The share that is bought of a device with less room than the level, since the price rises without
# end toward its last byte.
_FULLEST_SMALL_DEVICE = 0.94


def storage_levels(problem: Problem, usual: Axis) -> Axis:
    """Return the usual levels and, where files are small, ever halved ones.

    They stop at two files, since a cache of one has no room for a relay.
    """
    if usual.values[0]:  # Its range does not reach down to nothing.
        return usual
    market, levels = problem.market, list(usual.values[1:])
    while levels and levels[0] / 2 * market.devices.room.max() >= 2 * market.typical_size:
        levels.insert(0, levels[0] / 2)
    return Axis((0.0, *levels), usual.usual)


def common_storage(problem: Problem, level: float) -> Floats:
    """Return the same bytes from every user who has them.

    Helpers download nothing, so none of their storage is of use.
    """
    market = problem.market
    room = np.where(market.devices.helper, 0.0, market.devices.room)
    grain = market.catalog.grain
    # Under a tariff, the last byte of an offer costs no more than the first.
    of_small_device = _FULLEST_SMALL_DEVICE if market.devices.tariff is None else 1.0

    def storage(share: float) -> Floats:
        fullest = max(share, of_small_device) * room
        return np.asarray(np.minimum(share * room.max(), fullest) // grain * grain)

    return storage(level * _affordable(problem, storage))


def storage_by_influence(problem: Problem, audiences: Audiences, level: float) -> Floats:
    """Return more storage from those who can serve more requests, and from those who ask less.

    Each doubling of a cache serves about as many more requests, so the byte after the first v earns
    in proportion to influence / v. It is bought if that covers its price. The level says how much
    that is for the usual user.
    """
    market = problem.market
    supply = Supply.of(market, 1.0)
    influence, is_user = audiences.influence(audiences.rates), ~market.devices.helper

    def bought(share: float) -> Floats:
        kept = max(1 - share, _LEAST_KEPT)
        if market.devices.tariff is not None:
            usual_amount = share / kept * supply.room[is_user].mean()
            wanted = usual_amount * influence / influence[is_user].mean()
            return np.asarray(np.minimum(wanted // supply.grain * supply.grain, supply.room))
        usual_price = np.median(supply.marginal_price(kept)[is_user])
        usual_amount = (1 - kept) * np.median(supply.storage[is_user])
        earnings = usual_amount * usual_price * influence / influence[is_user].mean()
        return _amounts_that_earn(supply, earnings)

    def storage(share: float) -> Floats:
        from_users = bought(share) if share else 0.0
        return np.where(is_user, from_users, _rented(problem, influence, share))

    return storage(level * _affordable(problem, storage))


def _amounts_that_earn(supply: Supply, earnings: Floats) -> Floats:
    """Return the most bytes v, in whole grains, of which the last costs at most earnings / v."""
    enough, too_many = np.zeros(len(earnings)), supply.room // supply.grain + 1
    while (too_many - enough > 1).any():
        middle = (enough + too_many) // 2
        pays = middle * supply.grain * supply.last_price(middle * supply.grain) <= earnings
        enough, too_many = np.where(pays, middle, enough), np.where(pays, too_many, middle)
    return np.asarray(enough * supply.grain)


def _rented(problem: Problem, influence: Floats, share: float) -> Floats:
    """Return what to rent of each helper: as far as its last file would earn the rent.

    Others may hold that file too, so only a `share` of what it could earn is counted on.
    """
    market = problem.market
    if not market.devices.helper.any():
        return np.zeros(len(influence))
    asked = market.file_bytes / market.catalog.sizes
    ranked = np.argsort(-asked, kind="stable")
    per_gb = market.baseline / market.volume * GB
    earns = per_gb * asked[ranked] / market.devices.requests_per_day.sum()
    rent = market.devices.caching_cost
    worth_renting = np.searchsorted(-earns, -rent / np.maximum(share * influence, 1e-30))
    needed = np.append(0.0, np.cumsum(market.catalog.sizes[ranked]))[worth_renting]
    return np.where(rent > 0, np.minimum(needed, market.devices.room), market.devices.room)


def _affordable(problem: Problem, storage: Callable[[float], Floats]) -> float:
    """Return the largest share, up to 1, whose storage is within any budget."""

    def is_within_budget(share: float) -> bool:
        payment = problem.market.devices.payment
        return problem.budget is None or bool(payment(storage(share)).sum() <= problem.budget)

    if is_within_budget(1.0):
        return 1.0
    affordable, too_much = 0.0, 1.0
    for _ in range(20):
        middle = (affordable + too_much) / 2
        if is_within_budget(middle):
            affordable = middle
        else:
            too_much = middle
    return affordable

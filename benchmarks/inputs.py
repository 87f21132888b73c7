"""Seeded synthetic inputs, shared by the benchmarks and the tests."""

from dataclasses import replace

import numpy as np
from scipy import sparse

import d2dcache as d
from d2dcache.learning.demand import learn_demand


def city_rates(devices, seed=0, cell=None):
    """Groups of 100, with about 50 partners each, four fifths of them within the group.

    With `cell`, the other fifth stays within cells of that many devices 95% of the time.
    """
    rng = np.random.default_rng(seed)
    a = np.repeat(np.arange(devices), 31)  # Repeats within a group take this down to 25 pairs.
    far = rng.integers(0, devices, len(a))
    if cell:
        far = np.where(rng.random(len(a)) < 0.95, a // cell * cell + far % cell, far)
    b = np.where(rng.random(len(a)) < 0.84, a // 100 * 100 + rng.integers(0, 100, len(a)), far)
    a, b = np.divmod(np.unique((np.minimum(a, b) * devices + np.maximum(a, b))[a != b]), devices)
    return {"a": a + 1, "b": b + 1, "rate": rng.gamma(0.5, 1 / 400, len(a))}


def city(devices, seed=0, *, varied=False):
    """The city's problem with 100,000 files. `varied` adds unequal sizes and 20 tastes a user."""
    rng, files, pairs = np.random.default_rng(seed), 100_000, city_rates(devices, seed)
    rates = sparse.coo_array((pairs["rate"], (pairs["a"] - 1, pairs["b"] - 1)), (devices, devices))
    catalog, demand = d.Catalog(files), d.Demand.zipf(files, 0.8)
    if varied:
        catalog = d.Catalog(files, np.round(rng.lognormal(np.log(170), 0.6, files)) * 1e6)
        liked = (
            np.repeat(np.arange(devices), 20),
            rng.choice(files, 20 * devices, p=demand.popularity),
        )
        shares = 0.3 * rng.dirichlet(np.ones(20), devices).ravel()
        demand = d.Demand(demand.popularity, sparse.coo_array((shares, liked), (devices, files)))
    market = d.Market(d.Devices(devices), catalog, demand)
    return d.Problem(market, d.Reach.from_rates(rates + rates.T, 300))


def city_trace(devices, days, contacts, seed=0):
    """Contacts of the city's pairs, in proportion to their rates, from 08:00 to 19:00."""
    rng, pairs = np.random.default_rng(seed), city_rates(devices, seed)
    pair = rng.choice(len(pairs["rate"]), contacts, p=pairs["rate"] / pairs["rate"].sum())
    start = 86400 * rng.integers(0, days, contacts) + rng.integers(8 * 3600, 19 * 3600, contacts)
    end = start + rng.exponential(120, contacts).round()
    return d.Trace.from_contacts(pairs["a"][pair], pairs["b"][pair], start, end)


def random_users(count, seed):
    rng = np.random.default_rng(seed)
    cost = rng.uniform(0, 1, count) * (rng.random(count) < 0.8)
    return d.Devices(count, rng.uniform(0.5e9, 8e9, count), rng.lognormal(-3, 1, count), cost)


def offers_to(users, seed, noise=0.02, count=16):
    """Offers spread over ρ + (0.5 to 8) · a / c, answered with noise of this share of storage."""
    rng = np.random.default_rng(seed)
    steps = (np.arange(count)[:, None] + rng.random((count, len(users)))) / count
    price = users.caching_cost + (0.5 + 7.5 * steps) * users.storage_value / users.storage * 1e9
    shared = users.best_response(price) + noise * users.storage * rng.normal(size=price.shape)
    return {
        "device": list(users.ids) * count,
        "unit_payment": price.ravel().tolist(),
        "shared": shared.clip(0).ravel().tolist(),
    }


def request_log(ids, days, per_day, seed=0, repeats=0.0):
    """Requests from 09:00 to 18:00 for 500 Zipf files. Each day a new file enters the top 20.

    `repeats` is the chance that a request is for one of the user's three favourites.
    """
    rng, popularity = np.random.default_rng(seed), d.Demand.zipf().popularity
    ranking, favourites = list(range(500)), rng.integers(0, 500, (len(ids), 3))
    log = {"device": [], "file": [], "time": []}
    for day in days:
        ranking.insert(rng.integers(20), 500 + day)
        user = np.repeat(np.arange(len(ids)), rng.poisson(per_day, len(ids)))
        file = np.array(ranking)[rng.choice(500, len(user), p=popularity)]
        again = favourites[user, rng.integers(0, 3, len(user))]
        log["device"] += [ids[k] for k in user]
        log["file"] += np.where(rng.random(len(user)) < repeats, again, file).tolist()
        log["time"] += (86400 * day + rng.integers(9 * 3600, 18 * 3600, len(user))).tolist()
    return log


def held_out_likelihoods(log):
    """Mean log-likelihood of each user's last fifth: under learnt demand, and plain popularity."""
    held_out = log.latest(0.2)
    past, later = log.select(~held_out), log.select(held_out)
    untimed = replace(past, time=None)
    learnt = learn_demand(untimed, log.devices, log.files).demand
    nameless = replace(untimed, devices=(), device=0 * past.device)
    plain = learn_demand(nameless, log.devices, log.files).demand

    def score(demand):
        market = d.Market(d.Devices(log.devices), d.Catalog(log.files, 1), demand)
        chance = market.crowd_requests[later.device] * market.crowd_bytes[later.file]
        return float(np.log(chance + market.taste_bytes[later.device, later.file]).mean())

    return score(learnt), score(plain)

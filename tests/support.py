"""Random problems, and short, plain twins of the fast code to check it against."""

import itertools
import json
from dataclasses import replace
from pathlib import Path

import numpy as np

import d2dcache as d
from d2dcache.evaluation.real_requests import follow
from d2dcache.mobility.serving.requests import RequestBatch

DATA = Path(__file__).parent / "data"
OPTIMA = json.loads((DATA / "cases" / "optimum.json").read_text())
MB = 1e6


def case(name):
    return DATA / "cases" / name / "scenario.toml"


def random_problem(seed, devices=3, files=4, *, plain=False):
    """A problem with, unless `plain`, a random mix of every feature that solvers must handle."""
    rng = np.random.default_rng(seed)

    def maybe(chance=0.4):
        return not plain and rng.random() < chance

    users = d.Devices(
        devices,
        storage=rng.choice([150, 400, 450, 700, 1000], devices) * MB,
        storage_value=rng.choice([0.003, 0.05, 0.3]) * rng.uniform(0.5, 2, devices),
        caching_cost=rng.uniform(0, 0.5, devices) * (rng.random() < 0.5),
        requests_per_day=rng.choice([0.5, 1, 2], devices),
    )
    sizes = rng.choice([50, 100, 150, 300, 333], files) * MB if maybe() else 200 * MB
    tastes = rng.dirichlet(np.ones(files), devices) * (rng.random((devices, files)) < 0.6)
    demand = d.Demand(rng.random(files) ** 2 + 0.01, tastes if rng.random() < 0.5 else None)
    market = d.Market(users, d.Catalog(files, sizes), demand, cost_exponent=rng.choice([1, 1, 2]))
    layers = 2 if maybe(0.3) else 1
    reach = rng.random((layers * devices, devices)) ** 2
    reach[rng.random(reach.shape) < 0.2] = 0
    reach[rng.random(reach.shape) < 0.1] = 1
    market, up_to = _with_rarer_features(market, reach, seed, plain)
    previous = None
    if maybe():
        held = np.eye(files)[rng.integers(0, files, devices)]
        previous = d.Plan(market, held * (held @ market.catalog.sizes < users.storage)[:, None])
    return d.Problem(
        market,
        d.Reach(reach, rng.random(layers) + 0.1, up_to),
        budget=rng.uniform(0, 0.1) * market.baseline if maybe() else None,
        fill_price=rng.uniform(0, 1.5) if maybe() else 0.0,
        previous=previous,
    )


def excess(share, kink):
    """Return max(share − kink, 0). On a number, np.maximum would be many times slower."""
    beyond = share - kink
    return (beyond + abs(beyond)) / 2


def flat_below(kink):
    """A service cost that is flat up to a cellular share, and steep beyond."""
    return lambda share: 1 + 10 / (1 - kink) * excess(share, kink)


def _with_rarer_features(market, reach, seed, plain):
    """Flat and kinked costs, sated users, uploads, and a reach for each class of size."""
    rng = np.random.default_rng([seed, 1])
    has_kink, is_sated, has_uploads, has_classes = (rng.random(4) < 0.3) & (not plain)
    if has_kink:
        kink = rng.choice([0.3, 0.7, 0.99])
        costs = [flat_below(kink), lambda share: share + 5 * excess(share, kink)]
        market = replace(market, service_cost=costs[rng.integers(2)])
    if is_sated:
        sated = rng.choice([0, 0, 0.8, 1], market.shape) * (np.arange(market.shape[1]) > 0)
        demand = d.Demand(market.demand.popularity, market.demand.tastes, rng.random() / 2, sated)
        market = replace(market, demand=demand)
    if has_uploads:
        market = replace(market, upload_price=rng.choice([0.2, 3, 15]))
    two_situations = len(reach) > reach.shape[1]
    return market, [120 * MB, 1e12] if has_classes and two_situations else 1e12


def requested_bytes(market):
    """Devices × files, with a last column for the files that are not in the catalog."""
    demand, tastes = market.demand, np.pad(market.tastes.toarray(), ((0, 0), (0, 1)))
    appetite = np.ones(market.shape) if demand.sated is None else 1 - demand.sated.toarray()
    crowd = np.column_stack(
        [(1 - demand.unseen) * demand.popularity * appetite, np.full(len(tastes), demand.unseen)]
    )
    chance = tastes + (1 - tastes.sum(axis=1))[:, None] * crowd / crowd.sum(axis=1)[:, None]
    sizes = np.append(market.catalog.sizes, demand.popularity @ market.catalog.sizes)
    return market.devices.requests_per_day[:, None] * chance * sizes


def plain_costs(problem, holds):
    """Relative costs of dense placements (... × devices × files); inf where not allowed."""
    market, users, limits = problem.market, problem.market.devices, problem.reach.up_to
    total, asked = requested_bytes(market).sum(), requested_bytes(market)[:, :-1]
    reach = problem.reach.matrix.toarray().reshape(-1, len(users), len(users))
    own_limit = [min(limits[limits >= size], default=limits.max()) for size in market.catalog.sizes]
    weights = problem.reach.weights[:, None] * (limits[:, None] == own_limit)
    served = 1 - (1 - reach[..., None] * holds[..., None, None, :, :]).prod(axis=-2)
    if market.segments > 1:
        served = plain_gathered(problem, reach, holds)
    offloaded = np.einsum("...sif,sf,if->...", served, weights, asked)
    uploads = market.upload_price * (offloaded - (holds * asked).sum(axis=(-2, -1))) / 1e9
    cellular, baseline = 1 - offloaded / total, market.cellular_price * total / 1e9
    service = baseline * cellular**market.cost_exponent
    if market.service_cost:
        service, baseline = market.service_cost(cellular), market.service_cost(1.0)
    used, storage = holds @ market.catalog.sizes / 1e9, users.storage / 1e9
    with np.errstate(divide="ignore", invalid="ignore"):
        scarcity = np.where(users.helper, 0, users.storage_value / (storage - used))
        payments = ((scarcity + users.caching_cost) * used).sum(-1)
    payments = payments + uploads
    new = np.maximum(holds - problem.in_place.toarray(), 0)
    fill = problem.fill_price * (new @ market.catalog.sizes).sum(-1) / 1e9 * 86400 / problem.horizon
    budget = np.inf if problem.budget is None else problem.budget
    allowed = (used < storage + np.where(users.helper, 1e-12, -1e-12)).all(-1) & (
        payments <= budget
    )
    return np.where(allowed, (service + payments + fill) / baseline, np.inf)


def plain_gathered(problem, reach, holds):
    """... × situations × devices × files: the mean share, over every set of devices met."""
    carries = np.ones(reach.shape)
    if problem.reach.carries is not None:
        carries = problem.reach.carries.toarray().reshape(reach.shape)
        carries = np.maximum(carries, np.eye(len(reach[0])))
    given, served = np.minimum(holds[..., None, None, :, :], carries[..., None]), 0
    for met in map(np.array, itertools.product([0, 1], repeat=reach.shape[-1])):
        chance = np.where(met, reach, 1 - reach).prod(axis=-1)
        served = served + chance[..., None] * np.minimum((given * met[:, None]).sum(axis=-2), 1)
    return served


def every_placement(devices, files):
    return np.array([*itertools.product([0, 1], repeat=devices * files)]).reshape(
        -1, devices, files
    )


def brute_force(problem):
    return plain_costs(problem, every_placement(*problem.market.shape)).min()


def random_trace(seed, devices=5, contacts=60, span=2000):
    """Whole seconds, with overlaps and contacts of no length."""
    rng = np.random.default_rng(seed)
    a = rng.integers(0, devices, contacts)
    b = (a + rng.integers(1, devices, contacts)) % devices
    start = rng.integers(0, span, contacts)
    length = rng.integers(0, 120, contacts) * (rng.random(contacts) < 0.8)
    return d.Trace.from_contacts(a + 1, b + 1, start, start + length)


def contacts_of(trace):
    columns = trace.a.tolist(), trace.b.tolist(), trace.start.tolist(), trace.end.tolist()
    return [
        (trace.ids[a], trace.ids[b], start, end) for a, b, start, end in zip(*columns, strict=True)
    ]


def offloaded_one_at_a_time(plan, trace, log):
    """The share of each request that is offloaded, if it has all radios to itself."""
    batch = RequestBatch.of(log, plan.market)
    alone = (RequestBatch._make(column[[r]] for column in batch) for r in range(len(log)))
    return np.array([follow(request, plan, trace).offloaded[0] for request in alone])


def write(path, text, encoding="utf-8"):
    path.write_bytes(text.encode(encoding))
    return path

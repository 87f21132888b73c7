"""Plans and bounds, beside the figures that release 2ad9e7a gives on the same cases."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse

import d2dcache as d

DEVICES = 30
SEARCH_NOISE = 1e-4


def rates(devices, scale):
    a, b = np.triu_indices(devices, 1)
    return {"a": a + 1, "b": b + 1, "rate": np.random.default_rng(1).gamma(0.5, scale, len(a))}


def true_cost_of_plan_from_log(seed, files, requests, repeats, file_size):
    """Plan from five days of a demand that never changes, and judge under that demand itself."""
    rng, popularity = np.random.default_rng(seed), d.Demand.zipf(files).popularity
    favourites, device = rng.integers(0, files, (DEVICES, 5)), rng.integers(0, DEVICES, requests)
    again = favourites[device, rng.integers(0, 5, requests)]
    is_repeat = rng.random(requests) < repeats
    file = np.where(is_repeat, again, rng.choice(files, requests, p=popularity))
    log = {"device": device + 1, "file": file + 1, "time": rng.uniform(0, 5 * 86400, requests)}
    settings = {"rates": rates(DEVICES, 1 / 3000), "file_size": file_size}
    plan = d.solve(d.make_problem(requests=log, **settings), effort=0.1).plan

    liked = np.repeat(np.arange(DEVICES), 5), favourites.ravel()
    tastes = sparse.csr_array((np.full(5 * DEVICES, repeats / 5), liked), (DEVICES, files))
    truth = d.make_problem(files=files, requests_per_day=requests / DEVICES / 5, **settings)
    truth = replace(truth, market=replace(truth.market, demand=d.Demand(popularity, tastes)))
    holds = np.zeros((DEVICES, files))
    holds[:, np.array(plan.market.catalog.names, dtype=int) - 1] = plan.placement.toarray()
    return truth.evaluate(truth.plan(holds)).cost.relative


@pytest.mark.parametrize(
    ("log", "seeds", "released"),
    [
        ((500, 500, 0, "250MB"), 12, 0.82086),
        ((5000, 3000, 0, "20MB"), 12, 0.71743),
        ((2000, 3000, 0.4, "250MB"), 4, 0.77148),
        ((2000, 3000, 0.4, "20MB"), 4, 0.44822),
    ],
)
def test_a_log_that_is_steady_or_full_of_repeats_gives_no_worse_a_plan(log, seeds, released):
    costs = [true_cost_of_plan_from_log(seed, *log) for seed in range(seeds)]
    assert np.mean(costs) <= released + SEARCH_NOISE


@pytest.mark.parametrize(
    ("devices", "scale", "files", "file_size", "cost", "bound"),
    [(10, 1 / 300, 500, "10MB", 0.22534, 0.22489), (30, 1 / 500, 5000, "20MB", 0.58306, 0.5693)],
)
def test_a_few_devices_with_many_files_each_get_no_dearer_plan_or_weaker_bound(
    devices, scale, files, file_size, cost, bound
):
    settings = {"files": files, "file_size": file_size, "requests_per_day": 30}
    result = d.solve(d.make_problem(rates=rates(devices, scale), **settings))
    assert result.cost.relative <= cost
    assert result.bound.relative >= bound

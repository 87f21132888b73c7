import numpy as np
import pytest

import d2dcache as d
from benchmarks.inputs import offers_to, random_users
from tests.support import case


def test_noise_free_parameters_are_recovered():
    users = random_users(200, 0)
    learnt = d.learn(offers_to(users, 0, noise=0))
    assert learnt.identified.all()
    for name in ("storage", "storage_value", "caching_cost"):
        assert getattr(learnt.devices, name) == pytest.approx(getattr(users, name), 1e-3, 1e-6)


@pytest.mark.parametrize("seed", range(3))
def test_noisy_fits_predict_unseen_prices_and_know_their_error(seed):
    users = random_users(200, seed)
    learnt = d.learn(offers_to(users, seed))
    unit = users.storage_value / users.storage * 1e9
    prices = users.caching_cost + np.linspace(0.5, 8, 40)[:, None] * unit
    error = np.abs(learnt.devices.best_response(prices) - users.best_response(prices))
    assert (error / users.storage).mean() <= 0.01
    assert learnt.noise == pytest.approx(0.02, rel=0.25)
    within = np.abs(learnt.devices.storage - users.storage) < 1.96 * learnt.errors[:, 0]
    assert 0.87 < within.mean() <= 1


def test_plans_with_a_margin_hold_under_true_responses():
    problem = d.make_problem(case("dear-storage-12"))
    truth, costs = problem.market.devices, {None: [], 0.95: []}
    for seed in range(24):
        learnt = d.learn(offers_to(truth, seed))
        for confidence, found in costs.items():
            users = learnt.with_margin(confidence)
            users = d.Devices(**vars(users) | {"requests_per_day": truth.requests_per_day})
            plan = d.plan(case("dear-storage-12"), devices=users, strategy="exact").plan
            found.append(problem.evaluate(plan, truth).cost.relative)
    assert np.mean(costs[0.95]) <= 1.03 * 0.63359745 < np.mean(costs[None])


def test_thin_users_borrow_from_the_population_and_are_named():
    offers = offers_to(d.Devices(20, 2e9, 0.1, 0.05), 0)
    offers["device"] += ["once", "never", "never"]
    offers["unit_payment"] += [0.25, 0.01, 0.02]
    offers["shared"] += [1.5e9, 0, 0]
    learnt = d.learn(offers)
    thin = [learnt.devices.ids[i] for i in np.flatnonzero(~learnt.identified)]
    assert thin == ["never", "once"]
    assert "never, once" in str(learnt)
    assert learnt.devices.storage[-2:] == pytest.approx(2e9, rel=0.1)


def test_recent_offers_count_more():
    old, new = (offers_to(d.Devices(6, c, 0.1), 0, noise=0.005) for c in (1e9, 2e9))
    offers = {name: old[name] + new[name] for name in old}
    days = np.random.default_rng(0).uniform(0, 10, 192) + np.repeat([0, 30], 96)
    learnt = d.learn(offers | {"time": 1.7e9 + 86400 * days})
    assert learnt.devices.storage == pytest.approx(2e9, rel=0.03)


@pytest.mark.parametrize(
    ("price", "shared", "message"),
    [(-1, "1GB", "is negative"), (1, "-1GB", "is negative"), (1, "0", "nothing to learn")],
)
def test_bad_offers(price, shared, message):
    with pytest.raises(d.InputError, match=message):
        d.learn({"device": ["u"], "unit_payment": [price], "shared": [shared]})

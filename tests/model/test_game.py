import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize_scalar

import d2dcache as d
from tests.support import MB, plain_costs, random_problem

storage = st.floats(1e6, 1e12).map(round)
value = st.floats(1e-4, 10)
cost = st.sampled_from([0.0, 1e-3, 0.7, 40.0])


@given(storage, value, cost, st.floats(0, 30))
def test_best_response_agrees_with_a_numerical_maximiser(c, a, rho, premium):
    offer = max(rho + (premium - 1) * a / c * 1e9, 0)

    def loss(part):
        return -(a * np.log(100 * (1 - part)) + (offer - rho) * part * c / 1e9)

    found = minimize_scalar(loss, bounds=(0, 1 - 1e-12), options={"xatol": 1e-12})
    assert d.Devices(1, c, a, rho).best_response(offer)[0] / c == pytest.approx(found.x, abs=1e-5)


@given(storage, value, cost, st.floats(0, 1))
def test_an_offer_buys_its_storage_never_a_byte_short(c, a, rho, part):
    user = d.Devices(1, c, a, rho)
    wanted = min(max(round(part * c), 1), c - 1)
    offer = user.unit_payment(wanted)
    response, two_floats_less = user.best_response([offer, offer - 2 * np.spacing(offer)])[:, 0]
    assert wanted <= response
    # Where ρ is millions of times a / c, the response moves by over a kB from float to float.
    assert response < wanted + 1000 or (rho > 1e6 * a / (c / 1e9) and two_floats_less <= wanted + 1)
    assert user.utility(wanted, offer)[0] >= -1e-12 * a


def test_an_offer_too_low_to_matter_buys_nothing():
    user = d.Devices(1, 1e9, 0.01, 0.5)
    assert [user.best_response(offer)[0] for offer in (0, 0.5, 0.505)] == [0, 0, 0]
    assert user.unit_payment(0)[0] == 0


def test_the_papers_price_for_four_files():
    assert d.Devices(1).unit_payment(800 * MB)[0] == pytest.approx(0.015 / np.log(100) / 0.2)


def test_a_user_never_shares_everything():
    market = d.Market(d.Devices(["u"]))
    with pytest.raises(d.InputError, match="'u' cannot share 1 GB"):
        d.Plan.from_files(market, {"u": "12345"})


@pytest.mark.parametrize("seed", range(30))
def test_cost_agrees_with_the_plain_formula(seed):
    problem = random_problem(seed, 5, 6)
    plan = d.solve(problem, "random", seed=seed).plan
    outcome = problem.evaluate(plan)
    assert outcome.cost.relative == pytest.approx(plain_costs(problem, plan.placement.toarray()))
    assert outcome.served.own + outcome.served.d2d + outcome.served.cellular == pytest.approx(1)
    assert (plan.gain >= 0).all()


@pytest.mark.parametrize("seed", range(30))
def test_g_is_non_negative_and_submodular(seed):
    rng = np.random.default_rng(seed)
    g = d.SetFunction(random_problem(seed, 4, 6, plain=True))
    for _ in range(8):
        one, other = rng.random((2, 4, 6)) < rng.random((2, 1, 1))
        assert min(g(one), g(np.ones((4, 6)))) >= -1e-12
        assert g(one) + g(other) >= g(one | other) + g(one & other) - 1e-10


def test_g_is_theta_less_the_cost_on_the_matroid():
    problem = random_problem(1, 4, 6, plain=True)
    g, result = d.SetFunction(problem), d.solve(problem, "popular")
    assert g.independent(result.plan.placement)
    assert not g.independent(np.ones((4, 6)))
    assert g(result.plan.placement) == pytest.approx(g.theta - result.cost.total)


def test_true_users_are_paid_for_what_they_share_and_drop_what_does_not_fit():
    market = d.Market(d.Devices(2), d.Catalog(5), d.Demand.zipf(5))
    problem = d.Problem(market, np.zeros((2, 2)))
    plan = d.Plan.from_files(market, {"1": "1234", "2": "1234"})
    outcome = problem.evaluate(plan, truth=d.Devices(2, [999 * MB, 1500 * MB]))
    assert outcome.cost.payments == pytest.approx(plan.unit_payment[0] * (0.799 + 1.3))
    popularity = market.demand.popularity
    assert outcome.served.own == pytest.approx((popularity[:3].sum() + popularity[:4].sum()) / 2)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: d.Devices(["a", "a"]), "'a' is among the devices twice"),
        (lambda: d.Devices(2, storage=[1, np.nan]), "storage must be"),
        (lambda: d.Devices(2, storage_value=0), "above 0"),
        (lambda: d.Devices(2, storage=[1, 2, 3]), "one number or 2"),
        (lambda: d.Catalog(10**12), "from 1 to 10,000,000"),
        (lambda: d.Demand([0, 0]), "No file has any popularity"),
        (lambda: d.Market(d.Devices(1), d.Catalog(3)), "catalog has 3"),
        (lambda: d.Market(d.Devices(1), service_cost=np.sqrt), "convex"),
        (lambda: d.Problem(d.Market(d.Devices(2)), [[0, 2], [2, 0]]), "at most 1"),
        (lambda: d.Problem(d.Market(d.Devices(2)), np.eye(3)), "covers 3 devices"),
    ],
)
def test_bad_arrays_are_named(make, message):
    with pytest.raises(d.InputError, match=message):
        make()


def test_utility_is_equation_1():
    a, b, c, rho, r, v = 0.3, 100, 2.0, 0.1, 0.5, 0.5

    def overall(v):
        return a * np.log(b * (1 - v / c)) - rho * v + r * v

    user = d.Devices(1, c * 1e9, a, rho)
    assert user.utility(v * 1e9, r) == pytest.approx([overall(v) - overall(0)])


def test_the_cellular_share_is_equation_10():
    rates, demand, deadline = d.gamma_rates(4), d.Demand.zipf(5), 300
    market = d.Market(d.Devices(4), d.Catalog(5), demand)
    problem = d.Problem(market, d.Reach.from_rates(rates, deadline))
    holds = np.random.default_rng(0).random((4, 5)) < 0.3
    missed = np.where(holds, 0, np.exp(-deadline * rates.toarray() @ holds))  # λ_ii is infinite.
    served = problem.evaluate(problem.plan(holds)).served
    assert served.cellular == pytest.approx((missed @ demand.popularity).mean())


def two_devices_alone():
    """They have room for 2 and 3 files of 200 MB, of 5."""
    market = d.Market(d.Devices(2, [600e6, 601e6]), d.Catalog(5), d.Demand.zipf(5))
    return d.SetFunction(d.Problem(market, np.eye(2)))


def test_the_matroid_is_equation_8():
    g = two_devices_alone()
    for counts in np.ndindex(6, 6):
        holds = np.arange(5) < np.array(counts)[:, None]
        assert g.independent(holds) == (counts[0] <= 2 and counts[1] <= 3)


def test_payments_go_on_as_in_equation_11():
    g = two_devices_alone()
    users = g.problem.market.devices
    last, before = users.payment([400e6, 600e6]), users.payment([200e6, 400e6])
    of_all_files = last + (last - before) * (5 - np.array([2, 3]))
    assert g.theta == pytest.approx(g.problem.market.baseline + of_all_files.sum())

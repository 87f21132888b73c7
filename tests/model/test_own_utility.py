"""A utility or service cost of a user's own, against closed forms and plain searches."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

import d2dcache as d
from d2dcache.model import utility
from d2dcache.model.devices import changed
from d2dcache.model.problem import with_devices
from d2dcache.solvers.curves import Supply, payment_to
from tests.support import MB, every_placement, plain_costs, random_problem


def huber(w):
    """Its second derivative jumps at 0.5."""
    return w - 2 * max(0.5 - w, 0) ** 2


# Each f, with its derivative.
FUNCTIONS = {
    "root": (np.sqrt, lambda w: 0.5 / np.sqrt(w)),
    "inverse": (lambda w: -1 / w, lambda w: w**-2.0),
    "quadratic": (lambda w: -((1 - w) ** 2), lambda w: 2 * (1 - w)),
    "saturating": (lambda w: 1 - math.exp(-3 * w), lambda w: 3 * np.exp(-3 * w)),
    "shifted log": (math.log1p, lambda w: 1 / (1 + w)),
    "log to base 2": (math.log2, lambda w: 1 / (w * math.log(2))),
}
WITH_A_JOINT = huber, lambda w: 1 + 4 * np.maximum(0.5 - w, 0)
each_function = pytest.mark.parametrize(("f", "slope"), FUNCTIONS.values(), ids=FUNCTIONS)


def with_utility(problem, f):
    return with_devices(problem, changed(problem.market.devices, storage_utility=f))


def plain_own_costs(problem, holds, slope):
    """As `plain_costs`, with the price ρ + a f′(1 − v / c) / c."""
    users = problem.market.devices
    free = with_devices(replace(problem, budget=None), changed(users, storage_value=1e-300))
    used, storage = holds @ problem.market.catalog.sizes / 1e9, users.storage / 1e9
    kept = np.maximum(1 - used / storage, 1e-12)
    for_storage = (users.storage_value * slope(kept) / storage * used).sum(-1)
    return plain_costs(free, holds) + for_storage / problem.market.baseline


@each_function
def test_prices_and_gains_follow_the_formula(f, slope):
    shares = np.array([0.01, 0.2, 0.5, 0.8, 0.99, 0.9999])
    users = d.Devices(len(shares), 2e9, 0.3, 0.1, storage_utility=f)
    prices = users.unit_payment(2e9 * shares)
    assert prices == pytest.approx(0.1 + 0.3 * slope(1 - shares) / 2, rel=1e-6)
    gains = [0.3 * (f(1 - x) - f(1.0)) + (1 - 0.1) * 2 * x for x in shares]
    assert users.utility(2e9 * shares, 1.0) == pytest.approx(gains, rel=1e-6)


@pytest.mark.parametrize("f", [*(f for f, _ in FUNCTIONS.values()), huber, lambda w: 5 + w])
def test_an_offer_is_never_short_and_never_leaves_a_loss(f):
    rng = np.random.default_rng(0)
    storage = np.round(10 ** rng.uniform(3, 12, 5000))
    users = d.Devices(5000, storage, 10 ** rng.uniform(-6, 1, 5000), rng.choice([0, 0.3], 5000))
    users = changed(users, storage_utility=f)
    ends = np.where(rng.random(5000) < 0.5, 1, storage - 1)
    for shared in (np.ceil(rng.random(5000) * (storage - 1)), ends):
        offers = users.unit_payment(shared)
        assert (users.best_response(offers) >= shared).all()
        assert (users.utility(shared, offers) >= -1e-15).all()


@pytest.mark.parametrize(("f", "slope"), [*FUNCTIONS.values(), WITH_A_JOINT])
def test_the_solvers_payments_are_the_devices_and_are_convex(f, slope):
    users = d.Devices(1, 1e9, 0.3, 0.1, storage_utility=f)
    market = d.Market(users, d.Catalog(2, [1000, 1001]), d.Demand.zipf(2))
    supply = Supply.of(market, 1e30)
    used = np.linspace(0, 0.999e9, 2001).round()
    paid = supply.payment(used[:, None])[:, 0]
    assert paid * market.baseline == pytest.approx(users.payment(used[:, None])[:, 0], rel=1e-10)
    assert [payment_to(supply, 0, v) for v in used] == pytest.approx(paid, rel=1e-11)
    assert np.diff(paid, 2).min() >= -1e-12 * paid.max()
    expected = (0.3 * slope(1 - used / 1e9) + 0.1) * used / 1e9
    assert paid * market.baseline == pytest.approx(expected, rel=2e-3 if f is huber else 1e-4)
    for worth in supply.last_price(used[[100, 1000, 1900], None]):
        assert supply.surplus(worth)[0] >= (worth * used - paid).max() - 1e-12 * paid.max()


@pytest.mark.parametrize("seed", range(30))
def test_exact_is_brute_force_and_no_bound_is_above_it(seed):
    f, slope = list(FUNCTIONS.values())[0 if seed < 15 else seed % len(FUNCTIONS)]
    paper = replace(random_problem(seed), budget=None)
    problem = with_utility(paper, f)
    optimum = plain_own_costs(paper, every_placement(*paper.market.shape), slope).min()
    exact = d.solve(problem, "exact")
    assert exact.bound.optimal
    assert exact.cost.relative == pytest.approx(optimum, abs=1e-8)
    for strategy in ("best", "greedy", "local-search"):
        result = d.solve(problem, strategy, effort=0.05)
        plain = plain_own_costs(paper, result.plan.placement.toarray(), slope)
        assert result.cost.relative == pytest.approx(plain, abs=1e-8)
        assert result.bound is None or result.bound.relative <= optimum + 1e-8


@pytest.mark.parametrize("seed", range(8))
def test_exact_is_brute_force_under_a_budget(seed):
    problem = with_utility(random_problem(seed, plain=True), np.sqrt)
    problem = replace(problem, budget=0.5 * d.solve(problem, "exact").cost.payments)
    paper = with_utility(problem, None)
    holds, users = every_placement(3, 4), problem.market.devices
    costs = plain_own_costs(paper, holds, FUNCTIONS["root"][1])
    paid = users.payment(holds @ problem.market.catalog.sizes).sum(axis=1)
    optimum = costs[paid <= problem.budget].min()
    assert d.solve(problem, "exact").cost.relative == pytest.approx(optimum, abs=1e-8)
    assert d.solve(problem, effort=0.05).bound.relative <= optimum + 1e-8


def test_the_bound_for_segments_is_below_brute_force():
    paper = random_problem(3, devices=2, files=3, plain=True)
    paper = replace(paper, market=replace(paper.market, segments=2))
    holds = np.array(np.meshgrid(*[[0, 0.5, 1]] * 6)).reshape(6, -1).T.reshape(-1, 2, 3)
    optimum = plain_own_costs(paper, holds, FUNCTIONS["root"][1]).min()
    result = d.solve(with_utility(paper, np.sqrt), effort=0.1)
    assert result.bound.relative - 1e-8 <= optimum <= result.cost.relative + 1e-8
    assert result.cost.relative <= optimum + 1e-3


@each_function
def test_a_plain_search_finds_the_storage_that_the_plan_uses(f, slope):
    users = d.synthetic_devices(8)
    plan = d.plan(users=8, devices=users, files=40, utility=f, cellular_price=1, effort=0.05).plan
    assert len(set(plan.shared)) > 2
    columns = users.storage / 1e9, users.storage_value, plan.unit_payment - users.caching_cost
    for c, a, margin, shared in zip(*columns, plan.shared / 1e9, strict=True):

        def loss(v, c=c, a=a, margin=margin):
            return -a * f(1 - v / c) - margin * v

        best = minimize_scalar(loss, bounds=(0, c * (1 - 1e-9)), options={"xatol": 1e-10})
        assert best.x == pytest.approx(shared, abs=1e-5 * c)


@pytest.mark.parametrize(
    ("f", "slope_at_half"),
    [
        (lambda w: math.log(1 + 0.01 * w), 0.01 / 1.005),
        (lambda w: (1 - math.exp(-0.01 * w)) / 0.01, math.exp(-0.005)),
        (lambda w: 1 - (1 - w) ** 8, 8 / 2**7),
        (lambda w: 1 - math.exp(-20 * w), 20 * math.exp(-10)),
        (lambda w: -(w**-20), 20 * 2**21),
        (lambda w: -(max(0.8 - w, 0) ** 2), 0.6),
    ],
)
def test_rounding_in_a_function_is_no_reason_to_refuse_it(f, slope_at_half):
    user = d.Devices(1, 1e9, 1.0, storage_utility=f)
    assert user.unit_payment(0.5e9) == pytest.approx([slope_at_half], rel=1e-5)


def test_the_tabulated_logarithm_agrees_with_the_closed_forms():
    tabulated = utility.Utility(np.log(utility._SHARES))
    for seed in range(5):
        problem = random_problem(seed, plain=True)
        ours, paper = (d.solve(it, "exact") for it in (with_utility(problem, tabulated), problem))
        assert ours.cost.relative == pytest.approx(paper.cost.relative, abs=1e-8)


@pytest.mark.parametrize(
    ("f", "message"),
    [
        (lambda w: -w, r"not increasing at w = 4.54e-05"),
        (lambda w: 1.0, r"not increasing at w = 4.54e-05"),
        (lambda w: -((w - 0.7) ** 2), r"not increasing at w = 0\.(69|70)"),
        (lambda w: w * w, "not concave at w = "),
        (lambda w: np.sqrt(w) + 9 * max(w - 0.6, 0) ** 2, r"not concave at w = 0\.(59|60)"),
        (lambda w: min(2 * w, 0.4 + w), r"payments that are not convex at w = 0\.(39|40)"),
        (lambda w: 2 * w - w**6 / 6, r"payments that are not convex at w = "),
        (lambda w: np.sqrt(0.8 - w), r"no finite number at w = 0\.80.*nan"),
        (lambda w: math.sqrt(0.8 - w), r"fails at w = 0\.80.*ValueError: math domain error"),
        (lambda w: -math.exp(0.01 / w), "cannot be tabulated at w = "),
        (lambda w: None, "no finite number at w = .*None"),
        (lambda w: "1", "no finite number"),
        (lambda w: [w, w], "no finite number"),
        (lambda w: w + 1j, "no finite number"),
        (lambda: 1, "fails at .*TypeError"),
    ],
)
def test_a_bad_utility_is_refused_with_its_point(f, message):
    with pytest.raises(d.InputError, match=f"The utility 'lambda' .*{message}"):
        d.load(users=3, utility=f)


@pytest.mark.parametrize(
    ("q", "message"),
    [
        (lambda p: p - 1, "is negative at P = 0"),
        (lambda p: (p - 0.5) ** 2, "not increasing at P = 0:"),
        (lambda p: min(p, 0.25), r"not convex at P = 0\.25"),
        (lambda p: 3.0, "not increasing"),
        (lambda p: np.nan if p > 0.5 else p, r"no finite number at P = 0\.5"),
        (lambda p: {}[p], "fails at P = 0: KeyError"),
    ],
)
def test_a_bad_service_cost_is_refused_with_its_point(q, message):
    with pytest.raises(d.InputError, match=f"The service cost 'lambda' .*{message}"):
        d.load(users=3, service_cost=q)


def test_a_subclass_that_changes_the_model_is_refused():
    class Dearer(d.Devices):
        def payment(self, shared):
            return 2 * super().payment(shared)

    class Steeper(d.Market):
        def service(self, cellular_share):
            return cellular_share**2

    class Labelled(d.Devices):
        label = "harmless"

    def solve(market):
        return d.solve(d.Problem(market, np.eye(2)), "popular")

    with pytest.raises(d.InputError, match=r"Dearer overrides payment.*storage_utility"):
        solve(d.Market(Dearer(2)))
    with pytest.raises(d.InputError, match="Dearer overrides payment"):
        d.plan(users=2, devices=Dearer(2))
    with pytest.raises(d.InputError, match=r"Steeper overrides service.*service_cost"):
        solve(Steeper(d.Devices(2)))
    with pytest.raises(d.InputError, match="the setting utility"):
        d.plan(users=2, devices=d.Devices(2, storage_utility=np.sqrt))
    assert solve(d.Market(Labelled(2))).cost.relative < 1


@each_function
def test_users_are_learnt_under_their_own_utility(f, slope):
    rng = np.random.default_rng(0)
    truth = d.Devices(20, rng.uniform(1, 4, 20) * 1e9, rng.uniform(0.1, 1, 20), storage_utility=f)
    shared = rng.uniform(0.1, 0.9, (12, 20)) * truth.storage
    offers = {
        "device": truth.ids * 12,
        "unit_payment": truth.unit_payment(shared).ravel(),
        "shared": (shared + rng.normal(0, 2 * MB, shared.shape)).ravel(),
    }
    learnt = d.learn(offers, utility=f)
    for amount in (0.3 * truth.storage, 0.7 * truth.storage):
        response = learnt.devices.best_response(truth.unit_payment(amount))
        assert response == pytest.approx(amount, rel=0.02)
        cautious = truth.best_response(learnt.with_margin(0.99).unit_payment(amount))
        assert (cautious >= amount).mean() >= 0.9

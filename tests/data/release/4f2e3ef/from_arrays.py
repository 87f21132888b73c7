import numpy as np

import d2dcache

users = d2dcache.Devices(["a", "b", "c"], storage=[1e9, 2e9, 0.5e9], storage_value=0.05)
catalog = d2dcache.Catalog(4, sizes=[200e6, 300e6, 100e6, 450e6])
demand = d2dcache.Demand.from_weights(np.array([[5, 1, 1, 0], [1, 4, 0, 2], [1, 1, 1, 1]]))
market = d2dcache.Market(users, catalog, demand, service_cost=lambda share: 7 * share**2)
reach = d2dcache.Reach.from_rates(d2dcache.gamma_rates(3), market.deadline)
problem = d2dcache.Problem(market, reach, budget=0.5)

result = d2dcache.solve(problem, seed=0)
print(result)

mine = d2dcache.Plan.from_files(market, {"a": ["1"], "b": ["2", "4"]})
assert problem.evaluate(mine).cost.relative >= result.bound.relative
assert (users.best_response(result.plan.unit_payment) >= result.plan.shared).all()

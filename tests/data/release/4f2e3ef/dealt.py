import numpy as np

import d2dcache


def dealt(problem, seed):
    market = problem.market
    most_wanted = np.argsort(-market.demand.popularity)[:8]
    holds = np.zeros(market.shape)
    for device in range(len(market.devices)):
        holds[device, most_wanted[device % 2 :: 2]] = 1
    return holds


trace = d2dcache.synthetic_trace(devices=20, days=2)
done = d2dcache.compare(trace, deadline="1h", effort=0.1, also=[dealt, "greedy"])
print(done)
d2dcache.charts(done)["strategies"].savefig("strategies.png")

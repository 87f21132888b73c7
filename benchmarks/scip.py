"""SCIP on two formulations of the problem with linear cost, common popularity and equal sizes.

It runs in a process of its own, since two copies of a solver library can clash, and starts from
the paper's local search. Only the time to solve is counted, not the time to build the model.

    python -m benchmarks.scip SCENARIO.toml direct|enumerated SECONDS
"""

import json
import sys

import numpy as np
import pyscipopt as scip

import d2dcache as d


def _payments(model, market, holds, start):
    """Return each device's constraint on copies, whose places are bought at rising prices."""
    size, constraints = market.catalog.sizes[0], []
    places = (market.devices.room // size).astype(int)
    paid = [market.devices.payment(np.minimum(k, places) * size) for k in range(places.max() + 1)]
    for j, prices in enumerate(np.diff(paid, axis=0).T / market.baseline):
        bought = [model.addVar(ub=1, obj=price) for price in prices[: places[j]]]
        start += [(place, 1) for place in bought[: holds[j].sum()]]
        constraints.append(model.addCons(-scip.quicksum(bought) <= 0))
    return constraints


def direct(model, chance, demand, holds, room, start):
    """A binary for each device and file, and an exponential term for each chance to miss."""
    exposure = -np.log1p(-chance * (1 - np.eye(len(chance))))
    for f in range(demand.shape[1]):
        x = [model.addVar(vtype="B") for _ in chance]
        for i, weights in enumerate(exposure):
            miss = model.addVar(obj=demand[i, f])
            met = scip.quicksum(w * holder for w, holder in zip(weights, x, strict=True))
            model.addCons(scip.exp(-met) - x[i] <= miss)
            model.addConsCoeff(room[i], x[i], 1)
            start += [(x[i], holds[i, f]), (miss, np.exp(-weights @ holds[:, f]) * ~holds[i, f])]


def enumerated(model, chance, demand, holds, room, start):
    """A binary for each file and set of holders."""
    missed, sets = np.ones((1, len(chance))), [[]]
    for j, column in enumerate(chance.T):
        missed, sets = np.vstack([missed, missed * (1 - column)]), sets + [[*s, j] for s in sets]
    for f, costs in enumerate((missed @ demand).T):
        chosen = [model.addVar(vtype="B", obj=cost) for cost in costs]
        model.addCons(scip.quicksum(chosen) == 1)
        for variable, members in zip(chosen, sets, strict=True):
            for j in members:
                model.addConsCoeff(room[j], variable, 1)
        start.append((chosen[holds[:, f] @ 2 ** np.arange(len(chance))], 1))


def main(scenario, formulation, seconds):
    problem = d.make_problem(scenario)
    market, model, start = problem.market, scip.Model(), []
    holds = d.solve(problem, "local-search").plan.placement.toarray() > 0
    demand = np.outer(market.crowd_requests, market.crowd_bytes) / market.volume
    room = _payments(model, market, holds, start)
    build = {"direct": direct, "enumerated": enumerated}[formulation]
    build(model, problem.reach.matrix.toarray(), demand, holds, room, start)
    solution = model.createSol()
    for variable, value in start:
        model.setSolVal(solution, variable, float(value))
    assert model.checkSol(solution, original=True), "SCIP rejected the warm start"
    model.addSol(solution)
    model.hideOutput()
    model.setParams({"limits/time": float(seconds), "limits/absgap": 1e-8, "limits/memory": 16_000})
    model.optimize()
    closed = model.getStatus() in ("optimal", "gaplimit")
    print(
        json.dumps({"cost": model.getObjVal(), "seconds": model.getSolvingTime(), "closed": closed})
    )


if __name__ == "__main__":
    main(*sys.argv[1:])

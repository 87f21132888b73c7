"""What a plan's fixed helpers are worth, and what its phones add to them."""

from dataclasses import replace

import numpy as np

from d2dcache.model.cost import Outcome
from d2dcache.model.devices import changed
from d2dcache.model.offloading import Requesters, among, offloaded
from d2dcache.model.plan import Plan
from d2dcache.model.problem import Problem
from d2dcache.model.result import Helping
from d2dcache.solvers.bounded import best
from d2dcache.solvers.protocol import Work
from d2dcache.support.arrays import Bools, Sparse, as_sparse, row_of, with_values


def value_of_helpers(
    problem: Problem, plan: Plan, outcome: Outcome, seed: int, work: Work
) -> Helping | None:
    """Return what the helpers serve and save, or None if there are none."""
    devices = problem.market.devices
    if not devices.helper.any():
        return None
    their_copies = _held_by(plan.placement, devices.helper)
    no_phones = changed(devices, storage=devices.storage * devices.helper)
    alone = replace(problem, market=replace(problem.market, devices=no_phones))
    start = Plan(alone.market, their_copies)
    effort = work.params.search.helpers_effort * work.effort
    quickly = Work(effort, work.control.silent(), start, quick=True, params=work.params)
    cost_alone = alone.evaluate(alone.plan(best(alone, seed, quickly).placement)).cost.total
    return Helping(
        served=problem.offloaded(their_copies),
        worth=_worth(problem, plan.placement, outcome),
        phones_add=cost_alone - outcome.cost.total,
    )


def _worth(problem: Problem, placement: Sparse, outcome: Outcome) -> dict[str, float]:
    """Take away each helper's files in turn. Only those whom it reaches can notice."""
    market, audiences = problem.market, problem.reach.matrix.T.tocsr()
    everyone, cellular = Requesters.of(market, problem.reach), outcome.served.cellular
    worth = {}
    for j in np.flatnonzero(market.devices.helper):
        audience = among(everyone, audiences.indices[audiences.indptr[j] : audiences.indptr[j + 1]])
        others = np.arange(len(market.devices)) != j
        lost = offloaded(audience, placement) - offloaded(audience, _held_by(placement, others))
        more_service = market.service(cellular + lost) - market.service(cellular)
        worth[market.devices.ids[j]] = more_service - market.uploads(lost)
    return worth


def _held_by(placement: Sparse, devices: Bools) -> Sparse:
    """Return the copies of the marked devices."""
    held = placement.data * devices[row_of(placement)]
    return as_sparse(with_values(placement, held), "placement")

"""Following real requests through the contacts, for a plan that stands still."""

import numpy as np
from scipy import sparse

from d2dcache.live.core.periods import Period
from d2dcache.live.core.state import CELLULAR, OWN
from d2dcache.live.policies.planned import Planned
from d2dcache.live.world.recording import Recording
from d2dcache.live.world.simulator import Keeps, simulate
from d2dcache.live.world.workload import Workload
from d2dcache.mobility.serving.requests import Deliveries, RequestBatch, serve
from d2dcache.mobility.trace import Trace
from d2dcache.mobility.window import Window
from d2dcache.model.plan import Plan
from d2dcache.model.problem import Problem
from d2dcache.model.reach import Reach


def follow(batch: RequestBatch, plan: Plan, trace: Trace) -> Deliveries:
    """Return what comes of each row. With a link rate, its requests compete for the radios."""
    if plan.market.link_rate is None:
        return serve(batch, plan.placement, trace, plan.market)
    single, rows = batch.one_by_one()
    if plan.market.segments > 1:
        each = serve(single, plan.placement, trace, plan.market)
    else:
        each = _simulated(single, plan, trace)
    return Deliveries._make(np.bincount(rows, column) / np.bincount(rows) for column in each)


def _simulated(batch: RequestBatch, plan: Plan, trace: Trace) -> Deliveries:
    """Whole files go through the simulator of live caching, so that its rules hold exactly."""
    catalog = plan.market.catalog
    sizes = np.append(catalog.sizes, np.zeros(max(batch.file.max() + 1 - len(catalog), 0)))
    sizes[batch.file] = batch.size
    names = (*catalog.names, *(f"\0{k}" for k in range(len(catalog), len(sizes))))
    workload = Workload(
        trace, names, sizes, batch.time, batch.device, batch.file, batch.size, batch.deadline
    )
    window = Window([(batch.time[0], batch.time[-1] + 1)])
    problem = Problem(plan.market, Reach(sparse.csr_array((len(trace.ids),) * 2)))
    recording = Recording(workload, [Period(window, 1.0, problem)])
    requests = simulate(recording, [Planned(plan)], Keeps.DELIVERIES).requests
    is_missed = requests["outcome"] == CELLULAR
    return Deliveries(
        own=np.where(requests["outcome"] == OWN, 1.0, 0.0),
        offloaded=np.where(is_missed, 0.0, 1.0),
        unfinished=np.where(is_missed, 1 - requests["lacking"] / batch.size, 0.0),
        wait=requests["done"] - requests["time"],
    )

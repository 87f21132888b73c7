"""A period with no past to learn from, or whose learning is not done yet."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from d2dcache.live.core.periods import Period
from d2dcache.live.params import TuningParams
from d2dcache.live.policies.keeping import Keeping
from d2dcache.live.policies.storage import common_storage
from d2dcache.live.world.engine import PeriodSetup
from d2dcache.live.world.past import Past
from d2dcache.live.world.workload import Workload
from d2dcache.mobility.window import Window
from d2dcache.model.devices import Devices
from d2dcache.model.market import Market
from d2dcache.model.problem import Problem
from d2dcache.model.reach import Reach
from d2dcache.support.arrays import Floats
from d2dcache.support.units import DAY


class _Newcomers(Keeping):
    """LRU that buys the same from whoever joins."""

    def __init__(self, storage: Floats, usual_storage: float) -> None:
        super().__init__(storage)
        self._usual_storage = usual_storage

    def usual_storage(self, period: Period) -> float:
        return self._usual_storage


def cold_start(
    start: float,
    length: float = DAY,
    market: Market | None = None,
    users: Devices | None = None,
    budget: float | None = None,
) -> PeriodSetup:
    """Return a period of `lru`, in the storage at which tuning would begin.

    Args:
        market: The prices, and one device on the terms of all that join.
        users: Those who are known already, in the controller's numbering.
    """
    market, events = market or Market(Devices(1)), Workload.empty()
    problem, storage = _problem(market, budget), np.zeros(0)
    usual_storage = float(_starting_storage(problem)[0])
    if users is not None:
        problem = _problem(replace(market, devices=users), budget)
        storage = _starting_storage(problem)
        events = replace(events, trace=replace(events.trace, ids=users.ids))
    window = Window([(start, start + length)])
    period = Period(window, length / DAY, problem, newcomer=market.devices)
    return PeriodSetup(period, Past(events, start), _Newcomers(storage, usual_storage))


def _starting_storage(problem: Problem) -> Floats:
    """Return the bytes that are bought from each user, where nothing has been learnt."""
    return common_storage(problem, TuningParams().storage.usual)


def _problem(market: Market, budget: float | None) -> Problem:
    nobody_meets = Reach(sparse.eye_array(len(market.devices), format="csr"))
    return Problem(market, nobody_meets, budget)

"""The first period, where there is no past to learn from."""

import numpy as np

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
from d2dcache.support.units import DAY


class _Newcomers(Keeping):
    """LRU that knows nobody yet, and buys the same from whoever joins."""

    def __init__(self, storage: float) -> None:
        super().__init__(np.zeros(0))
        self._usual_storage = storage

    def usual_storage(self, period: Period) -> float:
        return self._usual_storage


def cold_start(start: float, length: float = DAY, market: Market | None = None) -> PeriodSetup:
    """Return a period of `lru`, in the storage at which tuning would begin.

    Args:
        market: The prices, and one device on the terms of all that join.
    """
    market = market or Market(Devices(1))
    problem = Problem(market, Reach(np.eye(1)))
    window = Window([(start, start + length)])
    period = Period(window, length / DAY, problem, newcomer=market.devices)
    storage = common_storage(problem, TuningParams().storage.usual)[0]
    return PeriodSetup(period, Past(Workload.empty(), start), _Newcomers(float(storage)))

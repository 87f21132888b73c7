"""The default estimator: a request finds one of the measured periods, or a reshuffled crowd.

Keeping periods apart discounts holders who are always met together, and devices that are all out
of reach at once.
"""

from typing import NamedTuple
from weakref import WeakKeyDictionary

from scipy import sparse

from d2dcache.mobility.estimators.controls import reshuffled
from d2dcache.mobility.estimators.measured import answered, by_period
from d2dcache.mobility.trace import Trace, before
from d2dcache.mobility.window import Window
from d2dcache.model.reach import Reach
from d2dcache.support.arrays import Sparse
from d2dcache.support.methods import BuiltIn, Method

# Validation tries several blends on one trace. Its measurements are kept for as long as it lives.
_measured: WeakKeyDictionary[Trace, dict[tuple[Window, float, float], list[Sparse]]]
_measured = WeakKeyDictionary()


class Blend(NamedTuple):
    """An estimator, by how far it trusts the next period to repeat the last.

    Attributes:
        kept: The chance that a measured meeting happens again.
        blind: The share of requests that find the crowd reshuffled: anyone may meet anyone.
    """

    kept: float
    blind: float

    def __call__(
        self, trace: Trace, window: Window, deadline: float, transfer_time: float = 0.0
    ) -> Reach:
        periods = _periods(trace, window, deadline, transfer_time)
        usual = sum(periods[1:], periods[0]) * (1 / len(periods))
        layers = [self.kept * period for period in periods]
        weights = [(1 - self.blind) / len(periods)] * len(periods)
        stacked = sparse.vstack([*layers, reshuffled(usual)], format="csr")
        return Reach(stacked, [*weights, self.blind])


USUAL = Blend(kept=0.85, blind=0.45)
MORE_BLIND = Blend(kept=0.85, blind=0.75)
LESS_KEPT = Blend(kept=0.6, blind=0.3)
TRUSTING = Blend(kept=1.0, blind=0.1)


def auto(blend: str) -> Method:
    """Return the estimator "auto" with one of the blends above, by its name."""
    return Method("estimator", "auto", BuiltIn(f"mobility.estimators.blend:{blend}", "a mixture"))


def _periods(trace: Trace, window: Window, deadline: float, transfer_time: float) -> list[Sparse]:
    measured, key = _measured.setdefault(trace, {}), (window, deadline, transfer_time)
    if key not in measured:
        known, decided = before(trace, window.end), answered(window, deadline)
        measured[key] = by_period(known, decided, deadline, transfer_time)
    return measured[key]

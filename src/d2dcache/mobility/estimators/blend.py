"""The default estimator: a request finds one of the measured periods, or a reshuffled crowd.

Keeping periods apart discounts holders who are always met together, and devices that are all out
of reach at once.
"""

from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from scipy import sparse

from d2dcache.mobility.estimators.controls import reshuffled
from d2dcache.mobility.estimators.measured import PERIODS, answered, by_period
from d2dcache.mobility.trace import Trace, before
from d2dcache.mobility.window import Window
from d2dcache.model.reach import Reach
from d2dcache.runtime.methods import BuiltIn, Method
from d2dcache.support.arrays import Bools, Sparse

_CROWD_LINKS = 400_000
_PERIODS_WITH_HELPERS = 64  # Shorter ones show better which helpers are met together.

# Validation tries several blends on one trace. Its measurements are kept for as long as it lives.
_measured: WeakKeyDictionary[Trace, dict[tuple[Window, float, float, int], list[Sparse]]]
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
        self,
        trace: Trace,
        window: Window,
        deadline: float,
        transfer_time: float = 0.0,
        helper: Bools | None = None,
    ) -> Reach:
        if helper is None or not helper.any():
            periods = _periods(trace, window, deadline, transfer_time, PERIODS)
            repeated = [self.kept * period for period in periods]
            crowds = [reshuffled(_mean(periods))]
        else:
            periods = _periods(trace, window, deadline, transfer_time, _PERIODS_WITH_HELPERS)
            # To meet a helper again, one person must repeat their ways. To meet a person, two must.
            recurs = sparse.diags_array(np.where(helper, self.kept, self.kept**2), format="csr")
            repeated = [period @ recurs for period in periods]
            crowds = _with_visits(reshuffled(_mean(periods), helper), repeated, helper)
        weights = [(1 - self.blind) / len(repeated)] * len(repeated)
        weights += [self.blind / len(crowds)] * len(crowds)
        return Reach(sparse.vstack([*repeated, *crowds], format="csr"), weights)


USUAL = Blend(kept=0.85, blind=0.45)
MORE_BLIND = Blend(kept=0.85, blind=0.75)
LESS_KEPT = Blend(kept=0.6, blind=0.3)
TRUSTING = Blend(kept=1.0, blind=0.1)


def auto(blend: str) -> Method:
    """Return the estimator "auto" with one of the blends above, by its name."""
    return Method("estimator", "auto", BuiltIn(f"mobility.estimators.blend:{blend}", "a mixture"))


def is_auto(estimator: Method) -> bool:
    """Return whether it is "auto", with any blend."""
    return estimator.is_ours and estimator.name == "auto"


def _with_visits(crowd: Sparse, periods: list[Sparse], helper: Bools) -> list[Sparse]:
    """Return reshuffled crowds in which each person meets the helpers that someone else did.

    Helpers that stand together are still met together, whoever comes by.
    """
    only_helpers = sparse.diags_array(1.0 * helper, format="csr")
    only_people = sparse.diags_array(1.0 * ~helper, format="csr")
    among_people = crowd @ only_people
    visits = sparse.vstack(periods, format="csr") @ only_helpers
    visitors = np.random.default_rng(0).permutation(np.flatnonzero(np.tile(~helper, len(periods))))
    count = min(len(periods), max(_CROWD_LINKS // (among_people.nnz + 1), 1))
    crowds = []
    for stand_ins in np.split(visitors, len(periods))[:count]:
        rows = np.zeros(len(helper), np.int64)
        rows[~helper] = stand_ins
        crowds.append(among_people + only_people @ visits[rows])
    return crowds


def _mean(periods: list[Sparse]) -> Sparse:
    return sum(periods[1:], periods[0]) * (1 / len(periods))


def _periods(
    trace: Trace, window: Window, deadline: float, transfer_time: float, most: int
) -> list[Sparse]:
    measured, key = _measured.setdefault(trace, {}), (window, deadline, transfer_time, most)
    if key not in measured:
        known, decided = before(trace, window.end), answered(window, deadline)
        measured[key] = by_period(known, decided, deadline, transfer_time, most)
    return measured[key]

"""The paper's estimator: Poisson contacts (Section II-A), at each pair's mean rate (Section V).

λ_ij = (contacts of i and j that begin in the window) / (its length), and q_ij = 1 − exp(−λ_ij T).
"""

import numpy as np

from d2dcache.mobility.trace import Trace
from d2dcache.mobility.window import Window
from d2dcache.model.reach import Reach
from d2dcache.support.arrays import symmetric


def poisson(trace: Trace, window: Window, deadline: float, transfer_time: float = 0.0) -> Reach:
    """Return the reach in which λ is the contacts that begin in the window, over its length.

    A contact that is shorter than the transfer counts for its part of one.
    """
    begun = window.contains(trace.start)
    length = np.minimum(trace.end[begun], window.end) - trace.start[begun]
    worth = np.minimum(length / transfer_time, 1.0) if transfer_time else 1.0
    rates = symmetric(trace.a[begun], trace.b[begun], worth / window.length, len(trace.ids))
    return Reach.from_rates(rates, max(deadline - transfer_time, 0.0))

"""Whether one policy beats another beyond chance, by paired differences.

All policies serve the same requests, so their costs are compared block by block. The blocks are
the periods or, where those are few, stretches of time with equal numbers of requests. With the
differences d_k in money and the costs b_k without caching, the estimate is D = Σ d_k / Σ b_k. Over
n blocks its standard error is √(n / (n − 1) · Σ (d_k − D · b_k)²) / Σ b_k, and its interval is
Student's. That takes blocks to be independent, so they are kept few and long.
"""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from d2dcache.live.core.state import CELLULAR
from d2dcache.live.world.networks import Networks
from d2dcache.live.world.simulator import Run
from d2dcache.support.arrays import Floats, Ints

CONFIDENCE = 0.95
_BLOCKS = 10  # More give a steadier error, but each depends more on the one before.


@dataclass(frozen=True)
class Difference:
    """How much more one policy costs than a cheaper one, over the cost without caching.

    Attributes:
        low, high: The 95% interval.
        beyond_chance: Whether that lies above 0.
        over, count: "periods" or "blocks", and how many of them were paired.
    """

    cheaper: str
    dearer: str
    relative: float
    standard_error: float
    low: float
    high: float
    beyond_chance: bool
    over: str
    count: int


def paired_differences(runs: Mapping[str, Run], networks: Networks) -> tuple[Difference, ...]:
    """Return one for each pair of policies, the cheapest's first, or none for a single block."""
    first = next(iter(runs.values()))
    period, time = first.requests["period"], first.requests["time"]
    is_by_period = np.count_nonzero(first.baselines) >= _BLOCKS
    # Requests of the same instant stay together.
    label = period if is_by_period else np.searchsorted(time, time) * _BLOCKS // len(time)
    block = np.unique(label, return_inverse=True)[1]
    count = int(block[-1]) + 1
    if count < 2:
        return ()

    at_once = first.requests["size"] * networks.prices_at(first.requests["device"], time)
    baselines = _shared_out(np.array(first.baselines), at_once, period, block)
    costs = {name: _costs(run, networks, at_once, block) for name, run in runs.items()}
    quantile, differences = float(stdtrit(count - 1, (1 + CONFIDENCE) / 2)), []
    cheapest_first = sorted(runs, key=lambda name: runs[name].total)
    for cheaper, dearer in itertools.combinations(cheapest_first, 2):
        relative = (runs[dearer].total - runs[cheaper].total) / sum(first.baselines)
        residuals = costs[dearer] - costs[cheaper] - relative * baselines
        error = float(np.sqrt(count / (count - 1) * (residuals**2).sum()) / baselines.sum())
        low, high = relative - quantile * error, relative + quantile * error
        over = "periods" if is_by_period else "blocks"
        differences.append(
            Difference(cheaper, dearer, relative, error, low, high, low > 0, over, count)
        )
    return tuple(differences)


def _costs(run: Run, networks: Networks, at_once: Floats, block: Ints) -> Floats:
    """Return each block's money.

    A request bears its download and its wait, and uploads and prefetches count as they happen.
    Storage and pushes are for a whole period, and are shared by what each would cost `at_once`.
    """
    requests, period = run.requests, run.requests["period"]
    each = [
        (one.service - one.prefetches, one.waiting, one.payments + one.fill) for one in run.accounts
    ]
    downloads, waiting, for_period = np.array(each).T
    price = networks.prices_at(requests["device"], requests["done"])
    downloaded = np.where(requests["outcome"] >= CELLULAR, requests["size"] * price, 0.0)
    return (
        _shared_out(downloads, downloaded, period, block)
        + _shared_out(waiting, requests["done"] - requests["time"], period, block)
        + np.bincount(block, run.traffic)
        + _shared_out(for_period, at_once, period, block)
    )


def _shared_out(money: Floats, weights: Floats, period: Ints, block: Ints) -> Floats:
    """Return each block's part of the periods' money, by the weights of their requests.

    The money of a period without any weight goes to the block that follows its opening.
    """
    totals = np.bincount(period, weights, len(money))
    rate = np.divide(money, totals, out=np.zeros(len(money)), where=totals > 0)
    parts = np.bincount(block, weights * rate[period]).astype(np.float64)
    idle = np.flatnonzero(totals == 0)
    following = np.minimum(np.searchsorted(period, idle), len(period) - 1)
    np.add.at(parts, block[following], money[idle])
    return parts

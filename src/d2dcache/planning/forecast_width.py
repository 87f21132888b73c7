"""Why the held-out days of a forecast differ, where that leaves its range too wide to use."""

import numpy as np

from d2dcache.evaluation.evaluator import Evaluation
from d2dcache.mobility.serving.requests import RequestBatch
from d2dcache.model.plan import Plan
from d2dcache.planning.folds import Fold
from d2dcache.support.arrays import sums
from d2dcache.support.text import printable

# A cause is named from these on. Lower values name more causes, and more of them wrongly.
_SAMPLING_SHARE = 0.4  # The standard error over the margin. It is about 0.6 with no other cause.
_VOLUME_RATIO = 2.0  # The busiest day's requests over the quietest's.
_CLIENT_SHARE = 0.3  # One client's part of what the best day offloads.


def why_wide(
    folds: list[Fold], plans: list[Plan], evaluations: list[Evaluation], margin: float
) -> str:
    """Return a note that names the causes, for folds on real requests."""
    outcomes = [evaluation.outcome for evaluation in evaluations]
    costs = [outcome.cost.relative for outcome in outcomes]
    requests = [evaluation.requests for evaluation in evaluations]
    error = np.average([evaluation.standard_error for evaluation in evaluations], weights=requests)
    best = int(np.argmin(costs))
    causes = _one_client(folds[best], plans[best])
    if len({fold.period for fold in folds}) < 3:
        causes.append("the log has too few days")
    if error > _SAMPLING_SHARE * margin:
        causes.append("a day has too few independent requests")
    if max(requests) > _VOLUME_RATIO * min(requests):
        causes.append(f"they have from {min(requests):,.0f} to {max(requests):,.0f} requests")
    own = [outcome.served.own for outcome in outcomes]
    d2d = [outcome.served.d2d for outcome in outcomes]
    if np.ptp(own) > np.ptp(d2d):
        causes.append(f"tastes change, so own caches serve {min(own):.0%} to {max(own):.0%}")
    else:
        causes.append(f"contacts or files change, so D2D serves {min(d2d):.0%} to {max(d2d):.0%}")
    return (
        f"The held-out days differ too much for a useful range: they cost {min(costs):.2f} to "
        f"{max(costs):.2f}. Causes: {'; '.join(causes)}."
    )


def _one_client(fold: Fold, plan: Plan) -> list[str]:
    """Return the cause, if one client gets much more of what is offloaded than an even share."""
    assert fold.evaluator.log is not None
    asked = RequestBatch.of(fold.evaluator.log, plan.market)
    offloaded = fold.evaluator.deliveries(asked, plan).offloaded
    named = asked.device >= 0
    saved = sums(asked.device[named], (asked.volume * offloaded)[named])
    if not saved.any():
        return []
    share = saved.max() / saved.sum()
    if share < max(_CLIENT_SHARE, 2 / np.count_nonzero(saved)):
        return []
    client = printable(plan.market.devices.ids[saved.argmax()])
    return [f"client {client} alone makes {share:.0%} of the best day's saving"]

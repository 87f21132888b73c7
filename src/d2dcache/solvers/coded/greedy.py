"""The greedy of Wang, Zhang, Song and Letaief (arXiv 1606.05282): add the best segment, and repeat.

Their caches have a fixed size. Here a segment must also earn its storage, uploads and fill.
"""

import numpy as np

from d2dcache.runtime.progress import RunControl
from d2dcache.solvers.bounds.prover import net_worth
from d2dcache.solvers.coded.exchanges import SegmentCounts
from d2dcache.solvers.coded.margins import margins
from d2dcache.solvers.instance import Instance
from d2dcache.support.arrays import Sparse
from d2dcache.support.errors import InputError


def work_of_greedy(instance: Instance) -> float:
    """Return the most steps that it takes."""
    devices, files = instance.shape
    for_margins = instance.reach.nnz * instance.segments / 4
    per_segment = for_margins + 4 * devices * files + instance.params.coded.call_work
    return _most_segments(instance) * per_segment


def _most_segments(instance: Instance) -> int:
    fit = instance.largest_file // instance.sizes.min()
    return int(np.minimum(fit, instance.shape[1] * instance.segments).sum())


def add_segments(instance: Instance, control: RunControl) -> Sparse:
    """Return the greedy placement. Raises InputError if it would take minutes."""
    devices, files = instance.shape
    if not files:
        return instance.empty()
    segments = instance.segments
    most = _most_segments(instance)
    if work_of_greedy(instance) > instance.params.coded.most_greedy_work:
        raise InputError(
            f"The greedy would take too long to place up to {most:,} segments. Use --strategy best."
        )
    table = SegmentCounts(instance, instance.empty(), np.arange(files))
    gain = margins(instance, table.counts, table.demand).more
    fill = instance.fill_rate * table.sizes * (table.in_place == 0)
    used, served, unspent = np.zeros(devices), 0.0, instance.budget
    extra = instance.supply.extra_payment(used, table.sizes[:, None]).T
    for _ in control.steps("Adding segments", most):
        slope = instance.service.slope(1 - served)
        saving = net_worth(instance, gain, table.own, slope) / segments - fill - extra
        if unspent < np.inf:
            saving[extra + table.uploads(gain) > unspent] = -np.inf
        j, f = divmod(int(np.argmax(saving / table.sizes)), files)
        if saving[j, f] <= 0:
            break
        served += gain[j, f] / segments
        uploads = instance.upload_rate * (gain[j, f] - table.own[j, f]) / segments
        unspent -= extra[j, f] + uploads
        table.counts[j, f] += 1
        used[j] += table.sizes[f]
        gain[:, f] = margins(instance, table.counts[:, [f]], table.demand[:, [f]]).more[:, 0]
        is_in_place = table.counts[j, f] < table.in_place[j, f]
        fill[j, f] = 0.0 if is_in_place else instance.fill_rate * table.sizes[f]
        if table.counts[j, f] == segments:
            fill[j, f] = np.inf
        extra[j] = instance.supply.of_device(j).extra_payment(used[j], table.sizes)
    return instance.cut_to_budget(table.placement(table.counts))

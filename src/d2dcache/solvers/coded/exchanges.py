"""Improving a plan by single segments: add one, drop one, or swap one for another."""

from typing import NamedTuple

import numpy as np

from d2dcache.model.market import counts_of
from d2dcache.runtime.progress import RunControl
from d2dcache.solvers.bounds.prover import net_worth
from d2dcache.solvers.coded.margins import margins
from d2dcache.solvers.incumbent import Incumbent
from d2dcache.solvers.instance import Instance, without_files
from d2dcache.support.arrays import Floats, Ints, Sparse, from_entries

_LEAST_GAIN = 1e-12


class _Exchanges(NamedTuple):
    """Each device's best: the columns that gain and lose a segment, or −1, and what that saves."""

    added: Ints
    dropped: Ints
    saving: Floats


class SegmentCounts:
    """A plan's counts of some files, dense, with the rest of it left as it is."""

    def __init__(self, instance: Instance, placement: Sparse, files: Ints) -> None:
        self.instance, self._files = instance, files
        self._outside = without_files(placement, files)
        self.counts = self._counts(placement)
        self.in_place = self._counts(instance.in_place)
        self.demand, self.own = instance.demand(files), instance.own_demand(files)
        self.sizes = instance.sizes[files] / instance.segments

    def _counts(self, placement: Sparse) -> Ints:
        counts = counts_of(placement[:, self._files], self.instance.segments)
        return np.asarray(counts.toarray(), dtype=np.int32)

    def placement(self, counts: Ints) -> Sparse:
        """Return the whole placement, with these counts."""
        devices, columns = np.nonzero(counts)
        shares = counts[devices, columns] / self.instance.segments
        inside = from_entries(devices, self._files[columns], shares, self.instance.shape)
        return inside + self._outside

    def uploads(self, gain: Floats) -> Floats:
        """Return what is paid to those who send each segment."""
        return self.instance.upload_rate * (gain - self.own) / self.instance.segments

    def worth(self, gain: Floats, level: Ints, slope: float) -> Floats:
        """Return what each segment with this number saves, after its uploads and its fill."""
        instance = self.instance
        fill = instance.fill_rate * self.sizes * (level > self.in_place)
        return np.asarray(net_worth(instance, gain, self.own, slope) / instance.segments - fill)


def exchange(incumbent: Incumbent, files: Ints, rounds: int, control: RunControl) -> None:
    """Let the devices with the most to gain make an exchange at once: fewer, if they clash."""
    params = incumbent.instance.params.coded
    table = SegmentCounts(incumbent.instance, incumbent.placement, files)
    batch = max(len(table.counts) // params.batch_divisor, 1)
    for _ in control.steps("Exchanging segments", rounds):
        best, cost = _best_exchanges(table, incumbent.placement), incumbent.cost
        gaining = np.count_nonzero(best.saving > _LEAST_GAIN)
        ranked = np.argsort(-best.saving, kind="stable")[:gaining]
        while len(ranked) and batch:
            counts = _exchanged(table.counts, best, ranked[:batch])
            incumbent.offer(table.placement(counts))
            if incumbent.cost < cost:
                table.counts = counts
                batch += batch // params.batch_divisor + 1
                break
            batch = min(batch, len(ranked)) // 2
        if incumbent.cost == cost:
            return


def _best_exchanges(table: SegmentCounts, placement: Sparse) -> _Exchanges:
    instance, counts, used = table.instance, table.counts, table.instance.used(placement)
    cellular = 1.0 if instance.service.linear else instance.cellular(placement)
    slope = instance.service.slope(cellular)
    _, more, less = margins(instance, counts, table.demand)
    gained = np.where(counts < instance.segments, table.worth(more, counts + 1, slope), -np.inf)
    lost = np.where(counts > 0, table.worth(less, counts, slope), np.inf)
    # A last column, of no bytes and no worth, stands for adding or dropping nothing.
    gained, lost, more_uploads, fewer_uploads = (
        np.pad(each, ((0, 0), (0, 1)))
        for each in (gained, lost, table.uploads(more), table.uploads(less))
    )
    sizes, devices = np.append(table.sizes, 0.0), np.arange(len(counts))
    unspent = instance.budget - instance.payments(placement) - instance.uploads(placement)

    nothing = np.full(len(counts), -1)
    least_useful = np.argmin(lost[:, :-1] / table.sizes, axis=1)
    best = _Exchanges(nothing, nothing, np.zeros(len(counts)))
    for dropped in (nothing, least_useful):
        extra = instance.supply.extra_payment(used, sizes[:, None] - sizes[dropped]).T
        paid = extra + more_uploads - fewer_uploads[devices, dropped, None]
        saving = np.where(paid <= unspent, gained - extra, -np.inf) - lost[devices, dropped, None]
        saving[devices, dropped] = -np.inf
        added = np.argmax(saving, axis=1)
        found = _Exchanges(added, dropped, saving[devices, added])
        is_better = found.saving > best.saving
        best = _Exchanges._make(
            np.where(is_better, *pair) for pair in zip(found, best, strict=True)
        )
    return best


def _exchanged(counts: Ints, best: _Exchanges, devices: Ints) -> Ints:
    padded = np.pad(counts, ((0, 0), (0, 1)))
    padded[devices, best.added[devices]] += 1
    padded[devices, best.dropped[devices]] -= 1
    return padded[:, :-1]

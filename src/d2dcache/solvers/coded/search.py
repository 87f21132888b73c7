"""`best` for coded segments: start from whole files, ascend, round, exchange, and prove."""

import numpy as np

from d2dcache.model.problem import whole_files
from d2dcache.runtime.progress import RunControl
from d2dcache.solvers.bounds.head import COARSE_LEVELS, Head
from d2dcache.solvers.bounds.prover import Prover
from d2dcache.solvers.coded.ascent import CORNER, ascend, still_wanted
from d2dcache.solvers.coded.exchanges import exchange, without_files
from d2dcache.solvers.coded.greedy import add_segments, work_of_greedy
from d2dcache.solvers.coded.margins import margins_on_grid
from d2dcache.solvers.coded.rounding import rounded
from d2dcache.solvers.incumbent import Incumbent
from d2dcache.solvers.instance import Instance
from d2dcache.solvers.protocol import Work
from d2dcache.solvers.search.descent import search
from d2dcache.support.arrays import Floats, Ints, Sparse

# Work is counted in steps of roughly a nanosecond, so that results do not depend on the clock.
_ASCENT_WORK = 3e9
_GREEDY_WORK = 1e8
_EXCHANGE_WORK = 2e9
_BOUND_WORK = 2e9
_DENSE_CELLS = 2**22
_FEW_COLUMNS = 2**14  # Of all devices together. With more, plain files are taken by levels.
_FINEST_GRID = 48
_WIDENINGS = 4


def search_segments(incumbent: Incumbent, seed: int, work: Work) -> None:
    """Improve the incumbent's plan and, unless the work is quick, its bound."""
    instance, control = incumbent.instance, work.control
    start = _best_whole_files(instance, seed, work.effort, control.part(0.3))
    incumbent.offer(start)
    width = 2 * len(np.unique(start.indices)) + 16
    for _ in range(_WIDENINGS):
        head = _head(instance, start, width)
        outside = without_files(start, head.covered)
        per_column = 40 * instance.shape[0] + 3 * instance.reach.sum()
        per_step = 4 * instance.reach.nnz + per_column * len(head.sizes)
        steps = np.clip(_ASCENT_WORK / per_step, 300, 2000) * max(work.effort, 0.15)
        share = ascend(instance, head, outside, int(steps), seed, control.part(0.5))
        placement = rounded(instance, head, share, outside, seed)
        incumbent.offer(placement)
        has_spare_files = placement[:, 7 * width // 8 : width].sum() <= 1e-3 * placement.sum()
        if has_spare_files or width >= instance.shape[1] or control.stopped():
            break
        width *= 3
    if work_of_greedy(instance) <= _GREEDY_WORK * work.effort:
        incumbent.offer(add_segments(instance, control))  # With few segments, rounding is coarse.
    _polish(incumbent, head.covered, work)
    if not work.quick:
        _prove(incumbent, head, share, seed, work)


def _best_whole_files(instance: Instance, seed: int, effort: float, control: RunControl) -> Sparse:
    whole = Incumbent(Instance.of(whole_files(instance.problem)))
    if not whole.optimal:
        search(whole, effort if instance.has_many_places else effort / 10, seed, control)
    return instance.from_catalog(whole.instance.to_catalog(whole.placement))


def _head(instance: Instance, start: Sparse, width: int) -> Head:
    """Return the most wanted files, and those held or in place, as far as they can be tracked."""
    files = np.arange(min(width, instance.shape[1]))
    more = np.union1d(files, np.append(start.indices, instance.in_place.indices))
    if len(instance.crowd) * len(more) <= _DENSE_CELLS:
        files = more
    by_levels = instance.shape[0] * len(files) > _FEW_COLUMNS
    return Head.of(instance, files, start, COARSE_LEVELS if by_levels else None)


def _polish(incumbent: Incumbent, files: Ints, work: Work) -> None:
    instance = incumbent.instance
    if len(instance.crowd) * len(files) <= _DENSE_CELLS:
        per_round = _work_of_margins(instance, incumbent.placement, len(files), instance.segments)
        rounds = min(_EXCHANGE_WORK / per_round, 400) * work.effort ** (2 if work.quick else 1)
        exchange(incumbent, files, int(rounds), work.control.part(0.5))


def _work_of_margins(instance: Instance, placement: Sparse, columns: int, grid: int) -> float:
    held = min(placement.nnz / instance.shape[0], columns)
    return float(instance.reach.nnz * (3 * columns + 4 * held * grid) + 1e5)


def _prove(incumbent: Incumbent, head: Head, share: Floats, seed: int, work: Work) -> None:
    """Average the linear functions at some fine roundings of the fractional plan."""
    instance, random = incumbent.instance, np.random.default_rng(seed)
    grid = instance.segments * max(_FINEST_GRID // instance.segments, 1)
    weights = still_wanted(np.arange(np.ceil((1 + CORNER) * grid)) / grid)
    per_step = _work_of_margins(instance, incumbent.placement, len(head.sizes), grid)
    steps = int(np.clip(work.effort * _BOUND_WORK / per_step, 4, 24))
    prover = Prover(incumbent, head, np.zeros(len(share)))
    base, gain = np.zeros(len(head.sizes)), np.zeros(share.shape)
    # Evenly spaced offsets round each share up just as often as they should.
    offset = random.random(share.shape)
    for step in work.control.steps("Bounding", steps, least=1):
        counts = np.floor(share * grid + (offset + step / steps) % 1).astype(np.int32)
        tangent = margins_on_grid(instance, counts.clip(max=grid), head.demand, weights, grid)
        base += (tangent.base - base) / (step + 1)
        gain += (tangent.more - gain) / (step + 1)
        for _ in range(8 if prover.has_shortlists else 1):
            prover.prove(base.copy(), gain, share, 0.5)

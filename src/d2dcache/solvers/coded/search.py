"""`best` for coded segments: start from whole files, ascend, round, exchange, and prove."""

import numpy as np

from d2dcache.model.problem import whole_files
from d2dcache.runtime.progress import RunControl
from d2dcache.solvers.bounds.head import Head
from d2dcache.solvers.bounds.prover import Prover
from d2dcache.solvers.coded.ascent import ascend, still_wanted
from d2dcache.solvers.coded.exchanges import exchange
from d2dcache.solvers.coded.greedy import add_segments, work_of_greedy
from d2dcache.solvers.coded.margins import margins_on_grid
from d2dcache.solvers.coded.rounding import rounded
from d2dcache.solvers.coded.tabu import tabu_search
from d2dcache.solvers.incumbent import Incumbent
from d2dcache.solvers.instance import Instance, without_files
from d2dcache.solvers.protocol import Work
from d2dcache.solvers.search.descent import search
from d2dcache.support.arrays import Floats, Ints, Sparse


def search_segments(incumbent: Incumbent, seed: int, work: Work) -> None:
    """Improve the incumbent's plan and, unless the work is quick, its bound."""
    instance, control = incumbent.instance, work.control
    params = instance.params.coded
    start = _best_whole_files(instance, seed, work.effort, control.part(params.whole_files_time))
    incumbent.offer(start)
    width = params.width_per_file * len(np.unique(start.indices)) + params.spare_width
    for _ in range(params.widenings):
        head = _head(instance, start, width)
        outside = without_files(start, head.covered)
        steps = _ascent_steps(instance, head, work.effort)
        share = ascend(instance, head, outside, steps, seed, control.part(params.stage_time))
        placement = rounded(instance, head, share, outside, seed)
        incumbent.offer(placement)
        in_last_eighth = placement[:, 7 * width // 8 : width].sum()
        has_spare_files = in_last_eighth <= params.negligible_share * placement.sum()
        if has_spare_files or width >= instance.shape[1] or control.stopped():
            break
        width *= params.width_growth
    if work_of_greedy(instance) <= params.quick_greedy_work * work.effort:
        incumbent.offer(add_segments(instance, control))  # With few segments, rounding is coarse.
    _polish(incumbent, head.covered, seed, work)
    if not work.quick:
        _prove(incumbent, head, share, seed, work)


def _ascent_steps(instance: Instance, head: Head, effort: float) -> int:
    params = instance.params.coded
    meetings = instance.reach.sum()
    per_column = params.device_work * instance.shape[0] + params.column_work * meetings
    per_step = params.link_work * instance.reach.nnz + per_column * len(head.sizes)
    usual_steps = np.clip(params.ascent_work / per_step, *params.ascent_steps)
    return int(usual_steps * max(effort, params.least_ascent_effort))


def _best_whole_files(instance: Instance, seed: int, effort: float, control: RunControl) -> Sparse:
    whole = Incumbent(Instance.of(whole_files(instance.problem), instance.params))
    if not whole.optimal:
        if not instance.has_many_places:
            effort /= instance.params.coded.whole_files_divisor
        search(whole, effort, seed, control)
    return instance.from_catalog(whole.instance.to_catalog(whole.placement))


def _head(instance: Instance, start: Sparse, width: int) -> Head:
    """Return the most wanted files, and those held or in place, as far as they can be tracked."""
    params = instance.params.coded
    files = np.arange(min(width, instance.shape[1]))
    more = np.union1d(files, np.append(start.indices, instance.in_place.indices))
    if len(instance.crowd) * len(more) <= params.dense_cells:
        files = more
    by_levels = instance.shape[0] * len(files) > params.few_columns
    level_ratio = instance.params.bounds.coarse_levels if by_levels else None
    return Head.of(instance, files, start, level_ratio)


def _polish(incumbent: Incumbent, files: Ints, seed: int, work: Work) -> None:
    instance = incumbent.instance
    params = instance.params.coded
    if len(instance.crowd) * len(files) > params.dense_cells:
        return
    per_round = _work_of_margins(instance, incumbent.placement, len(files), instance.segments)
    effort = work.effort ** (2 if work.quick else 1)
    rounds = effort * min(params.exchange_work / per_round, params.most_exchange_rounds)
    exchange(incumbent, files, int(rounds), work.control.part(params.stage_time))
    if instance.upload_rate and instance.budget < np.inf:
        steps = effort * min(params.tabu_work / per_round, params.most_tabu_steps)
        tabu_search(incumbent, files, int(steps), seed, work.control.part(params.stage_time))


def _work_of_margins(instance: Instance, placement: Sparse, columns: int, grid: int) -> float:
    params = instance.params.coded
    held = min(placement.nnz / instance.shape[0], columns)
    per_link = params.column_work * columns + params.segment_work * held * grid
    return float(instance.reach.nnz * per_link + params.call_work)


def _prove(incumbent: Incumbent, head: Head, share: Floats, seed: int, work: Work) -> None:
    """Average the linear functions at some fine roundings of the fractional plan."""
    instance, random = incumbent.instance, np.random.default_rng(seed)
    params = instance.params.coded
    grid = instance.segments * max(params.finest_grid // instance.segments, 1)
    gathered = np.arange(np.ceil((1 + params.corner) * grid)) / grid
    weights = still_wanted(gathered, params.corner)
    per_step = _work_of_margins(instance, incumbent.placement, len(head.sizes), grid)
    steps = int(np.clip(work.effort * params.bound_work / per_step, *params.bound_steps))
    prover = Prover(incumbent, head, np.zeros(len(share)))
    base, gain = np.zeros(len(head.sizes)), np.zeros(share.shape)
    # Evenly spaced offsets round each share up just as often as they should.
    offset = random.random(share.shape)
    for step in work.control.steps("Bounding", steps, least=1):
        shift = (offset + step / steps) % 1
        counts = np.floor(share * grid + shift).astype(np.int32)
        tangent = margins_on_grid(instance, counts.clip(max=grid), head.demand, weights, grid)
        base += (tangent.base - base) / (step + 1)
        gain += (tangent.more - gain) / (step + 1)
        prover.prove(base.copy(), gain, share, params.proof_rate)

"""The two strategies that come with a bound: `best` limits its work, and `exact` does not."""

from d2dcache.model.plan import Plan, fitted
from d2dcache.model.problem import Problem
from d2dcache.model.result import Bound
from d2dcache.solvers.baselines.local_search import two_passes
from d2dcache.solvers.bounds.relaxation import relax
from d2dcache.solvers.coded.spreading import spread
from d2dcache.solvers.exact.columns import Allowance, ColumnGeneration
from d2dcache.solvers.exact.dynamic import dynamic_programme, dynamic_work
from d2dcache.solvers.instance import Instance
from d2dcache.solvers.protocol import USUAL_WORK, Proposal, Work
from d2dcache.solvers.record import Record
from d2dcache.solvers.search.descent import search
from d2dcache.support.errors import InputError
from d2dcache.support.progress import Watch

EXACT_DEVICES = 30
EXACT_FILES = 2000
_PRICED_DEVICES = 128
_LOCAL_CELLS = 2**16
_QUICK_PROGRAMME = 3e8
_SLOW_PROGRAMME = 3e10


def best(problem: Problem, seed: int, work: Work = USUAL_WORK) -> Proposal:
    """Search, bound, and close the gap where that takes little work."""
    record = _warm_record(problem, work.start)
    if not record.optimal:
        _improve(record, seed, work)
    proposal = _proposal(record)
    return proposal._replace(bound=None) if work.quick else proposal


def exact(problem: Problem, seed: int, work: Work = USUAL_WORK) -> Proposal:
    """Find and prove the optimum, unless stopped."""
    record = _warm_record(problem, work.start)
    check_size_for_exact(record.instance)
    if not record.optimal:
        _prove_optimum(record, seed, work.watch)
    if record.optimal or work.watch.cut_short:
        return _proposal(record)
    return _proposal(record, "Too many plans lie within the remaining gap to prove the optimum.")


def _improve(record: Record, seed: int, work: Work) -> None:
    if record.instance.segments > 1:
        spread(record, seed, work)
    elif work.quick:
        search(record, work.effort, seed, work.watch, quick=True)
    else:
        _search_and_bound(record, work.effort, seed, work.watch)


def _warm_record(problem: Problem, start: Plan | None) -> Record:
    record = Record(Instance.of(problem))
    for plan in filter(None, (problem.previous, start)):
        record.offer(record.instance.from_catalog(fitted(plan, problem.market).placement))
    return record


def _proposal(record: Record, *notes: str) -> Proposal:
    placement = record.instance.to_catalog(record.placement)
    return Proposal(placement, Bound(record.bound, record.optimal), notes)


def _search_and_bound(record: Record, effort: float, seed: int, watch: Watch) -> None:
    instance = record.instance
    devices, files = instance.shape
    if dynamic_work(instance) <= _QUICK_PROGRAMME * effort and not watch.stopped():
        dynamic_programme(record, watch.part(0.5))
    if record.optimal:
        return
    frontier = search(record, effort, seed, watch.part(0.6))
    if len(instance.crowd) * files <= _LOCAL_CELLS * effort and not watch.stopped():
        record.offer(two_passes(instance, watch))  # It is cheap here, and must never win.
    relaxation = relax(record, frontier, effort, watch)
    if record.optimal or watch.stopped() or devices > _PRICED_DEVICES or files > EXACT_FILES:
        return
    allowance = Allowance(
        per_file=1e8 * effort,
        total=3e9 * effort,
        columns=int(3000 * effort) + 1,
        nodes=int(50 * effort) + 1,
    )
    generation = ColumnGeneration(record, relaxation, allowance, watch)
    generation.raise_bound()
    if devices <= EXACT_DEVICES:
        generation.close_gap()


def check_size_for_exact(instance: Instance) -> None:
    """Raise InputError if `exact` could not finish."""
    devices, files = instance.shape
    if (
        files
        and (devices > EXACT_DEVICES or files > EXACT_FILES)
        and dynamic_work(instance) > _SLOW_PROGRAMME
    ):
        raise InputError(
            f"The exact strategy reaches {EXACT_DEVICES} devices and {EXACT_FILES:,} files worth "
            f"holding, and this problem has {devices:,} and {files:,}. "
            "Use --strategy best, which proves how near the optimum its plan is."
        )


def _prove_optimum(record: Record, seed: int, watch: Watch) -> None:
    instance = record.instance
    frontier = search(record, 0.02, seed, watch.part(0.5))
    if not instance.service.linear:
        record.offer(two_passes(instance, watch))  # Rounds see only Q's slope, and not its kinks.
    relaxation = relax(record, frontier, 0.03, watch)
    work = dynamic_work(instance)
    if work > _QUICK_PROGRAMME and instance.shape[1] <= EXACT_FILES and not record.optimal:
        generation = ColumnGeneration(
            record, relaxation, Allowance(1e11, 1e13, 1_000_000, None), watch
        )
        generation.raise_bound()
        generation.close_gap()
    if work <= _SLOW_PROGRAMME and not record.optimal and not watch.stopped():
        dynamic_programme(record, watch)

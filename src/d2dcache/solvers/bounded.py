"""The two strategies that come with a bound: `best` limits its work, and `exact` does not."""

from d2dcache.model.plan import Plan, fitted
from d2dcache.model.problem import Problem
from d2dcache.model.result import Bound
from d2dcache.runtime.progress import RunControl
from d2dcache.solvers.bounds.relaxation import relax
from d2dcache.solvers.coded.search import search_segments
from d2dcache.solvers.exact.columns import ColumnGeneration, WorkLimits
from d2dcache.solvers.exact.dynamic import dynamic_programme, dynamic_work
from d2dcache.solvers.incumbent import Incumbent
from d2dcache.solvers.instance import Instance
from d2dcache.solvers.protocol import USUAL_WORK, Proposal, Work
from d2dcache.solvers.search.descent import search
from d2dcache.solvers.search.two_passes import two_passes
from d2dcache.support.errors import InputError

EXACT_DEVICES = 30
EXACT_FILES = 2000
_PRICED_DEVICES = 128
_LOCAL_CELLS = 2**16
_QUICK_PROGRAMME = 3e8
_SLOW_PROGRAMME = 3e10


def best(problem: Problem, seed: int, work: Work = USUAL_WORK) -> Proposal:
    """Search, bound, and close the gap where that takes little work."""
    incumbent = _warm_incumbent(problem, work.start)
    if not incumbent.optimal:
        _improve(incumbent, seed, work)
    proposal = _proposal(incumbent)
    return proposal._replace(bound=None) if work.quick else proposal


def exact(problem: Problem, seed: int, work: Work = USUAL_WORK) -> Proposal:
    """Find and prove the optimum, unless stopped."""
    incumbent = _warm_incumbent(problem, work.start)
    check_size_for_exact(incumbent.instance)
    if not incumbent.optimal:
        _prove_optimum(incumbent, seed, work.control)
    if incumbent.optimal or work.control.cut_short:
        return _proposal(incumbent)
    return _proposal(incumbent, "Too many plans lie within the remaining gap to prove the optimum.")


def _improve(incumbent: Incumbent, seed: int, work: Work) -> None:
    if incumbent.instance.segments > 1:
        search_segments(incumbent, seed, work)
    elif work.quick:
        search(incumbent, work.effort, seed, work.control, quick=True)
    else:
        _search_and_bound(incumbent, work.effort, seed, work.control)


def _warm_incumbent(problem: Problem, start: Plan | None) -> Incumbent:
    incumbent = Incumbent(Instance.of(problem))
    for plan in filter(None, (problem.previous, start)):
        incumbent.offer(incumbent.instance.from_catalog(fitted(plan, problem.market).placement))
    return incumbent


def _proposal(incumbent: Incumbent, *notes: str) -> Proposal:
    placement = incumbent.instance.to_catalog(incumbent.placement)
    return Proposal(placement, Bound(incumbent.bound, incumbent.optimal), notes)


def _search_and_bound(incumbent: Incumbent, effort: float, seed: int, control: RunControl) -> None:
    instance = incumbent.instance
    devices, files = instance.shape
    if dynamic_work(instance) <= _QUICK_PROGRAMME * effort and not control.stopped():
        dynamic_programme(incumbent, control.part(0.5))
    if incumbent.optimal:
        return
    active = search(incumbent, effort, seed, control.part(0.6))
    if len(instance.crowd) * files <= _LOCAL_CELLS * effort and not control.stopped():
        incumbent.offer(two_passes(instance, control))  # It is cheap here, and must never win.
    relaxation = relax(incumbent, active, effort, control)
    if incumbent.optimal or control.stopped() or devices > _PRICED_DEVICES or files > EXACT_FILES:
        return
    limits = WorkLimits(
        per_file=1e8 * effort,
        total=3e9 * effort,
        columns=int(3000 * effort) + 1,
        nodes=int(50 * effort) + 1,
    )
    generation = ColumnGeneration(incumbent, relaxation, limits, control)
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


def _prove_optimum(incumbent: Incumbent, seed: int, control: RunControl) -> None:
    instance = incumbent.instance
    active = search(incumbent, 0.02, seed, control.part(0.5))
    if not instance.service.linear:
        incumbent.offer(
            two_passes(instance, control)
        )  # Rounds see only Q's slope, and not its kinks.
    relaxation = relax(incumbent, active, 0.03, control)
    work = dynamic_work(instance)
    if work > _QUICK_PROGRAMME and instance.shape[1] <= EXACT_FILES and not incumbent.optimal:
        generation = ColumnGeneration(
            incumbent, relaxation, WorkLimits(1e11, 1e13, 1_000_000, None), control
        )
        generation.raise_bound()
        generation.close_gap()
    if work <= _SLOW_PROGRAMME and not incumbent.optimal and not control.stopped():
        dynamic_programme(incumbent, control)

"""The two strategies that come with a bound: `best` limits its work, and `exact` does not."""

from d2dcache.model.plan import fitted
from d2dcache.model.problem import Problem
from d2dcache.model.result import Bound
from d2dcache.runtime.methods import Method
from d2dcache.runtime.progress import RunControl
from d2dcache.solvers.bounds.relaxation import relax
from d2dcache.solvers.coded.search import search_segments
from d2dcache.solvers.exact.columns import ColumnGeneration, WorkLimits
from d2dcache.solvers.exact.dynamic import dynamic_programme, dynamic_work
from d2dcache.solvers.incumbent import Incumbent
from d2dcache.solvers.instance import Instance
from d2dcache.solvers.protocol import Proposal, Work
from d2dcache.solvers.search.descent import search
from d2dcache.solvers.strategies import PAPERS_METHOD, STRATEGIES
from d2dcache.support.errors import InputError


def best(problem: Problem, seed: int, work: Work) -> Proposal:
    """Search, bound, and close the gap where that takes little work."""
    incumbent = _warm_incumbent(problem, work)
    if not incumbent.optimal:
        _improve(incumbent, seed, work)
    proposal = _proposal(incumbent)
    return proposal._replace(bound=None) if work.quick else proposal


def exact(problem: Problem, seed: int, work: Work) -> Proposal:
    """Find and prove the optimum, unless stopped. This is the paper's optimal baseline."""
    incumbent = _warm_incumbent(problem, work)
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


def _warm_incumbent(problem: Problem, work: Work) -> Incumbent:
    incumbent = Incumbent(Instance.of(problem, work.params))
    for plan in filter(None, (problem.previous, work.start)):
        incumbent.offer(incumbent.instance.from_catalog(fitted(plan, problem.market).placement))
    return incumbent


def _proposal(incumbent: Incumbent, *notes: str) -> Proposal:
    placement = incumbent.instance.to_catalog(incumbent.placement)
    return Proposal(placement, Bound(incumbent.bound, incumbent.optimal), notes)


def _search_and_bound(incumbent: Incumbent, effort: float, seed: int, control: RunControl) -> None:
    instance = incumbent.instance
    params = instance.params.exact
    devices, files = instance.shape
    if dynamic_work(instance) <= params.quick_programme * effort and not control.stopped():
        dynamic_programme(incumbent, control.part(params.programme_time))
    if incumbent.optimal:
        return
    active = search(incumbent, effort, seed, control.part(params.best_search_time))
    is_small = len(instance.crowd) * files <= instance.params.search.two_pass_cells * effort
    if is_small and not control.stopped():
        _offer_local_search(incumbent, seed, control)  # It is cheap here, and must never win.
    relaxation = relax(incumbent, active, effort, control)
    is_too_large = devices > params.priced_devices or files > params.files
    if incumbent.optimal or control.stopped() or is_too_large:
        return
    limits = WorkLimits(
        per_file=params.best_file_work * effort,
        total=params.best_total_work * effort,
        columns=int(params.best_columns * effort) + 1,
        nodes=int(params.best_nodes * effort) + 1,
    )
    generation = ColumnGeneration(incumbent, relaxation, limits, control)
    generation.raise_bound()
    if devices <= params.devices:
        generation.close_gap()


def _offer_local_search(incumbent: Incumbent, seed: int, control: RunControl) -> None:
    """Offer the plan of the paper's strategy. Like any baseline, it is found by its name."""
    instance = incumbent.instance
    local_search = Method.of(PAPERS_METHOD, "strategy", STRATEGIES).function
    proposal = local_search(instance.problem, seed, Work(control=control, params=instance.params))
    incumbent.offer(instance.from_catalog(proposal.placement))


def check_size_for_exact(instance: Instance) -> None:
    """Raise InputError if `exact` could not finish."""
    params = instance.params.exact
    devices, files = instance.shape
    is_too_large = devices > params.devices or files > params.files
    if files and is_too_large and dynamic_work(instance) > params.slow_programme:
        raise InputError(
            f"The exact strategy reaches {params.devices} devices and {params.files:,} files worth "
            f"holding, and this problem has {devices:,} and {files:,}. "
            "Use --strategy best, which proves how near the optimum its plan is."
        )


def _prove_optimum(incumbent: Incumbent, seed: int, control: RunControl) -> None:
    instance = incumbent.instance
    params = instance.params.exact
    active = search(incumbent, params.search_effort, seed, control.part(params.search_time))
    if not instance.service.linear:
        # Rounds see only Q's slope, and not its kinks.
        _offer_local_search(incumbent, seed, control)
    relaxation = relax(incumbent, active, params.bound_effort, control)
    work = dynamic_work(instance)
    has_few_files = instance.shape[1] <= params.files
    if work > params.quick_programme and has_few_files and not incumbent.optimal:
        limits = WorkLimits(params.file_work, params.total_work, params.columns, nodes=None)
        generation = ColumnGeneration(incumbent, relaxation, limits, control)
        generation.raise_bound()
        generation.close_gap()
    if work <= params.slow_programme and not incumbent.optimal and not control.stopped():
        dynamic_programme(incumbent, control)

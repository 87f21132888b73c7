"""From a problem to a result."""

from d2dcache.model.plan import Plan, fitted
from d2dcache.model.problem import Problem
from d2dcache.model.result import Bound, Forecast, Result, changes_between
from d2dcache.solvers.baselines import common_size
from d2dcache.solvers.baselines.local_search import local_search
from d2dcache.solvers.instance import Instance
from d2dcache.solvers.optimise import best, exact
from d2dcache.solvers.record import Record
from d2dcache.solvers.search.descent import search
from d2dcache.support.arrays import as_number
from d2dcache.support.errors import InputError, nearest
from d2dcache.support.progress import Progress, Watch

STRATEGIES = ("best", "exact", "local-search", "popular", "random")
BOUNDED = ("best", "exact")


def solve(
    problem: Problem,
    strategy: str = "best",
    *,
    seed: int = 0,
    effort: float = 1.0,
    time_limit: float | None = None,
    start: Plan | None = None,
    progress: Progress | None = None,
) -> Result:
    """Return a priced plan. Ctrl-C returns the best one so far.

    Args:
        strategy: "best", "exact", or the paper's "local-search", "popular" or "random".
        seed: The same seed gives the same plan, on any number of threads.
        effort: Scales the work of "best", which is counted in steps and not in seconds.
        time_limit: Seconds after which the best plan so far is returned.
        start: A plan for "best" or "exact" to improve on.
        progress: Called with the name of a stage and the share of it that is done.

    Raises:
        InputError: The strategy is unknown, or the problem is beyond it or beyond this machine.
    """
    watch = Watch(None if time_limit is None else as_number(time_limit, "time_limit"), progress)
    with watch.catching_interrupt():
        return solve_watched(problem, strategy, seed, effort, watch, start)


def solve_watched(
    problem: Problem,
    strategy: str,
    seed: int,
    effort: float,
    watch: Watch,
    start: Plan | None = None,
) -> Result:
    """Do as `solve`, under a watch that may be part of a longer job's."""
    if strategy not in STRATEGIES:
        raise InputError(f"Unknown strategy {strategy!r}.{nearest(strategy, STRATEGIES)}")
    as_number(seed, "seed")
    as_number(effort, "effort", positive=True)
    record = None
    if strategy == "popular":
        placement = common_size.popular(problem, watch)
    elif strategy == "random":
        placement = common_size.random(problem, seed, watch)
    elif strategy == "local-search":
        instance = Instance.of(problem)
        placement = instance.to_catalog(local_search(instance, watch))
    else:
        record = _warm_record(problem, start)
        if strategy == "best":
            best(record, effort, seed, watch)
        else:
            exact(record, seed, watch)
        placement = record.instance.to_catalog(record.placement)

    plan = problem.plan(placement)
    outcome = problem.evaluate(plan)
    if problem.previous is not None and record is None:
        # The paper's strategies know nothing of the plan in force, which may well be cheaper.
        kept = problem.plan(fitted(problem.previous, problem.market).placement)
        keeping = problem.evaluate(kept)
        affordable = problem.budget is None or keeping.cost.payments <= problem.budget
        if affordable and keeping.cost.total < outcome.cost.total:
            plan, outcome = kept, keeping
    relative = outcome.cost.relative
    unequal = strategy == "local-search" and not problem.market.catalog.equal_sizes
    gave_up = (
        strategy == "exact" and record is not None and not record.optimal and not watch.cut_short
    )
    notes = {
        "The paper's 1/(4+ε) guarantee needs files of equal size.": unequal,
        "Too many plans lie within the remaining gap to prove the optimum.": gave_up,
    }
    return Result(
        plan,
        outcome.cost,
        outcome.served,
        strategy,
        seed,
        problem.pushed(plan.placement),
        bound=Bound(min(record.bound, relative), record.optimal) if record else None,
        forecast=Forecast(relative, relative, relative) if record else None,
        stopped=watch.cut_short and not (record and record.optimal),
        changes=changes_between(problem.previous, plan) if problem.previous else None,
        notes=tuple(note for note, applies in notes.items() if applies),
    )


def quick_plan(problem: Problem, seed: int, effort: float, watch: Watch) -> Plan:
    """Return the plan of the default search alone, with no bound."""
    record = _warm_record(problem, None)
    if not record.optimal:
        search(record, effort, seed, watch)
    return problem.plan(record.instance.to_catalog(record.placement))


def _warm_record(problem: Problem, start: Plan | None) -> Record:
    record = Record(Instance.of(problem))
    for plan in filter(None, (problem.previous, start)):
        record.offer(record.instance.from_catalog(fitted(plan, problem.market).placement))
    return record

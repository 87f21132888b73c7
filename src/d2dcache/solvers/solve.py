"""From a problem to a result, by any strategy."""

import copy
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from d2dcache.model.cost import Outcome
from d2dcache.model.market import Market
from d2dcache.model.plan import Plan, fitted
from d2dcache.model.problem import Problem, check_model
from d2dcache.model.result import Bound, Forecast, Result, with_changes
from d2dcache.runtime.methods import BuiltIn, Method
from d2dcache.runtime.progress import Progress, RunControl
from d2dcache.solvers import bounded
from d2dcache.solvers.helper_value import value_of_helpers
from d2dcache.solvers.incumbent import OPTIMAL, checked_bound
from d2dcache.solvers.protocol import Proposal, Strategy, Work
from d2dcache.solvers.strategies import STRATEGIES
from d2dcache.solvers.trimming import trimmed_until
from d2dcache.support.arrays import Sparse, as_number
from d2dcache.support.errors import InputError
from d2dcache.support.money import format_money


def solve(
    problem: Problem,
    strategy: str | Strategy = "best",
    *,
    seed: int = 0,
    effort: float = 1.0,
    time_limit: float | None = None,
    start: Plan | None = None,
    progress: Progress | None = None,
) -> Result:
    """Return a priced plan. Ctrl-C returns the best one so far.

    Args:
        strategy: "best", "exact", "greedy", "probabilistic", the paper's "local-search", "popular"
            or "random", or a function of your own.
        seed: The same seed gives the same plan, on any number of threads.
        effort: Scales the work of "best", which is counted in steps and not in seconds.
        time_limit: Seconds after which the best plan so far is returned.
        start: A plan for "best" or "exact" to improve on.
        progress: Called with the name of a stage and the share of it that is done.

    Raises:
        InputError: The strategy is unknown or fails, or the problem is beyond it or this machine.
    """
    method = strategy_named(strategy)
    as_number(seed, "seed")
    as_number(effort, "effort", positive=True)
    control = RunControl(
        None if time_limit is None else as_number(time_limit, "time_limit"), progress
    )
    with control.catching_interrupt():
        result = solve_by(method, problem, seed, Work(effort, control, start))
    return with_changes(result, problem.previous)


def strategy_named(given: Any) -> Method:
    """Return the strategy for a built-in name, "FILE.py:NAME" or a function."""
    return Method.of(given, "strategy", STRATEGIES)


def solve_by(
    strategy: Method, problem: Problem, seed: int, work: Work, trims: bool = False
) -> Result:
    """Do as `solve`. Unless the work is quick or the strategy the paper's, there is a bound.

    Args:
        trims: Whether a plan that is over the budget is cut to it, and not refused.
    """
    check_model(problem)
    check_segments(strategy, problem.market)
    proposal = _propose(strategy, problem, seed, work)
    plan, outcome = _priced(strategy, problem, proposal.placement, trims)
    if strategy.from_paper:
        plan, outcome = _or_keep_previous(problem, plan, outcome)
    relative, bound = outcome.cost.relative, proposal.bound
    if bound is None and not work.quick and not strategy.from_paper:
        bound = bounded.best(problem, seed, replace(work, start=None)).bound
    if bound is not None:
        proven = checked_bound(bound.relative, relative)
        bound = Bound(proven, relative - proven <= OPTIMAL)
    return Result(
        plan=plan,
        cost=outcome.cost,
        served=outcome.served,
        strategy=strategy.name,
        seed=seed,
        pushed=problem.pushed(plan.placement),
        bound=bound,
        forecast=Forecast(relative, relative, relative) if bound else None,
        stopped=work.control.cut_short and not (bound and bound.optimal),
        notes=(*_of_deadlines(problem.market), *proposal.notes),
        helpers=None if work.quick else value_of_helpers(problem, plan, outcome, seed, work),
    )


def _of_deadlines(market: Market) -> list[str]:
    if not market.rounds_deadlines:
        return []
    return [
        "Deadlines were rounded down to five classes. The model cost and the proof are for those "
        "shorter ones, so a plan can really cost less than the bound."
    ]


def check_segments(strategy: Method, market: Market) -> None:
    """Raise InputError if files are coded, and the strategy knows only whole ones."""
    if market.segments > 1 and isinstance(strategy.source, BuiltIn) and strategy.source.whole_only:
        raise InputError(
            f"The strategy {strategy.name!r} places whole files, and cannot take --segments. "
            "Use --strategy best, which comes with a bound, or greedy."
        )


def _propose(strategy: Method, problem: Problem, seed: int, work: Work) -> Proposal:
    if strategy.is_ours:
        answer = strategy.function(problem, seed, work)
    else:
        own_copy = copy.deepcopy(problem)  # Whatever it does to that harms no other method.
        with strategy.blamed():
            answer = strategy.function(own_copy, seed)
    if isinstance(answer, Proposal):
        return answer
    return Proposal(_placement_in(answer, strategy, problem))


def _placement_in(answer: Any, strategy: Method, problem: Problem) -> Sparse:
    market = problem.market
    if isinstance(answer, Result):
        answer = answer.plan
    if isinstance(answer, Plan):
        theirs = answer.market
        if (theirs.devices.ids, theirs.catalog.names) != (market.devices.ids, market.catalog.names):
            raise strategy.refusal("returned a plan for other devices or files than the problem's.")
        return answer.placement
    expected = "Return a Plan, or an array of 0 and 1 with the shape {} (devices × files)."
    try:
        matrix: Any = answer if sparse.issparse(answer) else np.asarray(answer, dtype=np.float64)
    except (TypeError, ValueError):
        matrix = np.zeros(())
    if matrix.shape != market.shape:
        found = f"the shape {matrix.shape}" if matrix.shape else type(answer).__name__
        raise strategy.refusal(f"returned {found}. {expected.format(market.shape)}")
    return sparse.csr_array(matrix)


def _priced(
    strategy: Method, problem: Problem, placement: Sparse, trims: bool
) -> tuple[Plan, Outcome]:
    try:
        plan = problem.plan(placement)
    except InputError as error:
        raise strategy.refusal(f"returned a placement that is not allowed. {error}") from None
    outcome = problem.evaluate(plan)
    if problem.affords(outcome.cost):
        return plan, outcome
    if not trims:
        paid = format_money(outcome.cost.payments + outcome.cost.uploads)
        raise strategy.refusal(f"pays users {paid} a day, over the budget of {problem.budget:g}.")
    plan = trimmed_until(lambda plan: problem.affords(problem.evaluate(plan).cost), plan, problem)
    return plan, problem.evaluate(plan)


def _or_keep_previous(problem: Problem, plan: Plan, outcome: Outcome) -> tuple[Plan, Outcome]:
    """The paper's strategies know nothing of the plan in force, which may well be cheaper."""
    if problem.previous is None:
        return plan, outcome
    kept = problem.plan(fitted(problem.previous, problem.market).placement)
    keeping = problem.evaluate(kept)
    if problem.affords(keeping.cost) and keeping.cost.total < outcome.cost.total:
        return kept, keeping
    return plan, outcome

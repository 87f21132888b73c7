"""Cost against budget."""

from dataclasses import asdict, dataclass, replace
from typing import Any

from d2dcache.model.plan import Plan
from d2dcache.model.result import Result
from d2dcache.solvers.solve import solve_watched
from d2dcache.studies.planning import knowledge, train, training_window
from d2dcache.studies.scenario import load
from d2dcache.support.errors import InputError
from d2dcache.support.progress import Progress, Watch
from d2dcache.support.text import columns
from d2dcache.support.units import format_money


@dataclass(frozen=True)
class BudgetCurve:
    """A plan for each of several caps on payments, from 0 up. Costs are the model's."""

    budgets: tuple[float, ...]
    results: tuple[Result, ...]

    def to_dict(self) -> dict[str, Any]:
        """Return the JSON document."""
        return {
            "points": [
                {
                    "budget": budget,
                    "cost": asdict(result.cost),
                    "bound": result.bound and asdict(result.bound),
                }
                for budget, result in zip(self.budgets, self.results, strict=True)
            ]
        }

    def __str__(self) -> str:
        rows = [["budget/day", "payments", "copies", "model cost", "bound", "saving/day"]]
        for budget, result in zip(self.budgets, self.results, strict=True):
            cost = result.cost
            rows.append(
                [
                    format_money(budget),
                    format_money(cost.payments),
                    f"{result.plan.placement.nnz:,}",
                    f"{cost.relative:.4f}",
                    f"{result.bound.relative:.4f}" if result.bound else "-",
                    format_money((1 - cost.relative) * result.plan.market.baseline),
                ]
            )
        return columns(rows, left=0)


def budget_curve(
    source: Any = None, *, points: int = 8, progress: Progress | None = None, **settings: Any
) -> BudgetCurve:
    """Plan under budgets from 0 to `budget`, or else to what an uncapped plan pays.

    The other arguments are as for `plan`. Budgets lie closer near 0, where money counts most.
    """
    if not 2 <= points <= 1000:
        raise InputError(f"points must be from 2 to 1,000, not {points}.")
    scenario = load(source, **settings)
    chosen, window, watch = scenario.settings, training_window(scenario), Watch(None, progress)
    problem = train(knowledge(scenario, window), window, watch).problem

    def solve(budget: float | None, start: Plan | None) -> Result:
        capped, limit = replace(problem, budget=budget), Watch(chosen.time_limit)
        return solve_watched(capped, chosen.strategy, chosen.seed, chosen.effort, limit, start)

    top = solve(None, None).cost.payments if chosen.budget is None else chosen.budget
    budgets = [top * (k / (points - 1)) ** 2 for k in range(points)]
    results: list[Result] = []
    for k in watch.steps("Budgets", points):
        # Each plan starts from the last, so more money never costs more.
        results.append(solve(budgets[k], results[-1].plan if results else None))
    return BudgetCurve(tuple(budgets), tuple(results))

"""`budget`: cost against budget."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from typing import Any, Unpack

from d2dcache.model.plan import Plan, tariff_field
from d2dcache.model.result import Result, with_changes
from d2dcache.planning.fit import fit
from d2dcache.runtime.progress import Progress, RunControl
from d2dcache.scenario.history import History
from d2dcache.scenario.keywords import SettingKeywords
from d2dcache.scenario.loading import load_static
from d2dcache.solvers.protocol import Work
from d2dcache.support.errors import InputError
from d2dcache.support.printing import Summarised


@dataclass(frozen=True)
class BudgetCurve(Summarised):
    """A plan for each of several caps on what users are paid, from 0 up. Costs are the model's."""

    _summary = "series:of_budget_curve"

    budgets: tuple[float, ...]
    results: tuple[Result, ...]

    @property
    def _provenance(self) -> Mapping[str, Any]:
        return self.results[-1].provenance

    def to_dict(self) -> dict[str, Any]:
        """Return the JSON document."""
        return {
            "points": [
                {
                    "budget": budget,
                    "cost": asdict(result.cost),
                    "bound": result.bound and asdict(result.bound),
                    **tariff_field(result.plan),
                }
                for budget, result in zip(self.budgets, self.results, strict=True)
            ]
        }


def budget_curve(
    source: Any = None,
    *,
    points: int = 8,
    progress: Progress | None = None,
    **settings: Unpack[SettingKeywords],
) -> BudgetCurve:
    """Plan under budgets from 0 to `budget`, or else to what an uncapped plan pays.

    The other arguments are as for `plan`. Budgets lie closer near 0, where money counts most.
    """
    if not 2 <= points <= 1000:
        raise InputError(f"points must be from 2 to 1,000, not {points}.")
    scenario = load_static(source, settings)
    chosen, control = scenario.settings, RunControl(None, progress)
    history = History.of(scenario)
    training, planner = history.training, fit(history, control).planner

    def solve(budget: float | None, start: Plan | None) -> Result:
        work = Work(chosen.effort, RunControl(chosen.time_limit), start)
        result = with_changes(planner(replace(training, budget=budget), work), training.previous)
        provenance = scenario.provenance
        provenance["settings"]["budget"] = budget
        return replace(result, provenance={**result.provenance, **provenance})

    top = chosen.budget
    if top is None:
        uncapped = solve(None, None).cost
        top = uncapped.payments + uncapped.uploads
    budgets = [top * (k / (points - 1)) ** 2 for k in range(points)]
    results: list[Result] = []
    for k in control.steps("Budgets", points):
        # Each plan starts from the last, so more money never costs more.
        results.append(solve(budgets[k], results[-1].plan if results else None))
    return BudgetCurve(tuple(budgets), tuple(results))

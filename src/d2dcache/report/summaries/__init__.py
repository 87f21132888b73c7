"""What each result says to a person."""

from collections.abc import Callable
from typing import Any

from d2dcache.report.summaries import comparisons, inputs, mechanisms, plans, policies, series

_SUMMARIES: dict[str, Callable[[Any], str]] = {
    "Result": plans.of_result,
    "Outcome": plans.of_outcome,
    "Served": plans.of_served,
    "Comparison": comparisons.summary,
    "Rolling": policies.summary,
    "Incentives": mechanisms.summary,
    "BudgetCurve": series.of_budget_curve,
    "Sweep": series.of_sweep,
    "Reproduction": series.of_reproduction,
    "Inspection": inputs.of_trace,
    "LogProfile": inputs.of_log,
    "Learnt": inputs.of_users,
}
_TABLES: dict[str, Any] = {"Comparison": comparisons, "Rolling": policies, "Incentives": mechanisms}


def summary(result: Any) -> str:
    """Return a result's summary."""
    return str(_for(result, _SUMMARIES)(result))


def context(result: Any) -> str:
    """Return what the table of a comparison or a roll covers."""
    return str(_for(result, _TABLES).context(result))


def table(result: Any) -> list[list[str]]:
    """Return the table of a comparison or a roll."""
    return list(_for(result, _TABLES).table(result))


def _for(result: Any, by_class: dict[str, Any]) -> Any:
    """Classes go by name, so that printing a plan does not load every study."""
    return next(
        by_class[kind.__name__] for kind in type(result).__mro__ if kind.__name__ in by_class
    )

"""Studies of many plans, in words: budgets, sweeps and the paper's experiments."""

from __future__ import annotations

from typing import TYPE_CHECKING

from d2dcache.studies.swept import Sweep, as_typed
from d2dcache.support.money import format_money, format_tariff
from d2dcache.support.notes import with_notes
from d2dcache.support.text import columns, plural

if TYPE_CHECKING:
    from d2dcache.studies.budget import BudgetCurve
    from d2dcache.studies.reproduce import Reproduction

_MOST_ROWS = 40


def of_budget_curve(curve: BudgetCurve) -> str:
    """Return a row for each budget, and the notes."""
    return with_notes([columns(budget_table(curve), left=0)], curve.results[-1].notes)


def budget_table(curve: BudgetCurve) -> list[list[str]]:
    """Return a header, and a row for each budget."""
    rows = [["budget/day", "payments", "copies", "model cost", "bound", "saving/day"]]
    for budget, result in zip(curve.budgets, curve.results, strict=True):
        cost = result.cost
        rows.append(
            [
                format_money(budget),
                format_money(cost.payments + cost.uploads),
                f"{result.plan.placement.nnz:,}",
                f"{cost.relative:.4f}",
                f"{result.bound.relative:.4f}" if result.bound else "-",
                format_money((1 - cost.relative) * result.plan.market.baseline),
            ]
        )
    tariffs = [result.plan.market.devices.tariff for result in curve.results]
    if all(tariffs):
        cells = ["tariff", *map(format_tariff, filter(None, tariffs))]
        rows = [[*row, cell] for row, cell in zip(rows, cells, strict=True)]
    return rows


def of_sweep(done: Sweep) -> str:
    """Return the means over seeds, and the count of runs."""
    keys, means = [*done.varied, "strategy"], as_typed(done.means, done)
    rows = [[*keys, "runs", done.measure, "95% ±"]]
    for row in means.head(_MOST_ROWS).to_dicts():
        margin = f"{row['margin']:.4f}" if row["runs"] > 1 else "-"
        rows.append(
            [*(str(row[key]) for key in keys), str(row["runs"]), f"{row['cost']:.4f}", margin]
        )
    more = "\nand more, in results.csv" if len(means) > _MOST_ROWS else ""
    policies = done.results["strategy"].n_unique() if "waiting" in done.results.columns else 1
    runs = len(done.results) // max(policies, 1)
    finished = f"{plural(runs, 'run')} finished ({done.resumed:,} earlier)"
    return f"{columns(rows, left=len(keys))}{more}\n\n{finished}, {len(done.failures):,} failed."


def of_reproduction(done: Reproduction) -> str:
    """Return the paper's claims, and whether an experiment is missing."""
    skipped = "The second experiment needs your copy of Infocom 2006: d2dcache reproduce TRACE"
    claims = columns(claim_table(done), left=2)
    return with_notes([claims, "" if "infocom" in done.sweeps else skipped], [])


def claim_table(done: Reproduction) -> list[list[str]]:
    """Return a header, and a row for each of the paper's claims."""
    rows = [["claim", "measure", "mean", "lowest", "highest", "holds in"]]
    for claim in done.claims:
        figures = [f"{claim[key]:z.2%}" for key in ("mean", "lowest", "highest")]
        rows.append(
            [claim["claim"], claim["measure"], *figures, f"{claim['holds']} of {claim['of']}"]
        )
    return rows

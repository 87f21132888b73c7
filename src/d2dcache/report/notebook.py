"""What a notebook shows of a result: its tables, with the whole summary folded below."""

from html import escape

from d2dcache.model.result import Result
from d2dcache.report.provenance import provenance_lines
from d2dcache.report.summaries import decisions, mechanisms, plans, series
from d2dcache.report.tables import CaptionedTable, paper_tables
from d2dcache.studies.budget import BudgetCurve
from d2dcache.studies.decision import Decision
from d2dcache.studies.incentives import Incentives
from d2dcache.support.printing import Summarised
from d2dcache.support.text import printable

# Notebooks would take whatever stands between two dollar signs for a formula.
_NO_MATH = "tex2jax_ignore mathjax_ignore"


def html_of(done: Summarised) -> str:
    """Return a result as HTML. One that has no table is shown as its summary."""
    tables = paper_tables(done) or _other_tables(done)
    summary = f"<pre>{escape(str(done))}</pre>"
    if not tables:
        return summary
    made_by = "<br>".join(map(escape, provenance_lines(done._provenance)))
    details = f"<details><summary>Summary and settings</summary>{summary}{made_by}</details>"
    return f'<div class="{_NO_MATH}">{"".join(map(_table, tables))}{details}</div>'


def _other_tables(done: Summarised) -> list[CaptionedTable]:
    if isinstance(done, Result):
        facts = [["plan", done.strategy], *map(list, plans.facts(done))]
        return [CaptionedTable(plans.warning(done), facts, labels=2)]
    if isinstance(done, Incentives):
        return [CaptionedTable(mechanisms.answer(done), done.table(), labels=2)]
    if isinstance(done, Decision) and done.drivers:
        caption = " ".join([*done.cautions, decisions.answer(done)])
        return [CaptionedTable(caption, decisions.driver_table(done))]
    if isinstance(done, BudgetCurve):
        return [CaptionedTable("Cost against budget.", series.budget_table(done), labels=0)]
    return []


def _table(table: CaptionedTable) -> str:
    def row(cells: list[str], tag: str) -> str:
        sides = ["left" if place < table.labels else "right" for place in range(len(cells))]
        each = (
            f'<{tag} style="text-align: {side}">{escape(printable(cell))}</{tag}>'
            for side, cell in zip(sides, cells, strict=True)
        )
        return f"<tr>{''.join(each)}</tr>"

    header, *body = table.rows
    rows = "".join(row(cells, "td") for cells in body)
    caption = f"<p>{escape(printable(table.caption))}</p>" if table.caption else ""
    return f"{caption}<table><thead>{row(header, 'th')}</thead><tbody>{rows}</tbody></table>"

"""The HTML report: one file, with inline charts, that asks nothing of any network."""

import json
import re
from importlib import resources
from typing import Any

import jinja2
import numpy as np
from matplotlib.figure import Figure

from d2dcache._version import __version__
from d2dcache.io.output import atomic
from d2dcache.io.source import FilePath
from d2dcache.model.plan import Plan
from d2dcache.model.result import Result, describe_proof, summary
from d2dcache.report import drawing
from d2dcache.report.figures import charts
from d2dcache.studies.compare import Comparison
from d2dcache.studies.roll import Rolling
from d2dcache.studies.scenario import Scenario
from d2dcache.support.text import plural, printable
from d2dcache.support.units import format_money

_TABLE_BYTES = 4_000_000


def write_report(
    subject: Result | Comparison | Rolling, path: FilePath, scenario: Scenario | None = None
) -> None:
    """Write a one-page report of what `plan`, `compare` or `roll` returned.

    Args:
        scenario: For a bare plan, the one that it was made from. It adds the charts of contacts.

    Raises:
        InputError: The file cannot be written.
    """
    result = subject if isinstance(subject, Result) else subject.result
    assets = resources.files("d2dcache.report") / "assets"
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters["printable"] = lambda value: printable(str(value))
    environment.filters["toml"] = lambda value: json.dumps(value, ensure_ascii=False)
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "ensure_ascii": False}
    page = environment.from_string((assets / "report.html").read_text("utf-8")).render(
        answer=_answer(subject, result),
        kind=type(subject).__name__,
        notes=subject.notes,
        facts=[(name, text) for name, text in summary(result) if text],
        strategies=None if isinstance(subject, Result) else subject.table(),
        context=None if isinstance(subject, Result) else subject.context(),
        backtest=subject.backtest_table() if isinstance(subject, Comparison) else None,
        charts={name: _inline(name, chart) for name, chart in charts(subject, scenario).items()},
        devices=_device_rows(result.plan),
        provenance={"version": __version__, "settings": {}, "sha256": {}} | dict(result.provenance),
        test=subject.test if isinstance(subject, Comparison) else None,
        style=(assets / "report.css").read_text("utf-8"),
        script=(assets / "report.js").read_text("utf-8"),
    )
    with atomic(path) as stream:
        stream.write(page.encode())


def _answer(subject: Result | Comparison | Rolling, result: Result) -> str:
    """Return the opening sentences: the saving and its range, the payments, and the proof."""
    baseline, forecast = result.plan.market.baseline, result.forecast

    def saved(relative: float) -> str:
        return format_money((1 - relative) * baseline)

    expected = (forecast or result.cost).relative
    saving = f"{saved(expected)} a day ({1 - expected:.1%})"
    if isinstance(subject, Rolling):
        totals = subject.totals["roll"]
        each = [period.baseline - period.accounts["roll"].total for period in subject.periods]
        opening = (
            f"Re-planning saves {format_money(float(np.mean(each)))} a period "
            f"({1 - totals['relative']:.1%}; from "
            f"{format_money(min(each))} to {format_money(max(each))}) over "
            f"{plural(len(each), 'period')}, after "
            f"{format_money(totals['payments'] / len(each))} a period in payments and "
            f"{format_money(totals['fill'])} of fill in all."
        )
    else:
        claim = f"Under the contact model this plan saves {saving}"
        if forecast and forecast.replays:
            claim = (
                f"Expect this plan to save {saving}, likely between {saved(forecast.high)} "
                f"and {saved(forecast.low)}"
            )
        opening = f"{claim}, after paying users {format_money(result.cost.payments)} a day."
    proof, it = describe_proof(result), "The last plan" if isinstance(subject, Rolling) else "It"
    answer = f"{opening} {it} {proof or 'comes with no proof'}."
    if isinstance(subject, Comparison) and subject.test:
        answer += f" On the test window it saved {saved(subject.entries[result.strategy].cost)}."
    return answer


def _inline(name: str, chart: Figure) -> str:
    """Return a chart as an element. Its ids are made its own, since charts share the page."""
    svg = drawing.rendered(chart, "svg").decode()
    svg = svg[svg.index("<svg") :]

    def own(tag: re.Match[str]) -> str:
        return re.sub(
            r'( id="|href="#|url\(#)',
            rf"\g<1>{name}-",
            re.sub(r' xmlns(:\w+)?="[^"]*"', "", tag[0]),
        )

    return re.sub(r"<[^>]+>", own, svg)


def _device_rows(plan: Plan) -> dict[str, Any]:
    """Return the table's data: as many devices as fit the page, the best paid first if not all do.

    Devices share few offers and few files, so each of those is listed once.
    """
    ids, names, held = plan.market.devices.ids, plan.market.catalog.names, plan.placement
    figures = np.column_stack([plan.shared / 1e6, plan.unit_payment, plan.payment, plan.gain])
    files: dict[int, int] = {}
    terms: dict[str, int] = {}
    rows, size = {}, 0
    for device in np.argsort(-plan.payment, kind="stable").tolist():
        own = held.indices[held.indptr[device] : held.indptr[device + 1]].tolist()
        term = " ".join(f"{value:.4g}" for value in figures[device].tolist())
        size += sum(_weight(names[file]) for file in own if file not in files) + (len(term) + 3) * (
            term not in terms
        )
        codes = [
            terms.setdefault(term, len(terms)),
            *(files.setdefault(file, len(files)) for file in own),
        ]
        text = " ".join(map(str, codes))
        if (size := size + _weight(ids[device]) + len(text) + 3) > _TABLE_BYTES:
            break
        rows[device] = text
    return {
        "ids": [printable(ids[device]) for device in sorted(rows)],
        "rows": [rows[device] for device in sorted(rows)],
        "files": [printable(names[file]) for file in files],
        "terms": list(terms),
        "total": len(ids),
    }


def _weight(label: str) -> int:
    """Return the most bytes that a label takes in the page."""
    return len(json.dumps(printable(label))) + 1 + 5 * len(re.findall("[<>&']", label))

"""The HTML report: one file, with inline charts, that asks nothing of any network."""

import json
import re
from collections.abc import Iterator, Mapping
from importlib import resources
from typing import Any, TypeAlias

import jinja2
from matplotlib.figure import Figure

from d2dcache._version import __version__
from d2dcache.io.output import atomic
from d2dcache.io.source import FilePath
from d2dcache.model.result import Result
from d2dcache.report.chart import rendered, styled
from d2dcache.report.device_table import device_table
from d2dcache.report.figures import charts, last_plan, plan_charts, policy_charts
from d2dcache.report.summaries import decisions, evidence, mechanisms, plans, policies
from d2dcache.scenario.scenario import Scenario
from d2dcache.scenario.settings import Settings
from d2dcache.studies.compare import Comparison
from d2dcache.studies.decision import Decision
from d2dcache.studies.incentives import Incentives
from d2dcache.studies.rolling import MEANINGS, Rolling
from d2dcache.support.arrays import positions
from d2dcache.support.money import format_amount, format_money, in_currency
from d2dcache.support.notes import ranked
from d2dcache.support.text import printable
from d2dcache.support.units import format_size

Reportable: TypeAlias = Result | Comparison | Rolling | Incentives | Decision
_MOST_HELPERS = 100
_USUAL_RATE = Settings.model_fields["requests_per_day"].default
_REPLACED_BY = {
    "requests": ("files", "zipf"),
    "demand": ("files", "zipf"),
    "catalog": ("files", "file_size"),
}


def write_report(subject: Reportable, path: FilePath, scenario: Scenario | None = None) -> None:
    """Write a one-page report of what `plan`, `compare`, `roll`, `incentives` or `decide` gave.

    Args:
        scenario: For a bare plan, the one that it was made from. It adds the charts of contacts.

    Raises:
        InputError: The file cannot be written.
    """
    write_page(subject, path, scenario)


def write_page(
    subject: Reportable,
    path: FilePath,
    scenario: Scenario | None = None,
    beside: Rolling | None = None,
) -> None:
    """Do as `write_report`. `beside` is a roll to show before the subject."""
    with styled(), in_currency(subject._currency):
        page = _rendered(subject, scenario, beside)
    with atomic(path) as stream:
        stream.write(page.encode())


def _rendered(subject: Reportable, scenario: Scenario | None, beside: Rolling | None) -> str:
    rolling = subject if isinstance(subject, Rolling) else beside
    if isinstance(subject, Result | Comparison):
        shown = subject if isinstance(subject, Result) else subject.result
        result: Result | None = shown
        provenance, population = shown.provenance, len(shown.plan.market.devices)
    else:
        result = last_plan(subject) if isinstance(subject, Rolling) else None
        scenario = subject.scenario
        provenance, population = (result or scenario).provenance, len(scenario.ids)
    if isinstance(subject, Rolling):
        drawn = plan_charts(result) if result else {}
    else:
        drawn = charts(subject, scenario)
    template = _environment().from_string(_asset("report.html"))
    return template.render(
        subject=subject,
        kind=type(subject).__name__,
        rolling=rolling,
        result=result,
        population=population,
        caution=(rolling or subject)._caution,
        notes=[*(beside.notes if beside else ()), *subject.notes],
        charts=_inlined(drawn),
        live_charts=_inlined(policy_charts(rolling), "live-") if rolling else {},
        provenance=_to_repeat(provenance, subject, scenario),
    )


def _to_repeat(
    provenance: Mapping[str, Any], subject: Reportable, scenario: Scenario | None
) -> dict[str, Any]:
    """Return the provenance with only settings that were in force, and any flags beside them."""
    listed: dict[str, Any] = {"version": __version__, "settings": {}, "sha256": {}, **provenance}
    idle = {"period"}  # It is no key of a scenario file.
    for table in listed["sha256"]:
        idle.update(_REPLACED_BY.get(table, ()))
    stated = scenario.settings.model_fields_set if scenario else set()
    if "requests" in listed["sha256"] and listed["settings"].get("requests_per_day") == _USUAL_RATE:
        idle |= {"requests_per_day"} - stated  # Written down, it would override the log's rates.
    if isinstance(subject, Rolling | Decision):
        idle |= {"horizon"} - stated
    if isinstance(subject, Decision):
        idle |= {each.setting for each in subject.drivers}
    settings = {name: value for name, value in listed["settings"].items() if name not in idle}
    return listed | {"settings": settings, "flags": " ".join(_flags(subject))}


def _flags(subject: Reportable) -> Iterator[str]:
    """Yield those that repeat a study, and that a scenario file cannot hold."""
    if isinstance(subject, Rolling):
        yield f"--policies {','.join(name for name in subject.totals if name in MEANINGS)}"
    if isinstance(subject, Decision):
        for each in subject.drivers:
            yield f"--uncertain {each.setting}={each.low!r}..{each.high!r}"
        yield f"--draws {len(subject.draws)} --population {subject.population}"
        yield f"--yearly-cost {subject.yearly_cost:.15g}"
    if isinstance(subject, Rolling | Decision) and subject.period:
        yield f"--period {subject.period:.15g}"


def _asset(name: str) -> str:
    return (resources.files("d2dcache.report") / "assets" / name).read_text("utf-8")


def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters["printable"] = lambda value: printable(str(value))
    environment.filters["toml"] = lambda value: json.dumps(value, ensure_ascii=False)
    environment.filters["ranked"] = ranked
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "ensure_ascii": False}
    environment.globals.update(
        asset=_asset,
        decisions=decisions,
        evidence=evidence,
        mechanisms=mechanisms,
        plans=plans,
        policies=policies,
        plan_answer=_answer,
        helper_rows=_helper_rows,
        device_table=device_table,
    )
    return environment


def _answer(subject: Result | Comparison, result: Result) -> str:
    """Return the opening sentences: the saving, its range, and the payments."""
    baseline, forecast, cost = result.plan.market.baseline, result.forecast, result.cost
    saved = 1 - (forecast or cost).relative
    saving = f"{format_money(saved * baseline)} a day ({saved:.1%})"
    claim = f"Under the contact model this plan saves {saving}"
    if forecast and forecast.replays and result.plan.placement.nnz:
        money, share, likely = plans.expected(forecast, baseline)
        claim = f"Expect this plan to save {money} a day ({share}, likely {likely})"
    paid = format_money(cost.payments + cost.uploads)
    sentences = [f"{claim}.", f"That is after paying users {paid} a day."]
    if isinstance(subject, Comparison) and subject.test:
        real = (1 - subject.entries[result.strategy].cost) * subject.baseline
        sentences.append(f"On the test window it saved {format_money(real)} a day.")
    return " ".join(sentences)


def _inlined(figures: dict[str, Figure], prefix: str = "") -> dict[str, str]:
    return {name: _inline(prefix + name, chart) for name, chart in figures.items()}


def _inline(name: str, chart: Figure) -> str:
    """Return a chart as an element. Its ids are made its own, since charts share the page."""
    svg = rendered(chart, "svg", dpi=150, metadata={"Description": None}).decode()
    svg = svg[svg.index("<svg") :]

    def with_own_ids(tag: re.Match[str]) -> str:
        without_namespaces = re.sub(r' xmlns(:\w+)?="[^"]*"', "", tag[0])
        return re.sub(r'( id="|href="#|url\(#)', rf"\g<1>{name}-", without_namespaces)

    return re.sub(r"<[^>]+>", with_own_ids, svg)


def _helper_rows(result: Result) -> list[list[str]]:
    """Return a header, and a row for each of the helpers that are worth most."""
    if result.helpers is None:
        return []
    plan, worth = result.plan, result.helpers.worth
    best = sorted(worth, key=lambda label: -worth[label])[:_MOST_HELPERS]
    rows = [["helper", "holds", "value a day", "rent a day"]]
    for label, j in zip(best, positions(best, plan.market.devices.ids), strict=True):
        money = map(format_amount, (worth[label], plan.payment[j]))
        rows.append([label, format_size(plan.shared[j]), *money])
    return rows

"""A comparison, in words."""

from __future__ import annotations

from typing import TYPE_CHECKING

from d2dcache.report.summaries import plans
from d2dcache.support.money import format_amount, format_money
from d2dcache.support.notes import with_notes
from d2dcache.support.text import columns, plural, printable, wrapped
from d2dcache.support.units import format_duration

if TYPE_CHECKING:
    from d2dcache.studies.compare import Comparison


def summary(done: Comparison) -> str:
    """Return the whole summary."""
    result, forecast = done.result, done.result.forecast
    sources = [
        f"{share:+z.1%} from {name.replace('_', ' ')}" for name, share in done.sources.items()
    ]
    facts = [("Saving", ", ".join(sources))]
    if forecast is not None and forecast.replays:
        _, share, likely = plans.expected(forecast, done.baseline)
        saving = f"our plan saves {share}, likely {likely}"
        facts.append(("Forecast", f"{saving}, judged from the training window alone"))
        facts.append(("", plans.basis(forecast, result.outlook)))
    if result.outlook is not None:
        facts += [fact for fact in plans.facts(result) if fact[0] in ("Goes stale", "Fill")]
    if done.entries[result.strategy].mean_wait is None and plans.wait_of(result):
        facts.append(("Wait", plans.wait_of(result)))
    facts += [*plans.terms(result.plan), *plans.helpers(result)]
    facts.append(("Proof", f"our plan {plans.proof(result)}"))
    facts.append(("", "'above bound' is a plan's cost minus the lower bound, both under our model"))
    opening = map(wrapped, (plans.warning(result), answer(done)))
    parts = [*opening, context(done), columns(table(done), left=2), columns(facts, left=2)]
    if done.backtest:
        heading = "Backtest, each day planned from those before it:"
        parts.append(f"{heading}\n{columns(done.backtest_table())}")
    return with_notes(parts, done.notes)


def answer(done: Comparison) -> str:
    """Return what our plan saves, and what the paper's method does."""
    ours = done.entries[done.result.strategy].cost
    where = "On the test window" if done.test else "Under the contact model"
    money = format_money(abs(1 - ours) * done.baseline)
    text = f"{where}, our plan {plans.saves(ours)} of the cost without caching, or {money} a day."
    papers = done.entries.get("local-search")
    return f"{text} The paper's method {plans.saves(papers.cost)}." if papers else text


def context(done: Comparison) -> str:
    """Return what was planned on and replayed on."""
    clock, baseline = done.scenario.clock, format_money(done.baseline)
    lines = ["There is no trace to replay on: the figures are the model's."]
    if done.backtest and not done.test:
        lines = ["There is no trace, so the table is the model's. The backtest uses real requests."]
    if done.train and done.test:
        lines = [
            f"Trained on {clock.in_words(done.train)}. Replayed on {clock.in_words(done.test)}."
        ]
    if "estimator" in done.scenario.code:
        lines.append(
            f"Our plan uses your estimator, {printable(done.scenario.code['estimator'].name)}."
        )
    real = f", on {plural(done.requests, 'real request')}" if done.requests else ""
    lines.append(f"Costs are relative to the {baseline} a day without caching{real}.")
    return "\n".join(lines)


def table(done: Comparison) -> list[list[str]]:
    """Return a header, and a row for each method."""

    def figure(cost: float | None) -> str:
        return "-" if cost is None else f"{cost:z.3f}"

    rows = [["strategy", "", "promised", "replayed", "saving/day", "own", "D2D", "above bound"]]
    for name, entry in done.entries.items():
        saving = format_amount((1 - entry.cost) * done.baseline)
        costs = [figure(entry.promised), figure(entry.replayed), saving]
        served = [f"{entry.served.own:.1%}", f"{entry.served.d2d:.1%}"]
        rows.append([name, entry.meaning, *costs, *served, figure(entry.above_bound)])
        if entry.mean_wait is not None:
            rows[-1] += [format_duration(entry.mean_wait, digits=2), f"{entry.at_once:.0%}"]
    has_waits = len(rows[-1]) > len(rows[0])
    if has_waits:
        rows[0] += ["mean wait", "at once"]
    return rows

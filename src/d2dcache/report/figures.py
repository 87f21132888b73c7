"""The charts of each kind of result."""

from dataclasses import astuple
from pathlib import Path
from typing import TypeAlias

import numpy as np
from matplotlib.figure import Figure
from scipy import sparse
from scipy.sparse import csgraph

from d2dcache.evaluation.evaluator import Evaluator
from d2dcache.io.output import atomic, make_folder, together
from d2dcache.io.source import FilePath
from d2dcache.mobility.estimators.measured import measured
from d2dcache.mobility.spans import whole
from d2dcache.mobility.window import Window
from d2dcache.model.cost import Served
from d2dcache.model.market import Market
from d2dcache.model.plan import Plan
from d2dcache.model.reach import Reach
from d2dcache.model.result import Result
from d2dcache.report import drawing
from d2dcache.report.chart import Chart, rendered, styled
from d2dcache.report.deciding import decision_charts
from d2dcache.report.pricing import incentive_charts, posted_prices
from d2dcache.report.provenance import provenance_lines
from d2dcache.report.series import budget_chart, reproduction_charts, sweep_charts
from d2dcache.report.summaries.policies import cheapest_first, service_label
from d2dcache.scenario.markets import rates_of
from d2dcache.scenario.scenario import Scenario
from d2dcache.scenario.windows import joined, trained_on
from d2dcache.studies.budget import BudgetCurve
from d2dcache.studies.compare import Comparison
from d2dcache.studies.decision import Decision
from d2dcache.studies.incentives import Incentives
from d2dcache.studies.reproduce import Reproduction
from d2dcache.studies.rolling import Rolling
from d2dcache.studies.swept import Sweep
from d2dcache.support.arrays import Floats, Ints, Sparse, from_entries, row_of
from d2dcache.support.errors import InputError
from d2dcache.support.money import in_currency, money_unit
from d2dcache.support.text import printable
from d2dcache.support.units import GB, HOUR

Subject: TypeAlias = (
    Result | Comparison | Rolling | Incentives | BudgetCurve | Sweep | Reproduction | Decision
)
_COSTS = "payments", "uploads", "fill", "waiting", "service"
_PIXELS = 250


def charts(subject: Subject, scenario: Scenario | None = None) -> dict[str, Figure]:
    """Return Matplotlib figures by name, for a plan or the result of any study.

    They fit a journal's column or, with several panels, its page. Their own `savefig` embeds no
    Type 3 fonts, and records the version and settings in the file's metadata.

    Args:
        scenario: For a bare plan, the one that it was made from. It adds the charts of contacts.
    """
    with styled(), in_currency(subject._currency):
        figures = _drawn(subject, scenario)
    for figure in figures.values():
        assert isinstance(figure, Chart)
        figure.made_by = " ".join(provenance_lines(subject._provenance))
    return figures


def _drawn(subject: Subject, scenario: Scenario | None) -> dict[str, Figure]:
    if isinstance(subject, Reproduction):
        return reproduction_charts(subject)
    if isinstance(subject, Decision):
        return decision_charts(subject)
    if isinstance(subject, Sweep):
        return sweep_charts(subject)
    if isinstance(subject, Incentives):
        return incentive_charts(subject)
    if isinstance(subject, BudgetCurve):
        return {"budget": budget_chart(subject)}
    if isinstance(subject, Comparison):
        of_plan = plan_charts(subject.result, subject.scenario, subject.test)
        return _of_comparison(subject) | of_plan
    if isinstance(subject, Rolling):
        plan, last = last_plan(subject), subject.periods[-1].window
        of_plan = plan_charts(plan, subject.scenario, last) if plan else {}
        return policy_charts(subject) | of_plan
    return _of_result(subject) | plan_charts(subject, scenario)


@together()
def save_charts(
    subject: Subject, folder: FilePath, format: str = "png", scenario: Scenario | None = None
) -> list[Path]:
    """Save each of `charts` in a folder, as "png", "svg" or "pdf", and return their paths.

    Raises:
        InputError: The format is unknown, or the folder cannot be written.
    """
    if format not in ("png", "svg", "pdf"):
        raise InputError(f"Charts are saved as png, svg or pdf, not {format!r}.")
    images = {
        Path(folder) / f"{name}.{format}": rendered(chart, format)
        for name, chart in charts(subject, scenario).items()
    }
    for path, image in images.items():
        make_folder(folder)
        with atomic(path) as stream:
            stream.write(image)
    return list(images)


def _of_result(result: Result) -> dict[str, Figure]:
    costs = {"model": result.cost.relative}
    if result.forecast and result.forecast.replays:
        costs = {"forecast": result.forecast.relative} | costs
    if result.bound:
        costs["model's limit"] = result.bound.relative
    return {
        "strategies": drawing.savings(list(costs), np.array(list(costs.values())), None),
        "served": drawing.sources({"model": result.served}),
    }


def _of_comparison(done: Comparison) -> dict[str, Figure]:
    entries = done.entries.values()
    replayed = np.array([entry.cost for entry in entries]) if done.test else None
    return {
        "strategies": drawing.savings(
            list(done.entries), np.array([entry.promised for entry in entries]), replayed
        ),
        "served": drawing.sources({entry.strategy: entry.served for entry in entries}),
    }


def last_plan(done: Rolling) -> Result | None:
    """Return a roll's last pushed plan, unless the row that makes those was left out."""
    return done.result if "roll" in done.totals else None


def policy_charts(done: Rolling) -> dict[str, Figure]:
    """Return the charts of a roll's policies."""
    names, totals = cheapest_first(done), done.totals
    turns, series = list(range(len(done.periods) + 1)), {}
    for name in names:
        each = [period.baseline - period.accounts[name].total for period in done.periods]
        series[name] = turns, np.cumsum([0.0, *each]), np.zeros(len(turns))
    spent = {name: [totals[name][part] / done.baseline for part in _COSTS] for name in names}
    costs = [service_label(done) if part == "service" else part for part in _COSTS]
    ways = list(done.arrivals(names[0]))
    arrived = {name: [done.arrivals(name)[way] / GB for way in ways] for name in names}
    gain = done.d2d_gain
    without_d2d = None if gain is None or gain.rival_relative is None else 1 - gain.rival_relative
    saved = f"{printable(money_unit())} saved so far"
    waits = {name: (totals[name]["mean_wait"] / 60, 1 - totals[name]["relative"]) for name in names}
    return {
        "wait": drawing.saving_against_wait(waits, without_d2d),
        "strategies": drawing.lines({"": series}, "periods replayed", saved),
        "served": drawing.sources({name: _served_in_all(done, name) for name in names}),
        "money": drawing.stacked(spent, costs, drawing.RELATIVE, mark=1.0),
        "arrivals": drawing.stacked(arrived, ways, "GB put in caches"),
        **({"tariff": posted_prices(done.tariff)} if done.tariff else {}),
    }


def _served_in_all(done: Rolling, policy: str) -> Served:
    shares = [astuple(period.accounts[policy].served) for period in done.periods]
    weights = [period.accounts[policy].asked for period in done.periods]
    kind = type(done.periods[0].accounts[policy].served)
    return kind(*np.average(shares, axis=0, weights=weights).tolist())


def plan_charts(
    result: Result, scenario: Scenario | None = None, tested: Window | None = None
) -> dict[str, Figure]:
    """Return the charts of a plan's copies and offers and, with its scenario, of its contacts."""
    plan, found = result.plan, {}
    if scenario is not None:
        trained = None if scenario.trace is None else trained_on(result.provenance)
        shown = tested or trained
        if shown:
            found["day"] = _through_the_day(plan, scenario, shown, is_unseen=bool(tested))
        reach = _pairwise_reach(scenario, trained, plan.market)
        found["meetings"] = drawing.meetings(_blocks(reach.matrix), len(scenario.ids))
    if plan.placement.nnz:
        copies, users = plan.placement.sum(axis=0), ~plan.market.devices.helper
        held = np.argsort(-copies, kind="stable")[: np.count_nonzero(copies)]
        names = [plan.market.catalog.names[file] for file in held.tolist()]
        found["copies"] = drawing.copies(names, copies[held].astype(np.float64))
        found["offers"] = drawing.offers(
            plan.unit_payment[users], plan.payment[users], plan.gain[users]
        )
    return found


def _pairwise_reach(scenario: Scenario, trained: Window | None, market: Market) -> Reach:
    if scenario.replayable is None:
        return Reach.from_rates(rates_of(scenario), market.deadline)
    seconds = float(market.transfer_time(market.typical_size))
    window = trained or whole(scenario.replayable)
    return measured(scenario.replayable, window, market.deadline, seconds)


def _through_the_day(plan: Plan, scenario: Scenario, window: Window, is_unseen: bool) -> Figure:
    clock = scenario.clock
    if window.length >= 4 * HOUR:
        hours = {float(hour): clock.days(window, f"{hour}-{hour + 1}") for hour in range(24)}
        parts = {hour: joined(days) for hour, days in hours.items() if days}
        zone = clock.zone if clock.is_dated(window.start) else "time 0 is midnight"
        width, unit = 1.0, f"hour of the day ({zone})"
    else:
        width, unit = window.length / 60 / 12, "minutes into the window"
        parts = {k * width: part for k, part in enumerate(window.split(12))}
    evaluator = Evaluator.of(scenario, window, plan.market.devices.ids)
    if not is_unseen:  # A plan avoids what people have had, so their old requests would mislead.
        evaluator = Evaluator(evaluator.trace, evaluator.window)
    by_start = {start: evaluator.within(part) for start, part in parts.items()}
    served = {start: each(plan).served for start, each in by_start.items() if each is not None}
    return drawing.timeline(np.array(list(served)), width, list(served.values()), unit)


def _blocks(reach: Sparse) -> Floats:
    """Return the mean reach between blocks of devices, ordered so that groups show."""
    count = reach.shape[0]
    others = reach - sparse.eye_array(count, format="csr")
    block, pixels = np.empty(count, dtype=np.int64), min(count, _PIXELS)
    block[_grouped(others)] = np.arange(count) * pixels // count
    rows, columns = block[row_of(others)], block[others.indices]
    total = from_entries(rows, columns, others.data, (pixels, pixels)).toarray()
    members = np.bincount(block)
    return np.asarray(total / np.outer(members, members))


def _grouped(reach: Sparse) -> Ints:
    """Order devices by groups, found by label propagation: each joins the one it meets most."""
    count, random = reach.shape[0], np.random.default_rng(0)
    group = np.arange(count)
    for _ in range(20 if reach.nnz else 0):
        score = reach @ from_entries(np.arange(count), group, 1.0, (count, count))
        # Large groups score less, or a well-mixed network would become one group.
        score.data /= (np.bincount(group, minlength=count) ** 0.25)[score.indices]
        device = row_of(score)
        is_best = score.data == score.max(axis=1).toarray()[device]
        may_move = random.random(count) < 0.7  # If all moved at once, pairs would only swap.
        moves = is_best & may_move[device]
        group[device[moves]] = score.indices[moves]
    members = from_entries(np.arange(count), group, 1.0, (count, count))
    near = csgraph.reverse_cuthill_mckee((members.T @ reach @ members).tocsr(), symmetric_mode=True)
    return np.lexsort((-reach.sum(axis=1), np.argsort(near)[group]))

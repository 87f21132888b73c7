"""The charts of each kind of result."""

from dataclasses import astuple
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import polars as pl
from matplotlib.figure import Figure
from scipy import sparse
from scipy.sparse import csgraph

from d2dcache.io.output import atomic, make_folder
from d2dcache.io.source import FilePath
from d2dcache.mobility.estimators.measured import measured
from d2dcache.mobility.spans import whole
from d2dcache.mobility.window import Window
from d2dcache.model.cost import Served
from d2dcache.model.market import Market
from d2dcache.model.plan import Plan
from d2dcache.model.reach import Reach
from d2dcache.model.result import Result
from d2dcache.pipeline.evaluate import Evaluator
from d2dcache.report import drawing
from d2dcache.report.currency import in_currency_of
from d2dcache.report.pricing import incentive_charts, posted_prices
from d2dcache.report.summaries.policies import cheapest_first
from d2dcache.scenario.markets import rates_of
from d2dcache.scenario.scenario import Scenario
from d2dcache.scenario.settings import METHODS, Settings
from d2dcache.scenario.windows import joined, trained_on
from d2dcache.studies.budget import BudgetCurve
from d2dcache.studies.compare import Comparison
from d2dcache.studies.incentives import Incentives
from d2dcache.studies.reproduce import Reproduction, side_by_side
from d2dcache.studies.rolling import Rolling
from d2dcache.studies.sweep import Sweep
from d2dcache.support.arrays import Floats, Ints, Sparse, from_entries, row_of
from d2dcache.support.errors import InputError
from d2dcache.support.money import money_unit
from d2dcache.support.text import printable
from d2dcache.support.units import GB, HOUR

Subject: TypeAlias = Result | Comparison | Rolling | Incentives | BudgetCurve | Sweep | Reproduction
_COSTS = {
    "payments": "storage",
    "uploads": "uploads",
    "fill": "fill",
    "waiting": "waiting",
    "service": "cellular",
}
_PIXELS = 250
_MOST_PANELS = 12
_UNITS = {"TIME": (1.0, "s"), "SIZE": (1e6, "MB"), "RATE": (1e6, "MB/s")}
_AXES = {
    "zipf": "Zipf exponent",
    "budget": "budget (per day)",
    "storage_value": "storage value (per day)",
    "caching_cost": "caching cost (per GB and day)",
    "cellular_price": "cellular price (per GB)",
    "fill_price": "fill price (per GB)",
}


def charts(subject: Subject, scenario: Scenario | None = None) -> dict[str, Figure]:
    """Return Matplotlib figures by name, for a plan or the result of any study.

    Args:
        scenario: For a bare plan, the one that it was made from. It adds the charts of contacts.
    """
    with drawing.styled(), in_currency_of(subject):
        if isinstance(subject, Reproduction):
            parts = side_by_side(subject).items()
            return {
                f"{part}-{name}": chart
                for part, done in parts
                for name, chart in _of_sweep(done).items()
            }
        if isinstance(subject, Sweep):
            return _of_sweep(subject)
        if isinstance(subject, Incentives):
            return incentive_charts(subject)
        if isinstance(subject, BudgetCurve):
            return {"budget": _of_budgets(subject)}
        if isinstance(subject, Comparison):
            return _of_comparison(subject) | _of_plan(
                subject.result, subject.scenario, subject.test
            )
        if isinstance(subject, Rolling):
            plan, last = last_plan(subject), subject.periods[-1].window
            return policy_charts(subject) | (_of_plan(plan, subject.scenario, last) if plan else {})
        return _of_result(subject) | _of_plan(subject, scenario, None)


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
        Path(folder) / f"{name}.{format}": drawing.rendered(chart, format)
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


@drawing.styled()
def plan_charts(result: Result) -> dict[str, Figure]:
    """Return the charts that a plan gives by itself."""
    return _of_plan(result, None, None)


@drawing.styled()
def policy_charts(done: Rolling) -> dict[str, Figure]:
    """Return the charts of a roll's policies."""
    names, totals = cheapest_first(done), done.totals
    turns, series = list(range(len(done.periods) + 1)), {}
    for name in names:
        each = [period.baseline - period.accounts[name].total for period in done.periods]
        series[name] = turns, np.cumsum([0.0, *each]), np.zeros(len(turns))
    spent = {name: [totals[name][part] / done.baseline for part in _COSTS] for name in names}
    arrived = {name: [size / GB for size in done.arrivals(name).values()] for name in names}
    saved = f"{printable(money_unit())} saved so far"
    waits = {name: (totals[name]["mean_wait"] / 60, 1 - totals[name]["relative"]) for name in names}
    return {
        "wait": drawing.saving_against_wait(waits),
        "strategies": drawing.lines({"": series}, "periods replayed", saved),
        "served": drawing.sources({name: _served_in_all(done, name) for name in names}),
        "money": drawing.stacked(spent, list(_COSTS.values()), drawing.RELATIVE, mark=1.0),
        "arrivals": drawing.stacked(arrived, ["kept", "copied", "pushed"], "GB put in caches"),
        **({"tariff": posted_prices(done.tariff)} if done.tariff else {}),
    }


def _served_in_all(done: Rolling, policy: str) -> Served:
    shares = [astuple(period.accounts[policy].served) for period in done.periods]
    weights = [period.baseline for period in done.periods]
    return Served(*np.average(shares, axis=0, weights=weights).tolist())


def _of_budgets(curve: BudgetCurve) -> Figure:
    costs = np.array([result.cost.relative for result in curve.results])
    series = {curve.results[0].strategy: (curve.budgets, costs, 0 * costs)}
    bounds = [result.bound.relative for result in curve.results if result.bound]
    if bounds:
        series["lower bound"] = (curve.budgets, np.array(bounds), 0 * costs)
    return drawing.lines({"": series}, _AXES["budget"], drawing.RELATIVE)


def _of_plan(result: Result, scenario: Scenario | None, tested: Window | None) -> dict[str, Figure]:
    plan, found = result.plan, {}
    if scenario is not None:
        trained = None if scenario.trace is None else trained_on(result.provenance)
        if shown := tested or trained:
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
    judge = Evaluator.of(scenario, window, plan.market.devices.ids)
    if not is_unseen:  # A plan avoids what people have had, so their old requests would mislead.
        judge = Evaluator(judge.trace, judge.window)
    judges = {start: judge.within(part) for start, part in parts.items()}
    served = {start: each(plan).served for start, each in judges.items() if each is not None}
    return drawing.timeline(np.array(list(served)), width, list(served.values()), unit)


def _blocks(reach: Sparse) -> Floats:
    """Return the mean reach between blocks of devices, ordered so that groups show."""
    count = reach.shape[0]
    others = reach - sparse.eye_array(count, format="csr")
    block, pixels = np.empty(count, dtype=np.int64), min(count, _PIXELS)
    block[_grouped(others)] = np.arange(count) * pixels // count
    total = from_entries(
        block[row_of(others)], block[others.indices], others.data, (pixels, pixels)
    ).toarray()
    return np.asarray(total / np.outer(np.bincount(block), np.bincount(block)))


def _grouped(reach: Sparse) -> Ints:
    """Order devices by groups, found by letting each join the group that it meets most."""
    count, random = reach.shape[0], np.random.default_rng(0)
    group = np.arange(count)
    for _ in range(20 if reach.nnz else 0):
        pull = reach @ from_entries(np.arange(count), group, 1.0, (count, count))
        # Large groups pull less, or a well-mixed network would become one group.
        pull.data /= (np.bincount(group, minlength=count) ** 0.25)[pull.indices]
        most = pull.max(axis=1).toarray()
        best = pull.data == most[row_of(pull)]
        moves = best & (random.random(count) < 0.7)[row_of(pull)]
        group[row_of(pull)[moves]] = pull.indices[moves]
    members = from_entries(np.arange(count), group, 1.0, (count, count))
    near = csgraph.reverse_cuthill_mckee((members.T @ reach @ members).tocsr(), symmetric_mode=True)
    return np.lexsort((-reach.sum(axis=1), np.argsort(near)[group]))


def _of_sweep(done: Sweep) -> dict[str, Figure]:
    """Return a chart for each varied setting, with a panel for each combination of the others."""
    if not len(done.means):
        return {}
    y = drawing.RELATIVE if done.measure == "relative" else f"replayed {drawing.RELATIVE}"
    names = done.varied or ("strategy",)
    return {name: drawing.lines(_panels(done, name), _axis_title(name), y) for name in names}


def _panels(done: Sweep, name: str) -> dict[str, dict[str, tuple[list[Any], Floats, Floats]]]:
    """Return each strategy's line over a setting, for some combinations of the other settings."""
    others = [other for other in done.varied if other != name]
    tables = done.means.partition_by(others, maintain_order=True) if others else [done.means]
    evenly_spread = np.linspace(0, len(tables) - 1, _MOST_PANELS).round().astype(int)
    panels = {}
    for k in np.unique(evenly_spread).tolist():
        title = ", ".join(f"{other} = {tables[k][other][0]}" for other in others)
        by_strategy = tables[k].partition_by("strategy", maintain_order=True)
        panels[title] = {rows["strategy"][0]: _series(rows, name) for rows in by_strategy}
    return panels


def _axis_title(name: str) -> str:
    if name in _AXES:
        return _AXES[name]
    words = name.replace("_", " ")
    unit = _UNITS.get(Settings.model_fields[name].title or "")
    return f"{words} ({unit[1]})" if unit else words


def _series(means: pl.DataFrame, name: str) -> tuple[list[Any], Floats, Floats]:
    places: list[Any] = means[name].to_list()
    if name not in METHODS:
        places = [getattr(Settings.parse({name: value}), name) for value in places]
    unit = _UNITS.get(Settings.model_fields[name].title or "")
    if unit:
        places = [place / unit[0] for place in places]
    order = np.arange(len(places)) if isinstance(places[0], str) else np.argsort(places)
    return (
        [places[k] for k in order],
        means["cost"].to_numpy()[order],
        means["margin"].to_numpy()[order],
    )

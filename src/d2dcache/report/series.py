"""The charts of many plans: budgets, sweeps and the paper's experiments."""

from typing import Any, NamedTuple

import numpy as np
import polars as pl
from matplotlib.figure import Figure

from d2dcache.report import drawing
from d2dcache.scenario.settings import METHODS, Settings
from d2dcache.studies.budget import BudgetCurve
from d2dcache.studies.grid import value_of_setting
from d2dcache.studies.reproduce import Reproduction, side_by_side
from d2dcache.studies.swept import Sweep, as_typed
from d2dcache.support.arrays import Floats


class _Unit(NamedTuple):
    size: float
    symbol: str


_MOST_PANELS = 12
_UNITS = {"TIME": _Unit(1.0, "s"), "SIZE": _Unit(1e6, "MB"), "RATE": _Unit(1e6, "MB/s")}
_AXES = {
    "zipf": "Zipf exponent",
    "budget": "budget (per day)",
    "storage_value": "storage value (per day)",
    "caching_cost": "caching cost (per GB and day)",
    "cellular_price": "cellular price (per GB)",
    "fill_price": "fill price (per GB)",
}


def budget_chart(curve: BudgetCurve) -> Figure:
    """Draw cost against budget, above any lower bound."""
    costs = np.array([result.cost.relative for result in curve.results])
    no_margin = np.zeros(len(costs))
    series = {curve.results[0].strategy: (curve.budgets, costs, no_margin)}
    bounds = [result.bound.relative for result in curve.results if result.bound]
    if bounds:
        series["lower bound"] = (curve.budgets, np.array(bounds), no_margin)
    return drawing.lines({"": series}, _AXES["budget"], drawing.RELATIVE)


def reproduction_charts(done: Reproduction) -> dict[str, Figure]:
    """Return the charts of each of the paper's experiments."""
    return {
        f"{part}-{name}": chart
        for part, sweep in side_by_side(done).items()
        for name, chart in sweep_charts(sweep).items()
    }


def sweep_charts(done: Sweep) -> dict[str, Figure]:
    """Return a chart for each varied setting, with a panel for each combination of the others."""
    means = as_typed(done.means, done)
    if means.is_empty():
        return {}
    y = drawing.RELATIVE if done.measure == "relative" else "replayed relative cost"
    charts = {}
    for name in done.varied or ("strategy",):
        others = [other for other in done.varied if other != name]
        charts[name] = drawing.lines(_panels(means, name, others), _axis_title(name), y)
    return charts


def _panels(
    means: pl.DataFrame, name: str, others: list[str]
) -> dict[str, dict[str, tuple[list[Any], Floats, Floats]]]:
    """Return each strategy's line over a setting, for some combinations of the other settings."""
    tables = means.partition_by(others, maintain_order=True) if others else [means]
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
    unit = _unit_of(name)
    return f"{words} ({unit.symbol})" if unit else words


def _unit_of(setting: str) -> _Unit | None:
    return _UNITS.get("TIME" if setting == "period" else Settings.model_fields[setting].title or "")


def _series(means: pl.DataFrame, name: str) -> tuple[list[Any], Floats, Floats]:
    places: list[Any] = means[name].to_list()
    if name not in METHODS:
        places = [value_of_setting(name, value).meaning for value in places]
    unit = _unit_of(name)
    if unit:
        places = [place / unit.size for place in places]
    order = np.arange(len(places)) if isinstance(places[0], str) else np.argsort(places)
    return (
        [places[k] for k in order],
        means["cost"].to_numpy()[order],
        means["margin"].to_numpy()[order],
    )

"""The charts of a decision."""

import numpy as np
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import (
    FuncFormatter,
    LogLocator,
    MaxNLocator,
    NullFormatter,
    PercentFormatter,
)

from d2dcache.report import drawing
from d2dcache.report.summaries.decisions import setting_in_words
from d2dcache.studies.decision import Decision
from d2dcache.studies.uncertain import UncertainSetting
from d2dcache.support.money import money_unit
from d2dcache.support.text import printable

_GAIN = "gain_per_user_year"
_GRID = 60


def decision_charts(done: Decision) -> dict[str, Figure]:
    """Return the spread of the gain and, as far as settings are uncertain, its drivers."""
    charts = {"spread": _spread(done)}
    by_name = {each.name: each for each in done._uncertain}
    weightiest = [by_name[each.setting] for each in done.drivers if each.setting in by_name][:2]
    if weightiest:
        charts |= {"drivers": _drivers(done), "verdict": _verdict(done, *weightiest)}
    return charts


def _gain_title() -> str:
    return f"gain per user and year ({printable(money_unit())})"


def _spread(done: Decision) -> Figure:
    figure, axes = drawing.canvas(_gain_title(), "draws")
    gains, needed = done.draws[_GAIN].to_numpy(), done.yearly_cost / done.population
    axes.hist(gains, bins=min(len(gains) // 4 + 1, 30), color=drawing.SKY, edgecolor="white")
    axes.axvline(done.gain_per_user_year.median, color=drawing.BLUE, label="median")
    axes.axvline(needed, color="black", linestyle=":", label="needed to pay")
    axes.yaxis.set_major_locator(MaxNLocator(5, integer=True))
    drawing.legend(figure, axes)
    return figure


def _drivers(done: Decision) -> Figure:
    names = [each.setting for each in done.drivers]
    figure, axes = drawing.bar_canvas("variance of the gain explained", names, max(map(len, names)))
    weights = [each.weight for each in done.drivers]
    bars = axes.barh(range(len(names)), weights, 0.6, color=drawing.BLUE)
    axes.bar_label(bars, fmt="{:.0%}", padding=3)
    axes.set_xlim(0, 1.1)
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    return figure


def _verdict(
    done: Decision, first: UncertainSetting, second: UncertainSetting | None = None
) -> Figure:
    """Plot the draws over the two main drivers, or the gain over the only one."""
    figure, axes = drawing.canvas(first.name, second.name if second else _gain_title(), height=2.7)
    x = done.draws[first.name].to_numpy()
    y = done.draws[second.name if second else _GAIN].to_numpy()
    pays = done.draws[_GAIN].to_numpy() * done.population > done.yearly_cost
    axes.plot(x[pays], y[pays], "o", color=drawing.BLUE, label="pays", clip_on=False)
    axes.plot(x[~pays], y[~pays], "x", color=drawing.RED, label="does not", clip_on=False)
    _scale(axes.xaxis, first)
    if second is None:
        axes.axhline(done.yearly_cost / done.population, color="black")
    else:
        _scale(axes.yaxis, second)
    if second is not None and done._frontier is not None:
        steps = np.linspace(0, 1, _GRID)
        grid = np.stack(np.meshgrid(steps, steps), axis=-1).reshape(-1, 2)
        places = [done._uncertain.index(each) for each in (first, second)]
        margins = done._frontier.margin(places, grid).reshape(_GRID, _GRID)
        if margins.min() < 0 < margins.max():
            edges = (list(map(each.at, steps)) for each in (first, second))
            axes.contour(*edges, margins, [0.0], colors="black")
    drawing.legend(figure, axes)
    return figure


def _scale(axis: Axis, setting: UncertainSetting) -> None:
    axis.set_major_locator(MaxNLocator(5))
    if setting.is_logarithmic:
        axis.axes.set(**{f"{axis.axis_name}scale": "log"})  # type: ignore[attr-defined]
        axis.set_major_locator(LogLocator(subs=(1, 3)))
        axis.set_minor_formatter(NullFormatter())
    axis.set_major_formatter(FuncFormatter(lambda value, _: setting_in_words(setting.name, value)))

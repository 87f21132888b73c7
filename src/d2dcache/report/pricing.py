"""The charts of tariffs and of adoption."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FormatStrFormatter, LogLocator, NullFormatter, PercentFormatter

from d2dcache.report import drawing
from d2dcache.studies.adoption import AdoptionCurve
from d2dcache.studies.incentives import Incentives
from d2dcache.studies.learnt_tariff import LearntTariff

_PRICE = "tariff (per GB and day)"


def incentive_charts(done: Incentives) -> dict[str, Figure]:
    """Return the charts of mechanisms, of cost against the tariff, and of adoption."""
    costs = np.array([each.relative for each in done.mechanisms.values()])
    return {
        "mechanisms": drawing.savings(list(done.mechanisms), costs, None),
        "tariff": _cost_against_tariff(done),
        "adoption": _saving_against_adoption(done.adoption),
    }


def posted_prices(learnt: LearntTariff) -> Figure:
    """Draw the price of each period, beside the best fixed one."""
    periods, prices = list(range(1, len(learnt.prices) + 1)), np.array(learnt.prices)
    fixed, no_margin = np.full(len(prices), learnt.best_fixed), np.zeros(len(prices))
    series = {"posted": (periods, prices, no_margin), "best fixed": (periods, fixed, no_margin)}
    return drawing.lines({"": series}, "period", _PRICE)


def _cost_against_tariff(done: Incentives) -> Figure:
    figure, axes = drawing.canvas(_PRICE, drawing.RELATIVE)
    prices, costs = zip(*done.tariff_curve.items(), strict=True)
    axes.plot(prices, costs, ".-", color=drawing.BLUE, label="tariff")
    axes.plot(
        done.tariff, done.mechanisms["tariff"].relative, "o", color=drawing.BLUE, markersize=6
    )
    for name, colour, style in (("known", drawing.GREEN, "--"), ("lying", drawing.RED, ":")):
        axes.axhline(done.mechanisms[name].relative, color=colour, linestyle=style, label=name)
    axes.set_xscale("log")
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 3)))
    axes.xaxis.set_major_formatter(FormatStrFormatter("%g"))
    axes.xaxis.set_minor_formatter(NullFormatter())
    drawing.legend(figure, axes)
    return figure


def _saving_against_adoption(curve: AdoptionCurve) -> Figure:
    figure, axes = drawing.canvas("users who take part", "saving")
    shares = [point.adoption for point in curve.points]
    series = (
        (curve.strategy, drawing.BLUE, "o-", [point.savings for point in curve.points]),
        (curve.rival, drawing.GREEN, "^-", [point.rival_savings for point in curve.points]),
    )
    for name, colour, style, draws in series:
        axes.plot(shares, list(map(np.mean, draws)), style, color=colour, label=name, markersize=3)
        lowest, highest = list(map(min, draws)), list(map(max, draws))
        axes.fill_between(shares, lowest, highest, color=colour, alpha=0.2, linewidth=0)
    if curve.threshold is not None:
        axes.axvline(
            curve.threshold, color="black", linewidth=0.8, linestyle=":", label="threshold"
        )
    axes.set_xlim(0, 1.02)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter(PercentFormatter(1))
    drawing.legend(figure, axes)
    return figure

"""Each chart, from plain numbers. They are made without pyplot, and touch no global state."""

import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from d2dcache.model.cost import Served
from d2dcache.report.chart import COLUMN, PAGE, SMALL_TEXT, new_chart
from d2dcache.support.arrays import Floats
from d2dcache.support.text import printable

# Okabe and Ito's colours, which stay distinct under the common kinds of colour blindness.
BLUE, ORANGE, GREEN, PURPLE, RED, SKY, GREY = (
    "#0072B2",
    "#E69F00",
    "#009E73",
    "#CC79A7",
    "#D55E00",
    "#56B4E9",
    "#BBBBBB",
)
# Markers are hollow and of different sizes, so that lines that coincide can all be seen.
_LINES = {
    "best": (BLUE, "o", 6), "roll": (BLUE, "o", 6), "exact": ("#000000", "x", 3.5),
    "local-search": (ORANGE, "s", 3.5), "afresh": (ORANGE, "<", 4), "once": (SKY, "D", 3.5),
    "popular": (GREEN, "^", 4), "random": (PURPLE, "v", 4), "lru": (PURPLE, "v", 4),
    "lfu": (RED, "P", 4), "live": ("#000000", "*", 7), "greedy": (RED, "P", 4),
    "probabilistic": (SKY, "D", 3.5), "alone": ("#666666", "x", 4.5), "lower bound": (GREY, ".", 4),
    "sieve": ("#B2182B", "d", 4), "gdsf": ("#4D9221", "X", 4), "qlru": ("#C51B7D", "1", 6),
    "votes": ("#2166AC", "H", 5), "qcr": ("#BF812D", "+", 6), "solo": ("#01665E", "s", 5.5),
}  # fmt: skip
_OTHER_LINES = [
    ("#8C510A", "p", 5.5), ("#542788", ">", 5), ("#666666", "2", 6), ("#01665E", "h", 5.5),
    ("#B2182B", "3", 6), ("#2166AC", "4", 6), ("#4D9221", "|", 6), ("#C51B7D", "_", 6),
]  # fmt: skip
_DASHES = ["-", "--", "-.", ":"]
# The parts of a bar differ in grey too. Blue is then dark, and grey light.
_HATCHES = {ORANGE: "//////", RED: "xxxxx", PURPLE: "......", SKY: "|||||"}
_SOURCES = {"own": ("own cache", BLUE), "d2d": ("D2D", ORANGE), "cellular": ("cellular", GREY)}
_SOURCES_WITH_WIFI = _SOURCES | {"wifi": ("Wi-Fi", SKY)}
_HEIGHT = 2.3
RELATIVE = "cost relative to no caching"


def _line_styles(names: Iterable[str]) -> dict[str, dict[str, Any]]:
    """Give each line a marker of its own, so that it can be told in grey. Ours keep theirs."""
    styles: dict[str, dict[str, Any]] = {}
    others, dashes = itertools.cycle(_OTHER_LINES), itertools.cycle(_DASHES)
    for name in names:
        taken = {style["marker"] for style in styles.values()}
        is_free = name in _LINES and _LINES[name][1] not in taken
        colour, marker, size = _LINES[name] if is_free else next(others)
        styles[name] = {"color": colour, "marker": marker, "markersize": size}
        styles[name] |= {"markerfacecolor": "none", "linestyle": next(dashes)}
    return styles


def _fill(colour: str) -> dict[str, Any]:
    """Return the style of a part of a bar."""
    return {
        "facecolor": colour,
        "hatch": _HATCHES.get(colour),
        "edgecolor": "white",
        "linewidth": 0,
    }


def canvas(x: str, y: str = "", height: float = _HEIGHT) -> tuple[Figure, Axes]:
    """Return an empty chart with these titles on its axes."""
    figure = new_chart(height)
    axes = figure.add_subplot(xlabel=x, ylabel=y)
    return figure, axes


def bar_canvas(x: str, names: Sequence[str], longest: int = 16) -> tuple[Figure, Axes]:
    """Return an empty chart for horizontal bars with these names, at y = 0, 1, ... from the top."""
    figure, axes = canvas(x, height=max(0.8 + 0.28 * len(names), 1.4))
    axes.set_yticks(range(len(names)), [_short(name, longest) for name in names])
    axes.yaxis.set_inverted(True)
    return figure, axes


def legend(figure: Figure, axes: Axes, columns: int = 3) -> None:
    """Put the legend above a chart."""
    figure.legend(
        *axes.get_legend_handles_labels(),
        loc="outside upper center",
        ncols=columns,
        columnspacing=1.0,
        handletextpad=0.5,
    )


def _short(label: str, most: int = 14) -> str:
    text = printable(label)
    return text if len(text) <= most else text[: most - 1] + "…"


def savings(names: Sequence[str], promised: Floats, replayed: Floats | None) -> Figure:
    """Draw each strategy's saving, promised beside replayed."""
    figure, axes = bar_canvas("saving against no caching", names)
    series = [("promised", promised, SKY)]
    if replayed is not None:
        series.append(("replayed", replayed, BLUE))
    height = 0.8 / len(series)
    for k, (label, costs, colour) in enumerate(series):
        centres = np.arange(len(names)) + (k + 0.5) * height - 0.4
        bars = axes.barh(centres, 1 - costs, height, color=colour, label=label)
        axes.bar_label(bars, fmt="{:.1%}", padding=3, fontsize=SMALL_TEXT)
    axes.margins(x=0.16, y=0.03)
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    axes.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    if replayed is not None:
        legend(figure, axes)
    return figure


def sources(served: Mapping[str, Served]) -> Figure:
    """Draw where each strategy's requests are served."""
    figure, axes = bar_canvas("share of requested bytes", list(served))
    left, has_wifi = np.zeros(len(served)), all(hasattr(each, "wifi") for each in served.values())
    parts = _SOURCES_WITH_WIFI if has_wifi else _SOURCES
    for part, (label, colour) in parts.items():
        shares = np.array([getattr(entry, part) for entry in served.values()])
        bars = axes.barh(range(len(served)), shares, 0.7, left, label=label, **_fill(colour))
        words = [f"{share:.0%}" if share > 0.12 else "" for share in shares]
        text_colour = "white" if part == "own" else "black"
        style: Any = {"color": text_colour, "bbox": {"color": colour, "pad": 0.3}}
        axes.bar_label(bars, words, label_type="center", fontsize=SMALL_TEXT, **style)
        left += shares
    axes.set_xlim(0, 1)
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    legend(figure, axes, len(parts))
    return figure


def stacked(
    amounts: Mapping[str, Sequence[float]], parts: Sequence[str], x: str, mark: float | None = None
) -> Figure:
    """Draw a bar for each policy, made of these parts. `mark` is the place of a line across all."""
    figure, axes = bar_canvas(x, list(amounts))
    left = np.zeros(len(amounts))
    colours = [BLUE, ORANGE, RED, PURPLE, GREY][: len(parts)]
    for k, (part, colour) in enumerate(zip(parts, colours, strict=True)):
        widths = np.array([row[k] for row in amounts.values()])
        bars = axes.barh(range(len(amounts)), widths, 0.7, left, label=part, **_fill(colour))
        left += widths
    totals = [f"{total:,.0f}" if total >= 100 else f"{total:.3g}" for total in left]
    axes.bar_label(
        bars,
        totals,
        padding=3,
        fontsize=SMALL_TEXT,
        bbox={"color": "white", "pad": 0.3},
        zorder=1.5,
    )
    if mark is not None:
        axes.axvline(mark, color="black", linewidth=0.8, linestyle=":", zorder=1.2)
    axes.set_xlim(0, 1.14 * max(left.max(), mark or 0.0) or 1.0)
    legend(figure, axes, len(parts) if len(parts) < 5 else 3)
    return figure


def saving_against_wait(
    points: Mapping[str, tuple[float, float]], without_d2d: float | None
) -> Figure:
    """Draw each policy at its mean wait in minutes and its saving, and a line at another saving."""
    figure, axes = canvas("mean wait of a request (min)", "saving", height=2.7)
    for name, line in _line_styles(points).items():
        style: Any = line | {"markersize": line["markersize"] + 1.5, "linestyle": "none"}
        axes.plot(*points[name], label=_short(name), clip_on=False, **style)
    if without_d2d is not None:
        axes.axhline(without_d2d, color="black", linewidth=0.8, linestyle=":", label="no D2D")
    axes.axhline(0, color=GREY, linewidth=0.8)
    axes.set_xlim(0, 1.05 * max(wait for wait, _ in points.values()) or 1.0)
    axes.yaxis.set_major_formatter(PercentFormatter(1.0))
    legend(figure, axes, 4)
    return figure


def timeline(starts: Floats, width: float, served: Sequence[Served], unit: str) -> Figure:
    """Draw where requests are served over time."""
    figure, axes = canvas(unit, "share of requested bytes")
    bottom = np.zeros(len(served))
    for part, (label, colour) in _SOURCES.items():
        shares = np.array([getattr(entry, part) for entry in served])
        axes.bar(starts + width / 2, shares, 0.92 * width, bottom, label=label, **_fill(colour))
        bottom += shares
    axes.set_ylim(0, 1)
    axes.xaxis.set_major_locator(MaxNLocator(9, integer=width >= 1))
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    legend(figure, axes)
    return figure


def copies(names: Sequence[str], counts: Floats) -> Figure:
    """Draw the copies of each file, most held first. A few files are named, and many ranked."""
    if len(names) <= 16:
        figure, axes = canvas("copies (devices that hold it)", "file")
        axes.barh(range(len(names)), counts, color=BLUE)
        axes.set_yticks(range(len(names)), [_short(name) for name in names])
        axes.invert_yaxis()
        axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
        return figure
    figure, axes = canvas("files held, by rank", "copies (devices that hold it)")
    steps = np.flatnonzero(np.diff(counts, prepend=-1))
    axes.stairs(counts[steps], np.append(steps, len(counts)) + 0.5, fill=True, color=BLUE)
    axes.yaxis.set_major_locator(MaxNLocator(6, integer=True))
    most_held = zip(names[:5], counts, strict=False)
    rows = [f"{_short(name, 24)}: {count:,.0f}" for name, count in most_held]
    text = "\n".join(["most held files", *rows])
    axes.text(0.98, 0.98, text, transform=axes.transAxes, ha="right", va="top", fontsize=SMALL_TEXT)
    return figure


def meetings(chance: Floats, devices: int) -> Figure:
    """Draw the reach between devices, or between blocks of them."""
    label = "devices, with partners side by side"
    figure, axes = canvas(label, "devices", height=2.7)
    top = float(np.quantile(chance[chance > 0], 0.99)) if chance.any() else 1.0
    image = axes.imshow(
        chance,
        cmap="Blues",
        norm=PowerNorm(0.5, 0, top),
        extent=(0, devices, devices, 0),
        interpolation="none",
    )
    figure.colorbar(image, label="chance to meet within the deadline", shrink=0.85)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(4, integer=True))
    return figure


def offers(unit_payment: Floats, payment: Floats, gain: Floats) -> Figure:
    """Draw users' offers, and beside their payments what they gain."""
    figure = new_chart(2.8)
    top, bottom = figure.subplots(2, sharex=True)
    order = np.lexsort((gain, unit_payment))
    evenly_spaced = np.linspace(0, len(order) - 1, 300).round().astype(int)
    order = order[np.unique(evenly_spaced)]
    edges = np.linspace(0, len(unit_payment), len(order) + 1)
    outline: Any = {"edges": edges, "baseline": None, "linewidth": 1.4}
    top.stairs(unit_payment[order], color=BLUE, **outline)
    bottom.stairs(payment[order], color=ORANGE, label="payment", **outline)
    bottom.stairs(gain[order], color=GREEN, ls="--", label="gain over staying out", **outline)
    top.set(ylabel="offer\nper GB and day", ylim=(0, 1.15 * unit_payment.max()))
    bottom.set(
        xlabel="users, by their offer", ylabel="money\nper day", ylim=(0, 1.15 * payment.max())
    )
    bottom.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    bottom.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2)
    return figure


def lines(
    panels: Mapping[str, Mapping[str, tuple[Sequence[Any], Floats, Floats]]], x: str, y: str
) -> Figure:
    """Draw a panel for each title, with a line of x, y and margin for each strategy."""
    across = min(len(panels), 3)
    down = math.ceil(len(panels) / across)
    figure = new_chart(0.4 + 2.0 * down, COLUMN if across == 1 else PAGE)
    styles = _line_styles(dict.fromkeys(name for series in panels.values() for name in series))
    grid = figure.subplots(down, across, sharey=True, squeeze=False).ravel()
    for axes, (title, series) in zip(grid, panels.items(), strict=False):
        for name, (places, values, margins) in series.items():
            spots = [_short(place) if isinstance(place, str) else place for place in places]
            axes.errorbar(
                spots,
                values,
                margins if margins.any() else None,
                linewidth=0 if isinstance(spots[0], str) else 0.9,
                elinewidth=0.8,
                zorder=styles[name]["markersize"],
                capsize=2,
                label=_short(name.lstrip("_"), 24),
                **styles[name],
            )
            if all(isinstance(spot, int) for spot in spots):
                axes.xaxis.set_major_locator(MaxNLocator(7, integer=True, steps=[1, 2, 4, 5, 10]))
        axes.set(xlabel=x, title=_short(title, 44))
        axes.grid(axis="y", color="#e6e6e6")
    for axes in grid[::across]:
        axes.set_ylabel(y)
    for axes in grid[len(panels) :]:
        axes.remove()
    with_most_lines = max(grid[: len(panels)], key=lambda axes: len(axes.containers))
    in_a_row = 3 if max(map(len, styles)) <= 12 else 2
    legend(figure, with_most_lines, in_a_row if across == 1 else 2 * in_a_row)
    return figure

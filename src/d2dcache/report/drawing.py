"""Each chart, from plain numbers. They are made without pyplot, and touch no global state."""

import io
import itertools
import math
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from d2dcache.model.cost import Served
from d2dcache.report.fonts import cover_labels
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
    "best": (BLUE, "o", 9), "roll": (BLUE, "o", 9), "exact": ("#000000", "x", 5),
    "local-search": (ORANGE, "s", 5), "afresh": (ORANGE, "s", 5), "once": (SKY, "D", 5),
    "popular": (GREEN, "^", 6), "random": (PURPLE, "v", 6), "lru": (PURPLE, "v", 6),
    "lfu": (RED, "P", 6), "live": ("#000000", "*", 10), "greedy": (RED, "P", 6),
    "probabilistic": (SKY, "D", 5), "alone": ("#666666", "o", 7), "lower bound": (GREY, ".", 5),
    "sieve": ("#B2182B", "d", 6), "gdsf": ("#4D9221", "X", 6), "qlru": ("#C51B7D", "1", 9),
    "votes": ("#2166AC", "H", 7), "qcr": ("#BF812D", "+", 9), "solo": ("#01665E", "s", 8),
}  # fmt: skip
_OTHER_LINES = [("#8C510A", "h", 8), ("#542788", "<", 7), ("#666666", ">", 7), ("#01665E", "p", 8)]
_SOURCES = {"own": ("own cache", BLUE), "d2d": ("D2D", ORANGE), "cellular": ("cellular", GREY)}
_SOURCES_WITH_WIFI = _SOURCES | {"wifi": ("Wi-Fi", SKY)}
_STYLE: Any = {
    "font.size": 10.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    "text.parse_math": False,  # A label with dollar signs stays text.
    "text.usetex": False,
    "svg.fonttype": "none",
    "svg.hashsalt": "d2dcache",
    "pdf.fonttype": 42,
}
_SIZE = (5.0, 3.3)
RELATIVE = "cost relative to no caching"


@contextmanager
def styled() -> Iterator[None]:
    """Apply our style within the block."""
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def rendered(figure: Figure, kind: str) -> bytes:
    """Return a figure as "png", "svg" or "pdf", with no date in it."""
    metadata: dict[str, Any] = {
        "svg": dict.fromkeys(["Date", "Creator", "Format", "Type"]),
        "pdf": {"CreationDate": None},
    }
    buffer = io.BytesIO()
    with styled():
        if kind != "svg":
            cover_labels(figure)
        figure.savefig(
            buffer, format=kind, dpi=100 if kind == "svg" else 200, metadata=metadata.get(kind)
        )
    return buffer.getvalue()


def canvas(x: str, y: str = "", height: float = _SIZE[1]) -> tuple[Figure, Axes]:
    """Return an empty chart with these titles on its axes."""
    figure = Figure((_SIZE[0], height), layout="constrained")
    axes = figure.add_subplot(xlabel=x, ylabel=y)
    return figure, axes


def _bar_canvas(x: str, bars: int) -> tuple[Figure, Axes]:
    """Return an empty chart that is tall enough for so many horizontal bars."""
    return canvas(x, height=max(1.1 + 0.42 * bars, 2.0))


def legend(figure: Figure, axes: Axes, columns: int = 3) -> None:
    """Put the legend above a chart."""
    figure.legend(
        *axes.get_legend_handles_labels(),
        loc="outside upper center",
        ncols=columns,
        columnspacing=1.2,
    )


def _short(label: str, most: int = 14) -> str:
    text = printable(label)
    return text if len(text) <= most else text[: most - 1] + "…"


def savings(names: Sequence[str], promised: Floats, replayed: Floats | None) -> Figure:
    """Draw each strategy's saving, promised beside replayed."""
    figure, axes = _bar_canvas("saving, as a share of the cost without caching", len(names))
    series = [("promised", promised, SKY)]
    if replayed is not None:
        series.append(("replayed", replayed, BLUE))
    height = 0.8 / len(series)
    for k, (label, costs, colour) in enumerate(series):
        centres = np.arange(len(names)) + (k + 0.5) * height - 0.4
        bars = axes.barh(centres, 1 - costs, height, color=colour, label=label)
        axes.bar_label(bars, fmt="{:.1%}", padding=3, fontsize=9)
    axes.set_yticks(range(len(names)), [_short(name, 20) for name in names])
    axes.invert_yaxis()
    axes.margins(x=0.16, y=0.03)
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    axes.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    if replayed is not None:
        legend(figure, axes)
    return figure


def sources(served: Mapping[str, Served]) -> Figure:
    """Draw where each strategy's requests are served."""
    figure, axes = _bar_canvas("share of requested bytes", len(served))
    left, has_wifi = np.zeros(len(served)), all(hasattr(each, "wifi") for each in served.values())
    parts = _SOURCES_WITH_WIFI if has_wifi else _SOURCES
    for part, (label, colour) in parts.items():
        shares = np.array([getattr(entry, part) for entry in served.values()])
        bars = axes.barh(list(served), shares, 0.7, left, color=colour, label=label)
        words = [f"{share:.0%}" if share > 0.085 else "" for share in shares]
        text_colour = "white" if part == "own" else "black"
        axes.bar_label(bars, words, label_type="center", fontsize=9, color=text_colour)
        left += shares
    axes.invert_yaxis()
    axes.set_xlim(0, 1)
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    legend(figure, axes, len(parts))
    return figure


def stacked(
    amounts: Mapping[str, Sequence[float]], parts: Sequence[str], x: str, mark: float | None = None
) -> Figure:
    """Draw a bar for each policy, made of these parts. `mark` is the place of a line across all."""
    figure, axes = _bar_canvas(x, len(amounts))
    names, left = [_short(name, 20) for name in amounts], np.zeros(len(amounts))
    colours = [BLUE, ORANGE, RED, PURPLE, GREY][: len(parts)]
    for k, (part, colour) in enumerate(zip(parts, colours, strict=True)):
        widths = np.array([row[k] for row in amounts.values()])
        bars = axes.barh(range(len(names)), widths, 0.7, left, color=colour, label=part)
        left += widths
    totals = [f"{total:,.0f}" if total >= 100 else f"{total:.3g}" for total in left]
    axes.bar_label(bars, totals, padding=3, fontsize=9, backgroundcolor="white", zorder=1.5)
    if mark is not None:
        axes.axvline(mark, color="black", linewidth=0.8, linestyle=":", zorder=1.2)
    axes.set_yticks(range(len(names)), names)
    axes.set_xlim(0, 1.14 * max(left.max(), mark or 0.0) or 1.0)
    axes.invert_yaxis()
    legend(figure, axes, len(parts) if len(parts) < 5 else 3)
    return figure


def saving_against_wait(
    points: Mapping[str, tuple[float, float]], without_d2d: float | None
) -> Figure:
    """Draw each policy at its mean wait in minutes and its saving, and a line at another saving."""
    figure, axes = canvas("mean wait of a request (min)", "saving", height=3.8)
    others = itertools.cycle(_OTHER_LINES)
    for name, (wait, saving) in points.items():
        colour, marker, size = _LINES.get(name) or next(others)
        style: Any = {"color": colour, "markersize": size + 2, "markerfacecolor": "none"}
        axes.plot(wait, saving, marker, label=_short(name), clip_on=False, **style)
    if without_d2d is not None:
        axes.axhline(without_d2d, color="black", linewidth=0.8, linestyle=":")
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
        axes.bar(starts + width / 2, shares, 0.92 * width, bottom, color=colour, label=label)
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
    axes.text(0.98, 0.98, text, transform=axes.transAxes, ha="right", va="top", fontsize=9)
    return figure


def meetings(chance: Floats, devices: int) -> Figure:
    """Draw the reach between devices, or between blocks of them."""
    label = "devices, with partners side by side"
    figure, axes = canvas(label, "devices", height=4.0)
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
    figure = Figure((_SIZE[0], 4.0), layout="constrained")
    top, bottom = figure.subplots(2, sharex=True)
    order = np.lexsort((gain, unit_payment))
    evenly_spaced = np.linspace(0, len(order) - 1, 300).round().astype(int)
    order = order[np.unique(evenly_spaced)]
    edges = np.linspace(0, len(unit_payment), len(order) + 1)
    top.stairs(unit_payment[order], edges, baseline=None, color=BLUE, linewidth=2)
    bottom.stairs(payment[order], edges, baseline=None, color=ORANGE, linewidth=2, label="payment")
    bottom.stairs(
        gain[order],
        edges,
        baseline=None,
        color=GREEN,
        linewidth=2,
        linestyle="--",
        label="gain over staying out",
    )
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
    width = _SIZE[0] if across == 1 else 3.6 * across
    figure = Figure((width, 0.6 + 2.9 * down), layout="constrained")
    names = dict.fromkeys(name for series in panels.values() for name in series)
    others = itertools.cycle(_OTHER_LINES)
    styles = {name: _LINES.get(name) or next(others) for name in names}
    grid = figure.subplots(down, across, sharey=True, squeeze=False).ravel()
    for axes, (title, series) in zip(grid, panels.items(), strict=False):
        for name, (places, values, margins) in series.items():
            colour, marker, size = styles[name]
            spots = [_short(place) if isinstance(place, str) else place for place in places]
            axes.errorbar(
                spots,
                values,
                margins if margins.any() else None,
                color=colour,
                marker=marker,
                markersize=size,
                markerfacecolor="none",
                linewidth=0 if isinstance(spots[0], str) else 1.2,
                elinewidth=1.2,
                zorder=size,
                capsize=3,
                label=_short(name.lstrip("_"), 24),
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
    legend(figure, with_most_lines, 3 if across == 1 else 6)
    return figure

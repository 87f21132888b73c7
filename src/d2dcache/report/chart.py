"""The figure that every chart is drawn on, and how it is saved."""

import io
import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.figure import Figure

from d2dcache.report.fonts import cover_labels

# In inches: within a column, and within the two, of IEEE's and ACM's pages.
COLUMN, PAGE = 3.33, 7.0
SMALL_TEXT = 7
_STYLE: Any = {
    "font.size": 8,
    "axes.titlesize": 8,
    "axes.linewidth": 0.6,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "lines.linewidth": 1.0,
    "lines.markersize": 4,
    "lines.markeredgewidth": 0.8,
    "hatch.linewidth": 0.4,
    "legend.frameon": False,
    "legend.fontsize": 7.5,
    "text.parse_math": False,  # A label with dollar signs stays text.
    "text.usetex": False,
}
_SAVING: Any = {"svg.fonttype": "none", "svg.hashsalt": "d2dcache", "savefig.dpi": 300}
_NO_TYPE_3: Any = {"pdf.fonttype": 42, "ps.fonttype": 42}  # Publishers' checks refuse Type 3.
_DESCRIPTIONS = {"pdf": "Subject", "png": "Description", "svg": "Description"}
_UNDATED: dict[str, dict[str, Any]] = {
    "svg": dict.fromkeys(["Date", "Creator", "Format", "Type"]),
    "pdf": {"CreationDate": None},
}


@contextmanager
def styled() -> Iterator[None]:
    """Apply our style within the block."""
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


class Chart(Figure):
    """A figure that keeps our style and fonts, whoever saves it.

    Attributes:
        made_by: The version and settings, for the metadata of its files.
    """

    made_by = ""

    def savefig(self, fname: Any, **options: Any) -> None:
        """Do as a `Figure`."""
        if isinstance(fname, PdfPages):  # It embeds fonts later, by the caller's own settings.
            with styled():
                return super().savefig(fname, **options)  # type: ignore[arg-type]
        suffix = Path(fname).suffix[1:] if isinstance(fname, str | os.PathLike) else ""
        kind = (options.get("format") or suffix or matplotlib.rcParams["savefig.format"]).lower()
        if kind in _DESCRIPTIONS:
            described = {_DESCRIPTIONS[kind]: self.made_by} if self.made_by else {}
            options["metadata"] = (
                _UNDATED.get(kind, {}) | described | (options.get("metadata") or {})
            )
        with styled(), matplotlib.rc_context(_SAVING | _NO_TYPE_3):
            if kind != "svg":
                cover_labels(self)
            return super().savefig(fname, **options)

    def _repr_png_(self) -> bytes:
        """Return what a notebook shows."""
        return rendered(self, "png", dpi=150)


def new_chart(height: float, width: float = COLUMN) -> Chart:
    """Return an empty one. Its size is in inches."""
    return Chart((width, height), layout="constrained")


def rendered(figure: Figure, kind: str, **options: Any) -> bytes:
    """Return a chart as "png", "svg" or "pdf"."""
    buffer = io.BytesIO()
    figure.savefig(buffer, format=kind, **options)
    return buffer.getvalue()

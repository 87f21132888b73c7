"""Containers' limits, and the fonts that are installed."""

import io
import sys
import warnings
from types import SimpleNamespace

import pytest
from fontTools.fontBuilder import FontBuilder
from fontTools.pens.ttGlyphPen import TTGlyphPen
from matplotlib import font_manager
from matplotlib.figure import Figure

import d2dcache as d
from d2dcache.report.fonts import cover_labels
from d2dcache.runtime import threads
from d2dcache.support import cgroups, limits

V1 = "4:memory:/jobs/7\n3:cpu,cpuacct:/jobs/7\n0::/\n"
LABELS = "视频 वीडियो"


@pytest.mark.parametrize(
    ("membership", "files"),
    [
        ("0::/\n", {"memory.max": "50000000", "cpu.max": "250000 100000"}),
        ("0::/jobs/7\n", {
            "jobs/memory.max": "50000000", "jobs/7/memory.max": "max",
            "jobs/cpu.max": "max 100000", "jobs/7/cpu.max": "300000 100000",
        }),
        ("0::/jobs/7\n", {
            "jobs/memory.high": "50000000", "jobs/7/memory.high": "max",
            "jobs/7/memory.max": "90000000", "jobs/7/cpu.max": "300000 100000",
        }),
        (V1, {
            "memory/memory.limit_in_bytes": "9223372036854771712",
            "memory/jobs/7/memory.limit_in_bytes": "50000000",
            "cpu,cpuacct/cpu.cfs_quota_us": "-1", "cpu,cpuacct/cpu.cfs_period_us": "100000",
            "cpu,cpuacct/jobs/cpu.cfs_quota_us": "150", "cpu,cpuacct/jobs/cpu.cfs_period_us": "50",
        }),
        (V1, {
            "memory/memory.limit_in_bytes": "50000000",
            "cpu/cpu.cfs_quota_us": "300000", "cpu/cpu.cfs_period_us": "100000",
        }),
    ],
    ids=["v2 container", "v2 nested", "v2 throttled", "v1 nested", "v1 container"],
)  # fmt: skip
def test_control_groups_limit_memory_and_cores(tmp_path, monkeypatch, membership, files):
    for name, text in (files | {"membership": membership}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    monkeypatch.setattr(cgroups, "MOUNT", tmp_path)
    monkeypatch.setattr(cgroups, "MEMBERSHIP", tmp_path / "membership")
    monkeypatch.setattr(cgroups, "core_limit", cgroups.core_limit.__wrapped__)
    monkeypatch.setattr(cgroups, "memory_limit", cgroups.memory_limit.__wrapped__)
    monkeypatch.setattr("os.sched_getaffinity", lambda _: range(64), raising=False)
    monkeypatch.delenv("NUMBA_NUM_THREADS", raising=False)
    assert threads.cores() == 3
    with pytest.raises(d.InputError, match="this machine has 50 MB"):
        limits.check_memory(45e6, "This", "")


def test_memory_is_limited_on_a_system_like_windows(monkeypatch):
    monkeypatch.setitem(sys.modules, "resource", None)
    monkeypatch.setattr(cgroups, "memory_limit", lambda: float("inf"))
    monkeypatch.setattr(limits, "_installed_memory", limits._installed_memory.__wrapped__)
    monkeypatch.setattr("psutil.virtual_memory", lambda: SimpleNamespace(total=50_000_000))
    with pytest.raises(d.InputError, match="this machine has 50 MB"):
        limits.check_memory(45e6, "This", "")


def write_font(path, letters):
    """Write a font that draws each of these letters as a triangle."""
    pen = TTGlyphPen(None)
    pen.moveTo((0, 0))
    pen.lineTo((400, 700))
    pen.lineTo((800, 0))
    pen.closePath()
    glyphs = dict.fromkeys([".notdef", "triangle"], pen.glyph())
    font = FontBuilder(1000)
    font.setupGlyphOrder(list(glyphs))
    font.setupCharacterMap(dict.fromkeys(map(ord, letters), "triangle"))
    font.setupGlyf(glyphs)
    font.setupHorizontalMetrics(dict.fromkeys(glyphs, (900, 0)))
    font.setupHorizontalHeader(ascent=800, descent=-200)
    font.setupNameTable({"familyName": "Triangles", "styleName": "Regular"})
    font.setupOS2()
    font.setupPost()
    font.save(path)
    return str(path)


@pytest.fixture
def installed(monkeypatch):
    """The machine's fonts, which start as Matplotlib's own alone."""
    own = [font for font in font_manager.fontManager.ttflist if "mpl-data" in font.fname]
    paths = []
    monkeypatch.setattr(font_manager.fontManager, "ttflist", own)
    monkeypatch.setattr(font_manager, "findSystemFonts", lambda: paths)
    return paths


def labelled():
    figure = Figure()
    figure.add_subplot().barh([f"é {LABELS}"], [1])
    return figure


def test_labels_use_an_installed_font_that_has_their_letters(installed, tmp_path):
    installed.append(write_font(tmp_path / "triangles.ttf", LABELS))
    figure = labelled()
    with warnings.catch_warnings(action="error"):  # Matplotlib warns of any letter that it lacks.
        cover_labels(figure)
        figure.savefig(io.BytesIO(), format="png")
    assert "Triangles" in figure.axes[0].get_yticklabels()[0].get_fontfamily()


def test_labels_that_no_font_can_draw_give_a_warning(installed):
    with pytest.warns(d.DataWarning, match=f"No installed font can draw .*{LABELS}"):
        cover_labels(labelled())

"""Measuring, and writing tables into the docs."""

import functools
import io
import os
import platform
import re
import subprocess
import sys
import tarfile
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import psutil

RELEASE = "4f2e3ef"
NOISE = 1.15  # Runs of the same command differ in time by up to this factor.
ROOT = Path(__file__).parents[1]
CASES = ROOT / "tests" / "data" / "cases"
TRACES = Path(os.environ["D2DCACHE_TRACES"]) if os.environ.get("D2DCACHE_TRACES") else None


def timed(work, repeats=1):
    """Return the result and the median of its seconds."""
    seconds = []
    for _ in range(repeats):
        began = time.perf_counter()
        result = work()
        seconds.append(time.perf_counter() - began)
    return result, sorted(seconds)[len(seconds) // 2]


class Run(NamedTuple):
    out: str
    seconds: float
    gigabytes: float


def python(*arguments, **environment):
    """Run Python. The memory is the peak of the sum over the process and its children."""
    with tempfile.TemporaryFile("w+") as out, tempfile.TemporaryFile("w+") as err:
        began, peak = time.perf_counter(), 0
        command = [sys.executable, *map(str, arguments)]
        process = psutil.Popen(command, stdout=out, stderr=err, env=os.environ | environment)
        while True:
            try:
                peak = max(
                    peak, sum(p.memory_info().rss for p in [process, *process.children(True)])
                )
                status = process.wait(min(0.005 + (time.perf_counter() - began) / 100, 0.1))
                break
            except (psutil.Error, subprocess.TimeoutExpired):
                continue
        seconds = time.perf_counter() - began
        out.seek(0), err.seek(0)
        if status:
            raise RuntimeError(f"{command} failed: {err.read()}")
        return Run(out.read(), seconds, peak / 1e9)


def command(*arguments, **environment):
    return python("-m", "d2dcache", *arguments, **environment)


def hardware():
    cpu = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", cpu.read_text()) if cpu.exists() else None
    memory = psutil.virtual_memory().total / 2**30
    return (
        f"{model[1] if model else platform.machine()}, {os.cpu_count()} cores, {memory:.0f} GiB, "
        f"{platform.system()}, Python {platform.python_version()}"
    )


def markdown(rows):
    header, *body = ("| " + " | ".join(map(str, row)) + " |" for row in rows)
    return "\n".join([header, "|" + "---|" * len(rows[0]), *body])


def _page_with(name):
    pages = (ROOT / "docs").glob("*.md")
    return next((page for page in pages if f"<!-- {name} -->" in page.read_text()), None)


def read_block(name):
    """Return what stands between <!-- name --> and <!-- end --> in the manual."""
    text = _page_with(name).read_text()
    return re.search(rf"<!-- {name} -->\n(.*?)<!-- end -->", text, re.DOTALL)[1]


def write_block(name, content):
    """Replace that, if any page shows the table."""
    page, opening = _page_with(name), f"<!-- {name} -->\n"
    if page is not None:
        old = opening + read_block(name)
        page.write_text(page.read_text().replace(old, f"{opening}{content}\n"))


def check(name, figure, most):
    """Print whether a figure meets its target. The docs get the figure alone."""
    verdict = "met" if figure <= most else "MISSED"
    print(f"{name}: {figure:.4f}, target at most {most}: {verdict}", file=sys.stderr)


class Row(NamedTuple):
    """A measurement. The docs get the first three fields, unless it is only a check."""

    run: str
    result: str
    seconds: str
    target: str
    verdict: str
    is_published: bool = True

    def __str__(self):
        return " | ".join(self[:5])


def row(run, result="", seconds=None, target="", met=None):
    verdict = "" if met is None else "met" if met else "MISSED"
    return Row(run, result, "" if seconds is None else f"{seconds:.3g}", target, verdict)


def release_row(run, ours, theirs, most=NOISE, is_as_good=True):
    """Return a check of a command's seconds against those of the last release."""
    result = f"{ours / theirs:.2f} of its {theirs:.3g} s"
    met = is_as_good and ours <= most * theirs
    checked = row(f"{run}, against {RELEASE}", result, ours, f"at most {most}", met)
    return checked._replace(is_published=False)


def ratio_row(run, ratio, *, least=None, most=None):
    """Return a row that says how many times as fast, or as long, something is."""
    if least is not None:
        return row(run, f"{ratio:.1f}× as fast", None, f"{least}×", ratio >= least)
    return row(run, f"{ratio:.1f}× the time", None, f"{most}×", ratio <= most)


def tenfold(name, prepare, size, most, repeats=3):
    small, large = (timed(prepare(count), repeats)[1] for count in (size, 10 * size))
    return row(
        f"{name}, against a tenth",
        f"{large / small:.1f}× the time",
        large,
        f"{most}×",
        large <= most * small,
    )


@functools.cache
def release_source():
    folder = Path(tempfile.gettempdir()) / f"d2dcache-{RELEASE}"
    archive = subprocess.run(["git", "archive", RELEASE, "src"], cwd=ROOT, capture_output=True)
    archive.check_returncode()
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder, filter="data")
    return folder / "src"


def released(*arguments, **environment):
    """Run a command of the last release, which is taken from git."""
    return command(*arguments, PYTHONPATH=str(release_source()), **environment)

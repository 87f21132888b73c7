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

RELEASE = "2ad9e7a"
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


def read_block(page, name):
    text = (ROOT / "docs" / page).read_text()
    return re.search(rf"<!-- {name} -->\n(.*?)<!-- end -->", text, re.DOTALL)[1]


def write_block(page, name, content):
    """Replace what stands between <!-- name --> and <!-- end --> on a page of the docs."""
    path, opening = ROOT / "docs" / page, f"<!-- {name} -->\n"
    old = opening + read_block(page, name)
    path.write_text(path.read_text().replace(old, f"{opening}{content}\n"))


def row(run, result="", seconds=None, target="", met=None):
    """Return a row of a table of benchmarks."""
    verdict = "" if met is None else "yes" if met else "**no**"
    return [run, result, "" if seconds is None else f"{seconds:.3g}", target, verdict]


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
def _release_source():
    """Unpack the release from git, and let it compile."""
    folder = Path(tempfile.gettempdir()) / f"d2dcache-{RELEASE}"
    archive = subprocess.run(["git", "archive", RELEASE, "src"], cwd=ROOT, capture_output=True)
    archive.check_returncode()
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder, filter="data")
    source = str(folder / "src")
    command("generate", "trace", "--out", folder / "trace.csv", PYTHONPATH=source)
    command("plan", folder / "trace.csv", "--effort=0.2", PYTHONPATH=source)
    return source


def released(*arguments):
    """Run a command of the last release."""
    return command(*arguments, PYTHONPATH=_release_source())

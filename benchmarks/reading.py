"""The speed of reading contacts, positions and access logs."""

import numpy as np
import polars as pl

import d2dcache as d
from benchmarks.tools import python, row, tenfold, timed

LOG_LINES = 1_000_000


def write_contacts(path, rows):
    rng = np.random.default_rng(0)
    a = rng.integers(0, 10_000, rows)
    start = rng.integers(0, 30 * 86400, rows)
    b = (a + rng.integers(1, 50, rows)) % 10_000
    end = start + rng.integers(0, 600, rows)
    pl.DataFrame({"a": a, "b": b, "start": start, "end": end}).write_csv(path)


def write_fixes(path, count):
    steps = np.random.default_rng(0).normal(0, 10, (count // 500, 500, 2))
    origins = np.random.default_rng(1).uniform(0, 3000, (500, 2))
    x, y = (np.cumsum(steps, axis=0) + origins).reshape(-1, 2).T
    time, device = np.divmod(np.arange(count), 500)
    pl.DataFrame({"id": device, "time": 10 * time, "x": x % 3000, "y": y % 3000}).write_csv(path)


def write_access_log(path, lines):
    """Write a week in the combined format: 20,000 clients, 100,000 files and some failures."""
    rng = np.random.default_rng(0)
    client = rng.integers(0, 20_000, lines)
    file = rng.choice(100_000, lines, p=d.Demand.zipf(100_000).popularity)
    seconds = 1_709_510_400 + np.sort(rng.integers(0, 7 * 86400, lines))
    fields = pl.DataFrame(
        {
            "network": client // 250,
            "host": client % 250,
            "time": pl.from_epoch(pl.Series(seconds)).dt.to_string("%d/%b/%Y:%H:%M:%S"),
            "file": file,
            "status": rng.choice([200, 304, 404], lines, p=[0.9, 0.07, 0.03]),
            "size": 10_000 + 37 * file,
        }
    )
    line = (
        '10.0.{}.{} - - [{} +0000] "GET /videos/{}/clip.mp4 HTTP/1.1" {} {} '
        '"https://example.org/watch" "Mozilla/5.0 (X11; Linux x86_64) Gecko/20100101 Firefox/123.0"'
    )
    text = fields.select(pl.format(line, *fields.columns))
    text.write_csv(path, include_header=False, quote_style="never")


def reading(scratch):
    path = scratch / "rows.csv"

    def contacts(rows):
        write_contacts(path, rows)
        return lambda: d.read_trace(path)

    def fixes(count):
        write_fixes(path, count)
        return lambda: d.contacts_from(path, range=50)

    yield tenfold("2 million position fixes", fixes, 200_000, 13)
    yield tenfold("10 million contact rows, in no order", contacts, 1_000_000, 13)
    ours = timed(lambda: d.read_trace(path), 3)[1]
    peer = timed(lambda: pl.read_csv(path).sort("a", "b", "start"), 3)[1]
    memory = python("-c", f"import d2dcache; d2dcache.read_trace({str(path)!r})").gigabytes
    yield row("`polars.read_csv` and one sort by pair and start", "", peer)
    yield row(
        "`read_trace` on the same file",
        f"{ours / peer:.2f}× the time, {memory:.2f} GB",
        ours,
        "3×, 2 GB",
        ours <= 3 * peer and memory <= 2,
    )

    write_access_log(path, LOG_LINES)
    log, seconds = timed(lambda: d.read_requests(path), 3)
    yield row(
        "a million lines of access log", f"{len(log):,} requests", seconds, "5 s", seconds <= 5
    )

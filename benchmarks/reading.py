"""The speed of reading contacts, positions and access logs."""

import numpy as np
import polars as pl

import d2dcache as d
from benchmarks.inputs import WEB_LOGS, web_requests, write_web_log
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


def weblogs(scratch):
    path, requests = scratch / "access.log", web_requests(LOG_LINES)
    for server in WEB_LOGS:
        write_web_log(path, server, requests)
        log, seconds = timed(lambda: d.read_requests(path), 3)
        result = f"{path.stat().st_size / 1e6:.0f} MB, {len(log):,} requests"
        yield row(f"a million lines: {server}", result, seconds, "5 s", seconds <= 5)

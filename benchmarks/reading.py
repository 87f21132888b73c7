"""The speed of reading contacts, positions and access logs."""

import numpy as np
import polars as pl

import d2dcache as d
from benchmarks.inputs import WEB_LOGS, web_requests, write_web_log
from benchmarks.tools import python, release_source, row, tenfold, timed

LOG_LINES = 1_000_000


def contact_table(rows):
    rng = np.random.default_rng(0)
    a = rng.integers(0, 10_000, rows)
    start = rng.integers(0, 30 * 86400, rows)
    b = (a + rng.integers(1, 50, rows)) % 10_000
    end = start + rng.integers(0, 600, rows)
    return pl.DataFrame({"a": a, "b": b, "start": start, "end": end})


def write_contacts(path, rows):
    contact_table(rows).write_csv(path)


def write_workbook(path, rows):
    with path.open("wb") as file:
        contact_table(rows).write_excel(file)


def write_gpx(path, count, tracks=100):
    moments = pl.from_epoch(1_709_542_800 + pl.int_range(count // tracks, eager=True))
    times = moments.dt.to_string("%FT%TZ").to_list()
    with path.open("w") as file:
        file.write("<gpx>")
        for track in range(tracks):
            file.write("<trk><trkseg>")
            for step, time in enumerate(times):
                place = f'lat="{48 + track / 100 + step / 1e6:.6f}" lon="2.35"'
                file.write(f"<trkpt {place}><time>{time}</time></trkpt>\n")
            file.write("</trkseg></trk>")
        file.write("</gpx>")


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


def sessions(count):
    """Return a month of RADIUS sessions, of 8,000 devices at 3,000 access points."""
    rng = np.random.default_rng(0)

    def addresses(kinds):
        number = pl.Series(rng.integers(0, kinds, count))
        return pl.format("02-00-00-00-{}-{}", 10 + number // 90, 10 + number % 90)

    return pl.select(
        callingstationid=addresses(8000),
        calledstationid=addresses(3000) + ":campus",
        acctsessionid=pl.int_range(count),
        start=pl.Series(1_709_510_400 + rng.integers(0, 30 * 86400, count)),
        acctsessiontime=pl.Series(rng.integers(1, 900, count)),
    ).with_columns(end=pl.col("start") + pl.col("acctsessiontime"))


def write_sessions(path, count):
    dates = [pl.from_epoch(column).dt.to_string("%F %T") for column in ("start", "end")]
    sessions(count).with_columns(dates).write_csv(path)


def write_events(path, count):
    whole = sessions(count // 2)
    starts = whole.with_columns(acctstatustype=pl.lit("Start"), acctsessiontime=0, time="start")
    stops = whole.with_columns(acctstatustype=pl.lit("Stop"), time="end")
    events = pl.concat([starts, stops], how="vertical_relaxed")
    events.drop("start", "end").sort("time").write_csv(path)


def weblogs(scratch):
    path, requests = scratch / "log", web_requests(LOG_LINES)
    for server in WEB_LOGS:
        write_web_log(path, server, requests)
        yield against_the_release(server, f"read_requests({str(path)!r})")
    requests.select("client", file="path", time="unix").write_csv(path)
    yield against_the_release("Requests as a table", f"read_requests({str(path)!r})")
    for name, write, settings in [
        ("RADIUS sessions", write_sessions, ""),
        ("RADIUS events", write_events, ""),
        ("Contacts", write_contacts, ""),
        ("Contacts in a workbook", write_workbook, ""),
        ("Positions", write_fixes, "range=50"),
        ("GPX", write_gpx, "range=50"),
    ]:
        write(path, LOG_LINES)
        yield against_the_release(name, f"contacts_from({str(path)!r}, {settings})")


def against_the_release(name, call):
    timing = f"timeit.repeat(lambda: d2dcache.{call}, number=1, repeat=3)"
    code = f"import d2dcache, timeit; print(min({timing}))"
    sides = [{}, {"PYTHONPATH": str(release_source())}]
    seconds = [[float(python("-c", code, **side).out) for side in sides] for _ in range(2)]
    ours, theirs = np.min(seconds, axis=0)
    return row(name, f"{ours / theirs:.2f} of the release's time", ours, "1", ours <= theirs)

"""Writing tables and traces that read back unchanged."""

import bz2
import gzip
import io
import logging
import lzma
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from d2dcache.io.doubts import warn
from d2dcache.io.labels import protect, restore
from d2dcache.io.output import atomic, check_writable, is_stream, together
from d2dcache.io.source import FilePath
from d2dcache.mobility.trace import Trace, same_pair_as_next
from d2dcache.model.devices import Devices
from d2dcache.support.arrays import Floats, Ints, Sparse, row_of
from d2dcache.support.errors import InputError, nearest
from d2dcache.support.limits import check_memory
from d2dcache.support.text import plural
from d2dcache.support.units import DAY

LAYOUTS = ("intervals", "durations", "haggle", "sightings", "konect", "one")
_PACKERS: dict[str, Any] = {
    ".gz": lambda data: gzip.compress(data, 6, mtime=0),
    ".bz2": bz2.compress,
    ".xz": lzma.compress,
}
# The ONE drops an id's prefix, knows no quotes, and takes the digits as an index among its hosts.
_HOST = re.compile(r"[A-Za-z_]*([0-9]{1,9})")
_LONGEST_WAIT = 365 * DAY  # The ONE would step through all the time before the first event.
_log = logging.getLogger(__name__)


def write_table(
    columns: Mapping[str, Any], path: FilePath, separator: str = ",", heading: str | None = None
) -> None:
    """Write columns, all or nothing, as text or by the name's ending as Parquet or packed text.

    "-" is standard output. Text is made safe for a spreadsheet. `heading` replaces the header.
    """
    suffix = Path(path).suffix.lower()
    if suffix in (".xlsx", ".zip", ".json"):
        raise InputError(f"Cannot write {path}: choose .csv, .txt, .gz, .bz2, .xz or .parquet.")
    series = [_series(name, column) for name, column in columns.items()]
    frame = pl.DataFrame([_protected(cells, suffix) for cells in series])
    buffer = io.BytesIO()
    if suffix == ".parquet":
        frame.write_parquet(buffer)
    else:
        # A label with another separator in it is quoted too, or it could pass for several cells.
        texts = [cells for cells in frame if cells.dtype == pl.String]
        mixed = any(cells.str.contains(r"[;|, ]|::").any() for cells in texts)
        buffer.write((heading or "").encode())
        frame.write_csv(
            buffer,
            separator=separator,
            include_header=heading is None,
            quote_style="non_numeric" if mixed else "necessary",
        )
    data = _PACKERS.get(suffix, bytes)(buffer.getvalue())
    with atomic(path) as stream:
        stream.write(data)


def _protected(cells: pl.Series, suffix: str) -> pl.Series:
    if cells.dtype != pl.String:
        return cells
    labels = cells.drop_nulls().unique().to_list()
    # No spreadsheet opens Parquet, so there a label is escaped only if it must be to read back.
    safe = [it if suffix == ".parquet" and restore(it) == it else protect(it) for it in labels]
    if safe == labels and "" not in safe:
        return cells
    return cells.replace(labels, [label or None for label in safe])


def _series(name: str, column: Any) -> pl.Series:
    series = pl.Series(name, column, strict=False)
    whole = series.dtype.is_float() and ((series % 1 == 0) & (series.abs() < 2**53)).all()
    return series.cast(pl.Int64) if whole else series


def labels_at(names: Sequence[str], places: Ints) -> pl.Series:
    """Return the names at these places, and null for −1."""
    return pl.Series([*names, None], dtype=pl.String).gather(places.astype(np.int64, copy=False))


def write_devices(devices: Devices, path: FilePath) -> None:
    """Write a `devices` table of each user's storage economics."""
    economics = {"storage_value": devices.storage_value, "caching_cost": devices.caching_cost}
    write_table({"device": devices.ids, "storage": np.floor(devices.storage), **economics}, path)


def write_rates(ids: Sequence[str], rates: Sparse, path: FilePath) -> None:
    """Write a `rates` table from a symmetric matrix of contacts per second."""
    a, b = row_of(rates), rates.indices
    write_table(
        {"a": labels_at(ids, a[a < b]), "b": labels_at(ids, b[a < b]), "rate": rates.data[a < b]},
        path,
    )


def write_trace(
    trace: Trace, path: FilePath, layout: str = "intervals", scan: float = 20.0
) -> None:
    """Write a trace. The name's ending may ask for .gz, .bz2, .xz or .parquet.

    Args:
        layout: "intervals", "durations", "haggle", "one", or "sightings" and "konect", which round
            each contact outward to whole scans. If The ONE cannot take the trace's ids or clock,
            they are changed, and a file beside this one says how.
        scan: Seconds between sightings.

    Raises:
        InputError: The layout is unknown, or the file cannot be written.
    """
    if layout not in LAYOUTS:
        raise InputError(
            f"Unknown layout {layout!r}.{nearest(layout, LAYOUTS)} Choose from "
            f"{', '.join(LAYOUTS)}."
        )
    if layout in ("sightings", "konect"):
        _write_sightings(trace, path, scan, as_konect=layout == "konect")
    elif layout == "one":
        _write_for_the_one(trace, path)
    elif layout == "haggle":
        _write_haggle(trace, path)
    else:
        order = np.argsort(trace.start, kind="stable")
        start, end = trace.start[order], trace.end[order]
        last = {"end": end} if layout == "intervals" else {"duration": np.round(end - start, 6)}
        write_table({**_pairs(trace, order), "start": start, **last}, path)


def _pairs(trace: Trace, contacts: Ints) -> dict[str, Any]:
    return {
        "a": labels_at(trace.ids, trace.a[contacts]),
        "b": labels_at(trace.ids, trace.b[contacts]),
    }


def _write_haggle(trace: Trace, path: FilePath) -> None:
    every = np.arange(len(trace))
    is_first = np.append(True, ~same_pair_as_next(trace))[: len(trace)]
    nth = every - np.maximum.accumulate(every * is_first) + 1
    gap = np.where(is_first, 0, np.round(trace.start - np.roll(trace.end, 1), 6))
    columns = {"start": trace.start, "end": trace.end, "nth": nth, "gap": gap}
    write_table(_pairs(trace, every) | columns, path, "\t", "# a\tb\tstart\tend\tnth\tgap\n")


@together()
def _write_for_the_one(trace: Trace, path: FilePath) -> None:
    """Write events for The ONE, which numbers its hosts from 0 and starts its clock at 0."""
    ids, hosts = _as_hosts(trace.ids)
    start = trace.span[0]
    time_zero = 0.0 if 0 <= start < _LONGEST_WAIT else start
    changes = []
    if ids != trace.ids:
        changes.append("the devices are numbered from 0, in order")
    if time_zero:
        changes.append(f"the time {time_zero:.15g} becomes 0")
    mapping = None if is_stream(path) or not changes else f"{path}.hosts.csv"
    if mapping is not None:
        check_writable(mapping)

    time = np.append(trace.start, trace.end)
    if time_zero:
        time = np.round(time - time_zero, 6)
    events = np.argsort(time, kind="stable")
    is_down, contacts = np.divmod(events, max(len(trace), 1))
    columns = {
        "time": time[events],
        "kind": labels_at(["CONN"], np.zeros_like(events)),
        **_pairs(replace(trace, ids=ids), contacts),
        "state": labels_at(["up", "down"], is_down),
    }
    write_table(columns, path, " ", "")
    if mapping is not None:
        zeros = np.full(len(ids), time_zero)
        write_table({"host": ids, "device": trace.ids, "time_zero": zeros}, mapping)
    if changes:
        where = f"The mapping is in {mapping}" if mapping else "Write to a file to get the mapping"
        warn(f"For The ONE, {', and '.join(changes)}. {where}.")
    _log.info("The ONE needs %s for this trace.", plural(hosts, "host"))


def _as_hosts(ids: tuple[str, ...]) -> tuple[tuple[str, ...], int]:
    """Return ids that The ONE can take, these if possible, and how many hosts it then needs."""
    numbers = {int(host[1]) for host in map(_HOST.fullmatch, ids) if host}
    hosts = max(numbers, default=-1) + 1
    if len(numbers) == len(ids) and hosts <= 2 * len(ids) + 100:  # A few idle hosts do no harm.
        return ids, hosts
    return tuple(map(str, range(len(ids)))), len(ids)


def _write_sightings(trace: Trace, path: FilePath, scan: float, as_konect: bool) -> None:
    contacts, time = _sightings(trace, scan)
    if as_konect:
        columns = {**_pairs(trace, contacts), "weight": np.ones(len(time)), "time": time}
        write_table(columns, path, " ", "% sym positive\n% a b weight time\n")
    else:
        write_table({"time": time, **_pairs(trace, contacts)}, path)


def _sightings(trace: Trace, scan: float) -> tuple[Ints, Floats]:
    """Return, in order of time, the scans [t − scan, t] that cover each contact."""
    if not scan > 0:
        raise InputError("Writing sightings needs a scan period above 0, such as --scan 20s.")
    last = np.ceil(trace.end / scan)
    counts = np.maximum(last - np.floor(trace.start / scan), 1)
    check_memory(
        100 * counts.sum(), f"Writing {counts.sum():,.0f} sightings", "Use a longer --scan."
    )
    contacts = np.repeat(np.arange(len(trace)), counts.astype(np.int64))
    ticks = (last + 1 - np.cumsum(counts))[contacts] + np.arange(len(contacts))
    order = np.argsort(ticks, kind="stable")
    return contacts[order], ticks[order] * scan

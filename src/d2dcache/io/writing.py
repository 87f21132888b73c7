"""Writing tables and traces that read back unchanged."""

import bz2
import gzip
import io
import lzma
import re
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from d2dcache.io.labels import protect, restore
from d2dcache.io.output import atomic
from d2dcache.io.source import FilePath
from d2dcache.mobility.trace import Trace, same_pair_as_next
from d2dcache.model.devices import Devices
from d2dcache.support.arrays import Floats, Ints, Sparse, row_of
from d2dcache.support.errors import DataWarning, InputError, nearest
from d2dcache.support.limits import check_memory

LAYOUTS = ("intervals", "durations", "haggle", "sightings", "konect", "one")
_PACKERS: dict[str, Any] = {
    ".gz": lambda data: gzip.compress(data, 6, mtime=0),
    ".bz2": bz2.compress,
    ".xz": lzma.compress,
}


def write_table(
    columns: Mapping[str, Any], path: FilePath, separator: str = ",", heading: str | None = None
) -> None:
    """Write columns, all or nothing, as text or by the name's ending as Parquet or packed text.

    "-" is standard output. Text is made safe for a spreadsheet. `heading` replaces the header.
    """
    frame = pl.DataFrame([_series(name, column) for name, column in columns.items()])
    suffix, buffer = Path(path).suffix.lower(), io.BytesIO()
    if suffix in (".xlsx", ".zip", ".json"):
        raise InputError(f"Cannot write {path}: choose .csv, .txt, .gz, .bz2, .xz or .parquet.")
    for name in [name for name, kind in frame.schema.items() if kind == pl.String]:
        labels = frame[name].drop_nulls().unique().to_list()
        # No spreadsheet opens Parquet, so there a label is escaped only if it must be to read back.
        safe = [x if suffix == ".parquet" and restore(x) == x else protect(x) for x in labels]
        if safe != labels or "" in safe:
            frame = frame.with_columns(pl.col(name).replace(labels, [x or None for x in safe]))
    if suffix == ".parquet":
        frame.write_parquet(buffer)
    else:
        # A label with another separator in it is quoted too, or it could pass for several cells.
        mixed = any(
            cells.str.contains(r"[;|, ]").any() for cells in frame if cells.dtype == pl.String
        )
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


def _series(name: str, column: Any) -> pl.Series:
    series = pl.Series(name, column, strict=False)
    whole = series.dtype.is_float() and ((series % 1 == 0) & (series.abs() < 2**53)).all()
    return series.cast(pl.Int64) if whole else series


def _labels(ids: Sequence[str], places: Ints) -> pl.Series:
    return pl.Series(ids, dtype=pl.String).gather(places)


def write_devices(devices: Devices, path: FilePath) -> None:
    """Write a `devices` table of each user's storage economics."""
    economics = {"storage_value": devices.storage_value, "caching_cost": devices.caching_cost}
    write_table({"device": devices.ids, "storage": np.floor(devices.storage), **economics}, path)


def write_rates(ids: Sequence[str], rates: Sparse, path: FilePath) -> None:
    """Write a `rates` table from a symmetric matrix of contacts per second."""
    a, b = row_of(rates), rates.indices
    write_table(
        {"a": _labels(ids, a[a < b]), "b": _labels(ids, b[a < b]), "rate": rates.data[a < b]}, path
    )


def write_trace(
    trace: Trace, path: FilePath, layout: str = "intervals", scan: float = 20.0
) -> None:
    """Write a trace. The name's ending may ask for .gz, .bz2, .xz or .parquet.

    Args:
        layout: "intervals", "durations", "haggle", "one", or "sightings" and "konect", which round
            each contact outward to whole scans.
        scan: Seconds between sightings.

    Raises:
        InputError: The layout is unknown, or the file cannot be written.
    """
    if layout not in LAYOUTS:
        raise InputError(
            f"Unknown layout {layout!r}.{nearest(layout, LAYOUTS)} Choose from "
            f"{', '.join(LAYOUTS)}."
        )

    def devices(contacts: Ints) -> dict[str, Any]:
        return {
            "a": _labels(trace.ids, trace.a[contacts]),
            "b": _labels(trace.ids, trace.b[contacts]),
        }

    if layout in ("sightings", "konect"):
        contacts, time = _sightings(trace, scan)
        if layout == "sightings":
            write_table({"time": time, **devices(contacts)}, path)
        else:
            columns = {**devices(contacts), "weight": np.ones(len(time)), "time": time}
            write_table(columns, path, " ", "% sym positive\n% a b weight time\n")
    elif layout == "one":
        if not all(re.fullmatch(r"\D*\d+", label) for label in trace.ids):
            warnings.warn("The ONE itself reads only ids that end in a number.", DataWarning, 2)
        time = np.append(trace.start, trace.end)
        events = np.argsort(time, kind="stable")
        state = _labels(["up", "down"], events // max(len(trace), 1))
        columns = {
            "time": time[events],
            "kind": _labels(["CONN"], 0 * events),
            **devices(events % max(len(trace), 1)),
        }
        write_table(columns | {"state": state}, path, " ", "")
    elif layout == "haggle":
        first = np.append(True, ~same_pair_as_next(trace))[: len(trace)]
        every = np.arange(len(trace))
        nth = every - np.maximum.accumulate(every * first) + 1
        gap = np.where(first, 0, np.round(trace.start - np.roll(trace.end, 1), 6))
        columns = {**devices(every), "start": trace.start, "end": trace.end, "nth": nth, "gap": gap}
        write_table(columns, path, "\t", "# a\tb\tstart\tend\tnth\tgap\n")
    else:
        order = np.argsort(trace.start, kind="stable")
        start, end = trace.start[order], trace.end[order]
        last = {"end": end} if layout == "intervals" else {"duration": np.round(end - start, 6)}
        write_table({**devices(order), "start": start, **last}, path)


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

"""Reading a contact trace in any layout."""

import logging
import warnings
from typing import Any, NamedTuple, Unpack

import numpy as np
import polars as pl

from d2dcache.io.layouts.inference import CLOSING, OPENING
from d2dcache.io.layouts.roles import CONTACTS, contact_roles
from d2dcache.io.settings import ReadingKeywords, TraceSettings
from d2dcache.io.source import fingerprint
from d2dcache.io.table.selection import chosen_devices, keep_where
from d2dcache.io.table.times import read_durations, read_times
from d2dcache.io.table.typed import Table, read_table
from d2dcache.mobility.trace import (
    Trace,
    among_rows,
    assemble_with_repeats,
    join_gaps,
    pair_numbers,
    sort_by_pair,
)
from d2dcache.support.arrays import Floats, Ints
from d2dcache.support.errors import DataWarning, InputError
from d2dcache.support.text import listing, plural
from d2dcache.support.units import format_duration

_log = logging.getLogger(__name__)


class TraceFile(NamedTuple):
    """A trace before any gaps are merged, the SHA-256 of its file, and the file's columns."""

    trace: Trace
    checksum: str
    columns: int


def read_trace(source: Any, **reading: Unpack[ReadingKeywords]) -> Trace:
    """Return the contacts in a file, on standard input ("-") or in a data frame.

    The layout is recognised by content. How it was read is logged at level INFO, and what was
    dropped is told in a DataWarning.

    Args:
        reading: Any of the settings for reading, such as only="21-98" or scan="20s".

    Raises:
        InputError: It cannot be read, or could be read in two ways.
    """
    settings = TraceSettings.parse(reading)
    return join_gaps(load_trace(source, settings).trace, settings.merge_gap)


def load_trace(source: Any, settings: TraceSettings) -> TraceFile:
    """Read a trace, but merge no gaps: that must wait until the future has been cut off."""
    if isinstance(source, Trace):
        trace = source if settings.only is None else _only(source, settings.only)
        return TraceFile(trace, fingerprint(trace.ids, trace.a, trace.b, trace.start, trace.end), 4)
    table = read_table(source, "trace", CONTACTS, settings)
    return TraceFile(trace_of(table, settings), table.checksum, table.width)


def trace_of(table: Table, settings: TraceSettings) -> Trace:
    """Return the contacts in a table."""
    roles = contact_roles(table, settings.columns)
    if "kind" in roles:
        kinds = table.words(roles["kind"])
        others = kinds.is_in(["c", "s", "de", "a", "dr", "r"])
        table.drop(np.flatnonzero(others), "event about messages")
        table.reject((kinds != "conn").to_numpy(), roles["kind"], "is not an event")
    else:
        table.check_width()
    ids, (a, b) = table.labels(roles["a"], roles["b"])
    times = read_times(
        table, [roles[r] for r in ("start", "end", "time") if r in roles], settings.time_unit
    )
    start, end = times.columns[0], times.columns[-1]
    if "duration" in roles:
        end = np.round(start + read_durations(table, roles["duration"], times.unit), 6)
    layout = "intervals"
    if "state" in roles:
        layout, end = (
            "up and down events",
            _closings(table, roles["state"], pair_numbers(a, b, len(ids)), start),
        )
    elif "time" in roles:
        scan = (
            _infer_scan(table, pair_numbers(a, b, len(ids)), end)
            if settings.scan is None
            else settings.scan
        )
        layout, start = f"sightings every {scan:g} s", np.round(end - scan, 6)
    keep_where(table, settings.where)

    chosen = chosen_devices(settings.only, ids, table.name)
    table.kept &= chosen[a] & chosen[b]
    if settings.only is not None and not table.kept.any():
        raise InputError(f"{table.name} has no contact among the devices --only {settings.only}.")
    present = np.zeros(len(ids), dtype=np.bool_)
    present[a[table.kept]] = present[b[table.kept]] = True
    table.drop_impossible(end < start, roles.get("end", roles.get("duration", 0)), "contact")
    table.release()
    table.drop(np.flatnonzero(a == b), "self-contact")

    rows = slice(None) if table.kept.all() else np.flatnonzero(table.kept)
    place = (np.cumsum(present) - 1).astype(np.int32)
    ids = [label for label, there in zip(ids, present.tolist(), strict=True) if there]
    trace, repeats = assemble_with_repeats(
        ids, place[a[rows]], place[b[rows]], start[rows], end[rows]
    )
    table.drop(repeats if isinstance(rows, slice) else rows[repeats], "duplicate")
    order = ", ".join(
        f"{role} = {column + 1}" for role, column in sorted(roles.items(), key=lambda r: r[1])
    )
    unit = "dates" if times.unit == "dates" else f"times in {times.unit}"
    _log.info(
        "Read %s as %s (%s; columns %s; %s): %s, %s over %s.",
        *(table.name, layout, table.form, order, unit),
        *(plural(len(ids), "device"), plural(len(trace), "contact")),
        format_duration(trace.span[1] - trace.span[0]),
    )
    table.finish()
    if negative := [label for label in ids if label[:1] == "-" and label[1:].isdigit()]:
        message = (
            f"{table.name} has the devices {listing(negative)}. If they mark "
            "empty scans, use --only."
        )
        warnings.warn(message, DataWarning, stacklevel=2)
    return trace


def _only(trace: Trace, only: str) -> Trace:
    return among_rows(trace, np.flatnonzero(chosen_devices(only, trace.ids, "the trace")))


def _closings(table: Table, column: int, pair: Ints, time: Floats) -> Floats:
    """Keep only the rows that bring a link up, and return when each goes down.

    Ups nest: a link lasts until as many downs have come, or else until the file's last event.
    """
    state = table.words(column)
    up, down = state.is_in(OPENING).to_numpy(), state.is_in(CLOSING).to_numpy()
    table.reject(~up & ~down, column, "is neither up nor down")
    level = pl.col("step").cum_sum()
    events = (
        pl.DataFrame({"pair": pair, "time": time, "step": np.where(up, 1, -1)})
        .with_row_index("row")
        .filter(table.kept)
        .sort("pair", "time", "row")
        # A down while the link is down counts for nothing.
        .with_columns(depth=(level - level.cum_min().clip(upper_bound=0)).over("pair"))
        .with_columns(
            before=pl.col("depth").shift(fill_value=0).over("pair"),
            end=pl.when(pl.col("depth") == 0).then("time").backward_fill().over("pair"),
        )
    )
    stray = events.filter(before=0, step=-1)["row"].sort()
    table.drop(stray.to_numpy().astype(np.int64), "down without an up")
    opened = events.filter(before=0, step=1)
    if unclosed := opened["end"].null_count():
        message = (
            f"{table.name}: {plural(unclosed, 'link')} never went down, and end with the file."
        )
        warnings.warn(message, DataWarning, stacklevel=2)
    end = np.full(len(table), np.nan)
    end[opened["row"].to_numpy()] = (
        opened["end"].fill_null(time[table.kept].max(initial=-np.inf)).to_numpy()
    )
    table.kept &= ~np.isnan(end)
    return end


def _infer_scan(table: Table, pair: Ints, time: Floats) -> float:
    """Return the usual step between a pair's sightings, or else the grid that all times lie on."""
    pair, time = pair[table.kept][:2_000_000], time[table.kept][:2_000_000]
    if not len(time):
        return 0.0
    ticks = np.round(time * 1000).astype(np.int64)
    pair, order = sort_by_pair(pair, time)
    steps = np.diff(ticks[order])[pair[1:] == pair[:-1]]
    lengths, counts = np.unique(steps[steps > 0], return_counts=True)
    grid = int(np.gcd.reduce(ticks - ticks.min()))
    if len(lengths):
        usual = int(lengths[counts.argmax()])
        near = counts[np.abs(lengths - usual) <= usual / 10].sum()
        shorter = counts[lengths < 0.8 * usual].sum()
        if usual == grid or (near >= max(3, 0.25 * counts.sum()) and shorter < 0.05 * near):
            return usual / 1000
    if grid >= 5000 and (grid in lengths or not (ticks % grid).any()):
        return grid / 1000
    raise InputError(
        f"{table.name} lists sightings, but their times show no regular scan period. "
        "Give it, as in --scan 20s, or give --scan 0 for contacts of no length. "
        "If they are not sightings, give --columns."
    )

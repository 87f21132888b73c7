"""Reading a trace: from contacts in any layout, or from positions and association logs."""

import logging
import os
from collections.abc import Collection
from pathlib import Path
from typing import Any, NamedTuple, Unpack

import numpy as np

from d2dcache.io.doubts import warn_unused
from d2dcache.io.folders import read_tracks
from d2dcache.io.layouts.layout import Holds
from d2dcache.io.layouts.tracks import FOR_POSITIONS, MAX_WAYPOINT_LINE
from d2dcache.io.parts import checksum_of_parts, files_of, is_in_parts, name_of_parts, read_parts
from d2dcache.io.reading import ReadResult, log_layout, warn_of_doubts, warn_of_unused_settings
from d2dcache.io.settings import EvidenceKeywords, EvidenceSettings, ReadingKeywords, TraceSettings
from d2dcache.io.sharing import other_tables, settings_for
from d2dcache.io.source import fingerprint
from d2dcache.io.table.selection import chosen_devices
from d2dcache.mobility.proximity import usual_gap, within_range
from d2dcache.mobility.trace import Trace, among_rows, assemble, join_gaps
from d2dcache.records.plausibility import doubts_of_contacts, doubts_of_stays
from d2dcache.records.tracks import Tracks, while_switched_on
from d2dcache.records.visits import joined_visits, meetings
from d2dcache.support.errors import InputError
from d2dcache.support.labels import joined_addresses
from d2dcache.support.text import listing, plural
from d2dcache.support.units import format_duration

_log = logging.getLogger(__name__)


class TraceFile(NamedTuple):
    """A trace before any gaps are merged, the SHA-256 of its file, and the file's columns."""

    trace: Trace
    checksum: str
    columns: int


def read_trace(source: Any, **reading: Unpack[ReadingKeywords]) -> Trace:
    """Return the contacts in a file, a folder, a list of those, standard input ("-") or a frame.

    The layout is recognised by content. How it was read is logged at level INFO, and what was
    dropped is told in a DataWarning.

    Args:
        reading: Any of the settings for reading, such as only="21-98" or scan="20s".

    Raises:
        InputError: It cannot be read, or could be read in two ways.
    """
    settings = TraceSettings.parse(reading)
    if isinstance(source, Trace):
        for setting in sorted(settings.model_fields_set - {"only", "merge_gap"}):
            warn_unused(setting, "a Trace", "it has been read already")
    return join_gaps(load_trace(source, settings).trace, settings.merge_gap)


def load_trace(source: Any, settings: TraceSettings) -> TraceFile:
    """Read a trace, but merge no gaps: that must wait until the future has been cut off."""
    if isinstance(source, Trace):
        trace = source
        if settings.only is not None:
            chosen = chosen_devices(settings.only, trace.ids, "the trace")
            trace = among_rows(trace, np.flatnonzero(chosen))
        return TraceFile(trace, fingerprint(trace.ids, trace.a, trace.b, trace.start, trace.end), 4)
    parts = read_parts(source, "trace", settings_for("trace", settings), [Holds.CONTACTS])
    shared = ("sheet", "separator") if other_tables("trace", settings) else ()
    inputs = [part.opened for part in parts]
    table = inputs[0].last_table
    columns = table.width if table else 4
    return TraceFile(_trace_of(parts, shared), checksum_of_parts(inputs), columns)


def contacts_from(source: Any, **settings: Unpack[EvidenceKeywords]) -> Trace:
    """Return the trace in positions, an association log or a contact table.

    Args:
        source: A file, a folder, a list of those, or a data frame.
        settings: `range` in metres for positions, `max_gap`, `coordinates`, `layout`, and those
            for reading.

    Raises:
        InputError: It cannot be read, or could be read in two ways.
    """
    chosen = EvidenceSettings.parse(settings)
    if is_in_parts(source) and chosen.range is not None:
        is_list = isinstance(source, list | tuple)
        folder = Path(os.path.commonpath(list(map(os.path.abspath, source))) if is_list else source)
        tracks = read_tracks(files_of(source), folder, chosen)
        _log.info("Read %s as a folder of positions.", folder)
        return join_gaps(_meetings(tracks, chosen), chosen.merge_gap)

    wanted = [Holds.CONTACTS, Holds.STAYS]
    if not is_in_parts(source):  # Many files of positions are read above, and need a range.
        wanted.append(Holds.POSITIONS)
    parts = read_parts(source, "evidence", chosen, wanted, MAX_WAYPOINT_LINE)
    first = parts[0]
    if chosen.keep_access_points and first.layout.holds != Holds.STAYS:
        warn_unused("keep_access_points", first.opened.name, f"it is read as {first.layout.what}")
    if not isinstance(first.value, Tracks):
        return join_gaps(_trace_of(parts), chosen.merge_gap)
    log_layout(first)
    warn_of_unused_settings(first, FOR_POSITIONS)
    return join_gaps(_meetings(first.value, chosen), chosen.merge_gap)


def _trace_of(parts: list[ReadResult], shared: Collection[str] = ()) -> Trace:
    """Return the contacts in the parts of a table of contacts, or of an association log.

    Args:
        shared: The settings that other tables may have used.
    """
    name, settings = name_of_parts([part.opened for part in parts]), parts[0].opened.settings
    if len({part.layout.holds for part in parts}) > 1:
        kinds = [f"{part.opened.name} holds {part.layout.what}" for part in parts]
        raise InputError(f"{listing(kinds)}. Make a trace of each kind on its own.")
    if parts[0].layout.holds is Holds.STAYS:
        visits = joined_visits([part.value for part in parts])
        chosen = chosen_devices(settings.only, visits.visitors, name)
        visits = visits.among(chosen)
        warn_of_doubts(name, doubts_of_stays(visits))
        trace = meetings(visits, settings.keep_access_points)
    else:
        trace = _joined([part.value for part in parts])
    warn_of_doubts(name, doubts_of_contacts(trace))
    for part in parts:
        log_layout(part, _summary(trace) if len(parts) == 1 else "")
        warn_of_unused_settings(part, shared)
    return trace


def _joined(traces: list[Trace]) -> Trace:
    if len(traces) == 1:
        return traces[0]
    ids, pairs = joined_addresses((it.ids, np.column_stack([it.a, it.b])) for it in traces)
    start = np.concatenate([trace.start for trace in traces])
    end = np.concatenate([trace.end for trace in traces])
    return assemble(ids, pairs[:, 0], pairs[:, 1], start, end)


def _summary(trace: Trace) -> str:
    start, end = trace.span
    counts = f"{plural(len(trace.ids), 'device')}, {plural(len(trace), 'contact')}"
    return f": {counts} over {format_duration(end - start)}"


def _meetings(tracks: Tracks, settings: EvidenceSettings) -> Trace:
    """Return when the devices were in range of each other."""
    if settings.range is None:
        raise InputError(
            f"{tracks.name} holds positions. Give the radio's range in metres, as in --range 50."
        )
    chosen = chosen_devices(settings.only, tracks.ids, tracks.name)
    fixes = tracks.in_metres(chosen)
    gap = settings.max_gap
    if gap is None:
        gap = np.inf if tracks.are_waypoints else usual_gap(fixes)
    trace = while_switched_on(within_range(fixes, settings.range, gap), tracks)
    trace = among_rows(trace, np.flatnonzero(chosen))
    _log.info(
        "%s, %s. Within %g m%s: %s.",
        plural(len(trace.ids), "device"),
        plural(len(fixes.time), "fix", "fixes"),
        settings.range,
        f", across gaps of up to {format_duration(gap)}" if gap < np.inf else "",
        plural(len(trace), "contact"),
    )
    return trace

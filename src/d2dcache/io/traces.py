"""Reading a trace: from contacts in any layout, or from positions and association logs."""

import logging
import os
from pathlib import Path
from typing import Any, NamedTuple, Unpack

import numpy as np

from d2dcache.io.doubts import warn_unused
from d2dcache.io.folders import read_folder
from d2dcache.io.layouts.layout import Holds
from d2dcache.io.layouts.tracks import FOR_POSITIONS, MAX_WAYPOINT_LINE, Tracks, while_switched_on
from d2dcache.io.opened import open_input
from d2dcache.io.reading import log_layout, read, warn_of_unused_settings
from d2dcache.io.settings import EvidenceKeywords, EvidenceSettings, ReadingKeywords, TraceSettings
from d2dcache.io.sharing import other_tables, settings_for
from d2dcache.io.source import fingerprint, name_of
from d2dcache.io.table.selection import chosen_devices
from d2dcache.mobility.proximity import usual_gap, within_range
from d2dcache.mobility.trace import Trace, among_rows, join_gaps
from d2dcache.support.errors import InputError
from d2dcache.support.text import plural
from d2dcache.support.units import format_duration

_EVIDENCE = (Holds.CONTACTS, Holds.POSITIONS, Holds.STAYS)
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
    opened = open_input(source, "trace", settings_for("trace", settings))
    trace, layout = read(opened, [Holds.CONTACTS])
    log_layout(opened, layout, _summary(trace))
    shared = ("sheet", "separator") if other_tables("trace", settings) else ()
    warn_of_unused_settings(opened, layout, shared)
    return TraceFile(trace, opened.checksum, opened.last_table.width if opened.last_table else 4)


def contacts_from(source: Any, **settings: Unpack[EvidenceKeywords]) -> Trace:
    """Return the trace in positions, an association log or a contact table.

    Args:
        source: A file, a folder with files of positions for each device, or a data frame.
        settings: `range` in metres for positions, `max_gap`, `coordinates`, `layout`, and those
            for reading.

    Raises:
        InputError: It cannot be read, or could be read in two ways.
    """
    chosen = EvidenceSettings.parse(settings)
    if isinstance(source, str | os.PathLike) and Path(source).is_dir():
        tracks = read_folder(Path(source), chosen)
        _log.info("Read %s as a folder of positions.", name_of(source))
        return join_gaps(_meetings(tracks, chosen), chosen.merge_gap)

    opened = open_input(source, "evidence", chosen, MAX_WAYPOINT_LINE)
    found, layout = read(opened, _EVIDENCE)
    if chosen.keep_access_points and layout.holds != Holds.STAYS:
        warn_unused("keep_access_points", opened.name, f"it is read as {layout.what}")
    if isinstance(found, Tracks):
        log_layout(opened, layout, "")
        warn_of_unused_settings(opened, layout, FOR_POSITIONS)
        return join_gaps(_meetings(found, chosen), chosen.merge_gap)
    log_layout(opened, layout, _summary(found))
    warn_of_unused_settings(opened, layout)
    return join_gaps(found, chosen.merge_gap)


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

"""A trace from any evidence: positions, association logs, or contacts in another layout."""

import logging
import os
from pathlib import Path
from typing import Any, Unpack

import numpy as np

from d2dcache.io.decoding import normalise
from d2dcache.io.layouts import simulators
from d2dcache.io.layouts.roles import CONTACTS, named_roles
from d2dcache.io.settings import EvidenceKeywords, EvidenceSettings
from d2dcache.io.source import Content, name_of, read_content
from d2dcache.io.table.headers import DEVICE, DURATION, END, START, TIME, Vocabulary, match
from d2dcache.io.table.selection import chosen_devices, keep_where
from d2dcache.io.table.times import read_durations, read_times
from d2dcache.io.table.typed import Table, read_table, table_of
from d2dcache.io.traces import trace_of
from d2dcache.mobility.proximity import Fixes, at_same_place, on_earth, usual_gap, within_range
from d2dcache.mobility.trace import Trace, among_rows, join_gaps
from d2dcache.support.errors import InputError
from d2dcache.support.text import natural_order, plural
from d2dcache.support.units import format_duration

MAX_WAYPOINT_LINE = 64_000_000
_POSITIONS: Vocabulary = {
    "device": ["cab", "person", "agent", *DEVICE],
    "time": TIME,
    "lat": ["lat", "latitude"],
    "lon": ["lon", "lng", "long", "longitude"],
    "x": ["x", "vehiclex", "posx", "xpos", "east", "easting"],
    "y": ["y", "vehicley", "posy", "ypos", "north", "northing"],
}
_STAYS: Vocabulary = {
    "device": DEVICE,
    "ap": [
        "ap",
        "accesspoint",
        "apid",
        "apname",
        "bssid",
        "cell",
        "cellid",
        "tower",
        "location",
        "place",
        "room",
        "building",
        "site",
    ],
    "start": [*START, "from", *TIME],
    "end": [*END, "to"],
    "duration": DURATION,
}
_ANY = {
    f"{k} {role}": words
    for k, v in enumerate((_POSITIONS, _STAYS, CONTACTS))
    for role, words in v.items()
}
_METRES = {"": 1.0, "m": 1.0, "km": 1e3, "cm": 1e-2, "mm": 1e-3, "ft": 0.3048, "feet": 0.3048}
_METRES |= dict.fromkeys(["meters", "metres", "deg", "degrees", "°", "wgs84"], 1.0)
_log = logging.getLogger(__name__)


def contacts_from(source: Any, **settings: Unpack[EvidenceKeywords]) -> Trace:
    """Return the trace in positions, an association log or a contact table.

    Args:
        source: A file, a folder with a file of positions per device, or a data frame.
        settings: `range` in metres for positions, `max_gap`, `layout`, and those for reading.

    Raises:
        InputError: It cannot be read, or could be read in two ways.
    """
    chosen = EvidenceSettings.parse(settings)
    return join_gaps(_read(source, chosen), chosen.merge_gap)


def _read(source: Any, settings: EvidenceSettings) -> Trace:
    layout: str | None = settings.layout
    if not isinstance(source, str | os.PathLike):
        return _from_table(read_table(source, "evidence", _ANY, settings), layout, settings)
    name = name_of(source)
    if Path(source).is_dir():
        return _meet(
            _folder(Path(source), settings), name, "a file of positions per device", settings
        )
    content = read_content(source, settings.sheet, MAX_WAYPOINT_LINE)
    if content.kind == "text":
        text = normalise(content.data, name, settings.encoding)
        layout = layout or (None if settings.columns else simulators.recognise(text))
        if layout == "sumo":
            fixes = simulators.read_sumo(text, name)
            return _meet(fixes, name, "SUMO floating car data", settings)
        if layout == "bonnmotion":  # Its waypoints are the whole track, however far apart.
            fixes = simulators.read_bonnmotion(text, name)
            return _meet(fixes, name, "BonnMotion waypoints", settings, np.inf)
        content = Content(
            simulators.without_bounds(text) if layout == "one-movement" else text, "text", ""
        )
    table = table_of(content, name, _ANY, settings.model_copy(update={"encoding": None}))
    return _from_table(table, layout, settings)


def _from_table(table: Table, layout: str | None, settings: EvidenceSettings) -> Trace:
    titles = settings.columns.split(",") if settings.columns else table.titles or []
    paired = "b" in match([title for title in titles if title.lower() != "to"], CONTACTS)
    if layout == "associations" or (
        layout is None and "ap" in match(titles, _STAYS) and not paired
    ):
        return _stays(table, settings)
    located = len(match(titles, _POSITIONS).keys() & {"x", "y", "lat", "lon"}) > 1 and not paired
    if layout == "contacts" or (layout is None and settings.range is None and not located):
        return trace_of(table, settings)
    columns = settings.columns or ("time,id,x,y" if layout == "one-movement" else None)
    return _meet(
        _fixes(table, settings, columns),
        table.name,
        "The ONE's movement" if layout == "one-movement" else "positions",
        settings,
    )


def _meet(
    fixes: Fixes, name: str, form: str, settings: EvidenceSettings, max_gap: float | None = None
) -> Trace:
    if settings.range is None:
        raise InputError(
            f"{name} holds {form}. Give the radio's range in metres, as in --range 50."
        )
    chosen = chosen_devices(settings.only, fixes.ids, name)
    kept = chosen[fixes.device]
    fixes = Fixes(fixes.ids, fixes.device[kept], fixes.time[kept], fixes.place[kept])
    gap = next(gap for gap in (settings.max_gap, max_gap, usual_gap(fixes)) if gap is not None)
    trace = among_rows(within_range(fixes, settings.range, gap), np.flatnonzero(chosen))
    _log.info(
        "Read %s as %s: %s, %s. Within %g m%s: %s.",
        *(
            name,
            form,
            plural(len(trace.ids), "device"),
            plural(len(fixes.time), "fix", "fixes"),
            settings.range,
        ),
        f", across gaps of up to {format_duration(gap)}" if gap < np.inf else "",
        plural(len(trace), "contact"),
    )
    return trace


def _fixes(
    table: Table, settings: EvidenceSettings, columns: str | None, owner: str | None = None
) -> Fixes:
    """Return a table's fixes. `owner` is the device, if the table is one device's own file."""
    if columns is None and owner is not None and table.titles is None and _is_taxi_log(table):
        columns = "lat,lon,_,time"
    roles = (
        named_roles(table, columns, _POSITIONS)
        if columns
        else match(table.titles_of_events(), _POSITIONS)
    )
    axes = ["lat", "lon"] if {"lat", "lon"} <= roles.keys() else ["x", "y"]
    if not {"time", *axes, *["device"] * (owner is None)} <= roles.keys():
        who = "id," * (owner is None)
        raise InputError(
            f"{table.name}: say what the columns are, as in --columns {who}time,x,y "
            f"or --columns {who}lat,lon,_,time. For a simulator's file, give --layout."
        )
    if columns is None:
        table.check_width()
    ids, (device,) = (
        table.labels(roles["device"])
        if owner is None or "device" in roles
        else ([owner], [np.zeros(len(table), np.int32)])
    )
    time = read_times(table, [roles["time"]], settings.time_unit).columns[0]
    first, second = (table.numbers(roles[axis], _METRES, sign="any") for axis in axes)
    for axis, values, most in zip(
        axes, (first, second), (90, 360) if "lat" in axes else (1e12, 1e12), strict=True
    ):
        table.reject(np.abs(values) > most, roles[axis], f"is beyond ±{most:g}")
    keep_where(table, settings.where)
    table.finish()
    kept = table.kept
    place = (
        on_earth(first[kept], second[kept])
        if "lat" in axes
        else np.column_stack([first[kept], second[kept]])
    )
    return Fixes(ids, device[kept], time[kept], place)


def _is_taxi_log(table: Table) -> bool:
    """Return whether the columns are latitude, longitude, a flag and Unix time."""
    if table.width != 4:
        return False
    north, east, flag, time = (np.nanmedian(np.abs(table.parse(column))) for column in range(4))
    return bool(north <= 90 and east <= 180 and flag <= 1 and time > 3e8)


def _folder(folder: Path, settings: EvidenceSettings) -> Fixes:
    skipped = (".", "_", "~", "readme", "licen", "thumbs.db", "desktop.ini")
    paths = [
        p
        for p in sorted(folder.iterdir())
        if p.is_file() and not p.name.lower().startswith(skipped)
    ]
    if not paths:
        raise InputError(f"The folder {folder} has no files of positions.")
    labels = [
        Path(path.stem).stem if path.suffix in (".gz", ".bz2", ".xz") else path.stem
        for path in paths
    ]
    parts = [
        _fixes(
            read_table(path, "positions", _POSITIONS, settings), settings, settings.columns, label
        )
        for path, label in zip(paths, labels, strict=True)
    ]
    if len({part.place.shape[1] for part in parts}) > 1:
        raise InputError(f"The folder {folder} mixes latitudes and longitudes with x and y.")
    ids = natural_order({label for part in parts for label in part.ids})
    place = {label: k for k, label in enumerate(ids)}
    device = np.concatenate([np.array([place[i] for i in part.ids])[part.device] for part in parts])
    return Fixes(
        ids, device, np.concatenate([p.time for p in parts]), np.vstack([p.place for p in parts])
    )


def _stays(table: Table, settings: EvidenceSettings) -> Trace:
    if settings.columns:
        named_roles(table, settings.columns, _STAYS)
    table.titles = table.titles_of_events() or None
    ending = (
        "duration"
        if "duration" in (found := match(table.titles or [], _STAYS)) and "end" not in found
        else "end"
    )
    roles = table.roles(_STAYS, ["device", "ap", "start", ending], "device ap start end")
    (ids, (device,)), (places, (place,)) = table.labels(roles["device"]), table.labels(roles["ap"])
    times = read_times(
        table, [roles[role] for role in ("start", "end") if role in roles], settings.time_unit
    )
    start, end = times.columns[0], times.columns[-1]
    if ending == "duration":
        end = start + read_durations(table, roles["duration"], times.unit)
    keep_where(table, settings.where)
    chosen = chosen_devices(settings.only, ids, table.name)
    table.kept &= chosen[device]
    table.drop_impossible(end < start, roles[ending], "stay")
    table.finish()
    kept = table.kept
    trace = among_rows(
        at_same_place(ids, device[kept], place[kept], start[kept], end[kept]),
        np.flatnonzero(chosen),
    )
    _log.info(
        "Read %s as an association log: %s at %s, %s.",
        *(
            table.name,
            plural(len(trace.ids), "device"),
            plural(len(places), "access point"),
            plural(len(trace), "contact"),
        ),
    )
    return trace

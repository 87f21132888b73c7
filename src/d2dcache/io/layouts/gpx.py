"""GPX: tracks of points, each with a latitude, a longitude and a time."""

import numpy as np
import polars as pl

from d2dcache.io.layouts.layout import Holds, Layout, Match, declared_if
from d2dcache.io.layouts.markup import XmlReader
from d2dcache.io.layouts.positions import tracks_of
from d2dcache.io.opened import Opened
from d2dcache.io.table.dates import in_utc
from d2dcache.io.table.grid import grid_of
from d2dcache.records.tracks import Tracks, namesakes_apart, with_breaks
from d2dcache.support.errors import InputError

_TITLES = ["device", "time", "lat", "lon"]
_SCHEMA = dict.fromkeys(["line", "track", "segment"], int) | dict.fromkeys(_TITLES[1:], str)


def fit(opened: Opened) -> Match:
    """Its root says so."""
    return declared_if(opened.xml_root == "gpx")


def read(opened: Opened) -> Tracks:
    """Return the fixes. Each track is a device, but in a folder each file is."""
    names, rows = _points(XmlReader(opened))
    if rows["time"].null_count() == len(rows):
        raise InputError(f"{opened.name} has no track points with times. Export a recorded track.")
    device = pl.Series(names, dtype=pl.String).gather(rows["track"])
    columns = [device, in_utc(rows["time"]), rows["lat"], rows["lon"]]
    table = opened.table_of(grid_of(columns, _TITLES, "track points", rows["line"]))
    table.drop(np.flatnonzero(table.column(1).is_null()), "point with no time")
    roles = {title: place for place, title in enumerate(_TITLES)}
    if opened.in_folder:
        del roles["device"]
    tracks = tracks_of(table, roles)
    track, segment = (rows[part].to_numpy()[table.kept] for part in ("track", "segment"))
    # A new segment means that reception was lost.
    return with_breaks(tracks if opened.in_folder else namesakes_apart(tracks, track), segment)


def _points(reader: XmlReader) -> tuple[list[str], pl.DataFrame]:
    """Return the tracks' names, and their points. Waypoints and routes are places, not fixes."""
    names: list[str] = []
    columns: dict[str, list[str | int | None]] = {title: [] for title in _SCHEMA}
    path = [""]
    segments = 0

    def on_open(tag: str, attributes: dict[str, str]) -> None:
        nonlocal segments
        path.append(tag.rpartition(":")[2])
        if path[-1] == "trk":
            names.append(f"track {len(names) + 1}")
        elif path[-1] == "trkseg":
            segments += 1
        elif path[-1] == "trkpt":
            if not names:
                reader.fail("a point is outside any track")
            within = reader.line, len(names) - 1, segments
            cells = *within, None, attributes.get("lat"), attributes.get("lon")
            for column, cell in zip(columns.values(), cells, strict=True):
                column.append(cell)

    def on_close(_: str) -> None:
        tag, parent = path.pop(), path[-1]
        if parent == "trk" and tag == "name" and reader.text:
            names[-1] = reader.text
        elif parent == "trkpt" and tag == "time":
            columns["time"][-1] = reader.text

    reader.run(on_open, on_close)
    return names, pl.DataFrame(columns, _SCHEMA)


LAYOUT = Layout("gpx", "GPX tracks", Holds.POSITIONS, fit, read)

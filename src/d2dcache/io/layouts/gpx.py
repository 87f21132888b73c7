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


class _Points:
    """Gathers the points of each track. Waypoints and routes are places, not fixes."""

    def __init__(self, reader: XmlReader) -> None:
        self.reader = reader
        self.names: list[str] = []
        self.columns: dict[str, list[str | int | None]] = {title: [] for title in _SCHEMA}
        self._segments = 0
        self._path = [""]

    def on_open(self, tag: str, attributes: dict[str, str]) -> None:
        self._path.append(tag.rpartition(":")[2])
        if self._path[-1] == "trk":
            self.names.append(f"track {len(self.names) + 1}")
        elif self._path[-1] == "trkseg":
            self._segments += 1
        elif self._path[-1] == "trkpt":
            if not self.names:
                self.reader.fail("a point is outside any track")
            within = self.reader.line, len(self.names) - 1, self._segments
            cells = *within, None, attributes.get("lat"), attributes.get("lon")
            for column, cell in zip(self.columns.values(), cells, strict=True):
                column.append(cell)

    def on_close(self, _: str) -> None:
        tag, parent = self._path.pop(), self._path[-1]
        if parent == "trk" and tag == "name" and self.reader.text:
            self.names[-1] = self.reader.text
        elif parent == "trkpt" and tag == "time":
            self.columns["time"][-1] = self.reader.text


def fit(opened: Opened) -> Match:
    """Its root says so."""
    return declared_if(opened.xml_root == "gpx")


def read(opened: Opened) -> Tracks:
    """Return the fixes. Each track is a device, but in a folder each file is."""
    points = _Points(XmlReader(opened))
    points.reader.run(points.on_open, points.on_close)
    rows = pl.DataFrame(points.columns, _SCHEMA)
    if rows["time"].null_count() == len(rows):
        raise InputError(f"{opened.name} has no track points with times. Export a recorded track.")
    device = pl.Series(points.names, dtype=pl.String).gather(rows["track"])
    columns = [device, in_utc(rows["time"]), rows["lat"], rows["lon"]]
    table = opened.table_of(grid_of(columns, _TITLES, "track points", rows["line"]))
    table.drop(np.flatnonzero(table.column(1).is_null()), "point with no time")
    roles = {title: place for place, title in enumerate(_TITLES)}
    if opened.in_folder:
        del roles["device"]
    tracks = tracks_of(opened, table, roles)
    track, segment = (rows[part].to_numpy()[table.kept] for part in ("track", "segment"))
    # A new segment means that reception was lost.
    return with_breaks(tracks if opened.in_folder else namesakes_apart(tracks, track), segment)


LAYOUT = Layout("gpx", "GPX tracks", Holds.POSITIONS, fit, read)

"""GeoLife's PLT files: six lines of heading, then `lat,lon,0,feet,days,date,time` in GMT."""

from dataclasses import replace

import polars as pl

from d2dcache.io.layouts.layout import Holds, Layout, Match, declared_if
from d2dcache.io.layouts.positions import tracks_of
from d2dcache.io.opened import Opened
from d2dcache.records.tracks import Tracks

_HEADING = 6
_POINT = r"^(?<lat>[^,]+),(?<lon>[^,]+),[^,]*,(?<altitude>[^,]*),[^,]*,(?<time>[^,]+,[^,]+)$"


def fit(opened: Opened) -> Match:
    """Its first line says so."""
    first = opened.head[0].text if opened.head else ""
    return declared_if(first.strip().lower().startswith("geolife trajectory"))


def read(opened: Opened) -> Tracks:
    """Return one device's fixes."""
    lines = opened.lines().slice(_HEADING)
    in_gmt = lines.with_columns(pl.col("text").str.strip_chars() + "Z")
    cells = in_gmt["text"].str.extract_groups(_POINT).struct.unnest()
    table = opened.table_of_lines(cells, in_gmt, "a point")
    tracks = tracks_of(table, {"lat": 0, "lon": 1, "time": 3})
    return tracks if opened.in_folder else replace(tracks, ids=[opened.name])


LAYOUT = Layout("geolife", "a GeoLife trajectory", Holds.POSITIONS, fit, read)

"""SUMO's floating car data: where each vehicle, person and container is at each time step."""

import re
from array import array
from dataclasses import replace

import numpy as np

from d2dcache.io.doubts import warn
from d2dcache.io.layouts.layout import Holds, Layout, Match, declared_if
from d2dcache.io.layouts.markup import XmlReader
from d2dcache.io.opened import Opened
from d2dcache.records.tracks import Tracks
from d2dcache.support.arrays import positions
from d2dcache.support.errors import InputError
from d2dcache.support.text import natural_order
from d2dcache.support.units import DAY, HOUR

MOVERS = ("vehicle", "person", "container")
_OPTIONS = 100_000  # Bytes within which SUMO echoes its options, in a comment.
_GEO = re.compile(rb'(?i)<fcd-output\.geo\s+value="(?:true|1|yes|on|x|t)"')
_STEP_WITH_PLACES = re.compile(rb"<timestep\b[^>]{0,200}>\s*<\w+\s[^>]{0,500}\bx=")


def fit(opened: Opened) -> Match:
    """Its root says so, or it has time steps with positions in them."""
    has_steps = opened.xml_root and _STEP_WITH_PLACES.search(opened.data[:_OPTIONS])
    return declared_if(opened.xml_root == "fcd-export" or has_steps)


def read(opened: Opened) -> Tracks:
    """Return the fixes."""
    reader = XmlReader(opened)
    labels: list[str] = []
    values = array("d")
    kinds: dict[str, str] = {}
    now = 0.0

    def on_open(tag: str, attributes: dict[str, str]) -> None:
        nonlocal now
        if tag == "timestep":
            parts = map(reader.number, reversed(attributes.get("time", "").split(":")))
            now = sum(part * unit for part, unit in zip(parts, (1, 60, HOUR, DAY), strict=False))
        elif tag in MOVERS:
            label = attributes.get("id") or reader.fail(f"a {tag} has no id")
            # Vehicles and persons have ids of their own, which may coincide.
            labels.append(label if kinds.setdefault(label, tag) == tag else f"{tag}:{label}")
            values.append(now)
            values.append(reader.number(attributes.get("x", "")))
            values.append(reader.number(attributes.get("y", "")))

    reader.run(on_open)
    if not labels:
        raise InputError(f"{opened.name} has no vehicle or person. Write it with --fcd-output.")
    fixes = np.array(values).reshape(-1, 3)
    ids = natural_order(set(labels))
    tracks = Tracks(opened.name, ids, positions(labels, ids), fixes[:, 0], fixes[:, 1:])
    return _in_declared_unit(tracks, opened)


def _in_declared_unit(tracks: Tracks, opened: Opened) -> Tracks:
    opening = opened.data[:_OPTIONS]
    if not _GEO.search(opening):
        echoes_options = b"<fcd-output " in opening or b"<fcd-output." in opening
        return replace(tracks, unit="metres" if echoes_options else None)
    if tracks.could_be_degrees:
        return replace(tracks, unit="degrees")
    if opened.settings.coordinates is None:
        warn(
            f"{tracks.name} is read in metres, though its options ask for degrees. "
            "SUMO writes metres where the network has no projection."
        )
    return replace(tracks, unit="metres")


LAYOUT = Layout("sumo", "SUMO floating car data", Holds.POSITIONS, fit, read)

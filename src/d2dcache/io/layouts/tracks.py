"""Checks that positions have the right devices and unit, and parsing of simulators' numbers."""

from dataclasses import replace

import numpy as np

from d2dcache.io.doubts import DoubtWarning, UnclearError, each, warn
from d2dcache.io.settings import EvidenceSettings
from d2dcache.records.tracks import Tracks, look_like_degrees, lost_fixes
from d2dcache.support.arrays import Floats
from d2dcache.support.errors import InputError
from d2dcache.support.text import plural

MAX_WAYPOINT_LINE = 64_000_000
FOR_POSITIONS = ("range", "max_gap", "coordinates")  # Settings that all tracks heed.
_FAR = {"degrees": 0.001, "metres": 100.0}


def number(cell: str, name: str, line: int) -> float:
    """Return a simulator's number. Raises InputError."""
    try:
        value = float(cell)
    except ValueError:
        value = np.nan
    if not abs(value) < 1e12:
        raise InputError(f"{name}, line {line}: {cell[:60]!r} is not a number. Correct it.")
    return value


def checked(tracks: Tracks, settings: EvidenceSettings) -> Tracks:
    """Return the tracks with their unit settled. Raises InputError if they defy common sense."""
    _check_devices(tracks, settings)
    said = settings.coordinates
    if said is not None:
        tracks = replace(tracks, unit="degrees" if said == "degrees" else "metres")
    is_lost = lost_fixes(tracks)
    if is_lost.any():
        x, y = tracks.place[is_lost.argmax(), :2]
        count = plural(int(is_lost.sum()), "row")
        warn(f"{tracks.name}: skipped {count} with no fix, such as one at {x:g}, {y:g}.")
        tracks = tracks.select(~is_lost)
    if tracks.unit is None and look_like_degrees(tracks):
        cause = f"{tracks.name}: its x and y look like degrees of longitude and latitude."
        in_degrees = (
            each("coordinates", "degrees") if tracks.fit_the_globe else tracks.latitude_first
        )
        raise UnclearError(cause, [*in_degrees, *each("coordinates", "metres")])
    if tracks.unit == "degrees" and not tracks.fit_the_globe:
        raise InputError(f"{tracks.name}: as degrees, x must be a longitude, and y a latitude.")
    if said is None:
        _check_spread(tracks, settings.range)
    return tracks


def _check_devices(tracks: Tracks, settings: EvidenceSettings) -> None:
    if tracks.are_waypoints:
        return
    seconds, distance = tracks.steps()
    jumps = np.count_nonzero((seconds == 0) & (distance > 0))
    if not len(seconds) and len(tracks.time) > 2 and np.ptp(tracks.time) > 0:
        cause = f"{tracks.name}: every row has another device, so none of them has a track."
    elif jumps > len(seconds) / 2:
        cause = f"{tracks.name}: its devices are mostly in several places at once."
    else:
        _check_namesakes(tracks, seconds, distance)
        return
    if settings.columns is None and tracks.other_devices:
        raise UnclearError(cause, tracks.other_devices, "Check which column is the device")
    warn(cause, DoubtWarning)


def _check_namesakes(tracks: Tracks, seconds: Floats, distance: Floats) -> None:
    """Warn of simultaneous fixes that are far apart, which suggest two devices of one name."""
    far = _FAR[tracks.unit or "metres"]
    jumps = np.count_nonzero((seconds == 0) & (distance > far))
    if jumps > 1:
        warn(
            f"{tracks.name}: {jumps:,} times, a device is in two far places at once. If devices "
            "share a name, as SUMO's vehicles and persons may, rename them."
        )


def _check_spread(tracks: Tracks, reach: float | None) -> None:
    if reach is None or len(tracks.ids) < 2 or tracks.unit == "degrees":
        return
    if np.linalg.norm(np.ptp(tracks.place, axis=0)) <= reach:
        warn(
            f"{tracks.name}: all its positions lie within one range of {reach:g} m, so everyone "
            "always meets. Check that x and y are metres."
        )

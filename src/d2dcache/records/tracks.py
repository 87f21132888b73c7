"""Where devices were, as files of positions tell it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal, TypeAlias

import numpy as np
import polars as pl

from d2dcache.mobility.proximity import Fixes, on_earth
from d2dcache.mobility.trace import Trace, assemble, sort_by_pair
from d2dcache.support.arrays import Bools, Floats, Ints, positions
from d2dcache.support.labels import joined_labels
from d2dcache.support.limits import MAX_DEVICES, check_count

Unit: TypeAlias = Literal["degrees", "metres"]
_SAMPLE = 200_000
_FASTEST_IN_DEGREES = 0.003  # Per second, an airliner's speed. In metres it would be negligible.


@dataclass(frozen=True, eq=False)
class Tracks:
    """Where devices were.

    Attributes:
        name: That of the input that they come from.
        ids: The devices. One of a folder's files may name none, and is then all of device 0.
        place: A row for each fix: x and y (longitude and latitude), and perhaps z.
        unit: That of `place`, if the file says.
        are_waypoints: Whether the fixes are the whole track, however far apart they are.
        switched_off: Each device, start and end of a time in which it meets nobody.
        other_devices: Ways to take another column for the device.
        latitude_first: The way to take x for the latitude, if there is one.
    """

    name: str
    ids: Sequence[str]
    device: Ints
    time: Floats
    place: Floats
    unit: Unit | None = None
    are_waypoints: bool = False
    switched_off: Sequence[tuple[str, float, float]] = ()
    other_devices: Sequence[Mapping[str, str | bool]] = ()
    latitude_first: Sequence[Mapping[str, str | bool]] = ()

    def select(self, kept: Bools) -> "Tracks":
        """Return the marked fixes."""
        return replace(self, device=self.device[kept], time=self.time[kept], place=self.place[kept])

    def in_metres(self, chosen: Bools) -> Fixes:
        """Return the fixes of the chosen devices."""
        kept = self.select(chosen[self.device])
        place = kept.place
        if self.unit == "degrees":
            place = on_earth(latitude=place[:, 1], longitude=place[:, 0])
        return Fixes(self.ids, kept.device, kept.time, place)

    def steps(self) -> tuple[Floats, Floats]:
        """Return the seconds and the distance, in its own unit, from each early fix to the next."""
        device, order = sort_by_pair(self.device[:_SAMPLE], self.time[:_SAMPLE])
        same = np.diff(device) == 0
        distance = np.linalg.norm(np.diff(self.place[order], axis=0), axis=1)
        return np.diff(self.time[order])[same], distance[same]

    @property
    def fit_the_globe(self) -> bool:
        """Whether x and y are within the bounds of longitude and latitude."""
        return bool((np.abs(self.place[:, :2]) <= (360, 90)).all())

    @property
    def usual_speed(self) -> float:
        """The median speed while moving, in its own unit a second, or NaN if nothing moves."""
        seconds, distance = self.steps()
        moving = (seconds > 0) & (distance > 0)
        return float(np.median(distance[moving] / seconds[moving])) if moving.any() else np.nan

    @property
    def could_be_degrees(self) -> bool:
        """Whether, as degrees, they are on the globe and no faster than aircraft."""
        return self.fit_the_globe and not self.usual_speed > 3 * _FASTEST_IN_DEGREES


def from_waypoints(name: str, paths: dict[str, Floats], until: float = -np.inf) -> Tracks:
    """Return the tracks of nodes that stand still before their first waypoint and after their last.

    Args:
        paths: For each node, rows of time, x, y and perhaps z.
        until: When the scenario ends, if that is after the last waypoint.
    """
    check_count(len(paths), MAX_DEVICES, f"nodes in {name}")
    first = min(path[0, 0] for path in paths.values())
    last = max(until, *(path[-1, 0] for path in paths.values()))
    whole = []
    for path in paths.values():
        setting_out, arrived = [first, *path[0, 1:]], [last, *path[-1, 1:]]
        whole.append(np.vstack([setting_out, path, arrived]))
    points = np.vstack(whole)
    return Tracks(
        name,
        ids=list(paths),
        device=np.repeat(np.arange(len(whole)), [len(path) for path in whole]),
        time=points[:, 0],
        place=points[:, 1:],
        unit="metres",
        are_waypoints=True,
    )


def _spans(tracks: Tracks, series: Ints) -> pl.DataFrame:
    """Return each device's series in order: their `first` times, and when the earlier ones end."""
    fixes = pl.DataFrame({"device": tracks.device, "series": series, "time": tracks.time})
    spans = fixes.group_by("device", "series").agg(first=pl.min("time"), last=pl.max("time"))
    earlier_end = pl.col("last").cum_max().shift().over("device")
    return spans.sort("device", "first", "series").with_columns(earlier_end=earlier_end)


def namesakes_apart(tracks: Tracks, series: Ints) -> Tracks:
    """Rename series of fixes that share a label and overlap in time: "bus", "bus (2)", …"""
    overlaps = (pl.col("first") < pl.col("earlier_end")).fill_null(False)
    overlaps_so_far = overlaps.cum_sum().over("device")
    spans = _spans(tracks, series).with_columns(rank=overlaps_so_far).with_row_index("span")
    if spans["rank"].max() == 0:
        return tracks
    labels = [
        f"{tracks.ids[device]} ({rank + 1})" if rank else tracks.ids[device]
        for device, rank in spans.select("device", "rank").rows()
    ]
    fixes = pl.DataFrame({"device": tracks.device, "series": series})
    span = fixes.join(spans, on=["device", "series"], maintain_order="left")["span"]
    ids, device = joined_labels([(labels, span.to_numpy())])
    return replace(tracks, ids=ids, device=device)


def with_breaks(tracks: Tracks, segment: Ints) -> Tracks:
    """Switch each device off between the segments of its track."""
    breaks = _spans(tracks, segment).filter(pl.col("earlier_end") < pl.col("first"))
    labels = tracks.ids or [""]
    rows = breaks.select("device", "earlier_end", "first").rows()
    off = [(labels[device], since, until) for device, since, until in rows]
    return replace(tracks, switched_off=off)


def while_switched_on(trace: Trace, tracks: Tracks) -> Trace:
    """Return the parts of the contacts in which neither device was switched off."""
    if not tracks.switched_off:
        return trace
    labels, since, until = zip(*tracks.switched_off, strict=True)
    off = pl.DataFrame({"device": positions(labels, trace.ids), "since": since, "until": until})
    devices = pl.DataFrame({"device": np.arange(len(trace.ids))})
    # A device is on from each `until`, or from the outset, to its next `since`.
    outset = devices.with_columns(since=-np.inf, until=-np.inf)
    spans = pl.concat([outset, off], how="vertical_relaxed").sort("device", "since", "until")
    next_off = pl.col("since").shift(-1, fill_value=np.inf).over("device")
    on = spans.select("device", on="until", off=next_off).filter(pl.col("on") < pl.col("off"))
    contacts = pl.DataFrame({"a": trace.a, "b": trace.b, "start": trace.start, "end": trace.end})
    for side in ("a", "b"):
        pairs = contacts.join(on, left_on=pl.col(side).cast(pl.Int64), right_on="device")
        overlapping = pairs.filter(pl.col("start") < pl.col("off"), pl.col("end") > pl.col("on"))
        contacts = overlapping.select(
            "a", "b", start=pl.max_horizontal("start", "on"), end=pl.min_horizontal("end", "off")
        )
    a, b, start, end = (column.to_numpy() for column in contacts)
    return assemble(trace.ids, a, b, start, end)


def look_like_degrees(tracks: Tracks) -> bool:
    """Return whether an x and y of no stated unit are more likely degrees than metres."""
    smaller, larger = np.sort(np.abs(tracks.place[:, :2]).max(axis=0))
    either_way_round = smaller <= 90 and larger <= 180
    thousandths = 1000 * tracks.place[:_SAMPLE]
    is_fine = (np.abs(thousandths - thousandths.round()) > 1e-6).any()  # A thousandth is 111 m.
    if not (either_way_round and is_fine):
        return False
    extent = np.ptp(tracks.place, axis=0).max()
    is_far_from_zero = np.abs(tracks.place).max() > 3 * extent
    return bool((extent < 2 and is_far_from_zero) or tracks.usual_speed < _FASTEST_IN_DEGREES)


def lost_fixes(tracks: Tracks) -> Bools:
    """Mark the rows of receivers with no fix: whole degrees far from the rest, usually 0, 0."""
    is_whole = (tracks.place[:, :2] % 1 == 0).all(axis=1)
    if tracks.unit == "metres" or is_whole.all() or not is_whole.any():
        return np.zeros(len(is_whole), dtype=np.bool_)
    others = tracks.select(~is_whole)
    x, y = tracks.place[:, :2].round().T
    square = 1000 * x + y  # A number for each square of one degree.
    is_far = ~np.isin(square, np.unique(square[~is_whole]))
    are_degrees = tracks.unit == "degrees" or look_like_degrees(others)
    return np.asarray(is_whole & is_far & are_degrees)

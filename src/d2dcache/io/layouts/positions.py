"""A table of positions: device, time, and x and y or latitude and longitude."""

from itertools import pairwise, product

import numpy as np

from d2dcache.io.doubts import Remedy, UnclearError
from d2dcache.io.layouts.layout import Holds, Layout, Match
from d2dcache.io.layouts.pairs import names_two_devices
from d2dcache.io.opened import Opened
from d2dcache.io.table.naming import spell
from d2dcache.io.table.profile import Profile, only_dated_column, profiles
from d2dcache.io.table.roles import record_roles
from d2dcache.io.table.selection import keep_where
from d2dcache.io.table.times import UNIX_TIME, read_times
from d2dcache.io.table.titles import DEVICE, TIME, Vocabulary, spellings
from d2dcache.io.table.typed import Table
from d2dcache.records.tracks import Tracks, Unit
from d2dcache.support.arrays import Bools, Floats

VOCABULARY: Vocabulary = {
    "device": ["cab", "person", "agent", *DEVICE],
    "time": TIME,
    "lat": spellings("lat latitude locationlat"),
    "lon": spellings("lon lng long longitude locationlong"),
    "x": spellings("x vehiclex posx xpos east easting"),
    "y": spellings("y vehicley posy ypos north northing"),
}
_DEGREES = ("deg", "degrees", "°", "wgs84")
_METRES = {"": 1.0, "m": 1.0, "km": 1e3, "cm": 1e-2, "mm": 1e-3, "ft": 0.3048, "feet": 0.3048}
_SCALES = _METRES | dict.fromkeys(["meters", "metres", *_DEGREES], 1.0)
_TURNED = {"x": "lat", "y": "lon"}
_BOUNDS = {"lat": 90, "lon": 360, "x": 1e12, "y": 1e12}


def has_coordinates(table: Table) -> bool:
    """Return whether the header names two coordinates."""
    return len(table.match(VOCABULARY).keys() & _BOUNDS.keys()) > 1


def fit(opened: Opened) -> Match:
    """The header names coordinates, or two columns look like them. A range speaks for it too."""
    table = opened.table
    is_expected = opened.settings.range is not None or opened.in_folder
    if names_two_devices(table):
        return Match.NONE
    if has_coordinates(table):
        return Match.TITLED if is_expected else Match.LIKELY
    if opened.in_folder or (not table.has_names and _looks_like_fixes(profiles(table))):
        return Match.LIKELY
    return Match.POSSIBLE if is_expected else Match.NONE


def _looks_like_fixes(columns: list[Profile]) -> bool:
    """Return whether, apart from one time, the columns open with `lat lon` or `device lat lon`."""
    others = [column for column in columns if not column.is_calendar]
    if len(others) != len(columns) - 1:
        return False
    return any(_are_degrees(one) and _are_degrees(other) for one, other in pairwise(others[:3]))


def _are_degrees(column: Profile) -> bool:
    is_fine = column.cells.str.contains(r"[.,]\d{3}").sum() > len(column.cells) / 2
    return is_fine and column.is_numeric and bool(np.abs(column.numbers).max() <= 180)


def read(opened: Opened) -> Tracks:
    """Return the fixes."""
    table = opened.table
    roles = table.match(VOCABULARY, of_events=True)
    if opened.in_folder and not table.has_names and _is_taxi_log(table):
        roles = {"lat": 0, "lon": 1, "time": 3}
    if "time" not in roles and has_coordinates(table):
        roles |= only_dated_column(table, roles)
    named_axes = {role for role, place in roles.items() if place in table.named} & {"x", "y"}
    in_degrees = {"lon", "lat"} <= roles.keys() and not named_axes
    needed = ["time", "lon", "lat"] if in_degrees else ["time", "x", "y"]
    missing = [role for role in ["device", *needed] if role not in roles]
    if missing and not (opened.in_folder and missing == ["device"]):
        lacking = "the coordinates are" if "y" in missing else f"the {missing[-1]} is"
        cause = f"{table.name}: nothing says where {lacking}."
        by_hand = "Add a header such as id,time,lat,lon"
        raise UnclearError(cause, _suggest_columns(table, roles, missing), by_hand)
    used = {role: roles[role] for role in ["device", *needed] if role in roles}
    return tracks_of(table, used)


def tracks_of(table: Table, roles: dict[str, int]) -> Tracks:
    """Return the fixes in a table: of `time`, `x` and `y` or `lon` and `lat`, and any `device`."""
    record_roles(table, roles, check_width=not table.named)
    axes = ("lon", "lat") if "lat" in roles else ("x", "y")
    ids: list[str] = []
    device = np.zeros(len(table), dtype=np.int32)
    if "device" in roles:
        is_empty_step = _is_blank(table, roles["device"]) & _is_blank(table, roles[axes[0]])
        table.kept &= ~is_empty_step  # SUMO writes its time even if nobody is about.
        ids, (device,) = table.labels(roles["device"])
    time = read_times(table, [roles["time"]]).columns[0]
    place = np.column_stack([_coordinate(table, roles[axis], axis) for axis in axes])
    keep_where(table)
    table.finish()
    kept = table.kept
    others = [place for place in range(min(table.width, 12)) if place not in roles.values()]
    turned = {_TURNED.get(role, role): place for role, place in roles.items()}
    return Tracks(
        table.name,
        ids,
        device[kept],
        time[kept],
        place[kept],
        unit=_unit(table, roles),
        other_devices=[{"columns": f"device={table.titles[k] or k + 1}"} for k in others],
        latitude_first=[{"columns": spell(turned)}],
    )


def _is_blank(table: Table, column: int) -> Bools:
    return (table.text(column).fill_null("") == "").to_numpy()


def _coordinate(table: Table, column: int, axis: str) -> Floats:
    values = table.numbers(column, _SCALES, sign="any")
    table.reject(np.abs(values) > _BOUNDS[axis], column, f"is beyond ±{_BOUNDS[axis]:g}")
    return values


def _unit(table: Table, roles: dict[str, int]) -> Unit | None:
    if "lat" in roles or table.names[roles["x"]].unit in _DEGREES:
        return "degrees"
    return "metres" if table.names[roles["x"]].unit else None


def _is_taxi_log(table: Table) -> bool:
    """Return whether the columns are latitude, longitude, a flag and Unix time."""
    if table.width != 4:
        return False
    columns = [np.nan_to_num(Profile.of(table, place).values, nan=np.inf) for place in range(4)]
    north, east, flag, time = np.median(np.abs(columns), axis=1)
    return bool(north <= 90 and east <= 180 and flag <= 1 and UNIX_TIME < time < np.inf)


def _suggest_columns(table: Table, roles: dict[str, int], missing: list[str]) -> list[Remedy]:
    """Return the --columns worth trying."""
    free = [column for column in profiles(table) if column.place not in roles.values()]
    count = len({"x", "y"} & set(missing))
    axes = _likely_axes(free, count)
    if len(axes) < count:
        return []
    rest = [column for column in free if column not in axes]
    clocks = [it for it in rest if it.is_dated] or [it for it in rest if it.is_calendar]
    clocks = clocks or [it for it in rest if it.is_numeric][:2]
    labels = [it for it in rest if not it.is_dated and not it.is_fractional]
    devices = [it for it in labels if it.distinct_share <= 0.6 and len(it.labels) > 1] or labels
    orders = [[role for role in missing if role in ("x", "y")]]
    if len(axes) == 2 and all(map(_are_degrees, axes)):
        orders = [["lat", "lon"], ["lon", "lat"]]
    timings = [{"time": it.place} for it in clocks] if "time" in missing else [{}]
    owners = [{"device": it.place} for it in devices[:3]] if "device" in missing else []
    remedies: list[Remedy] = []
    for timing, owner, order in product(timings, owners or [{}], orders):
        found = timing | owner | {axis: it.place for axis, it in zip(order, axes, strict=True)}
        if len(set(found.values())) == len(found):
            remedies.append({"columns": spell(roles | found)})
    return remedies


def _likely_axes(columns: list[Profile], count: int) -> list[Profile]:
    """Return that many columns for coordinates, if it is clear which they would be."""
    numeric = [column for column in columns if column.is_numeric and not column.is_calendar]
    degrees = [column for column in numeric if _are_degrees(column)]
    if len(degrees) >= count:
        return degrees[:count]
    fractional = [column for column in numeric if column.is_fractional]
    if fractional:
        return fractional if len(fractional) == count else []
    return numeric[-count:] if count <= len(numeric) and len(columns) <= count + 2 else []


LAYOUT = Layout("positions", "positions", Holds.POSITIONS, fit, read, VOCABULARY)

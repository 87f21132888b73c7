"""Telling a contact table's layout from its content, where no header does."""

import math
from typing import NamedTuple, NoReturn

import numpy as np
import polars as pl

from d2dcache.io.table.headers import Name
from d2dcache.io.table.typed import Table
from d2dcache.support.arrays import Floats
from d2dcache.support.errors import InputError

OPENING = ("up", "connect", "connected", "on", "open", "start", "begin", "1")
CLOSING = ("down", "disconnect", "disconnected", "off", "close", "end", "stop", "0")
_SAMPLE = 50_000


def is_events(table: Table, column: int) -> bool:
    """Return whether a column says that links go up and down."""
    words = table.words(column, _SAMPLE)
    # Untitled, a column of 1 and 0 could be anything.
    opening, closing = (
        int(words.is_in(w if table.titles else w[:-1]).sum()) for w in (OPENING, CLOSING)
    )
    return bool(2 * (opening + closing) > len(words) and (closing or words[0] == "up"))


class _Column(NamedTuple):
    """What a sample of a column looks like."""

    place: int
    labels: frozenset[str]
    values: Floats | None
    dated: bool

    @classmethod
    def of(cls, table: Table, place: int) -> "_Column":
        cells = table.column(place).gather_every(len(table) // _SAMPLE + 1).cast(pl.String)
        cells = cells.str.strip_chars().fill_null("")
        values = (
            cells.str.replace_all(r"[\s']", "")
            .str.replace(",", ".")
            .cast(pl.Float64, strict=False)
            .to_numpy()
        )
        dated = table.has_dates(place)
        numeric = np.isfinite(values).mean() >= 0.5
        return cls(place, frozenset(cells.unique()) - {""}, values if numeric else None, dated)

    @property
    def timelike(self) -> bool:
        return self.dated or self.values is not None

    @property
    def size(self) -> float:
        return 0.0 if self.values is None else math.log(float(np.nanmax(np.abs(self.values))) + 2)


def infer_roles(table: Table) -> dict[str, int]:
    """Return the roles that the content suggests. Raises InputError if two readings fit."""
    if (table.words(1, _SAMPLE) == "conn").any():
        return {"time": 0, "kind": 1, "a": 2, "b": 3, "state": 4}
    columns = [
        column for k in range(min(table.width, 8)) if (column := _Column.of(table, k)).labels
    ]
    if len(columns) > 3 and _is_index(table, columns[0].place):
        columns = columns[1:]
    if len(columns) < 3:
        raise InputError(
            f"{table.name} has {len(columns)} columns, but a trace needs two devices and a time: "
            "'a b start end' or 't i j'."
        )
    first, second, third, *rest = columns
    if len(rest) == 2 and rest[1].timelike and table.counts_rows(first.place) and not table.titles:
        refuse(table, "Its first column could be an index.", "_,a,b,start,end", "a,b,start,end")
    if rest and min(first.size, second.size) > 19 > max(third.size, rest[0].size):
        refuse(table, "Its times could come first.", "start,end,a,b", "a,b,start,end")
    ids_first = third.timelike and not first.dated and not second.dated
    time_first = first.timelike and not second.dated and not third.dated
    if ids_first and time_first:
        verdict = _which_pair(first, second, third)
        if verdict == 0 and not (rest and _ordered(third, rest[0]) == 1):
            later = "a,b,start,end" if rest and rest[0].timelike else "a,b,time"
            refuse(table, "Its columns could be read in two ways.", "time,a,b", later)
        ids_first, time_first = verdict >= 0, verdict < 0
    if ids_first:
        return {"a": first.place, "b": second.place} | _after_ids(table, first, second, third, rest)
    if rest and first.timelike and second.timelike and (second.dated or third.values is None):
        return {"start": first.place, "end": second.place, "a": third.place, "b": rest[0].place}
    if not time_first:
        refuse(table, "No column looks like a time.", "a,b,start,end", "time,a,b")
    roles = {"time": first.place, "a": second.place, "b": third.place}
    if rest and is_events(table, rest[0].place):
        return roles | {"state": rest[0].place}
    if rest and _could_be_length(rest[0]) and not _describes(second, rest[0]):
        length = "end" if _ordered(first, rest[0]) > 0.8 else "duration"
        refuse(
            table,
            f"Its column {rest[0].place + 1} could matter.",
            f"start,a,b,{length}",
            "time,a,b",
        )
    return roles


def _after_ids(
    table: Table, a: _Column, b: _Column, third: _Column, rest: list[_Column]
) -> dict[str, int]:
    """Return the roles of the columns that follow two devices."""
    if rest and is_events(table, rest[0].place):
        return {"time": third.place, "state": rest[0].place}
    if not rest or not rest[0].timelike:
        return {"time": third.place}
    fourth = rest[0]
    interval = {"start": third.place, "end": fourth.place}
    if third.dated and fourth.dated:
        return interval
    if fourth.dated:
        return {"time": fourth.place}
    if _ordered(third, fourth) > 0.8 or (len(table) < 10 and _ordered(third, fourth) >= 0.5):
        assert third.values is not None
        assert fourth.values is not None
        few = len(third.labels) <= min(10, len(fourth.labels) / 3)
        unix = np.nanmin(fourth.values) > 3e8 > 1e6 > np.nanmax(third.values)
        if unix or table.konect or (third.labels == {"1"} and len(table) > 2):
            return {"time": fourth.place}  # KONECT and Network Repository: a, b, weight, time.
        if few and len(table) >= 9 and np.nanmax(third.values) <= 100 and third.labels != {"0"}:
            refuse(table, "Its third column could be a weight.", "a,b,start,end", "a,b,_,time")
        if _ordered(a, b) == 1 and len(a.labels) > 20 + 3 * len(third.labels | fourth.labels):
            refuse(table, "Its times could come first.", "a,b,start,end", "start,end,a,b")
        return interval
    if _could_be_length(fourth):
        refuse(table, "Its fourth column is not an end.", "a,b,start,duration", "a,b,time")
    return {"time": third.place}


def _is_index(table: Table, place: int) -> bool:
    if table.titles:
        return Name.of(table.titles_of_events()[place]).word in ("", "index", "unnamed0")
    return len(table) >= 10 and table.counts_rows(place)


def _which_pair(first: _Column, second: _Column, third: _Column) -> int:
    """Return 1 if the first two columns are the devices, −1 if the last two are, or else 0.

    The two columns of devices share labels, and are of a size.
    """

    def whole(column: _Column) -> bool:
        return column.values is None or 2 * (column.values % 1 > 0).sum() < len(column.values)

    if whole(first) != whole(third):
        return 1 if whole(first) else -1
    shared = [len(c.labels & second.labels) / len(c.labels | second.labels) for c in (first, third)]
    apart = [abs(c.size - second.size) for c in (first, third)]
    for side, verdict in ((0, 1), (1, -1)):
        alike = shared[side] > 2 * shared[1 - side] + 0.1 and apart[side] < apart[1 - side] + 1
        if alike or (apart[side] + 1 < apart[1 - side] and shared[side] >= shared[1 - side]):
            return verdict
    return 0


def _ordered(left: _Column, right: _Column) -> float:
    """Return the share of rows in which the right column is no less than the left."""
    if left.values is None or right.values is None:
        return 0.0
    both = np.isfinite(left.values + right.values)
    return float((left.values <= right.values)[both].mean()) if both.any() else 0.0


def _could_be_length(column: _Column) -> bool:
    """Signal strengths are negative, and weights all 1."""
    positive = column.values is not None and float(np.nanmedian(column.values)) >= 0
    return column.dated or (positive and column.labels != {"1"})


def _describes(device: _Column, other: _Column) -> bool:
    """Return whether `other` is an attribute of the device, such as its class."""
    if device.values is None or other.values is None or len(device.values) < 2 * len(device.labels):
        return False
    return len(np.unique(device.values + 1j * other.values)) == len(device.labels)


def refuse(table: Table, cause: str, *readings: str) -> NoReturn:
    """Raise InputError, with the --columns for each reading."""
    skip = "_," * (table.width > 3 and _is_index(table, 0))
    flags = " or ".join(f"--columns {skip}{reading}" for reading in readings)
    raise InputError(f"{table.name}: {cause} Say what the columns are, as in {flags}.")

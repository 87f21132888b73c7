"""Telling what a contact table's columns are: from --columns, its header, or its content."""

import math
import re
from typing import NamedTuple, NoReturn

import numpy as np
import polars as pl

from d2dcache.io.headers import DEVICE, DURATION, END, PAIR, START, TIME, Name, Vocabulary, match
from d2dcache.io.table import Table
from d2dcache.model.arrays import Floats
from d2dcache.model.errors import InputError
from d2dcache.model.text import listing

CONTACTS: Vocabulary = {
    "a": [*PAIR["a"], *DEVICE],
    "b": PAIR["b"],
    "start": START,
    "end": END,
    "duration": DURATION,
    "time": TIME,
    "state": ["state", "status", "event", "action", "updown"],
}
OPENING = ("up", "connect", "connected", "on", "open", "start", "begin", "1")
CLOSING = ("down", "disconnect", "disconnected", "off", "close", "end", "stop", "0")
_OTHER_TABLES = {
    **dict.fromkeys(["rate", "lambda", "weight"], "If these are rates, use --rates"),
    **dict.fromkeys(
        ["x", "lat", "latitude", "ap", "accesspoint"], "Make a trace of it with `d2dcache contacts`"
    ),
}
_SPAN = re.compile(r"^end|^stop|duration|length")
_SAMPLE = 50_000


def named_roles(table: Table, columns: str, vocabulary: Vocabulary) -> dict[str, int]:
    """Return the roles that --columns gives. They become the titles, which --where can name."""
    titles = [title.strip() for title in columns.split(",")]
    if len(titles) > table.width:
        raise InputError(
            f"--columns names {len(titles)} columns, but {table.name} has {table.width}."
        )
    old = [table.name_of(column) for column in range(table.width)]
    titles += (table.titles or [])[len(titles) :]
    table.titles = [
        f"{new} ({was.unit})" if was.unit and not Name.of(new).unit else new
        for new, was in zip(titles, old, strict=False)
    ]
    return match(titles[: columns.count(",") + 1], vocabulary)


def contact_roles(table: Table, columns: str | None) -> dict[str, int]:
    """Return the columns of `a` and `b`, with `start` and `end` or `duration`, or with `time`.

    With `time`, a column `state` makes the rows up and down events, not sightings.

    Raises:
        InputError: They cannot be told, or two readings are plausible.
    """
    if columns is not None:
        if roles := _complete(table, named_roles(table, columns, CONTACTS)):
            return roles
        raise InputError(
            f"--columns {columns} must name a and b, with start and end, start and duration, or "
            "time. Write _ for a column to skip."
        )
    titles = table.titles_of_events()
    words = [Name.of(title).word for title in titles]
    if {"from", "to"} <= {*words} and len(
        match([w for w in words if w not in ("from", "to")], PAIR)
    ) == 2:
        titles = [{"from": "start", "to": "end"}.get(word, word) for word in words]
    named = match(titles, CONTACTS)
    roles = _complete(table, named)
    if (
        roles
        and "time" in roles
        and (spans := [t for t in titles if _SPAN.search(Name.of(t).word)])
    ):
        _refuse(table, f"Its column {spans[0]!r} could matter.", "a,b,start,end", _spell(roles))
    if roles:
        return roles
    cause = (
        f"Its header ({listing(table.titles or [], 8)}) does not name two devices and their times."
    )
    if other := _OTHER_TABLES.keys() & words:
        raise InputError(f"{table.name}: {cause} {_OTHER_TABLES[min(other)]}, or give --columns.")
    if ("a" in named) != ("b" in named):
        _refuse(table, cause, "a,b,start,end", "time,a,b")
    roles = _infer(table)
    times = {role: column for role, column in named.items() if role not in ("a", "b", "state")}
    taken = {column for role, column in roles.items() if role not in ("a", "b")}
    if times.keys() - roles.keys() - {"time"} or set(times.values()) - taken:
        _refuse(table, cause, "a,b,start,end", "a,b,time")
    return roles


def _complete(table: Table, roles: dict[str, int]) -> dict[str, int] | None:
    """Return the roles of one layout, or None if those named do not make one."""
    if "start" not in roles and "time" in roles and {"end", "duration"} & roles.keys():
        roles = roles | {"start": roles["time"]}
    layouts = ["start end", "start duration", "time"]
    if "state" in roles and _is_events(table, roles["state"]):
        layouts.insert(0, "time state")
    for layout in layouts:
        if {"a", "b", *layout.split()} <= roles.keys():
            return {role: roles[role] for role in ["a", "b", *layout.split()]}
    return None


def _is_events(table: Table, column: int) -> bool:
    words = table.words(column, _SAMPLE)
    # Untitled, a column of 1 and 0 could be anything.
    opening, closing = (
        int(words.is_in(w if table.titles else w[:-1]).sum()) for w in (OPENING, CLOSING)
    )
    return bool(2 * (opening + closing) > len(words) and (closing or words[0] == "up"))


class _Column(NamedTuple):
    """What a sample of a column looks like. Dates count as very large numbers."""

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


def _infer(table: Table) -> dict[str, int]:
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
        _refuse(table, "Its first column could be an index.", "_,a,b,start,end", "a,b,start,end")
    if rest and min(first.size, second.size) > 19 > max(third.size, rest[0].size):
        _refuse(table, "Its times could come first.", "start,end,a,b", "a,b,start,end")
    ids_first = third.timelike and not first.dated and not second.dated
    time_first = first.timelike and not second.dated and not third.dated
    if ids_first and time_first:
        verdict = _which_pair(first, second, third)
        if verdict == 0 and not (rest and _ordered(third, rest[0]) == 1):
            later = "a,b,start,end" if rest and rest[0].timelike else "a,b,time"
            _refuse(table, "Its columns could be read in two ways.", "time,a,b", later)
        ids_first, time_first = verdict >= 0, verdict < 0
    if ids_first:
        return {"a": first.place, "b": second.place} | _after_ids(table, first, second, third, rest)
    if rest and first.timelike and second.timelike and (second.dated or third.values is None):
        return {"start": first.place, "end": second.place, "a": third.place, "b": rest[0].place}
    if not time_first:
        _refuse(table, "No column looks like a time.", "a,b,start,end", "time,a,b")
    roles = {"time": first.place, "a": second.place, "b": third.place}
    if rest and _is_events(table, rest[0].place):
        return roles | {"state": rest[0].place}
    if rest and _could_be_length(rest[0]) and not _describes(second, rest[0]):
        length = "end" if _ordered(first, rest[0]) > 0.8 else "duration"
        _refuse(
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
    if rest and _is_events(table, rest[0].place):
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
            _refuse(table, "Its third column could be a weight.", "a,b,start,end", "a,b,_,time")
        if _ordered(a, b) == 1 and len(a.labels) > 20 + 3 * len(third.labels | fourth.labels):
            _refuse(table, "Its times could come first.", "a,b,start,end", "start,end,a,b")
        return interval
    if _could_be_length(fourth):
        _refuse(table, "Its fourth column is not an end.", "a,b,start,duration", "a,b,time")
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


def _spell(roles: dict[str, int]) -> str:
    names = {column: role for role, column in roles.items()}
    return ",".join(names.get(column, "_") for column in range(max(names) + 1))


def _refuse(table: Table, cause: str, *readings: str) -> NoReturn:
    skip = "_," * (table.width > 3 and _is_index(table, 0))
    flags = " or ".join(f"--columns {skip}{reading}" for reading in readings)
    raise InputError(f"{table.name}: {cause} Say what the columns are, as in {flags}.")

"""Telling what a contact table's columns are: from --columns, its header, or its content."""

import re

from d2dcache.io.layouts.inference import infer_roles, is_events, refuse
from d2dcache.io.table.headers import (
    DEVICE,
    DURATION,
    END,
    PAIR,
    START,
    TIME,
    Name,
    Vocabulary,
    match,
)
from d2dcache.io.table.typed import Table
from d2dcache.support.errors import InputError
from d2dcache.support.text import listing

CONTACTS: Vocabulary = {
    "a": [*PAIR["a"], *DEVICE],
    "b": PAIR["b"],
    "start": START,
    "end": END,
    "duration": DURATION,
    "time": TIME,
    "state": ["state", "status", "event", "action", "updown"],
}
_OTHER_TABLES = {
    **dict.fromkeys(["rate", "lambda", "weight"], "If these are rates, use --rates"),
    **dict.fromkeys(
        ["x", "lat", "latitude", "ap", "accesspoint"], "Make a trace of it with `d2dcache contacts`"
    ),
}
_SPAN = re.compile(r"^end|^stop|duration|length")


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
    others = [word for word in words if word not in ("from", "to")]
    if len(others) == len(words) - 2 and len(match(others, PAIR)) == 2:
        titles = [{"from": "start", "to": "end"}.get(word, word) for word in words]
    named = match(titles, CONTACTS)
    roles = _complete(table, named)
    spans = [title for title in titles if _SPAN.search(Name.of(title).word)]
    if roles and "time" in roles and spans:
        refuse(table, f"Its column {spans[0]!r} could matter.", "a,b,start,end", _spell(roles))
    if roles:
        return roles
    cause = (
        f"Its header ({listing(table.titles or [], 8)}) does not name two devices and their times."
    )
    if other := _OTHER_TABLES.keys() & words:
        raise InputError(f"{table.name}: {cause} {_OTHER_TABLES[min(other)]}, or give --columns.")
    if ("a" in named) != ("b" in named):
        refuse(table, cause, "a,b,start,end", "time,a,b")
    roles = infer_roles(table)
    times = {role: column for role, column in named.items() if role not in ("a", "b", "state")}
    taken = {column for role, column in roles.items() if role not in ("a", "b")}
    if times.keys() - roles.keys() - {"time"} or set(times.values()) - taken:
        refuse(table, cause, "a,b,start,end", "a,b,time")
    return roles


def _complete(table: Table, roles: dict[str, int]) -> dict[str, int] | None:
    """Return the roles of one layout, or None if those named do not make one."""
    if "start" not in roles and "time" in roles and {"end", "duration"} & roles.keys():
        roles = roles | {"start": roles["time"]}
    layouts = ["start end", "start duration", "time"]
    if "state" in roles and is_events(table, roles["state"]):
        layouts.insert(0, "time state")
    for layout in layouts:
        if {"a", "b", *layout.split()} <= roles.keys():
            return {role: roles[role] for role in ["a", "b", *layout.split()]}
    return None


def _spell(roles: dict[str, int]) -> str:
    names = {column: role for role, column in roles.items()}
    return ",".join(names.get(column, "_") for column in range(max(names) + 1))

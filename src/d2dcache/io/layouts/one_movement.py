"""The ONE's movement: a line with the bounds of time and space, then `time id x y`."""

from dataclasses import replace

from d2dcache.io.layouts.layout import Holds, Layout, Match, declared_if
from d2dcache.io.layouts.positions import VOCABULARY, tracks_of
from d2dcache.io.opened import Opened
from d2dcache.io.table.delimited import split_text
from d2dcache.io.table.header import is_value
from d2dcache.io.table.roles import find_roles, need_columns
from d2dcache.records.tracks import Tracks

_BOUNDS = (6, 8)  # With z, there are two more.


def fit(opened: Opened) -> Match:
    """A line of bounds stands above shorter lines."""
    lines = [line.text.split() for line in opened.head[:50] if not line.is_comment]
    if opened.is_described or len(lines) < 2:
        return Match.NONE
    bounds, *fixes = lines
    has_bounds = len(bounds) in _BOUNDS and all(map(is_value, bounds))
    complete = fixes[:-1] or fixes  # The last line may be cut short.
    are_fixes = all(len(cells) in (4, 5) and is_value(cells[3]) for cells in complete)
    return declared_if(has_bounds and are_fixes)


def read(opened: Opened) -> Tracks:
    """Return the fixes, which are in metres."""
    first = next((line.text for line in opened.head if not line.is_comment), "")
    data = opened.plain_text()
    if len(first.split()) in _BOUNDS:
        data = data.replace(first.encode(), b"", 1)
    table = opened.table_of(split_text(data, opened.name, VOCABULARY))
    need_columns(table, 4, "time id x y")
    roles = {"time": 0, "device": 1, "x": 2, "y": 3}
    if table.named:
        roles = find_roles(table, VOCABULARY, list(roles))
    return replace(tracks_of(table, roles), unit="metres")


LAYOUT = Layout("one-movement", "The ONE's movement", Holds.POSITIONS, fit, read)

"""Haggle's contacts: observer, device seen, start, end, the pair's count, and the gap before."""

from d2dcache.io.layouts.assembly import trace_of
from d2dcache.io.layouts.layout import Holds, Layout, Match
from d2dcache.io.opened import Opened
from d2dcache.io.table.profile import Profile
from d2dcache.io.table.roles import need_columns
from d2dcache.mobility.trace import Trace


def fit(opened: Opened) -> Match:
    """A pair's first contact has the count 1 and the gap 0."""
    table = opened.table
    if table.has_names or table.width != 6 or opened.settings.range is not None:
        return Match.NONE
    start, end, count, gap = (Profile.of(table, place) for place in range(2, 6))
    first = count.values == 1
    is_counted = first.any() and (gap.values[first] == 0).all() and (count.values >= 1).all()
    return Match.LIKELY if is_counted and start.share_up_to(end) > 0.9 else Match.NONE


def read(opened: Opened) -> Trace:
    """Return the contacts."""
    need_columns(opened.table, 4, "a b start end")
    return trace_of(opened, opened.table, {"a": 0, "b": 1, "start": 2, "end": 3})


LAYOUT = Layout("haggle", "contacts", Holds.CONTACTS, fit, read)

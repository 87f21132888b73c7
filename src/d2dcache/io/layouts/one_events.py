"""The ONE's events: `time CONN a b up`, among others that are about messages."""

import numpy as np

from d2dcache.io.layouts.assembly import trace_of
from d2dcache.io.layouts.layout import Holds, Layout, Match
from d2dcache.io.opened import Opened
from d2dcache.io.table.roles import need_columns
from d2dcache.mobility.trace import Trace

_KIND = 1
_ABOUT_MESSAGES = ["c", "s", "de", "a", "dr", "r"]


def fit(opened: Opened) -> Match:
    """CONN in the second column tells it."""
    table = opened.table
    is_marked = not table.named and (table.words(_KIND, 50_000) == "conn").any()
    return Match.LIKELY if is_marked else Match.NONE


def read(opened: Opened) -> Trace:
    """Return the links."""
    table = opened.table
    need_columns(table, 5, "time CONN a b up")
    kinds = table.words(_KIND)
    table.drop(np.flatnonzero(kinds.is_in(_ABOUT_MESSAGES)), "event about messages")
    table.reject((kinds != "conn").to_numpy(), _KIND, "is not an event")
    return trace_of(opened, table, {"time": 0, "a": 2, "b": 3, "state": 4}, ragged=True)


LAYOUT = Layout("one", "The ONE's events", Holds.CONTACTS, fit, read)

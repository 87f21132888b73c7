"""KONECT's edge lists: `a b weight time`, under a first line such as `% sym positive`."""

import re

from d2dcache.io.layouts.assembly import trace_of
from d2dcache.io.layouts.layout import Holds, Layout, Match, declared_if
from d2dcache.io.layouts.requests import requests_of
from d2dcache.io.opened import Opened
from d2dcache.io.table.roles import need_columns
from d2dcache.mobility.trace import Trace
from d2dcache.records.viewings import Responses
from d2dcache.support.errors import InputError

_FIRST_LINE = re.compile(r"\s*%\s*(?P<sides>sym|asym|bip)\b\s*(?P<weights>\w*)")
_TIME = 3


def _declaration(opened: Opened, part: str) -> str:
    found = _FIRST_LINE.match(opened.head[0].text) if opened.head else None
    return found[part] if found and opened.settings.columns is None else ""


def fit(opened: Opened) -> Match:
    """Its first line says that both ends of an edge are of one kind."""
    return declared_if(_declaration(opened, "sides") in ("sym", "asym"))


def read(opened: Opened) -> Trace:
    """Return the edges as sightings or, in a dynamic network, as links added and removed."""
    table = opened.table
    if table.width <= _TIME:
        raise InputError(
            f"{opened.name} is a KONECT network with no times: they would be in its fourth "
            "column. A trace needs one with timestamps."
        )
    roles = {"a": 0, "b": 1, "time": _TIME}
    if _declaration(opened, "weights") == "dynamic":
        roles["state"] = 2
    return trace_of(opened, table, roles)


def fit_bipartite(opened: Opened) -> Match:
    """Its first line says that edges join users to items, which are numbered apart."""
    return declared_if(_declaration(opened, "sides") == "bip")


def read_bipartite(opened: Opened) -> Responses:
    """Return each edge as a request."""
    need_columns(opened.table, 2, "user item")
    roles = {"device": 0, "file": 1}
    if opened.table.width > _TIME:
        roles["time"] = _TIME
    return requests_of(opened.table, roles)


LAYOUT = Layout("konect", "a KONECT network", Holds.CONTACTS, fit, read)
BIPARTITE = Layout(
    "konect-bipartite",
    "a KONECT network of users and items",
    Holds.REQUESTS,
    fit_bipartite,
    read_bipartite,
)

"""Web servers' logs in JSON Lines, bare or after a header such as syslog's."""

import re

import numpy as np

from d2dcache.io.layouts.access_log import NOTICE
from d2dcache.io.layouts.layout import Holds, Layout, Match, declared_if
from d2dcache.io.layouts.requests import VOCABULARY, read_table, titles_to_read
from d2dcache.io.opened import Opened
from d2dcache.io.table.grid import grid_of, is_empty_row
from d2dcache.io.table.json_lines import leaf_fields, only_objects, read_fields
from d2dcache.io.table.titles import match
from d2dcache.io.table.typed import Table
from d2dcache.records.viewings import Responses

_OF_A_REQUEST = r'(?i)"[^"]{0,40}(?:status|method|response)[^"]{0,40}" ?:'
_HEADER = re.compile(rb'(?m)^[^{"\n]+(?=\{")')
_SAMPLE_BYTES = 3_000_000


def fit(opened: Opened) -> Match:
    """Its records name a URL and a status or a method. A header must not have the only time."""
    if opened.what != "requests" or opened.is_described or opened.settings.log_format is not None:
        return Match.NONE
    has_headers = opened.share_matching(r'^[^{"]*\{".*\}\s*$') >= 0.5
    if opened.kind != "json" and not has_headers:
        return Match.NONE
    opening = opened.data[:_SAMPLE_BYTES]
    titles = list(leaf_fields(_HEADER.sub(b"", opening) if has_headers else opening, _OF_A_REQUEST))
    roles = match(titles, VOCABULARY)
    opened.form = (has_headers, *(titles[place] for place in roles.values()))
    is_http = "file" in roles and roles.keys() & {"status", "method"}
    return declared_if(is_http and ("time" in roles or not has_headers))


def read(opened: Opened) -> Responses:
    """Return the requests among the records."""
    if opened.kind == "text":
        opened.data = _HEADER.sub(b"", opened.data)
    leaves = leaf_fields(opened.data, _OF_A_REQUEST)
    fields = {title.replace("cs(Host)", "cs-host"): keys for title, keys in leaves.items()}
    if {"logger", "ts", "duration"} <= fields.keys():  # Caddy's.
        fields["time_taken_s"] = fields["duration"]
    fields = {title: fields[title] for title in titles_to_read(opened, list(fields))}
    cells = read_fields(opened.data, fields)
    if cells is not None and not is_empty_row(cells).any():
        table = opened.table_of(grid_of(cells.get_columns(), cells.columns, "JSON"))
        return read_table(_without_notices(table))
    lines = opened.lines()
    cells = read_fields(only_objects(lines["text"]), fields)
    if cells is None:  # The records differ in how they are nested.
        return read_table(opened.table)
    table = opened.table_of_lines(cells, lines, "a JSON record of a request", NOTICE)
    return read_table(_without_notices(table))


def _without_notices(table: Table) -> Table:
    """Drop the records with neither a status nor a method."""
    roles = table.match(VOCABULARY)
    marks = [table.column(roles[role]).is_null() for role in ("status", "method") if role in roles]
    table.drop(np.flatnonzero(np.all(marks, axis=0)), "notice of the server")
    return table


LAYOUT = Layout("json-log", "an access log in JSON", Holds.REQUESTS, fit, read)

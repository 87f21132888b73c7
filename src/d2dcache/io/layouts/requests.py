"""A table of requests: a file and, if the log says, its device, time, size, count and deadline."""

import re
from collections.abc import Callable

import numpy as np

from d2dcache.io.doubts import DoubtWarning, warn
from d2dcache.io.layouts import http
from d2dcache.io.layouts.layout import Holds, Layout, Match
from d2dcache.io.layouts.request_guessing import doubt_about, guess_roles, no_file_error
from d2dcache.io.opened import Opened
from d2dcache.io.table.profile import Profile, only_dated_column
from d2dcache.io.table.roles import (
    best_candidate,
    find_roles,
    named_roles,
    record_roles,
    warn_of_unused,
)
from d2dcache.io.table.rows import deadlines_in, devices_of, time_order, times_of
from d2dcache.io.table.selection import keep_where
from d2dcache.io.table.titles import DEADLINE, FILE, TIME, USER, Vocabulary, match, spellings
from d2dcache.io.table.typed import Table
from d2dcache.model.logs import Requests
from d2dcache.records.viewings import Responses
from d2dcache.support.addresses import IP
from d2dcache.support.arrays import Floats
from d2dcache.support.units import SIZE_UNITS

_URL = spellings(
    "requesturi requesturl clientrequesturi uri path csuristem csuripath csuri csurl",
    "clientrequestpath requestpath request",
)
VOCABULARY: Vocabulary = {
    "file": [*FILE, "title", "key", *_URL],
    "device": spellings(
        "idorig orig",  # Zeek's id.orig_h, less its unit. Its uid is new for each connection.
        *USER,
        "userfullname customerid subscriberid studentid visitorid",
        "remoteaddr remoteip cip ip clienthost clientaddr clientaddress remoteaddress ipaddress",
        "srcip sourceip downstreamremoteaddress",
    ),
    "time": spellings(
        "startutc edgestarttimestamp",
        *TIME,
        "timelocal timeiso8601 msec requesttimestamp starttime",
    ),
    "size": spellings(
        "size filesize objsize objectsize sizebytes bytes bytessent bodybytessent scbytes",
        "contentlength responsesize downstreamcontentsize edgeresponsebodybytes edgeresponsebytes",
        "responsebodylen responsebodysize responsebytes sentbytes",
        "response sc",  # As in sc-bytes, whose last word is a unit.
    ),
    "count": spellings("count requests requestcount numrequests plays playcount downloads views"),
    "deadline": DEADLINE,
    "status": spellings(
        "status statuscode httpstatus scstatus responsestatus responsecode response",
        "downstreamstatus edgeresponsestatus httpstatuscode httpcode",
    ),
    "method": spellings("method requestmethod httpmethod csmethod clientrequestmethod"),
    "host": spellings(
        "host httphost vhost cshost requesthost clientrequesthost authority servername"
    ),
    "query": spellings("query querystring args csuriquery"),
    **http.CORRECTIONS,
}
# Whether a column with no known title, given as its profile and that title, could play a role.
_COULD_BE: dict[str, Callable[[Profile, str], object]] = {
    "time": lambda column, _: column.is_calendar,
    "device": lambda column, _: column.share_matching(f"^{IP}$") > 0.8,
    "size": lambda column, title: column.is_numeric and re.search("(?i)size|byte|len", title),
    "status": lambda column, _: column.share_matching("^200$") > 0.3,
}


def fit(opened: Opened) -> Match:
    """The header names a file, and who asked for it or when."""
    roles = opened.table.match(VOCABULARY)
    return Match.TITLED if "file" in roles and roles.keys() & {"device", "time"} else Match.POSSIBLE


def read(opened: Opened) -> Responses:
    """Return the requests."""
    table = opened.table
    if table.has_names:
        return read_table(table)
    roles = guess_roles(table)
    record_roles(table, roles)
    return requests_of(table, roles)


def titles_to_read(opened: Opened, titles: list[str]) -> list[str]:
    """Return those that could play a role. If a main role has none, it may be any of them."""
    lacks_a_role = not match(titles, VOCABULARY).keys() >= _COULD_BE.keys()
    if opened.needs_every_field or lacks_a_role:
        return titles
    return [title for title in titles if match([title], VOCABULARY)]


def read_table(table: Table) -> Responses:
    """Return the requests in a table whose columns have titles, or are named by the user."""
    titled = named_roles(table, VOCABULARY, ["file"])
    if "file" not in titled:
        raise no_file_error(table, titled)
    roles = find_roles(table, VOCABULARY, ["file"], correct=_consistent)
    for role in _COULD_BE if http.is_http(table, roles) else ("time", "device"):
        warn_of_unused(table, roles, role, _COULD_BE[role])
    doubt = doubt_about(table, roles)
    if doubt:
        warn(f"{table.name}: {doubt}", DoubtWarning)
    return requests_of(table, roles)


def _consistent(table: Table, titled: dict[str, int]) -> dict[str, int]:
    """Return the roles that the titles give, corrected by what the columns hold."""
    roles = dict(titled)
    for role, holds in (("status", http.holds_statuses), ("method", http.holds_methods)):
        if role in roles:
            roles[role] = best_candidate(table, VOCABULARY[role], roles[role], holds)
    if "time" not in roles:
        roles |= only_dated_column(table, roles)
    is_http = http.is_http(table, roles)
    if is_http and "time" in roles:  # In some logs, "time" is the time taken.
        roles["time"] = best_candidate(table, VOCABULARY["time"], roles["time"], _is_clock)
    if is_http and table.names[roles["file"]].word == "filename":  # It is the server's own.
        roles |= table.match({"file": ["url", *_URL]})
    if table.names[roles["file"]].word in ("uri", "path"):  # A redirect may have rewritten it.
        roles["file"] = best_candidate(table, ["request"], roles["file"], http.holds_request_lines)

    words = {role: table.names[place].word for role, place in roles.items()}
    misleading = set() if is_http else {"host", "query", *http.CORRECTIONS}
    if words.get("host") == "host" and "device" not in roles:  # It may be the client's.
        misleading.add("host")
    if words.get("count") == "requestcount" and words.get("status") == "downstreamstatus":
        misleading.add("count")  # Traefik's is the number of requests so far.
    return {r: place for r, place in roles.items() if r not in misleading or place in table.named}


def _is_clock(table: Table, column: int) -> bool:
    return Profile.of(table, column).is_clock


def requests_of(table: Table, roles: dict[str, int]) -> Responses:
    """Return the rows of a table of requests, in order of time."""
    is_http = http.is_http(table, roles)
    is_range = np.zeros(len(table), dtype=np.bool_)
    host = ""
    if is_http:
        is_range = http.keep_downloads(table, roles)
        host = http.label_files(table, roles)
        if "device" in roles:
            http.label_clients(table, roles)
    table.used_settings |= {"drop_query", "leases"}
    http.drop_queries(table, roles["file"])
    names, (file,) = table.labels(roles["file"], of_files=True)
    ids, device = devices_of(table, roles)
    time = times_of(table, roles)
    if time is not None:
        time = http.request_times(table, roles, time)
    size = _sizes(table, roles["size"]) if "size" in roles else None
    count = _counts(table, roles["count"]) if "count" in roles else None
    deadline = deadlines_in(table, roles)
    extent = np.full(len(table), np.nan)
    if size is not None and is_range.any():
        extent[is_range] = http.extents(table, roles, size)[is_range]
    keep_where(table)
    table.finish()

    devices = tuple(ids) if "device" in roles else ()
    log = Requests(devices, tuple(names), device, file, time, size, count, deadline)
    rows = np.flatnonzero(table.kept)[time_order(table, time)]
    kept = Responses(log, is_http, is_range, extent, host).select(rows)
    return kept._replace(log=kept.log.compact())


def _sizes(table: Table, column: int) -> Floats | None:
    """Return each row's bytes, or NaN where it gives none. A log is of use without them."""
    if table.names[column].unit not in SIZE_UNITS:
        warn(f"{table.name}: {table.title_of(column)} is ignored, as its unit is not one of size.")
        return None
    sizes = table.parse(column, SIZE_UNITS).round()
    unread = np.isnan(sizes) & table.kept
    if unread.any() and not table.words(column).filter(unread).is_in(["", "-", "na"]).all():
        warn(f"{table.name}: some cells of {table.title_of(column)} are not sizes, and give none.")
    return np.where(np.isfinite(sizes) & (sizes > 0), sizes, np.nan)


def _counts(table: Table, column: int) -> Floats | None:
    """Return how many requests each row stands for, and drop the rows of none."""
    if column not in table.named and 2 * np.isnan(table.parse(column)).sum() > len(table):
        warn(f"{table.name}: {table.title_of(column)} is ignored, as it does not hold counts.")
        return None
    counts = table.numbers(column, default=1.0)
    table.drop(np.flatnonzero(counts == 0), "row with a count of 0")
    return counts


LAYOUT = Layout("requests", "requests", Holds.REQUESTS, fit, read, VOCABULARY)

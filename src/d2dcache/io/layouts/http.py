"""HTTP as it is logged: which rows are downloads, of which URL, by whom, and when they began."""

import numpy as np
import polars as pl

from d2dcache.io.doubts import warn
from d2dcache.io.table.grid import on_all_cores
from d2dcache.io.table.profile import Profile
from d2dcache.io.table.titles import Vocabulary, spellings
from d2dcache.io.table.typed import Table
from d2dcache.records.urls import has_parameter, with_hosts, without_parameters, without_signatures
from d2dcache.support.addresses import IP
from d2dcache.support.arrays import Bools, Floats
from d2dcache.support.text import listing, plural
from d2dcache.support.units import HOUR

METHOD = "(?:GET|HEAD|POST|PUT|DELETE|OPTIONS|PATCH|CONNECT)"
REQUEST_LINE = rf"^{METHOD} (\S+) HTTP/\S+$"
# Columns that correct the client, the time and the size.
CORRECTIONS: Vocabulary = {
    "forwarded": spellings(
        "httpxforwardedfor xforwardedfor csxforwardedfor forwardedfor xff",
        "httpxrealip xrealip httpcfconnectingip cfconnectingip httptrueclientip trueclientip",
    ),
    "taken": spellings("requesttime timetaken"),
    "range": spellings(
        "senthttpcontentrange contentrange sccontentrange scrangestart rangestart httprange",
        "csrange range",
    ),
}
_WITH_CONTENT = ["200", "203", "206", "226"]  # By RFC 9110 and 3229.
_WHOLE_SIZE = spellings("filesize objsize objectsize")
_RANGE = r"^(?:bytes[ =])?(?<first>[0-9]+)(?:-[0-9]*(?:/(?<total>[0-9]+)|/\*)?)?$"
_PER_SECOND = {"s": 1, "ms": 1e3, "us": 1e6}
_SAMPLE = 200
_ADDRESS = r"^(?:([0-9.]{7,15}):[0-9]+|\[([0-9A-Fa-f:.]+)\](?::[0-9]+)?)$"
_PROXIES = r"^([0-9A-Fa-f:.\[\]]+|unknown|[^ ,]+\.[^ ,]+), ?[0-9A-Fa-f:].*"
_OPENS_WITH_ADDRESS = rf"^\[?{IP}(?:$|[\]:,])"


def _trimmed(table: Table, column: int) -> pl.Series:
    return on_all_cores(table.text(column), pl.first().str.strip_chars()).to_series()


def _first_cells(table: Table, column: int) -> pl.Series:
    return table.column(column).drop_nulls().head(_SAMPLE).cast(pl.String).str.strip_chars()


def holds_statuses(table: Table, column: int) -> bool:
    """Return whether most of a column's first cells are HTTP statuses."""
    cells = _first_cells(table, column)
    return bool(cells.str.contains(r"^[1-5]\d\d(?:\.0)?$").sum() > len(cells) / 2)


def holds_methods(table: Table, column: int) -> bool:
    """Return whether any of a column's first cells is an HTTP method."""
    return bool(_first_cells(table, column).str.contains(f"^{METHOD}$").any())


def holds_request_lines(table: Table, column: int) -> bool:
    """Return whether any of a column's first cells is like "GET /a HTTP/1.1"."""
    return bool(_first_cells(table, column).str.contains(REQUEST_LINE).any())


def is_http(table: Table, roles: dict[str, int]) -> bool:
    """Return whether a table of requests is a web server's."""
    return (
        ("status" in roles and holds_statuses(table, roles["status"]))
        or ("method" in roles and holds_methods(table, roles["method"]))
        or holds_request_lines(table, roles["file"])
        or table.names[roles["file"]].word.startswith("csur")
    )


def keep_downloads(table: Table, roles: dict[str, int]) -> Bools:
    """Drop the requests that failed or fetched nothing. Return which rows are ranges (206)."""
    methods = None
    if holds_request_lines(table, roles["file"]):
        request_lines = _trimmed(table, roles["file"])
        methods = request_lines.str.extract(rf"^({METHOD}) ")
        table.rewrite(roles["file"], request_lines.str.extract(REQUEST_LINE))
    elif "method" in roles and holds_methods(table, roles["method"]):
        methods = _trimmed(table, roles["method"])
    is_range = is_empty = np.zeros(len(table), dtype=np.bool_)
    if "status" in roles and holds_statuses(table, roles["status"]):
        statuses = _trimmed(table, roles["status"]).str.head(3).fill_null("")
        table.drop(np.flatnonzero(~statuses.str.starts_with("2")), "request without success")
        is_range = (statuses == "206").to_numpy()
        is_empty = ~statuses.is_in(_WITH_CONTENT).to_numpy()
    if methods is not None:
        table.drop(np.flatnonzero(methods.ne_missing("GET")), "request other than GET")
    if "size" in roles:
        is_empty = is_empty | _sent_nothing(table, roles["size"])
    table.drop(np.flatnonzero(is_empty), "response with no content, or of size 0")
    table.drop(np.flatnonzero(table.column(roles["file"]).is_null()), "row without a URL")
    return is_range


def _sent_nothing(table: Table, column: int) -> Bools:
    """Mark the sizes 0 and Apache's "-". If all rows have those, sizes were not logged."""
    is_a_header = table.names[column].word == "contentlength"  # A chunked response lacks it.
    nothing = _trimmed(table, column).is_in(["0"] if is_a_header else ["0", "-"])
    is_empty = nothing.fill_null(False).to_numpy()
    return np.zeros_like(is_empty) if is_empty[table.kept].all() else is_empty


def label_clients(table: Table, roles: dict[str, int]) -> None:
    """Make each client its address, without its port or the proxies that it came through."""
    clients = table.text(roles["device"])
    forwarded = _forwarded_column(table, roles)
    if forwarded is not None:
        clients = table.text(forwarded).replace(["", "-", "[-]"], None).fill_null(clients)
    if clients.str.contains(r"[,:\]]").any():
        first = pl.first().str.strip_chars().str.replace(_PROXIES, "${1}")
        unmapped = first.str.replace(r"^(?i)(\[?)::ffff:([0-9]+\.)", "${1}${2}")
        clients = on_all_cores(clients, unmapped.str.replace(_ADDRESS, "${1}${2}")).to_series()
    table.rewrite(roles["device"], clients)


def _forwarded_column(table: Table, roles: dict[str, int]) -> int | None:
    """Return a column of more addresses than the clients have. Those are then proxies."""
    if "forwarded" not in roles or roles["device"] in table.named:
        return None
    clients, others = (Profile.of(table, roles[role]) for role in ("device", "forwarded"))
    if min(it.share_matching(_OPENS_WITH_ADDRESS) for it in (clients, others)) < 0.5:
        return None
    own, other = _addresses_in(clients), _addresses_in(others)
    if len(other) > len(own):
        title = table.titles[clients.place]
        warn(
            f"{table.name}: the clients are the forwarded addresses, since column {title!r} has "
            f"fewer, as proxies would. To keep those, give --columns device={title}."
        )
        return others.place
    if len(other - own) > 1:
        warn(
            f"{table.name}: most requests have a second address. If that is the client's, give "
            f"--columns device={table.titles[others.place]}."
        )
    return None


def _addresses_in(column: Profile) -> set[str]:
    return set(column.cells.str.extract(f"({IP})").drop_nulls().unique())


def label_files(table: Table, roles: dict[str, int]) -> str:
    """Make each file its host, path and query. If there is only one host, return it instead."""
    urls = _trimmed(table, roles["file"])
    if "query" in roles:
        queries = _trimmed(table, roles["query"]).str.strip_prefix("?").fill_null("")
        is_absent = queries.is_in(["", "-"])
        if not is_absent.all():
            is_complete = is_absent | urls.str.contains("?", literal=True)
            urls = urls.zip_with(is_complete.fill_null(True), urls + "?" + queries)
    named = _named_hosts(table, roles["host"]) if "host" in roles else []
    if len(named) > 1:
        hosts = _trimmed(table, roles["host"])
        urls = with_hosts(urls, pl.select(pl.when(hosts.is_in(named)).then(hosts)).to_series())
    table.rewrite(roles["file"], urls)

    stripped = urls.filter(table.kept & urls.str.ends_with("?").fill_null(False).to_numpy())
    if len(stripped):
        warn(
            f"{table.name}: the query was stripped from {plural(len(stripped), 'URL')}, such as "
            f"{stripped[0][:80]!r}, so different files may count as one. In Squid, set "
            "strip_query_terms off."
        )
    return named[0] if len(named) == 1 else ""


def _named_hosts(table: Table, column: int) -> list[str]:
    written = table.text(column).filter(table.kept).unique().str.strip_chars()
    named = written.filter(~written.is_in(["", "-", "_"]))
    are_addresses = named.str.contains(_OPENS_WITH_ADDRESS).all()
    if are_addresses and len(named) > 1 and column not in table.named:
        warn(
            f"{table.name}: its hosts are addresses, and each counts as a site with files of its "
            f"own. If they are one site's, give --columns _={table.titles[column]}."
        )
    return named.to_list()


def drop_queries(table: Table, column: int) -> None:
    """Leave out of the files' names what --drop-query says, and any well-known signatures."""
    names = [name.strip() for name in (table.settings.drop_query or "").split(",") if name.strip()]
    if table.column(column).dtype != pl.String or names == ["none"]:
        return
    written = table.column(column)
    urls, dropped = without_signatures(written)
    if dropped:
        warn(
            f"{table.name}: the signatures of its URLs ({listing(dropped)}) are left out of "
            "the files' names. To keep them, give --drop-query none."
        )
    for name in names:
        pattern = "*" if name == "all" else name
        if not has_parameter(written, pattern):
            warn(f"--drop-query {name} has no effect on {table.name}: no URL has that in a query.")
        urls = without_parameters(urls, [pattern])
    table.rewrite(column, urls)


def request_times(table: Table, roles: dict[str, int], logged: Floats) -> Floats:
    """Return when the requests were made. A server that logs the time taken does so at the end."""
    if "taken" not in roles or "start" in table.names[roles["time"]].word:
        return logged
    name, taken = table.names[roles["taken"]], Profile.of(table, roles["taken"])
    is_nginx = table.names[roles["time"]].word in ("timelocal", "timeiso8601", "msec")
    unit = name.unit
    if not unit and (is_nginx or taken.share_matching(r"\d\.\d") > 0):
        unit = "s"
    elif not unit and name.word == "timetaken":  # IIS counts whole milliseconds.
        unit = "ms"
    if unit not in _PER_SECOND or (taken.is_calendar and not name.unit):
        return logged
    amounts = _trimmed(table, taken.place).cast(pl.Float64, strict=False).to_numpy()
    seconds = np.where(np.isfinite(amounts) & (amounts > 0), amounts / _PER_SECOND[unit], 0.0)
    if np.median(seconds) > HOUR:
        warn(f"{table.name}: {table.title_of(taken.place)} is not in {unit}, and is ignored.")
        return logged
    has_fractions = (logged[table.kept][:_SAMPLE] % 1 != 0).any()
    return np.round(logged - (seconds if has_fractions else np.floor(seconds)), 6)


def extents(table: Table, roles: dict[str, int], sizes: Floats) -> Floats:
    """Return how large each range shows its file to be, from 500, bytes=500- or bytes 5-9/800."""
    if table.names[roles["size"]].word in _WHOLE_SIZE:
        return sizes
    if "range" not in roles:
        return np.full(len(table), np.nan)
    first, total = _trimmed(table, roles["range"]).str.extract_groups(_RANGE).struct.unnest()
    return total.cast(pl.Float64).fill_null(first.cast(pl.Float64) + sizes).to_numpy()

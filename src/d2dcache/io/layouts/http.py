"""HTTP as it is used: which rows are downloads, of which file, by whom, and in which viewing."""

from dataclasses import replace

import numpy as np
import polars as pl

from d2dcache.io.doubts import warn
from d2dcache.io.table.typed import Table
from d2dcache.model.logs import SIZE_TOLERANCE, Requests, file_pairs
from d2dcache.support.arrays import Bools
from d2dcache.support.text import plural

METHOD = "(?:GET|HEAD|POST|PUT|DELETE|OPTIONS|PATCH|CONNECT)"
REQUEST_LINE = rf"^{METHOD} (\S+) HTTP/\S+$"
# Seconds. Longer ones join more pauses of one viewing, and more viewings that were separate.
_RANGE_GAP = 1800.0
_RETRY_GAP = 300.0
_SAMPLE = 200
_ADDRESS = r"^(?:([0-9.]{7,15}):[0-9]+|\[([0-9A-Fa-f:.]+)\](?::[0-9]+)?)$"
_PROXIES = r"^([0-9A-Fa-f:.\[\]]+|unknown|[^ ,]+\.[^ ,]+), ?[0-9A-Fa-f:].*"
_ORIGIN = r"^(?i)https?://([^/?]*?)(?::80|:443)?([/?]|$)"


def _trimmed(table: Table, column: int) -> pl.Series:
    return table.text(column).str.strip_chars()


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
    is_range = np.zeros(len(table), dtype=np.bool_)
    if "status" in roles and holds_statuses(table, roles["status"]):
        statuses = _trimmed(table, roles["status"])
        succeeded = statuses.str.starts_with("2").fill_null(False)
        table.drop(np.flatnonzero(~succeeded), "request without success")
        is_range = statuses.eq_missing("206").to_numpy()
    if methods is not None:
        table.drop(np.flatnonzero(methods.ne_missing("GET")), "request other than GET")
    table.drop(np.flatnonzero(table.column(roles["file"]).is_null()), "row without a URL")
    return is_range


def label_clients(table: Table, column: int) -> None:
    """Make each client its address, without its port or the proxies that it came through."""
    clients = _trimmed(table, column)
    if clients.str.contains(",", literal=True).any():
        clients = clients.str.replace(_PROXIES, "${1}")
    if clients.str.contains(r"[.\]].*:|\]").any():
        clients = clients.str.replace(_ADDRESS, "${1}${2}")
    table.rewrite(column, clients)


def label_files(table: Table, roles: dict[str, int]) -> None:
    """Make each file its host, path and query. A log's only host is left out."""
    urls = _trimmed(table, roles["file"])
    if "query" in roles:
        queries = _trimmed(table, roles["query"]).str.strip_prefix("?").fill_null("")
        is_complete = queries.is_in(["", "-"]) | urls.str.contains("?", literal=True)
        urls = urls.zip_with(is_complete.fill_null(True), urls + "?" + queries)
    if "host" in roles:
        hosts = _hosts(_trimmed(table, roles["host"]))
        if hosts.filter(table.kept & (hosts != "").to_numpy()).n_unique() > 1:
            urls = (hosts + urls).zip_with(urls.str.starts_with("/").fill_null(False), urls)
    if not urls.str.starts_with("/").all():
        urls = _in_one_spelling(urls, table.kept)
    table.rewrite(roles["file"], urls)

    stripped = urls.filter(table.kept & urls.str.ends_with("?").fill_null(False).to_numpy())
    if len(stripped):
        warn(
            f"{table.name}: the query was stripped from {plural(len(stripped), 'URL')}, such as "
            f"{stripped[0][:80]!r}, so different files may count as one. In Squid, set "
            "strip_query_terms off."
        )


def _hosts(cells: pl.Series) -> pl.Series:
    """Return hosts in lower case and without a default port, and "" where there is none."""
    cells = cells.fill_null("")
    written = cells.unique()
    plain = written.str.to_lowercase().str.replace(r":(?:80|443)$|^-$", "")
    return cells.replace_strict(written, plain)


def _in_one_spelling(urls: pl.Series, kept: Bools) -> pl.Series:
    """Give URLs that differ only in scheme or default port the first of their spellings."""
    distinct = urls.filter(kept).unique(maintain_order=True).to_frame("url")
    resource = pl.col("url").str.replace(_ORIGIN, "${1}${2}")
    spelled = distinct.with_columns(first=pl.col("url").first().over(resource))
    respelled = spelled.filter(pl.col("url") != pl.col("first"))
    return urls.replace(respelled["url"], respelled["first"]) if len(respelled) else urls


def merge_viewings(log: Requests, is_range: Bools, sizes_add_up: bool, name: str) -> Requests:
    """Return the log with one request for each viewing, at the time of its first row.

    A row continues its client's last row for the file if it is a range, or if it is a retry: a
    whole response soon after a range or after a response that was cut short.

    Args:
        sizes_add_up: Whether sizes are the bytes that were sent, and not those of the whole file.
    """
    if not log.devices or log.count is not None:
        if is_range.any():
            warn(
                f"{name}: {plural(int(is_range.sum()), 'range')} (status 206) cannot be merged "
                "into viewings without a row for each, and its client. Each counts as a request."
            )
        return log
    pair = file_pairs(log, log.device)
    order = np.argsort(pair, kind="stable")
    is_range = is_range[order]
    size = np.full(len(log), np.nan) if log.size is None else log.size[order]
    gap = np.zeros(len(log) - 1) if log.time is None else np.diff(log.time[order])

    is_next_range = is_range[1:] & (gap <= _RANGE_GAP)
    was_incomplete = is_range[:-1] | (size[1:] > SIZE_TOLERANCE * size[:-1])
    is_retry = was_incomplete & (gap <= _RETRY_GAP)
    continues = (np.diff(pair[order]) == 0) & (is_next_range | is_retry)
    if not continues.any():
        return log
    merged = plural(int(continues.sum()), "row")
    warn(f"{name}: merged {merged} into earlier requests, as ranges or retries of one viewing.")

    opens = np.append(True, ~continues)
    is_first_row = np.zeros(len(log), dtype=np.bool_)
    is_first_row[order[opens]] = True
    if log.size is not None:
        # A whole response starts from the first byte again, so it does not add to the last.
        restarts = opens | ~is_range if sizes_add_up else np.ones_like(opens)
        attempts = np.add.reduceat(np.nan_to_num(size), np.flatnonzero(restarts))
        longest = np.maximum.reduceat(attempts, np.flatnonzero(opens[restarts]))
        sizes = log.size.copy()
        sizes[order[opens]] = np.where(longest > 0, longest, np.nan)
        log = replace(log, size=sizes)
    return log.select(is_first_row)

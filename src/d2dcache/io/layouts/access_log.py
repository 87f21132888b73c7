"""Web servers' logs: lines in a format string, W3C logs with their #Fields, and JSON Lines."""

import io
import re

import numpy as np
import polars as pl

from d2dcache.io.doubts import warn
from d2dcache.io.layouts.layout import Holds, Layout, Match, declared_if
from d2dcache.io.layouts.log_format import Field, LinePattern, compile_format, pattern_of
from d2dcache.io.layouts.requests import VOCABULARY, read_table
from d2dcache.io.opened import Opened
from d2dcache.io.table.grid import grid_of, is_empty_row
from d2dcache.io.table.json_lines import leaf_fields, only_objects, read_fields
from d2dcache.io.table.titles import match
from d2dcache.io.table.typed import Table
from d2dcache.records.viewings import Responses
from d2dcache.support.addresses import IP
from d2dcache.support.errors import InputError

_COMMON = '$remote_user [$time_local] "$request" $status $body_bytes_sent'
_BALANCER = (
    '$time_iso8601 $_ $remote_addr:$remote_port $_ $_ $_ $_ $status $_ $_ $bytes_sent "$request"'
)
# The first that fits is taken. What follows the last variable, such as a referrer, is not read.
FORMATS = {
    "vhost": f"$host $remote_addr - {_COMMON}",
    "common": f"$remote_addr $_ {_COMMON}",
    "combined": f'$remote_addr $_ {_COMMON} "$http_referer" "$http_user_agent"',
    "squid": "$msec $time_taken_ms $remote_addr $_/$status $bytes_sent $request_method "
    "$request_uri $remote_user",
    "haproxy": '$remote_addr:$remote_port [$time_local] $_ $_ $_ $status $bytes_sent $_"$request"',
    "s3": '$_ $host [$time_local] $remote_addr $remote_user $_ $operation $key "$request" $status '
    "$_ $_ $object_size",
    "elb": _BALANCER,
    "alb": f"$_ {_BALANCER}",
}
_SYSLOG = r"^(?:<[0-9]+>)?(?:(?:[A-Za-z]{3} +[0-9]+ )?[0-9][^ ]+ (?:[^ ]+ )?)?[^ :]+: "
_SYSLOG_TIME = r"^(?:<[0-9]+>)?[0-9-]{10}T(?<hour>[0-9]{2})[0-9:.]+(?<offset>Z|[+-][0-9:]+) "
_HTTP_REQUEST = r'(?:^|[ \[])"?(?:GET|HEAD|POST)[\]"]? (?:.*[ "])?(?:/|https?://)|"method": ?"'
# A server's own messages: those with a level, those of a syslog with no request, and HAProxy's.
_NOTICE = (
    r'(?i)^[^"]{0,80}\[(?:[a-z_]*:)?(?:debug|info|notice|warn|warning|error|crit|alert|emerg)\]'
    r"|(?:[a-z]\[[0-9]+\]: |^(?:proxy|server|backend|stopping|/docker-entrypoint)|:[0-9]+ \[.*: )"
    r'[^"]*$|^\{[^{]*"(?:level|msg|message)" ?:[^{]*\}$'
)
_NEXT_ADDRESS = rf'[ "{{|=]({IP})(?:[ ",}}|]|$)'
_ZONED = r"(?i)^[0-9.]+$|(?:z|[+-][0-9]{2}:?[0-9]{2}| [a-z]{2,3}[tc])$"
_LINE = "a line of an access log"
_OF_A_REQUEST = r'(?i)"[^"]*(?:status|method|response)[^"]*" ?:'

_FIELDS = r"(?i)^#Fields[:\t]"
_W3C_URLS = {"cs-uri-stem", "cs-uri-path", "cs-uri", "cs-url", "id.orig_h"}  # The last is Zeek's.
_W3C_DEFAULTS = {"cs-method": "GET", "sc-status": "200"}


def _needs_every_field(opened: Opened) -> bool:
    """Fields that play no role take time to read, but these settings may name any."""
    return opened.settings.columns is not None or opened.settings.where is not None


# Lines in a format string


def _find_format(opened: Opened) -> tuple[str, LinePattern, bool] | None:
    """Return the name and pattern that fit the first lines, and whether syslog wrote those."""
    given = opened.settings.log_format
    formats = FORMATS if given is None else {"given": FORMATS.get(given.lower(), given)}
    is_notice = opened.sample.str.contains(_NOTICE)
    for via_syslog in (True, False) if opened.share_matching(_SYSLOG) else (False,):
        lines = opened.sample.str.replace(_SYSLOG, "") if via_syslog else opened.sample
        for name, log_format in formats.items():
            every_field = _needs_every_field(opened)
            variants = [compile_format(log_format, every_field, empty) for empty in (False, True)]
            fits = {pattern: lines.str.contains(pattern.regex) for pattern in variants}
            best = max(fits, key=lambda pattern: fits[pattern].sum())
            if fits[best].any() and fits[best].sum() >= (~fits[best] & ~is_notice).sum():
                return name, best, via_syslog
    return None


def _fit_format(opened: Opened) -> Match:
    """The user gives a format, or the lines are those of a web server in any format."""
    if opened.settings.log_format is not None:
        return declared_if(opened.what == "requests")
    if not opened.share_matching(r'"[ :]| [A-Z_]+/|GET\W'):  # Spares compiling the patterns.
        return Match.NONE
    opened.form = _find_format(opened)
    others = [line.text for line in opened.head[:3] if not re.search(_HTTP_REQUEST, line.text)]
    has_header = any(len(match(re.split(r"[\s,;|]", text), VOCABULARY)) > 1 for text in others)
    is_explained = has_header or opened.settings.columns is not None
    is_web_log = opened.share_matching(_HTTP_REQUEST) >= 0.5 and not is_explained
    return declared_if(is_web_log or opened.form)


def _read_format(opened: Opened) -> Responses:
    lines = opened.lines()
    found = _find_format(opened)
    if found is None:
        raise _unknown_format(opened, lines)
    name, pattern, via_syslog = found
    opened.used_settings.add("log_format")
    opened.read_as = f"an access log in the {name} format"
    text = lines["text"].str.replace(_SYSLOG, "") if via_syslog else lines["text"]
    cells = pattern.cells(text)
    if opened.settings.log_format is None:
        cells = _with_forwarded(cells, text)
    if via_syslog and opened.settings.timezone is None:
        cells = _with_offsets(cells, lines["text"])
    _warn_of_local_times(opened, cells)
    return read_table(opened.table_of_lines(cells, lines, _LINE, _NOTICE))


def _with_forwarded(cells: pl.DataFrame, text: pl.Series) -> pl.DataFrame:
    """Add the second address in each line, if most have one. Proxies' logs add the client's."""
    sample = text.head(200).str.extract(_NEXT_ADDRESS)
    if 2 * (sample != cells["client"].head(200)).sum() <= len(sample):
        return cells
    found = text.to_frame().lazy().select(pl.first().str.extract(_NEXT_ADDRESS))
    forwarded = found.collect(engine="streaming").to_series()
    return cells.with_columns(http_x_forwarded_for=pl.when(~is_empty_row(cells)).then(forwarded))


def _with_offsets(cells: pl.DataFrame, lines: pl.Series) -> pl.DataFrame:
    """Give local times the offset of syslog's own, if the two clocks show the same hours."""
    if not _has_local_times(cells):
        return cells
    own_hours = cells["time"].head(200).str.extract(r"([0-9]{2}):[0-9]{2}:[0-9]{2}(?:\.|$)")
    agree = (lines.head(200).str.extract(_SYSLOG_TIME) == own_hours).fill_null(False)
    if 2 * agree.sum() <= own_hours.count():
        return cells
    offsets = lines.str.extract(_SYSLOG_TIME, 2).replace("Z", "+00:00").fill_null("")
    return cells.with_columns(time=pl.col("time") + " " + offsets)


def _has_local_times(cells: pl.DataFrame) -> bool:
    return "time" in cells and not cells["time"].drop_nulls().head(1).str.contains(_ZONED).all()


def _warn_of_local_times(opened: Opened, cells: pl.DataFrame) -> None:
    if opened.settings.timezone is None and _has_local_times(cells):
        warn(
            f"{opened.name}: its times are the server's local ones, and are taken for UTC. "
            "Give its --timezone."
        )


def _unknown_format(opened: Opened, lines: pl.DataFrame) -> InputError:
    remedy = (
        "Have the server write JSON Lines, or give --log-format the log_format or LogFormat from "
        "its configuration."
    )
    if opened.settings.log_format is None:
        return InputError(f"{opened.name} is a web server's log in an unknown format. {remedy}")
    first = "".join(lines["text"].head(1))[:200]
    return InputError(f"Most lines of {opened.name} do not fit --log-format: {first!r}. {remedy}")


# W3C logs


def _fit_w3c(opened: Opened) -> Match:
    """A line #Fields names a URL."""
    if opened.is_described or opened.settings.log_format is not None:
        return Match.NONE
    declarations = [line.text for line in opened.head if re.match(_FIELDS, line.text)]
    return declared_if(any(_W3C_URLS & set(text.lower().split()) for text in declarations))


def _read_w3c(opened: Opened) -> Responses:
    lines = opened.lines(with_comments=True)
    text = pl.col("text")
    declaration = pl.when(text.str.contains(_FIELDS)).then(text).forward_fill()
    lines = lines.with_columns(fields=declaration.fill_null(""))
    lines = lines.filter(~text.str.starts_with("#"))
    sections = lines.partition_by("fields")
    parts = [_w3c_cells(section, _needs_every_field(opened)) for section in sections]
    cells = pl.concat(parts or [lines.select("line")], how="diagonal").sort("line").drop("line")
    if not cells.width:
        raise InputError(f"{opened.name} has no rows of data.")
    # Where only some #Fields have these, the rows under the others count as downloads.
    for title in _W3C_DEFAULTS.keys() & set(cells.columns):
        filled = pl.col(title).fill_null(_W3C_DEFAULTS[title])
        cells = cells.with_columns(pl.when(~is_empty_row(cells)).then(filled))
    _warn_of_local_times(opened, cells)
    return read_table(opened.table_of_lines(cells, lines, "a row of the #Fields above it"))


def _w3c_cells(section: pl.DataFrame, every_field: bool) -> pl.DataFrame:
    """Return the line numbers and cells of the rows that share one #Fields."""
    names = re.sub(r"\((.*?)\)", r"-\1", section["fields"][0].lower()).split()[1:]
    if not _W3C_URLS & set(names):
        return section.select("line")
    titles = [
        name if every_field or name == "date-local" or match([name], VOCABULARY) else ""
        for name in names
    ]
    if "\t" in section["text"][0]:
        cells = _split_at_tabs(section["text"], titles)
    else:
        fields = [Field("status" if it == "sc-status" else "_", " ", it) for it in titles]
        cells = pattern_of("", fields).cells(section["text"])
    if '"' in section["text"][0]:
        cells = cells.with_columns(pl.all().str.strip_chars('"'))
    if {"date", "time"} <= set(names):  # The standard has them in UTC.
        cells = cells.with_columns(time=pl.format("{}T{}Z", "date", "time")).drop("date")
    elif {"date-local", "time-local"} <= set(names):
        cells = cells.with_columns(time=pl.format("{}T{}", "date-local", "time-local"))
    return cells.with_columns(section["line"])


def _split_at_tabs(lines: pl.Series, titles: list[str]) -> pl.DataFrame:
    """Return the columns with titles. A line that ends before its URL or status has only nulls."""
    text = io.BytesIO()
    lines.to_frame().write_csv(text, include_header=False, quote_style="never")
    schema = {str(place): pl.String for place in range(len(titles))}
    rows = pl.scan_csv(
        text.getvalue(),
        has_header=False,
        separator="\t",
        quote_char=None,
        schema=schema,
        truncate_ragged_lines=True,
        missing_columns="insert",
        extra_columns="ignore",
    )
    column = {title: pl.col(str(place)) for place, title in enumerate(titles) if title}
    essential = [title for title in column if title in (*_W3C_URLS, "sc-status", "c-ip")]
    is_whole = column[essential[-1]].is_not_null()
    return rows.select(
        pl.when(is_whole).then(it).alias(title) for title, it in column.items()
    ).collect()


# JSON Lines


def _fit_json(opened: Opened) -> Match:
    """Each line is an object, and the first ones name a URL and a status or a method."""
    if opened.what != "requests" or opened.kind != "json" or opened.is_described:
        return Match.NONE
    titles = list(leaf_fields(opened.data, _OF_A_REQUEST))
    roles = match(titles, VOCABULARY)
    opened.form = tuple(titles[place] for place in roles.values())
    return declared_if("file" in roles and roles.keys() & {"status", "method"})


def _read_json(opened: Opened) -> Responses:
    fields = leaf_fields(opened.data, _OF_A_REQUEST)
    if {"logger", "ts", "duration"} <= fields.keys():  # Caddy's.
        fields["time_taken_s"] = fields["duration"]
    if not _needs_every_field(opened) and {"time", "device"} <= match(fields, VOCABULARY).keys():
        fields = {title: keys for title, keys in fields.items() if match([title], VOCABULARY)}
    cells = read_fields(opened.data, fields)
    if cells is not None and not is_empty_row(cells).any():
        table = opened.table_of(grid_of(cells.get_columns(), cells.columns, "JSON"))
        return read_table(_without_notices(table))
    lines = opened.lines()
    cells = read_fields(only_objects(lines["text"]), fields)
    if cells is None:  # The records differ in how they are nested.
        return read_table(opened.table)
    table = opened.table_of_lines(cells, lines, "a JSON record of a request", _NOTICE)
    return read_table(_without_notices(table))


def _without_notices(table: Table) -> Table:
    """Drop the records with neither a status nor a method."""
    roles = table.match(VOCABULARY)
    marks = [table.column(roles[role]).is_null() for role in ("status", "method") if role in roles]
    table.drop(np.flatnonzero(np.all(marks, axis=0)), "notice of the server")
    return table


FORMATTED = Layout("access-log", "an access log", Holds.REQUESTS, _fit_format, _read_format)
W3C = Layout("w3c", "a W3C access log", Holds.REQUESTS, _fit_w3c, _read_w3c)
JSON_LINES = Layout("json-log", "an access log in JSON", Holds.REQUESTS, _fit_json, _read_json)

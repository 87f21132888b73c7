"""Web servers' logs whose lines follow a format string: a well-known one, or the user's."""

import re

import polars as pl

from d2dcache.io.doubts import warn
from d2dcache.io.layouts.layout import Holds, Layout, Match, declared_if
from d2dcache.io.layouts.log_format import LinePattern, compile_format
from d2dcache.io.layouts.requests import VOCABULARY, read_table
from d2dcache.io.opened import Opened
from d2dcache.io.table.grid import is_empty_row
from d2dcache.io.table.titles import match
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
NOTICE = (
    r'(?i)^[^"]{0,80}\[(?:[a-z_]*:)?(?:debug|info|notice|warn|warning|error|crit|alert|emerg)\]'
    r"|(?:[a-z]\[[0-9]+\]: |^(?:proxy|server|backend|stopping|/docker-entrypoint)|:[0-9]+ \[.*: )"
    r'[^"]*$|^\{[^{]*"(?:level|msg|message)" ?:[^{]*\}$'
)
_NEXT_ADDRESS = rf'[ "{{|=]({IP})(?:[ ",}}|]|$)'
_ZONED = r"(?i)^[0-9.]+$|(?:z|[+-][0-9]{2}:?[0-9]{2}| [a-z]{2,3}[tc])$"
_LINE = "a line of an access log"


def _find_format(opened: Opened) -> tuple[str, LinePattern, bool] | None:
    """Return the name and pattern that fit the first lines, and whether syslog wrote those."""
    given = opened.settings.log_format
    formats = FORMATS if given is None else {"given": FORMATS.get(given.lower(), given)}
    every_field = opened.needs_every_field
    is_notice = opened.sample.str.contains(NOTICE)
    for via_syslog in (True, False) if opened.share_matching(_SYSLOG) else (False,):
        lines = opened.sample.str.replace(_SYSLOG, "") if via_syslog else opened.sample
        for name, log_format in formats.items():
            variants = [compile_format(log_format, every_field, empty) for empty in (False, True)]
            fits = {pattern: lines.str.contains(pattern.regex) for pattern in variants}
            best = max(fits, key=lambda pattern: fits[pattern].sum())
            if fits[best].any() and fits[best].sum() >= (~fits[best] & ~is_notice).sum():
                return name, best, via_syslog
    return None


def fit(opened: Opened) -> Match:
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


def read(opened: Opened) -> Responses:
    """Return the requests, and count the server's other lines."""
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
    warn_of_local_times(opened, cells)
    return read_table(opened.table_of_lines(cells, lines, _LINE, NOTICE))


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


def warn_of_local_times(opened: Opened, cells: pl.DataFrame) -> None:
    """Tell of a column "time" that states no zone, unless the user has."""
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


LAYOUT = Layout("access-log", "an access log", Holds.REQUESTS, fit, read)

"""Web servers' logs whose lines follow a format string: a well-known one, or the user's."""

import re

import polars as pl

from d2dcache.io.doubts import warn
from d2dcache.io.layouts.layout import Holds, Layout, Match, declared_if
from d2dcache.io.layouts.log_format import LinePattern, compile_format
from d2dcache.io.layouts.requests import VOCABULARY, read_table
from d2dcache.io.opened import Opened
from d2dcache.io.table.grid import is_empty_row, on_all_cores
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
    "common": f"$remote_addr $remote_ident {_COMMON}",
    "combined": f'$remote_addr $_ {_COMMON} "$http_referer" "$http_user_agent"',
    "squid": "$msec $time_taken_ms $remote_addr $_/$status $bytes_sent $request_method "
    "$request_uri $remote_user",
    "haproxy": '$remote_addr:$remote_port [$time_local] $_ $_ $_ $status $bytes_sent $_"$request"',
    "s3": '$_ $host [$time_local] $remote_addr $remote_user $_ $operation $key "$request" $status '
    "$_ $_ $object_size",
    "elb": _BALANCER,
    "alb": f"$_ {_BALANCER}",
}
# The header of a line in a syslog, by RFC 5424 or 3164, or in a container's log.
_SYSLOG = (
    r"^(?:<[0-9]+>1 (?:[^ ]+ ){5}(?:-|\[.*?\]) "
    r"|(?:<[0-9]+>)?(?:(?:[A-Za-z]{3} +[0-9]+ )?[0-9][^ ]+ (?:[^ ]+ )?)?[^ :]+: "
    r"|[0-9-]{10}T[0-9:.]+(?:Z|[+-][0-9:]+) (?:std(?:out|err) F )?)"
)
_SYSLOG_TIME = r"^(?:<[0-9]+>(?:1 )?)?[0-9-]{10}T(?<hour>[0-9]{2})[0-9:.]+(?<offset>Z|[+-][0-9:]+) "
_HTTP_REQUEST = r'(?:^|[ \[])"?(?:GET|HEAD|POST)[\]"]? (?:.*[ "])?(?:/|https?://)|"method": ?"'
# A server's own messages: those with a level, those of a syslog with no request, and HAProxy's.
NOTICE = (
    r'(?i)^[^"]{0,80}\[(?:[a-z_]*:)?(?:debug|info|notice|warn|warning|error|crit|alert|emerg)\]'
    r"|(?:[a-z]\[[0-9]+\]: |^(?:proxy|server|backend|stopping|/docker-entrypoint)|:[0-9]+ \[.*: )"
    r'[^"]*$|^\{[^{]*"(?:level|msg|message)" ?:[^{]*\}$'
)
# A forwarded address is quoted, as by nginx and HAProxy, or follows its name.
_FORWARDED = [
    rf'{opening}({IP})(?::[0-9]+)?(?:[ ",}}|]|$)' for opening in ('["{|]', "(?i:xff|for|ip)=")
]
_NEXT_NUMBER = r'" [0-9]{3} [0-9]+ ([0-9]+)(?: |$)'
_ZONED = r"(?i)^[0-9.]+$|(?:z|[+-][0-9]{2}:?[0-9]{2}| [a-z]{2,3}[tc])$"
_LINE = "a line of an access log"
_REMEDY = (
    "Give --log-format the format in nginx's or Apache's notation, as in their log_format and "
    "LogFormat, or have the server write JSON Lines."
)
_SAMPLE = 200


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
    """Its lines have the format that the user gives, or a well-known one."""
    if opened.settings.log_format is not None and opened.what != "requests":
        return Match.NONE
    could_be_log = opened.share_matching(r'"[ :]| [A-Z_]+/|GET\W')  # It spares compiling patterns.
    opened.form = _find_format(opened) if could_be_log or opened.settings.log_format else None
    return declared_if(opened.form)


def read(opened: Opened) -> Responses:
    """Return the requests, and count the server's other lines."""
    lines = opened.lines()
    found = _find_format(opened)
    if found is None:
        raise InputError(_describe_unknown(opened))
    name, pattern, via_syslog = found
    opened.used_settings.add("log_format")
    opened.read_as = f"an access log in the {name} format"
    text = lines["text"]
    if via_syslog:
        text = on_all_cores(text, pl.first().str.replace(_SYSLOG, "")).to_series()
    cells = pattern.cells(text)
    if opened.settings.log_format is None:
        cells = _with_other_fields(cells, text)
        _check_sizes(opened, cells, text)
    if via_syslog and opened.settings.timezone is None:
        cells = _with_offsets(cells, lines["text"])
    warn_of_local_times(opened, cells)
    return read_table(opened.table_of_lines(cells, lines, _LINE, NOTICE))


def _with_other_fields(cells: pl.DataFrame, text: pl.Series) -> pl.DataFrame:
    """Add what a well-known format leaves open: a host for the ident, and a forwarded address."""
    first = cells.head(_SAMPLE)

    def mostly(marks: pl.Series) -> bool:
        return 2 * marks.sum() > first["client"].count()

    if "ident" in cells and mostly(first["ident"].str.contains(r"\.")):  # As lighttpd writes it.
        cells = cells.rename({"ident": "host"})
    elif "ident" in cells:  # A server may have begun to write its host before the client.
        is_shifted = pl.col("ident").str.contains(f"^{IP}$") & ~pl.col("client").str.contains(IP)
        cells = cells.with_columns(client=pl.when(is_shifted).then("ident").otherwise("client"))
    elif "host" in cells and mostly(first["host"].str.contains(rf"^\[?{IP}\]?$")):
        return cells.rename({"host": "http_x_forwarded_for"})  # One of the two is a proxy.
    for pattern in _FORWARDED:
        if mostly(text.head(_SAMPLE).str.extract(pattern) != first["client"]):
            found = on_all_cores(text, pl.first().str.extract(pattern)).to_series()
            return cells.with_columns(
                http_x_forwarded_for=pl.when(~is_empty_row(cells)).then(found)
            )
    return cells


def _check_sizes(opened: Opened, cells: pl.DataFrame, text: pl.Series) -> None:
    """The size may be the next number, if that is far larger and each URL keeps its own."""
    following = text.head(_SAMPLE).str.extract(_NEXT_NUMBER).cast(pl.Float64)
    if "size" not in cells or following.is_null().all():
        return
    rows = cells.head(_SAMPLE).select(
        "url", pl.col("size").cast(float, strict=False), next=following
    )
    repeats = rows.filter(pl.col("url").is_duplicated())
    is_steady = pl.col("next") == pl.col("next").max().over("url")
    is_larger = pl.col("next") > 2 * pl.col("size")
    if len(repeats.filter(is_steady, is_larger)) > 0.75 * len(repeats):
        warn(f"{opened.name}: the size may be the second number after the status. {_REMEDY}")


def _with_offsets(cells: pl.DataFrame, lines: pl.Series) -> pl.DataFrame:
    """Give local times the offset of syslog's own, if the two clocks show the same hours."""
    if not _has_local_times(cells):
        return cells
    own_hours = cells["time"].head(_SAMPLE).str.extract(r"([0-9]{2}):[0-9]{2}:[0-9]{2}(?:\.|$)")
    agree = (lines.head(_SAMPLE).str.extract(_SYSLOG_TIME) == own_hours).fill_null(False)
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


def _fit_unknown(opened: Opened) -> Match:
    """It is said to be a web server's log, or has methods and URLs under no header."""
    if opened.settings.log_format is not None:
        return declared_if(opened.what == "requests")
    if opened.settings.columns is not None or opened.share_matching(_HTTP_REQUEST) < 0.5:
        return Match.NONE
    others = [line.text for line in opened.head[:3] if not re.search(_HTTP_REQUEST, line.text)]
    has_header = any(len(match(re.split(r"[\s,;|]", text), VOCABULARY)) > 1 for text in others)
    return declared_if(not has_header)


def _describe_unknown(opened: Opened) -> str:
    if opened.settings.log_format is None:
        return f"{opened.name} is a web server's log in an unknown format. {_REMEDY}"
    first = "".join(opened.lines()["text"].head(1))[:200]
    return f"Most lines of {opened.name} do not fit --log-format: {first!r}. {_REMEDY}"


LAYOUT = Layout("access-log", "an access log", Holds.REQUESTS, fit, read)
UNKNOWN = Layout("unknown-log", "a web log", Holds.UNSUPPORTED, _fit_unknown, _describe_unknown)

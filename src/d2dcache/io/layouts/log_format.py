"""From an nginx or Apache format string to a regular expression for its lines.

Each field ends at the first character of the text that follows it. So each character of a line
leaves only one way forward, which lets the regular expression engine match in a single pass.
"""

import re
from collections.abc import Sequence
from typing import NamedTuple

import polars as pl

from d2dcache.io.layouts.http import CORRECTIONS
from d2dcache.io.table.grid import on_all_cores
from d2dcache.io.table.titles import match
from d2dcache.support.errors import InputError

_MOST_FIELDS = 200
# The variables that can fill each column, the best first. Any other goes by its own name.
_VARIABLES = {
    "client": "remote_addr remote_addr_and_port http_x_forwarded_for http_x_real_ip peer_addr",
    "login": "remote_user",
    "time": "msec time_local time_iso8601 time_part",
    "method": "request_method",
    "host": "host http_host server_name",
    "url": "request request_uri",
    "path": "uri document_uri",
    "query": "args query_string",
    "status": "status first_status",
    "size": "body_bytes_sent bytes_sent",
    "object_size": "object_size",
    "ident": "remote_ident",
}
_TITLES = {name: title for title, names in _VARIABLES.items() for name in names.split()}
# Apache's directives, as nginx would write them.
_DIRECTIVES = {
    "%": "%",
    "a": "${remote_addr}",
    "h": "${remote_addr}",
    "{c}a": "${peer_addr}",
    "{c}h": "${peer_addr}",
    "{remote}p": "${remote_port}",
    "u": "${remote_user}",
    "t": "[${time_local}]",
    "m": "${request_method}",
    "v": "${server_name}",
    "V": "${host}",
    "U": "${uri}",
    "q": "${query_string}",
    "r": "${request}",
    "s": "${first_status}",
    ">s": "${status}",
    "{content-range}o": "${sent_http_content_range}",
    "b": "${body_bytes_sent}",
    "B": "${body_bytes_sent}",
    "O": "${bytes_sent}",
}
_TIMES_TAKEN = {"D": "us", "T": "s", "{s}T": "s", "{ms}T": "ms", "{us}T": "us"}
_START_TIME = re.compile(r"%(?:\{(?!end)[^}]*\})?t")
_DIRECTIVE = re.compile(r"%[<>!\d,]*(?:\{(?P<argument>[^}]*)\})?[<>]?(?P<letter>\^\w\w|[A-Za-z%])")
_VARIABLE = re.compile(r"\$\{?([A-Za-z_]\w*)\}?", re.ASCII)
_QUOTED = r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\""""
_NGINX_DIRECTIVE = re.compile(r"\s*(?:log_format\s+\S+\s+(?:escape=\w+\s+)?(?=['\"])|(?='))")
_APACHE_DIRECTIVE = re.compile(
    rf"\s*(?:(?:LogFormat|CustomLog\s+(?:{_QUOTED}|\S+))\s+)?({_QUOTED})(?:\s+[\w=!-]+)*\s*;?\s*",
    re.IGNORECASE,
)

_NUMBER = r"\+?[0-9]+|-[0-9]*"
_SHAPES = {
    "status": _NUMBER,
    "first_status": _NUMBER,
    "body_bytes_sent": _NUMBER,
    "bytes_sent": _NUMBER,
    # A user's name may have several words. With "- -" among them, they are other fields.
    "name_and_space": r"[^ \[]+ +(?:[^ \[-][^ \[]* +)*(?:- +)?",
    "msec": r"[0-9]+(?:\.[0-9]+)?",
    "time_iso8601": r"[0-9]{4}-[0-9T:.,+Z-]+",
}
_LIST = r"[^ ,]+(?:, [^ ,]+)*"
# For the fields that may hold a space, or nothing, though a space ends them.
_SHAPES_BEFORE_SPACE = {
    "time_local": r"[^ ]+ [+-][0-9]{4}",
    "query_string": r"[^ ]*",
    "host": r"[^ ,]+",
    "remote_addr": _LIST,
    "http_x_forwarded_for": _LIST,
    "http_user_agent": r".*?",
}
_WORD = r'(?:[^ "\\]|\\.)*'


class Field(NamedTuple):
    """A variable in a line, the text that follows it, and its column's title if it gets one."""

    variable: str
    after: str
    title: str = ""


class LinePattern(NamedTuple):
    """A regular expression for the opening of a line, and the field in each of its groups."""

    regex: str
    groups: tuple[Field, ...]

    def cells(self, lines: pl.Series) -> pl.DataFrame:
        """Return a column for each title. A line that does not match has only nulls."""
        groups = pl.first().str.extract_groups(self.regex).struct.unnest()
        found = on_all_cores(lines, groups)
        columns: dict[str, pl.Series] = {}
        joint = ""  # What joins the next part of a time: a fraction follows its decimal mark.
        for field, cells in zip(self.groups, found, strict=True):
            if field.variable == "remote_addr_and_port":
                cells = cells.str.replace(r":[0-9]+$", "")
            if field.variable == "time_part" and field.title in columns:
                cells = columns[field.title] + joint + cells
            if field.variable == "time_part":
                joint = field.after if field.after in (".", ",") else " "
            columns[field.title] = cells
        return pl.DataFrame(columns)


def compile_format(
    log_format: str, every_field: bool = False, may_be_empty: bool = False
) -> LinePattern:
    """Return the pattern of a format string, bare or as it stands in a server's configuration.

    Args:
        every_field: Whether the variables that play no role get columns too. `$_` never does.
        may_be_empty: Whether a variable that is not set is written as nothing, and not as a dash.

    Raises:
        InputError: It names no URL, or its fields cannot be told apart.
    """
    text = _unwrapped(log_format)
    if not _VARIABLE.search(text):
        has_start = _START_TIME.search(text) is not None
        text = _DIRECTIVE.sub(lambda directive: _as_nginx(directive, has_start), text)
    text = re.sub(r"\$\{?remote_addr\}?:\$\{?remote_port\}?", "${remote_addr_and_port}", text)
    opening, *rest = _VARIABLE.split(text)
    fields = _joined([Field(*pair) for pair in zip(rest[::2], rest[1::2], strict=True)])
    fields = _titled(fields, every_field)
    if not {field.title for field in fields} & {"url", "path"}:
        raise InputError(
            "--log-format names no URL. It needs $request, $request_uri or $uri, or Apache's %r "
            "or %U: no other server's notation is known. In a shell, put it in single quotes."
        )
    may_be_empty |= re.search(r"\sescape=(?:json|none)\s", log_format) is not None
    return pattern_of(opening, fields, may_be_empty)


def _unwrapped(text: str) -> str:
    """Return the format within any directive and quotes, with its escapes undone."""
    text = text.replace("\\\n", "")
    nginx = _NGINX_DIRECTIVE.match(text)
    apache = _APACHE_DIRECTIVE.fullmatch(text)
    if nginx:
        text = "".join(piece[1:-1] for piece in re.findall(_QUOTED, text[nginx.end() :]))
    elif apache:
        text = apache[1][1:-1]
    text = re.sub(r"""\\([t"'\\])""", lambda found: found[1].replace("t", "\t"), text)
    return text.removesuffix("\\n").strip(" \n")


def _as_nginx(directive: re.Match[str], has_start: bool) -> str:
    """Where a format tells when a request came, its end and the time taken are not needed."""
    argument, letter = (directive["argument"] or "").lower(), directive["letter"]
    name = re.sub(r"\W", "_", argument, flags=re.ASCII)
    if letter == "t" and argument:
        time = _apache_time(re.sub("^(?:begin|end):?", "", argument))
        return _VARIABLE.sub("${_}", time) if has_start and argument.startswith("end") else time
    key = f"{{{argument}}}{letter}" if argument else letter
    if key in _TIMES_TAKEN and not has_start:
        return f"${{time_taken_{_TIMES_TAKEN[key]}}}"
    if directive[0].endswith(">s"):
        key = ">s"
    if letter == "i":
        return f"${{http_{name}}}"
    if letter in "Cen" and name:  # A cookie, an environment variable or a note.
        return f"${{var_{name}}}"
    return _DIRECTIVES.get(key) or _DIRECTIVES.get(letter, "${_}")


def _apache_time(form: str) -> str:
    if not form:
        return _DIRECTIVES["t"]
    if form in ("sec", "msec", "usec"):
        return "${msec}"
    return " ".join("${time_part}" for _ in form.split())


def _joined(fields: Sequence[Field]) -> list[Field]:
    """Make one field of those that nothing separates, such as $host$uri$is_args$args."""
    joined: list[Field] = []
    for field in fields:
        if not joined or joined[-1].after:
            joined.append(field)
            continue
        previous = joined.pop()
        if previous.variable == field.variable == "time_part":
            joined.append(field)
            continue
        titles = {_TITLES.get(it.variable) for it in (previous, field)} - {None}
        if titles - {"host", "url", "path", "query"}:
            raise InputError(
                f"--log-format has nothing between ${previous.variable} and ${field.variable}, "
                "so they cannot be told apart. Write one variable for both."
            )
        variable = "request_uri" if titles & {"url", "path"} else "_"
        joined.append(Field(variable, field.after))
    return joined


def _titled(fields: Sequence[Field], every_field: bool) -> list[Field]:
    """Give each title to the best variable for it, wherever that stands in the line."""
    variables = {field.variable for field in fields}
    if "request" in variables:  # It has the method too.
        variables.discard("request_method")
    titles = {name: name for name in variables if every_field or match([name], CORRECTIONS)}
    titles.pop("_", None)
    titles.pop("time_part", None)
    for title, choices in _VARIABLES.items():
        best = next((name for name in choices.split() if name in variables), None)
        if best is not None:
            titles[best] = title
    titled = []
    for field in fields:
        titled.append(field._replace(title=titles.get(field.variable, "")))
        if field.variable != "time_part":
            titles.pop(field.variable, None)
    return titled


def pattern_of(opening: str, fields: Sequence[Field], may_be_empty: bool = False) -> LinePattern:
    """Return the pattern of a line up to its last field with a title. Raises InputError."""
    last = max(place for place, field in enumerate(fields) if field.title)
    if last >= _MOST_FIELDS:
        raise InputError(f"A log's format may have at most {_MOST_FIELDS} fields.")
    # Beside an empty field, each space counts.
    literal = pl.escape_regex if may_be_empty else _literal
    regex, before = "^ *", opening
    groups: list[Field] = []
    for field in fields[: last + 1]:
        if field.variable == "remote_user" and field.after.startswith(" [") and not may_be_empty:
            field = field._replace(variable="name_and_space", after=field.after[1:])
        if field.variable == "request" and field.title:
            shape = _request_line(field.after[:1])
            groups += [field._replace(title="method"), field]
            if before.endswith(' "') and field.after.startswith('" '):  # S3 may write a bare dash.
                before, shape = before[:-1], f'(?:"{shape}"|-)'
                field = field._replace(after=field.after[1:])
        else:
            shape = _shape(field, before) + ("|" if may_be_empty else "")
            shape = f"({shape})" if field.title else f"(?:{shape})"
            groups += [field] if field.title else []
        regex += literal(before) + shape
        before = field.after
    if groups[-1].variable.endswith("bytes_sent"):  # The 0 of 0.12 is no size.
        regex += r"(?:[^0-9.]|$)"
    return LinePattern(regex, tuple(groups))


def _literal(text: str) -> str:
    """Any run of spaces stands for any other, since some servers pad their numbers."""
    return " +".join(map(pl.escape_regex, re.split(" +", text)))


def _request_line(end: str) -> str:
    """Return a pattern with groups for the method and the URL. A bad request has any text."""
    if end == '"':
        return rf'({_WORD})(?: ({_WORD})(?: (?:[^"\\]|\\.)*)?)?'
    word = f"[^ {pl.escape_regex(end)}]+"
    return f"({word})(?: ({word})(?: HTTP/[0-9.]+)?)?"


def _shape(field: Field, before: str) -> str:
    """Return the pattern of a field's values."""
    end = field.after[:1] or " "
    if field.variable in _SHAPES:
        return _SHAPES[field.variable]
    if end == " " and field.variable.startswith("upstream_"):  # One value for each server tried.
        return _LIST
    if end == " ":
        return _SHAPES_BEFORE_SPACE.get(field.variable, r'"[^"]*"|[^ "][^ ]*')
    if end == '"' and before.endswith('"'):
        return r'(?:[^"\\]|\\.)*'
    stop = pl.escape_regex(end)
    if before.endswith(" "):
        return f"[^ {stop}][^{stop}]*"
    return f"[^{stop}]*"

"""From an nginx or Apache format string to a regular expression for its lines.

Each field ends at the first character of the text that follows it. So each character of a line
leaves only one way forward, which lets the regular expression engine match in a single pass.
"""

import re
from collections.abc import Sequence
from typing import NamedTuple

import polars as pl

from d2dcache.support.errors import InputError

_MOST_FIELDS = 200
# The titles of the columns that nginx's variables give. Any other goes by its own name.
_TITLES = {
    variable: title
    for title, variables in {
        "client": "remote_addr remote_addr_and_port",
        "login": "remote_user",
        "time": "time_local time_iso8601 msec",
        "method": "request_method",
        "host": "host http_host server_name",
        "url": "request request_uri",
        "path": "uri document_uri",
        "query": "args query_string",
        "status": "status",
        "size": "body_bytes_sent bytes_sent",
        "object_size": "object_size",
    }.items()
    for variable in variables.split()
}
# Apache's directives, as nginx would write them.
_DIRECTIVES = {
    "%": "%",
    "a": "${remote_addr}",
    "h": "${remote_addr}",
    "{remote}p": "${remote_port}",
    "u": "${remote_user}",
    "t": "[${time_local}]",
    "m": "${request_method}",
    "v": "${server_name}",
    "V": "${server_name}",
    "U": "${uri}",
    "q": "${query_string}",
    "r": "${request}",
    "s": "${status}",
    "b": "${body_bytes_sent}",
    "B": "${body_bytes_sent}",
    "O": "${bytes_sent}",
}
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
    groups: list[Field]

    def cells(self, lines: pl.Series) -> pl.DataFrame:
        """Return a column for each title. A line that does not match has only nulls."""
        groups = pl.first().str.extract_groups(self.regex).struct.unnest()
        found = lines.to_frame().lazy().select(groups).collect(engine="streaming")  # On all cores.
        columns: dict[str, pl.Series] = {}
        for field, cells in zip(self.groups, found, strict=True):
            if field.variable == "remote_addr_and_port":
                cells = cells.str.replace(r":[0-9]+$", "")
            if field.variable == "time_part" and field.title in columns:
                cells = columns[field.title] + " " + cells
            columns[field.title] = cells
        return pl.DataFrame(columns)


def compile_format(log_format: str, every_field: bool = False) -> LinePattern:
    """Return the pattern of a format string, bare or as it stands in a server's configuration.

    Args:
        every_field: Whether the variables that play no role get columns too. `$_` never does.

    Raises:
        InputError: It names no URL, or its fields cannot be told apart.
    """
    text = _unwrapped(log_format)
    if not _VARIABLE.search(text):
        text = _DIRECTIVE.sub(_as_nginx, text)
    text = re.sub(r"\$\{?remote_addr\}?:\$\{?remote_port\}?", "${remote_addr_and_port}", text)
    opening, *rest = _VARIABLE.split(text)
    fields = _joined([Field(*pair) for pair in zip(rest[::2], rest[1::2], strict=True)])
    fields = _titled(fields, every_field)
    if not {field.title for field in fields} & {"url", "path"}:
        raise InputError(
            "--log-format names no URL. It needs $request, $request_uri or $uri, or Apache's %r "
            "or %U. In a shell, put it in single quotes."
        )
    return pattern_of(opening, fields)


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


def _as_nginx(directive: re.Match[str]) -> str:
    argument, letter = (directive["argument"] or "").lower(), directive["letter"]
    name = re.sub(r"\W", "_", argument, flags=re.ASCII)
    if letter == "t" and argument:
        return _apache_time(re.sub("^(?:begin|end):?", "", argument))
    if letter == "i":
        return f"${{http_{name}}}"
    if letter in "Cen" and name:  # A cookie, an environment variable or a note.
        return f"${{var_{name}}}"
    return _DIRECTIVES.get(f"{{{argument}}}{letter}") or _DIRECTIVES.get(letter, "${_}")


def _apache_time(form: str) -> str:
    if not form:
        return _DIRECTIVES["t"]
    if form.endswith("_frac"):
        return "${_}"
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
    """Give each title to the first field that can have it."""
    titles = dict(_TITLES)
    variables = {field.variable for field in fields}
    if "client" not in map(titles.get, variables):
        titles |= {"http_x_forwarded_for": "client", "http_x_real_ip": "client"}
    has_whole_time = "time" in map(titles.get, variables)
    if "request" in variables:  # It has the method too.
        del titles["request_uri"], titles["request_method"]
    taken = {"_"}
    titled = []
    for field in fields:
        choices = [titles.get(field.variable), field.variable if every_field else None]
        title = next((it for it in choices if it and it not in taken), "")
        if field.variable == "time_part":
            title = "" if has_whole_time else "time"
        taken.add(title)
        titled.append(field._replace(title=title))
    return titled


def pattern_of(opening: str, fields: Sequence[Field]) -> LinePattern:
    """Return the pattern of a line up to its last field with a title. Raises InputError."""
    last = max(place for place, field in enumerate(fields) if field.title)
    if last >= _MOST_FIELDS:
        raise InputError(f"A log's format may have at most {_MOST_FIELDS} fields.")
    regex, before = "^ *", opening
    groups: list[Field] = []
    for field in fields[: last + 1]:
        if field.variable == "remote_user" and field.after.startswith(" ["):
            field = field._replace(variable="name_and_space", after=field.after[1:])
        regex += _literal(before)
        if field.variable == "request" and field.title:
            regex += _request_line(field.after[:1])
            groups += [field._replace(title="method"), field]
        elif field.title:
            regex += f"({_shape(field, before)})"
            groups.append(field)
        else:
            regex += f"(?:{_shape(field, before)})"
        before = field.after
    return LinePattern(regex, groups)


def _literal(text: str) -> str:
    """Any run of spaces stands for any other, since some servers pad their numbers."""
    return " +".join(map(_escaped, re.split(" +", text)))


def _escaped(text: str) -> str:
    return "".join(f"\\x{{{ord(character):x}}}" for character in text)


def _request_line(end: str) -> str:
    """Return a pattern with groups for the method and the URL. A bad request has any text."""
    if end == '"':
        return rf'({_WORD})(?: ({_WORD})(?: (?:[^"\\]|\\.)*)?)?'
    word = f"[^ {_escaped(end)}]+"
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
    if before.endswith(" "):
        return f"[^ {_escaped(end)}][^{_escaped(end)}]*"
    return f"[^{_escaped(end)}]*"

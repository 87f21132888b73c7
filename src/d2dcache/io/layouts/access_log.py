"""Access logs: Apache's and nginx's common and combined formats, and Squid's own."""

from functools import partial

from d2dcache.io.layouts.layout import Fit, Holds, Layout, declared_if
from d2dcache.io.layouts.requests import VOCABULARY, requests_of
from d2dcache.io.opened import Opened
from d2dcache.io.table.roles import find_roles
from d2dcache.model.logs import Requests

# Each character leaves only one way forward, which lets the engine match in a single pass.
_WORD = r'(?:[^ "\\]|\\.)*'
_REQUEST = rf'"(?<method>{_WORD})(?: (?<url>{_WORD})(?: (?:[^"\\]|\\.)*)?)?"'
_CLIENT = r"(?<client>[^ ,]+)(?:, [^ ,]+)*"  # Any proxies that it came through follow it.
# Whatever follows the size, such as the referrer, is of no use.
_FROM_LOGIN_ON = (
    r"(?<login>[^ \[][^\[]*)\[(?<time>[^\]]+)\] "
    rf"{_REQUEST} (?<status>[0-9]+|-) (?<size>[0-9]+|-)"
)
_COMMON = rf"^{_CLIENT} [^ ]+ {_FROM_LOGIN_ON}"
_WITH_HOST = rf"^[^ ,]+ {_CLIENT} - {_FROM_LOGIN_ON}"
_SQUID = (
    r"^ *(?<time>[0-9]+(?:\.[0-9]+)?) +-?[0-9]+ +(?<client>[^ ]+) +[A-Z_]+/(?<status>[0-9]+) +"
    r"(?<size>[0-9]+) +(?<method>[^ ]+) +(?<url>[^ ]+) *(?<login>[^ ]*)"
)


def _fit(pattern: str, opened: Opened) -> Fit:
    return declared_if(opened.share_matching(pattern) >= 0.5)


def _read(pattern: str, opened: Opened) -> Requests:
    table = opened.table_matching(pattern, opened.lines(), "a line of an access log")
    return requests_of(table, find_roles(table, VOCABULARY, ["file"]))


def _layout(name: str, what: str, pattern: str) -> Layout:
    return Layout(name, what, Holds.REQUESTS, partial(_fit, pattern), partial(_read, pattern))


WEB_SERVER = _layout("access-log", "a web server's access log", _COMMON)
VIRTUAL_HOSTS = _layout("vhost-log", "a web server's access log", _WITH_HOST)
SQUID = _layout("squid", "Squid's access log", _SQUID)

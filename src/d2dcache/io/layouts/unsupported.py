"""Formats that are recognised, so that they can be named, but not read."""

import re

from d2dcache.io.layouts.layout import Holds, Layout, Match, declared_if
from d2dcache.io.opened import Opened

_AS_TABLE = "Export it as CSV"
_AS_GPX = "Convert it to GPX or CSV"
_AS_FCD = "Write positions with SUMO's --fcd-output"
_BY_ROOT = {
    "kml": ("KML", _AS_GPX),
    "TrainingCenterDatabase": ("TCX", _AS_GPX),
    "graphml": ("GraphML", _AS_TABLE),
    "gexf": ("GEXF", _AS_TABLE),
    "html": ("a web page", "Download the data itself"),
    "netstate": ("SUMO's raw dump", _AS_FCD),
    "routes": ("SUMO's routes", _AS_FCD),
    "net": ("SUMO's road network", _AS_FCD),
    "tripinfos": ("SUMO's trip summaries", _AS_FCD),
}
_BY_OPENING = {
    rb'\s*\{[^\[]{0,500}"type"\s*:\s*"Feature(?:Collection)?"': ("GeoJSON", _AS_GPX),
    rb'(?:\s*(?://|```).*\n)+[\s\[]*\{\s*"': ("JSON under other text", "Remove its first lines"),
    rb"\s*%%MatrixMarket": ("Matrix Market", _AS_TABLE),
    rb"(?i)\s*\*vertices\s+\d": ("a Pajek network", _AS_TABLE),
    rb"\s*\$G[PNL][A-Z]{3},": ("NMEA sentences", _AS_GPX),
    rb"\w{3} \w{3} [ \d:]+\n\s+[\w-]+ = ": ("a RADIUS detail file", "Export the radacct table"),
    rb"version https://git-lfs": ("a Git LFS pointer", "Fetch the file with `git lfs pull`"),
}
_SYSLOG = (
    r"^(?:<[0-9]+>)?(?:(?:[A-Z][a-z]{2} +){1,2}[0-9]+ [0-9:.]{8,}(?: [0-9]{4})?"
    r"|[0-9-]{10}T[^\s,;|]+) [^\s,;|]+ ([A-Za-z][\w./-]*)(?:\[[0-9]+\])?: "
)


def _format(opened: Opened) -> tuple[str, str] | None:
    """Return the format's name, and what to do about it."""
    if opened.xml_root:
        return _BY_ROOT.get(opened.xml_root, (f"XML with the root <{opened.xml_root}>", _AS_TABLE))
    if opened.is_described:
        return None
    opening = opened.data[:2000]
    return next((named for mark, named in _BY_OPENING.items() if re.match(mark, opening)), None)


def fit(opened: Opened) -> Match:
    """Its opening or its root is one of those listed, or it is XML that nothing else claims."""
    return declared_if(_format(opened))


def describe(opened: Opened) -> str:
    """Return the message."""
    name, remedy = _format(opened) or ("", "")
    return f"{opened.name} is in a format that is not supported: it is {name}. {remedy}."


def _fit_syslog(opened: Opened) -> Match:
    """Its lines open with a time, a host and a program, and it is no access log."""
    return declared_if(opened.share_matching(_SYSLOG) >= 0.5)


def _describe_syslog(opened: Opened) -> str:
    program = opened.sample.str.extract(_SYSLOG).mode().min()
    return (
        f"{opened.name} is a syslog, of {program!r}. For a web server's, give --log-format. Of any "
        "other, make a table: device,ap,time,event for associations, or address,device,time for "
        "DHCP leases."
    )


SYSLOG = Layout("syslog", "a syslog", Holds.UNSUPPORTED, _fit_syslog, _describe_syslog)
LAYOUT = Layout("unsupported", "an unsupported format", Holds.UNSUPPORTED, fit, describe)

"""A table of contacts: intervals, sightings or events, with a header or without."""

from d2dcache.io.doubts import DoubtWarning, UnclearError, warn
from d2dcache.io.layouts.assembly import trace_of
from d2dcache.io.layouts.events import is_about_links, is_events
from d2dcache.io.layouts.guessing import guess_roles
from d2dcache.io.layouts.layout import Holds, Layout, Match
from d2dcache.io.layouts.pairs import VOCABULARY, names_two_devices, titled_roles
from d2dcache.io.layouts.plausibility import doubt_about
from d2dcache.io.layouts.suggestions import suggest_columns
from d2dcache.io.opened import Opened
from d2dcache.io.table.naming import spell
from d2dcache.io.table.profile import Profile
from d2dcache.io.table.typed import Table
from d2dcache.mobility.trace import Trace

_TIMINGS = (("time", "state"), ("start", "end"), ("start", "duration"), ("time",))


def fit(opened: Opened) -> Match:
    """Any table might be contacts, unless a range says that it is positions."""
    table = opened.table
    if names_two_devices(table):
        return Match.TITLED if _timing(table, titled_roles(table)) else Match.POSSIBLE
    return Match.POSSIBLE if opened.settings.range is None else Match.NONE


def read(opened: Opened) -> Trace:
    """Return the contacts. A guess that defies common sense stops the run, and a header warns."""
    table = opened.table
    named = titled_roles(table)
    pair = {role: named[role] for role in ("a", "b") if role in named}
    timing = _timing(table, named)
    if len(pair) == 2 and timing:
        _check_no_end_is_missed(table, pair | timing)
        _check_partner(table, pair | timing)
        doubt = doubt_about(table, pair | timing)
        if doubt:
            warn(f"{table.name}: {doubt}", DoubtWarning)
        if "end" in timing and "duration" in named:  # It is a check on the ends.
            timing["duration"] = named["duration"]
        return trace_of(opened, table, pair | timing)
    if opened.is_described and table.named:
        raise UnclearError(
            f"--columns {opened.settings.columns} must name a and b, with start and end, start "
            "and duration, or time. Write _ for a column to skip."
        )
    return trace_of(opened, table, guess_roles(table, named, timing))


def _timing(table: Table, named: dict[str, int]) -> dict[str, int]:
    """Return the roles that say when, if those named are enough. The user's own come first."""
    roles = dict(named)
    if "start" not in roles and "time" in roles and {"end", "duration"} & roles.keys():
        roles["start"] = roles["time"]
    if "state" not in roles or not is_events(table, roles["state"]):
        roles.pop("state", None)
        unnamed = [] if table.named else sorted(set(range(table.width)) - set(roles.values()))
        worded = [place for place in unnamed[:12] if is_about_links(table, place)]
        if worded:
            roles["state"] = worded[0]
    complete = [
        {role: roles[role] for role in timing} for timing in _TIMINGS if roles.keys() >= set(timing)
    ]
    return max(complete, key=lambda timing: len(table.named & {*timing.values()}), default={})


def _check_no_end_is_missed(table: Table, roles: dict[str, int]) -> None:
    if "time" not in roles or table.named:
        return
    for place, name in enumerate(table.names):
        says_how_long = "duration" in name.word or "length" in name.word
        if says_how_long or name.word.startswith(("end", "stop")):
            cause = f"{table.name}: Its {table.title_of(place)} could matter."
            raise UnclearError(cause, suggest_columns(table, roles))


def _check_partner(table: Table, roles: dict[str, int]) -> None:
    a, b = (Profile.of(table, roles[role]) for role in ("a", "b"))
    if not (table.named or names_two_devices(table) or a.overlap(b)):
        cause = f"{table.name}: Its {table.title_of(b.place)} could be places, and not devices."
        raise UnclearError(cause, [{"columns": spell(roles)}])


LAYOUT = Layout("contacts", "contacts", Holds.CONTACTS, fit, read, VOCABULARY)

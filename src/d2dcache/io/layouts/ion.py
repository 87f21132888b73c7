"""ION's contact plans: `a contact +60 +90 1 2 rate`, among other commands."""

import polars as pl

from d2dcache.io.layouts.assembly import trace_of
from d2dcache.io.layouts.layout import Holds, Layout, Match, declared_if
from d2dcache.io.opened import Opened
from d2dcache.mobility.trace import Trace
from d2dcache.support.errors import InputError

_COMMAND = r"^\s*a\s+contact\s"
_CONTACT = _COMMAND + r"+\+?(?<start>\S+)\s+\+?(?<end>\S+)\s+(?<a>\S+)\s+(?<b>\S+)\s*(?<rate>\S*)"


def fit(opened: Opened) -> Match:
    """Some line adds a contact."""
    return declared_if(opened.share_matching(_COMMAND + r"+[+\d]"))


def read(opened: Opened) -> Trace:
    """Return the contacts. Times after + count from the plan's reference time."""
    lines = opened.lines()
    if lines["text"].str.contains(r"^\s*@").sum() > 1:
        raise InputError(f"{opened.name} sets its reference time (@) twice. Keep only the first.")
    # ION writes dates as 2024/03/04-09:00:00.
    dated = pl.col("text").str.replace_all(r"(/\d\d?)-(\d\d?:)", "${1}T${2}")
    contacts = lines.filter(pl.col("text").str.contains(_COMMAND)).with_columns(dated)
    opened.warn_of_skipped(lines.join(contacts, on="line", how="anti")["line"].sort().to_list())
    cells = contacts["text"].str.extract_groups(_CONTACT).struct.unnest()
    table = opened.table_of_lines(cells, contacts, "a contact")
    return trace_of(opened, table, {"start": 0, "end": 1, "a": 2, "b": 3})


LAYOUT = Layout("ion", "an ION contact plan", Holds.CONTACTS, fit, read)

"""A table of rates: a, b, and how often the two meet."""

import numpy as np

from d2dcache.io.contents import Rates
from d2dcache.io.layouts.layout import Holds, Layout, Match
from d2dcache.io.opened import Opened
from d2dcache.io.table.roles import find_roles
from d2dcache.io.table.rows import keep_once, warn_of_ignored_times
from d2dcache.io.table.selection import keep_where
from d2dcache.io.table.titles import PAIR, Vocabulary, spellings
from d2dcache.mobility.trace import pair_numbers
from d2dcache.support.arrays import symmetric
from d2dcache.support.units import DURATION_UNITS

PER_SECOND = {"": 1.0, "hz": 1.0} | {
    f"/{unit}": 1 / seconds for unit, seconds in DURATION_UNITS.items() if unit
}
VOCABULARY: Vocabulary = {
    **PAIR,
    "rate": spellings("rate lambda λ contactrate ratepersecond intensity weight"),
}


def fit(opened: Opened) -> Match:
    """The header names two devices and a rate, and nothing else that could be a time."""
    table = opened.table
    is_titled = len(table.match(VOCABULARY)) == 3 and sum(map(bool, table.titles)) <= 3
    return Match.TITLED if is_titled else Match.POSSIBLE


def read(opened: Opened) -> Rates:
    """Return the rates."""
    table = opened.table
    roles = find_roles(table, VOCABULARY, ["a", "b", "rate"], ["a b rate"])
    warn_of_ignored_times(table, roles, "Contacts that change in time need a trace.")
    opened.keep_only_the_table()
    ids, (a, b) = table.labels(roles["a"], roles["b"])
    rate = table.numbers(roles["rate"], PER_SECOND)
    keep_where(table)
    keep_once(table, pair_numbers(a, b, len(ids)), [rate], roles["b"], "makes a pair that is")
    opened.release()
    kept = table.kept & (a != b)
    if kept.any():  # A table of nothing but self-contacts still names its devices.
        table.drop(np.flatnonzero(a == b), "self-contact")
    table.finish()
    return Rates(tuple(ids), symmetric(a[kept], b[kept], rate[kept], len(ids)))


LAYOUT = Layout("rates", "rates", Holds.RATES, fit, read, VOCABULARY)

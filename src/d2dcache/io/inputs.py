"""Reading the tables of a scenario other than its trace and its requests."""

from typing import Any

from d2dcache.io.contents import Rates
from d2dcache.io.doubts import UnclearError
from d2dcache.io.layouts import rates
from d2dcache.io.layouts.layout import Holds
from d2dcache.io.parts import checksum_of_parts, is_in_parts, name_of_parts, read_parts
from d2dcache.io.reading import ReadResult, log_layout, warn_of_doubts, warn_of_unused_settings
from d2dcache.io.settings import IN_PARTS, Dialect
from d2dcache.io.sharing import addressed, other_tables, settings_for
from d2dcache.io.table.titles import match
from d2dcache.io.table.typed import NoRowsError
from d2dcache.mobility.stays import Stays
from d2dcache.records.plausibility import doubts_of_stays
from d2dcache.records.visits import Visits, joined_visits
from d2dcache.support.arrays import from_entries
from d2dcache.support.errors import InputError


def read_input(what: str, source: Any, dialect: Dialect) -> tuple[Any, str]:
    """Return the table named `what`, parsed, and the SHA-256 of its source.

    Args:
        dialect: If these are a scenario's settings, the table takes its share of them.
    """
    try:
        parts = read_table_parts(what, source, dialect)
    except NoRowsError as error:
        if what == "rates" and len(match(error.titles or [], rates.VOCABULARY)) == 3:
            return Rates((), from_entries([], [], [], (0, 0))), ""  # Nobody ever meets.
        raise
    inputs = [part.opened for part in parts]
    table = parts[0].value
    if isinstance(table, Visits):
        table = joined_visits([part.value for part in parts])
    if what == "wifi":
        warn_of_doubts(name_of_parts(inputs), doubts_of_stays(table))
        table = Stays.of(table.visitors, table.visitor, table.start, table.end)
    return table, checksum_of_parts(inputs)


def read_table_parts(what: str, source: Any, dialect: Dialect) -> list[ReadResult]:
    """Read the files of the table named `what`, and tell how."""
    if is_in_parts(source) and what not in IN_PARTS:
        raise InputError(f"--{what} takes one file, and {source} is a folder or a list.")
    is_one_of_several = bool(other_tables(what, dialect))
    try:
        parts = read_parts(source, what, settings_for(what, dialect), [Holds(what)])
    except UnclearError as unclear:
        if not is_one_of_several:
            raise
        remedies = [addressed(remedy, what, dialect) for remedy in unclear.remedies]
        raise UnclearError(unclear.cause, remedies, unclear.by_hand) from None
    for part in parts:
        log_layout(part)
        warn_of_unused_settings(part, ("sheet", "separator") if is_one_of_several else ())
    return parts

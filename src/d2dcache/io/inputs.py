"""Reading the tables of a scenario: rates, devices, catalog, demand, requests, offers and Wi-Fi."""

from typing import Any, Unpack

from d2dcache.io.contents import Rates
from d2dcache.io.doubts import Remedy, UnclearError, warn_unused
from d2dcache.io.layouts import rates
from d2dcache.io.layouts.layout import Holds
from d2dcache.io.opened import open_input
from d2dcache.io.reading import log_layout, read, warn_of_unused_settings
from d2dcache.io.settings import Dialect, ReadingKeywords, TraceSettings
from d2dcache.io.sharing import other_tables, settings_for
from d2dcache.io.table.titles import match
from d2dcache.io.table.typed import NoRowsError
from d2dcache.model.logs import Requests
from d2dcache.support.arrays import from_entries


def read_input(what: str, source: Any, dialect: Dialect) -> tuple[Any, str]:
    """Return the table named `what`, parsed, and the SHA-256 of its source.

    Args:
        dialect: If these are a scenario's settings, the table takes its share of them.
    """
    opened = open_input(source, what, settings_for(what, dialect))
    is_one_of_several = bool(other_tables(what, dialect))
    try:
        parsed, layout = read(opened, [Holds(what)])
    except NoRowsError as error:
        if what == "rates" and len(match(error.titles or [], rates.VOCABULARY)) == 3:
            return Rates((), from_entries([], [], [], (0, 0))), ""  # Nobody ever meets.
        raise
    except UnclearError as unclear:
        if not is_one_of_several:
            raise
        remedies = [_addressed(remedy, what, dialect.columns) for remedy in unclear.remedies]
        raise UnclearError(unclear.cause, remedies, unclear.by_hand) from None
    log_layout(opened, layout, "")
    warn_of_unused_settings(opened, layout, ("sheet", "separator") if is_one_of_several else ())
    return parsed, opened.checksum


def _addressed(remedy: Remedy, what: str, columns: str | None) -> Remedy:
    """Make a remedy's --columns say which table it is for, and keep those of the others."""
    if "columns" not in remedy:
        return remedy
    own = f"{what}:{remedy['columns']}"
    return {**remedy, "columns": f"{columns};{own}" if columns else own}


def read_requests(source: Any, **reading: Unpack[ReadingKeywords]) -> Requests:
    """Return the requests in a table, an access log or a cache simulator's trace.

    Each has a file and, where the log says, a device, a time, a size and a count.

    Raises:
        InputError: It cannot be read, or could be read in two ways.
    """
    settings = TraceSettings.parse(reading)
    if settings.merge_gap:
        warn_unused("merge_gap", "a log of requests", "it has no contacts")
    requests: Requests = read_input("requests", source, settings)[0]
    return requests

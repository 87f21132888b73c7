"""Which of a scenario's settings for reading go to which of its tables."""

from d2dcache.io.doubts import warn
from d2dcache.io.layouts.known import LAYOUTS
from d2dcache.io.settings import Dialect, EvidenceSettings
from d2dcache.io.table.naming import given_names
from d2dcache.io.table.titles import PAIR, match

# The first of these that a scenario has is its main table.
_TABLES = ("trace", "requests", "rates", "offers", "demand", "devices", "catalog", "wifi")
_FOR_THE_MAIN_TABLE = ("time_unit", "where", "scan")
_FOR_WHO_MEETS_WHOM = ("only", "merge_gap")


def other_tables(what: str, settings: Dialect) -> list[str]:
    """Return the tables that the settings name, if they are a scenario's, besides `what`."""
    given = {name for name, value in settings if value is not None}
    return [table for table in _TABLES if table in given and table != what]


def settings_for(what: str, settings: Dialect) -> EvidenceSettings:
    """Return the settings by which the table `what` is read."""
    values = {name: value for name, value in settings if name in EvidenceSettings.model_fields}
    tables = sorted([what, *other_tables(what, settings)], key=_TABLES.index)
    withheld = [] if tables[0] == what else list(_FOR_THE_MAIN_TABLE)
    if what != "trace" and what in dict(settings):  # A log's other subscribers count too.
        withheld += _FOR_WHO_MEETS_WHOM
    if what != ("requests" if "requests" in tables else tables[0]):
        withheld.append("log_format")
    values = {name: value for name, value in values.items() if name not in withheld}
    values["columns"] = _columns_for(what, settings.columns, tables)
    return EvidenceSettings.parse(values)


def _columns_for(what: str, columns: str | None, tables: list[str]) -> str | None:
    """Return this table's part of "a,b,time; requests: time,file,size"."""
    own = None
    for part in filter(str.strip, (columns or "").split(";")):
        table, colon, names = part.strip().partition(":")
        if not colon or table not in _TABLES:
            names = part
            table = _likeliest_owner(names, tables)
        if table == what:
            own = names.strip()  # The last word holds.
        elif table not in tables and what == tables[0]:
            warn(f"--columns {part.strip()} has no effect: no {table} table is given.")
    return own or None


def _likeliest_owner(columns: str, tables: list[str]) -> str:
    """Return the table that knows the most of these names."""
    names = given_names(columns)
    is_pair = len(match(names, PAIR)) == 2
    if is_pair and "trace" in tables:
        return "trace"
    vocabularies = {layout.name: layout.vocabulary for layout in LAYOUTS}
    vocabularies["trace"] = vocabularies["contacts"]
    return max(tables, key=lambda table: len(match(names, vocabularies[table])))

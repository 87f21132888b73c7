"""Which of a scenario's settings for reading go to which of its tables."""

from d2dcache.io.doubts import Remedy, flag_of, warn
from d2dcache.io.layouts.known import LAYOUTS
from d2dcache.io.settings import Dialect, EvidenceSettings
from d2dcache.io.table.naming import given_names
from d2dcache.io.table.titles import PAIR, match

# The first of these that a scenario has is its main table.
_TABLES = "trace requests rates offers demand devices catalog wifi leases".split()
_FOR_EACH_TABLE = ("columns", "where", "time_unit")
_FOR_WHO_MEETS_WHOM = ("only", "merge_gap")
_FOR_REQUESTS = ("log_format", "drop_query", "leases")


def addressed(remedy: Remedy, what: str, settings: Dialect) -> Remedy:
    """Make a remedy say which of a scenario's tables it is for, and keep the others' parts."""
    given = dict(settings)
    is_main = min(what, *other_tables(what, settings), key=_TABLES.index) == what
    named = {"columns": settings.columns, **remedy} if settings.columns else dict(remedy)
    for name in remedy.keys() & (["columns"] if is_main else _FOR_EACH_TABLE):
        named[name] = ";".join(filter(None, [given.get(name), f"{what}:{remedy[name]}"]))
    return named


def other_tables(what: str, settings: Dialect) -> list[str]:
    """Return the tables that the settings name, if they are a scenario's, besides `what`."""
    given = {name for name, value in settings if value is not None}
    if what == "leases":
        given.add("requests")
    return [table for table in _TABLES if table in given and table != what]


def settings_for(what: str, settings: Dialect) -> EvidenceSettings:
    """Return the settings by which the table `what` is read."""
    values = {name: value for name, value in settings if name in EvidenceSettings.model_fields}
    tables = sorted([what, *other_tables(what, settings)], key=_TABLES.index)
    withheld = [] if tables[0] == what else ["scan"]
    if what != "trace" and what in dict(settings):  # A log's other subscribers count too.
        withheld += _FOR_WHO_MEETS_WHOM
    if what != ("requests" if "requests" in tables else tables[0]):
        withheld += _FOR_REQUESTS
    values = {name: value for name, value in values.items() if name not in withheld}
    for name in values.keys() & _FOR_EACH_TABLE:
        values[name] = _part_for(what, name, values[name], tables)
    return EvidenceSettings.parse(values)


def _part_for(what: str, setting: str, value: str | None, tables: list[str]) -> str | None:
    """Return this table's part of a setting such as "a,b,time; requests: time,file,size"."""
    own = None
    for part in filter(str.strip, (value or "").split(";")):
        table, colon, names = part.strip().partition(":")
        if not colon or table not in _TABLES:
            names = part
            table = _likeliest_owner(names, tables) if setting == "columns" else tables[0]
        if table == what:
            own = names.strip()  # A later part overrides an earlier one.
        elif table not in tables and what == tables[0]:
            warn(f"{flag_of(setting)} {part.strip()} has no effect: no {table} table is given.")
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

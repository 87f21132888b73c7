"""Settling which column plays which role, and telling the user."""

import re
from collections.abc import Mapping, Sequence
from itertools import combinations, islice

from d2dcache.io.doubts import Remedy, UnclearError, warn
from d2dcache.io.table.naming import spell
from d2dcache.io.table.titles import Vocabulary, match_words, read_title
from d2dcache.io.table.typed import Table
from d2dcache.support.errors import nearest
from d2dcache.support.text import listing

_MOST_REMEDIES = 8


def filled_columns(table: Table) -> list[int]:
    """Return the columns that hold anything."""
    return [place for place in range(table.width) if table.column(place).null_count() < len(table)]


def find_roles(
    table: Table,
    vocabulary: Vocabulary,
    required: Sequence[str],
    orders: Sequence[str] = (),
    *,
    of_events: bool = False,
) -> dict[str, int]:
    """Return each role's column. Raises InputError if a required one has none.

    Args:
        orders: What the columns are if nothing names them, such as "a b rate": one for each width.
        of_events: As for `Table.match`.
    """
    found = table.match(vocabulary, of_events=of_events)
    if table.named and not found.keys() >= set(required):  # The header may name the rest.
        found = match_words([name.word for name in table.names], vocabulary)
    filled = filled_columns(table)
    for order in orders if not table.has_names else ():
        if len(order.split()) == len(filled):
            found = dict(zip(order.split(), filled, strict=True))
    missing = [role for role in required if role not in found]
    if missing:
        has = f" Its columns are {listing(table.titles, 12)}." if any(table.titles) else ""
        cause = f"{table.name} has no column {missing[0]!r}.{has}"
        by_hand = f"Add a header that names {listing(required)}"
        raise UnclearError(cause, completions(table, found, missing), by_hand)
    _warn_of_misspellings(table, vocabulary, found)
    record_roles(table, found)
    return found


def completions(table: Table, found: Mapping[str, int], missing: Sequence[str]) -> list[Remedy]:
    """Return the ways to give the missing roles to columns that have none, in the file's order."""
    free = [place for place in filled_columns(table) if place not in found.values()]
    ways = combinations(free, len(missing))
    added = [dict(zip(missing, way, strict=True)) for way in islice(ways, _MOST_REMEDIES)]
    if found and not table.named and all(re.fullmatch(r"[\w .-]+", it) for it in table.titles):
        return [{"columns": _by_title(table, roles)} for roles in added]
    return [{"columns": spell({**found, **roles})} for roles in added]


def _by_title(table: Table, roles: Mapping[str, int]) -> str:
    return ",".join(f"{role}={table.titles[place]}" for role, place in roles.items())


def record_roles(table: Table, roles: Mapping[str, int], *, check_width: bool = True) -> None:
    """Enter the roles in the table's account, and tell of names in --columns that went unused."""
    in_order = sorted(roles, key=roles.__getitem__)
    told = [f"{role} = {table.title_of(roles[role]).removeprefix('column ')}" for role in in_order]
    table.how.append(f"columns {', '.join(told)}")
    tested = read_title(table.settings.where or "").word
    for place in sorted(table.named - set(roles.values())):
        word = table.names[place].word
        if word not in tested:
            warn(
                f"{table.name}: --columns names {word!r}, which is not used. "
                f"It is read by {', '.join(in_order)}."
            )
    if check_width:
        table.check_width()


def _warn_of_misspellings(table: Table, vocabulary: Vocabulary, found: Mapping[str, int]) -> None:
    unused = [role for role in vocabulary if role not in found and len(role) > 5]
    for place, title in enumerate(table.titles):
        hint = nearest(title, unused, 0.8)
        if hint and place not in found.values():
            warn(f"{table.name}: column {title!r} is ignored.{hint}")


def need_columns(table: Table, count: int, form: str) -> None:
    """Raise InputError unless a table has the columns for rows of this form."""
    if table.width < count:
        raise UnclearError(f"{table.name} has too few columns for rows of {form!r}.")

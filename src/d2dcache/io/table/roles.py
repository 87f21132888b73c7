"""Deciding which column plays which role, and telling the user."""

import re
from collections.abc import Callable, Mapping, Sequence
from itertools import combinations, islice

from d2dcache.io.doubts import Remedy, UnclearError, as_flags, warn
from d2dcache.io.table.naming import is_by_position, spell
from d2dcache.io.table.profile import Profile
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
    correct: Callable[[Table, dict[str, int]], dict[str, int]] | None = None,
) -> dict[str, int]:
    """Return each role's column. Raises InputError if a required one has none.

    Args:
        orders: What the columns are if nothing names them, such as "a b rate": one for each width.
        of_events: As for `Table.match`.
        correct: Returns the roles that the titles give, corrected by what the columns hold.
    """
    found = named_roles(table, vocabulary, required, of_events=of_events)
    filled = filled_columns(table)
    for order in orders if not table.has_names else ():
        if len(order.split()) == len(filled):
            found = dict(zip(order.split(), filled, strict=True))
    missing = [role for role in required if role not in found]
    if missing:
        free = [place for place in filled if place not in found.values()]
        ways = islice(combinations(free, len(missing)), _MOST_REMEDIES)
        added = [dict(zip(missing, way, strict=True)) for way in ways]
        raise missing_column_error(table, missing, [remedy_for(table, found, it) for it in added])
    if correct is not None:
        found = correct(table, found)
    _warn_of_misspellings(table, vocabulary, found)
    record_roles(table, found)
    return found


def named_roles(
    table: Table, vocabulary: Vocabulary, required: Sequence[str], *, of_events: bool = False
) -> dict[str, int]:
    """Return the roles that the user and the header give."""
    found = table.match(vocabulary, of_events=of_events)
    if table.named and not found.keys() >= set(required):  # The header may name the rest.
        return match_words([name.word for name in table.names], vocabulary)
    return found


def best_candidate(
    table: Table, spelled: Sequence[str], chosen: int, agrees: Callable[[Table, int], bool]
) -> int:
    """Return a role's `chosen` column, unless another with one of its titles alone `agrees`."""
    if chosen in table.named:
        return chosen
    words = [name.word for name in table.names]
    rivals = [words.index(word) for word in spelled if word in words]
    free = [place for place in rivals if place not in table.named]
    return next((place for place in [chosen, *free] if agrees(table, place)), chosen)


def missing_column_error(
    table: Table, missing: Sequence[str], remedies: Sequence[Remedy]
) -> UnclearError:
    """Return the error for roles that no column has."""
    has = f" Its columns are {listing(table.titles, 12)}." if any(table.titles) else ""
    cause = f"{table.name} has no column {missing[0]!r}.{has}"
    return UnclearError(cause, remedies, f"Add a header that names {listing(missing)}")


def remedy_for(table: Table, found: Mapping[str, int], added: Mapping[str, int]) -> Remedy:
    """Return the --columns that adds roles to those found."""
    titles = {role: table.titles[place] for role, place in added.items()}
    are_plain = all(re.fullmatch(r"[\w .-]+", title) for title in titles.values())
    if found and not table.named and are_plain:
        return {"columns": ",".join(f"{role}={title}" for role, title in titles.items())}
    return {"columns": spell({**found, **added})}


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
    _warn_of_namesakes(table, roles)
    if check_width:
        table.check_width()


def _warn_of_namesakes(table: Table, roles: Mapping[str, int]) -> None:
    for place in sorted(set(roles.values()) - table.named):
        title, cells = table.titles[place], table.column(place)
        namesakes = [k for k in range(place + 1, table.width) if title and table.titles[k] == title]
        if any(k not in roles.values() and not table.column(k).equals(cells) for k in namesakes):
            warn(
                f"{table.name} has two columns {title!r}, and the first is used. "
                "For the other, give its number in --columns."
            )


def warn_of_unused(
    table: Table, roles: Mapping[str, int], role: str, could_be: Callable[[Profile, str], object]
) -> None:
    """Tell of a column that has no role, but could have one that the table lacks."""
    if role in roles or (table.named and is_by_position(table.settings.columns or "")):
        return
    free = [Profile.of(table, k) for k in filled_columns(table)[:40] if k not in roles.values()]
    titled = {table.titles[it.place]: it for it in free if len(it.labels) > 1}
    unused = [title for title, column in titled.items() if could_be(column, title)]
    if unused:
        flag = as_flags({"columns": f"{role}={unused[0]}"})
        warn(f"{table.name}: no {role} is read. If column {unused[0]!r} is that, give {flag}.")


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

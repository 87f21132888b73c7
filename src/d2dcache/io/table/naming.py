"""--columns, by which the user names a table's columns."""

from collections.abc import Mapping, Sequence

from d2dcache.io.table.titles import ColumnName, read_title
from d2dcache.support.errors import InputError, nearest
from d2dcache.support.text import listing

_LONGEST_LIST = 8


def is_by_position(columns: str) -> bool:
    """Return whether the setting is a list such as a,b,_,time, and not pairs such as a=Sender."""
    return "=" not in columns


def given_names(columns: str) -> list[str]:
    """Return the names that the setting gives, without the titles that they go to."""
    return [item.partition("=")[0] for item in columns.split(",")]


def named_columns(columns: str, titles: Sequence[str], name: str) -> dict[int, ColumnName]:
    """Return the name of each column that the setting mentions. Raises InputError.

    Args:
        titles: One for each column, "" where it has none.
    """
    items = columns.split(",")
    if is_by_position(columns):
        if len(items) > len(titles):
            raise InputError(f"--columns names {len(items)} columns, but {name} has {len(titles)}.")
        return dict(enumerate(map(read_title, items)))
    named = {}
    for item in items:
        role, _, title = item.partition("=")
        if not title.strip():
            raise InputError(f"--columns {columns}: write each as role=title, or none of them.")
        place = find_column(title, titles, name)
        if place in named:
            raise InputError(f"--columns {columns} gives two roles to the column {title!r}.")
        named[place] = read_title(role)
    return named


def find_column(wanted: str, titles: Sequence[str], name: str) -> int:
    """Return the column with this title, or else this number from 1. Raises InputError."""
    wanted = wanted.strip()
    word = read_title(wanted).word
    words = [read_title(title).word for title in titles]
    numbers = [str(place + 1) for place in range(len(titles))]
    for key, keys in ((wanted, list(titles)), (word, words), (wanted, numbers)):
        if key and key in keys:
            return keys.index(key)
    has = f" It has {listing(titles, 12)}." if any(titles) else ""
    raise InputError(
        f"{name} has no column {wanted!r}.{nearest(word, words) or has} "
        f"A number from 1 to {len(titles)} will do too."
    )


def spell(roles: Mapping[str, int]) -> str:
    """Return the --columns that gives these roles."""
    by_place = {place: role for role, place in roles.items()}
    if max(by_place) >= _LONGEST_LIST:
        return ",".join(f"{role}={place + 1}" for role, place in roles.items())
    return ",".join(by_place.get(place, "_") for place in range(max(by_place) + 1))

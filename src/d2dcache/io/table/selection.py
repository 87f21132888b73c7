"""Keeping part of a table: --only for devices, and --where for rows."""

import operator
import re
from collections.abc import Sequence

import numpy as np

from d2dcache.io.table.naming import find_column
from d2dcache.io.table.titles import read_title
from d2dcache.io.table.typed import Table
from d2dcache.support.arrays import Bools
from d2dcache.support.errors import InputError
from d2dcache.support.text import listing

_RANGE = re.compile(r"(\D*)(\d{1,18})\s*(?:-|–|\.\.)\s*\1(\d{1,18})")
_NUMBERED = re.compile(r"(\D*)([0-9]{1,18})")
_TEST = re.compile(r"\s*(.+?)\s*(<=|>=|==|!=|<|>|=)\s*([-+]?(?:\d+\.?\d*|\.\d+))\s*")
_COMPARE = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "=": operator.eq,
    "==": operator.eq,
    "!=": operator.ne,
}


def chosen_devices(
    only: str | None, labels: Sequence[str], name: str, flag: str = "--only"
) -> Bools:
    """Return which labels are among those of "21-98,alice,ap:*". Raises InputError if none is."""
    if only is None:
        return np.ones(len(labels), dtype=np.bool_)
    items = {item.strip() for item in only.split(",")}
    ranges = [found.groups() for found in map(_RANGE.fullmatch, items - set(labels)) if found]
    openings = tuple(item[:-1] for item in items - set(labels) if item.endswith("*"))

    def wanted(label: str) -> bool:
        if label.startswith(openings):
            return True
        numbered = _NUMBERED.fullmatch(label)
        if label in items or not numbered:
            return label in items
        prefix, number = numbered[1], int(numbered[2])
        return any(prefix == stem and int(low) <= number <= int(high) for stem, low, high in ranges)

    chosen = np.fromiter(map(wanted, labels), dtype=np.bool_)
    if not chosen.any():
        raise InputError(f"{flag} {only} matches no device of {name}, which has {listing(labels)}.")
    return chosen


def keep_where(table: Table) -> None:
    """Drop the rows that fail any test of "distance<=10,rssi>-80". A number names a column too."""
    where = table.settings.where
    table.used_settings.add("where")
    for text in where.split(",") if where is not None else ():
        test = _TEST.fullmatch(text)
        if not test:
            raise InputError(f'--where {text!r} is not a test, such as "distance<=10".')
        title, comparison, limit = test.groups()
        values = table.as_written(_tested_column(table, title))
        table.kept &= _COMPARE[comparison](values, float(limit))
        if not table.kept.any():
            raise InputError(f"No row of {table.name} passes --where {where}.")


def _tested_column(table: Table, title: str) -> int:
    word = read_title(title).word
    renamed = [place for place in table.named if word and table.names[place].word == word]
    return renamed[0] if renamed else find_column(title, table.titles, table.name)

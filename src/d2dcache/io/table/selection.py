"""Keeping part of a table: --only for devices, and --where for rows."""

import operator
import re
from collections.abc import Sequence

import numpy as np

from d2dcache.io.table.headers import Name
from d2dcache.io.table.typed import Table
from d2dcache.support.arrays import Bools
from d2dcache.support.errors import InputError, nearest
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


def chosen_devices(only: str | None, labels: Sequence[str], name: str) -> Bools:
    """Return which labels are among those of "21-98,120,alice". Raises InputError if none is."""
    if only is None:
        return np.ones(len(labels), dtype=np.bool_)
    items, known = {item.strip() for item in only.split(",")}, set(labels)
    ranges = [
        (m[1], int(m[2]), int(m[3])) for item in items - known if (m := _RANGE.fullmatch(item))
    ]

    def wanted(label: str) -> bool:
        parts = _NUMBERED.fullmatch(label)
        return label in items or bool(
            parts
            and any(parts[1] == stem and low <= int(parts[2]) <= high for stem, low, high in ranges)
        )

    chosen = np.fromiter(map(wanted, labels), dtype=np.bool_)
    if not chosen.any():
        raise InputError(f"--only {only} matches no device of {name}, which has {listing(labels)}.")
    return chosen


def keep_where(table: Table, where: str | None) -> None:
    """Drop the rows that fail any test of "distance<=10,rssi>-80". A number names a column too."""
    for text in where.split(",") if where is not None else ():
        if not (test := _TEST.fullmatch(text)):
            raise InputError(f'--where {text!r} is not a test, such as "distance<=10".')
        words = [table.name_of(column).word for column in range(table.width)]
        numbers = [str(column + 1) for column in range(table.width)]
        word = Name.of(test[1]).word
        if not word or word not in words + numbers:
            raise InputError(
                f"{table.name} has no column {test[1]!r}.{nearest(word, words)} "
                "Give its number, or name it with --columns."
            )
        values = table.as_written((words + numbers).index(word) % table.width)
        table.kept &= _COMPARE[test[2]](values, float(test[3]))
        if not table.kept.any():
            raise InputError(f"No row of {table.name} passes --where {where}.")

"""A square matrix of rates, with or without labels: symmetric, or filled on one side only."""

import numpy as np

from d2dcache.io.contents import Rates
from d2dcache.io.labels import restore
from d2dcache.io.layouts.layout import Holds, Layout, Match
from d2dcache.io.layouts.rates import VOCABULARY
from d2dcache.io.opened import Opened
from d2dcache.io.table.profile import Profile
from d2dcache.io.table.typed import Table
from d2dcache.support.arrays import Floats, positions, symmetric
from d2dcache.support.errors import InputError
from d2dcache.support.text import natural_order


def _labels(table: Table) -> list[str] | None:
    """Return the labels of the square in the table's last rows and columns, if it has one."""
    rows, width = len(table), table.width
    if rows not in (width, width - 1) or width < 2:
        return None
    down = [restore(cell or "") for cell in table.text(0)]
    titles = [restore(title) for title in table.titles]
    if any(titles):
        if rows == width:
            return titles
        return down if titles[1:] == down else None
    if rows < width:
        return None
    across = [restore(table.text(place)[0] or "") for place in range(width)]
    labels = down[1:]
    are_ids = all(map(str.isdigit, labels)) and len(set(labels)) == len(labels)
    if not across[0] and across[1:] == labels and are_ids:
        return labels  # A header of numbers has passed for a row.
    return [str(device + 1) for device in range(width)]


def _is_undirected(matrix: Floats) -> bool:
    one_sided = not (np.triu(matrix).any() and np.tril(matrix).any())
    return one_sided or np.allclose(matrix, matrix.T, rtol=1e-6, atol=0)


def fit(opened: Opened) -> Match:
    """It is square, with nothing on its diagonal. Three rows of `a b rate` are seldom so."""
    table = opened.table
    labels = None if table.named or len(table.match(VOCABULARY)) == 3 else _labels(table)
    if labels is None:
        return Match.NONE
    count = len(labels)
    columns = [Profile.of(table, place) for place in range(table.width - count, table.width)]
    matrix = np.nan_to_num(np.column_stack([column.values[-count:] for column in columns]))
    if matrix.diagonal().any() or not matrix.any():
        return Match.NONE
    # Contacts too can happen to be square, but their times are not fractions of one.
    return Match.LIKELY if _is_undirected(matrix) or matrix.max() < 1 else Match.NONE


def read(opened: Opened) -> Rates:
    """Return the rates. Without labels, the devices are 1, 2, …"""
    table = opened.table
    labels = _labels(table) or []
    count = len(labels)
    if len(set(labels) - {""}) < count:
        raise InputError(f"{table.name}: each row of the matrix needs a label of its own.")
    columns = [table.numbers(k, default=0.0) for k in range(table.width - count, table.width)]
    if not table.kept.all():
        raise InputError(f"{table.name}: no row of a matrix can be skipped. Correct its cells.")
    matrix = np.column_stack(columns)[-count:]
    if not _is_undirected(matrix):
        raise InputError(f"{table.name}: contacts have no direction. Make the matrix symmetric.")
    matrix = np.triu(np.maximum(matrix, matrix.T), 1)
    ids = natural_order(labels)
    place = positions(labels, ids)
    a, b = np.nonzero(matrix)
    return Rates(tuple(ids), symmetric(place[a], place[b], matrix[a, b], count))


LAYOUT = Layout("rate-matrix", "a matrix of rates", Holds.RATES, fit, read)

"""A table of demand: files and their weights, for everyone or for each device."""

import numpy as np

from d2dcache.io.contents import DemandTable
from d2dcache.io.layouts.layout import Holds, Layout, always_possible
from d2dcache.io.opened import Opened
from d2dcache.io.table.roles import find_roles
from d2dcache.io.table.rows import devices_of, in_use, keep_once
from d2dcache.io.table.selection import keep_where
from d2dcache.io.table.titles import FILE, USER, Vocabulary, spellings
from d2dcache.support.arrays import from_entries

VOCABULARY: Vocabulary = {
    "file": [*FILE, "name", "title", "id"],
    "weight": spellings("weight popularity probability share count views requests demand p"),
    "device": USER,
}


def read(opened: Opened) -> DemandTable:
    """Return the weights."""
    table = opened.table
    roles = find_roles(table, VOCABULARY, ["file", "weight"], ["file weight", "device file weight"])
    names, (file,) = table.labels(roles["file"], of_files=True)
    ids, device = devices_of(table, roles)
    weight = table.as_written(roles["weight"], "non-negative")
    keep_where(table)
    keep_once(table, device.astype(np.int64) * len(names) + file, [weight], roles["file"])
    table.finish()
    devices, row = in_use(table, ids, device)
    files, column = in_use(table, names, file)
    weights = from_entries(row, column, weight[table.kept], (len(devices), len(files)))
    return DemandTable(devices if "device" in roles else (), files, weights)


LAYOUT = Layout("demand", "demand", Holds.DEMAND, always_possible, read, VOCABULARY)

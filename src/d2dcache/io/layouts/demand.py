"""A table of demand: files and their weights, for everyone or for each device, from any time on."""

import numpy as np

from d2dcache.io.contents import DemandTable
from d2dcache.io.doubts import warn
from d2dcache.io.layouts.layout import Holds, Layout, always_possible
from d2dcache.io.opened import Opened
from d2dcache.io.table.roles import find_roles
from d2dcache.io.table.rows import (
    dated_keys,
    devices_of,
    in_use,
    keep_once,
    time_order,
    times_in_force,
)
from d2dcache.io.table.selection import keep_where
from d2dcache.io.table.titles import FILE, IN_FORCE_FROM, USER, Vocabulary, spellings

VOCABULARY: Vocabulary = {
    "file": [*FILE, "name", "title", "id"],
    "weight": spellings("weight popularity probability share count views requests demand p"),
    "device": USER,
    "time": IN_FORCE_FROM,
}


def read(opened: Opened) -> DemandTable:
    """Return the weights."""
    table = opened.table
    roles = find_roles(table, VOCABULARY, ["file", "weight"], ["file weight", "device file weight"])
    names, (file,) = table.labels(roles["file"], of_files=True)
    ids, device = devices_of(table, roles)
    weight = table.as_written(roles["weight"], "non-negative")
    time = times_in_force(table, roles)
    keep_where(table)
    pair = device.astype(np.int64) * len(names) + file
    keep_once(table, dated_keys(pair, time), [weight], roles["file"])
    table.finish()
    devices, device = in_use(table, ids, device)
    files, file = in_use(table, names, file)
    order = time_order(table, time)
    demand = DemandTable(
        devices if "device" in roles else (),
        files,
        device[order],
        file[order],
        weight[table.kept][order],
        None if time is None else time[table.kept][order],
    )
    if _seems_to_replace_its_files(demand):
        warn(
            f"{table.name}: its later rows name only new files, and the earlier rows still hold. "
            "To end the demand for a file, give it a row with the weight 0."
        )
    return demand


def _seems_to_replace_its_files(demand: DemandTable) -> bool:
    if demand.time is None or demand.time[0] == demand.time[-1] or not demand.weight.all():
        return False
    is_first = demand.time == demand.time[0]
    return not np.isin(demand.file[~is_first], demand.file[is_first]).any()


LAYOUT = Layout("demand", "demand", Holds.DEMAND, always_possible, read, VOCABULARY)

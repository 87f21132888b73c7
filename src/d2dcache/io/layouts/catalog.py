"""A catalog: files, their sizes and any deadlines of their own."""

from d2dcache.io.layouts.layout import Holds, Layout, always_possible
from d2dcache.io.opened import Opened
from d2dcache.io.table.roles import find_roles
from d2dcache.io.table.rows import deadlines_in, keep_once, warn_of_ignored_times
from d2dcache.io.table.selection import keep_where
from d2dcache.io.table.titles import DEADLINE, FILE, Vocabulary, spellings
from d2dcache.model.demand import Catalog
from d2dcache.support.units import SIZE_UNITS

VOCABULARY: Vocabulary = {
    "file": [*FILE, "id", "name", "title"],
    "size": spellings("size filesize sizebytes bytes length objsize objectsize"),
    "deadline": DEADLINE,
}


def read(opened: Opened) -> Catalog:
    """Return the files, in the table's order."""
    table = opened.table
    roles = find_roles(table, VOCABULARY, ["file", "size"], ["file size"])
    warn_of_ignored_times(table, roles, "Only the tables of devices and of demand can change.")
    names, (file,) = table.labels(roles["file"], of_files=True)
    sizes = table.numbers(roles["size"], SIZE_UNITS, sign="positive").round().clip(1)
    deadlines = deadlines_in(table, roles)
    keep_where(table)
    keep_once(table, file, [sizes] if deadlines is None else [sizes, deadlines], roles["file"])
    table.finish()
    listed = [names[code] for code in file[table.kept].tolist()]
    return Catalog(listed, sizes[table.kept], None if deadlines is None else deadlines[table.kept])


LAYOUT = Layout("catalog", "a catalog", Holds.CATALOG, always_possible, read, VOCABULARY)

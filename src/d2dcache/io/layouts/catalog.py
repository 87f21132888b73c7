"""A catalog: files and their sizes."""

from d2dcache.io.layouts.layout import Holds, Layout, always_possible
from d2dcache.io.opened import Opened
from d2dcache.io.table.roles import find_roles
from d2dcache.io.table.rows import keep_once
from d2dcache.io.table.selection import keep_where
from d2dcache.io.table.titles import FILE, Vocabulary, spellings
from d2dcache.model.demand import Catalog
from d2dcache.support.limits import MAX_FILES
from d2dcache.support.units import SIZE_UNITS

VOCABULARY: Vocabulary = {
    "file": [*FILE, "id", "name", "title"],
    "size": spellings("size filesize sizebytes bytes length objsize objectsize"),
}


def read(opened: Opened) -> Catalog:
    """Return the files, in the table's order."""
    table = opened.table
    roles = find_roles(table, VOCABULARY, ["file", "size"], ["file size"])
    names, (file,) = table.labels(roles["file"], limit=MAX_FILES)
    sizes = table.numbers(roles["size"], SIZE_UNITS, sign="positive").round().clip(1)
    keep_where(table)
    keep_once(table, file, [sizes], roles["file"])
    table.finish()
    return Catalog([names[code] for code in file[table.kept].tolist()], sizes[table.kept])


LAYOUT = Layout("catalog", "a catalog", Holds.CATALOG, always_possible, read, VOCABULARY)

"""SUMO's floating car data as a table, in which each kind of mover has columns of its own."""

from d2dcache.io.layouts.layout import Holds, Layout, Match, declared_if
from d2dcache.io.layouts.positions import tracks_of
from d2dcache.io.layouts.sumo import MOVERS
from d2dcache.io.opened import Opened
from d2dcache.io.table.titles import Vocabulary
from d2dcache.io.table.typed import Table
from d2dcache.records.tracks import Tracks, namesakes_apart
from d2dcache.support.errors import InputError

_FIELDS = {"device": "id", "x": "x", "y": "y"}
VOCABULARY: Vocabulary = {
    "time": ["timesteptime"],
    "type": [f"{prefix}{mover}type" for mover in MOVERS for prefix in ("", "timestep")],
} | {
    f"{mover} {role}": [mover + field, f"timestep{mover}{field}"]
    for mover in MOVERS
    for role, field in _FIELDS.items()
}


def _movers(table: Table) -> dict[str, dict[str, int]]:
    """Return the columns of each kind of mover that the table has."""
    found = table.match(VOCABULARY)
    movers = {}
    for mover in MOVERS:
        names = {"time": "time"} | {role: f"{mover} {role}" for role in _FIELDS}
        if all(name in found for name in names.values()):
            movers[mover] = {role: found[name] for role, name in names.items()}
    return movers


def fit(opened: Opened) -> Match:
    """Its titles are SUMO's."""
    return declared_if(_movers(opened.table))


def read(opened: Opened) -> Tracks:
    """Return the fixes, once the other movers' cells have joined those of the first kind."""
    table = opened.table
    movers = _movers(table)
    if not movers:
        raise InputError(f"{table.name} lacks timestep_time, vehicle_id, vehicle_x or vehicle_y.")
    (_, roles), *others = movers.items()
    for mover, columns in others:
        is_theirs = table.words(columns["device"]) != ""
        taken = table.text(roles["device"])
        for role in _FIELDS:
            cells = table.text(columns[role])
            if role == "device":  # Their ids may coincide with the first kind's.
                cells = (f"{mover}:" + cells).zip_with(cells.is_in(taken.implode()), cells)
            table.rewrite(roles[role], cells.zip_with(is_theirs, table.text(roles[role])))
    tracks = tracks_of(table, roles)
    kind = table.match(VOCABULARY).get("type")
    if kind is None:
        return tracks
    # SUMO itself writes all kinds of mover into the first kind's columns.
    return namesakes_apart(tracks, table.words(kind).rank("dense").to_numpy()[table.kept])


LAYOUT = Layout("sumo-table", "SUMO floating car data", Holds.POSITIONS, fit, read, VOCABULARY)

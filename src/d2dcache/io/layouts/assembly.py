"""Making a trace of a table of contacts, once its columns are known."""

import numpy as np
import polars as pl

from d2dcache.io.doubts import warn
from d2dcache.io.layouts.events import ends_of_links
from d2dcache.io.layouts.sightings import infer_scan, placeholder_labels
from d2dcache.io.opened import Opened
from d2dcache.io.table.roles import record_roles
from d2dcache.io.table.selection import chosen_devices, keep_where
from d2dcache.io.table.times import agreed_ends, read_durations, read_times
from d2dcache.io.table.typed import Table
from d2dcache.mobility.trace import Trace, assemble_with_repeats, pair_numbers
from d2dcache.support.arrays import Bools, Floats, Ints
from d2dcache.support.errors import InputError
from d2dcache.support.text import listing

# Broadcast, and the multicast addresses of IPv4, IPv6 and bridges.
_GROUP_ADDRESS = (
    r"(?i)^(?:broadcast|255\.255\.255\.255|(?:ff[-:.]?){5}ff"
    r"|(?:01[-:]00[-:]5e|33[-:]33[-:](?:00|ff)|01[-:]80[-:]c2)(?:[-:]\w\w){3})$"
)


def trace_of(opened: Opened, table: Table, roles: dict[str, int], ragged: bool = False) -> Trace:
    """Return the contacts in a table.

    Args:
        roles: `a` and `b`, with `start` and `end` or `duration`, or with `time`. With `time`, a
            `state` makes the rows up and down events, and not sightings.
        ragged: Whether rows may rightly be longer than the table is wide.
    """
    record_roles(table, roles, check_width=not ragged)
    ids, (a, b) = table.labels(roles["a"], roles["b"])
    start, end = _spans(opened, table, roles, a, b, len(ids))
    keep_where(table)

    are_sightings = "time" in roles and "state" not in roles
    present = _keep_real_devices(table, ids, a, b, are_sightings)
    table.drop_backward(end < start, roles.get("end", roles.get("duration", 0)), "contact")
    opened.release()
    table.drop(np.flatnonzero(a == b), "self-contact")

    rows = slice(None) if table.kept.all() else table.kept  # A slice copies nothing.
    labels = [ids[code] for code in np.flatnonzero(present).tolist()]
    place = (np.cumsum(present) - 1).astype(np.int32)
    a, b = place[a[rows]], place[b[rows]]
    trace, repeats = assemble_with_repeats(labels, a, b, start[rows], end[rows])
    table.drop(np.flatnonzero(table.kept)[repeats], "duplicate")
    table.finish()

    negative = [label for label in trace.ids if label[:1] == "-" and label[1:].isdigit()]
    if negative and opened.settings.only is None:
        warn(f"{table.name} has the devices {listing(negative)}. If they are none, use --only.")
    return trace


def _spans(
    opened: Opened, table: Table, roles: dict[str, int], a: Ints, b: Ints, devices: int
) -> tuple[Floats, Floats]:
    """Return when each row's contact starts and ends."""
    times = read_times(table, [roles[role] for role in ("start", "end", "time") if role in roles])
    first = times.columns[0]
    if "state" in roles:
        opened.read_as = "up and down events"
        return first, ends_of_links(table, roles["state"], pair_numbers(a, b, devices), first)
    if "time" in roles:
        scan = opened.settings.scan
        if scan is None:
            scan = infer_scan(table, pair_numbers(a, b, devices), first)
        opened.used_settings.add("scan")
        opened.read_as = f"sightings every {scan:g} s"
        return np.round(first - scan, 6), first
    opened.read_as = "intervals"
    if "end" not in roles:
        return first, np.round(first + read_durations(table, roles["duration"], times.unit), 6)
    if "duration" in roles:
        return first, agreed_ends(table, roles["duration"], times)
    return first, times.columns[1]


def _keep_real_devices(
    table: Table, ids: list[str], a: Ints, b: Ints, are_sightings: bool
) -> Bools:
    """Keep the rows between two real devices that --only allows. Mark the trace's devices."""
    only = table.settings.only
    chosen = chosen_devices(only, ids, table.name)
    table.kept &= chosen[a] & chosen[b]
    if only is not None and not table.kept.any():
        raise InputError(f"{table.name} has no contact among the devices --only {only}.")
    is_group = pl.Series(ids).str.contains(_GROUP_ADDRESS).to_numpy()
    if is_group.any():
        table.drop(np.flatnonzero(is_group[a] | is_group[b]), "row with a broadcast address")
    present = np.zeros(len(ids), dtype=np.bool_)
    present[a[table.kept]] = True
    present[b[table.kept]] = True
    if not are_sightings:
        return present
    is_marker = placeholder_labels(ids, a, b, only)
    table.drop(np.flatnonzero(is_marker[a] | is_marker[b]), "scan that saw no known device")
    return present & ~is_marker

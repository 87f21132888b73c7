"""A table of requests: a file and, where the log says, a device, a time, a size and a count."""

from itertools import combinations

import numpy as np

from d2dcache.io.doubts import DoubtWarning, Remedy, UnclearError, each, warn
from d2dcache.io.layouts.layout import Fit, Holds, Layout
from d2dcache.io.opened import Opened
from d2dcache.io.table.naming import spell
from d2dcache.io.table.profile import MANY_ROWS, Profile
from d2dcache.io.table.roles import filled_columns, find_roles, record_roles
from d2dcache.io.table.rows import devices_of, in_use, time_order, times_of
from d2dcache.io.table.selection import chosen_devices, keep_where
from d2dcache.io.table.titles import FILE, TIME, USER, Vocabulary, spellings
from d2dcache.io.table.typed import Table
from d2dcache.model.logs import Requests
from d2dcache.support.arrays import Floats
from d2dcache.support.errors import InputError
from d2dcache.support.limits import MAX_FILES
from d2dcache.support.units import SIZE_UNITS

VOCABULARY: Vocabulary = {
    "file": [*FILE, *spellings("title key uri path requesturi requesturl csuristem request")],
    "device": [*USER, *spellings("remoteaddr remoteip cip ip")],
    "time": [*TIME, *spellings("timelocal timeiso8601 msec requesttimestamp")],
    "size": spellings(
        "size filesize objsize objectsize sizebytes bytes bytessent bodybytessent scbytes",
        "contentlength responsesize response sc",  # As in sc-bytes, whose last word is a unit.
    ),
    "count": spellings("count requests requestcount numrequests plays playcount downloads views"),
    "status": spellings("status statuscode httpstatus scstatus"),
    "method": spellings("method requestmethod httpmethod csmethod"),
}
_METHOD = "(?:GET|HEAD|POST|PUT|DELETE|OPTIONS|PATCH|CONNECT)"
_REQUEST_LINE = rf"^{_METHOD} (\S+) HTTP/\S+$"
_RESIZED = 0.1  # The share of repeated requests that may find their file at another size.
_ODD_SEPARATORS = ":^~#!"


def fit(opened: Opened) -> Fit:
    """The header names a file, and who asked for it or when."""
    roles = opened.table.match(VOCABULARY)
    return Fit.TITLED if "file" in roles and roles.keys() & {"device", "time"} else Fit.POSSIBLE


def read(opened: Opened) -> Requests:
    """Return the requests."""
    table = opened.table
    if table.has_names:
        roles = find_roles(table, VOCABULARY, ["file"])
        if doubt := _doubt_about(table, roles):
            warn(f"{table.name}: {doubt}", DoubtWarning)
    else:
        roles = _guess_roles(opened, table)
        record_roles(table, roles)
    return requests_of(table, roles)


def requests_of(table: Table, roles: dict[str, int]) -> Requests:
    """Return the requests in a table, in order of time."""
    _keep_downloads(table, roles)
    names, (file,) = table.labels(roles["file"], limit=MAX_FILES)
    ids, device = devices_of(table, roles)
    time = times_of(table, roles)
    size = _sizes(table, roles["size"]) if "size" in roles else None
    count = _counts(table, roles["count"]) if "count" in roles else None
    keep_where(table)
    if table.settings.only is not None:
        if "device" not in roles:
            raise InputError(f"{table.name} names no devices, so --only cannot choose among them.")
        table.kept &= chosen_devices(table.settings.only, ids, table.name)[device]
    table.finish()

    order = time_order(table, time)
    devices, device = in_use(table, ids, device)
    files, file = in_use(table, names, file)
    time, size, count = (it if it is None else it[table.kept][order] for it in (time, size, count))
    named = devices if "device" in roles else ()
    return Requests(named, files, device[order], file[order], time, size=size, count=count)


def _keep_downloads(table: Table, roles: dict[str, int]) -> None:
    """In a server's log, drop the requests that failed or that fetched nothing."""
    file = table.text(roles["file"])
    methods = table.text(roles["method"]) if "method" in roles else None
    if file.head(200).str.contains(_REQUEST_LINE).any():
        methods = file.str.extract(rf"^({_METHOD}) ")
        table.rewrite(roles["file"], file.str.extract(_REQUEST_LINE))
    if "status" in roles:
        status = table.words(roles["status"])
        if status.head(200).str.contains(r"^[1-5]\d\d$").sum() > min(len(table), 200) / 2:
            table.drop(np.flatnonzero(~status.str.starts_with("2")), "request without success")
    if methods is not None and methods.head(200).str.contains(f"^{_METHOD}$").any():
        table.drop(np.flatnonzero(methods.ne_missing("GET")), "request other than GET")


def _sizes(table: Table, column: int) -> Floats | None:
    """Return each row's bytes, or NaN where it gives none. A log is of use without them."""
    if table.names[column].unit not in SIZE_UNITS:
        warn(f"{table.name}: {table.title_of(column)} is ignored, as its unit is not one of size.")
        return None
    sizes = table.parse(column, SIZE_UNITS).round()
    unread = np.isnan(sizes) & table.kept
    if unread.any() and not table.words(column).filter(unread).is_in(["", "-", "na"]).all():
        warn(f"{table.name}: some cells of {table.title_of(column)} are not sizes, and give none.")
    return np.where(np.isfinite(sizes) & (sizes > 0), sizes, np.nan)


def _counts(table: Table, column: int) -> Floats | None:
    """Return how many requests each row stands for, and drop the rows of none."""
    if column not in table.named and 2 * np.isnan(table.parse(column)).sum() > len(table):
        warn(f"{table.name}: {table.title_of(column)} is ignored, as it does not hold counts.")
        return None
    counts = table.numbers(column, default=1.0)
    table.drop(np.flatnonzero(counts == 0), "row with a count of 0")
    return counts


def _guess_roles(opened: Opened, table: Table) -> dict[str, int]:
    columns = [Profile.of(table, place) for place in filled_columns(table)[:8]]
    if len(columns) == 1:
        _check_is_split(opened, columns[0])
    order = _customary_order(columns)
    roles = {role: it.place for role, it in zip(order, columns, strict=False) if role != "_"}
    doubt = _doubt_about(table, roles) if roles else "Nothing says which column is the file."
    if doubt:
        by_hand = "Add a header such as device,file,time"
        raise UnclearError(f"{table.name}: {doubt}", _readings(columns), by_hand)
    return roles


def _customary_order(columns: list[Profile]) -> list[str]:
    if len(columns) < 3:
        return ["file"] if len(columns) == 1 else []
    first, second, third, *rest = columns
    if first.is_clock and _are_sizes(third, second) and not (rest and rest[-1].is_calendar):
        # As cache simulators write them. Some put the size of the key before that of the file.
        larger = [it for it in rest if it.magnitude > third.magnitude and _are_sizes(it, second)]
        return [] if larger else ["time", "file", "size"]
    if not rest:
        return ["device", "file", "time"]
    is_rating = third.is_numeric and np.abs(third.numbers).max() <= 10
    if len(rest) == 1 and is_rating and rest[0].is_calendar:
        return ["device", "file", "_", "time"]
    return []


def _are_sizes(column: Profile, file: Profile) -> bool:
    """A file keeps its size from one request to the next."""
    if not column.is_numeric or column.is_clock:
        return False
    return bool(np.median(column.numbers) > 0) and file.determines(column, _RESIZED)


def _doubt_about(table: Table, roles: dict[str, int]) -> str:
    columns = {role: Profile.of(table, place) for role, place in roles.items()}
    file, time = columns["file"], columns.get("time")
    has_clock = time is not None and time.is_calendar
    for label in (file, columns.get("device", file)):
        if label.is_dated or (label.is_calendar and label.is_sorted and not has_clock):
            return f"The labels in {table.title_of(label.place)} look like times."
    if time is None or time.is_clock or len(time.labels) == 1:
        return ""
    if file.distinct_share < 0.8 and file.determines(time, _RESIZED):
        return f"The times in {table.title_of(time.place)} look like sizes: each file has its own."
    device = columns.get("device")
    enough_rows = len(table) >= (MANY_ROWS if table.has_names else 4)
    if device and enough_rows and device.is_sorted and device.distinct_share == 1:
        return f"Every row has another device in {table.title_of(device.place)}."
    return ""


def _check_is_split(opened: Opened, lines: Profile) -> None:
    """Whole lines that never recur, and that all have the same punctuation, are not files."""
    if opened.settings.separator is not None or lines.distinct_share < 1:
        return
    for mark in _ODD_SEPARATORS:
        counts = lines.cells.str.count_matches(mark, literal=True)
        if counts.n_unique() == 1 and counts[0] > 1:
            cause = f"{opened.name}: each line would be the name of a file."
            raise UnclearError(cause, each("separator", mark, "none"))


def _readings(columns: list[Profile]) -> list[Remedy]:
    """Return the --columns worth trying."""
    clocks = [it for it in columns if it.is_calendar] or [it for it in columns if it.is_sorted]
    timing = {"time": clocks[0].place} if clocks else {}
    others = [column for column in columns if column not in clocks[:1]][:4]
    choices = []
    for first, second in combinations(others, 2):
        if second.is_numeric and (first.determines(second) or first.distinct_share == 1):
            choices.append({"file": first.place, "size": second.place})
        if second.place == first.place + 1:
            choices.append({"device": first.place, "file": second.place})
    choices += [{"file": column.place} for column in others[:1]]
    if len(columns) == 2 and clocks and not clocks[0].is_calendar:
        return each("columns", "time,file", "device,file", "file,count")
    return [{"columns": spell(timing | choice)} for choice in choices]


LAYOUT = Layout("requests", "requests", Holds.REQUESTS, fit, read, VOCABULARY)

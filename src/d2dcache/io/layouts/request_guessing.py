"""Telling a request table's columns from their content, where the header does not."""

from itertools import combinations

import numpy as np

from d2dcache.io.doubts import Remedy, UnclearError, each
from d2dcache.io.layouts.http import METHOD
from d2dcache.io.table.naming import spell
from d2dcache.io.table.profile import Profile, only_dated_column
from d2dcache.io.table.roles import filled_columns, missing_column_error, remedy_for
from d2dcache.io.table.typed import Table
from d2dcache.records.plausibility import MANY_ROWS

_RESIZED = 0.1  # The share of repeated requests that may find their file at another size.
# A URL or an address with other text before it, or the punctuation of JSON.
_SEVERAL_FIELDS = r'[\s|"](?:/\w|https?://|(?:\d+\.){3}\d+\b)|": ?["{\[\d]'
_ODD_SEPARATORS = ":^~#!"
_MOST_COLUMNS = 40
# What the cells of a web server's columns look like.
_HTTP_CELLS = {
    "file": rf"^(?:{METHOD} )?(?:/|https?://)",
    "method": rf"^{METHOD}$",
    "status": r"^(?:20[0-6]|30[1-8]|40[0-9]|41[06]|429|499|50[0-4])$",
    "device": r"^(?:\d+\.\d+\.\d+\.\d+(?::\d+)?|\[?[0-9a-f:]*::[0-9a-f:\]]+)$",
}


def guess_roles(table: Table) -> dict[str, int]:
    """Return the roles of columns in a conventional order. Raises InputError if in doubt."""
    columns = _profiles(table)
    if len(columns) == 1:
        _check_is_split(table, columns[0])
    order = _conventional_order(columns)
    roles = {role: it.place for role, it in zip(order, columns, strict=False) if role != "_"}
    doubt = doubt_about(table, roles) if roles else "Nothing says which column is the file."
    if doubt:
        by_hand = "Add a header such as device,file,time"
        raise UnclearError(f"{table.name}: {doubt}", _suggest_columns(table, columns), by_hand)
    return roles


def no_file_error(table: Table, titled: dict[str, int]) -> UnclearError:
    """Return the error for a header that names no file. Its advice keeps every other role."""
    titled = only_dated_column(table, titled) | titled
    free = [column for column in _profiles(table) if column.place not in titled.values()]
    recognised = {role: place for role, place in _http_roles(free).items() if role not in titled}
    choices = [recognised]
    if "file" not in recognised:
        varying = [it for it in free if len(it.labels) > 1 or len(table) == 1]
        choices = [{"file": it.place} for it in varying if not it.is_dated]
    return missing_column_error(table, ["file"], [remedy_for(table, titled, it) for it in choices])


def _profiles(table: Table) -> list[Profile]:
    return [Profile.of(table, place) for place in filled_columns(table)[:_MOST_COLUMNS]]


def _http_roles(columns: list[Profile]) -> dict[str, int]:
    """Return the roles that show in a web server's cells, if there is a URL among them."""
    roles = {}
    for role, pattern in _HTTP_CELLS.items():
        fitting = [it for it in columns if it.share_matching(pattern) > 0.8]
        if role == "device":  # A server's own addresses are few.
            fitting.sort(key=lambda column: -len(column.labels))
        if fitting:
            roles[role] = fitting[0].place
    return roles if "file" in roles else {}


def _conventional_order(columns: list[Profile]) -> list[str]:
    if len(columns) < 3:
        return ["file"] if len(columns) == 1 else []
    first, second, third, *rest = columns[:8]
    if _http_roles(columns).keys() & {"method", "status"} and rest:
        return []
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


def doubt_about(table: Table, roles: dict[str, int]) -> str:
    """Return a sentence on what makes this reading unlikely, or "" if nothing does."""
    file = Profile.of(table, roles["file"])
    device = Profile.of(table, roles["device"]) if "device" in roles else None
    time = Profile.of(table, roles["time"]) if "time" in roles else None
    has_clock = time is not None and time.is_calendar
    for label in (file, device or file):
        if label.is_dated or (label.is_calendar and label.is_sorted and not has_clock):
            return f"The labels in {table.title_of(label.place)} look like times."
        if label.share_matching(_HTTP_CELLS["method"]) > 0.5:
            return f"The labels in {table.title_of(label.place)} look like HTTP methods."
        is_titled = table.titles[label.place] and label.place not in table.named
        if not is_titled and label.share_matching(_SEVERAL_FIELDS) > 0.5:
            return f"The labels in {table.title_of(label.place)} look like pieces of log lines."
    if time is None or time.is_clock or len(time.labels) == 1:
        return ""
    if file.distinct_share < 0.8 and file.determines(time, _RESIZED):
        return f"The times in {table.title_of(time.place)} look like sizes: each file has its own."
    enough_rows = len(table) >= (MANY_ROWS if table.has_names else 4)
    if device and enough_rows and device.is_sorted and device.distinct_share == 1:
        return f"Every row has another device in {table.title_of(device.place)}."
    return ""


def _check_is_split(table: Table, lines: Profile) -> None:
    """Ask for --separator if all lines differ, and have the same count of an unusual one."""
    if table.settings.separator is not None or lines.distinct_share < 1:
        return
    for mark in _ODD_SEPARATORS:
        counts = lines.cells.str.count_matches(mark, literal=True)
        if counts.n_unique() == 1 and counts[0] > 1:
            cause = f"{table.name}: each line would be the name of a file."
            raise UnclearError(cause, each("separator", mark, "none"))


def _suggest_columns(table: Table, columns: list[Profile]) -> list[Remedy]:
    """Return the --columns worth trying."""
    clocks = [it for it in columns if it.is_calendar] or [it for it in columns if it.is_sorted]
    timing = {"time": clocks[0].place} if clocks else {}
    if len(columns) == 2 and clocks and not clocks[0].is_calendar:
        return each("columns", "time,file", "device,file", "file,count")
    others = [column for column in columns if column not in clocks[:1]]
    recognised = _http_roles(others)
    if len(recognised) > 1:
        file = Profile.of(table, recognised["file"])
        free = [it for it in others if it.place not in recognised.values() and len(it.labels) > 1]
        sizes = [{"size": it.place} for it in free if _are_sizes(it, file)]
        return [{"columns": spell(timing | recognised | size)} for size in sizes or [{}]]
    choices = []
    for first, second in combinations(others[:4], 2):
        if second.is_numeric and (first.determines(second) or first.distinct_share == 1):
            choices.append({"file": first.place, "size": second.place})
        if second.place == first.place + 1:
            choices.append({"device": first.place, "file": second.place})
    choices += [{"file": column.place} for column in others[:1]]
    return [{"columns": spell(timing | choice)} for choice in choices]

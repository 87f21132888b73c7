"""Rows of sessions, whole or as events: those of an association log, or of a DHCP server."""

import re

import numpy as np
import polars as pl

from d2dcache.io.doubts import warn
from d2dcache.io.labels import MISSING
from d2dcache.io.opened import Opened
from d2dcache.io.table.dates import looks_like_dates
from d2dcache.io.table.grid import on_all_cores
from d2dcache.io.table.selection import keep_where
from d2dcache.io.table.times import Times, agreed_ends, read_durations, read_times
from d2dcache.io.table.titles import DURATION, END, START, TIME, Vocabulary, read_title, spellings
from d2dcache.io.table.typed import Table
from d2dcache.records.visits import ARRIVAL, DEPARTURE, RESET, UPDATE, SessionRows, Visits, spans_of
from d2dcache.support.arrays import Bools, Floats, Ints
from d2dcache.support.text import plural

_EVENTS = spellings("acctstatustype event eventtype action")
TIMING: Vocabulary = {
    "start": [
        *(word for word in START if word != "firstseen"),
        *spellings(
            "from starts acctstarttime associationtime assoctime sessionstart sessionstarttime",
            "leasestart connect connected logintime",
        ),
        "firstseen",  # A controller may have first seen a device long before this stay.
        *TIME,
    ],
    "end": spellings(
        *END,
        "to ends acctstoptime disassociationtime disassoctime sessionend sessionendtime",
        "leaseend disconnect disconnected logouttime",
    ),
    "duration": spellings(*DURATION, "acctsessiontime sessionduration sessiontime"),
    "event": [*_EVENTS, "state", "status", "type"],
    "session": spellings("acctsessionid sessionid session"),
}
_OTHER, _UNKNOWN = -1, -2  # Rows of no session, and those whose event we do not know.
# The first that fits is taken.
_KINDS = {
    DEPARTURE: r"^(?:stop|end|down|leave|left|log ?o(?:ut|ff)|off|offline|release|expired)$"
    r"|dis(?:assoc|connect)|deauth|timed?.?out",
    RESET: r"accounting.?o(?:n|ff)",
    _OTHER: r"fail|reject|denied|^(?:dhcp)?nac?k$|^dns",
    UPDATE: r"interim|alive|update",
    ARRIVAL: r"^(?:start|begin|up|on|online|log ?[io]n)$|assoc|connect|join|roam|assign|renew",
}
# Of Acct-Status-Type, by RFC 2866.
_RADIUS_CODES = {"1": ARRIVAL, "2": DEPARTURE, "3": UPDATE, "7": RESET, "8": RESET}
_FOR_EVER = 1e11  # Seconds.
_STILL_OPEN = r"null|\\n|none|nan|nat|n/?a|-+|active|ongoing|never|infinite|0000-00-00.*"
_NOWHERE = rf"{MISSING}|(?:ff[-:.]?){{5}}ff|\W*(?:not |un|dis)(?:associated|connected)\W*|offline"


def read_visits(
    opened: Opened, roles: dict[str, int], who: int, where: int | None, open_ended: bool = False
) -> Visits:
    """Return the visits in a table.

    Args:
        who, where: The columns of the visitors, and of the places if they matter.
        open_ended: Whether a visit with no end lasts for ever, and not just until the log ends.
    """
    table = opened.table
    kind = _kinds(table, roles)
    visitors, visitor = _labels(table, who, is_absent=kind == RESET)
    places, place = [""], np.zeros(len(table), dtype=np.int64)
    is_stray = np.zeros(len(table), dtype=np.bool_)
    if where is not None:
        places, place = _labels(table, where, is_absent=_holds(table.text(where), _NOWHERE))
        is_stray = (place < 0) & np.isin(kind, (ARRIVAL, UPDATE))
    start, end, lasted = _times(table, roles, is_report=bool((kind != ARRIVAL).any()))
    keep_where(table)
    table.drop_backward(end < start, roles.get("end", roles.get("duration", 0)), "stay")

    kept = table.kept
    if np.isnan(end[kept]).any():
        kind[is_stray] = DEPARTURE
        rows = SessionRows(kind, visitor, place, _sessions(table, roles), start, end, lasted)
        start[kept], end[kept] = _closed(opened, rows.select(kept), open_ended)
    if where is not None:
        table.drop(np.flatnonzero(is_stray), f"row with a placeholder in {table.title_of(where)}")
    kept &= ~np.isnan(end) & (place >= 0)
    table.finish()
    return Visits(visitors, places, visitor[kept], place[kept], start[kept], end[kept])


def _closed(opened: Opened, rows: SessionRows, open_ended: bool) -> tuple[Floats, Floats]:
    """Return the rows' starts and ends. An open stay ends within --max-gap of its last row."""
    if open_ended:
        return spans_of(rows, until=np.inf)
    start, end = spans_of(rows, until=np.fmax(rows.start, rows.end).max())
    is_open = np.isnan(rows.end) & ~np.isnan(end)
    opened.used_settings.add("max_gap")
    if opened.settings.max_gap is not None:
        end[is_open] = np.minimum(end, rows.start + opened.settings.max_gap)[is_open]
    elif DEPARTURE not in rows.kind:
        remedy = "To limit that, give --max-gap 2h" if opened.what != "wifi" else "Give its end"
        warn(
            f"{opened.name}: {plural(int(is_open.sum()), 'stay')} with no end. Each lasts until "
            f"its device's next association, or the log's end. {remedy}."
        )
    return start, end


def _kinds(table: Table, roles: dict[str, int]) -> Ints:
    """Return what each row tells, and drop those that tell of no session."""
    kind = np.full(len(table), ARRIVAL)
    if "end" in roles:
        return kind
    is_moment = table.names[roles["start"]].word in TIME
    if roles["start"] in table.named:  # The user may call a row's time its start.
        has_events = _title(table, roles, "event") in _EVENTS
        is_moment |= has_events or _title(table, roles, "start") in TIME
    if "event" not in roles:  # RADIUS gives a session's time only at its end.
        are_stops = is_moment and _title(table, roles, "duration") == "acctsessiontime"
        return np.full(len(table), DEPARTURE) if are_stops else kind
    if "duration" in roles and not is_moment:
        return kind
    cells = table.text(roles["event"]).fill_null("")
    codes = _RADIUS_CODES if _title(table, roles, "event") == "acctstatustype" else {}
    meanings = {cell: _kind_of(cell.strip(" .").lower(), codes) for cell in cells.unique()}
    kind = cells.replace_strict(meanings, return_dtype=pl.Int64).to_numpy(writable=True)
    # Where arrivals and departures have their own words, other events say nothing of sessions.
    has_own_words = bool(codes) or {ARRIVAL, DEPARTURE} <= set(meanings.values())
    kind[kind == _UNKNOWN] = _OTHER if has_own_words else ARRIVAL
    table.drop(np.flatnonzero(kind == _OTHER), "row of another event")
    return np.where(kind == _OTHER, ARRIVAL, kind)


def _kind_of(word: str, codes: dict[str, int]) -> int:
    by_word = (kind for kind, pattern in _KINDS.items() if re.search(pattern, word))
    return codes.get(word, next(by_word, _UNKNOWN))


def _holds(cells: pl.Series, pattern: str) -> Bools:
    """Mark the cells that are empty, or hold just this pattern."""
    is_just_that = pl.first().str.contains(rf"(?i)^\s*(?:{pattern})?\s*$").fill_null(True)
    return on_all_cores(cells, is_just_that).to_series().to_numpy()


def _title(table: Table, roles: dict[str, int], role: str) -> str:
    return read_title(table.titles[roles[role]]).word if role in roles else ""


def _labels(table: Table, column: int, is_absent: Bools) -> tuple[list[str], Ints]:
    """Return a column's labels and each row's place among them, or −1 for the marked rows."""
    if is_absent.any():
        cells = table.text(column)
        stand_in = cells.filter(table.kept & ~is_absent).first() or "_"
        table.rewrite(column, _replaced(cells, is_absent, pl.lit(stand_in)))
    labels, (codes,) = table.labels(column)
    return labels, np.where(is_absent, -1, codes)


def _sessions(table: Table, roles: dict[str, int]) -> Ints:
    """Return a hash of each row's session id, or −1. It need be unique only within a visitor."""
    if "session" not in roles:
        return np.full(len(table), -1)
    cells = table.text(roles["session"])
    return np.where(_holds(cells, MISSING), -1, (cells.hash() % 2**32).cast(pl.Int64).to_numpy())


def _replaced(cells: pl.Series, rows: Bools, others: pl.Series | pl.Expr) -> pl.Series:
    return pl.select(pl.when(pl.Series(rows)).then(others).otherwise(cells)).to_series()


def _times(table: Table, roles: dict[str, int], is_report: bool) -> tuple[Floats, Floats, Floats]:
    """Return each row's start, end and time that it has lasted. What it does not say is NaN.

    Args:
        is_report: Whether a duration is of the time before its row, and not after it.
    """
    unknown = np.full(len(table), np.nan)
    if "start" not in roles:  # A lease is known by when it expires.
        times = read_times(table, [roles["end"]])
        lasted = np.nan_to_num(_durations(table, roles, times.unit), nan=_FOR_EVER)
        return times.columns[0] - lasted, times.columns[0], unknown
    is_open = np.ones(len(table), dtype=np.bool_)
    if "end" in roles:
        is_open = _fill_blanks(table, roles["end"], table.text(roles["start"]))
    times = read_times(table, [roles[role] for role in ("start", "end") if role in roles])
    start, end = times.columns[0].copy(), np.where(is_open, np.nan, times.columns[-1])
    if "end" in roles and "duration" in roles:
        end = agreed_ends(table, roles["duration"], Times([start, end], times.unit))
    lasted = _durations(table, roles, times.unit) if is_open.any() else unknown
    if is_report:
        return start, end, lasted
    return start, np.where(is_open, start + lasted, end), unknown


def _durations(table: Table, roles: dict[str, int], unit: str) -> Floats:
    if "duration" not in roles:
        return np.full(len(table), np.nan)
    column = roles["duration"]
    no_time = "0:00" if looks_like_dates(table.column(column)) else "0"
    is_blank = _fill_blanks(table, column, pl.lit(no_time))
    is_radius = _title(table, roles, "duration") == "acctsessiontime"
    return np.where(is_blank, np.nan, read_durations(table, column, "s" if is_radius else unit))


def _fill_blanks(table: Table, column: int, stand_in: pl.Series | pl.Expr) -> Bools:
    """Put something that parses in the cells of open sessions, and return which those are."""
    blank = _holds(table.text(column), _STILL_OPEN)
    if blank.any():
        table.rewrite(column, _replaced(table.text(column), blank, stand_in))
    return blank

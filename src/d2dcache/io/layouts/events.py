"""Rows that say when a link goes up or down."""

import numpy as np
import polars as pl

from d2dcache.io.doubts import warn
from d2dcache.io.table.profile import Profile
from d2dcache.io.table.typed import Table
from d2dcache.support.arrays import Floats, Ints
from d2dcache.support.text import plural

_OPENING = ("up", "connect", "connected", "on", "open", "start", "begin")
_CLOSING = ("down", "disconnect", "disconnected", "off", "close", "end", "stop")
_OF_LINKS = (*_OPENING[:3], *_CLOSING[:3])
_OPENING_FLAGS = ("1", "+1", "true")
_CLOSING_FLAGS = ("0", "-1", "false")
_SAMPLE = 50_000


def is_events(table: Table, column: int, *, in_words: bool = False) -> bool:
    """Return whether a column says that links go up and down.

    Args:
        in_words: Whether only words count. Without a title to say so, 1 and 0 could be anything.
    """
    if in_words and not table.words(column, 20).is_in(_OPENING + _CLOSING).any():
        return False
    words = table.words(column, _SAMPLE)
    ups = words.is_in(_OPENING if in_words else _OPENING + _OPENING_FLAGS).sum()
    downs = words.is_in(_CLOSING if in_words else _CLOSING + _CLOSING_FLAGS).sum()
    are_most = 2 * (int(ups) + int(downs)) > len(words)
    return bool(are_most and (downs or words[0] == "up"))


def is_about_links(table: Table, column: int) -> bool:
    """Return whether a column's words can only be events. On and off could be about a screen."""
    return is_events(table, column, in_words=True) and table.words(column, 1)[0] in _OF_LINKS


def state_role(table: Table, columns: list[Profile]) -> dict[str, int]:
    """Return the role `state` for the first of these columns that holds ups and downs."""
    states = [column.place for column in columns if is_events(table, column.place, in_words=True)]
    return {"state": states[0]} if states else {}


def ends_of_links(table: Table, column: int, pair: Ints, time: Floats) -> Floats:
    """Keep only the rows that bring a link up, and return when each goes down.

    Overlapping `up` events count as one contact. It lasts until the last `down` if each `up` has
    its own, and otherwise a repeated `up` is ignored, as in The ONE.
    A link that never goes down ends with the file's last event.
    """
    state = table.words(column)
    up = state.is_in(_OPENING + _OPENING_FLAGS).to_numpy()
    down = state.is_in(_CLOSING + _CLOSING_FLAGS).to_numpy()
    table.reject(~up & ~down, column, "is neither up nor down")
    events = pl.DataFrame({"pair": pair, "time": time, "up": up}).with_row_index("row")
    events = _with_ends(events.filter(table.kept).sort("pair", "time", "row"))

    if (np.diff(time[table.kept]) < 0).any():
        _check_order(table, column, events)
    strays = events.filter(~pl.col("up") & ~pl.col("was_up"))["row"].sort()
    table.drop(strays.to_numpy().astype(np.int64), "down without an up")
    opened = events.filter(pl.col("up") & ~pl.col("was_up"))
    unclosed = opened["end"].null_count()
    if unclosed:
        warn(f"{table.name}: {plural(unclosed, 'link')} never went down, and end with the file.")
    last_event = time[table.kept].max(initial=-np.inf)
    end = np.full(len(table), np.nan)
    end[opened["row"].to_numpy()] = opened["end"].fill_null(last_event).to_numpy()
    table.kept &= ~np.isnan(end)
    return end


def _check_order(table: Table, column: int, events: pl.DataFrame) -> None:
    """Stop if many links begin with a `down`, which suggests the wrong column for the time."""
    firsts = events.filter(pl.col("pair").is_first_distinct())
    downs = firsts.filter(~pl.col("up"))["row"]
    if len(downs) > max(len(firsts) / 4, 5):
        bad = np.isin(np.arange(len(table)), downs.to_numpy())
        cause = f"makes one of {len(downs):,} links that go down before they come up"
        table.reject(bad, column, cause, "Check which column is the time")


def _with_ends(events: pl.DataFrame) -> pl.DataFrame:
    """Add whether the link `was_up` before each event, and its next `end`."""
    balance = pl.when("up").then(1).otherwise(-1).cum_sum()
    depth = balance - balance.cum_min().clip(upper_bound=0)  # A down while down counts for nothing.
    never_closed = pl.col("depth").cum_min(reverse=True)
    closes = ~pl.col("up") & (pl.col("depth") == never_closed)
    return (
        events.with_columns(depth=depth.over("pair"))
        .with_columns(closes=closes.over("pair"))
        .with_columns(
            was_up=(~pl.col("closes")).shift(fill_value=False).over("pair"),
            end=pl.when("closes").then("time").backward_fill().over("pair"),
        )
    )

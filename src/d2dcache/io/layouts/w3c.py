"""Logs whose columns a line #Fields declares: W3C's, of IIS and CloudFront, and Zeek's."""

import io
import re

import polars as pl

from d2dcache.io.layouts.access_log import warn_of_local_times
from d2dcache.io.layouts.layout import Holds, Layout, Match, declared_if
from d2dcache.io.layouts.log_format import Field, pattern_of
from d2dcache.io.layouts.requests import read_table, titles_to_read
from d2dcache.io.opened import Opened
from d2dcache.io.table.grid import is_empty_row
from d2dcache.records.viewings import Responses
from d2dcache.support.errors import InputError

_FIELDS = r"(?i)^#Fields[:\t]"
# Fields that only a log of requests has: W3C's URLs, and Zeek's client.
_OF_REQUESTS = {"cs-uri-stem", "cs-uri-path", "cs-uri", "cs-url", "id.orig_h"}
_DEFAULTS = {"cs-method": "GET", "sc-status": "200"}


def fit(opened: Opened) -> Match:
    """A line #Fields names a field of requests."""
    if opened.is_described or opened.settings.log_format is not None:
        return Match.NONE
    declarations = [line.text for line in opened.head if re.match(_FIELDS, line.text)]
    return declared_if(any(_OF_REQUESTS & set(text.lower().split()) for text in declarations))


def read(opened: Opened) -> Responses:
    """Return the requests. Each row is read by the #Fields above it."""
    lines = opened.lines(with_comments=True)
    text = pl.col("text")
    declaration = pl.when(text.str.contains(_FIELDS)).then(text).forward_fill()
    lines = lines.with_columns(fields=declaration.fill_null(""))
    lines = lines.filter(~text.str.starts_with("#"))
    sections = lines.partition_by("fields")
    parts = [_cells(opened, section) for section in sections]
    cells = pl.concat(parts or [lines.select("line")], how="diagonal").sort("line").drop("line")
    if not cells.width:
        raise InputError(f"{opened.name} has no rows of data.")
    # Where only some #Fields have these, the rows under the others count as downloads.
    for title in _DEFAULTS.keys() & set(cells.columns):
        filled = pl.col(title).fill_null(_DEFAULTS[title])
        cells = cells.with_columns(pl.when(~is_empty_row(cells)).then(filled))
    warn_of_local_times(opened, cells)
    return read_table(opened.table_of_lines(cells, lines, "a row of the #Fields above it"))


def _cells(opened: Opened, section: pl.DataFrame) -> pl.DataFrame:
    """Return the line numbers and cells of the rows that share one #Fields."""
    names = re.sub(r"\((.*?)\)", r"-\1", section["fields"][0].lower()).split()[1:]
    if not _OF_REQUESTS & set(names):
        return section.select("line")
    wanted = {*titles_to_read(opened, names), "date-local"}
    titles = [name if name in wanted else "" for name in names]
    if "\t" in section["text"][0]:
        cells = _split_at_tabs(section["text"], titles)
    else:
        fields = [Field("status" if it == "sc-status" else "_", " ", it) for it in titles]
        cells = pattern_of("", fields).cells(section["text"])
    if '"' in section["text"][0]:
        cells = cells.with_columns(pl.all().str.strip_chars('"'))
    if {"date", "time"} <= set(names):  # The standard has them in UTC.
        cells = cells.with_columns(time=pl.format("{}T{}Z", "date", "time")).drop("date")
    elif {"date-local", "time-local"} <= set(names):
        cells = cells.with_columns(time=pl.format("{}T{}", "date-local", "time-local"))
    return cells.with_columns(section["line"])


def _split_at_tabs(lines: pl.Series, titles: list[str]) -> pl.DataFrame:
    """Return the columns with titles. A line that ends before its URL or status has only nulls."""
    text = io.BytesIO()
    lines.to_frame().write_csv(text, include_header=False, quote_style="never")
    schema = {str(place): pl.String for place in range(len(titles))}
    rows = pl.scan_csv(
        text.getvalue(),
        has_header=False,
        separator="\t",
        quote_char=None,
        schema=schema,
        truncate_ragged_lines=True,
        missing_columns="insert",
        extra_columns="ignore",
    )
    column = {title: pl.col(str(place)) for place, title in enumerate(titles) if title}
    essential = [title for title in column if title in (*_OF_REQUESTS, "sc-status", "c-ip")]
    is_whole = column[essential[-1]].is_not_null()
    cells = {title: pl.when(is_whole).then(it) for title, it in column.items()}
    return rows.select(**cells).collect()


LAYOUT = Layout("w3c", "a W3C access log", Holds.REQUESTS, fit, read)

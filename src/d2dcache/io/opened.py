"""A file or data frame that has been opened, and that layouts look at before one reads it."""

import hashlib
import os
import re
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from d2dcache.io.decoding import normalise
from d2dcache.io.doubts import warn
from d2dcache.io.settings import EvidenceSettings
from d2dcache.io.source import MAX_LINE, TEXT_KINDS, name_of, read_content
from d2dcache.io.table.delimited import Line, first_lines, split_text
from d2dcache.io.table.frames import from_frame, from_parquet
from d2dcache.io.table.grid import Grid, grid_of, is_empty_row, on_all_cores
from d2dcache.io.table.naming import is_by_position
from d2dcache.io.table.records import from_json
from d2dcache.io.table.tidying import with_points_split
from d2dcache.io.table.titles import Vocabulary
from d2dcache.io.table.typed import Table
from d2dcache.io.table.workbooks import from_workbook
from d2dcache.support.errors import InputError
from d2dcache.support.text import plural

_TRIAL_ROWS = 200_000
_TRIAL_BYTES = 50_000_000


@dataclass(eq=False)
class Opened:
    """What is to be read, and the settings to read it by.

    Attributes:
        what: What it was given as, such as "requests".
        kind: That of a file's `Content`, or "frame".
        data: The unpacked bytes. Text is in UTF-8, with lines that end in \\n.
        frame: The cells, if it is a data frame.
        path: Where it is, if it is a file.
        vocabulary: The titles by which its header is known.
        in_folder: Whether it is one of a folder's files, and so need not name its device.
        is_dry_run: Whether it is read only to try out advice, for which its first rows will do.
        files: If it is joined from several, the name of each by the number of lines before it.
        used_settings: The settings that have had an effect, other than through its table.
        last_table: The table that was made of it, if any.
        read_as: A more exact description than its layout's, such as "sightings every 20 s".
        form: How its lines are written, where that differs among the files of one layout.
    """

    what: str
    name: str
    checksum: str
    settings: EvidenceSettings
    kind: str
    data: bytes = b""
    frame: Grid | None = None
    path: Path | None = None
    vocabulary: Vocabulary = field(default_factory=dict)
    in_folder: bool = False
    is_dry_run: bool = False
    files: Mapping[int, str] = field(default_factory=dict)
    used_settings: set[str] = field(default_factory=set)
    last_table: Table | None = field(default=None, init=False)
    read_as: str = field(default="", init=False)
    form: Hashable = field(default=None, init=False)

    def trying(self, remedy: Mapping[str, Any]) -> "Opened":
        """Return the same input, for a dry run under other settings."""
        settings = EvidenceSettings.parse(dict(self.settings) | dict(remedy))
        return replace(self, settings=settings, is_dry_run=True, used_settings=set())

    @cached_property
    def head(self) -> list[Line]:
        """The first lines of plain text, comments among them. Other kinds have none."""
        return first_lines(self.data) if self.kind == "text" else []

    @property
    def is_described(self) -> bool:
        """Whether the user has said how it splits into columns, which turns off detection."""
        columns = self.settings.columns
        by_position = columns is not None and is_by_position(columns)
        return by_position or self.settings.separator is not None

    @property
    def needs_every_field(self) -> bool:
        """Whether a setting may name a field that plays no role, and would else not be read."""
        return self.settings.columns is not None or self.settings.where is not None

    @cached_property
    def sample(self) -> pl.Series:
        """The openings of the first lines, comments apart."""
        openings = [line.text[:2000] for line in self.head if not line.is_comment]
        return pl.Series(openings, dtype=pl.String)

    def share_matching(self, pattern: str) -> float:
        """Return the share of the first lines, comments apart, that hold the pattern."""
        if self.sample.is_empty() or self.is_described:
            return 0.0
        return float(self.sample.str.contains(pattern).sum()) / len(self.sample)

    @cached_property
    def xml_root(self) -> str:
        """The name of the outermost element, or "" if this is not XML."""
        if self.kind != "xml":
            return ""
        markup = re.finditer(rb"(?s)<!--.*?(?:-->|\Z)|<([A-Za-z][\w:.-]*)", self.data[:1_000_000])
        tag = next((found[1] for found in markup if found[1]), b"?")
        return tag.decode().rpartition(":")[2]

    @cached_property
    def table(self) -> Table:
        """Its rows and columns. Raises InputError if it has none."""
        grid = self._grid()
        has_positions = self.settings.range is not None
        return self.table_of(with_points_split(grid) if has_positions else grid)

    def table_of(self, grid: Grid) -> Table:
        """Return the table of cells that a layout has split for itself."""
        if self.is_dry_run:
            grid = grid._replace(cells=grid.cells.head(_TRIAL_ROWS))
        self.last_table = Table(grid, self.name, self.settings, self.files)
        return self.last_table

    def keep_only_the_table(self) -> None:
        """Free most of a large text that has been split. Enough stays to try out advice."""
        end = self.data.find(b"\n", _TRIAL_BYTES)
        if self.kind == "text" and end >= 0:
            self.data = self.data[: end + 1]

    def release(self) -> None:
        """Free the bytes and the cells, once nothing more will be parsed or tried."""
        self.data = b""
        if self.last_table is not None:
            self.last_table.release()

    def plain_text(self) -> bytes:
        """Return the text, for a layout that can be nothing else. Raises InputError."""
        if self.kind != "text":
            raise InputError(f"{self.name} is not plain text, as this layout must be.")
        return self.data

    def lines(self, with_comments: bool = False) -> pl.DataFrame:
        """Return each `line` number and its `text`, blank lines apart."""
        data = self.data if self.kind == "json" else self.plain_text()
        lines = pl.read_lines(data, name="text", row_index_name="line", row_index_offset=1)
        opening = r"^\s*\S" if with_comments else r"^\s*[^\s#]"
        is_kept = on_all_cores(lines["text"], pl.first().str.contains(opening)).to_series()
        return lines if is_kept.all() else lines.filter(is_kept)

    def table_of_lines(
        self, cells: pl.DataFrame, lines: pl.DataFrame, what: str, notice: str | None = None
    ) -> Table:
        """Return the table of the cells found in each line. A line with none is a bad row.

        Args:
            what: What each line should be, such as "a contact".
            notice: The pattern of a program's own messages among those lines, which are skipped.
        """
        unmatched = is_empty_row(cells)
        first, *others = cells.get_columns()
        if unmatched.any():  # Such a line stands whole in the first column, for messages to quote.
            first = lines["text"].zip_with(unmatched, first.cast(pl.String))
        grid = grid_of([first, *others], cells.columns, "lines of text", lines["line"])
        table = self.table_of(grid)
        odd = lines.filter(unmatched)
        if notice is not None:
            notices = odd.filter(pl.col("text").str.contains(notice))["line"]
            table.drop(np.flatnonzero(np.isin(table.line_numbers, notices)), "notice of the server")
        table.reject(np.isin(table.line_numbers, odd["line"]), 0, f"is not {what}")
        return table

    def warn_of_skipped(self, lines: Sequence[int]) -> None:
        """Count the commands on these lines of a script, which say nothing of contacts."""
        if lines:
            count = plural(len(lines), "other command")
            warn(f"{self.name}: skipped {count}, the first on line {lines[0]}.")

    def _grid(self) -> Grid:
        if self.frame is not None:
            return self.frame
        if self.kind == "parquet":
            return from_parquet(self.data, self.name)
        if self.kind in ("workbook", "json"):
            self.used_settings.add("sheet")
            read = from_json if self.kind == "json" else from_workbook
            grid = read(self.data, self.name, self.vocabulary, self.settings.sheet)
            if self.kind == "workbook":  # It takes long to load again for each piece of advice.
                self.frame = grid
            return grid
        if self.kind == "xml":
            raise InputError(f"{self.name} is XML, and not a table. Convert it to CSV.")
        self.used_settings.add("separator")
        return split_text(self.data, self.name, self.vocabulary, self.settings.separator)


def open_input(
    source: Any, what: str, settings: EvidenceSettings, max_line: int = MAX_LINE
) -> Opened:
    """Open a file, standard input ("-") or a data frame. Raises InputError.

    Args:
        what: What it is given as, such as "devices".
    """
    if not isinstance(source, str | os.PathLike):
        name = f"the {what} frame"
        grid = from_frame(source, name)
        checksum = hashlib.sha256(grid.cells.write_csv().encode()).hexdigest()
        return Opened(what, name, checksum, settings, "frame", frame=grid)
    name = name_of(source)
    content = read_content(source, settings.sheet, max_line)
    data = content.data
    if content.kind in TEXT_KINDS:
        data = normalise(data, name, settings.encoding)
    if content.zipped and content.kind != "workbook":  # Then --sheet has picked a file.
        settings = settings.model_copy(update={"sheet": None})
    is_formatted = content.kind in TEXT_KINDS and settings.log_format is not None
    kind = "text" if is_formatted and what == "requests" else content.kind
    return Opened(what, name, content.checksum, settings, kind, data, path=Path(source))

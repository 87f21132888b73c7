"""A file or data frame that has been opened, and that layouts look at before one reads it."""

import hashlib
import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import polars as pl

from d2dcache.io.decoding import normalise
from d2dcache.io.settings import EvidenceSettings
from d2dcache.io.source import MAX_LINE, name_of, read_content
from d2dcache.io.table.delimited import Line, first_lines, split_text
from d2dcache.io.table.frames import from_frame, from_parquet
from d2dcache.io.table.grid import Grid, grid_of
from d2dcache.io.table.naming import is_by_position
from d2dcache.io.table.records import from_json
from d2dcache.io.table.titles import Vocabulary
from d2dcache.io.table.typed import Table
from d2dcache.io.table.workbooks import from_workbook
from d2dcache.support.errors import InputError

_TRIAL_ROWS = 200_000
_TRIAL_BYTES = 50_000_000
_TEXT = ("text", "json", "xml")


@dataclass(eq=False)
class Opened:
    """What is to be read, and the settings to read it by.

    Attributes:
        kind: That of a file's `Content`, or "frame".
        data: The unpacked bytes. Text is in UTF-8, with lines that end in \\n.
        frame: The cells, if it is a data frame.
        path: Where it is, if it is a file.
        vocabulary: The titles by which its header is known.
        in_folder: Whether it is one of a folder's files, and so need not name its device.
        is_dry_run: Whether it is read only to try out advice, for which its first rows will do.
        used_settings: The settings that have had an effect, other than through its table.
        last_table: The table that was made of it, if any.
        read_as: What its layout found it to be, where that is more than the layout itself tells.
    """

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
    used_settings: set[str] = field(default_factory=set)
    last_table: Table | None = field(default=None, init=False)
    read_as: str = field(default="", init=False)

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
        """Whether the user has said how it splits into columns, which overrules its looks."""
        columns = self.settings.columns
        by_position = columns is not None and is_by_position(columns)
        return by_position or self.settings.separator is not None

    def share_matching(self, pattern: str) -> float:
        """Return the share of the first lines, comments apart, that open with the pattern."""
        lines = [line.text[:2000] for line in self.head if not line.is_comment]
        if not lines or self.is_described:
            return 0.0
        return float(pl.Series(lines).str.contains(pattern).sum()) / len(lines)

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
        return self.table_of(self._grid())

    def table_of(self, grid: Grid) -> Table:
        """Return the table of cells that a layout has split for itself."""
        if self.is_dry_run:
            grid = grid._replace(cells=grid.cells.head(_TRIAL_ROWS))
        self.last_table = Table(grid, self.name, self.settings)
        return self.last_table

    def keep_only_the_table(self) -> None:
        """Free most of a large text that has been split. Enough stays to try out advice."""
        if self.kind == "text" and (end := self.data.find(b"\n", _TRIAL_BYTES)) >= 0:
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

    def lines(self) -> pl.DataFrame:
        """Return each `line` number and its `text`, blank lines and comments apart."""
        lines = pl.read_csv(
            self.plain_text(),
            has_header=False,
            separator="\0",
            quote_char=None,
            schema={"text": pl.String},
            raise_if_empty=False,
        )
        return lines.with_row_index("line", 1).filter(pl.col("text").str.contains(r"^\s*[^\s#]"))

    def table_matching(self, pattern: str, lines: pl.DataFrame, what: str) -> Table:
        """Return a table with a column for each named group. Other lines are bad rows.

        Args:
            what: What each line should be, such as "a contact".
        """
        cells = lines["text"].str.extract_groups(pattern).struct.unnest()
        unmatched = cells.to_series(0).is_null()
        # A line that does not match stands whole in the first column, for the message to quote.
        cells = cells.with_columns(cells.to_series(0).fill_null(lines["text"]))
        grid = grid_of(cells.get_columns(), cells.columns, "lines of text", lines["line"])
        table = self.table_of(grid)
        table.reject(unmatched.head(len(table)).to_numpy(), 0, f"is not {what}")
        return table

    def _grid(self) -> Grid:
        if self.frame is not None:
            return self.frame
        if self.kind == "parquet":
            return from_parquet(self.data, self.name)
        if self.kind in ("workbook", "json"):
            self.used_settings.add("sheet")
            read = from_json if self.kind == "json" else from_workbook
            return read(self.data, self.name, self.vocabulary, self.settings.sheet)
        if self.kind == "xml":
            raise InputError(f"{self.name} is XML, and not a table. Convert it to CSV.")
        self.used_settings.add("separator")
        return split_text(self.data, self.name, self.vocabulary, self.settings.separator)


def open_input(
    source: Any, what: str, settings: EvidenceSettings, max_line: int = MAX_LINE
) -> Opened:
    """Open a file, standard input ("-") or a data frame. Raises InputError.

    Args:
        what: What messages call a data frame, such as "devices".
    """
    if not isinstance(source, str | os.PathLike):
        name = f"the {what} frame"
        grid = from_frame(source, name)
        checksum = hashlib.sha256(grid.cells.write_csv().encode()).hexdigest()
        return Opened(name, checksum, settings, "frame", frame=grid)
    name = name_of(source)
    content = read_content(source, settings.sheet, max_line)
    data = content.data
    if content.kind in _TEXT:
        data = normalise(data, name, settings.encoding)
    if content.zipped and content.kind != "workbook":  # Then --sheet has picked a file.
        settings = settings.model_copy(update={"sheet": None})
    return Opened(name, content.checksum, settings, content.kind, data, path=Path(source))

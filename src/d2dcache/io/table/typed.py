"""The one table reader. Every input goes through `read_table`, and is parsed by a `Table`."""

import hashlib
import logging
import os
import re
import warnings
from collections.abc import Mapping, Sequence
from typing import Any, NoReturn

import numpy as np
import polars as pl

from d2dcache.io.decoding import normalise
from d2dcache.io.labels import doubts, restore
from d2dcache.io.settings import Dialect
from d2dcache.io.source import Content, name_of, read_content
from d2dcache.io.table.delimited import Grid, split_text
from d2dcache.io.table.frames import from_frame, from_parquet, from_workbook
from d2dcache.io.table.headers import Name, Vocabulary, match
from d2dcache.io.table.tidying import ends_in_totals, rejoined, without_filler
from d2dcache.io.table.values import AmbiguousError, looks_like_dates, parse_dates, parse_numbers
from d2dcache.mobility.clock import Clock
from d2dcache.support.arrays import Bools, Floats, Ints
from d2dcache.support.errors import DataWarning, InputError, nearest
from d2dcache.support.limits import MAX_DEVICES
from d2dcache.support.text import listing, natural_order, plural

MAX_LABEL = 4096
_PLAIN = {"": 1.0}
_log = logging.getLogger(__name__)


class NoRowsError(InputError):
    """A table has no rows, though it may have a header."""

    def __init__(self, message: str, titles: list[str] | None = None) -> None:
        super().__init__(message)
        self.titles = titles


def read_table(source: Any, what: str, vocabulary: Vocabulary, dialect: Dialect) -> "Table":
    """Return the table in a file, on standard input ("-") or in a data frame.

    Args:
        what: What messages call a data frame, such as "devices".
        vocabulary: The titles by which its header is known.

    Raises:
        InputError: It cannot be read, or has no rows.
    """
    if isinstance(source, str | os.PathLike):
        return table_of(read_content(source, dialect.sheet), name_of(source), vocabulary, dialect)
    grid = from_frame(source, name := f"the {what} frame")
    return Table(grid, name, hashlib.sha256(grid.cells.write_csv().encode()).hexdigest(), dialect)


def table_of(content: Content, name: str, vocabulary: Vocabulary, dialect: Dialect) -> "Table":
    """Return the table in a file that has been read."""
    if content.kind == "parquet":
        grid = from_parquet(content.data, name)
    elif content.kind == "workbook":
        grid = from_workbook(content.data, name, vocabulary, dialect.sheet)
    else:
        grid = split_text(normalise(content.data, name, dialect.encoding), name, vocabulary)
    return Table(grid, name, content.checksum, dialect)


class Table:
    """Rows of cells, parsed a column at a time. Columns are numbered from 0.

    Parsing returns a value for every row. A bad cell raises InputError with its line, or, under
    `skip_bad_rows`, clears its row in `kept`.

    Attributes:
        titles: The header, or None.
        kept: The rows that have not been dropped.
    """

    def __init__(self, grid: Grid, name: str, checksum: str, dialect: Dialect) -> None:
        self.name, self.checksum, self.dialect = name, checksum, dialect
        self.form, self.konect, self._separator = grid.form, grid.konect, grid.separator
        self.titles, self.width = grid.titles, grid.width
        self._cells = without_filler(grid)
        if not len(self._cells):
            raise NoRowsError(f"{name} has no rows of data.", self.titles)
        self._cells = rejoined(self._cells, self.titles)
        self.kept = np.ones(len(self._cells), dtype=np.bool_)
        self._dropped: list[str] = []
        if ends_in_totals(self._cells):
            self.drop(np.array([len(self) - 1]), "row of totals")
            self._cells, self.kept = self._cells[:-1], self.kept[:-1]

    def __len__(self) -> int:
        return len(self.kept)

    def column(self, column: int) -> pl.Series:
        """Return a column's cells as they stand."""
        if str(column) in self._cells.columns:
            return self._cells[str(column)]
        return pl.repeat(None, len(self), dtype=pl.String, eager=True)

    def words(self, column: int, most: int | None = None) -> pl.Series:
        """Return a column's first cells, or all, as keywords: trimmed and in lower case."""
        cells = self.column(column).slice(0, most).cast(pl.String)
        return cells.str.strip_chars().str.to_lowercase().fill_null("")

    def name_of(self, column: int) -> Name:
        """Return a column's title and unit."""
        return Name.of(self.titles[column] if self.titles and column < len(self.titles) else "")

    def counts_rows(self, column: int) -> bool:
        """Return whether a column is 0, 1, 2, … or 1, 2, 3, … over at least three rows."""
        numbers = self.column(column).cast(pl.Int64, strict=False).to_numpy()
        return len(self) > 2 and numbers[0] in (0, 1) and bool((np.diff(numbers) == 1).all())

    def titles_of_events(self) -> list[str]:
        """Return the titles, but none for an "id" that numbers the rows and so is no device."""
        titles = enumerate(self.titles or ())
        return [
            "" if Name.of(title).word == "id" and self.counts_rows(k) else title
            for k, title in titles
        ]

    def roles(
        self, vocabulary: Vocabulary, required: Sequence[str], *orders: str
    ) -> dict[str, int]:
        """Return each role's column: by title or, with no header, by the order of that width."""
        found: dict[str, int] = {}
        if self.titles:
            found = match(self.titles, vocabulary)
        else:
            filled = [c for c in range(self.width) if self.column(c).null_count() < len(self)]
            for order in (order.split() for order in orders):
                if len(order) == len(filled):
                    found = dict(zip(order, filled, strict=True))
                    _log.info("%s has no header, and is read as %s.", self.name, ", ".join(order))
        for role in required:
            if role not in found:
                has = (
                    f"Its columns are {listing(self.titles, 12)}."
                    if self.titles
                    else "Add a header."
                )
                raise InputError(f"{self.name} has no column {role!r}. {has}")
        for place, title in enumerate(self.titles or ()):
            unused = [role for role in vocabulary if role not in found and len(role) > 5]
            if place not in found.values() and (hint := nearest(title, unused, 0.8)):
                warnings.warn(f"{self.name}: column {title!r} is ignored.{hint}", DataWarning, 2)
        if self.titles:
            used = ", ".join(f"{role} = {self.titles[place]!r}" for role, place in found.items())
            ignored = [
                t for place, t in enumerate(self.titles) if t and place not in found.values()
            ]
            _log.info(
                "Read %s as %s%s.", self.name, used, f"; ignored {listing(ignored)}" * bool(ignored)
            )
        self.check_width()
        return found

    def check_width(self) -> None:
        """Reject rows with a number past the last column: its neighbours have probably shifted."""
        extra = self.column(self.width)
        if self._separator and extra.null_count() < len(self):
            spilled = extra.str.contains(r"^\s*[-+]?\d[\d.eE+-]*\s*[A-Za-z]{0,3}\s*$").fill_null(
                False
            )
            remedy = f"is past the {self.width} columns that the table has"
            self.reject(spilled.to_numpy(), self.width, remedy)

    def fail(self, row: int, column: int, cause: str) -> NoReturn:
        """Raise InputError about one cell."""
        cell = self.column(column)[int(row)]
        text = "" if cell is None else str(cell).strip()
        value = repr(text[:60] + "…" * (len(text) > 60)) if text else "the empty cell"
        title = self.titles[column] if self.titles and column < len(self.titles) else ""
        where = f"column {title!r}" if title else f"column {column + 1}"
        raise InputError(f"{self.name}, {self._lines([row])}: {value} in {where} {cause}.")

    def reject(self, bad: Bools, column: int, cause: str) -> None:
        """Stop at the first of these rows or, under `skip_bad_rows`, drop them all."""
        rows = np.flatnonzero(bad & self.kept)
        if len(rows) and not self.dialect.skip_bad_rows:
            self.fail(rows[0], column, f"{cause}. Correct it, or give --skip-bad-rows")
        self.drop(rows, f"row whose column {column + 1} {cause}")

    def drop(self, rows: Ints, what: str) -> None:
        """Drop rows, and enter them in the account. `what` starts with a noun in the singular."""
        if len(rows := rows[self.kept[rows]]):
            self.kept[rows] = False
            noun, _, rest = what.partition(" ")
            self._dropped.append(
                f"{plural(len(rows), noun)} {rest}".strip() + f" ({self._lines(rows)})"
            )

    def drop_impossible(self, backward: Bools, column: int, noun: str) -> None:
        """Drop a few rows that end before they start. Many mean that the columns were misread."""
        rows = np.flatnonzero(backward & self.kept)
        if len(rows) > max(len(self) / 10, 3) and not self.dialect.skip_bad_rows:
            cause = f"makes one of {len(rows):,} rows that end before they start. Check --columns"
            self.fail(rows[0], column, cause)
        self.drop(rows, f"{noun} ending before the start")

    def _lines(self, rows: Sequence[int] | Ints) -> str:
        lines = [str(self._cells["line"][int(row)]) for row in rows[:3]]
        word = "line" if self._separator else "row"
        return f"{word}{'s' * (len(rows) > 1)} {', '.join(lines)}{', …' * (len(rows) > 3)}"

    def finish(self) -> None:
        """Tell what was dropped. Raises InputError if nothing is left."""
        account, self._dropped = "; ".join(self._dropped), []
        if not self.kept.any():
            raise InputError(f"{self.name} has no usable rows. Skipped: {account or 'all'}.")
        if account:
            warnings.warn(f"{self.name}: skipped {account}.", DataWarning, stacklevel=3)

    def release(self) -> None:
        """Free the cells once they are parsed. Only line numbers are needed from here on."""
        self._cells = self._cells.select("line")

    def labels(self, *columns: int, limit: int = MAX_DEVICES) -> tuple[list[str], list[Ints]]:
        """Return the labels of these columns in natural order, and each cell's place among them."""
        kind = pl.Categorical(pl.Categories.random())
        coded = pl.DataFrame(
            [_as_text(self.column(c)).fill_null("").alias(str(k)) for k, c in enumerate(columns)]
        )
        coded = coded.select(pl.all().cast(kind))
        seen = pl.concat([cells.unique() for cells in coded]).unique()
        if len(seen) > limit:
            raise InputError(f"{self.name} has more than the limit of {limit:,} different labels.")
        texts = [restore(cell) for cell in seen.cast(pl.String).to_list()]
        names = natural_order({text for text in texts if 0 < len(text) <= MAX_LABEL})
        if doubt := doubts(names):
            warnings.warn(f"{self.name}: {doubt}.", DataWarning, stacklevel=2)
        place = {name: k for k, name in enumerate(names)}
        physical = seen.to_physical().to_numpy()
        lookup = np.full(physical.max() + 1, -1, dtype=np.int32)
        lookup[physical] = [place.get(text, -1) for text in texts]
        codes: list[Ints] = [lookup[cells.to_physical().to_numpy()] for cells in coded]
        for column, code in zip(columns, codes, strict=True):
            self.reject(code < 0, column, f"is not a label of 1 to {MAX_LABEL} characters")
        if not names:
            self.finish()
        return names, codes

    def parse(self, column: int, units: Mapping[str, float] = _PLAIN) -> Floats:
        """Return a column's numbers, NaN where there is none. Bare ones take its title's unit."""
        if (stated := self.name_of(column).unit) in units:
            units = {**units, "": units[stated]}
        elif len(units) > 1 or re.search(r"\bcent|[kmt]b|hour|/h|week|month", stated):
            assert self.titles is not None
            raise InputError(
                f"{self.name}: the unit of column {self.titles[column]!r} is not "
                "one that it can have. "
                "Convert the column, and take the unit out of its title."
            )
        try:
            return parse_numbers(self.column(column), self.dialect.decimal, self._separator, units)
        except AmbiguousError as doubt:
            self.fail(doubt.args[0], column, doubt.args[1])

    def numbers(
        self,
        column: int,
        units: Mapping[str, float] = _PLAIN,
        *,
        sign: str = "non-negative",
        default: float | None = None,
    ) -> Floats:
        """Return a column's finite numbers.

        Args:
            sign: "any", "non-negative" or "positive".
            default: What an empty cell stands for, if it may be empty.
        """
        values = self.parse(column, units)
        given = np.ones(len(self), dtype=np.bool_)
        if default is not None:
            given = ~self.words(column).is_in(["", "na"]).to_numpy()
            values[~given] = default
        self.reject(
            given & ~np.isfinite(values),
            column,
            "is not a size" if "gb" in units else "is not a number",
        )
        if sign != "any":
            self.reject(values < 0, column, "is negative")
        if "gb" in units and (values > 0).any() and np.median(values[values > 0]) < 1e4:
            message = (
                f"{self.name}: sizes with no unit are bytes, and those of column "
                f"{column + 1} are tiny."
            )
            warnings.warn(f"{message} Write 200MB, or put (MB) in the title.", DataWarning, 2)
        if sign == "positive":
            self.reject(values == 0, column, "must be above 0")
        return values

    def as_written(self, column: int, sign: str = "any") -> Floats:
        """Return a column's numbers in whatever unit its title states."""
        return self.numbers(column, {"": 1.0, self.name_of(column).unit: 1.0}, sign=sign)

    def has_dates(self, column: int) -> bool:
        """Return whether a column holds dates or times of day, and not numbers."""
        return looks_like_dates(self.column(column))

    def dates(self, *columns: int) -> list[Floats]:
        """Return columns of dates as seconds. They share one order of day and month."""
        cells = pl.concat([_as_text(self.column(column)) for column in columns])
        try:
            clock = Clock.parse(self.dialect.origin, self.dialect.timezone)
            parts = np.split(parse_dates(cells, self.dialect.date_order, clock), len(columns))
        except AmbiguousError as doubt:
            place, row = divmod(doubt.args[0], len(self))
            self.fail(row, columns[place], doubt.args[1])
        for column, part in zip(columns, parts, strict=True):
            self.reject(np.isnan(part), column, "is not a date and time")
        return parts


def _as_text(cells: pl.Series) -> pl.Series:
    text = cells.cast(pl.String)
    return text.str.strip_suffix(".0") if cells.dtype.is_float() else text

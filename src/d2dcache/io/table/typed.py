"""A table whose columns are parsed on demand, with an account of the rows that are dropped."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Literal, NoReturn

import numpy as np
import polars as pl

from d2dcache.io.doubts import DoubtWarning, Remedy, UnclearError, warn
from d2dcache.io.labels import doubts, restore
from d2dcache.io.settings import TraceSettings
from d2dcache.io.table.grid import Grid
from d2dcache.io.table.naming import is_by_position, named_columns
from d2dcache.io.table.numbered import numbered_labels
from d2dcache.io.table.numbers import AmbiguousError, parse_numbers
from d2dcache.io.table.tidying import ends_in_totals, rejoined, without_filler
from d2dcache.io.table.titles import ColumnName, Vocabulary, match_words, read_title
from d2dcache.support.addresses import in_shortest_spelling
from d2dcache.support.arrays import Bools, Floats, Ints
from d2dcache.support.errors import DataWarning, InputError
from d2dcache.support.limits import MAX_DEVICES, MAX_FILES
from d2dcache.support.text import natural_order, plural

MAX_LABEL = 4096
_SAMPLE = 5000
_BLANK = r"^\s*-?\s*$"
_PLAIN = {"": 1.0}
_SKIP: list[Remedy] = [{"skip_bad_rows": True}]
_UNIT_THAT_MATTERS = re.compile(r"\bcent|[kmt]b|hour|/h|week|month")
_SPILLED_NUMBER = r"^\s*[-+]?\d[\d.eE+-]*\s*[A-Za-z]{0,3}\s*$"


class NoRowsError(InputError):
    """A table has no rows, though it may have a header."""

    def __init__(self, message: str, titles: list[str] | None = None) -> None:
        super().__init__(message)
        self.titles = titles


class Table:
    """Rows of cells, parsed a column at a time. Columns are numbered from 0.

    Parsing returns a value for every row. A bad cell raises InputError with its line, or, under
    `skip_bad_rows`, clears its row in `kept`.

    Attributes:
        titles: Each column's title in the file, or "".
        names: What each column goes by: its title, or what --columns says.
        named: The columns that --columns names.
        kept: The rows that have not been dropped.
        how: Phrases that tell how it was read.
        used_settings: The settings that have had an effect on it.

    Args:
        files: If it is joined from several, the name of each by the number of lines before it.
    """

    def __init__(
        self, grid: Grid, name: str, settings: TraceSettings, files: Mapping[int, str] = {}
    ) -> None:
        self.name = name
        self._files = files
        self.settings = settings
        self.width = grid.width
        self.titles = grid.titles or [""] * grid.width
        self.how = [grid.form]
        self.used_settings = {"columns"}
        self._separator = grid.separator
        self._cells = without_filler(grid)
        if not len(self._cells):
            raise NoRowsError(f"{name} has no rows of data.", grid.titles)
        self._cells = rejoined(self._cells, grid.titles)
        self.kept = np.ones(len(self._cells), dtype=np.bool_)
        self._dropped: list[str] = []
        self._bad_rows = 0
        if ends_in_totals(self._cells):
            self.drop(np.array([len(self) - 1]), "row of totals")
            self._cells = self._cells[:-1]
            self.kept = self.kept[:-1]

        given = named_columns(settings.columns, self.titles, name) if settings.columns else {}
        self.named = frozenset(given)
        self.names = [read_title(title) for title in self.titles]
        for place, new in given.items():
            self.names[place] = ColumnName(new.word, new.unit or self.names[place].unit)

    def __len__(self) -> int:
        return len(self.kept)

    @property
    def grid(self) -> Grid:
        """Its cells, without the rows that hold no data."""
        titles = self.titles if any(self.titles) else None
        return Grid(self._cells, titles, self.width, self.how[0], self._separator)

    @property
    def line_numbers(self) -> Ints:
        """Where each row stands in its file."""
        return self._cells["line"].to_numpy()

    # What the columns are

    @property
    def has_names(self) -> bool:
        """Whether a header or the user says anything of the columns."""
        return bool(self.named) or any(self.titles)

    def match(self, vocabulary: Vocabulary, *, of_events: bool = False) -> dict[str, int]:
        """Return the column that plays each role. --columns overrides the header.

        Args:
            of_events: Whether devices recur, so that an "id" which numbers the rows is no device.
        """
        words = [name.word for name in self.names]
        said = [word if place in self.named else "" for place, word in enumerate(words)]
        found = match_words(said, vocabulary)
        if self.named and is_by_position(self.settings.columns or ""):
            return found
        for place, word in enumerate(words):
            if place in self.named or (of_events and word == "id" and self.counts_rows(place)):
                words[place] = ""
        rest = {role: spelled for role, spelled in vocabulary.items() if role not in found}
        for role, spelled in rest.items():
            for place in self._empty_candidates(role, spelled, words):
                words[place] = ""
        return found | match_words(words, rest)

    def _empty_candidates(self, role: str, spelled: Sequence[str], words: list[str]) -> list[int]:
        """Return the columns with a role's titles that are far emptier than another such."""
        places = [place for place, word in enumerate(words) if word in spelled]
        if len(places) < 2:
            return []
        step = len(self) // _SAMPLE + 1
        samples = [self.column(place).gather_every(step).cast(pl.String) for place in places]
        blank = [cells.str.contains(_BLANK).fill_null(True).to_numpy().mean() for cells in samples]
        # Every row needs a device, while an open session, for one, rightly has no end.
        most = min(blank) + (0.01 if role == "device" else 0.5)
        return [place for place, share in zip(places, blank, strict=True) if share > most]

    def counts_rows(self, column: int) -> bool:
        """Return whether a column is 0, 1, 2, … or 1, 2, 3, … over at least three rows."""
        if len(self) < 3 or str(self.column(column)[0]).strip() not in ("0", "1"):
            return False
        numbers = self.words(column, 100_000).cast(pl.Int64, strict=False).to_numpy()
        return bool((np.diff(numbers) == 1).all())

    def title_of(self, column: int) -> str:
        """Return how messages refer to a column."""
        title = self.titles[column] if column < self.width else ""
        return f"column {title!r}" if title else f"column {column + 1}"

    # Cells

    def column(self, column: int) -> pl.Series:
        """Return a column's cells as they stand."""
        if str(column) in self._cells.columns:
            return self._cells[str(column)]
        return pl.repeat(None, len(self), dtype=pl.String, eager=True)

    def text(self, column: int) -> pl.Series:
        """Return a column's cells as text. A whole number in a column of floats has no ".0"."""
        cells = self.column(column)
        text = cells.cast(pl.String)
        return text.str.strip_suffix(".0") if cells.dtype.is_float() else text

    def words(self, column: int, most: int | None = None) -> pl.Series:
        """Return a column's first cells, or all, as keywords: trimmed and in lower case."""
        cells = self.column(column).slice(0, most).cast(pl.String)
        return cells.str.strip_chars().str.to_lowercase().fill_null("")

    def rewrite(self, column: int, cells: pl.Series) -> None:
        """Put other cells in a column."""
        self._cells = self._cells.with_columns(cells.alias(str(column)))

    def release(self) -> None:
        """Free the cells once they are parsed. Only line numbers are needed from here on."""
        self._cells = self._cells.select("line")

    # Bad rows

    def fail(
        self, row: int, column: int, cause: str, remedies: Iterable[Remedy] = (), by_hand: str = ""
    ) -> NoReturn:
        """Raise InputError about one cell."""
        cell = self.column(column)[int(row)]
        text = "" if cell is None else str(cell).strip()
        shown = text if len(text) <= 60 else text[:60] + "…"
        value = repr(shown) if text else "the empty cell"
        where = self._lines([row]) if self._files else f"{self.name}, {self._lines([row])}"
        raise UnclearError(
            f"{where}: {value} in {self.title_of(column)} {cause}.", remedies, by_hand
        )

    def reject(self, bad: Bools, column: int, cause: str, by_hand: str = "Correct it") -> None:
        """Stop at the first of these rows or, under `skip_bad_rows`, drop them all."""
        rows = np.flatnonzero(bad & self.kept)
        if len(rows) and not self.settings.skip_bad_rows:
            self.fail(rows[0], column, cause, _SKIP, by_hand)
        self._bad_rows += len(rows)
        self.drop(rows, f"row whose column {column + 1} {cause}")

    def check_width(self) -> None:
        """Reject rows with a number past the last column: its neighbours have probably shifted."""
        extra = self.column(self.width)
        if self._separator and extra.null_count() < len(self):
            spilled = extra.str.contains(_SPILLED_NUMBER).fill_null(False).to_numpy()
            self.reject(spilled, self.width, f"is past the {self.width} columns that the table has")

    def drop(self, rows: Ints, what: str) -> None:
        """Drop rows, and enter them in the account. `what` starts with a noun in the singular."""
        rows = rows[self.kept[rows]]
        if len(rows):
            self.kept[rows] = False
            noun, space, rest = what.partition(" ")
            self._dropped.append(f"{plural(len(rows), noun)}{space}{rest} ({self._lines(rows)})")

    def drop_backward(self, backward: Bools, column: int, noun: str) -> None:
        """Drop a few rows that end before they start. Many mean that the columns were misread."""
        rows = np.flatnonzero(backward & self.kept)
        if len(rows) > max(len(self) / 10, 3) and not self.settings.skip_bad_rows:
            cause = f"makes one of {len(rows):,} rows that end before they start"
            self.fail(rows[0], column, cause, _SKIP, "Check which column is which")
        self._bad_rows += len(rows)
        self.drop(rows, f"{noun} ending before the start")

    def _lines(self, rows: Sequence[int] | Ints) -> str:
        lines = [self._cells["line"][int(row)] for row in rows[:3]]
        word = "line" if self._separator else "row"
        if self._files:
            before = max(count for count in self._files if count < lines[0])
            more = ", …" if len(rows) > 1 else ""
            return f"{self._files[before]}, {word} {lines[0] - before}{more}"
        numbers = [*map(str, lines), *(["…"] if len(rows) > 3 else [])]
        return f"{word if len(rows) == 1 else word + 's'} {', '.join(numbers)}"

    def finish(self) -> None:
        """Warn of the rows that were dropped. Raises InputError if nothing is left."""
        account = "; ".join(self._dropped)
        self._dropped = []
        if not self.kept.any():
            raise NoRowsError(f"{self.name} has no usable rows. Skipped: {account or 'all'}.")
        if account:
            mostly_bad = 2 * self._bad_rows > len(self)
            warn(f"{self.name}: skipped {account}.", DoubtWarning if mostly_bad else DataWarning)

    # Typed columns

    def labels(self, *columns: int, of_files: bool = False) -> tuple[list[str], list[Ints]]:
        """Return the labels of these columns in natural order, and each cell's place among them.

        Unless they are files, all spellings of one address take the shortest.
        """
        limit = MAX_FILES if of_files else MAX_DEVICES
        numbered = numbered_labels([self.text(column) for column in columns])
        if numbered is not None and len(numbered[0]) <= limit:
            return numbered
        kind = pl.Categorical(pl.Categories.random())
        texts = {str(k): self.text(column).fill_null("") for k, column in enumerate(columns)}
        coded = pl.DataFrame(texts).select(pl.all().cast(kind))
        seen = pl.concat([cells.unique() for cells in coded]).unique()
        if len(seen) > limit:
            raise InputError(f"{self.name} has more than the limit of {limit:,} different labels.")
        seen = seen.gather(seen.cast(pl.String).arg_sort())  # This speeds up `natural_order`.
        meant = list(map(restore, seen.cast(pl.String).to_list()))
        if not of_files:
            meant = in_shortest_spelling(meant)
        labels = natural_order(it for it in dict.fromkeys(meant) if 0 < len(it) <= MAX_LABEL)
        doubt = doubts(labels)
        if doubt:
            warn(f"{self.name}: {doubt}.")

        place_of = {label: place for place, label in enumerate(labels)}
        categories = seen.to_physical().to_numpy()
        lookup = np.full(categories.max() + 1, -1, dtype=np.int32)
        lookup[categories] = [place_of.get(label, -1) for label in meant]
        codes: list[Ints] = [lookup[cells.to_physical().to_numpy()] for cells in coded]
        for column, code in zip(columns, codes, strict=True):
            self.reject(code < 0, column, f"is not a label of 1 to {MAX_LABEL} characters")
        if not labels:
            self.finish()
        return labels, codes

    def parse(self, column: int, units: Mapping[str, float] = _PLAIN) -> Floats:
        """Return a column's numbers, NaN where there is none. Bare ones take its title's unit."""
        stated = self.names[column].unit
        if stated in units:
            units = {**units, "": units[stated]}
        elif len(units) > 1 or _UNIT_THAT_MATTERS.search(stated):
            raise InputError(
                f"{self.name}: the unit of {self.title_of(column)} is not one that it can have. "
                "Convert the column, and take the unit out of its title."
            )
        try:
            return parse_numbers(self.column(column), self.settings.decimal, self._separator, units)
        except AmbiguousError as doubt:
            self.fail(doubt.row, column, doubt.cause, doubt.remedies)

    def numbers(
        self,
        column: int,
        units: Mapping[str, float] = _PLAIN,
        *,
        sign: Literal["any", "non-negative", "positive"] = "non-negative",
        default: float | None = None,
    ) -> Floats:
        """Return a column's finite numbers.

        Args:
            default: What an empty cell stands for, if it may be empty.
        """
        values = self.parse(column, units)
        bad = ~np.isfinite(values)
        if default is not None:
            empty = self.words(column).is_in(["", "na", "nan"]).to_numpy()
            values[empty] = default
            bad &= ~empty
        are_sizes = "gb" in units
        self.reject(bad, column, "is not a size" if are_sizes else "is not a number")
        if sign != "any":
            self.reject(values < 0, column, "is negative")
        if sign == "positive":
            self.reject(values == 0, column, "must be above 0")
        if are_sizes and (values > 0).any() and np.median(values[values > 0]) < 1e4:
            warn(
                f"{self.name}: sizes with no unit are bytes, and those of column {column + 1} "
                "are tiny. Write 200MB, or put (MB) in the title."
            )
        return values

    def as_written(self, column: int, sign: Literal["any", "non-negative"] = "any") -> Floats:
        """Return a column's numbers in whatever unit its title states."""
        return self.numbers(column, {"": 1.0, self.names[column].unit: 1.0}, sign=sign)

"""What a sample of each column looks like. It serves to guess roles and check plausibility."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np
import polars as pl

from d2dcache.io.table.dates import looks_like_dates
from d2dcache.io.table.naming import is_by_position
from d2dcache.io.table.times import UNIX_TIME
from d2dcache.io.table.typed import Table
from d2dcache.support.arrays import Floats, Ints

_SAMPLE = 20_000
_MOST_COLUMNS = 12
_MADE: "WeakKeyDictionary[Table, dict[int, Profile]]" = WeakKeyDictionary()


@dataclass(frozen=True, eq=False)
class Profile:
    """One column, in the same rows as the other columns' profiles."""

    place: int
    cells: pl.Series

    @classmethod
    def of(cls, table: Table, place: int) -> "Profile":
        """Return the profile of a column. It is made once, however many layouts ask."""
        made = _MADE.setdefault(table, {})
        if place not in made:
            cells = table.column(place).gather_every(len(table) // _SAMPLE + 1).cast(pl.String)
            made[place] = cls(place, cells.str.strip_chars().fill_null(""))
        return made[place]

    @cached_property
    def values(self) -> Floats:
        """The cells as numbers, NaN where they are none."""
        numbers = self.cells.cast(pl.Float64, strict=False)
        if numbers.null_count():
            digits = self.cells.str.replace_all(r"[\s']", "").str.replace(",", ".")
            numbers = digits.cast(pl.Float64, strict=False)
        values = numbers.to_numpy()
        return np.where(np.abs(values) < 1e100, values, np.nan)

    @cached_property
    def is_dated(self) -> bool:
        """Whether it holds dates or times of day."""
        return looks_like_dates(self.cells.head(200).replace("", None))

    @cached_property
    def labels(self) -> frozenset[str]:
        """The different cells."""
        return frozenset(self.cells.unique().to_list()) - {""}

    @cached_property
    def numbers(self) -> Floats:
        """The values that are numbers."""
        return self.values[~np.isnan(self.values)]

    @cached_property
    def codes(self) -> Ints:
        """A number for each cell, the same for cells that are the same."""
        return self.cells.rank("dense").to_numpy().astype(np.int64)

    @property
    def is_numeric(self) -> bool:
        """Whether at least half of the cells are numbers."""
        return 2 * len(self.numbers) >= len(self.cells)

    @property
    def could_be_time(self) -> bool:
        """Whether it holds dates or numbers."""
        return self.is_dated or self.is_numeric

    @cached_property
    def is_calendar(self) -> bool:
        """Whether it holds dates or Unix times, in any unit."""
        if not self.is_numeric:
            return self.is_dated
        middle = np.median(self.numbers)
        return any(UNIX_TIME < middle / unit < 5e9 for unit in (1, 1e3, 1e6, 1e9))

    @cached_property
    def is_fractional(self) -> bool:
        """Whether most of its numbers have fractions."""
        return self.is_numeric and 2 * int(np.count_nonzero(self.numbers % 1)) >= len(self.cells)

    @property
    def is_sorted(self) -> bool:
        """Whether its numbers never fall, and do rise."""
        return self.is_numeric and len(self.labels) > 1 and bool((np.diff(self.numbers) >= 0).all())

    @property
    def is_clock(self) -> bool:
        """Whether its values, or their order, suggest times."""
        return self.is_calendar or self.is_sorted

    @property
    def magnitude(self) -> float:
        """The logarithm of its largest number."""
        return math.log(np.abs(self.numbers).max() + 2) if self.is_numeric else 0.0

    @property
    def distinct_share(self) -> float:
        """1 if no two cells are the same."""
        return len(self.labels) / len(self.cells)

    def share_matching(self, pattern: str) -> float:
        """Return the share of the first cells that hold the pattern."""
        first = self.cells.head(200)
        return float(first.str.contains(pattern).sum()) / len(first)

    def overlap(self, other: "Profile") -> float:
        """Return the share of the two columns' labels that both have."""
        return len(self.labels & other.labels) / max(len(self.labels | other.labels), 1)

    def share_up_to(self, other: "Profile") -> float:
        """Return the share of rows in which the other column is no less."""
        excess = self._excess(other)
        return float((excess >= 0).mean()) if len(excess) else 0.0

    def keeps_pace_with(self, other: "Profile") -> bool:
        """Return whether the two stay close as they vary, as starts and ends do."""
        excess = self._excess(other)
        if not len(excess):
            return False
        if self.is_calendar and other.is_calendar:
            return bool(np.median(np.abs(excess)) < UNIX_TIME / 100)
        return bool(np.median(np.abs(excess)) < np.ptp(self.numbers) / 10)

    def determines(self, other: "Profile", exceptions: float = 0.0) -> bool:
        """Return whether cells recur here, and beside the same cell of the other column.

        Args:
            exceptions: The share of the recurrences that may be beside another.
        """
        kinds = int(self.codes.max())
        pairs = len(np.unique(self.codes * (len(self.cells) + 1) + other.codes))
        recurrences = len(self.cells) - kinds
        return recurrences > 0 and pairs - kinds <= exceptions * recurrences

    def _excess(self, other: "Profile") -> Floats:
        if not (self.is_numeric and other.is_numeric):
            return np.zeros(0)
        excess = other.values - self.values
        return excess[~np.isnan(excess)]


def profiles(table: Table) -> list[Profile]:
    """Return the profiles of the first columns, less those that are empty or number the rows."""
    columns = [Profile.of(table, place) for place in range(min(table.width, _MOST_COLUMNS))]
    filled = [column for column in columns if column.labels]
    if len(filled) <= 3:
        return filled
    return [column for column in filled if not _is_index(table, column)]


def only_dated_column(table: Table, roles: Mapping[str, int]) -> dict[str, int]:
    """Return the role `time` for the one free column of dates with times of day, if there is one.

    A date that goes with a device or a file, such as that of its release, is not a row's time.
    """
    if table.named and is_by_position(table.settings.columns or ""):
        return {}
    free = [column for column in profiles(table) if column.place not in roles.values()]
    dated = [it for it in free if it.is_dated and it.share_matching(r"\d:\d\d") > 0.5]
    labels = [Profile.of(table, roles[role]) for role in ("device", "file") if role in roles]
    varying = [it for it in dated if not any(label.determines(it) for label in labels)]
    return {"time": varying[0].place} if len(varying) == 1 else {}


def numbers_rows(table: Table, column: Profile) -> bool:
    """Return whether a column rises by 1 in each row, over too many rows for chance."""
    steps = np.diff(column.values)
    sample_counts = len(steps) >= 9 and bool((steps == 1).all())
    return sample_counts or (len(table) >= 10 and table.counts_rows(column.place))


def _is_index(table: Table, column: Profile) -> bool:
    word = table.names[column.place].word
    is_untitled = any(table.titles) and word in ("", "index", "unnamed0")
    is_row_id = word == "id" and table.counts_rows(column.place)
    return (column.place == 0 and is_untitled) or is_row_id or numbers_rows(table, column)

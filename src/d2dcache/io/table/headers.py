"""What columns are called, and where a table's header and data begin."""

import re
import unicodedata
from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple, TypeAlias

from d2dcache.support.units import DURATION_UNITS, SIZE_UNITS

# For each role that a column can play, its spellings, the most telling first. They are compared
# in lower case, without spaces and punctuation.
Vocabulary: TypeAlias = Mapping[str, Sequence[str]]


def _sides(suffixes: str) -> list[str]:
    stems = "id device deviceid node nodeid user userid person host vertex tag participant mac"
    names = [stem + suffix for suffix in suffixes.split() for stem in stems.split()]
    return names + [f"{stem}{n}id" for n in suffixes.split() for stem in ("user", "device", "node")]


def _words(*lines: str) -> list[str]:
    return " ".join(lines).split()


DEVICE = _words(
    "device deviceid user userid uid node nodeid vehicle vehicleid taxi taxiid",
    "client clientid clientip clientmac customer subscriber student phone mac id name",
)
TIME = _words(
    "time timestamp t ts datetime times unixtime epoch seconds", "timestep timesteptime when date"
)
FILE = _words(
    "file fileid filename item itemid content contentid", "movieid movie video videoid object url"
)
START = _words(
    "start starttime tstart begin begintime timestart",
    "startts connecttime startdate onset firstseen started up t1",
)
END = _words(
    "end endtime tend stop stoptime timeend enddate finish",
    "endts disconnecttime terminus lastseen ended down t2",
)
DURATION = _words("duration dur length contactduration contactlength deltat dt")
PAIR: Vocabulary = {
    "a": _words(
        "a", *_sides("1 a i"), "i source src sourceid from u observer sender scanner ego tail n1"
    ),
    "b": _words(
        "b",
        *_sides("2 b j"),
        "j target dst targetid dest destination to v seen observed",
        "receiver peer partner alter head n2 other",
    ),
}

_UNITS = {*DURATION_UNITS, *SIZE_UNITS, "us", "µs", "μs", "ns", "km", "deg"} - {""}
_VALUE = re.compile(
    r"\s*[-+−]?(\d[\d.,:/\-+TZ\s]*|[.,]\d+)([eE][-+]?\d+)?\s*([KMGTk]i?B|[AP]M)?\s*"
)


class Name(NamedTuple):
    """A column's title in the form that is compared, and any unit that it states."""

    word: str
    unit: str

    @classmethod
    def of(cls, title: str) -> "Name":
        """Read "Start time (ms)" or "size_MB"."""
        text = re.sub(
            r"(?<=[a-z])(Ms|[KMGT]i?B)$", r" \1", unicodedata.normalize("NFKC", title)
        ).lower()
        if stated := re.search(r"[(\[](.*?)[)\]]|(?:/|(?<![a-z])per[\W_]).+", text):
            unit = (stated[0] if stated[1] is None else stated[1]).strip()
            if rate := re.fullmatch(r".*?(?:/|(?<![a-z])per[\W_])\s*(\w+)|(\w+)\^?[-−]1", unit):
                unit = f"/{rate[1] or rate[2]}"
            return cls(re.sub(r"[\W_]", "", text[: stated.start()]), unit)
        *words, last = re.findall(r"[^\W_]+", text) or [""]
        if words and last in _UNITS - {"b", "g", "day", "w"}:
            return cls("".join(words[:-1] if words[-1] == "in" else words), last)
        return cls("".join(words) + last, "")


def match(titles: Sequence[str], vocabulary: Vocabulary) -> dict[str, int]:
    """Return the column that plays each role, as far as the titles tell."""
    words = [Name.of(title).word for title in titles]
    found: dict[str, int] = {}
    for role, spellings in vocabulary.items():
        places = (words.index(word) for word in spellings if word in words)
        if (place := next((p for p in places if p not in found.values()), None)) is not None:
            found[role] = place
    return found


def is_value(cell: str) -> bool:
    """Return whether a cell looks like a number, a size or a date, and so not like a title."""
    return len(cell) < 64 and bool(_VALUE.fullmatch(cell))


class Row(NamedTuple):
    """One of a table's first rows that is not blank."""

    line: int
    cells: list[str]
    comment: bool = False

    @property
    def width(self) -> int:
        """The number of cells up to the last that holds anything."""
        return max((place + 1 for place, cell in enumerate(self.cells) if cell), default=0)


class Start(NamedTuple):
    """A table's titles, if it has any, the line on which its data begin, and their width."""

    titles: list[str] | None
    line: int
    width: int


def find_start(rows: Sequence[Row], vocabulary: Vocabulary, numbered_header: bool = True) -> Start:
    """Look past titles and comments for the header, which may itself be a comment.

    Args:
        numbered_header: Whether 0, 1, 2, … is a header, as pandas writes for unnamed columns.
    """
    plain = [row for row in rows if not row.comment]
    width = Counter(row.width for row in reversed(plain)).most_common(1)[0][0] if plain else 0

    def known(row: Row) -> int:
        if any(map(is_value, row.cells)) or (row.comment and row.width != width):
            return 0
        return len(match(row.cells, vocabulary))

    def is_data(row: Row) -> bool:
        values = sum(map(is_value, row.cells))
        prose = row.width != width and not is_value(row.cells[0]) and 2 * values < row.width
        return (
            not row.comment
            and values > 0
            and not prose
            and (row.width >= width or is_value(row.cells[0]))
        )

    first = next((row for row in rows if is_data(row)), None)
    above = [row for row in rows if first is None or row.line < first.line]
    # Export details above a header can look like data, so a clear header may come after them.
    clear = [row for row in rows[:30] if known(row) >= 2 and known(row) * 2 >= row.width]
    header = max([*reversed(above), *clear[:1]], key=known, default=None)
    if header is None or not known(header):
        unknown = [row for row in above if not row.comment and width - row.width in (0, 1)]
        header = unknown[-1] if unknown and first else None
        numbered = list(map(str, range(width))) * numbered_header
        if (
            first
            and width > 2
            and first.cells[:width] in (numbered, ["", *numbered[:-1]])
            and len(plain) > 1
        ):
            return Start(first.cells[:width], first.line + 1, width)  # Unnamed, from pandas.
    if header is None or (not known(header) and header.width < width and width < 4):
        return Start(None, (first or (plain or rows)[0]).line, width)

    titles, below = header.cells[: header.width], [row for row in plain if row.line > header.line]
    if len(below) > 1 and _is_units(below[0]) and is_data(below[1]):
        units = [*below[0].cells, *[""] * len(titles)]
        titles = [
            f"{t} ({u.strip('()[]')})" if u else t for t, u in zip(titles, units, strict=False)
        ]
        header, below = below[0], below[1:]
    numbers = [
        int(row.cells[0]) if re.fullmatch(r"[0-9]{1,9}", row.cells[0]) else -1 for row in below
    ]
    rising = len(below) > 1 and all(0 <= low < high for low, high in pairwise(numbers))
    if rising and width == len(titles) + 1:
        titles = ["", *titles]  # R writes no title over its row names.
    return Start(titles, header.line + 1, len(titles))


def _is_units(row: Row) -> bool:
    cells = [cell.lower() for cell in row.cells if cell]
    if any(map(is_value, cells)):
        return False
    bracketed = all(cell[0] in "([" and cell[-1] in ")]" for cell in cells)
    known = [cell in _UNITS | {"-", "id", "1/s"} for cell in cells]
    return bracketed or (row.width > 1 and (all(known) or ("-" in cells and row.width > 2)))

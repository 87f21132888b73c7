"""What columns are called, and which role each title gives its column."""

import functools
import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple, TypeAlias

from d2dcache.support.units import DURATION_UNITS, SIZE_UNITS

# For each role that a column can play, its spellings, the most telling first. They are compared
# in lower case, without spaces and punctuation.
Vocabulary: TypeAlias = Mapping[str, Sequence[str]]


def spellings(*lines: str) -> list[str]:
    """Return the words of these lines."""
    return " ".join(lines).split()


def _sides(*suffixes: str) -> list[str]:
    """Return the titles of one side of a pair, such as id1, node_a and user1_id."""
    stems = "id device deviceid node nodeid user userid person host vertex tag participant mac"
    plain = [stem + suffix for suffix in suffixes for stem in stems.split()]
    inside = [f"{stem}{suffix}id" for suffix in suffixes for stem in ("user", "device", "node")]
    return plain + inside


USER = spellings(
    "device deviceid user userid uid node nodeid vehicle vehicleid taxi taxiid",
    "client clientid clientip clientmac customer subscriber student phone mac",
    "clientmacaddress macaddress macaddr usermac stamac stationmac username",
)
DEVICE = [*USER, "id", "name"]
TIME = spellings(
    "time timestamp t ts datetime times unixtime epoch seconds timestep timesteptime when date",
    "eventtime eventtimestamp occurredat",
)
IN_FORCE_FROM = spellings("time timestamp t ts datetime date from since validfrom")
DEADLINE = spellings("deadline maxwait maxdelay")
FILE = spellings(
    "file fileid filename item itemid content contentid movieid movie video videoid object url",
    "objectid objid",
)
START = spellings(
    "start starttime tstart begin begintime timestart",
    "startts connecttime startdate onset firstseen started up t1 startedat connectedat",
)
END = spellings(
    "end endtime tend stop stoptime timeend enddate finish",
    "endts disconnecttime terminus lastseen ended down t2 endedat disconnectedat till until",
)
DURATION = spellings("duration dur length contactduration contactlength deltat dt")
PAIR: Vocabulary = {
    "a": spellings(
        "a",
        *_sides("1", "a", "i"),
        "i source src sourceid from u observer sender scanner ego tail n1",
    ),
    "b": spellings(
        "b",
        *_sides("2", "b", "j"),
        "j target dst targetid dest destination to v seen observed",
        "receiver peer partner alter head n2 other",
    ),
}

UNITS = {*DURATION_UNITS, *SIZE_UNITS, "us", "µs", "μs", "ns", "excel", "km", "deg"} - {""}
_UNITS_AS_LAST_WORD = UNITS - {"b", "g", "day", "w"}
_PER = r"(?:/|(?<![a-z])per[\W_])"
_STATED_UNIT = re.compile(rf"[(\[](?P<bracketed>.*?)[)\]]|{_PER}.+")
_RATE = re.compile(rf".*?{_PER}\s*(\w+)|(\w+)\^?[-−]1")
_LONGEST_TITLE = 200


class ColumnName(NamedTuple):
    """A column's title in the form that is compared, and any unit that it states."""

    word: str = ""
    unit: str = ""


@functools.lru_cache(maxsize=4096)
def read_title(title: str) -> ColumnName:
    """Return the word and the unit of "Start time (ms)" or "size_MB"."""
    text = unicodedata.normalize("NFKC", title[:_LONGEST_TITLE])
    text = re.sub(r"(?<=[a-z])(Ms|[KMGT]i?B)$", r" \1", text).lower()
    stated = _STATED_UNIT.search(text)
    if stated:
        unit = stated[0] if stated["bracketed"] is None else stated["bracketed"]
        rate = _RATE.fullmatch(unit.strip())
        word = re.sub(r"[\W_]", "", text[: stated.start()])
        return ColumnName(word, f"/{rate[1] or rate[2]}" if rate else unit.strip())
    words = re.findall(r"[^\W_]+", text)
    if len(words) < 2 or words[-1] not in _UNITS_AS_LAST_WORD:
        return ColumnName("".join(words))
    unit = words.pop()
    if words[-1] == "in":
        words.pop()
    return ColumnName("".join(words), unit)


def match(titles: Iterable[str], vocabulary: Vocabulary) -> dict[str, int]:
    """Return the column that plays each role, as far as the titles tell."""
    return match_words([read_title(title).word for title in titles], vocabulary)


def match_words(words: Sequence[str], vocabulary: Vocabulary) -> dict[str, int]:
    """Do as `match` does, for titles that have been read."""
    found: dict[str, int] = {}
    for role, spelled in vocabulary.items():
        places = [words.index(word) for word in spelled if word in words]
        free = [place for place in places if place not in found.values()]
        if free:
            found[role] = free[0]
    return found

"""Made-up contacts for a kind of place, where there is no trace.

People belong to groups, and are there on some days. Each hosts meetings, at the place's own hours.
A guest comes from the host's group, or else from anywhere, and sociable people come more often. At
a meeting, each pair has a few contacts, whose lengths are log-normal. So a pair's gaps are short
within a meeting and long between two, and pairs differ widely, as they do in real traces.

Rates are per person, so a larger network is a larger place, and not a more crowded one. A small
office or school is a few whole groups. But on a campus or at a conference, a few devices are
scattered among other people, and so meet less.
`python -m benchmarks.places fit` finds the numbers, and docs/deciding.md says on which traces.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from d2dcache.mobility.trace import Trace, assemble
from d2dcache.support.arrays import Bools, Floats, Ints
from d2dcache.support.limits import check_memory
from d2dcache.support.units import HOUR

_SIZES = 0.7  # The standard deviation of the logarithm of a meeting's guests.
_LONGEST_CONTACT = 12 * HOUR


class Place(NamedTuple):
    """How people meet there. Times are seconds.

    Attributes:
        hours: The weight of each hour of the day, for the start of a meeting.
        weekend: The meetings of a Saturday or Sunday, over those of another day.
        presence: The chance that a person is there on a day.
        meetings, guests: How many a person hosts in a day, and their mean number of guests.
        group, loyalty: A group's people, and the share of guests who are from the host's.
        unevenness: The standard deviation of the logarithm of people's sociability.
        contacts, spread: A pair's mean number at a meeting, and the mean time until each begins.
        length, tail: The median of a contact's, and the standard deviation of its logarithm.
        instants: The share of contacts that are one sighting, with no length.
        crowd: The fewest people who are there. Fewer devices are a sample of them.
    """

    hours: tuple[float, ...]
    weekend: float
    presence: float
    meetings: float
    guests: float
    group: float
    loyalty: float
    unevenness: float
    contacts: float
    spread: float
    length: float
    tail: float
    instants: float
    crowd: int = 0


# fmt: off
PLACES = {
    "office": Place(
        hours=(0, 0, 0, 0, 0, 0, 0, 0, 13, 20, 9, 9, 10, 17, 10, 9, 9, 6, 2, 0, 0, 0, 0, 0),
        weekend=0.0, presence=0.8, meetings=4.5, guests=1.4,
        group=6.6, loyalty=0.77, unevenness=0.58, contacts=3.8, spread=180.0,
        length=19.0, tail=0.95, instants=0.0,
    ),
    "school": Place(
        hours=(0, 0, 0, 0, 0, 0, 0, 0, 5, 11, 20, 5, 12, 12, 9, 5, 9, 0, 0, 0, 0, 0, 0, 0),
        weekend=0.0, presence=0.87, meetings=12.0, guests=0.88,
        group=19.0, loyalty=0.89, unevenness=0.71, contacts=4.3, spread=200.0,
        length=19.0, tail=1.2, instants=0.0,
    ),
    "campus": Place(
        hours=(1, 1, 1, 1, 1, 1, 1, 3, 4, 9, 17, 15, 13, 12, 13, 13, 11, 9, 5, 4, 3, 3, 2, 2),
        weekend=0.3, presence=0.75, meetings=0.92, guests=12.0,
        group=21.0, loyalty=0.87, unevenness=0.41, contacts=1.3, spread=2700.0,
        length=550.0, tail=1.4, instants=0.0, crowd=65,
    ),
    "conference": Place(
        hours=(2, 2, 1, 1, 1, 1, 1, 9, 18, 18, 20, 20, 20, 19, 14, 14, 11, 11, 10, 7, 6, 2, 1, 1),
        weekend=1.0, presence=0.91, meetings=8.9, guests=3.9,
        group=27.0, loyalty=0.77, unevenness=0.24, contacts=5.6, spread=1200.0,
        length=160.0, tail=1.0, instants=0.58, crowd=78,
    ),
}
# fmt: on


def contacts_at(
    place: Place,
    ids: Sequence[str],
    midnights: Floats,
    is_weekend: Bools,
    random: np.random.Generator,
) -> Trace:
    """Return the contacts of the days that begin at these times.

    Raises:
        InputError: They would not fit in memory.
    """
    people, days = max(len(ids), place.crowd), len(midnights)
    pairs = min(place.guests, people) ** 2 * np.exp(_SIZES**2) + 1
    expected = people * days * place.meetings * pairs * (1 + place.contacts)
    check_memory(60 * expected, f"A trace of {people:,} devices for {days} days", "Use fewer.")
    sociability = random.lognormal(0.0, place.unevenness, people)
    sociability /= sociability.mean()
    is_there = random.random((people, days)) < place.presence

    hosted = place.meetings * np.outer(sociability, np.where(is_weekend, place.weekend, 1.0))
    host, day = np.divmod(np.repeat(np.arange(people * days), random.poisson(hosted).ravel()), days)
    hour = random.choice(24, len(host), p=np.array(place.hours) / sum(place.hours))
    begins = midnights[day] + HOUR * (hour + random.random(len(host)))

    meeting, person = _attendance(place, host, sociability, random)
    comes = is_there[person, day[meeting]] & (person < len(ids))
    meeting, a, b = _pairs_at(meeting[comes], person[comes])
    pair = np.repeat(np.arange(len(a)), random.poisson(place.contacts, len(a)))
    start = np.floor(begins[meeting[pair]] + random.exponential(place.spread, len(pair)))
    length = random.lognormal(np.log(place.length), place.tail, len(pair)).clip(1, _LONGEST_CONTACT)
    length[random.random(len(pair)) < place.instants] = 0.0
    return assemble(ids, a[pair], b[pair], start, start + np.floor(length))


def _attendance(
    place: Place, host: Ints, sociability: Floats, random: np.random.Generator
) -> tuple[Ints, Ints]:
    """Return each meeting and person who is asked to it, the hosts too, in order of meeting."""
    people, group = len(sociability), max(round(place.group), 2)
    mean = random.lognormal(np.log(place.guests) - _SIZES**2 / 2, _SIZES, len(host))
    meeting = np.repeat(np.arange(len(host)), np.ceil(mean).clip(max=3 * people).astype(np.int64))

    # A guest is drawn by sociability from a range of seats: the host's group's, or all.
    by_seat = random.permutation(people)  # Labels tell nothing of groups.
    first = np.argsort(by_seat)[host[meeting]] // group * group
    is_loyal = random.random(len(meeting)) < place.loyalty
    low = np.where(is_loyal, first, 0)
    high = np.where(is_loyal, np.minimum(first + group, people), people)
    edges = np.append(0.0, np.cumsum(sociability[by_seat]))
    seat = np.searchsorted(edges, random.uniform(edges[low], edges[high]), side="right") - 1
    guest = by_seat[seat.clip(max=people - 1)]

    everyone = np.append(meeting * people + guest, np.arange(len(host)) * people + host)
    return np.divmod(np.unique(everyone), people)


def _pairs_at(meeting: Ints, person: Ints) -> tuple[Ints, Ints, Ints]:
    """Return each pair's meeting and people, from an attendance in order of meeting."""
    rows = np.arange(len(meeting))
    later = np.searchsorted(meeting, meeting, side="right") - rows - 1
    one = np.repeat(rows, later)
    other = one + 1 + np.arange(len(one)) - np.repeat(np.cumsum(later) - later, later)
    return meeting[one], person[one], person[other]

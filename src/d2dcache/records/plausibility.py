"""Signs that an input was misread, each with its likely cause and remedy.

The limits lie far beyond the public data of the manual. Of those, the log with the least sharing
has 83% of its requests for files of one device, and the busiest client makes 16% of its log.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import polars as pl

from d2dcache.mobility.trace import Trace
from d2dcache.model.logs import SIZE_TOLERANCE, Requests
from d2dcache.records.urls import private_parameters, without_parameters
from d2dcache.records.viewings import Responses
from d2dcache.records.visits import Visits
from d2dcache.support.arrays import Floats, sums
from d2dcache.support.text import listing, plural
from d2dcache.support.units import DAY, format_duration, format_size

MANY_ROWS = 20  # With fewer, any pattern could be chance.
_NEARLY_ALL = 0.97
_TINY = 1000  # Bytes.
_LONG = 2 * DAY
_SAMPLE = 100_000


class Doubt(NamedTuple):
    """Sentences for the user, and whether they suggest that the wrong columns were read."""

    text: str
    is_of_columns: bool = False


def doubts_of_requests(log: Requests) -> Iterator[Doubt]:
    """Yield the doubts about a log's devices and files."""
    if len(log) < MANY_ROWS:
        return
    if log.devices and log.count is None:
        yield from _of_clients(log)
    tokens = _splitting_parameters(log)
    if tokens:
        flags = " ".join(f"--drop-query {name}" for name in tokens)
        yield Doubt(
            f"its URLs differ by {listing(tokens)} in the query, whose values no two viewers "
            f"share. If that is a token, and does not choose the content, give {flags}."
        )
    elif log.count is None and len(log.files) >= max(_NEARLY_ALL * len(log), 2 * MANY_ROWS):
        yield Doubt(
            "nearly every file is asked for once, so caching can save nothing. Check which column "
            "is the file (--columns), and whether its names hold a token (--drop-query).",
            is_of_columns=True,
        )


def doubts_of_overlap(responses: Responses) -> Iterator[Doubt]:
    """Yield a doubt if the files of a joined log repeat each other's rows."""
    log = responses.log.select(~responses.is_range)
    if log.time is None or not log.devices:
        return
    repeats = len(log) - pl.DataFrame([log.device, log.file, log.time]).n_unique()
    if repeats > len(log) / 20:
        yield Doubt(
            f"{plural(repeats, 'row')} have the device, file and time of another. If one file "
            "copies part of another, leave it out."
        )


def _of_clients(log: Requests) -> Iterator[Doubt]:
    made = np.bincount(log.device)
    next_most, most = np.sort(np.append(made, 0))[-2:]
    if most > len(log) / 2 and most > 4 * next_most:
        yield Doubt(
            f"one device, {log.devices[made.argmax()]!r}, makes {most / len(log):.0%} of the "
            "requests. If it is a proxy, a NAT or a stand-in for unknown users, log the forwarded "
            "address or a login, and choose it with --columns device=TITLE."
        )
    if len(made) >= max(_NEARLY_ALL * len(log), 2 * MANY_ROWS):
        yield Doubt(
            "nearly every request has another device. If those are connections or sessions, "
            "choose the client with --columns device=TITLE.",
            is_of_columns=True,
        )


def _splitting_parameters(log: Requests) -> list[str]:
    """Return the per-viewer query parameters, if dropping them would at least halve the files."""
    first = log.select(slice(_SAMPLE))
    urls = pl.Series(log.files, dtype=pl.String).gather(first.file)
    has_viewers = len(log.devices) > 1
    names = private_parameters(urls, pl.Series(first.device if has_viewers else range(len(urls))))
    if not names:
        return []
    # URLs of clearly different sizes are different files.
    sizes = np.ones(len(first)) if first.size is None else first.size
    size_class = np.round(np.log(sizes) / np.log(SIZE_TOLERANCE))
    plain = without_parameters(urls, names)
    left = pl.DataFrame({"url": plain, "size": size_class}).n_unique()
    return names if plain.n_unique() > 1 and left <= urls.n_unique() / 2 else []


def doubts_of_sizes(log: Requests, assumed: float | None) -> Iterator[Doubt]:
    """Yield the doubts about a log's sizes.

    Args:
        assumed: The bytes of a file of which it gives none, unless the user has said.
    """
    stated = np.full(len(log), np.nan) if log.size is None else log.size
    least, most = np.full((2, len(log.files)), np.nan)
    np.fmin.at(least, log.file, stated)
    np.fmax.at(most, log.file, stated)
    unequal = np.flatnonzero(most > SIZE_TOLERANCE * least)
    if len(unequal):
        worst = unequal[most[unequal].argmax()]
        size = log.select(log.file == worst).file_sizes(0.0)[worst]
        yield Doubt(
            f"the sizes of {plural(len(unequal), 'file')} disagree between requests, as from "
            f"{format_size(least[worst])} to {format_size(most[worst])} for "
            f"{log.files[worst][:80]!r}, which counts as {format_size(size)}. "
            "To set sizes, give --catalog. If sites share paths, give --columns host=TITLE."
        )
    if log._full_size is not None:
        is_part = stated < log._full_size / 1.5
        if is_part.mean() > 0.5:
            yield Doubt(
                "most viewers fetch only some ranges of a file, which may not overlap. Each "
                "counts as asking for all of it, which overstates what they can share."
            )

    asked = sums(log.file, log.weight, len(log.files))
    unsized = asked[np.isnan(most)].sum()
    if assumed and (unsized > asked.sum() / 2 or unsized * assumed > np.nansum(asked * most)):
        yield Doubt(
            f"{plural(round(unsized), 'request')} of {asked.sum():,.0f} are for files with no "
            f"size. Each is assumed to have {format_size(assumed)}, so results rest mostly on "
            "that. Give --file-size or --catalog."
        )
    tiny = asked[most < _TINY].sum() / asked.sum()
    if len(log) >= MANY_ROWS and tiny > 1 / 3:
        yield Doubt(
            f"{tiny:.0%} of the requests are for tiny files, of under {format_size(_TINY)}. If "
            "sizes are not in bytes, name their unit, as in --columns size_kB=TITLE. If those are "
            f'beacons, give --where "requests: size>={_TINY}".'
        )


def doubts_of_contacts(trace: Trace) -> Iterator[Doubt]:
    """Yield the doubts about a trace."""
    if len(trace.ids) < 5 or len(trace) < MANY_ROWS:
        return
    step = len(trace) // _SAMPLE + 1
    a, b, length = trace.a[::step], trace.b[::step], trace.end[::step] - trace.start[::step]
    met = np.bincount(np.append(a, b), minlength=len(trace.ids))
    next_most, most = np.sort(met)[-2:]
    busiest = trace.ids[met.argmax()]
    stands_out = most > len(a) / 2 and most > 2 * next_most
    if stands_out and not busiest.startswith("ap:"):
        yield Doubt(
            f"one device, {busiest!r}, is in {most / len(a):.0%} of the contacts. "
            "If it is a scanner or an access point, and no phone, leave it out with --only, or "
            "name it in --helpers."
        )
    if np.median(length) > _LONG:
        yield Doubt(
            f"half of its contacts last for {format_duration(float(np.median(length)))} or more. "
            "Check the unit of its times and durations (--time-unit, --columns)."
        )


def doubts_of_stays(stays: Visits) -> Iterator[Doubt]:
    """Yield the doubts about devices' stays at access points."""
    length: Floats = stays.end - stays.start
    long = length[length > _LONG]
    could_be_usual = len(length) < MANY_ROWS and len(long) >= len(length) / 2
    if long.sum() > length.sum() / 4 and not could_be_usual:
        yield Doubt(
            f"{long.sum() / length.sum():.0%} of its time is in {plural(len(long), 'stay')} of "
            f"over {format_duration(_LONG)}. These may be fixed devices (--only), sessions that "
            "were never closed (--max-gap), or ones that were closed late: correct those."
        )
    if len(stays.visitors) == len(length) >= MANY_ROWS and len(stays.places) > 1:
        yield Doubt("every row has another device. Are they sessions?", is_of_columns=True)
    if len(np.unique(stays.place)) == len(length) > 1:
        yield Doubt("every row has another access point, so nobody meets.", is_of_columns=True)

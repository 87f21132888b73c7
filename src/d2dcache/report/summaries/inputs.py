"""What traces, request logs and offers say, in words."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from d2dcache.mobility.clock import Clock
from d2dcache.mobility.window import Window
from d2dcache.report.summaries.plans import staleness
from d2dcache.support.notes import with_notes
from d2dcache.support.text import columns, listing, plural
from d2dcache.support.units import format_duration, format_size

if TYPE_CHECKING:
    from d2dcache.learning.profile import LogProfile
    from d2dcache.learning.users import Learnt
    from d2dcache.mobility.diagnostics import Gaps, Inspection, Lengths, Persistence

_BARS = " ▁▂▃▄▅▆▇█"
_MOST_USERS = 12
_MOST_DAYS = 12


def of_trace(seen: Inspection) -> str:
    """Return the summary of a trace, and of any log beside it."""
    peak = max(*seen.activity, 1)
    bars = "".join(_BARS[int(np.ceil(8 * count / peak))] for count in seen.activity)
    step = format_duration((seen.end - seen.start) / len(seen.activity))
    contacts = f"{plural(seen.contacts, 'contact')} among {plural(seen.pairs, 'pair')}"
    rows = [
        ("Trace", f"{plural(seen.devices, 'device')}, {contacts}"),
        ("Span", f"{_span(seen)}; {seen.start:.15g}..{seen.end:.15g} in seconds"),
        ("Activity", f"|{bars}|"),
        ("", f"each bar covers {step}; the tallest is {plural(peak, 'contact')}"),
        ("Lengths", _lengths(seen.lengths) if seen.lengths else ""),
        ("Gaps", _gaps(seen.gaps)),
        ("", _kind_of_gaps(seen.gaps) if seen.gaps else ""),
        ("Day to day", _persistence(seen.persistence)),
    ]
    if seen.in_common is not None:
        rows.append(("In the log", f"{seen.in_common:,} of these {plural(seen.devices, 'device')}"))
    table = columns([row for row in rows if row[1]], left=2)
    return table if seen.requests is None else f"{table}\n\n{seen.requests}"


def _span(seen: Inspection) -> str:
    """Dates stay as they could be typed, in the trace's own zone."""
    if seen.zone is not None:
        return f"{seen.span} in {seen.zone}"
    if seen.end <= seen.start:
        return seen.span
    return Clock().in_words(Window([(seen.start, seen.end)]))


def _lengths(lengths: Lengths) -> str:
    return (
        f"median {format_duration(lengths.median)}, "
        f"90% within {format_duration(lengths.ninth_decile)}, "
        f"longest {format_duration(lengths.longest)}; {lengths.instant_share:.0%} have zero length"
    )


def _gaps(gaps: Gaps | None) -> str:
    if gaps is None:
        return "unknown: no pair met often enough"
    variation = f"coefficient of variation {gaps.variation:.2f} (exponential: 1)"
    return f"{variation}, KS distance {gaps.distance:.2f}"


def _kind_of_gaps(gaps: Gaps) -> str:
    if gaps.distance <= 0.1:
        return "near exponential, as the paper assumes"
    if gaps.variation > 1:
        return "bursty, so the paper's model will overestimate savings"
    return "more regular than exponential"


def _persistence(days: Persistence | None) -> str:
    if days is None:
        return "unknown: needs two consecutive days with contacts"
    return (
        f"{days.repeated:.0%} of a day's pairs met the day before "
        f"({days.by_chance:.0%} by chance); correlation of reach {days.correlation:.2f}"
    )


def of_log(log: LogProfile) -> str:
    """Return the summary of a request log."""
    size = f"{plural(log.requests, 'request')} for {plural(log.files, 'file')}"
    if log.devices:
        size += f" by {plural(log.devices, 'device')}"
    if log.span is not None:
        size += f", over {format_duration(log.span)}"
    top = f"the top tenth of files gets {log.top_tenth:.0%} of requests"
    rows = [
        ("Requests", size),
        ("Popularity", f"Zipf exponent {log.zipf:.2f}; {top}"),
        ("", f"{log.asked_once:.0%} of files are asked for once"),
        ("Repeats", _repeats(log)),
        ("New files", _new_files(log)),
        ("Fading", _fading(log)),
    ]
    return with_notes([columns(rows, left=2)], log.anomalies.notes)


def _repeats(log: LogProfile) -> str:
    if log.repeats is None:
        return "unknown: the log names no devices"
    return (
        f"{log.repeats:.1%} of requests are for a file that the device had already asked for "
        f"({log.repeats_by_chance:.1%} by chance)"
    )


def _new_files(log: LogProfile) -> str:
    if not log.new_by_day:
        return "unknown: needs timestamps over more than a day"
    shares = " ".join(f"{share:.0%}" for share in log.new_by_day[-_MOST_DAYS:])
    return f"{shares} of requests, day by day, are for files not seen before that day"


def _fading(log: LogProfile) -> str:
    if log.fading is None:
        return "unknown: needs timestamps and more requests"
    decline = staleness(log.fading.half_life, log.fading.watched, log.fading.left)
    return f"requests for new files {decline}"


def of_users(learnt: Learnt) -> str:
    """Return the summary of users who were learnt from offers."""
    users, errors = learnt.devices, learnt.errors
    rows = [["device", "offers", "storage", "storage value", "caching cost"]]
    for i in range(min(len(users), _MOST_USERS)):
        storage, value, cost = users.storage[i], users.storage_value[i], users.caching_cost[i]
        rows.append(
            [
                users.ids[i],
                str(learnt.offers[i]),
                f"{format_size(storage)} ± {errors[i, 0] / storage:.1%}",
                f"{value:.4g} ± {errors[i, 1] / value:.1%}",
                f"{cost:.4g} ± {errors[i, 2]:.2g}",
            ]
        )
    more = f"\nand {len(users) - _MOST_USERS:,} more, in --json and --out"
    paragraphs = [
        f"Learnt {plural(len(users), 'user')} from {plural(learnt.offers.sum(), 'offer')}. "
        f"The noise in what they share is {learnt.noise:.1%} of their storage.",
        columns(rows) + (more if len(users) > _MOST_USERS else ""),
    ]
    if learnt.half_life < np.inf:
        paragraphs.append(
            f"Offers are weighted by age, with a half-life of {format_duration(learnt.half_life)}."
        )
    unknown = [users.ids[i] for i in np.flatnonzero(~learnt.identified)]
    if unknown:
        paragraphs.append(
            "These users' offers do not identify them, so they get the population's values: "
            f"{listing(unknown, 20)}. "
            "Each needs to share something at three or more well-spread prices."
        )
    return "\n\n".join(paragraphs)

"""Made-up contacts against real ones.

python -m benchmarks.places fit [KIND ...]  prints the entries of `mobility.places.PLACES`.
python -m benchmarks.places                 writes the table in docs/results.md.

Both read $D2DCACHE_TRACES and $D2DCACHE_WEEKS. The fit sees contacts alone, and never a gain.
"""

import sys
import warnings
from dataclasses import replace

import numpy as np

import d2dcache as d
from benchmarks.folders import PRICES, WEEKS, scenario_of
from benchmarks.tools import TRACES, markdown, write_block
from d2dcache.mobility.places import Place, contacts_at
from d2dcache.mobility.trace import before, same_pair_as_next, select
from d2dcache.runtime.workers import run_tasks

DAY, HOUR = 86400, 3600
# What is searched for, with a first guess. The last two are shares.
GUESS = {"meetings": 2, "guests": 3, "group": 15, "unevenness": 0.5, "contacts": 2, "spread": 900}
GUESS |= {"length": 60, "tail": 1.2, "presence": 0.85, "loyalty": 0.6}
WEEKENDS = {"office": 0.0, "school": 0.0, "campus": 0.3, "conference": 1.0}  # These are guesses.


def from_midnight(trace, midnight, days):
    moved = replace(trace, start=trace.start - midnight, end=trace.end - midnight)
    return before(select(moved, moved.start >= 0), days * DAY)


def public(name, midnight, days):
    return from_midnight(d.read_trace(TRACES / name), midnight, days)


def of_weeks(name, first_day, days):
    return from_midnight(d.read_trace(WEEKS / name / "contacts.csv.gz"), first_day * DAY, days)


def cambridge():
    """Its clock is unknown, so its quietest hour is taken for 04:00."""
    trace = d.read_trace(TRACES / "formats" / "haggle-one-cambridge-city-students.tsv")
    quietest = np.bincount((trace.start % DAY // HOUR).astype(int), minlength=24).argmin()
    return from_midnight(trace, (quietest - 4) % 24 * HOUR, 4)


# Each gives working days from a local midnight.
FITTED_TO = {
    "office": lambda: [public("workplace_InVS15_tij.dat.gz", 0, 5)],
    "school": lambda: [public("HighSchool2013_proximity_net.csv.gz", 1385938800 + DAY, 4)],
    "campus": lambda: [of_weeks("campus-video", 0, 5), of_weeks("college-video", 0, 5)],
    "conference": lambda: [of_weeks("conference-video", 7, 3)],
}
UNSEEN = {
    "InVS13": ("office", lambda: public("formats/workplace_InVS_tij.dat.zip", 0, 4)),
    "Primary school": ("school", lambda: public("primaryschool.csv.gz", 0, 2)),
    "Cambridge students": ("campus", cambridge),
    "SFHH": ("conference", lambda: public("SFHH_tij.dat.gz", 0, 2)),
}
WITH_REAL_REQUESTS = {
    "campus-news": "campus",
    "college-news": "campus",
    "college-portal": "campus",
    "conference-news": "conference",
    "conference-portal": "conference",
}


def peers(trace, seconds):
    """Return the slot and device of each that meets anybody in a slot, and how many it meets."""
    first, last = ((each // seconds).astype(np.int64) for each in (trace.start, trace.end))
    count, people = last - first + 1, len(trace.ids)
    contact = np.repeat(np.arange(len(trace)), count)
    slot = first[contact] + np.arange(len(contact)) - np.repeat(np.cumsum(count) - count, count)
    met = np.unique((slot * people + trace.a[contact]) * people + trace.b[contact])
    slot, a, b = met // people**2, met // people % people, met % people
    cells, partners = np.unique([slot * people + a, slot * people + b], return_counts=True)
    return *np.divmod(cells, people), partners


def features(trace):
    """Return logarithms: of company at several scales of time, and of lengths and gaps."""
    people, days = len(trace.ids), np.ceil(trace.span[1] / DAY)
    found = []
    for seconds in (300, HOUR, DAY):
        _, device, partners = peers(trace, seconds)
        found += [len(partners) * seconds / (people * days * DAY), partners.mean()]
    sociability = np.bincount(device, partners, people)
    found += [peers(trace, days * DAY + 1)[2].mean(), sociability.std() / sociability.mean()]
    length = trace.end - trace.start
    gap = (trace.start[1:] - trace.end[:-1])[same_pair_as_next(trace)]
    of_shapes = [*np.quantile(length[length > 0], [0.5, 0.95]), *np.quantile(gap, [0.5, 0.9])]
    # Company decides what D2D can carry, so the shapes count for half.
    return np.append(np.log(found), np.log([*of_shapes, len(trace) / people / days]) / 2)


def fit(kind):
    """Minimise the features' squared errors, by the cross-entropy method."""
    warnings.simplefilter("ignore")
    traces, random = FITTED_TO[kind](), np.random.default_rng(0)
    target = np.mean([features(trace) for trace in traces], axis=0)
    by_hour = [peers(trace, HOUR) for trace in traces]
    active = [np.bincount(slot % 24, partners, 24) for slot, _, partners in by_hour]
    hours = np.mean([each / each.max() for each in active], axis=0)
    given = {
        "hours": tuple(np.rint(20 * hours).astype(int).tolist()),
        "weekend": WEEKENDS[kind],
        "instants": round(float(np.mean([np.mean(each.start == each.end) for each in traces])), 2),
    }
    ids = list(map(str, range(int(np.mean([len(trace.ids) for trace in traces])))))
    given["crowd"] = len(ids) if kind in ("campus", "conference") else 0
    days = int(np.ceil(traces[0].span[1] / DAY))

    def place_at(point):
        values = np.append(np.exp(point[:-2]), 1 / (1 + np.exp(-point[-2:])))
        return Place(
            **given, **{name: float(f"{x:.2g}") for name, x in zip(GUESS, values, strict=True)}
        )

    def error(point):
        place = place_at(point)
        if len(ids) * days * place.meetings * place.guests**2 * (1 + place.contacts) > 2e6:
            return np.inf
        trace = contacts_at(place, ids, DAY * np.arange(days), np.zeros(days, bool), random)
        return (
            ((features(before(trace, days * DAY)) - target) ** 2).sum()
            if len(trace) > 500
            else np.inf
        )

    guess = np.array(list(GUESS.values()))
    mean, covariance = (
        np.log(np.append(guess[:-2], guess[-2:] / (1 - guess[-2:]))),
        0.4 * np.eye(len(guess)),
    )
    for _ in range(30):
        points = random.multivariate_normal(mean, covariance, 40)
        best = points[np.argsort(list(map(error, points)))[:10]]
        covariance = 0.7 * covariance + 0.3 * (best - mean).T @ (best - mean) / len(best)
        mean = best.mean(axis=0)
    return f'"{kind}": {place_at(mean)},  # {error(mean):.2f}'


def gains(case):
    """Return a row: D2D's gain on real contacts, and under two seeds of made-up ones."""
    warnings.simplefilter("ignore")
    name, deadline = case
    if name in UNSEEN:
        kind, trace = UNSEEN[name][0], UNSEEN[name][1]()
        log = d.synthetic_requests(len(trace.ids), int(np.ceil(trace.span[1] / DAY)))
        log = replace(log, devices=tuple(trace.ids[int(label) - 1] for label in log.devices))
        real = d.load(trace, requests=log, file_size="20MB", deadline=deadline, **PRICES)
    else:
        kind, real = WITH_REAL_REQUESTS[name], scenario_of(name, **PRICES)
    made_up = [d.load(real, mobility=kind, devices={"device": real.ids}, seed=k) for k in (0, 1)]
    truth, *ours = (
        d.roll(each, policies="live,solo").d2d_gain.relative for each in (real, *made_up)
    )
    error = np.mean(ours) - truth
    holds = abs(error) <= max(0.03, 0.4 * truth)
    figures = f"{truth:.3f}", f"{np.mean(ours):.3f}", f"{error:+.3f}"
    return [
        kind,
        name,
        deadline,
        "no" if name in UNSEEN else "yes",
        *figures,
        "yes" if holds else "no",
    ]


def table():
    cases = [(name, deadline) for name in UNSEEN for deadline in ("5min", "1h")]
    cases += [(name, "1h") for name in WITH_REAL_REQUESTS]
    rows = [row for _, row in sorted(run_tasks(gains, cases))]
    header = [
        "Kind",
        "Real contacts",
        "Deadline",
        "Fitted to them",
        "Gain on those",
        "On made-up ones",
    ]
    return markdown([[*header, "Off by", "Within 0.03 or 40%"], *rows])


if __name__ == "__main__":
    if sys.argv[1:2] == ["fit"]:
        for _, entry in run_tasks(fit, sys.argv[2:] or FITTED_TO):
            print(entry, flush=True)
    else:
        write_block("places", text := table())
        print(text)

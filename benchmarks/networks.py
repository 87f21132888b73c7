"""What D2D adds with Wi-Fi, caps and real radios: `make weeks ONLY="wifi cap conditions"`."""

import sys

import numpy as np

import d2dcache as d
from benchmarks.folders import FOLDERS, PRICES, scenario_of
from benchmarks.tools import check, markdown, timed
from d2dcache.studies.adoption import NOTHING

WIFI_BY_NIGHT = PRICES | {"wifi_hours": "19:00-08:00", "wifi_price": 0.01, "fill_price": 10}
CAP = {"upload_cap": "200MB"}
GOOD_RADIOS = {"link_setup": "7s", "link_rate": "20MB/s", "link_failure": 0.02}
POOR_RADIOS = {"link_setup": "20s", "link_rate": "1MB/s", "link_failure": 0.15}
HALF, MINUTE = {"adoption": 0.5}, {"deadline": "1min"}


def at_price(cellular):
    """A push costs a download, and an hour's wait a tenth of one. Other prices stay."""
    return {"cellular_price": cellular, "fill_price": cellular, "wait_price": cellular / 500}


CONDITIONS = {
    "No Wi-Fi": PRICES,
    "No Wi-Fi; half adoption, the cap, a minute, and 5 MB/s after 20 s": (
        PRICES | HALF | CAP | MINUTE | {"link_setup": "20s", "link_rate": "5MB/s"}
    ),
    "**Wi-Fi by night**": WIFI_BY_NIGHT,
    "with good radios": WIFI_BY_NIGHT | GOOD_RADIOS,
    "with poor radios": WIFI_BY_NIGHT | POOR_RADIOS,
    "with half adoption": WIFI_BY_NIGHT | HALF,
    "with a cap of 200 MB a day": WIFI_BY_NIGHT | CAP,
    "with a deadline of a minute": WIFI_BY_NIGHT | MINUTE,
    "with cellular at 1.1": WIFI_BY_NIGHT | at_price(1.1),
    "with cellular at 0.1": WIFI_BY_NIGHT | at_price(0.1),
    "with poor radios, half adoption, the cap, a minute and 1.1": (
        WIFI_BY_NIGHT | POOR_RADIOS | HALF | CAP | MINUTE | at_price(1.1)
    ),
}


def wifi():
    policies, rows = ["live", "solo", "alone", "lru"], {}
    header = ["Data", *(f"`{name}`" for name in policies), "D2D adds", "Wait of `live`"]
    table = [[*header, "Uploads, MB", "Prefetches, MB"]]

    def cells(figures):
        *costs, wait, sent, most_sent, prefetched, most_prefetched, _ = figures
        pairs = (sent, most_sent), (prefetched, most_prefetched)
        daily = [f"{mean / 1e6:,.0f} ({most / 1e6:,.0f})" for mean, most in pairs]
        return [
            *(f"{cost:.4f}" for cost in costs),
            f"{wait / 60:.1f} min",
            *daily,
        ]

    for name in FOLDERS:
        done, seconds = timed(lambda name=name: d.roll(scenario_of(name, **WIFI_BY_NIGHT)))
        costs = [done.totals[policy]["relative"] for policy in policies]
        sent, prefetched = done.uploads["live"], done.prefetches["live"]
        burden = (
            done.totals["live"]["mean_wait"],
            sent.mean,
            sent.most,
            prefetched.mean,
            prefetched.most,
        )
        rows[name] = [*costs, done.d2d_gain.relative, *burden, seconds]
        table.append([name, *cells(rows[name])])
        print(table[-1], file=sys.stderr)
    table.append(["Mean", *cells(np.mean(list(rows.values()), axis=0))])

    live, solo, *_, seconds = np.array(list(rows.values())).T
    check("the mean cost of `solo`", solo.mean(), 0.77)
    check("the mean cost of `live`", live.mean(), 0.655)
    check("its most over `solo`", (live - solo).max(), 0.005)
    check("the longest run in seconds", seconds.max(), 120)
    return markdown(table)


def cap():
    policies, rows = ["live", "lru", "solo"], {}
    for name in ("conference-news", "college-news", "college-portal"):
        totals = d.roll(scenario_of(name, **PRICES | CAP), policies=policies).totals
        rows[name] = [totals[policy]["relative"] for policy in policies]
    live, lru, _ = costs = np.array(list(rows.values())).T
    check("the mean cost of `live` under the cap", live.mean(), 0.765)
    check("its most over `lru`", (live - lru).max(), 0)
    rows["Mean"] = costs.mean(axis=1)
    table = [[name, *(f"{cost:.4f}" for cost in row)] for name, row in rows.items()]
    return markdown([["Data", *(f"`{name}`" for name in policies)], *table])


def conditions():
    names = "conference-news", "college-news", "college-portal", "college-video"
    table = [["Conditions", *names]]
    for title, settings in CONDITIONS.items():
        runs = (d.roll(scenario_of(name, **settings), policies="live,solo") for name in names)
        gains = [done.d2d_gain.relative for done in runs]
        table.append([title, *(f"{100 * x:.1f}" if x >= NOTHING else "nothing" for x in gains)])
        print(table[-1], file=sys.stderr)
    return markdown(table)

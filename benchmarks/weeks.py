"""Plans and live policies on real contacts with real requests. This writes tables in the docs.

D2DCACHE_WEEKS=FOLDER python -m benchmarks.weeks [TABLE ...]
"""

import sys
import warnings

import numpy as np

import d2dcache as d
from benchmarks import networks
from benchmarks.folders import (
    FOLDERS,
    PORTAL_MUSIC_AND_WEB,
    PRICES,
    VIDEO_AND_NEWS,
    WEEKS,
    scenario_of,
)
from benchmarks.league import league
from benchmarks.tools import check, hardware, markdown, timed, write_block
from d2dcache.learning.demand import learn_demand
from d2dcache.pilot.rehearsal.rehearse import rehearse

DAY = 86400
# The cheaper of phones alone and of LRU that gives up, computed apart from this project.
PLAIN = {
    "conference-video": 0.8613,
    "campus-video": 0.9838,
    "college-video": 0.9399,
    "conference-news": 0.7898,
    "campus-news": 0.8360,
    "college-news": 0.7916,
    "conference-portal": 0.7850,
    "college-portal": 0.8578,
    "college-music": 0.7961,
    "lab-web": 0.6582,
}


def each_midnight(scenario):
    """Yield each test day's plan, and its cost on that day's requests."""
    first = scenario.clock.window(scenario.settings.train, (0, 0)).start
    test = scenario.clock.window(scenario.settings.test, (0, 0))
    for start in np.arange(test.start, test.end, DAY):
        if not len(scenario.requests.during(start, start + DAY)):
            continue  # The day is missing from the log.
        result = d.plan(scenario, train=(first, start))
        day = d.replay(
            result.plan, scenario.trace, (start, start + DAY), requests=scenario.requests
        )
        yield result, day.cost.relative


def static():
    header = ["Data", "Days", "Forecast", "Real", "Off by", "Inside", "Width", "Popular"]
    table, days, means = [header], {}, {}
    for name in FOLDERS:
        rows = []
        for result, cost in each_midnight(scenario_of(name)):
            told = result.forecast
            inside, width = told.low <= cost <= told.high, told.high - told.low
            rows.append([told.relative, cost, abs(told.relative - cost), inside, width])
        popular = [cost for _, cost in each_midnight(scenario_of(name, strategy="popular"))]
        told, cost, off, inside, width = np.array(rows).T
        figures = [f"{column.mean():.4f}" for column in (told, cost, off)]
        widths = f"{width.min():.3f}–{width.max():.3f}"
        rest = [int(inside.sum()), widths, f"{np.mean(popular):.4f}"]
        table.append([name, len(rows), *figures, *rest])
        days[name], means[name] = rows, [cost.mean(), np.mean(popular)]
        print(table[-1], file=sys.stderr)
    groups = {
        "Video and news": VIDEO_AND_NEWS,
        "Portal, music and web": PORTAL_MUSIC_AND_WEB,
        "All": FOLDERS,
    }
    totals = [["Rows", "Days", "Real", "Popular", "Off by", "Inside", "Width"]]
    for title, names in groups.items():
        _, _, off, inside, width = np.concatenate([days[name] for name in names]).T
        costs = np.mean([means[name] for name in names], axis=0)
        figures = [f"{figure:.4f}" for figure in (*costs, off.mean())]
        totals.append([title, len(off), *figures, int(inside.sum()), f"{width.mean():.3f}"])
    return f"{markdown(table)}\n\n{markdown(totals)}"


def learning():
    def seconds(requests):
        log = d.synthetic_requests(requests // 100, 10, repeats=0.2)
        return timed(lambda: learn_demand(log, log.devices, log.files), 3)[1]

    small, large = seconds(200_000), seconds(2_000_000)
    return (
        f"Learning from 2 million generated requests takes {large:.2f} s, "
        f"{large / small:.1f} times as long as from a tenth of them."
    )


def live():
    policies = ["live", "solo", "alone", "lru", "lfu", "roll"]
    header = ["Data", *(f"`{name}`" for name in policies), "Plain", "Wait of `live`", "At once"]
    table, rows = [[*header, "Seconds"]], {}

    def cells(figures):
        *costs, wait, at_once, seconds = figures
        waiting = [f"{wait / 60:.1f} min", f"{at_once:.0%}"]
        return [*(f"{cost:.4f}" for cost in costs), *waiting, f"{seconds:.0f}"]

    for name, plain in PLAIN.items():
        done, seconds = timed(lambda name=name: d.roll(scenario_of(name, **PRICES)))
        costs, ours = [done.totals[policy]["relative"] for policy in policies], done.totals["live"]
        rows[name] = [*costs, plain, ours["mean_wait"], ours["at_once"], seconds]
        table.append([name, *cells(rows[name])])
        print(table[-1], file=sys.stderr)
    table.append(["Mean", *cells(np.mean(list(rows.values()), axis=0))])

    cost, *_, plain, wait, _, seconds = np.array(list(rows.values())).T
    check("the mean cost of `live`", cost.mean(), 0.74)
    check("its mean wait in minutes", wait.mean() / 60, 12)
    check("its most over Plain", (cost - plain).max(), 0.005)
    check("the longest run in seconds", seconds.max(), 120)
    return f"Measured on {hardware()}.\n\n{markdown(table)}"


def prices():
    """Pushes and an hour's wait keep their ratio to cellular. Storage is valued as in the paper."""
    names, policies = ["college-video", "college-news"], ["live", "lru", "solo"]
    columns = [f"{name.partition('-')[2]}: `{policy}`" for name in names for policy in policies]
    table = [["Cellular, per GB", "Upload, per GB", *columns]]
    uploads = {10: (0.1, 2), 1.1: (0.01, 0.05, 0.1), 0.1: (0.001, 0.01, 0.05, 0.1)}
    for cellular, upload in ((price, each) for price in uploads for each in uploads[price]):
        given = {name: price * cellular / 10 for name, price in PRICES.items()}
        given |= {"cellular_price": cellular, "upload_price": upload}
        table.append([cellular, upload])
        for name in names:
            totals = d.roll(scenario_of(name, **given), policies=policies).totals
            table[-1] += [f"{totals[policy]['relative']:.3f}" for policy in policies]
        print(table[-1], file=sys.stderr)
    return markdown(table)


def rehearsals():
    table = [["Data", "`roll`", "The pilot", "`--faults` adds", "With seeds 0 to 7"]]
    for name in ("conference-news", "college-portal"):
        plain = rehearse(scenario_of(name), PRICES)
        ours, simulated = plain.pilot["relative"], plain.simulated["relative"]
        faulty = [rehearse(scenario_of(name), PRICES | {"seed": k}, faults=True) for k in range(8)]
        added = [each.pilot["relative"] - each.simulated["relative"] for each in faulty]
        check(f"{name}: the pilot against roll", abs(ours - simulated), 0.002)
        check(f"{name}: faults", added[0], 0.03)
        spread = f"{min(added):.3f} to {max(added):.3f}, mean {np.mean(added):.3f}"
        table.append([name, f"{simulated:.4f}", f"{ours:.4f}", f"{added[0]:.3f}", spread])
    return markdown(table)


TABLES = networks.wifi, networks.conditions, league, static, rehearsals
TABLES += live, prices, networks.cap, learning  # The manual does not show these.

if __name__ == "__main__":
    if WEEKS is None:
        sys.exit("Set D2DCACHE_WEEKS to the folder of the joined data: see docs/results.md.")
    warnings.simplefilter("ignore", d.DataWarning)
    # Nothing below is to include compilation.
    d.roll(d.synthetic_trace(40, 3), requests=d.synthetic_requests(40, 3), effort=0.1, **PRICES)
    for table in TABLES:
        if table.__name__ in sys.argv or len(sys.argv) == 1:
            write_block(table.__name__, text := table())
            print(text, end="\n\n", flush=True)

"""Plans and forecasts on public traces, one day ahead. This writes tables in docs/results.md.

D2DCACHE_TRACES=FOLDER python -m benchmarks.forecasts [TABLE ...]
"""

import functools
import itertools
import sys

import numpy as np

import d2dcache as d
from benchmarks.inputs import held_out_likelihoods, offers_to, random_users, request_log
from benchmarks.tools import CASES, TRACES, markdown, timed, write_block

DAY = 86400
POPULAR = 0.8266
# The file and the training window.
ROWS = {
    "infocom06": ("infocom06.txt", (52043, 84443)),
    "sfhh": ("SFHH_tij.dat.gz", (32400, 57600)),
    "invs15": ("workplace_InVS15_tij.dat.gz", (32400, 64800)),
    "primary": ("primaryschool.csv.gz", (31200, 61800)),
    "highschool13": ("HighSchool2013_proximity_net.csv.gz", (1386054000, 1386086400)),
}
DEADLINES = (300, 3600)
# Later days of the same traces, counted from the first.
LATER = {"infocom06": [1], "invs15": [1, 2, 3, 7, 8], "highschool13": [1, 2]}


@functools.cache
def read(name):
    return d.read_trace(TRACES / ROWS[name][0], only="21-98" if name == "infocom06" else None)


@functools.cache
def next_day(trace, window, deadline, **settings):
    """Return the result, its cost a day later, and the seconds that it took."""
    result, seconds = timed(lambda: d.plan(trace, train=window, deadline=deadline, **settings))
    later = d.replay(result.plan, trace, (window[0] + DAY, window[1] + DAY))
    return result, later.cost.relative, seconds


def each_row():
    """Yield the first two cells of each of the ten rows, and what `next_day` takes."""
    for name, (_, window) in ROWS.items():
        trace = read(name)
        for deadline in DEADLINES:
            yield [name, f"{deadline} s"], (trace, window, deadline)


def first_days():
    header = [
        "Trace",
        "Deadline",
        "Forecast",
        "Range",
        "Replayed",
        "Paper",
        "Hindsight",
        "Segments",
    ]
    table, figures = [header], []
    for cells, (trace, window, deadline) in each_row():
        result, cost, _ = next_day(trace, window, deadline)
        coded = next_day(trace, window, deadline, segments=16)[1]
        test = window[0] + DAY, window[1] + DAY
        compared = d.compare(trace, train=window, test=test, deadline=deadline)
        entries = compared.entries
        paper, hindsight = entries["local-search"].replayed, entries["hindsight"].replayed
        told = result.forecast
        figures.append([cost, paper, hindsight])
        costs = [f"{each:.4f}" for each in (cost, paper, hindsight, coded)]
        span = f"{told.low:.3f}–{told.high:.3f}"
        table.append([*cells, f"{told.relative:.4f}", span, *costs])
    cost, paper, hindsight = np.array(figures).T
    ours, theirs, most = ((POPULAR - costs).sum() for costs in (cost, paper, hindsight))
    return (
        f"{markdown(table)}\n\n"
        f"- Beyond popular caching, plans achieve **{ours / most:.0%}** of the extra saving that "
        f"knowing tomorrow's contacts would give. The paper's method achieves {theirs / most:.0%}.\n"
        "- Rows that lose to the paper's method or to popular caching: "
        f"{(cost > np.minimum(paper, POPULAR)).sum()}."
    )


def segments():
    header = ["Trace", "Deadline", "Forecast", "Replayed", "Whole files", "Proven share", "Seconds"]
    table, figures = [header], []
    for cells, case in each_row():
        result, cost, seconds = next_day(*case, segments=16)
        figures.append([result.forecast.relative, cost, next_day(*case)[1]])
        costs = [f"{each:.4f}" for each in figures[-1]]
        table.append([*cells, *costs, f"{result.proven_share:.3f}", f"{seconds:.1f}"])
    told, cost, whole = np.array(figures).T
    return (
        f"{markdown(table)}\n\n"
        f"The summed gain over popular caching is **{(POPULAR - cost).sum():.3f}**, against "
        f"{(POPULAR - whole).sum():.3f} with whole files. The forecast is off by "
        f"{np.abs(told - cost).mean():.4f} on average."
    )


def helpers():
    trace, (start, end) = d.read_trace(TRACES / ROWS["infocom06"][0]), ROWS["infocom06"][1]
    table = [["Planned on", "Helpers hold", "Segments", "Forecast", "Replayed"]]
    for day, storage, count in [(0, 0, 1), (0, 10, 1), (0, 10, 16), (1, 0, 1), (1, 10, 1)]:
        given = {"helpers": "1-20", "helper_storage": f"{storage}GB", "segments": count}
        result, cost, _ = next_day(trace, (start + day * DAY, end + day * DAY), 300, **given)
        costs = [f"{each:.4f}" for each in (result.forecast.relative, cost)]
        table.append([f"day {day + 1}", f"{storage} GB", count, *costs])
    return markdown(table)


def later_days():
    table = [["Trace", "Deadline", "Days", "Forecast", "Replayed", "Paper", "Inside", "Lost"]]
    for name, days in LATER.items():
        trace, (start, end) = read(name), ROWS[name][1]
        for deadline in DEADLINES:
            figures = []
            for window in [(start + day * DAY, end + day * DAY) for day in days]:
                result, cost, _ = next_day(trace, window, deadline)
                paper = next_day(
                    trace, window, deadline, strategy="local-search", estimator="poisson"
                )[1]
                told = result.forecast
                figures.append(
                    [
                        told.relative,
                        cost,
                        paper,
                        told.low <= cost <= told.high,
                        cost > min(paper, POPULAR),
                    ]
                )
            figures = np.array(figures)
            means = [f"{mean:.4f}" for mean in figures[:, :3].mean(axis=0)]
            table.append(
                [name, f"{deadline} s", len(days), *means, *figures[:, 3:].sum(axis=0).astype(int)]
            )
    return markdown(table)


def all_days():
    groups = {"First days": {name: [0] for name in ROWS}, "Later days": LATER}
    figures = {
        title: [row for name in days for row in _accuracy(name, days[name])]
        for title, days in groups.items()
    }
    figures["All"] = [row for rows in figures.values() for row in rows]
    table = [["Forecasts", "Days", "Off by", "Inside"]]
    for title, rows in figures.items():
        off, inside = np.array(rows).T
        table.append([title, len(rows), f"{off.mean():.4f}", int(inside.sum())])
    return markdown(table)


def _accuracy(name, days):
    """Yield, for each day and deadline, the forecast's error and whether its range held."""
    start, end = ROWS[name][1]
    for day, deadline in itertools.product(days, DEADLINES):
        result, cost, _ = next_day(read(name), (start + day * DAY, end + day * DAY), deadline)
        told = result.forecast
        yield abs(told.relative - cost), told.low <= cost <= told.high


def rolling():
    trace = read("invs15")
    log = request_log(trace.ids, [0, 1, 2, 3, 4, 7, 8, 9, 10, 11], 5)
    done = d.roll(trace, requests=log, daily="09:00-18:00", deadline="1h", fill_price=0.5)
    costs = {f"`{row['strategy']}`": f"{row['relative']:.3f}" for row in done.to_frame().to_dicts()}
    return markdown([list(costs), list(costs.values())])


def margins():
    scenario = CASES / "dear-storage-12" / "scenario.toml"
    problem = d.make_problem(scenario)
    truth, optimum = problem.market.devices, d.solve(problem, "exact").cost.relative
    fits = [d.learn(offers_to(truth, seed)) for seed in range(60)]
    rows = [["Confidence", "Offers that suffice", "Cost over the true optimum"]]
    for confidence in (None, 0.9, 0.95, 0.99):
        costs, enough = [], []
        for fit in fits:
            users = vars(fit.with_margin(confidence)) | {"requests_per_day": truth.requests_per_day}
            plan = d.plan(scenario, devices=d.Devices(**users), strategy="exact").plan
            costs.append(problem.evaluate(plan, truth).cost.relative)
            enough += list((truth.best_response(plan.unit_payment) >= plan.shared)[plan.shared > 0])
        rows.append(
            [confidence or "none", f"{np.mean(enough):.0%}", f"{np.mean(costs) / optimum - 1:.1%}"]
        )

    users = random_users(1000, 0)
    prices = (
        users.caching_cost
        + np.linspace(0.5, 8, 40)[:, None] * users.storage_value / users.storage * 1e9
    )
    error = d.learn(offers_to(users, 0)).devices.best_response(prices) - users.best_response(prices)
    missed = np.abs(error / users.storage).mean()
    return f"{markdown(rows)}\n\nOn 1,000 random users, such fits miss the response at unseen prices by {missed:.2%} of storage."


def tastes():
    logs = {
        "synthetic, 40% repeats": request_log(d.Devices(200).ids, range(10), 5, repeats=0.4),
        "MovieLens `ratings.csv`, no repeats": TRACES / "formats" / "ratings.csv",
    }
    scores = {name: held_out_likelihoods(d.read_requests(log)) for name, log in logs.items()}
    rows = [[name, *(f"{score:.4f}" for score in both)] for name, both in scores.items()]
    return markdown([["Log", "Learnt demand", "Plain popularity"], *rows])


if __name__ == "__main__":
    if TRACES is None:
        sys.exit("Set D2DCACHE_TRACES to the folder of the public traces: see docs/traces.md.")
    for count in (1, 2):  # Nothing below is to include compilation.
        d.plan(d.synthetic_trace(40, 1), effort=0.2, segments=count)
    for table in (first_days, later_days, all_days, helpers, rolling, margins, segments, tastes):
        if table.__name__ in sys.argv or len(sys.argv) == 1:
            write_block(table.__name__, text := table())
            print(text, end="\n\n", flush=True)

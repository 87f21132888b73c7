"""Plans and forecasts on public traces, one day ahead. This writes the tables of two pages.

D2DCACHE_TRACES=FOLDER python -m benchmarks.forecasts
"""

import sys

import numpy as np

import d2dcache as d
from benchmarks.inputs import held_out_likelihoods, offers_to, random_users, request_log
from benchmarks.tools import CASES, TRACES, hardware, markdown, timed, write_block

DAY = 86400
POPULAR = 0.8266
# File, training window, and for each deadline the reference costs of the paper's method and of
# planning on the test window's measured reach. They were computed apart from this project.
ROWS = {
    "infocom06": ("infocom06.txt", (52043, 84443), (0.7257, 0.6905), (0.5676, 0.5361)),
    "sfhh": ("SFHH_tij.dat.gz", (32400, 57600), (0.8265, 0.8222), (0.8052, 0.7807)),
    "invs15": ("workplace_InVS15_tij.dat.gz", (32400, 64800), (0.8297, 0.8248), (0.8260, 0.8000)),
    "primary": ("primaryschool.csv.gz", (31200, 61800), (0.7939, 0.7835), (0.6666, 0.6511)),
    "highschool13": (
        "HighSchool2013_proximity_net.csv.gz",
        (1386054000, 1386086400),
        (0.8260, 0.8168),
        (0.8035, 0.7771),
    ),
}
# Later days of the same traces, counted from the first.
LATER = {"infocom06": [1], "invs15": [1, 2, 3, 7, 8], "highschool13": [1, 2]}


def read(name):
    return d.read_trace(TRACES / ROWS[name][0], only="21-98" if name == "infocom06" else None)


def next_day(trace, window, deadline, **settings):
    """Return the result, its cost a day later, and the seconds that it took."""
    result, seconds = timed(lambda: d.plan(trace, train=window, deadline=deadline, **settings))
    later = d.replay(result.plan, trace, (window[0] + DAY, window[1] + DAY))
    return result, later.cost.relative, seconds


def first_days():
    table = [
        [
            "Trace",
            "Deadline",
            "Forecast",
            "Range",
            "Width",
            "Replayed",
            "Inside",
            "Paper",
            "Hindsight",
            "Seconds",
        ]
    ]
    figures = []
    for name, (_, window, *references) in ROWS.items():
        for deadline, (paper, hindsight) in zip((300, 3600), references, strict=True):
            result, cost, seconds = next_day(read(name), window, deadline)
            told = result.forecast
            inside = told.low <= cost <= told.high
            figures.append([cost, told.relative, inside, paper, hindsight, seconds])
            costs = [
                f"{told.relative:.4f}",
                f"{told.low:.3f}–{told.high:.3f}",
                f"{told.high - told.low:.3f}",
                f"{cost:.4f}",
            ]
            table.append(
                [
                    name,
                    f"{deadline} s",
                    *costs,
                    "yes" if inside else "no",
                    f"{paper:.4f}",
                    f"{hindsight:.4f}",
                    f"{seconds:.1f}",
                ]
            )
    cost, told, inside, paper, hindsight, seconds = np.array(figures).T
    share = [(POPULAR - costs).sum() / (POPULAR - hindsight).sum() for costs in (cost, paper)]
    return f"""Measured on {hardware()}.

{markdown(table)}

- Share of hindsight's gain over popular caching: **{share[0]:.3f}** (the paper's method: {share[1]:.3f}).
- The forecast is off by **{np.abs(told - cost).mean():.4f}** on average, and the range holds in {inside.sum():.0f} of 10 rows.
- Rows that lose to the paper's method or to popular caching: {(cost > np.minimum(paper, POPULAR)).sum()}.
  The largest excess is {(cost - np.minimum(paper, POPULAR)).max():+.4f}.
- The slowest plan with its forecast took {seconds.max():.1f} s."""


def later_days():
    table = [["Trace", "Deadline", "Days", "Forecast", "Replayed", "Paper", "Inside", "Lost"]]
    for name, days in LATER.items():
        trace, (start, end) = read(name), ROWS[name][1]
        for deadline in (300, 3600):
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


def rolling():
    trace = read("invs15")
    log = request_log(trace.ids, [0, 1, 2, 3, 4, 7, 8, 9, 10, 11], 5)
    done = d.roll(trace, requests=log, daily="09:00-18:00", deadline="1h", fill_price=0.5)
    return f"{done.context()}\n\n{markdown(done.table())}"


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
        sys.exit("Set D2DCACHE_TRACES to the folder of the public traces: see docs/inputs.md.")
    d.plan(d.synthetic_trace(40, 1), effort=0.2)  # Nothing below is to include compilation.
    pages = {"forecasts.md": (first_days, later_days), "market.md": (margins, rolling, tastes)}
    for page, tables in pages.items():
        for table in tables:
            write_block(page, table.__name__, text := table())
            print(text, end="\n\n", flush=True)

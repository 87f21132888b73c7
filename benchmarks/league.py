"""Every policy and the bound, on real contacts with real requests: `make weeks ONLY=league`."""

import sys

import numpy as np

import d2dcache as d
from benchmarks.folders import PRICES, WEEKS
from benchmarks.tools import markdown

POLICIES = ["live", "votes", "qcr", "qlru", "gdsf", "sieve", "lru", "lfu", "solo", "alone", "roll"]


def league():
    results = {}
    for path in sorted(WEEKS.glob("*/scenario.toml")):
        done = d.roll(path, policies=POLICIES, **PRICES)
        results[path.parent.name] = figures_of(done), losses_of(done)
        print(path.parent.name, *results[path.parent.name], file=sys.stderr)
    return written(results)


def figures_of(done):
    costs = {name: figures["relative"] for name, figures in done.totals.items()}
    return costs | {"Bound": done.bound.relative}


def losses_of(done):
    return [
        f"`{each.cheaper}` by {each.relative:.4f} ± {each.high - each.relative:.4f}"
        for each in done.differences
        if each.dearer == "live" and each.relative > 0
    ]


def written(results):
    """Return the table, with the policies in order of their mean cost, and what `live` loses."""
    rows = {name: figures for name, (figures, _) in results.items()}
    means = {key: np.mean([row[key] for row in rows.values()]) for key in [*POLICIES, "Bound"]}
    ranked = sorted(POLICIES, key=means.get)
    table = [["Data", *(f"`{policy}`" for policy in ranked), "Bound", "`live`'s share"]]
    for name, row in (rows | {"Mean": means}).items():
        least = min(row[policy] for policy in ranked)
        cells = [("**{:.3f}**" if row[p] == least else "{:.3f}").format(row[p]) for p in ranked]
        share = (1 - row["live"]) / (1 - row["Bound"])
        table.append([name, *cells, f"{row['Bound']:.3f}", f"{share:.0%}"])
    lost = [f"- {name}: to {', '.join(losses)}." for name, (_, losses) in results.items() if losses]
    verdict = f"On average `{ranked[0]}` is first. `live` loses {len(lost)} of {len(rows)} rows"
    ending = ", by these amounts with their 95% intervals:\n\n" if lost else "."
    return f"{markdown(table)}\n\n{verdict}{ending}" + "\n".join(lost)

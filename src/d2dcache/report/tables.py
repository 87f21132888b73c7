"""A study's tables as a paper would print them: few columns, and intervals over replicates."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from d2dcache.report.summaries.policies import period_name
from d2dcache.report.summaries.series import claim_table
from d2dcache.studies.compare import Comparison
from d2dcache.studies.reproduce import Reproduction, side_by_side
from d2dcache.studies.rolling import Rolling
from d2dcache.studies.swept import Sweep, as_typed
from d2dcache.support.intervals import means_of
from d2dcache.support.printing import Summarised
from d2dcache.support.text import plural
from d2dcache.support.units import format_duration

MISSING = "-"
_RELATIVE = "relative to no caching"
_EXPERIMENTS = {"gamma": "Gamma rates", "infocom": "Infocom 2006"}


class CaptionedTable(NamedTuple):
    """Plain text, with the header as its first row.

    Attributes:
        labels: How many columns, from the left, hold words and not figures.
    """

    caption: str
    rows: list[list[str]]
    labels: int = 1


def paper_tables(done: Summarised) -> list[CaptionedTable]:
    """Return those of `compare`, `roll`, `sweep` or `reproduce`, or none for any other result."""
    if isinstance(done, Comparison):
        return [_of_comparison(done)]
    if isinstance(done, Rolling):
        return [_of_roll(done)]
    if isinstance(done, Sweep):
        return [_of_sweep(done)]
    if isinstance(done, Reproduction):
        claims = "The claims of Wang, Zhang and Letaief (arXiv 1705.03429), over all settings."
        tables = [CaptionedTable(claims, claim_table(done), labels=2)]
        for name, sweep in side_by_side(done).items():
            table = _of_sweep(sweep)
            tables.append(table._replace(caption=f"{_EXPERIMENTS[name]}. {table.caption}"))
        return tables
    return []


def _figure(value: float | None, margin: float | None = None) -> str:
    if value is None:
        return MISSING
    return f"{value:z.3f}" if margin is None else f"{value:z.3f} ± {margin:.3f}"


def _rows(records: list[dict[str, str]]) -> list[list[str]]:
    """Return a header and rows, less the columns that are missing in every row."""
    titles = dict.fromkeys(title for record in records for title in record)
    kept = [it for it in titles if any(record.get(it, MISSING) != MISSING for record in records)]
    return [kept, *([record.get(title, MISSING) for title in kept] for record in records)]


def _caption(sentences: list[str], done: Summarised) -> str:
    return " ".join(filter(None, [*sentences, done._caution]))


def _of_comparison(done: Comparison) -> CaptionedTable:
    records = [
        {
            "strategy": row["strategy"],
            "promised": _figure(row["promised"]),
            "replayed": _figure(row["replayed"]),
            "D2D": f"{row['d2d']:.1%}",
            "backtest": _figure(row["backtest"], row["margin"]),
        }
        for row in done.to_frame().to_dicts()
    ]
    sentences = [f"Cost {_RELATIVE}, and the share of bytes served by D2D."]
    if done.train and done.test:
        train, test = map(done.scenario.clock.in_words, (done.train, done.test))
        sentences.append(f"Trained on {train}, and replayed on {test}.")
    if len(done.backtest) > 1:
        days = len(done.backtest)
        sentences.append(f"The backtest is the mean of {days} days, with its 95% interval.")
    return CaptionedTable(_caption(sentences, done), _rows(records))


def _of_roll(done: Rolling) -> CaptionedTable:
    cheapest = done.cheapest

    def above_cheapest(row: Mapping[str, Any]) -> str:
        return MISSING if row["strategy"] == cheapest else _figure(row["dearer_by"], row["margin"])

    records = [
        {
            "policy": row["strategy"],
            "cost": _figure(row["relative"]),
            "above the best": above_cheapest(row),
            "mean wait": format_duration(row["mean_wait"], digits=2),
            "at once": f"{row['at_once']:.0%}",
        }
        for row in done.to_frame().to_dicts()
    ]
    periods = plural(len(done.periods), period_name(done))
    sentences = [f"Cost {_RELATIVE} over {periods}, and the share of requests served at once."]
    gain = done.d2d_gain
    if gain is not None:
        sentences.append(f"D2D gains {gain.relative:z.3f} over {gain.rival}.")
    if done.differences:
        pairs = done.differences[0]
        sentences.append(f"Intervals are 95%, paired over {pairs.count} {pairs.over}.")
    return CaptionedTable(_caption(sentences, done), _rows(records))


def _of_sweep(done: Sweep) -> CaptionedTable:
    """It has a row for each combination of settings, and a column for each strategy."""
    means, varied = as_typed(done.to_frame(), done), list(done.varied)
    if means.is_empty():
        return CaptionedTable("No run finished.", [["strategy"]])
    figures = [(row["strategy"], row, row["cost"]) for row in means.to_dicts()]
    if "d2d_gain" in done.results.columns:
        gains = as_typed(means_of(done.results, [*varied, "strategy"], "d2d_gain"), done)
        figures += [("D2D gain", row, row["mean"]) for row in gains.to_dicts()]
    cells: dict[tuple[str, ...], dict[str, str]] = {}
    for title, row, mean in figures:
        setting = tuple(row[name] for name in varied)
        cells.setdefault(setting, {})[title] = _figure(mean, row["margin"])
    titles, *body = _rows(list(cells.values()))
    rows = [[*varied, *titles], *([*key, *row] for key, row in zip(cells, body, strict=True))]

    sentences = [f"{'Replayed cost' if done.measure == 'replayed' else 'Cost'} {_RELATIVE}."]
    fewest, most = min(means["runs"]), max(means["runs"])
    if most > 1:
        seeds = f"{most} seeds" if fewest == most else f"up to {most} seeds"
        sentences.append(f"Means over {seeds}, with 95% intervals.")
    return CaptionedTable(_caption(sentences, done), rows, len(varied))

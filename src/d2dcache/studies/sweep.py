"""A grid of plans over any settings, strategies and seeds, which resumes where it stopped."""

import itertools
import logging
import warnings
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import polars as pl
from scipy import special

from d2dcache.io.documents.sweeps import SweepFolder
from d2dcache.io.source import FilePath
from d2dcache.io.writing import write_table
from d2dcache.studies.jobs import plan_on, replay_scenario
from d2dcache.studies.planning import training_window
from d2dcache.studies.scenario import Scenario, load
from d2dcache.studies.settings import SOURCES, Settings
from d2dcache.studies.workers import Failure, run_tasks
from d2dcache.support.errors import InputError
from d2dcache.support.progress import Progress, Watch
from d2dcache.support.text import columns, plural

MAX_RUNS = 1_000_000
_FIGURES = ("relative", "service", "payments", "fill", "bound", "optimal", "forecast", "replayed")
_log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Sweep:
    """What `sweep` returns. Print it for a table.

    Attributes:
        results: A row per finished run, as in results.csv.
        varied: The settings that vary, other than the strategy and seed.
        failures: Each failed run's settings, and the cause.
        resumed: How many runs were already there.
    """

    results: pl.DataFrame
    varied: tuple[str, ...]
    failures: tuple[tuple[dict[str, str], str], ...]
    resumed: int

    @property
    def measure(self) -> str:
        """The column to judge by: "replayed" where there is a test window, or else "relative"."""
        return (
            "replayed"
            if len(self.results) and not self.results["replayed"].null_count()
            else "relative"
        )

    @property
    def means(self) -> pl.DataFrame:
        """The mean `cost` over seeds, and the `margin` of its 95% confidence interval."""
        cost = pl.col(self.measure)
        groups = self.results.group_by(*self.varied, "strategy", maintain_order=True)
        means = groups.agg(cost=cost.mean(), error=cost.std() / pl.len().sqrt(), runs=pl.len())
        student = pl.Series(special.stdtrit(means["runs"].to_numpy() - 1.0, 0.975))
        return means.with_columns(margin=(pl.col("error") * student).fill_nan(0).fill_null(0)).drop(
            "error"
        )

    def to_dict(self) -> dict[str, Any]:
        """Return the JSON document."""
        failures = [{"run": run, "error": cause} for run, cause in self.failures]
        return {"results": self.results.to_dicts(), "failures": failures, "resumed": self.resumed}

    def __str__(self) -> str:
        keys, most = [*self.varied, "strategy"], 40
        rows = [[*keys, "runs", self.measure, "95% ±"]] + [
            [
                *(str(row[key]) for key in keys),
                str(row["runs"]),
                f"{row['cost']:.4f}",
                f"{row['margin']:.4f}" if row["runs"] > 1 else "-",
            ]
            for row in self.means.head(most).to_dicts()
        ]
        lines = [
            columns(rows, left=len(keys)),
            *["and more, in results.csv"] * (len(self.means) > most),
        ]
        lines.append(
            f"\n{plural(len(self.results), 'run')} finished ({self.resumed:,} earlier), "
            f"{len(self.failures):,} failed."
        )
        return "\n".join(lines)


def sweep(
    source: Any = None,
    *,
    vary: Mapping[str, Iterable[Any]],
    out: FilePath,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
    **settings: Any,
) -> Sweep:
    """Plan for every combination of the varied settings, and write results.csv in the folder `out`.

    Runs that the folder already has are not repeated. One that fails is reported, and tried again
    the next time. With a `test` window, each plan is also replayed.

    Args:
        vary: The values of each setting, such as {"zipf": [0.4, 0.8], "seed": range(5)}.
        jobs, scheduler: Processes on this machine, or a Dask scheduler's address.
        source, progress, settings: As for `plan`.

    Raises:
        InputError: A setting is bad, or the folder holds results from other inputs.
    """
    grid = _grid(vary)
    base = load(source, **settings | {name: values[0] for name, values in grid.items()})
    training_window(base)
    runs = [dict(zip(grid, values, strict=True)) for values in itertools.product(*grid.values())]
    meanings = [_meanings(base, name, values) for name, values in grid.items()]
    keys = [dict(zip(grid, values, strict=True)) for values in itertools.product(*meanings)]
    folder = SweepFolder(
        Path(out),
        grid,
        {k: v for k, v in base.settings if k not in {*grid, *SOURCES}},
        {k: v for k, v in base.checksums.items() if k not in grid},
        dict(Settings.parse({})),
    )
    figures = [folder.figures(key) for key in keys]
    todo, failures = [k for k, found in enumerate(figures) if found is None], {}

    watch = Watch(None, progress)
    try:
        tasks = _scenarios(base, (runs[k] for k in todo))
        answers = run_tasks(_run, tasks, jobs, scheduler) if todo else iter(())
        for done, (turn, answer) in enumerate(answers, start=1):
            k = todo[turn]
            if isinstance(answer, Failure):
                failures[k] = answer.message
                named = " ".join(f"{name}={value}" for name, value in runs[k].items())
                _log.warning("The run %s failed: %s", named, answer.message)
            else:
                folder.keep(keys[k], runs[k], answer)
                figures[k] = answer
            watch.report(f"Run {done:,} of {len(todo):,}", done / len(todo))
    except KeyboardInterrupt:
        _log.info("Interrupted. Finished runs are kept, and the same command resumes.")
        raise
    finally:
        results = _table(grid, runs, figures)
        if len(results):
            write_table(results.to_dict(), Path(out) / "results.csv")
    varied = tuple(name for name in grid if name not in ("strategy", "seed"))
    return Sweep(
        results,
        varied,
        tuple((runs[k], failures[k]) for k in sorted(failures)),
        len(runs) - len(todo),
    )


def _parsed(name: str, value: str) -> Any:
    return getattr(Settings.parse({name: value}), name)


def _grid(vary: Mapping[str, Iterable[Any]]) -> dict[str, list[str]]:
    """Return each setting's distinct values as text, all checked before any work is done."""
    grid, count = {}, 1
    for name, values in vary.items():
        some = itertools.islice([values] if isinstance(values, str) else values, MAX_RUNS + 1)
        listed = [str(value).strip() for value in some]
        if not 0 < (count := count * len(listed)) <= MAX_RUNS:
            raise InputError(
                f"With its values of {name}, the sweep must have from 1 to {MAX_RUNS:,} runs."
            )
        key = name.replace("-", "_")
        grid[key] = list({_parsed(key, value): value for value in listed}.values())
    return grid


def _meanings(base: Scenario, name: str, values: list[str]) -> list[Any]:
    if name in SOURCES:
        return [load(base, **{name: value}).checksums[name] for value in values]
    return [_parsed(name, value) for value in values]


def _scenarios(
    scenario: Scenario, runs: Iterable[dict[str, str]]
) -> Iterator[Scenario | InputError]:
    """Yield each run's scenario. A table is read again only when a setting of it changes."""
    for run in runs:
        changed = {k: v for k, v in run.items() if getattr(scenario.settings, k) != _parsed(k, v)}
        try:
            scenario = load(scenario, **changed)
            yield replace(scenario)  # A copy, without what the original has cached.
        except InputError as error:
            yield error


def _run(scenario: Scenario | InputError) -> dict[str, Any]:
    if isinstance(scenario, InputError):
        raise scenario
    with warnings.catch_warnings(action="ignore"):  # They were given when the inputs were read.
        watch = Watch(scenario.settings.time_limit)
        result = plan_on(scenario, training_window(scenario), watch)
        if watch.interrupted:
            raise KeyboardInterrupt  # A run that Ctrl-C cut short must not be kept as finished.
        tested = scenario.settings.test is not None and scenario.trace is not None
        return {
            "strategy": result.strategy,
            "seed": result.seed,
            **{name: getattr(result.cost, name) for name in _FIGURES[:4]},
            "bound": result.bound and result.bound.relative,
            "optimal": result.bound and result.bound.optimal,
            "forecast": result.forecast and result.forecast.relative,
            "replayed": replay_scenario(result, scenario).cost.relative if tested else None,
        }


def _table(
    grid: dict[str, list[str]], runs: list[dict[str, str]], figures: list[dict[str, Any] | None]
) -> pl.DataFrame:
    schema: dict[str, Any] = {name: pl.String for name in grid if name not in ("strategy", "seed")}
    schema |= (
        {"strategy": pl.String, "seed": pl.Int64}
        | dict.fromkeys(_FIGURES, pl.Float64)
        | {"optimal": pl.Boolean}
    )
    return pl.DataFrame(
        [run | found for run, found in zip(runs, figures, strict=True) if found], schema
    )

"""A grid of plans over any settings, strategies and seeds, which resumes where it stopped.

Its folder holds sweep.json (the format, and the settings and checksums that all runs share), a
small file in runs/ for each finished run, and results.csv.
"""

import hashlib
import itertools
import json
import logging
import warnings
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import polars as pl
from scipy import special

from d2dcache._version import __version__
from d2dcache.io.output import atomic, make_folder
from d2dcache.io.scenario import SOURCES, Scenario, load
from d2dcache.io.settings import Settings
from d2dcache.io.source import FilePath
from d2dcache.io.writing import write_table
from d2dcache.model.errors import InputError
from d2dcache.model.text import columns, listing, plural
from d2dcache.solvers.watch import Progress, Watch
from d2dcache.studies.jobs import plan_on, replay_scenario
from d2dcache.studies.planning import training_window
from d2dcache.studies.workers import Failure, run_tasks

FORMAT = 1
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
    tables = {
        name: {v: load(base, **{name: v}).checksums[name] for v in grid[name]}
        for name in grid.keys() & SOURCES
    }
    folder = _Folder(Path(out), base, grid)
    paths = [folder.path_of(run, tables) for run in runs]
    figures = [folder.read(path) for path in paths]
    todo, failures = [k for k, found in enumerate(figures) if found is None], {}

    def tasks() -> Iterator[Scenario | InputError]:
        scenario = base
        for k in todo:
            changed = {
                name: v
                for name, v in runs[k].items()
                if getattr(scenario.settings, name) != _parsed(name, v)
            }
            try:
                scenario = load(scenario, **changed)
                yield replace(scenario)  # A copy, without what the original has cached.
            except InputError as error:
                yield error

    watch = Watch(None, progress)
    try:
        for done, (turn, answer) in enumerate(
            run_tasks(_run, tasks(), jobs, scheduler) if todo else (), start=1
        ):
            k = todo[turn]
            if isinstance(answer, Failure):
                failures[k] = answer.message
                _log.warning(
                    "The run %s failed: %s",
                    " ".join(f"{n}={v}" for n, v in runs[k].items()),
                    answer.message,
                )
            else:
                folder.keep(paths[k], runs[k], answer)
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
        listed = [
            str(value).strip()
            for value in itertools.islice(
                [values] if isinstance(values, str) else values, MAX_RUNS + 1
            )
        ]
        if not 0 < (count := count * len(listed)) <= MAX_RUNS:
            raise InputError(
                f"With its values of {name}, the sweep must have from 1 to {MAX_RUNS:,} runs."
            )
        key = name.replace("-", "_")
        grid[key] = list({_parsed(key, value): value for value in listed}.values())
    return grid


def _run(scenario: Scenario | InputError) -> dict[str, Any]:
    if isinstance(scenario, InputError):
        raise scenario
    with warnings.catch_warnings(action="ignore"):  # They were given when the inputs were read.
        result = plan_on(
            scenario, training_window(scenario), watch := Watch(scenario.settings.time_limit)
        )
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


class _Folder:
    """The finished runs of one set of inputs."""

    def __init__(self, path: Path, base: Scenario, grid: Mapping[str, Any]) -> None:
        self._path = path
        shared = {name: value for name, value in base.settings if name not in {*grid, *SOURCES}}
        checksums = {name: digest for name, digest in base.checksums.items() if name not in grid}
        self._manifest: dict[str, Any] = {
            "format": FORMAT,
            "version": __version__,
            "varied": sorted(grid),
            "settings": shared,
            "sha256": checksums,
        }
        if (path / "sweep.json").exists():
            self._check()
        elif path.is_file() or (path / "results.csv").exists() or any(path.glob("runs/*.json")):
            raise InputError(
                f"{path} holds something that is not this sweep's. Give another --out."
            )

    def _check(self) -> None:
        stored, ours = self.read(self._path / "sweep.json"), self._manifest
        if stored is None or stored.get("format") != FORMAT or stored.keys() < ours.keys():
            raise InputError(
                f"{self._path / 'sweep.json'} is damaged, or from a newer "
                "release. Give another --out."
            )
        # A setting that the folder does not mention is newer than it, and so stood at its default.
        settings = {
            name: value for name, value in Settings.parse({}) if name in ours["settings"]
        } | stored["settings"]
        differing = [name for name, value in ours["settings"].items() if settings[name] != value]
        differing += [
            name for name in SOURCES if stored["sha256"].get(name) != ours["sha256"].get(name)
        ]
        if differing := sorted({*differing, *{*stored["varied"]} ^ {*ours["varied"]}}):
            raise InputError(
                f"{self._path} holds a sweep of other inputs: they differ in {listing(differing)}. "
                "Give another --out."
            )

    def path_of(self, run: dict[str, str], tables: Mapping[str, Mapping[str, str]]) -> Path:
        """Name a run by what its values mean: 5min is 300s, and a table is its content."""
        meaning = {
            name: tables[name][v] if name in tables else _parsed(name, v) for name, v in run.items()
        }
        digest = hashlib.sha256(json.dumps(meaning, sort_keys=True).encode()).hexdigest()
        return self._path / "runs" / f"{digest[:24]}.json"

    @staticmethod
    def read(path: Path) -> dict[str, Any] | None:
        try:
            stored = json.loads(path.read_bytes())
        except (OSError, ValueError):
            return None
        return stored.get("figures", stored) if isinstance(stored, dict) else None

    def keep(self, path: Path, run: dict[str, str], figures: dict[str, Any]) -> None:
        make_folder(path.parent)
        documents = {
            self._path / "sweep.json": self._manifest,
            path: {"run": run, "figures": figures},
        }
        for target, document in documents.items():
            if target == path or not target.exists():
                with atomic(target) as stream:
                    stream.write(json.dumps(document, indent=1).encode())
